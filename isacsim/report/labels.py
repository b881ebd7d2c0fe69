"""Names and units, as tables and figures show them."""

import json
import numbers
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from isacsim.common.errors import InputError
from isacsim.common.names import suggest
from isacsim.nodes.targets.base import Quantity
from isacsim.results.result import Result
from isacsim.results.summary import summarised_columns

_UNITS = {"db": "dB", "dbm": "dBm", "dbsm": "dBsm", "deg": "degrees", "m": "m", "mps": "m/s", "s": "s", "ns": "ns"}
_UNITS |= {"khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_SHORT_WORDS = {"crb": "CRB", "snr": "SNR", "sinr": "SINR", "rcs": "RCS", "mse": "MSE", "ber": "BER", "bler": "BLER"}
_LONGEST_VALUE = 40


class Math(str):
    """A built-in label with mathtext between dollar signs, and no spaces in it. Other text is never parsed as such."""


class _Key(NamedTuple):
    """How a scenario key is shown: in words, as a mathtext symbol, and with its unit."""

    words: str
    symbol: str = ""
    unit: str = ""
    counts: str = ""  # the noun after a count, such as "users"


_KEYS = {
    "users.sinr_db": _Key("SINR threshold", r"\Gamma", "dB"),
    "users.count": _Key("Number of users", "K", counts="users"),
    "users.noise_dbm": _Key("Noise at the users", r"\sigma_\mathrm{C}^2", "dBm"),
    "base_station.power_dbm": _Key("Transmit power", r"P_\mathrm{T}", "dBm"),
    "base_station.noise_dbm": _Key("Radar receiver noise", r"\sigma_\mathrm{R}^2", "dBm"),
    "base_station.tx_antennas": _Key("Transmit antennas", r"N_\mathrm{t}", counts="antennas"),
    "base_station.rx_antennas": _Key("Receive antennas", r"N_\mathrm{r}", counts="antennas"),
    "base_station.spacing": _Key("Element spacing", "d", "wavelengths"),
    "base_station.csi_nmse_db": _Key("Channel NMSE", "", "dB"),
    "base_station.per_antenna": _Key("Per-antenna power constraint"),
    "base_station.estimator.false_alarm": _Key("False-alarm probability", r"P_\mathrm{fa}"),
    "target.uncertainty_deg": _Key("Half-width of the azimuth's prior", "", "degrees"),
    "target.uncertainty_elevation_deg": _Key("Half-width of the elevation's prior", "", "degrees"),
    "limits.min_eirp_dbm": _Key("Lower limit on the EIRP", "", "dBm"),
    "limits.max_eirp_dbm": _Key("Upper limit on the EIRP", "", "dBm"),
    "channel.carrier_ghz": _Key("Carrier frequency", r"f_\mathrm{c}", "GHz"),
    "target.echo_snr_db": _Key("Echo SNR", "", "dB"),
    "target.azimuth_deg": _Key("Target azimuth", r"\theta", "degrees"),
    "target.range_m": _Key("Target range", "r", "m"),
    "target.velocity_mps": _Key("Target velocity", "v", "m/s"),
    "frame.length": _Key("Frame length", "L", "symbols"),
    "frame.subcarriers": _Key("Subcarriers", r"N_\mathrm{c}", counts="subcarriers"),
    "frame.spacing_khz": _Key("Subcarrier spacing", r"\Delta{f}", "kHz"),
    "frame.subband": _Key("Sub-band width", "", "subcarriers"),
    "frame.symbols": _Key("Data symbols"),
    "frame.sensing": _Key("Sensing streams"),
    "frame.code_rate": _Key("Code rate", r"R_\mathrm{c}"),
}


def _key(key: str) -> _Key:
    """How a key is shown. One that `_KEYS` lacks is spelt out from its name, with the unit that it ends in."""
    if key in _KEYS:
        return _KEYS[key]
    if key.startswith("precoders."):
        label, _, option = key.removeprefix("precoders.").rpartition(".")
        shown = _key(option)
        return shown._replace(words=f"{shown.words} of {label}")
    words = key.removeprefix("base_station.").replace("users.", "user.").replace(".", "_").split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(_SHORT_WORDS.get(word, word) for word in words)
    return _Key(text[:1].upper() + text[1:], "", unit)


def axis_label(key: str) -> str:
    """A scenario key or a column in words, with its symbol and unit."""
    words, symbol, unit, _ = _key(key)
    unit = f" ({unit})" if unit else ""
    return Math(f"{words} ${symbol}${unit}") if symbol else shortened([words], 2 * _LONGEST_VALUE)[0] + unit


def column_label(result: Result, name: str) -> str:
    """The axis label of a column of the summary: from the table of columns, or else spelt out from its name."""
    column = summarised_columns(result.run).get(name)
    if column is None or name in result.metrics:
        return axis_label(name)
    label = shortened([column.label[:1].upper() + column.label[1:]], 2 * _LONGEST_VALUE)[0]
    return f"{label} ({column.unit})" if column.unit else label


def setting_texts(keys: Sequence[str], settings: Sequence[Sequence[Any]]) -> list[str]:
    """For a legend: each setting of these keys, as in "K = 6 users, L = 64 symbols"."""
    columns = [_value_texts(values) for values in zip(*settings, strict=True)]
    # Symbols are used only if all else is printable ASCII without $ or a backslash, which mathtext would interpret.
    has_symbols = all(re.fullmatch(r"[ -#%-\[\]-~]*", text) for column in (keys, *columns) for text in column)
    texts = []
    for setting, shown in zip(settings, zip(*columns, strict=True), strict=True):
        text = ", ".join(_setting(*each, has_symbols) for each in zip(keys, setting, shown, strict=True))
        texts.append(Math(text) if has_symbols and "$" in text else text)
    return texts


def _setting(key: str, value: Any, text: str, has_symbols: bool) -> str:
    """One key and its value, already formatted as `text`: "K = 6 users", or in words without `has_symbols`."""
    words, symbol, unit, counts = _key(key)
    if is_number(value):
        text = text.replace("-", "\N{MINUS SIGN}")
    elif not text.startswith("["):
        return f"{words}: {text}"
    if symbol and has_symbols:
        return f"${symbol}$ = {text} {unit or counts}".strip().replace(" degrees", "°")
    return f"{words} = {text} {unit}".strip().replace(" degrees", "°")


def _value_texts(values: Sequence[Any]) -> list[str]:
    """A text for each value, as short as it can be while different values still have different texts."""
    distinct = list(dict.fromkeys(values))
    texts = dict(zip(distinct, shortened(brief_texts(distinct), _LONGEST_VALUE), strict=True))
    return [texts[value] for value in values]


def brief_texts(values: Sequence[Any]) -> list[str]:
    """A short text for each swept value. Of objects, which are stored as JSON, it has only the entries that differ."""
    try:
        tables = [dict(json.loads(value).items()) for value in values]
    except (TypeError, ValueError, AttributeError):
        return value_texts(values, 4)
    texts = []
    for table in tables:
        parts = []
        for key, item in table.items():
            is_name, differs = key in ("name", "model"), any(other.get(key, item) != item for other in tables)
            if differs or (is_name and len(tables) == 1):
                parts.append(value_text(item) if is_name else f"{key} {value_text(item, 12)}")
        texts.append(", ".join(parts))
    return texts if all(texts) and len(set(texts)) == len(texts) else list(values)


def value_texts(values: Sequence[Any], digits: int = 6) -> list[str]:
    """The values of a swept key as text, with more than `digits` significant digits if needed to tell them apart."""
    texts = [value_text(value, digits) for value in values]
    return texts if len(set(texts)) == len(texts) or digits > 16 else value_texts(values, digits + 1)


def value_text(value: Any, digits: int = 6) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def shortened(names: Sequence[str], length: int) -> list[str]:
    """Shorten names to about `length` characters, keeping different names different.

    The middle of each is cut out. If two are then equal, their common start is cut too, and failing that they are
    numbered.
    """
    if all(len(name) <= length for name in names):
        return list(names)
    short = [_cut(name, length) for name in names]
    if len(set(short)) < len(set(names)):
        start = max(len(os.path.commonprefix([name for name in names if len(name) > length])) - 4, 0)  # noqa: RUF071
        short = [_cut(f"…{name[start:]}", length) if len(name) > length and start else name for name in names]
        short = [_cut(name, length) for name in short]
    if len(set(short)) < len(set(names)):
        short = [f"{name} ({index + 1})" if short.count(name) > 1 else name for index, name in enumerate(short)]
    return short


def _cut(name: str, length: int) -> str:
    return name if len(name) <= length else f"{name[: length // 2]}…{name[-(length // 2 - 1) :]}"


class ErrorScale(NamedTuple):
    """How the squared errors and CRBs of one estimated quantity are shown. Calling it converts them.

    Those of a response matrix, whose unit is a power gain, are shown as they are. Any other is shown by its square
    root, with radians converted to degrees.
    """

    quantity: Quantity
    prefix: str = ""  # of its columns' names: "" for the first quantity, or such as "range_"

    @classmethod
    def of(cls, result: Result, name: str | None = None) -> "ErrorScale":
        """The scale of the quantity `name`, by default of the first that the run has bounds or errors of."""
        scales = {scale.quantity.name: scale for scale in cls.all_of(result)}
        if name is not None and name not in scales:
            raise InputError(f"This run does not estimate {name!r}; {suggest(name, scales)}.")
        return scales[name] if name else next(iter(scales.values()))

    @classmethod
    def all_of(cls, result: Result) -> list["ErrorScale"]:
        """The scale of each quantity that has bounds or errors, which the azimuth with one antenna has not."""
        first, *others = result.quantities
        scales = [cls(first), *(cls(quantity, f"{quantity.name}_") for quantity in others)]
        seen = [each for each in scales if result.trials[[f"{each.prefix}crb", f"{each.prefix}mse"]].count().any()]
        return seen or scales

    def __call__(self, squared: Any) -> Any:
        if not self.is_root:
            return squared
        return np.degrees(np.sqrt(squared)) if self.quantity.unit == "rad" else np.sqrt(squared)

    def columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """The trials or the summary, with this quantity's columns under the plain names: `range_crb` as `crb`."""
        if not self.prefix:
            return table
        errors = tuple(self.prefix + start for start in ("crb", "mse", "normalised_mse"))  # not a metric of that prefix
        own = {name.removeprefix(self.prefix): table[name] for name in table if name.startswith(errors)}
        return table.assign(**own, crb_floor=np.nan, bayesian_bound=np.nan, bayesian_bound_at_median=np.nan)

    @property
    def is_root(self) -> bool:
        return self.quantity.unit != "power gain"

    @property
    def crb(self) -> str:
        return "root CRB" if self.is_root else "CRB"

    @property
    def mse(self) -> str:
        return "RMSE" if self.is_root else "MSE"

    @property
    def unit(self) -> str:
        return "degrees" if self.quantity.unit == "rad" else self.quantity.unit

    def label(self, measure: str, *remarks: str) -> str:
        """An axis label such as "RMSE of the range (m)" for the `measure` "RMSE". Remarks go on a second line."""
        name = self.quantity.name if self.is_root else f"target {self.quantity.name}"
        line = f"{measure[0].upper()}{measure[1:]} of the {name}"
        if self.is_root:
            line += f" ({self.unit})"
        return f"{line}\n{', '.join(remarks)}".strip()

    def column(self, name: str) -> str:
        """The name in a figure's CSV of a summary column after scaling: "range_rmse_m" for "mse"."""
        if not self.is_root:
            return self.prefix + name
        root = f"r{name}" if name.startswith("mse") else f"root_{name}"
        unit = re.sub(r"\W+", "_", self.unit.replace("degrees", "deg").replace("m/s", "mps"))
        return f"{self.prefix}{root}_{unit}".rstrip("_")
