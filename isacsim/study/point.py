"""One point of a sweep."""

from typing import Any, NamedTuple

from isacsim.common.names import is_under
from isacsim.precoders.base import Precoder
from isacsim.study.scenario import Scenario


class Point(NamedTuple):
    """One point of a sweep: the swept values as they appear in tables, its scenario, and its precoders by label."""

    labels: dict[str, float | str]
    scenario: Scenario
    precoders: dict[str, Precoder]

    @property
    def channel_key(self) -> Any:
        """Points with equal keys have the same channel in a trial."""
        return self.scenario.layout, tuple(label for key, label in self.labels.items() if is_under(key, "channel"))
