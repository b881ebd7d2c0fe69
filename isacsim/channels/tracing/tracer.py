"""Sionna RT's path solver on one scene, called with and returning NumPy arrays."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isacsim.channels import backend
from isacsim.channels.arrays import AntennaArray, is_uniform_grid
from isacsim.channels.paths import Paths
from isacsim.channels.tracing.overlaps import path_solver
from isacsim.channels.tracing.runtime import rt
from isacsim.common.checked import Position
from isacsim.common.errors import InputError
from isacsim.common.process import global_generators_kept
from isacsim.common.units import ComplexArray, RealArray


@dataclass(frozen=True)
class Trace:
    """Everything but the scene and the carrier that decides one user's channel. Positions are in metres.

    Users are traced one by one. Sionna RT tells the paths of all receivers apart in one hash table, where those of
    one user would displace another's.
    """

    array: AntennaArray
    base_m: Position
    bearing_deg: float
    user_m: Position
    max_depth: int
    rays: int
    refraction: bool
    diffraction: bool


class Tracer:
    """A scene loaded for one carrier. It remembers its latest traces."""

    def __init__(self, path: Path, carrier_ghz: float) -> None:
        sionna = rt()
        try:
            with global_generators_kept(), _log_level_kept():  # materials draw their colours
                self._scene = sionna.load_scene(str(path))
        except Exception as error:
            raise InputError(
                f"Sionna RT cannot load the scene {path}: {error}\n"
                "It should be a Mitsuba 3 XML file in which every shape has a radio material."
            ) from None
        try:
            self._scene.frequency = carrier_ghz * 1e9
        except ValueError as error:
            raise InputError(f"carrier_ghz is {carrier_ghz:g}, which does not suit {path.name}: {error}.") from None
        self._scene.rx_array = sionna.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self._solver = path_solver(self._scene)
        self.channel = functools.lru_cache(maxsize=4096)(self._channel)
        self.paths = functools.lru_cache(maxsize=256)(self._paths)

    def is_covered(self, positions_m: RealArray) -> NDArray[np.bool_]:
        """Whether anything lies straight above each of the positions [..., 3]."""
        mitsuba = sys.modules["mitsuba"]
        with backend.LOCK:
            origins = mitsuba.Point3f(np.ascontiguousarray(positions_m.reshape(-1, 3).T, dtype=np.float32))
            hits = self._scene.mi_scene.ray_test(mitsuba.Ray3f(origins, mitsuba.Vector3f(0, 0, 1)))
            return np.array(hits.numpy(), dtype=bool).reshape(positions_m.shape[:-1])

    def _channel(self, trace: Trace) -> ComplexArray:
        """The channel [ports], read-only: the conjugate of the sum of the user's paths at the carrier."""
        column = self._trace(trace)[0].sum(axis=(0, 1, 2, 4, 5), dtype=complex).conj()
        column.flags.writeable = False
        return column

    def _paths(self, trace: Trace) -> Paths:
        """The user's paths. Their delays count from the first, but their phases from the base station."""
        a, tau = self._trace(trace)
        gains, delays_s = a[0, 0, 0, :, :, 0].astype(complex), tau[0, 0].astype(float)
        arrives = (delays_s >= 0) & gains.any(axis=0)
        return Paths(gains[:, arrives], delays_s[arrives] - delays_s[arrives].min(initial=np.inf))

    def _trace(self, trace: Trace) -> tuple[NDArray[np.complex64], NDArray[np.float32]]:
        """Coefficients [1, 1, 1, ports, paths, 1] of y = Hx, and delays [1, 1, paths] that are -1 for no path."""
        with backend.LOCK, _one_thread():
            self._place_devices(trace)
            paths = self._solver(
                self._scene,
                max_depth=trace.max_depth,
                samples_per_src=trace.rays,
                refraction=trace.refraction,
                diffraction=trace.diffraction,
            )
            return paths.cir(normalize_delays=False, out_type="numpy")

    def _place_devices(self, trace: Trace) -> None:
        """Replace the scene's transmitter and receiver by the base station and the user of `trace`."""
        sionna, scene = rt(), self._scene
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.tx_array = _sionna_array(trace.array)
        orientation = [float(np.radians(trace.bearing_deg)), 0.0, 0.0]
        scene.add(sionna.Transmitter("isacsim-base", position=list(trace.base_m), orientation=orientation))
        scene.add(sionna.Receiver("isacsim-user", position=list(trace.user_m)))


def _sionna_array(array: AntennaArray) -> Any:
    """The same ports in the same order, for Sionna RT."""
    make_grid = functools.partial(
        rt().PlanarArray,
        pattern="tr38901" if array.pattern == "38.901" else "iso",
        polarization="cross" if array.polarization == "dual" else "V",
    )
    if is_uniform_grid(array):
        spacings = {"vertical_spacing": array.spacing, "horizontal_spacing": array.spacing}
        return make_grid(num_rows=array.rows, num_cols=array.columns, **spacings)
    positions = sys.modules["mitsuba"].Point3f(np.ascontiguousarray(array.element_positions.T, dtype=np.float32))
    return rt().AntennaArray(make_grid(num_rows=1, num_cols=1).antenna_pattern, positions)


def get_tracer(path: Path, carrier_ghz: float, digest: str) -> Tracer:
    """A shared `Tracer`, loaded again when the `digest` of the scene's files has changed."""
    with backend.LOCK:
        return _load(path, carrier_ghz, digest)


@functools.lru_cache(maxsize=4)
def _load(path: Path, carrier_ghz: float, digest: str) -> Tracer:
    return Tracer(path, carrier_ghz)


@contextlib.contextmanager
def _log_level_kept() -> Iterator[None]:
    """Restore Mitsuba's log level, which loading a scene resets."""
    mitsuba = sys.modules["mitsuba"]
    level = mitsuba.log_level()
    try:
        yield
    finally:
        mitsuba.set_log_level(level)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Trace on one thread. Several race to record paths, so the last digits would change from run to run."""
    drjit = sys.modules["drjit"]
    threads = drjit.thread_count()
    drjit.set_thread_count(1)
    try:
        yield
    finally:
        drjit.set_thread_count(threads)
