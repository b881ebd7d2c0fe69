"""Restoring what libraries change in the user's process, and helpers for the processes that isacsim starts."""

import contextlib
import os
import random
import signal
import sys
from collections.abc import Iterator

# Of OpenMP, OpenBLAS, Intel's MKL, BLIS and Apple's Accelerate. Each is read once, when its library loads.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_LEAST_WINDOWS_EXCEPTION = 0x80000000


@contextlib.contextmanager
def environment_kept() -> Iterator[None]:
    """Restore the environment variables after the block, whatever it or a library that it imports did to them."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update({name: value for name, value in before.items() if os.environ.get(name) != value})


@contextlib.contextmanager
def global_generators_kept() -> Iterator[None]:
    """Restore the states of the global generators of `random` and `numpy.random` after the block."""
    import numpy as np  # not above, as every import of `isacsim.common` loads this module

    of_python, of_numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(of_python)
        np.random.set_state(of_numpy)  # noqa: NPY002


def thread_limits(threads: int) -> dict[str, str]:
    """The environment variables that hold a new process's linear algebra to this many threads."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def can_start_python() -> bool:
    """Whether `sys.executable` is Python, and not a program that embeds it."""
    return os.path.basename(sys.executable or "").lower().startswith("python")


def describe_exit(code: int) -> str:
    """A process's exit code in words. A negative one is a POSIX signal, and Windows writes its exceptions in hex."""
    if code < 0:
        return signal.strsignal(-code) or f"signal {-code}"
    return f"exit code 0x{code:X}" if code >= _LEAST_WINDOWS_EXCEPTION else f"exit code {code}"
