import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from isacsim.common.errors import InputError, IsacsimWarning
from isacsim.files import load_channel, read_channel_file
from tests.support.channel_files import FAULTS, cell, numbered

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*subcarriers is read as a draw", "ignore:.*its FFT size")
RECIPE = {"variable": "dataset{1}.user{:}.channel", "layout": "users-by-antennas", "draw_axis": "last"}


def test_a_vector_is_one_user(save, channel):
    h = channel[:, :1]
    assert_array_equal(load_channel(save(".npy", h[:, 0])), h)
    assert_array_equal(load_channel(save(".npy", h[:, 0]), layout="users-by-antennas"), h.conj())
    assert_array_equal(load_channel(save(".mat", h=h, users=1)), h)
    with pytest.raises(InputError, match=r"1x8.*--layout"):
        load_channel(save(".mat", h=h.T))


def test_a_square_matrix_warns_unless_the_layout_is_given(save, channel, recwarn):
    path = save(".npy", channel[:3])
    with pytest.warns(IsacsimWarning, match="square.*--layout"):
        assert_array_equal(load_channel(path), channel[:3])
    assert_array_equal(load_channel(path, layout="users-by-antennas"), channel[:3].conj().T)
    assert not recwarn


def test_more_users_than_antennas_on_request(save, channel):
    assert_array_equal(load_channel(save(".npy", channel.T), layout="antennas-by-users"), channel.T)


@pytest.mark.parametrize("shape", [(5, 8, 3), (1, 8, 3), (5, 8, 1)])
def test_numpy_keeps_draws_first(save, shape):
    assert_array_equal(load_channel(save(".npy", numbered(*shape)), draw=None), numbered(*shape))


@pytest.mark.parametrize("shape", [(8, 3, 5), (8, 3, 100), (8, 3, 1)])
def test_matlab_keeps_draws_last(save, shape):
    stored = numbered(*shape)
    assert_array_equal(load_channel(save(".mat", H=stored), draw=None), stored.transpose(2, 0, 1))


def test_pages_of_y_equals_hx(save):
    stored = numbered(3, 30, 100)
    file = read_channel_file(save(".mat", csi=stored), layout="users-by-antennas")
    assert_array_equal(file.draws, stored.conj().T)
    assert "axes user,antenna,draw, read as 100 draws of 30x3" in file.description


def test_paths_are_summed():
    paths = np.load(FAULTS / "paths.npy")
    for axes in ("user,-,-,antenna,path,-", "Sionna_CIR", ["Users", "-", "\u2212", "antennas", "paths"]):
        assert_array_equal(load_channel(FAULTS / "paths.npy", axes=axes), paths.sum(axis=4).squeeze().conj().T)


def as_matlab_saves(array):
    return as_matlab_saves(array[..., 0]) if array.ndim > 2 and array.shape[-1] == 1 else array


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".v73"])
@pytest.mark.parametrize(("batch", "users", "paths", "steps"), [(2, 3, 4, 5), (2, 1, 4, 1), (1, 3, 1, 1), (2, 3, 1, 5)])
def test_presets(save, suffix, batch, users, paths, steps):
    def read(axes, stored):
        return load_channel(
            save(suffix, H=stored if suffix == ".npz" else as_matlab_saves(stored)), axes=axes, draw=None
        )

    def stack(subscripts, array):
        return np.einsum(subscripts, array).conj().reshape(-1, 8, users)

    a = numbered(batch, users, 8, paths, steps)
    assert_array_equal(read("sionna-cir", a[:, :, None, None]), stack("bknpt->btnk", a))
    assert_array_equal(read("sionna-cir", a[0, :, None, None]), stack("knpt->tnk", a[0]))
    assert_array_equal(read("sionna-ofdm", a[:, :, None, None]), stack("bkntf->btfnk", a))
    assert_array_equal(read("sionna-ofdm", a[0, :, None, None]), stack("kntf->tfnk", a[0]))
    assert_array_equal(read("quadriga", a[0]), stack("knpt->tnk", a[0]))
    assert_array_equal(read("deepmimo", a[0, :, None]), stack("knft->tfnk", a[0]))
    assert_array_equal(read("deepmimo", a[0, :, None, :, :, 0]), stack("knf->fnk", a[0, ..., 0]))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("users", "subcarriers"), [(3, 5), (3, 1), (1, 5), (1, 1), (8, 1), (20, 2)])
