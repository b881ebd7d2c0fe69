"""Precoders by name."""

from typing import Any

from isacsim.beamforming.criteria import Criterion, is_built_in
from isacsim.common.plugins import Registry
from isacsim.precoders.bal import BALPrecoder, RBALPrecoder
from isacsim.precoders.base import Precoder
from isacsim.precoders.baselines import MinPowerPrecoder, ZeroForcingPrecoder
from isacsim.precoders.beampattern import BeampatternPrecoder
from isacsim.precoders.ipm import IPMPrecoder, RIPMPrecoder
from isacsim.precoders.max_echo import MaxEchoPrecoder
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
    MaxEchoPrecoder,
    RobustPrecoder,
    SumRatePrecoder,
    MaxMinRatePrecoder,
    EnergyEfficientPrecoder,
)
PRECODERS = Registry("precoder", Precoder, {cls.name: cls for cls in _BUILT_IN}, "isacsim.precoders")


def get_precoder(name: str | Precoder, **options: Any) -> Precoder:
    """Create a precoder by name.

    Args:
        name: A built-in name such as "r-dual", the name of an entry point in the group `isacsim.precoders`, or
            "package.module:Class". A `Precoder` is returned as it is.
        options: The arguments of the precoder's class, such as `tolerance=1e-8`.

    Returns:
        The precoder.

    Raises:
        InputError: If the name is not known, or an option is not valid.

    Example:
        >>> import isacsim
        >>> isacsim.get_precoder("r-bal", tolerance=1e-8).tolerance
        1e-08
    """
    return PRECODERS.create(name, **options)


_CERTIFIER = RDualPrecoder()


def optimal_precoder(target: str) -> Precoder:
    """The fastest precoder that certifies an optimum for this kind of target."""
    return _CERTIFIER


def certifier_for(criterion: Criterion) -> Precoder | None:
    """The built-in precoder that certifies an optimum for this criterion. None for a criterion of the user's own."""
    return _CERTIFIER if is_built_in(criterion) else None
