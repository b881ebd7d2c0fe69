"""A worker reads the file that the run was checked with, wherever the worker is."""

import copy
import os
import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import isacsim
from isacsim.channels.arrays import LinearArray
from isacsim.channels.file_channel import FileChannel
from isacsim.channels.ray_traced import RayTracedChannel
from isacsim.common.errors import InputError
from tests.channels.helpers import dropped, stream

OURS = np.array([[1j], [2], [3]])
LAYOUT = dropped(1, LinearArray(3))


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The client's, which is the working folder, and a worker's. Each has its own H.npy and scene."""
    for name, factor in (("client", 1), ("worker", 10)):
        (folder := tmp_path / name).mkdir()
        np.save(folder / "H.npy", factor * OURS)
        (folder / "scene.xml").write_text('<scene><include filename="part.xml"/></scene>')
        (folder / "part.xml").write_text('<scene><shape><string name="filename" value="wall.obj"/></shape></scene>')
        (folder / "wall.obj").write_text(f"v 0 0 {factor}")
    monkeypatch.chdir(tmp_path / "client")
    return tmp_path / "client", tmp_path / "worker"


def test_a_worker_takes_the_clients_file_or_an_equal_one_of_its_own(folders, monkeypatch):
    client, worker = folders
    sent = pickle.dumps(FileChannel("H.npy"))
    monkeypatch.chdir(worker)
    received = pickle.loads(pickle.dumps(pickle.loads(sent)))
    assert received == FileChannel("H.npy")
    assert_array_equal(received.draw(LAYOUT, stream()), OURS)

    (client / "H.npy").unlink()  # as on another machine
    with pytest.raises(InputError, match=r"client.H\.npy does not exist, and .*worker.H\.npy has other contents\. Put"):
        received.draw(LAYOUT, stream())
    np.save(worker / "H.npy", OURS)
    assert_array_equal(received.draw(LAYOUT, stream()), OURS)


def test_another_file_at_the_same_absolute_path_is_refused(folders):
    model = FileChannel(folders[0] / "H.npy")
    received, copies = pickle.loads(pickle.dumps(model)), (model, copy.copy(model), copy.deepcopy(model))
    np.save("H.npy", -OURS)
    with pytest.raises(InputError, match="has other contents"):
        received.draw(LAYOUT, stream())
    for each in copies:
        assert_array_equal(each.draw(LAYOUT, stream()), -OURS)


def test_a_scene_is_checked_with_its_included_files_and_meshes(folders, monkeypatch):
    client, worker = folders
    monkeypatch.setattr("isacsim.channels.ray_traced.get_tracer", lambda path, *_: path)
    received = pickle.loads(pickle.dumps(RayTracedChannel(scene="scene.xml")))
    monkeypatch.chdir(worker)
    assert received._tracer() == client / "scene.xml"

    shutil.move(client, client.with_name("elsewhere"))
    with pytest.raises(InputError, match=r"worker.scene\.xml has other contents"):
        received.draw(LAYOUT, stream())
    shutil.copy(client.with_name("elsewhere") / "wall.obj", worker)
    assert received._tracer() == worker / "scene.xml"


@pytest.mark.filterwarnings("ignore:.*draws are reused")
def test_a_dask_worker_in_another_folder_gives_the_clients_rows(folders):
    distributed = pytest.importorskip("distributed")
    np.save(folders[0] / "other.npy", 2 * OURS)
    scenario = isacsim.Scenario(isacsim.BaseStation(LinearArray(3)), [isacsim.User()], channel=FileChannel("H.npy"))
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        client.run(os.chdir, folders[1])
        result = isacsim.simulate(scenario, 1, sweep={"channel.path": ["H.npy", "other.npy"]}, scheduler=client)
    user = scenario.users[0]
    needed = user.sinr * user.noise / np.array([14, 56])  # the squared norms of the two channels
    assert result.trials["minimum_power_dbm"].tolist() == pytest.approx(10 * np.log10(needed))