def test_deepmimo_cells(save, version, users, subcarriers):
    h = numbered(users, 8, subcarriers)
    members = [{"channel": as_matlab_saves(each if version == 1 else each[None])} for each in h]
    path = save(".mat", dataset=cell({"user": cell(*members)}))
    names = ("deepmimo", "user,antenna,subcarrier")
    for options in [RECIPE, *({"variable": RECIPE["variable"], "axes": axes} for axes in names)]:
        assert_array_equal(load_channel(path, draw=None, **options), h.conj().T)


def test_deepmimo_columns_with_one_subcarrier():
    assert load_channel(FAULTS / "column_users.mat", **RECIPE).shape == (8, 2)


@pytest.mark.parametrize(("paths", "snapshots"), [(4, 5), (4, 1), (1, 5)])
def test_quadriga_receivers_in_a_stack(save, paths, snapshots):
    h = numbered(3, 8, paths, snapshots)
    path = save(".mat", c=cell(*({"coeff": as_matlab_saves(each[None])} for each in h)))
    assert_array_equal(load_channel(path, variable="c{:}.coeff", axes="quadriga", draw=None), h.sum(axis=2).conj().T)


def test_subcarriers_stay_distinct_and_are_announced_as_draws():
    stored = np.load(FAULTS / "subcarriers.npy")
    assert read_channel_file(FAULTS / "subcarriers.npy", axes="deepmimo").responses.shape == (1, 2, 8, 20)
    with pytest.warns(IsacsimWarning, match="each of the 2 subcarriers is read as a draw"):
        second = load_channel(FAULTS / "subcarriers.npy", axes="deepmimo", draw=1)
    assert_array_equal(second, stored[:, 0, :, 1].conj().T)
    assert_array_equal(load_channel(FAULTS / "subcarriers.npy", axes="user,-,antenna,draw", draw=1), second)


def test_several_receive_antennas_are_picked_or_named(save):
    a = numbered(3, 2, 1, 8, 4, 1)
    path, summed = save(".npy", a), a.sum(axis=4).squeeze().conj()
    with pytest.raises(InputError, match=r"3x2x1x8x4x1.*--axes user,draw,-,antenna,path,draw"):
        load_channel(path, axes="sionna-cir")
    assert_array_equal(load_channel(path, axes="user,draw,-,antenna,path,draw"), summed[:, 0].T)
    assert_array_equal(load_channel(path, axes="user,user,-,antenna,path"), summed.reshape(6, 8).T)
    for axes in ("sionna-cir", "user,-,antenna,path,-", "user,-,-,antenna,path,-"):
        assert_array_equal(load_channel(path, variable="[:,1]", axes=axes), summed[:, 1].T)


def test_axes_with_real_and_imaginary_parts(save):
    h = numbered(3, 1, 8, 4)
    path = save(".npy", np.stack([h.real, h.imag], axis=-1))
    for axes in ("user,-,antenna,path", "user,-,antenna,path,-"):
        assert_array_equal(load_channel(path, axes=axes, complex_parts="interleaved"), h.sum(axis=3)[:, 0].conj().T)
    with pytest.raises(InputError, match="--complex-parts"):
        load_channel(path, axes="deepmimo")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "draw,antena,user"}, "--axes: 'antena' is not known; did you mean 'antenna'"),
        ({"axes": "sionna"}, "did you mean 'sionna-cir'"),
        ({"axes": "draw,user,path"}, "no antenna axis"),
        ({"axes": "antenna,user"}, "5x8x3.*another number of axes"),
        ({"axes": "draw,draw,antenna,user"}, "another number of axes"),
        ({"axes": "draw,antenna,user", "layout": "users-by-antennas"}, "contradicts.*Leave out --layout"),
        ({"axes": "draw,antenna,user", "draw_axis": "last"}, "contradicts.*Leave out --draw-axis"),
    ],
)
def test_bad_axes(save, draws, options, message):
    with pytest.raises(InputError, match=message):
        load_channel(save(".npy", draws), **options)


