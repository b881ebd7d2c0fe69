"""`arrays.h5`: the channel and the beams of each row of `trials.csv`."""

import contextlib
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from isacsim.common.files import replacing, reserve
from isacsim.common.units import ComplexArray
from isacsim.results.array_checks import HDF5_ERRORS, Shapes, is_extensible, open_shared
from isacsim.study.study import Study

Arrays = Mapping[str, ComplexArray]  # of one row; without beams where there is no design

_AXES = {
    "channel": ("subcarrier", "antenna", "user"),
    "user_beams": ("subband", "antenna", "user"),
    "sensing_beams": ("subband", "antenna", "stream"),
}
_MISSING = np.complex128(complex(np.nan, np.nan))
_CHUNK_ENTRIES = 2**14
_INDEX_BYTES = 2**16  # ample for the nodes that an append adds to the three indices


def array_shapes(study: Study) -> dict[str, tuple[int, ...]]:
    """The shape of one row of each data set, which is the largest that any sweep point needs."""
    scenarios = [point.scenario for point in study.points]
    antennas = max(scenario.base_station.tx_array.size for scenario in scenarios)
    users = max(len(scenario.users) for scenario in scenarios)
    band = max(scenario.frame.band_shape for scenario in scenarios)
    subbands = (max(len(scenario.frame.subband_sizes) for scenario in scenarios),) if band else ()
    return {
        "channel": (*band, antennas, users),
        "user_beams": (*subbands, antennas, users),
        "sensing_beams": (*subbands, antennas, antennas),
    }


def check_array_file(path: Path, study: Study, trials: int) -> None:
    """Raise an `InputError` if there is a file that a run with this many stored trials could not extend safely."""
    if os.path.lexists(path):
        is_extensible(path, array_shapes(study), trials * study.rows_per_trial)


class ArrayFile:
    """Appends whole trials in place, each flushed before its rows go to `trials.csv`.

    It keeps the first `trials` that the file has, and touches nothing but its own three data sets.
    """

    def __init__(self, path: Path, study: Study, trials: int) -> None:
        self._shapes, self._rows_per_trial = array_shapes(study), study.rows_per_trial
        rows = trials * self._rows_per_trial
        if not os.path.lexists(path):
            _write_anew(path, self._shapes, 0)
        elif not is_extensible(path, self._shapes, rows):
            _write_anew(path.resolve(), self._shapes, rows)
        self._path, self._file = path, open_shared(path, "r+")
        for name in self._shapes.keys() - set(self._file):
            self._reserve(_INDEX_BYTES)
            _create(self._file, name, self._shapes[name])
        self._datasets = {name: self._file[name] for name in self._shapes}
        self._trials = {name: len(self._file[name]) // self._rows_per_trial for name in self._shapes}
        self._keep(trials)
        self._file.flush()

    @property
    def trials(self) -> int:
        """The number of trials that are complete in every data set."""
        return min(self._trials.values())

    def append(self, rows: Sequence[Arrays]) -> None:
        """Add one trial to each data set that lacks it. Smaller arrays are padded with zeros; missing ones are NaN."""
        lacking = [name for name in self._shapes if self._trials[name] == self.trials]
        if size := sum(_new_bytes(self._datasets[name], len(rows)) for name in lacking):
            self._reserve(size + _INDEX_BYTES + size // 100)
        for name in lacking:
            _extend(self._datasets[name], np.array([_padded(row.get(name), self._shapes[name]) for row in rows]))
            self._trials[name] += 1
        self._file.flush()

    def close(self, trials: int) -> None:
        """Close the file, keeping no more than this many trials."""
        with contextlib.suppress(*HDF5_ERRORS), self._file:  # on a full disk, a resumed run repairs the rest
            self._keep(trials)

    def _keep(self, trials: int) -> None:
        """Truncate each data set to its complete trials, and to at most this many."""
        for name, dataset in self._datasets.items():
            self._trials[name] = min(self._trials[name], trials)
            if len(dataset) > (rows := self._trials[name] * self._rows_per_trial):
                dataset.resize(rows, axis=0)

    def _reserve(self, size: int) -> None:
        """Allocate `size` more bytes first, as a disk that fills during a write would leave the file unreadable."""
        reserve(self._path, self._file.id.get_vfd_handle(), self._file.id.get_filesize(), size)


def _new_bytes(dataset: Any, rows: int) -> int:
    """The size in bytes of the chunks that this many more rows would add to a data set."""
    before, after = (math.ceil(count / dataset.chunks[0]) for count in (len(dataset), len(dataset) + rows))
    return (after - before) * dataset.chunks[0] * math.prod(dataset.shape[1:]) * dataset.dtype.itemsize


def _padded(array: ComplexArray | None, shape: tuple[int, ...]) -> ComplexArray:
    """The array padded with zeros to `shape`, or NaN throughout for None. A narrowband one is the first subcarrier."""
    if array is None:
        return np.full(shape, _MISSING)
    padded = np.zeros(shape, complex)
    own = array.reshape((math.prod(array.shape[:-2]), *array.shape[-2:])[-len(shape) :])
    padded[tuple(map(slice, own.shape))] = own
    return padded


def _create(file: Any, name: str, shape: tuple[int, ...]) -> Any:
    """Create an empty, growable data set whose rows have this shape.

    An HDF5 chunk cannot be empty or exceed a fixed axis, so with no users their axis is declared unlimited.
    """
    chunk = tuple(max(size, 1) for size in shape)
    dataset = file.create_dataset(
        name,
        (0, *shape),
        complex,
        maxshape=(None, *(size or None for size in shape)),
        chunks=(max(1, _CHUNK_ENTRIES // math.prod(chunk)), *chunk),
        fillvalue=_MISSING,
    )
    dataset.attrs["axes"] = ",".join(["draw", *_AXES[name][-len(shape) :]])
    return dataset


def _extend(dataset: Any, values: ComplexArray) -> None:
    start = len(dataset)
    dataset.resize(start + len(values), axis=0)
    if values.size:
        dataset[start:] = values


def _write_anew(path: Path, shapes: Shapes, rows: int) -> None:
    """Write a new file at `path`, with an intact chunk index and up to this many rows of the file it replaces."""
    import h5py

    with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as new:
        datasets = {name: _create(new, name, shape) for name, shape in shapes.items()}
        if not rows:
            return
        with open_shared(path, "r") as old:
            for name in old:
                stop, step = min(rows, len(old[name])), datasets[name].chunks[0]
                for start in range(0, stop, step):
                    _extend(datasets[name], old[name][start : min(start + step, stop)])
