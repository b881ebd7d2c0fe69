"""Running a solver in a process of its own, which Ctrl-C stops at once and which never outlives this one.

The arguments and the result go through pipes, so no file can be left behind. This file is also that process's program.
"""

import contextlib
import os
import pickle
import runpy
import signal
import subprocess
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

# A solver may hold the interpreter's lock, so it cannot watch its parent. This guard sleeps until its input closes,
# which any end of the parent does. On Windows, `os.kill` terminates a process whatever the number.
_GUARD = "import os, sys; os.read(0, 1); os.kill(int(sys.argv[1]), 9)"
_REPLY = b"reply to isacsim:"  # an environment may print something as Python starts


class ProcessDied(Exception):
    """The solver's process ended without an answer."""


def solve_in_process(module: ModuleType, arguments: dict[str, Any], threads: int, prints: bool) -> Any:
    """Return or raise what `module.solve(**arguments)` does, from a new process with this many BLAS threads.

    With `prints`, its output goes to our standard output. If the process dies, this raises `ProcessDied`.
    """
    from isacsim.common.process import describe_exit, thread_limits  # not above, where the new process would too

    solver = subprocess.Popen(
        [sys.executable, "-P", __file__, str(module.__file__)],
        env=os.environ | thread_limits(threads) | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=1 if prints else subprocess.PIPE,
    )
    with solver, _guarded(solver):
        written, output = solver.communicate(pickle.dumps(arguments))
    reply = written.partition(_REPLY)[2]
    if solver.returncode or not reply:
        last_output = (output or b"").decode(errors="replace").strip()[-200:]
        raise ProcessDied(f"{describe_exit(solver.returncode)} {last_output}".strip())
    answer = pickle.loads(reply)
    if isinstance(answer, Exception):
        raise answer
    return answer


@contextlib.contextmanager
def _guarded(solver: subprocess.Popen) -> Iterator[None]:
    """Kill `solver` when the block ends, or when this process does."""
    with contextlib.ExitStack() as stack:
        stack.callback(solver.wait)
        stack.callback(solver.kill)
        guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD, str(solver.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of the signals that a terminal sends
        )
        stack.enter_context(guard)
        stack.callback(guard.kill)
        yield


def _serve(path: str) -> None:
    """Call `solve` of the module at `path` with the arguments pickled on standard input, and write back the result.

    Standard output is kept for the reply, and what the solver prints goes to standard error.
    """
    # Ctrl-C is for the parent, which then kills us. On Windows it would not notice while it waits for the reply.
    signal.signal(signal.SIGINT, signal.SIG_IGN if os.name == "posix" else signal.SIG_DFL)
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)
        arguments = pickle.loads(sys.stdin.buffer.read())
        try:
            answer = runpy.run_path(path)["solve"](**arguments)
        except Exception as error:
            answer = error
        replies.write(_REPLY + pickle.dumps(answer))


if __name__ == "__main__":
    _serve(sys.argv[1])