def test_a_shorthand_agrees_or_is_reported(save, draws):
    path = save(".npy", draws)
    both = load_channel(path, axes="draw,antenna,user", layout="antennas-by-users", draw_axis="first", draw=None)
    assert_array_equal(both, draws)
    for options in ({"axes": "path,antenna,user"}, {"variable": "[0]"}):
        with pytest.warns(IsacsimWarning, match="--draw-axis has no effect"):
            load_channel(path, draw_axis="first", **options)
    assert_array_equal(load_channel(save(".mat", H=draws[0]), draw_axis="last"), draws[0])


def test_an_hdf5_attribute_gives_the_default_axes(save):
    h = numbered(4, 4, 4)
    path = save(".h5", H=h)

    def name(axes):
        with h5py.File(path, "a") as file:
            file["H"].attrs["axes"] = axes

    for spelling in ("user,antenna,draw", np.bytes_("user, antenna, draw"), ["user", "antenna", "draw"]):
        name(spelling)
        assert_array_equal(load_channel(path, draw=None), h.conj().T)
    assert_array_equal(load_channel(path, variable="H[:,:,2]"), h[:, :, 2].conj().T)
    assert_array_equal(load_channel(path, variable="H[1]", draw=None), h[1:2].conj().T)
    assert_array_equal(load_channel(path, axes="draw,antenna,user", draw=None), h)
    for axes in ("user,antenna,draw", "x:y:z"):
        name(axes)
        with pytest.warns(IsacsimWarning, match="the axes that the file names.*are not used"):
            assert_array_equal(load_channel(path, layout="antennas-by-users", draw_axis="first", draw=None), h)


def test_an_axis_of_two_reals_may_be_the_parts(save, channel):
    path = save(".npy", np.stack([channel.real, channel.imag], axis=-1))
    with pytest.raises(InputError, match="--complex-parts interleaved"):
        load_channel(path)
    assert_array_equal(load_channel(path, complex_parts="interleaved"), channel)

    path = save(".npy", np.stack([channel.real, channel.imag]))
    with pytest.raises(InputError, match=r"--variable '\[0\],\[1\]'"):
        load_channel(path)
    assert_array_equal(load_channel(path, variable="[0],[1]"), channel)
    assert_array_equal(load_channel(path, complex_parts="none", draw=1), channel.imag)


def test_empty_and_infinite_arrays(save, draws):
    with pytest.raises(InputError, match="empty"):
        load_channel(save(".npy", np.zeros((0, 3))))
    draws[4, 1, 2] = np.inf
    for draw in (4, None):
        with pytest.raises(InputError, match=r"entry \[4, 1, 2\].*infinite. It is in draw 4"):
            load_channel(save(".npy", draws), draw=draw)


def test_a_nan_spoils_only_its_own_draw(save, tmp_path):
    path = FAULTS / "last_draw_nan.npy"
    assert_array_equal(load_channel(path, draw=0, draw_axis="first"), np.load(path)[0])
    h = numbered(3, 8, 4, 2)
    h[2, 7, 3, 0] = np.nan
    assert_array_equal(load_channel(save(".mat", H=h), axes="quadriga", draw=1), h[..., 1].sum(axis=2).conj().T)
    with pytest.raises(InputError, match=r"entry \[2, 7, 3, 0\]"):
        load_channel(save(".mat", H=h), axes="quadriga")
    (tmp_path / "blocks.csv").write_text("1+1i\n2+2i\n\n3+3i\nNaN\n")
    for options in ({"draw_axis": "first"}, {"axes": "draw,antenna,user"}):
        assert_array_equal(load_channel(tmp_path / "blocks.csv", **options), [[1 + 1j], [2 + 2j]])
        with pytest.raises(InputError, match="NaN"):
            load_channel(tmp_path / "blocks.csv", draw=1, **options)
