"""A measured ratio with its target, as a line of a Markdown table."""

from typing import NamedTuple

HEADER = "| work | isacsim | compared with | ratio | target | |\n| --- | --- | --- | --- | --- | --- |"


class Row(NamedTuple):
    """`ours` and `reference` are seconds, or bytes. `target` is the least reference / ours that will do."""

    work: str
    ours: float
    reference: float
    target: float
    against: str = "the baseline"
    measured_ratio: float | None = None  # where it is a median of ratios
    in_bytes: bool = False

    def __str__(self) -> str:
        ratio = self.measured_ratio or self.reference / self.ours
        shown = [_ratio(ratio), _ratio(self.target)]
        if self.target < 1:
            shown = [f"{1 / ratio:.2f} times as much", f"at most {1 / self.target:.0f}"]
        cells = [self.work, self._amount(self.ours), f"{self.against}, {self._amount(self.reference)}", *shown]
        return f"| {' | '.join(cells)} | {'met' if ratio >= self.target else 'missed'} |"

    def _amount(self, value: float) -> str:
        if self.in_bytes:
            return f"{value / 1e6:.3g} MB"
        return f"{value:.3g} s" if value >= 0.9995 else f"{1e3 * value:.3g} ms"


def _ratio(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,g}"
