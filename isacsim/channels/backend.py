"""The one module that knows whether Sionna runs on TensorFlow (1.x) or on PyTorch (2.x).

Sionna is imported on first use. Its objects and its random generator are shared by the sampler
process, so they are used only inside `seeded` or while holding `LOCK`.
"""

import contextlib
import copy
import functools
import importlib
import importlib.metadata
import inspect
import os
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isacsim.common.errors import IsacsimError
from isacsim.common.process import environment_kept, global_generators_kept

LOCK = threading.RLock()

_INSTALL = 'pip install "sionna>=1.2.2,<2" (TensorFlow), or pip install "sionna>=2" (PyTorch)'
_GENERATOR_NAMES = ("_seed", "_py_rng", "_np_rng", "_tf_rng")  # in Sionna 1.2's config
_SAMPLER_NAMES = (  # what `_sum_rays_early` uses of Sionna 1.2's generator of coefficients
    "_tx_array",
    "_lambda_0",
    "_subclustering",
    "_sub_cl_1_ind",
    "_sub_cl_2_ind",
    "_sub_cl_3_ind",
    "_unit_sphere_vector",
    "_step_11_get_tx_antenna_positions",
    "_step_11_nlos",
)
_THREAD_LIMITS = ("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_QUIET_TENSORFLOW = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "0"}  # it needs both, while it is imported


def sionna_versions() -> dict[str, str]:
    """The installed Sionna, the name of its backend and that backend's version. Imports none of them."""
    sionna = _version("sionna", "sionna-no-rt")
    if sionna is None:
        return {"sionna": "not installed"}
    backend = "tensorflow" if sionna.startswith(("0.", "1.")) else "torch"
    return {"sionna": sionna, "backend": backend, backend: _version(backend, f"{backend}-cpu") or "not installed"}


@functools.cache
def sionna_is_at_least(major: int, minor: int) -> bool:
    """Whether the installed Sionna is this release or a later one. Does not import it."""
    return tuple(map(int, re.findall(r"\d+", sionna_versions()["sionna"])[:2])) >= (major, minor)


def _version(*packages: str) -> str | None:
    """The version of the first of these distributions that is installed."""
    for package in packages:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            return importlib.metadata.version(package)
    return None


def limit_threads() -> None:
    """Limit the backend to one thread permanently. Call it only in a worker process, before its first draw."""
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(1)


@functools.cache
def _on_tensorflow() -> bool:
    return sionna_versions().get("backend") == "tensorflow"


@functools.cache
def phy() -> Any:
    """The module `sionna.phy`, imported quietly."""
    with LOCK:
        try:
            with environment_kept(), global_generators_kept(), _torch_seed_kept():
                for name, value in _QUIET_TENSORFLOW.items():
                    os.environ.setdefault(name, value)
                return importlib.import_module("sionna.phy")
        except Exception as error:
            raise IsacsimError(
                f"Sionna cannot be imported ({type(error).__name__}: {error}). Install it with: {_INSTALL}"
            ) from error


def _torch_seed_kept() -> contextlib.AbstractContextManager[Any]:
    """Importing or seeding Sionna 2 reseeds torch's global generator, which belongs to the user."""
    if _on_tensorflow():
        return contextlib.nullcontext()
    import torch

    return torch.random.fork_rng(devices=range(torch.cuda.device_count()))


def _has_all(item: Any, *names: str) -> bool:
    return all(hasattr(item, name) for name in names)


def _changed_internals(purpose: str) -> IsacsimError:
    """The error to raise when Sionna has changed a private part without which the channels would be wrong."""
    return IsacsimError(
        f"Sionna {sionna_versions()['sionna']} has changed a private part that isacsim needs to {purpose}. Install a "
        'release that is known to work: pip install "sionna==1.2.2" (TensorFlow), or "sionna==2.2.0" (PyTorch).'
    )


def _framework() -> Any:
    """The module `tensorflow` or `torch`, whichever Sionna runs on."""
    phy()
    return sys.modules["tensorflow" if _on_tensorflow() else "torch"]


@contextlib.contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Give Sionna generators of our own, seeded from `rng`, and keep other threads out of it until the block ends.

    The user's generators are set aside untouched, and come back with their seed.
    """
    config = phy().config
    with LOCK, _torch_seed_kept():
        users_config = dict(vars(config))
        # All 63 bits are random: on TensorFlow, nearby seeds give the same stream, shifted.
        seed = int(rng.integers(2**63))
        try:
            if _on_tensorflow():  # what `config.seed = seed` does, in a tenth of the time
                if not _has_all(config, *_GENERATOR_NAMES):
                    raise _changed_internals("seed its draws")
                vars(config).update(_seed=seed, _py_rng=None, _np_rng=None, _tf_rng=_tensorflow_generator())
                config.tf_rng.state.assign(np.array([seed, 0, 0]))
            else:
                config.seed = seed  # which makes new generators
            yield
        finally:
            vars(config).update(users_config)


@functools.cache
def _tensorflow_generator() -> Any:
    """One for all draws, because a traced graph keeps the generator that it was traced with."""
    return _framework().random.Generator.from_seed(0)


def to_tensor(array: NDArray[Any]) -> Any:
    """A copy of `array` as a tensor of the same type."""
    if _on_tensorflow():
        return _framework().constant(array)
    return _framework().tensor(np.ascontiguousarray(array), device=phy().config.device)


def to_numpy(tensor: Any) -> NDArray[Any]:
    """The values of a tensor."""
    return tensor.numpy() if _on_tensorflow() else tensor.numpy(force=True)


def variable(array: NDArray[Any]) -> Any:
    """A tensor that `assign` can change after a Sionna object has been given it."""
    return _framework().Variable(array) if _on_tensorflow() else to_tensor(array)


def assign(target: Any, array: NDArray[Any]) -> None:
    """Change a `variable` in place."""
    if _on_tensorflow():
        target.assign(array)
    else:
        target.copy_(to_tensor(array))


def move_ports(panel: Any, positions_m: NDArray[np.float64]) -> None:
    """Put the ports of a `PanelArray` at `positions_m` [ports, 3]. Sionna has no public way to leave its grid."""
    positions_m = np.array(positions_m, dtype=np.float64)
    panel._ant_pos = to_tensor(positions_m)
    panel._ant_pos_pol1 = to_tensor(positions_m[to_numpy(panel.ant_ind_pol1)])
    if panel.polarization == "dual":
        panel._ant_pos_pol2 = to_tensor(positions_m[to_numpy(panel.ant_ind_pol2)])
    if not np.array_equal(to_numpy(panel.ant_pos), positions_m):
        raise _changed_internals("give an array its own positions")


def has_spec_versions() -> bool:
    """Whether Sionna has the tables of several versions of TR 38.901. Before 2.1 it has only those of v16.1."""
    return sionna_is_at_least(2, 1)


def spec_arguments(spec_version: str) -> dict[str, str]:
    """What a CDL, UMi, UMa or RMa model needs to be told, to use this version of TR 38.901."""
    return {"spec_version": spec_version} if has_spec_versions() else {}


def set_topology(model: Any, **topology: Any) -> None:
    """Give a UMi, UMa or RMa model new user positions, with no state left from the previous ones."""
    if _on_tensorflow():
        _use_slant_distance(model)
    else:
        model.reset_topology()  # or it keeps the indoor distances of its first drop
        if "in_car" in inspect.signature(model.set_topology).parameters:
            # Sionna 2 puts every outdoor RMa user in a car, 9 dB down. Sionna 1 has no cars.
            topology["in_car"] = _framework().zeros_like(topology["in_state"])
    model.set_topology(**topology)


def _use_slant_distance(model: Any) -> None:
    """Sionna 1.2's `distance_3d` returns the horizontal distance, so users near a mast are several dB too strong."""
    scenario = getattr(model, "_scenario", None)
    if scenario is None:
        raise _changed_internals("correct its path loss")
    cell = type(scenario)
    if "distance_3d" not in vars(cell):  # inherited, so not yet corrected
        scenario.__class__ = type(cell.__name__, (cell,), {"distance_3d": property(_slant_distance)})


def _slant_distance(scenario: Any) -> Any:
    if not hasattr(scenario, "_distance_3d"):
        raise _changed_internals("correct its path loss")
    return scenario._distance_3d


def has_fixed_wall_loss(carrier_ghz: float) -> bool:
    """Whether UMi and UMa give every building a 20 dB wall, whichever loss model is asked for."""
    return sionna_is_at_least(2, 1) and carrier_ghz < 6


def has_indoor_line_of_sight() -> bool:
    """Whether the way to an indoor user's building can be a line of sight, which sets its loss and elevations."""
    return sionna_is_at_least(2, 1)


def speed_up_cell(model: Any, one_position: Any, with_delays: bool) -> bool:
    """Make a downlink UMi, UMa or RMa model faster, leaving its paths, or without delays their sum, as they were.

    `one_position` is a `PanelArray` of one of the base station's elements. This replaces private parts
    of Sionna 1.2. On any other release, or where they have changed, it does nothing and returns False.
    """
    if not sionna_versions()["sionna"].startswith("1.2."):
        return False
    sampler, scenario = getattr(model, "_cir_sampler", None), getattr(model, "_scenario", None)
    if not (_has_all(sampler, *_SAMPLER_NAMES) and _has_all(scenario, "_carrier_frequency")):
        return False
    _sum_rays_early(sampler, one_position, with_delays)
    # The model's only branches on a tensor are on the carrier. Without them it is traced without AutoGraph.
    model._scenario._carrier_frequency = model._scenario._carrier_frequency.numpy()
    return True


def _sum_rays_early(sampler: Any, one_position: Any, with_delays: bool) -> None:
    """Patch Sionna's coefficient generator to compute each ray for one element, and apply the array's phases after.

    Sionna spends most of a draw on tensors with an entry for every ray and port. Here a ray's gain is computed once,
    and a matrix product with the ports' phases sums the rays of a cluster. Sionna then sees one ray for each of the
    three sub-clusters, or, as these differ only in delay, one for the whole cluster if `with_delays` is false.
    """
    tf = _framework()
    size = sampler._tx_array.num_ant
    element = copy.copy(sampler)
    element._tx_array = one_position
    sub_clusters = sampler._sub_cl_1_ind, sampler._sub_cl_2_ind, sampler._sub_cl_3_ind

    def clusters(phases: Any, topology: Any, rays: Any, times: Any) -> Any:
        # Axes: user, cluster, ray, then polarisation, coordinate or position.
        gains = element._step_11_nlos(phases, topology, rays, times)[0, 0, :, :, :, 0, :, 0]
        departures = sampler._unit_sphere_vector(rays.zod, rays.aod)[0, 0, ..., 0]
        positions = sampler._step_11_get_tx_antenna_positions(topology)[0, 0, : size // one_position.num_ant]
        angles = tf.tensordot(departures, 2 * np.pi / sampler._lambda_0 * positions, [[3], [1]])
        phasors = tf.complex(tf.cos(angles), tf.sin(angles))
        if with_delays:
            parts = [[tf.gather(each, members, axis=2) for each in (gains, phasors)] for members in sub_clusters]
            ports = tf.stack([tf.matmul(*part, transpose_a=True) for part in parts], axis=2)
        else:
            ports = tf.matmul(gains, phasors, transpose_a=True)
        return tf.reshape(ports, [1, 1, *tf.unstack(tf.shape(ports)[:2]), 3 if with_delays else 1, 1, size, 1])

    sampler._step_11_nlos = clusters
    sampler._subclustering = with_delays
    sampler._sub_cl_1_ind, sampler._sub_cl_2_ind, sampler._sub_cl_3_ind = [0], [1], [2]


class Kernel:
    """Wraps a function of tensors, so that it takes and returns NumPy arrays and, on TensorFlow, runs as a graph.

    A graph is many times faster, with the same results to the last bit, but takes seconds to trace. So the first
    `eager_calls` calls with each set of shapes run eagerly. Only a function that branches on a tensor needs
    `autograph`. `exact_order` disables TensorFlow's graph optimiser, which would reorder the arithmetic.
    """

    def __init__(
        self, function: Callable[..., Any], eager_calls: int, autograph: bool = True, exact_order: bool = True
    ) -> None:
        self._graph_options = _graph_optimizer_disabled if exact_order else contextlib.nullcontext
        self._function = function
        self._autograph = autograph
        self._eager_calls = eager_calls
        self._calls: Counter[tuple[Any, ...]] = Counter()
        self._graphs: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def __call__(self, *arrays: NDArray[Any]) -> NDArray[Any]:
        return self.outputs(*arrays)[0]

    def outputs(self, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
        """Call a function that may return a tuple of tensors."""
        tensors = [to_tensor(array) for array in arrays]
        with LOCK, self._graph_options() if _on_tensorflow() else _one_torch_thread():
            result = self._runner(tensors)(*tensors)
            return [to_numpy(tensor) for tensor in (result if isinstance(result, tuple) else (result,))]

    def _runner(self, tensors: list[Any]) -> Callable[..., Any]:
        """Count this call, and return what to run: the eager function, or the graph for these shapes."""
        shapes = tuple(tuple(tensor.shape) for tensor in tensors)
        self._calls[shapes] += 1
        if not _on_tensorflow() or self._calls[shapes] <= self._eager_calls:
            return self._function
        if shapes not in self._graphs:
            traced = _framework().function(self._function, autograph=self._autograph)
            self._graphs[shapes] = traced.get_concrete_function(*tensors)
        return self._graphs[shapes]


@contextlib.contextmanager
def _graph_optimizer_disabled() -> Iterator[None]:
    """TensorFlow's optimiser reorders arithmetic, so a graph's last digits would differ from an eager call's."""
    optimizer = _framework().config.optimizer
    before = optimizer.get_experimental_options().get("disable_meta_optimizer", False)
    optimizer.set_experimental_options({"disable_meta_optimizer": True})
    try:
        yield
    finally:
        optimizer.set_experimental_options({"disable_meta_optimizer": before})


@contextlib.contextmanager
def _one_torch_thread() -> Iterator[None]:
    """PyTorch's threads spin while they wait. When two share a core, a draw takes over ten times as long."""
    torch = _framework()
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
