"""Print the path of the newest supported Python on PATH or in pyenv, if it is newer than this one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from environment import NEWEST


def candidates(name):
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    return filter(None, [shutil.which(name), *sorted(pyenv.glob(f"versions/*/bin/{name}"))])


def works(python):
    """pyenv has shims of versions that are not selected, and Debian packages ensurepip apart."""
    return subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode == 0


names = [f"python3.{minor}" for minor in range(NEWEST[1], sys.version_info.minor, -1)]
print(next((python for name in names for python in candidates(name) if works(python)), ""))
