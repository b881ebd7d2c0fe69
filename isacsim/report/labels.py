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

_UNITS = {"db": "dB", "dbm": "dBm", "dbsm": "dBsm", "deg": "degrees", "m": "m", "mps": "m/s", "s": "s", "ns": "ns"}
_UNITS |= {"khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_SHORT_WORDS = {"crb": "CRB", "snr": "SNR", "sinr": "SINR", "rcs": "RCS", "mse": "MSE", "ber": "BER", "bler": "BLER"}
_LONGEST_VALUE = 40


class Math(str):
    """Text of our own with symbols between dollar signs, and no space there. No other text is read as mathematics."""


class _Key(NamedTuple):
    words: str
    symbol: str = ""
    unit: str = ""
    counts: str = ""  # what stands behind a number that has no unit


_KEYS = {
    "users.sinr_db": _Key("SINR target", r"\Gamma", "dB"),
    "users.count": _Key("Number of users", "K", counts="users"),
    "users.noise_dbm": _Key("Noise at the users", r"\sigma_\mathrm{C}^2", "dBm"),
    "base_station.power_dbm": _Key("Transmit power", r"P_\mathrm{T}", "dBm"),
    "base_station.noise_dbm": _Key("Echo noise", r"\sigma_\mathrm{R}^2", "dBm"),
    "base_station.tx_antennas": _Key("Transmit antennas", r"N_\mathrm{t}", counts="antennas"),
    "base_station.rx_antennas": _Key("Echo antennas", r"N_\mathrm{r}", counts="antennas"),
    "base_station.spacing": _Key("Element spacing", "d", "wavelengths"),
    "base_station.csi_nmse_db": _Key("Channel NMSE", "", "dB"),
    "base_station.per_antenna": _Key("Limit per antenna"),
    "base_station.estimator.false_alarm": _Key("False-alarm probability", r"P_\mathrm{fa}"),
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
    "sum_rate": _Key("Sum rate", "", "bit/s/Hz"),
    "energy_efficiency": _Key("Energy efficiency", "", "bit/s/Hz/W"),
}


def _key(key: str) -> _Key:
    """Any other key is spelt out, with the unit that it ends in."""
    if key in _KEYS:
        return _KEYS[key]
    if key.startswith("precoders."):
        label, _, option = key.removeprefix("precoders.").rpartition(".")
        return (own := _key(option))._replace(words=f"{own.words} of {label}")
    words = key.removeprefix("base_station.").replace("users.", "user.").replace(".", "_").split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(_SHORT_WORDS.get(word, word) for word in words)
    return _Key(text[:1].upper() + text[1:], "", unit)


def axis_label(key: str) -> str:
    """A scenario key or a column in words, with its symbol and unit."""
    words, symbol, unit, _ = _key(key)
    unit = unit and f" ({unit})"
    return Math(f"{words} ${symbol}${unit}") if symbol else shortened([words], 2 * _LONGEST_VALUE)[0] + unit


def setting_texts(keys: Sequence[str], settings: Sequence[Sequence[Any]]) -> list[str]:
    """For a legend: each setting of these keys, as in "K = 6 users, L = 64 symbols"."""
    columns = [_value_texts(values) for values in zip(*settings, strict=True)]
    # A user's text is never mixed with mathematics.
    has_symbols = all(re.fullmatch(r"[ -#%-\[\]-~]*", text) for column in (keys, *columns) for text in column)
    texts = []
    for setting, shown in zip(settings, zip(*columns, strict=True), strict=True):
        text = ", ".join(_setting(*each, has_symbols) for each in zip(keys, setting, shown, strict=True))
        texts.append(Math(text) if has_symbols and "$" in text else text)
    return texts


def _setting(key: str, value: Any, text: str, has_symbols: bool) -> str:
    words, symbol, unit, counts = _key(key)
    if is_number(value):
        text = text.replace("-", "\N{MINUS SIGN}")
    elif not text.startswith("["):
        return f"{words}: {text}"
    if symbol and has_symbols:
        return f"${symbol}$ = {text} {unit or counts}".strip().replace(" degrees", "°")
    return f"{words} = {text} {unit}".strip().replace(" degrees", "°")


def _value_texts(values: Sequence[Any]) -> list[str]:
    """As short as they can be while they differ."""
    distinct = list(dict.fromkeys(values))
    texts = dict(zip(distinct, shortened(brief_texts(distinct), _LONGEST_VALUE), strict=True))
    return [texts[value] for value in values]


def brief_texts(values: Sequence[Any]) -> list[str]:
    """For a figure. Of swept objects, which stand as JSON, only what tells them apart."""
    try:
        tables = [dict(json.loads(value).items()) for value in values]
    except (TypeError, ValueError, AttributeError):
        return value_texts(values, 4)
    own = [
        [
            value_text(item) if key in ("name", "model") else f"{key} {value_text(item, 12)}"
            for key, item in table.items()
            if any(other.get(key, item) != item for other in tables) or (len(tables) == 1 and key in ("name", "model"))
        ]
        for table in tables
    ]
    texts = [", ".join(parts) for parts in own]
    return texts if all(texts) and len(set(texts)) == len(texts) else list(values)


def value_texts(values: Sequence[Any], digits: int = 6) -> list[str]:
    """Distinct values of a swept key, with more digits if they need them to differ."""
    texts = [value_text(value, digits) for value in values]
    return texts if len(set(texts)) == len(texts) or digits > 16 else value_texts(values, digits + 1)


def value_text(value: Any, digits: int = 6) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def shortened(names: Sequence[str], length: int) -> list[str]:
    """Names of about this length at most, which still differ if they did."""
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
    """How the squared errors of one quantity are shown: as they are if that is a power, or else as their roots."""

    quantity: Quantity
    prefix: str = ""  # of its columns

    @classmethod
    def of(cls, result: Result, name: str | None = None) -> "ErrorScale":
        """That of the quantity `name`, by default the first that the run has bounds or errors of."""
        scales = {scale.quantity.name: scale for scale in cls.all_of(result)}
        if name is not None and name not in scales:
            raise InputError(f"This run does not estimate {name!r}; {suggest(name, scales)}.")
        return scales[name] if name else next(iter(scales.values()))

    @classmethod
    def all_of(cls, result: Result) -> list["ErrorScale"]:
        """Without those that the solved trials could not see, such as the azimuth with one antenna."""
        first, *others = result.quantities
        scales = [cls(first), *(cls(quantity, f"{quantity.name}_") for quantity in others)]
        seen = [each for each in scales if result.trials[[f"{each.prefix}crb", f"{each.prefix}mse"]].count().any()]
        return seen or scales

    def __call__(self, squared: Any) -> Any:
        if not self.is_root:
            return squared
        return np.degrees(np.sqrt(squared)) if self.quantity.unit == "rad" else np.sqrt(squared)

    def columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """Trials or a summary, with this quantity's bounds and errors under the plain names."""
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

    def label(self, figure: str, *remarks: str) -> str:
        """For an axis that shows this figure of the quantity, as in "RMSE of the range (m)". Remarks go below."""
        name = self.quantity.name if self.is_root else f"target {self.quantity.name}"
        line = f"{figure[0].upper()}{figure[1:]} of the {name}" + f" ({self.unit})" * self.is_root
        return f"{line}\n{', '.join(remarks)}".strip()

    def column(self, name: str) -> str:
        """The name of a column of the summary, once it is scaled: "range_rmse_m" for "mse"."""
        if not self.is_root:
            return self.prefix + name
        root = f"r{name}" if name.startswith("mse") else f"root_{name}"
        unit = re.sub(r"\W+", "_", self.unit.replace("degrees", "deg").replace("m/s", "mps"))
        return f"{self.prefix}{root}_{unit}".rstrip("_")
