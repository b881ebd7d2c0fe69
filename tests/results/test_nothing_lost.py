"""A resumed run keeps what a user added to `arrays.h5`, and replaces no file that it could not read."""

import os
import shutil
import signal

import h5py
import numpy as np
import pytest

from isacsim import InputError, IsacsimError, IsacsimWarning, simulate
from tests.support.folders import contents
from tests.support.models import small_scenario
from tests.support.processes import started, wait_until

pytestmark = pytest.mark.usefixtures("no_figures")


def run(out, trials):
    return simulate(small_scenario(), trials, precoders=["zf"], out=out, arrays=True)


@pytest.fixture
def path(tmp_path):
    return run(tmp_path / "out", 2).folder / "arrays.h5"


def assert_refused_untouched(folder, words):
    before = contents(folder)
    with pytest.raises(InputError, match=words):
        run(folder, 4)
    assert contents(folder) == before


def test_every_kind_of_addition_survives_and_the_file_is_extended_in_place(path):
    with h5py.File(path, "r+") as file:
        file["splits/train"] = [0, 1]
        file["splits"].attrs["source"] = file["channel"].ref
        file["H"], file["elsewhere"] = file["channel"], h5py.ExternalLink("other.h5", "/x")
        file["dangling"] = h5py.SoftLink("/nowhere")
        file.attrs["note"], file["channel"].attrs["unit"] = "mine", "V"
    before = path.stat()
    run(path.parent, 4)
    assert os.path.samestat(before, path.stat())
    with h5py.File(path) as file:
        assert file["splits/train"][()].tolist() == [0, 1]
        assert file[file["splits"].attrs["source"]].shape == file["H"].shape == (4, 8, 3)
        assert file.get("elsewhere", getlink=True).filename == "other.h5"
        assert file.get("dangling", getlink=True).path == "/nowhere"
        assert (file.attrs["note"], file["channel"].attrs["unit"]) == ("mine", "V")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_here_is_refused(path, mode):
    with h5py.File(path, "r+") as file:
        file["labels"] = [1, 2]
    with h5py.File(path, mode):
        assert_refused_untouched(path.parent, "Close it")
    run(path.parent, 4)
    with h5py.File(path) as file:
        assert (file["labels"][()].tolist(), len(file["channel"])) == ([1, 2], 4)


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_a_file_that_another_process_writes_is_refused(path, tmp_path):
    script = f"import h5py, time; file = h5py.File({str(path)!r}, 'r+'); open('ready', 'w'); time.sleep(99)"
    with started("-c", script, cwd=tmp_path) as process:
        wait_until((tmp_path / "ready").exists)
        assert_refused_untouched(path.parent, "open for writing")
        process.kill()


@pytest.mark.parametrize("damage", ["cut", "not HDF5", "own data set", "own file", "dangling link"])
def test_a_file_that_cannot_be_extended_is_refused(path, damage):
    if damage == "cut":
        path.write_bytes(path.read_bytes()[:20_000])
    elif damage == "not HDF5":
        path.write_text("mine")
    elif damage == "own data set":
        with h5py.File(path, "r+") as file:
            del file["channel"]
            file["channel"] = np.ones((2, 8, 3), complex)
    elif damage == "own file":
        with h5py.File(path, "w") as file:
            file["labels"] = [1, 2]
    else:
        path.unlink()
        path.symlink_to("unmounted/arrays.h5")
    assert_refused_untouched(path.parent, "move it out of the folder")


@pytest.mark.parametrize("has_additions", [False, True])
def test_a_kill_inside_a_write_is_repaired_unless_that_could_lose_something(path, tmp_path, has_additions):
    with h5py.File(path, "r+") as file:  # the new shape reached the disk, and the new chunk did not
        file["channel"].resize(file["channel"].chunks[0] + 1, axis=0)
        if has_additions:
            file["user_beams"].attrs["note"] = "mine"
    if has_additions:
        assert_refused_untouched(path.parent, "what was added")
        return
    run(path.parent, 4)
    with h5py.File(path) as file, h5py.File(run(tmp_path / "unbroken", 4).folder / "arrays.h5") as unbroken:
        for name in unbroken:
            np.testing.assert_array_equal(file[name], unbroken[name])


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="stands in for a quota")
def test_running_out_of_space_leaves_the_file_whole(tmp_path, monkeypatch):
    import resource

    monkeypatch.setattr("isacsim.results.arrays._CHUNK_ENTRIES", 64)
    path = run(tmp_path, 1).folder / "arrays.h5"
    with h5py.File(path, "r+") as file:
        file["labels"] = np.arange(10_000)
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 500, limits[1]))
    try:
        with pytest.raises(IsacsimError, match=r"Cannot write.*resume"):
            run(tmp_path, 4)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    run(tmp_path, 4)
    with h5py.File(path) as file:
        assert (file["labels"][-1], len(file["channel"])) == (9_999, 4)


def test_what_a_kill_left_half_written_is_removed(path):
    (path.parent / "figures").mkdir()
    for name in (".partial-0123abcd.h5", "figures/.partial-89abcdef.png", ".partial-notes.txt"):
        shutil.copy(path, path.parent / name)
    run(path.parent, 2)
    assert [left.name for left in path.parent.rglob(".partial-*")] == [".partial-notes.txt"]


@pytest.mark.parametrize("name", ["run.json", "trials.csv", "snapshot.json"])
def test_a_link_whose_file_is_out_of_reach_is_not_replaced(path, name):
    link = path.with_name(name)
    link.unlink()
    link.symlink_to(f"unmounted/{name}")
    assert_refused_untouched(path.parent, name)
    assert link.is_symlink()


def test_a_damaged_list_of_the_reports_files_is_left_alone(path):
    (listed := path.with_name(".isacsim-files.json")).write_text('{"summary.csv": ')
    for trials in (3, 4):
        with pytest.warns(IsacsimWarning, match="left alone"):
            run(path.parent, trials)
    assert listed.read_text() == '{"summary.csv": '
    assert sorted(each.name for each in path.parent.glob("summary*")) == ["summary.csv", "summary.isacsim.csv"]
