"""What the built-in models share: refusing a layout, and reporting settings that have no effect on it."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from isacsim.channels import backend
from isacsim.channels.model import IN_A_RUN, ChannelDraw, ChannelModel, Layout, without_users
from isacsim.channels.paths import LATE_SHARE
from isacsim.common.checked import Checked, NotBoolean
from isacsim.common.errors import InputError, warn

DelaySpread = Annotated[float, Field(ge=0, le=1e6), NotBoolean]  # in nanoseconds
SpecVersion = Literal["16.1", "19.2"]  # of 3GPP TR 38.901


class Idle(NamedTuple):
    """Settings whose values make no difference, and why."""

    keys: tuple[str, ...]
    reason: str


class BuiltInChannel(Checked, ChannelModel):
    """A dataclass that states what it cannot do once, for `check` and `draw` alike."""

    def draw(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        """The channel of one trial, shaped as `ChannelDraw` says. Raises the `InputError` that a run would."""
        if not layout.users:
            return ChannelDraw(without_users(layout))
        # A run has asked its own model's `check`. That model may be a user's, which takes only its fading from here.
        if not IN_A_RUN.get():
            self._refuse_faults(layout)
        return self._draw_accepted(layout, rng)

    def check(self, layout: Layout, trials: int) -> None:
        """Refuse what the model cannot do, and warn of settings changed to no effect and of too short a prefix."""
        if not layout.users:  # a radar alone has no channel
            return
        self._refuse_faults(layout)
        defaults = {field.name: field.default for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        for keys, reason in self._idle_settings(layout):
            # Popped, so that a setting is reported for its first reason alone.
            changed = [key for key in keys if key in defaults and getattr(self, key) != defaults.pop(key)]
            if changed:
                warn(f"{', '.join(changed)} {'has' if len(changed) == 1 else 'have'} no effect: {reason}.")
        if layout.subcarriers > 1 and (reach_s := self._reach_s(layout)) > layout.prefix_s:
            warn(_beyond_the_prefix(reach_s, layout))

    def _refuse_faults(self, layout: Layout) -> None:
        if faults := list(self._faults(layout)):
            raise InputError("\n".join(faults))

    @abstractmethod
    def _draw_accepted(self, layout: Layout, rng: np.random.Generator) -> ChannelDraw:
        """`draw`, on a layout without faults."""

    @abstractmethod
    def _faults(self, layout: Layout) -> Iterator[str]:
        """Each thing that the model cannot do, with its cure."""

    @abstractmethod
    def _idle_settings(self, layout: Layout) -> Iterator[Idle]:
        """The settings that `layout`, or another setting, leaves without effect."""

    @abstractmethod
    def _reach_s(self, layout: Layout) -> float:
        """The delay by which all but `LATE_SHARE` of a user's power has arrived."""


def idle_delay_spread(layout: Layout) -> Iterator[Idle]:
    """`delay_spread_ns`, in a narrowband frame."""
    if layout.subcarriers == 1:
        yield Idle(("delay_spread_ns",), "the frame has one subcarrier. Set frame.subcarriers")


def spec_faults(spec_version: SpecVersion) -> Iterator[str]:
    """The refusal of a version of TR 38.901 whose tables the installed Sionna lacks."""
    if spec_version != "16.1" and not backend.has_spec_versions():
        yield (
            f"spec_version is {spec_version}, but Sionna {backend.sionna_versions()['sionna']} has only the tables of "
            'TR 38.901 v16.1. Leave spec_version out, or install Sionna 2.1 or later: pip install "sionna>=2.1".'
        )


def _beyond_the_prefix(reach_s: float, layout: Layout) -> str:
    needed = math.ceil(1000 * reach_s * 1e3 * layout.spacing_khz) / 1000
    cure = f"Raise frame.cyclic_prefix to {needed:g}, or lower" if needed <= 1 else "Lower"
    return (
        f"The channel's delays pass the cyclic prefix of {1e6 * layout.prefix_s:.3g} us: {1 - LATE_SHARE:.0%} of a "
        f"user's power takes {1e6 * reach_s:.3g} us to arrive. Interference between symbols is not simulated, so the "
        f"users' results are too good. {cure} frame.spacing_khz until the prefix is that long."
    )
