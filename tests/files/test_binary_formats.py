import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from isacsim.common.errors import InputError
from isacsim.files import load_channel
from tests.support.channel_files import FAULTS, cell


def records(values, real="real", imaginary="imag"):
    return np.rec.fromarrays([values.imag, values.real], names=[imaginary, real])


@pytest.mark.parametrize("dtype", [">c16", "<c8", ">f8", "f2", "i2", "u1"])
@pytest.mark.parametrize("order", "CF")
def test_number_types_and_memory_orders(save, dtype, order):
    values = np.arange(12).reshape(4, 3) * (1 - 2j if "c" in dtype else 1)
    assert_array_equal(load_channel(save(".npy", values.astype(dtype, order=order))), values)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_real_arrays_beside_a_complex_matrix_are_ignored(save, channel, suffix):
    assert_array_equal(load_channel(save(suffix, G=channel, positions=np.ones((3, 2)), noise=1j)), channel)


def test_a_real_matrix_is_read_when_it_is_the_only_one(save, channel):
    assert_array_equal(load_channel(save(".mat", H=channel.real, angles=np.ones(3))), channel.real)


@pytest.mark.parametrize("names", [("H_re", "H_im"), ("Hreal", "Himag"), ("real", "imag"), ("ReH", "ImH")])
def test_parts_in_two_variables(save, channel, names):
    assert_array_equal(load_channel(save(".mat", **{names[1]: channel.imag, names[0]: channel.real})), channel)


def test_parts_with_unclear_names(save, channel):
    path = save(".npz", Hr=channel.real, Hi=channel.imag)
    with pytest.raises(InputError, match="REAL,IMAGINARY"):
        load_channel(path)
    assert_array_equal(load_channel(path, variable="Hr, Hi"), channel)


def test_names_that_differ_only_in_case(save, channel):
    path = save(".mat", H=channel, h=channel[:, :1])
    assert_array_equal(load_channel(path, variable="h"), channel[:, :1])
    with pytest.raises(InputError, match="several arrays"):
        load_channel(path)


def test_a_channel_deep_in_a_struct(save, channel):
    assert_array_equal(load_channel(save(".mat", s={"note": "site 4", "link": {"H": channel, "K": 3}})), channel)


def test_cells(save, draws):
    path = save(".mat", H=cell(*draws), h=cell(*(draws[0][:, [user]] for user in range(3))))
    with pytest.raises(InputError, match=r"H\{1\} \(8x3 complex\) and 4 like it"):
        load_channel(path)
    assert_array_equal(load_channel(path, variable="H{2}"), draws[1])
    assert_array_equal(load_channel(path, variable="H.2"), draws[1])
    assert_array_equal(load_channel(path, variable="H{:}", draw=None), draws)
    assert_array_equal(load_channel(path, variable="h{:}"), draws[0])


@pytest.mark.filterwarnings("ignore:.*its FFT size")
def test_deepmimo_users_with_subcarriers_as_draws(save, draws):
    users = cell(*({"channel": draws[:, :, user].conj().T[None], "loc": np.ones(3)} for user in range(3)))
    path = save(".mat", dataset=cell({"user": users}))
    options = {"variable": "dataset{1}.user{:}.channel", "layout": "users-by-antennas", "draw": None}
    with pytest.raises(InputError, match="--axes deepmimo or --draw-axis last"):
        load_channel(path, **options)
    assert_array_equal(load_channel(path, draw_axis="last", **options), draws)


def test_sparse_and_version_4(save, tmp_path, channel):
    assert_array_equal(load_channel(save(".mat", H=scipy.sparse.csc_matrix(channel))), channel)
    scipy.sparse.save_npz(tmp_path / "sparse.npz", scipy.sparse.csr_matrix(channel))
    assert_array_equal(load_channel(tmp_path / "sparse.npz"), channel)
    scipy.io.savemat(tmp_path / "old.mat", {"H": channel, "note": "text"}, format="4")
    assert_array_equal(load_channel(tmp_path / "old.mat"), channel)


@pytest.mark.parametrize("fields", [("real", "imag"), ("Re", "Im"), ("r", "i"), ("I", "Q")])
def test_records_of_parts(save, channel, fields):
    assert_array_equal(load_channel(save(".npy", records(channel, *fields))), channel)
    assert_array_equal(load_channel(save(".h5", H=records(channel, *fields))), channel)


def test_hdf5_groups_and_links(save, channel):
    path = save(".h5", **{"site/a/H": channel, "site/b/H": 2 * channel, "note": "text"})
    with h5py.File(path, "a") as file:
        file["site/loop"] = file["site"]
        file["nowhere"] = h5py.SoftLink("/missing")
    with pytest.raises(InputError, match=r"site.a.H \(8x3 complex\), site.b.H \(8x3 complex\)\."):
        load_channel(path)
    for name in ("site.b.H", "/site/b/H", "site.b"):
        assert_array_equal(load_channel(path, variable=name), 2 * channel)


