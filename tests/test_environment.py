"""The Makefile's check of the Python and of the virtual environment."""

import runpy
import sys
import venv

import pytest

from tests.support.processes import ROOT

main = runpy.run_path(str(ROOT / ".ci/environment.py"))["main"]


@pytest.fixture(autouse=True)
def without_pip(monkeypatch):
    """Installing pip takes seconds."""
    monkeypatch.setattr("subprocess.call", lambda call: venv.create(call[-1], clear="--clear" in call, symlinks=True))


def environment(folder, version, *packages):
    """A folder as `venv` leaves it, whose Python says that it has this version."""
    for name in ("bin", *(f"lib/python/site-packages/{package}" for package in ("pip", *packages))):
        (folder / name).mkdir(parents=True)
    (folder / "pyvenv.cfg").touch()
    (folder / "bin/python").write_text(f"#!/bin/sh\necho {version}")
    (folder / "bin/python").chmod(0o755)
    return str(folder)


@pytest.mark.parametrize("minor", [10, 15])
def test_a_python_out_of_range_is_refused_before_anything_is_made(minor, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "version_info", (3, minor, 0))
        with pytest.raises(SystemExit, match=rf"3\.11 to 3\.14.* this is Python 3\.{minor}\. .*PYTHON="):
            main(str(tmp_path / ".venv"), "tensorflow", keep=True)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("keep", [False, True])
def test_an_environment_in_which_nothing_could_be_installed_is_made_again(keep, tmp_path):
    with pytest.raises(SystemExit) as ended:
        main(environment(tmp_path, "3 15"), "tensorflow", keep)
    assert not ended.value.code
    assert (tmp_path / "bin/python").is_symlink()


def test_one_with_packages_is_never_replaced(tmp_path):
    other = 12 if sys.version_info.minor == 11 else 11
    folder = environment(tmp_path, f"3 {other}", "numpy")
    main(folder, "tensorflow", keep=True)
    with pytest.raises(SystemExit, match=rf"made with Python 3\.{other}, .*Delete it"):
        main(folder, "tensorflow", keep=False)
    assert (tmp_path / "lib/python/site-packages/numpy").exists()


def test_tensorflows_limit_does_not_hold_for_pytorch(tmp_path):
    main(environment(tmp_path, "3 15"), "torch", keep=True)
    assert not (tmp_path / "bin/python").is_symlink()
