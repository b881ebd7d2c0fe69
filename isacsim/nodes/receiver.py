"""The noise of a receiver, given directly or by its bandwidth and noise figure."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from isacsim.common.checked import Checked, Decibels, Positive
from isacsim.common.errors import Fault, warn

_THERMAL_MW_PER_HZ = 1.380649e-23 * 290 * 1e3  # k T at 290 K: -174 dBm/Hz
_WIDEST_LIKELY_MHZ = 10_000


@dataclass(frozen=True, kw_only=True)
class Receiver(Checked):
    """Noise at each antenna: `noise_dbm`, or thermal in `bandwidth_mhz` raised by `noise_figure_db`, or else 0 dBm."""

    noise_dbm: Decibels | None = None
    bandwidth_mhz: Positive | None = None
    noise_figure_db: Decibels | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for doubt in self._doubtful_units():
            warn(doubt)

    def _doubtful_units(self) -> Iterator[str]:
        """A warning for each value that looks as if it was meant in another unit."""
        noise, bandwidth, figure = self.noise_dbm or 0, self.bandwidth_mhz or 0, self.noise_figure_db or 0
        if bandwidth > _WIDEST_LIKELY_MHZ:
            yield f"bandwidth_mhz = {bandwidth:g} is {bandwidth / 1e3:,g} GHz. Its unit is MHz: 20 MHz is 20."
        if 1e-30 < noise < 1e-3:
            yield f"noise_dbm = {noise:g} is about 1 mW. Its unit is dBm: {noise:g} mW is {10 * math.log10(noise):.1f}."
        if -175 < noise < -173:
            yield f"noise_dbm = {noise:g} is the thermal noise in 1 Hz. Give that of the whole band, or bandwidth_mhz."
        if figure < 0:
            yield f"noise_figure_db = {figure:g} is below 0 dB, that of a receiver which adds no noise."

    def conflicts(self) -> Iterator[Fault]:
        if self.noise_dbm is not None and (self.bandwidth_mhz, self.noise_figure_db) != (None, None):
            yield Fault("noise_dbm", "give either this, or bandwidth_mhz and noise_figure_db")
        elif self.noise_figure_db is not None and self.bandwidth_mhz is None:
            yield Fault("noise_figure_db", "needs bandwidth_mhz")

    @property
    def noise(self) -> float:
        """The noise power in mW."""
        if self.bandwidth_mhz is None:
            return math.pow(10, (self.noise_dbm or 0) / 10)
        return _THERMAL_MW_PER_HZ * self.bandwidth_mhz * 1e6 * math.pow(10, (self.noise_figure_db or 0) / 10)
