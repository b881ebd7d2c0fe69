"""What a channel model is given, and what it returns.

World coordinates are in metres with z up. Azimuths are measured from the boresight of the base
station's array, positive towards the array's +y; elevations from the horizontal, positive upwards.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.checked import Azimuth, Checked, Position
from isacsim.common.errors import Fault, InputError
from isacsim.common.recorded import Recorded
from isacsim.common.units import ComplexArray, RealArray

IN_A_RUN = ContextVar("in_a_run", default=False)  # whether `draw_channel` is the caller of a `draw`


@dataclass(frozen=True)
class Placement(Checked):
    """Where one user is. The channel model draws at random whatever is None."""

    position_m: Position | None = None
    azimuth_deg: Azimuth | None = None
    indoor: bool | None = None

    def conflicts(self) -> Iterator[Fault]:
        if self.position_m is not None and self.azimuth_deg is not None:
            yield Fault("azimuth_deg", "position_m already fixes the azimuth; give only one of the two")


@dataclass(frozen=True)
class Layout:
    """The base station's array and the users, in one trial.

    `position_m` is the centre of the array; None puts it above the origin at the model's standard
    height. `bearing_deg` turns its boresight from +x towards +y. The array is not tilted.
    `subcarriers`, `spacing_khz` and `prefix_s`, the duration of the cyclic prefix, describe the OFDM frame.
    """

    array: AntennaArray
    users: tuple[Placement, ...]
    trial: int = 0
    position_m: Position | None = None
    bearing_deg: float = 0.0
    subcarriers: int = 1
    spacing_khz: float = 30.0
    prefix_s: float = 0.0

    @property
    def frequencies_hz(self) -> RealArray:
        """Each subcarrier's distance from the carrier, [subcarriers]. That of index `subcarriers // 2` is 0."""
        return np.asarray((np.arange(self.subcarriers) - self.subcarriers // 2) * (1e3 * self.spacing_khz), float)


@dataclass(frozen=True, eq=False)
class ChannelDraw:
    """One realisation of the users' channels, as a `ChannelModel` returns it.

    Args:
        matrix: The channel, [tx_antennas, users]. Column k is h_k, and user k receives h_k^H x. With several
            subcarriers it is [subcarriers, tx_antennas, users], and user k receives h_k[n]^H x[n]. Entries are linear
            amplitude gains.
        azimuth_deg: Each user's azimuth from boresight in degrees, [users]; None if the model has no geometry.
        elevation_deg: Each user's elevation in degrees, [users]; None if the model has no geometry.
    """

    matrix: ComplexArray
    azimuth_deg: RealArray | None = None
    elevation_deg: RealArray | None = None


class ChannelModel(Recorded, ABC):
    """Base class of the models that draw the users' channels. A model of your own needs only `draw`.

    Attributes:
        carrier_ghz: The scenario's carrier frequency in GHz; 3.5 unless the subclass sets it.

    Example:
        >>> import isacsim
        >>> class LineOfSight(isacsim.ChannelModel):
        ...     def draw(self, layout, rng):
        ...         return layout.array.steering(rng.uniform(-60, 60, len(layout.users)))
        >>> scenario = isacsim.Scenario(users=[isacsim.User()] * 2, channel=LineOfSight())
        >>> isacsim.replay(scenario).channel.shape[1]
        2
    """

    carrier_ghz: float = 3.5

    @property
    def base_height_m(self) -> float:
        """The height of a base station that is given no position."""
        return 10.0

    @abstractmethod
    def draw(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw | ComplexArray:
        """Draw the channel of one trial. It must depend on nothing but the two arguments.

        Args:
            layout: The transmit `array`, the `users` and their positions, the `trial` number and the OFDM numerology.
            rng: This trial's generator, from which all randomness must come.

        Returns:
            The channel [tx_antennas, users] if it is frequency-flat, or else [subcarriers, tx_antennas, users] at
                `layout.frequencies_hz`. User k receives h_k^H x. A `ChannelDraw` also gives the users' directions.
        """

    def check(self, layout: Layout, trials: int) -> None:
        """Called once before a run: raise `InputError`, or warn, if the model cannot do what is asked.

        Args:
            layout: The array, users and OFDM numerology that `draw` will be given.
            trials: The number of trials in the run.
        """


def draw_channel(model: ChannelModel, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
    """Draw from `model`, whose `check` has passed, and make sure of a finite complex matrix.

    It is [tx_ports, users] for one subcarrier, and otherwise [subcarriers, tx_ports, users]. A flat channel is then a
    read-only view of one matrix.
    """
    entered = IN_A_RUN.set(True)
    try:
        drawn = model.draw(layout, rng)
    finally:
        IN_A_RUN.reset(entered)
    draw = drawn if isinstance(drawn, ChannelDraw) else ChannelDraw(drawn)
    source = f"{type(model).__name__}.draw"
    expected = (layout.array.size, len(layout.users))
    try:
        matrix = np.asarray(draw.matrix).astype(np.complex128, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{source} returned {repr(draw.matrix)[:60]}; it should return a matrix of numbers of shape {expected}."
        ) from None
    if matrix.shape not in (expected, (layout.subcarriers, *expected)):
        raise InputError(f"{source} returned shape {matrix.shape}, but {_shape_wanted(layout, matrix.shape)}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{source} returned a channel with NaN or infinite entries in trial {layout.trial}.")
    return replace(draw, matrix=over_band(matrix, layout))


def over_band(matrix: ComplexArray, layout: Layout) -> ComplexArray:
    """A channel as [tx_ports, users] for one subcarrier, else as [subcarriers, tx_ports, users], repeated if flat."""
    if layout.subcarriers == 1:
        return matrix if matrix.ndim == 2 else matrix[0]
    return np.broadcast_to(matrix, (layout.subcarriers, *matrix.shape)) if matrix.ndim == 2 else matrix


def without_users(layout: Layout) -> ComplexArray:
    """The channel of a layout that has no users: it has no columns."""
    return over_band(np.zeros((layout.array.size, 0), complex), layout)


def _shape_wanted(layout: Layout, returned: tuple[int, ...]) -> str:
    """The end of the error for a draw of the wrong shape: the right shape, and a hint if it looks transposed."""
    flat = (layout.array.size, len(layout.users))
    wanted = f"the channel is [tx_antennas, users] = {flat}"
    if layout.subcarriers > 1:
        wanted += f" if it is flat, or [subcarriers, tx_antennas, users] = {(layout.subcarriers, *flat)}"
    if returned == flat[::-1]:
        return f"{wanted}. If yours is H of y = Hx, return H.conj().T."
    if returned == (layout.subcarriers, *flat[::-1]):
        return f"{wanted}. If yours is H of y = Hx, return H.conj().swapaxes(1, 2)."
    return f"{wanted}."
