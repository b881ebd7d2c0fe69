"""The likelihood of one reflector over a grid: |<its echo, Y>|^2 / |its echo|^2, the energy that it would explain."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from isacsim.common.blocks import blocks
from isacsim.common.linalg import abs2, column_dot, column_power
from isacsim.common.units import ComplexArray, RealArray
from isacsim.sensing.echo import Echo
from isacsim.sensing.expansion import band_sum
from isacsim.sensing.response import Ray, ResponseModel

SHIFTS = ("range", "velocity")  # the parameters that are searched by FFTs
NODES_PER_CELL = 2  # a target halfway between two nodes loses 0.9 dB
_NOTCHED_OUT = 1e-3  # the fraction of an echo that must pass the clutter notch for its node to count
_DARK = 1e-14  # of the strongest direction's energy: less is only rounding


class LikelihoodMap:
    """Over all combinations of `grids`, one for each of the model's parameters; for a flat response."""

    def __init__(self, echo: Echo, model: ResponseModel, grids: Sequence[RealArray]) -> None:
        self.echo, self.model, self.grids = echo, model, list(grids)
        root = echo.transmission.energy_root
        self._unit = float(np.sqrt(column_power(root).max(initial=1e-300)))  # keeps single precision in range
        self._root = root / self._unit
        self._whitener = (root / column_power(root)).conj().T

    def heights(self, samples: ComplexArray) -> RealArray:
        """The map of `samples` [..., rx_antennas, length], with an axis for each parameter."""
        matched, parts = band_sum(samples @ self.echo.transmission.adjoint) @ self._whitener.conj().T, []
        for values in blocks(combinations(self.grids), sum(matched.shape) + len(self._root)):
            rays, floor = self._whitened(values)
            parts.append(abs2(sum(column_dot(ray.rx, matched @ ray.tx) for ray in rays)) / (_energies(rays) + floor))
        return np.concatenate(parts).reshape([len(grid) for grid in self.grids])

    def _whitened(self, values: RealArray) -> tuple[list[Ray], RealArray]:
        """The rays at `values` [parameters, n], for the frame `_whitener @ Phi`, whose rows are orthonormal.

        An echo from a deep null then keeps its digits. With them comes the energy [n] below which it is rounding.
        """
        rays = self.model.response(*values)
        floor = _DARK * _energies(rays) + 1e-300
        return [Ray(ray.rx, self._root.conj().T @ ray.tx) for ray in rays], floor


class DelayDopplerMap(LikelihoodMap):
    """For each direction, FFTs of (b^H y)(a^H x)^* over subcarriers and symbols. Nothing is divided by the data.

    The grids of range and velocity are moved to the FFTs' bins. Those of the velocity start at its first value.
    """

    def __init__(self, echo: Echo, model: ResponseModel, grids: Sequence[RealArray]) -> None:
        super().__init__(echo, model, grids)
        frame, self._axes = echo.transmission.frame, [model.names.index(name) for name in SHIFTS]
        self._sizes = NODES_PER_CELL * frame.subcarriers, NODES_PER_CELL * frame.length
        self._bins, fixed, slowest = [], list(grids), grids[self._axes[1]][0]
        for axis, size, origin in zip(self._axes, self._sizes, (0.0, slowest), strict=True):
            spacing = model.cells[axis] / NODES_PER_CELL
            steps = np.unique(np.round((grids[axis] - origin) / spacing)).astype(int)
            self.grids[axis], fixed[axis] = origin + steps * spacing, np.median(grids[axis], keepdims=True)
            self._bins.append(steps % size)
        self._shape = [len(grid) for axis, grid in enumerate(self.grids) if axis not in self._axes]
        self._directions = [self._whitened(values) for values in blocks(combinations(fixed), frame.elements // 2)]
        shift = np.exp(2j * np.pi * slowest / model.cells[self._axes[1]] * np.arange(frame.length) / frame.length)
        self._sent = np.multiply(self._whitener @ echo.transmission.samples, shift, dtype=np.complex64)

    def heights(self, samples: ComplexArray) -> RealArray:
        from scipy import fft

        level = np.sqrt(self.echo.noise) + abs(samples.flat[0])
        received = np.multiply(samples, 1 / level, dtype=np.complex64)
        cube, done = np.empty((len(self._norms), *map(len, self._bins))), 0
        for rays, _ in self._directions:
            products = _sum([_seen(ray.rx, received) * _seen(ray.tx, self._sent).conj() for ray in rays])
            ranges = fft.ifft(products, self._sizes[0], axis=0, norm="forward", overwrite_x=True)[self._bins[0]]
            spectra = fft.fft(ranges, self._sizes[1])[..., self._bins[1]].swapaxes(0, 1)
            cube[done : done + len(spectra)] = abs2(spectra)
            done += len(spectra)
        cube *= level**2 / self._norms[:, None]
        return np.moveaxis(cube.reshape(*self._shape, *cube.shape[1:]), (-2, -1), self._axes)

    @cached_property
    def _norms(self) -> RealArray:
        """The energy of each direction's echo [directions, velocities]; infinite in the clutter notch."""
        whole = np.concatenate([_energies(rays) + floor for rays, floor in self._directions])[:, None]
        if self.echo.with_clutter is None:
            return np.repeat(whole, len(self._bins[1]), axis=1)
        lost = self._notched_energy()
        kept = whole - np.concatenate([_energies(rays, lost).T for rays, _ in self._directions])
        return np.where(kept > _NOTCHED_OUT * whole, kept, np.inf)

    def _notched_energy(self) -> ComplexArray:
        """What the notch takes of the whitened frame's energy at each velocity, [velocities, rows, rows]."""
        from scipy import fft

        basis, rows = self.echo.transmission.row_space.astype(np.complex64), self._sent.shape[1]
        lost = np.zeros((len(self._bins[1]), rows, rows), complex)
        for part in blocks(np.arange(len(basis)), rows * basis.shape[2] * self._sizes[1]):
            products = self._sent[part].transpose(2, 1, 0)[..., None] * basis[part].swapaxes(0, 1)[:, None]
            spectra = fft.ifft(products.reshape(len(products), rows, -1), self._sizes[1], axis=0, norm="forward")
            lost += (spectra @ spectra.conj().mT)[self._bins[1]]
        return lost


def combinations(grids: Sequence[RealArray]) -> RealArray:
    """Every combination of the grids' values, [parameters, points]."""
    return np.stack(np.meshgrid(*grids, indexing="ij")).reshape(len(grids), -1)


def _seen(vectors: ComplexArray, samples: np.ndarray) -> np.ndarray:
    """v^H samples for each steering vector v, in single precision: [subcarriers, vectors, length]."""
    return vectors.conj().T.astype(np.complex64) @ samples


def _sum(terms: list[np.ndarray]) -> np.ndarray:
    return sum(terms[1:], terms[0])


def _energies(rays: Sequence[Ray], energy: ComplexArray | None = None) -> RealArray:
    """|G Phi|^2 [..., n], given Phi Phi^H [..., rows, rows] unless that is the identity."""
    lit = [ray.tx if energy is None else energy @ ray.tx for ray in rays]
    pairs = ((one, seen, two) for one, seen in zip(rays, lit, strict=True) for two in rays)
    return np.real(sum(column_dot(one.rx, two.rx) * column_dot(two.tx, seen) for one, seen, two in pairs))
