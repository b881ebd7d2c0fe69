"""Precoders by name."""

from typing import Any

from isacsim.beamforming.criteria import Criterion, is_built_in
from isacsim.common.plugins import Registry
from isacsim.precoders.bal import BALPrecoder, RBALPrecoder
from isacsim.precoders.base import Precoder
from isacsim.precoders.baselines import MinPowerPrecoder, ZeroForcingPrecoder
from isacsim.precoders.beampattern import BeampatternPrecoder
from isacsim.precoders.ipm import IPMPrecoder, RIPMPrecoder
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.rates import EnergyEfficientPrecoder, MaxMinRatePrecoder, SumRatePrecoder
from isacsim.precoders.robust import RobustPrecoder
from isacsim.precoders.zf_optimal import OptimalZeroForcingPrecoder

_BUILT_IN: tuple[type[Precoder], ...] = (
    RDualPrecoder,
    RBALPrecoder,
    RIPMPrecoder,
    IPMPrecoder,
    BALPrecoder,
    OptimalZeroForcingPrecoder,
    ZeroForcingPrecoder,
    MinPowerPrecoder,
    BeampatternPrecoder,
    RobustPrecoder,
    SumRatePrecoder,
    MaxMinRatePrecoder,
    EnergyEfficientPrecoder,
)
PRECODERS = Registry("precoder", Precoder, {cls.name: cls for cls in _BUILT_IN}, "isacsim.precoders")


def get_precoder(name: str | Precoder, **options: Any) -> Precoder:
    """A precoder from a built-in name, an entry point or `package.module:Class`. An instance is returned as it is."""
    return PRECODERS.create(name, **options)


_PROVER = RDualPrecoder()


def optimal_precoder(target: str) -> Precoder:
    """The fastest precoder that proves an optimum for this kind of target."""
    return _PROVER


def certifier_for(criterion: Criterion) -> Precoder | None:
    """The built-in precoder that proves an optimum for this criterion. None if none knows it."""
    return _PROVER if is_built_in(criterion) else None
