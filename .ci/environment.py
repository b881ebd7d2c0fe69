"""Make a virtual environment with this Python, or check the one there: environment.py FOLDER BACKEND [--keep]

With --keep, one of any supported Python will do. An old Python must be able to read this file, to be told so.
"""

import glob
import os
import subprocess
import sys

OLDEST, NEWEST = (3, 11), (3, 14)  # TensorFlow has no build for a newer one, while PyTorch may
SEEDED = ("pip", "setuptools", "pkg_resources", "_distutils_hack", "distutils", "__pycache__")


def is_supported(version, backend):
    return version is not None and version >= OLDEST and (version <= NEWEST or backend != "tensorflow")


def named(version):
    return "Python " + ".".join(map(str, version)) if version else "a Python that is gone"


def version_in(folder):
    """The major and minor version of an environment's Python, or None if that does not run."""
    command = [os.path.join(folder, "bin", "python"), "-c", "import sys; print('%d %d' % sys.version_info[:2])"]
    try:
        return tuple(map(int, subprocess.check_output(command).split()))
    except (OSError, ValueError, subprocess.CalledProcessError):
        return None


def packages_in(folder):
    """The names of what an environment has installed."""
    paths = glob.glob(os.path.join(folder, "lib", "*", "site-packages", "*"))
    return {os.path.basename(path).split("-")[0] for path in paths}


def main(folder, backend, keep):
    ours, theirs = tuple(sys.version_info[:2]), version_in(folder)
    is_environment, packages = os.path.isfile(os.path.join(folder, "pyvenv.cfg")), packages_in(folder)
    # One in which pip found nothing to install, or which lacks even pip, can be made again without loss.
    is_empty = is_environment and packages <= set(SEEDED)
    if is_supported(theirs, backend) and (keep or theirs == ours) and ("pip" in packages or not is_empty):
        return
    if not is_supported(ours, backend):
        needs = "isacsim needs " + named(OLDEST) + " to " + named(NEWEST).split()[1]
        why = " (TensorFlow has no build for a newer one)" if ours > NEWEST else ""
        sys.exit(needs + why + ", and this is " + named(ours) + ". Name another: make demo PYTHON=python3.13")
    if (theirs or is_environment) and not is_empty:
        cure = "Delete it, or name another folder with VENV=..."
        sys.exit(folder + " was made with " + named(theirs) + ", and this is " + named(ours) + ". " + cure)
    options = ["--clear"] if is_empty else []
    sys.exit(subprocess.call([sys.executable, "-m", "venv"] + options + [folder]))  # noqa: RUF005


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], "--keep" in sys.argv[3:])
