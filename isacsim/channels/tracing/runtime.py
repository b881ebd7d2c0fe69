"""Importing Sionna RT only once it is known to run.

On a CPU, Dr.Jit compiles with whichever libLLVM it finds, and an unsuitable one aborts the process in
the middle of a trace. So a small trace is tried in a subprocess first.
"""

import functools
import glob
import importlib
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from isacsim.channels import backend
from isacsim.common.errors import IsacsimError
from isacsim.common.process import environment_kept, global_generators_kept

LLVM_VARIABLE = "DRJIT_LIBLLVM_PATH"

_TIMEOUT_S = 300
_LLVM_PATTERNS = (
    "/usr/lib/*-linux-gnu/libLLVM*.so*",
    "/usr/lib*/libLLVM*.so*",
    "/usr/lib*/llvm*/lib*/libLLVM*.so*",
    "/usr/lib/llvm/*/lib*/libLLVM*.so*",
    "/usr/local/lib/libLLVM*.so*",
    "/opt/homebrew/opt/llvm*/lib/libLLVM.dylib",
    "/usr/local/opt/llvm*/lib/libLLVM.dylib",
    "C:/Program Files/LLVM/bin/LLVM-C.dll",
    *(os.path.join(glob.escape(prefix), "lib", "libLLVM*") for prefix in (sys.prefix, sys.base_prefix)),  # conda
)
_LLVM_NAME = re.compile(r"libLLVM(-[\d.]+)?\.(so[\d.]*|dylib)|LLVM-C\.dll")
_TRIAL = """
import sionna.rt as rt
scene = rt.load_scene(rt.scene.simple_reflector)
scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.add(rt.Transmitter("base", position=[-1, 0, 1]))
scene.add(rt.Receiver("user", position=[1, 0, 1]))
gains, _ = rt.PathSolver()(scene, samples_per_src=1000).cir(out_type="numpy")
assert abs(gains).sum() > 0, "no path was found in the trial scene"
"""


@functools.cache
def rt() -> Any:
    """The module `sionna.rt`. Raises `IsacsimError`, with advice, where it cannot run."""
    with backend.LOCK:
        library = choose_llvm()
        with environment_kept(), global_generators_kept():
            if library:
                os.environ[LLVM_VARIABLE] = library
            return importlib.import_module("sionna.rt")


def choose_llvm() -> str | None:
    """A libLLVM with which a trace runs, or None if it runs with what Dr.Jit finds by itself."""
    chosen = os.environ.get(LLVM_VARIABLE)
    failure = _try_trace(chosen)
    if failure is None:
        return chosen
    if "ModuleNotFoundError" in failure:
        raise IsacsimError(f"Sionna RT cannot be imported ({failure}). Install it with: pip install sionna")
    installed = installed_llvms()
    is_loaded = "drjit" in sys.modules  # it reads the variable only on import
    if not chosen and not is_loaded:
        for library in installed:
            if _try_trace(library) is None:
                return library
    raise IsacsimError("\n".join(_advice(chosen, failure, installed, is_loaded)))


def installed_llvms() -> list[str]:
    """The LLVM libraries in the usual places, newest first."""
    paths = {os.path.realpath(path) for pattern in _LLVM_PATTERNS for path in glob.glob(pattern)}
    libraries = [path for path in paths if _LLVM_NAME.fullmatch(os.path.basename(path))]
    return sorted(libraries, key=lambda path: (_major_version(path), path), reverse=True)


def _major_version(path: str) -> int:
    """The LLVM version in a library's path; 0 if there is none."""
    found = re.findall(r"llvm(?:\.so)?[-.@/]?(\d\d)", path, flags=re.IGNORECASE)
    return int(found[-1]) if found else 0


def _try_trace(library: str | None) -> str | None:
    """Why a trace fails with `library`; None if it runs."""
    environment = {name: value for name, value in os.environ.items() if name != LLVM_VARIABLE}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    if library:
        environment[LLVM_VARIABLE] = library
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return f"a small trace did not end in {_TIMEOUT_S} s"
    if trial.returncode == 0:
        return None
    lines = trial.stderr.strip().splitlines() or ["no message"]
    cause = next((line for line in lines if "LLVM ERROR" in line), lines[-1]).strip()[:200]
    return cause if trial.returncode == 1 else f"a small trace crashed: {cause}"


def _advice(chosen: str | None, failure: str, installed: list[str], is_loaded: bool) -> Iterator[str]:
    """The lines of the error for a machine on which no LLVM library works."""
    setting = f"with {LLVM_VARIABLE}={chosen}" if chosen else "on this machine"
    yield f"Ray tracing cannot run {setting} ({failure})."
    yield (
        "Without an NVIDIA GPU, Sionna RT needs a recent LLVM; version 19 is known to work. On Debian or Ubuntu: "
        f"apt install libllvm19. On macOS: brew install llvm. If it is in an unusual place, set {LLVM_VARIABLE} "
        "to the library file."
    )
    if installed:
        yield f"Installed here: {', '.join(installed)}."
    if is_loaded:
        yield f"Dr.Jit is already imported, so set {LLVM_VARIABLE} before Python starts."
    elif chosen:
        yield f"Unset {LLVM_VARIABLE} to have isacsim look for a library that works."
