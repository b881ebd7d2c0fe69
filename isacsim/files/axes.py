"""From an array and the names of its axes to [draws, subcarriers, tx_antennas, users]."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isacsim.common.errors import InputError
from isacsim.common.units import ComplexArray
from isacsim.files.options import AXIS_NAMES, PRESETS, ReadOptions
from isacsim.files.stored import Stored, counted, shape_text

# QuaDRiGa has one object for each receiver, so in a stack of them the members are the users.
_STACK_PRESETS = PRESETS | {"quadriga": ("user,-,antenna,path,draw",)}

Effect = tuple[bool | str, ...]


@dataclass(frozen=True)
class Reading:
    """One way to read an array: a name for each axis of `shape`. Axes of one name are merged, the last fastest.

    `axes` is the `--axes` that asks for it. `is_y_hx` marks the H of y = Hx, which is conjugated.
    """

    axes: str
    names: tuple[str, ...]
    shape: tuple[int, ...]
    is_y_hx: bool

    @classmethod
    def of(cls, names: Sequence[str], shape: tuple[int, ...], options: ReadOptions, axes: str = "") -> "Reading":
        """The reading with these axis names. Without a `user` axis, `--layout` says whether it is the H of y = Hx."""
        is_y_hx = names.index("user") < names.index("antenna") if "user" in names else options.is_y_hx
        return cls(axes or ",".join(names), tuple(names), shape, is_y_hx)

    def size(self, *names: str) -> int:
        return math.prod(length for name, length in zip(self.names, self.shape, strict=True) if name in names)

    @property
    def matrix(self) -> tuple[int, int]:
        """(tx_antennas, users)."""
        return self.size("antenna"), self.size("user")

    @property
    def is_tall(self) -> bool:
        return self.size("user") <= self.size("antenna")

    @property
    def effect(self) -> Effect:
        """A key that is equal for two readings of an array exactly when they give the same narrowband channels."""
        names = (name for name, length in zip(self.names, self.shape, strict=True) if length > 1)
        return self.is_y_hx, *(name.replace("subcarrier", "draw") for name in names)

    def agrees_with(self, options: ReadOptions) -> bool:
        """Whether this reading is consistent with the options `--layout` and `--draw-axis`."""
        are_draws = [name in ("draw", "subcarrier") for name in self.names if name != "-"]
        if options.draw_axis and any(are_draws) and not are_draws[0 if options.draw_axis == "first" else -1]:
            return False
        return options.layout is None or options.is_y_hx == self.is_y_hx

    def with_subcarriers(self, count: int) -> "Reading":
        """With its last axis of `count` draws as subcarriers; itself if it has none, or has subcarriers already."""
        fitting = [axis for axis, name in enumerate(self.names) if name == "draw" and self.shape[axis] == count]
        if count == 1 or not fitting or self.size("subcarrier") > 1:
            return self
        return self.renamed({fitting[-1]: "subcarrier"})

    def renamed(self, changes: dict[int, str]) -> "Reading":
        """With other names for the axes of these numbers."""
        names = tuple(changes.get(axis, name) for axis, name in enumerate(self.names))
        return replace(self, axes=",".join(names), names=names)

    def grouped(self, array: np.ndarray) -> np.ndarray:
        """`array` with its axes merged and reordered to [draws, subcarriers, tx_antennas, users, paths]."""
        order = sorted(range(len(self.names)), key=lambda axis: AXIS_NAMES.index(self.names[axis]))
        return array.reshape(self.shape).transpose(order).reshape([self.size(name) for name in AXIS_NAMES[:-1]])

    def responses(self, array: np.ndarray) -> ComplexArray:
        """[draws, subcarriers, tx_antennas, users], with the paths summed; user k receives h_k^H x."""
        paths = self.grouped(array)
        with np.errstate(all="ignore"):  # entries that are not finite are refused with their draw
            summed = paths.sum(axis=-1, dtype=np.complex128) if self.size("path") > 1 else paths[..., 0]
        responses = np.ascontiguousarray(summed, dtype=np.complex128)
        return responses.conj() if self.is_y_hx else responses

    def __str__(self) -> str:
        sizes = [counted(self.size(name), name) for name in ("antenna", "user")]
        sizes += [counted(self.size(name), name) for name in ("draw", "subcarrier", "path") if self.size(name) > 1]
        if self.size("path") > 1:
            sizes[-1] += " summed"
        if self.is_y_hx:
            sizes.append("y = Hx")
        return ", ".join(sizes)


def named_reading(axes: str, stored: Stored, options: ReadOptions) -> Reading:
    """The reading that `--axes` asks for. Raises InputError if it does not fit the array."""
    is_preset, is_stack = axes in PRESETS, stored.member_axis == "first"
    orders = [order.split(",") for order in (_STACK_PRESETS if is_stack else PRESETS).get(axes, (axes,))]
    shapes = [stored.full_shape or stored.shape]
    if not (is_preset and is_stack):
        shapes.append(stored.shape)
    readings = [
        Reading.of(names, (*shape, *[1] * len(names))[: len(names)], options, axes)
        for shape in shapes
        for names in orders
        if len(names) == len(shape)
        or (len(names) > len(shape) and stored.drops_last_ones)
        or (len(names) < len(shape) and math.prod(shape[len(names) :]) == 1 and not is_preset)
    ]
    found = f"{stored.label} is {shape_text(shapes[0] if is_preset else stored.shape)}"
    if not readings:
        spelled = f" ({' or '.join(map(','.join, orders))})" if is_preset else ""
        raise InputError(f"{found}, but --axes {axes}{spelled} has another number of axes. Give one name for each.")

    def rank(reading: Reading) -> tuple[bool, ...]:
        """Sort key, best first: no long axis named `-`; the names as typed; several antennas; no added axes."""
        is_literal = not is_preset and reading.shape == stored.shape
        return reading.size("-") > 1, not is_literal, reading.size("antenna") == 1, reading.shape not in shapes

    best = min(readings, key=rank)
    if best.size("-") > 1:
        names = ["draw" if name == "-" and n > 1 else name for name, n in zip(best.names, best.shape, strict=True)]
        mended = Reading.of(names, best.shape, options)
        raise InputError(
            f"{found}, but an axis that {','.join(best.names)} marks with - is longer than 1. To read it as draws, "
            f"give --axes {mended.axes} ({mended}). Name it user if it holds receive antennas that count as users."
        )
    return best
