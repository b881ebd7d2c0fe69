"""Precoders by name."""

from collections.abc import Iterable
from typing import Any

from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.errors import InputError
from isacsim.common.plugins import Registry
from isacsim.precoders.bal import BALPrecoder, RBALPrecoder
from isacsim.precoders.base import Precoder
from isacsim.precoders.baselines import MinPowerPrecoder, ZeroForcingPrecoder
from isacsim.precoders.ipm import IPMPrecoder, RIPMPrecoder
from isacsim.precoders.r_dual import RDualPrecoder

_BUILT_IN: tuple[type[Precoder], ...] = (
    RDualPrecoder,
    RBALPrecoder,
    RIPMPrecoder,
    IPMPrecoder,
    BALPrecoder,
    ZeroForcingPrecoder,
    MinPowerPrecoder,
)
PRECODERS = Registry("precoder", Precoder, {cls.name: cls for cls in _BUILT_IN}, "isacsim.precoders")


def get_precoder(name: str | Precoder, **options: Any) -> Precoder:
    """A precoder from a built-in name, an entry point or `package.module:Class`. An instance is returned as it is."""
    return PRECODERS.create(name, **options)


def optimal_precoder(target: str) -> Precoder:
    """The fastest precoder that proves an optimum for this kind of target."""
    return RDualPrecoder() if target in RDualPrecoder.targets else RIPMPrecoder()


def proven_bound(problem: BeamformingProblem, answers: Iterable[tuple[Precoder, Design | None]] = ()) -> float:
    """The lower bound of the optimum, from `optimal_precoder`. It is not run again if it is among `answers`."""
    prover = optimal_precoder(problem.criterion.target)
    for precoder, design in answers:
        if type(precoder) is type(prover) and precoder == prover and design is not None:
            return design.lower_bound
    try:
        return prover.solve(problem).lower_bound
    except InputError:  # too large for it
        return problem.criterion.floor(problem.tx_antennas, problem.power)