def test_version_7_3_containers(tmp_path, draws):
    def add(name, data, matlab_class):
        file[name] = data
        file[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return file[name].ref

    path = tmp_path / "containers.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        members = [[add(f"#refs#/{number}", records(draws[number].T), "double")] for number in range(2)]
        add("c", np.array(members, h5py.ref_dtype), "cell")
        file["a/H"] = np.array(members, h5py.ref_dtype)
        add("s/pages", records(draws.transpose(0, 2, 1)), "double")
        add("s/note", np.ones((9, 2), "u2"), "char")
        sparse = scipy.sparse.csc_matrix(draws[2])
        file.update({"S/data": records(sparse.data), "S/ir": sparse.indices, "S/jc": sparse.indptr.astype("u8")})
        file["S"].attrs["MATLAB_sparse"] = 8
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(load_channel(path, variable="c{2}"), draws[1])
    assert_array_equal(load_channel(path, variable="a(2).H"), draws[1])
    assert_array_equal(load_channel(path, variable="s", draw=None), draws)
    assert_array_equal(load_channel(path, variable="S"), draws[2])


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False])
@pytest.mark.parametrize("libver", [None, "latest"])
def test_hdf5_that_this_process_has_open(tmp_path, channel, mode, locking, libver):
    with h5py.File(tmp_path / "open.h5", "w", libver=libver) as file:
        file["H"] = channel
    with h5py.File(tmp_path / "open.h5", mode, locking=locking, libver=libver) as file:
        assert_array_equal(load_channel(tmp_path / "open.h5"), channel)
        assert_array_equal(file["H"], channel)


def test_hdf5_that_this_process_is_writing(tmp_path, channel):
    with h5py.File(tmp_path / "open.h5", "w") as file:
        file["H"] = channel
        assert_array_equal(load_channel(tmp_path / "open.h5"), channel)


def test_hdf5_that_another_process_is_writing(tmp_path):
    script = """
import h5py, numpy
files = [h5py.File(name, "w", libver=None if name == "plain" else "latest") for name in ("plain", "swmr", "closed")]
for file in files:
    file.create_dataset("H", data=numpy.full((1, 2, 2), 1j), maxshape=(None, 2, 2)).attrs["axes"] = "draw,antenna,user"
    file.flush()
files[1].swmr_mode = True
print(flush=True)
input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        for name in ("plain", "swmr"):
            assert_array_equal(load_channel(tmp_path / name), np.full((2, 2), 1j))
        with pytest.raises(InputError, match="a program is writing the file"):
            load_channel(tmp_path / "closed")
        writer.communicate(b"\n")


def test_a_file_that_changes_while_it_is_read_is_read_again(save, draws, monkeypatch):
    path, read_array = save(".npy", draws[:2]), np.lib.format.read_array

    def read_then_append(*arguments, **options):
        monkeypatch.undo()
        array = read_array(*arguments, **options)
        save(".npy", draws)
        return array

    monkeypatch.setattr(np.lib.format, "read_array", read_then_append)
    assert_array_equal(load_channel(path, draw=None), draws)


def test_netcdf_3():
    with scipy.io.netcdf_file(FAULTS / "classic.nc", mmap=False) as file:
        expected = file.variables["H_real"][:] + 1j * file.variables["H_imag"][:]
    assert expected.shape == (4, 2)
    assert_array_equal(load_channel(FAULTS / "classic.nc"), expected)


@pytest.mark.parametrize("version", [1, 2])
def test_netcdf_with_named_dimensions_a_scale_and_a_gap(tmp_path, version):
    counts = np.arange(1, 19).reshape(2, 3, 3)
    with scipy.io.netcdf_file(tmp_path / "packed.nc", "w", version=version) as file:
        for name, length in zip(("draws", "users", "antennas"), (None, 3, 3), strict=True):
            file.createDimension(name, length)
        for name in ("re", "im"):
            variable = file.createVariable(name, "i2", ("draws", "users", "antennas"))
            variable[:], variable.scale_factor, variable._FillValue = counts, 0.5, 18
    assert_array_equal(load_channel(tmp_path / "packed.nc"), counts[0].T * (0.5 - 0.5j))
    with pytest.raises(InputError, match=r"entry \[1, 2, 2\].*NaN"):
        load_channel(tmp_path / "packed.nc", draw=1)
    (tmp_path / "cut.nc").write_bytes((tmp_path / "packed.nc").read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        load_channel(tmp_path / "cut.nc")


def test_the_odd_member_is_named(save):
    with pytest.raises(InputError, match=r"unlike c\{3\} \(4x2"):
        load_channel(FAULTS / "ragged.mat", variable="c{:}")
    with pytest.raises(InputError, match=r"c\{2\} is 4x1, unlike c\{1\} \(5x1 real\), c\{4\} \(0x0"):
        load_channel(save(".mat", c=cell(*map(np.ones, [(5, 1), (4, 1), (4, 1), (0, 0)]))), variable="c{:}")


def test_lists_in_an_index(save, draws):
    grid = np.load(FAULTS / "grid_of_users.npy")
    for index in ("[[0,5,11],:]", "[[0 5 11]]", "[ [0, 5, -9], : ]"):
        loaded = load_channel(FAULTS / "grid_of_users.npy", variable=index, layout="users-by-antennas")
        assert_array_equal(loaded, grid[[0, 5, 11]].conj().T)
    path = save(".npz", a=draws.real, b=draws.imag)
    both = load_channel(path, variable="a[1,[4,2,0],[2,1]],b[1,[4,2,0],[2,1]]")
    assert_array_equal(both, draws[1][[4, 2, 0]][:, [2, 1]])
    for index in ("[[0,20],:]", "[:,:,0]", "[0.5]", "[[0,5],:", "(:,1)"):
        with pytest.raises(InputError, match="an index"):
            load_channel(FAULTS / "grid_of_users.npy", variable=index)


def test_files_without_a_matrix(save):
    with pytest.raises(InputError, match="no numeric array"):
        load_channel(save(".mat", note="text"))
    with pytest.raises(InputError, match=r"only K \(1x1 real\)"):
        load_channel(save(".mat", K=3))
