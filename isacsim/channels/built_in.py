"""What the built-in models share: rejecting a layout, and warning of settings that have no effect on it."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from isacsim.channels import backend
from isacsim.channels.model import IN_A_RUN, ChannelDraw, ChannelModel, Layout, without_users
from isacsim.channels.paths import LATE_FRACTION
from isacsim.common.checked import Checked, NotBoolean
from isacsim.common.errors import InputError, warn

DelaySpread = Annotated[float, Field(ge=0, le=1e6), NotBoolean]  # in nanoseconds
SpecVersion = Literal["16.1", "19.2"]  # of 3GPP TR 38.901


class Unused(NamedTuple):
    """Settings whose values make no difference, and why."""

    keys: tuple[str, ...]
    reason: str


class BuiltInChannel(Checked, ChannelModel):
    """Base of the built-in models. A subclass lists what it cannot do in `_faults`, for both `check` and `draw`."""

    def draw(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        """Draw the channel of one trial.

        Args:
            layout: The transmit array, the users and the OFDM numerology.
            rng: The generator from which all randomness comes.

        Raises:
            InputError: If the model does not support this layout.
        """
        if not layout.users:
            return ChannelDraw(without_users(layout))
        # In a run, the scenario's model has been checked. It may be a user's, which takes only its fading from here.
        if not IN_A_RUN.get():
            self._refuse_faults(layout)
        return self._draw_valid(layout, rng)

    def check(self, layout: Layout, trials: int) -> None:
        """Reject an unsupported layout, and warn of settings without effect and of too short a cyclic prefix.

        Args:
            layout: The transmit array, the users and the OFDM numerology.
            trials: The number of trials in the run.
        """
        if not layout.users:  # a radar alone has no channel
            return
        self._refuse_faults(layout)
        defaults = {field.name: field.default for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        for keys, reason in self._unused_settings(layout):
            # Popped, so that a setting is reported for its first reason alone.
            changed = [key for key in keys if key in defaults and getattr(self, key) != defaults.pop(key)]
            if changed:
                warn(f"{', '.join(changed)} {'has' if len(changed) == 1 else 'have'} no effect: {reason}.")
        if layout.subcarriers > 1:
            max_excess_delay_s = self._max_excess_delay_s(layout)
            if max_excess_delay_s > layout.prefix_s:
                warn(_cyclic_prefix_warning(max_excess_delay_s, layout))

    def _refuse_faults(self, layout: Layout) -> None:
        if faults := list(self._faults(layout)):
            raise InputError("\n".join(faults))

    @abstractmethod
    def _draw_valid(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        """Draw the channel for a layout that has users and that the model supports."""

    @abstractmethod
    def _faults(self, layout: Layout) -> Iterator[str]:
        """An error message, with its remedy, for each thing in `layout` or the settings that is not supported."""

    @abstractmethod
    def _unused_settings(self, layout: Layout) -> Iterator[Unused]:
        """The settings that `layout`, or another setting, leaves without effect."""

    @abstractmethod
    def _max_excess_delay_s(self, layout: Layout) -> float:
        """The delay after the first path by which all but `LATE_FRACTION` of a user's power has arrived."""


def unused_delay_spread(layout: Layout) -> Iterator[Unused]:
    """Reports `delay_spread_ns` as unused if the frame is narrowband."""
    if layout.subcarriers == 1:
        yield Unused(("delay_spread_ns",), "the frame has one subcarrier. Set frame.subcarriers")


def spec_faults(spec_version: SpecVersion) -> Iterator[str]:
    """An error message if the installed Sionna lacks the tables of this version of TR 38.901."""
    if spec_version != "16.1" and not backend.has_spec_versions():
        yield (
            f"spec_version is {spec_version}, but Sionna {backend.sionna_versions()['sionna']} has only the tables of "
            'TR 38.901 v16.1. Leave spec_version out, or install Sionna 2.1 or later: pip install "sionna>=2.1".'
        )


def _cyclic_prefix_warning(max_excess_delay_s: float, layout: Layout) -> str:
    """The warning for delays beyond the cyclic prefix, with the `frame.cyclic_prefix` that would cover them."""
    needed = math.ceil(1000 * max_excess_delay_s * 1e3 * layout.spacing_khz) / 1000  # of a symbol, rounded up
    cure = f"Raise frame.cyclic_prefix to {needed:g}, or lower" if needed <= 1 else "Lower"
    return (
        f"The channel's delays exceed the cyclic prefix of {1e6 * layout.prefix_s:.3g} us: {1 - LATE_FRACTION:.0%} of "
        f"a user's power takes {1e6 * max_excess_delay_s:.3g} us to arrive. Inter-symbol interference is not "
        f"simulated, so the users' results are too good. {cure} frame.spacing_khz until the cyclic prefix is that long."
    )
