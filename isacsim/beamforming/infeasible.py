"""The error that says why a problem has no solution."""

from collections.abc import Sequence

import numpy as np

from isacsim.common.errors import IsacsimError

_MOST_NAMES = 6  # in a message


class InfeasibleError(IsacsimError):
    """No beams meet the SINR thresholds within the power budget and the limits.

    Args:
        minimum_power: The least budget with which the thresholds alone could be met, in the problem's unit of power.
            `inf` if no budget is enough. It is kept as an attribute.
        limits: If the budget is enough, the names of limits that cannot be met together with the thresholds. None of
            them can be left out of that list. It is kept as an attribute, and is empty if the limits are not the cause.

    Example:
        >>> import isacsim
        >>> problem = isacsim.BeamformingProblem([[1], [0]], power=1.0, sinr=10.0, noise=1.0)
        >>> try:
        ...     isacsim.RDualPrecoder().solve(problem)
        ... except isacsim.InfeasibleError as error:
        ...     print(round(error.minimum_power, 6))
        10.0
    """

    def __init__(self, minimum_power: float, limits: Sequence[str] = ()) -> None:
        super().__init__(minimum_power, tuple(limits))
        self.minimum_power, self.limits = minimum_power, tuple(limits)

    def __str__(self) -> str:
        if self.limits:
            names = "; ".join(self.limits[:_MOST_NAMES])
            if len(self.limits) > _MOST_NAMES:
                names += f" and {len(self.limits) - _MOST_NAMES} more"
            return (
                f"No beams within the budget meet the SINR thresholds and these limits: {names}. "
                "Loosen a limit, or lower the thresholds."
            )
        if np.isinf(self.minimum_power):
            return "No power meets the SINR thresholds on this channel. Lower them, or serve fewer users."
        return f"The SINR thresholds need a power of {self.minimum_power:.6g}. Raise the budget, or lower them."
