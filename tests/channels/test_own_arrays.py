"""Users' channels follow an array's own positions, and a model refuses what it cannot follow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from isacsim.channels import backend
from isacsim.channels.arrays import Array, LinearArray, PlanarArray
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.cellular import RMaChannel, UMaChannel, UMiChannel
from isacsim.channels.ray_traced import RayTracedChannel
from isacsim.channels.rayleigh import RayleighChannel
from isacsim.common.errors import InputError, IsacsimError
from isacsim.nodes.base_station import BaseStation
from tests.channels.helpers import alignment, assert_mean, dropped, placed, stream

SCATTERED = [[0.3, -1.1, 0.2], [-0.45, 0, 0], [0, 0.35, -0.8], [1.2, 2.6, 0.55], [-0.9, 4.1, 0], [0.6, -3.3, 1.4]]


class Sparse(LinearArray):
    def __init__(self, along_y, **options):
        super().__init__(len(along_y), **options)
        self.along_y = along_y

    @property
    def positions(self):
        return np.array([[0.0, y, 0.0] for y in self.along_y] * self.polarizations)


class Coupled(LinearArray):
    def response(self, azimuth_deg, elevation_deg=0.0):
        plain = super().response(azimuth_deg, elevation_deg)
        return plain + 0.1 * np.roll(plain, 1, axis=0)


@pytest.mark.sionna
@pytest.mark.parametrize(
    ("model", "subcarriers"),
    [(CDLChannel("A"), 3), (UMiChannel(indoor_share=0.5), 1), (UMaChannel(carrier_ghz=28), 3), (RMaChannel(), 1)],
    ids=["cdl", "umi", "uma", "rma"],
)
def test_a_thinned_array_has_the_channels_of_those_ports_of_sionnas_grid(model, subcarriers):
    def draw(array):
        return model.draw(dropped(3, array, bearing_deg=-70, subcarriers=subcarriers), stream()).matrix

    grid, kept = PlanarArray(2, 4, 0.7, "38.901", "dual"), np.array([6, 0, 3])
    whole, ports = draw(grid), [*kept, *(kept + 8)]
    assert_allclose(draw(Array(grid.positions[kept], "38.901", "dual")), whole[..., ports, :], rtol=1e-8)


@pytest.mark.sionna
def test_subclasses_that_differ_only_in_their_positions_have_their_own_channels():
    def draw(array):
        return CDLChannel().draw(dropped(1, array), stream()).matrix

    whole = draw(LinearArray(5))
    assert_allclose(draw(Sparse([-1, -0.5, 1])), whole[[0, 1, 4]], rtol=1e-8)
    assert_allclose(draw(Sparse([-1, 0.5, 1])), whole[[0, 3, 4]], rtol=1e-8)


@pytest.mark.sionna
def test_a_line_of_sight_user_lies_along_the_steering_vector_of_positions_in_three_dimensions():
    array, azimuths, distances = Array(SCATTERED), np.tile([-40.0, 25.0], 20), np.linspace(20, 40, 40)
    spots = distances * np.exp(1j * np.radians(azimuths + 130))
    draw = UMiChannel(line_of_sight=True).draw(
        placed([(z.real, z.imag, 1.5) for z in spots], array, bearing_deg=130), stream()
    )

    def median_alignment(signs):
        steering = Array(signs * array.positions).steering(azimuths, draw.elevation_deg)
        return np.median(alignment(draw.matrix, steering))

    # The median Rice factor of 9 dB puts 89% of the power in the direct ray.
    assert median_alignment([1, 1, 1]) > 0.85
    assert max(map(median_alignment, ([0, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]))) < 0.7


@pytest.mark.sionna
@pytest.mark.parametrize(
    ("array", "steps"),
    [
        (Array([[0, 0, 0], [0, 0.25, 0], [0.5, 1, -0.5]]), [[0, 0.5, 4], [0.5, 0, 3.5], [4, 3.5, 0]]),
        (Sparse([0, 2.1, 0.7], spacing=0.7, polarization="dual"), [[0, 3, 1], [3, 0, 2], [1, 2, 0]]),
    ],
    ids=["in half wavelengths", "in a subclass's spacing"],
)
def test_rayleigh_correlation_falls_with_the_distance(array, steps):
    matrix = RayleighChannel(correlation=0.7).draw(dropped(10_000, array), stream()).matrix
    expected = np.kron(np.eye(array.polarizations), 0.7 ** np.array(steps))
    assert_mean(np.einsum("ik,jk->kij", matrix, matrix.conj()), expected)


@pytest.mark.sionna
def test_rayleigh_draws_at_the_positions_of_a_grid_are_the_grids():
    def draw(array, correlation):
        model = RayleighChannel(correlation=correlation, delay_spread_ns=50)
        return model.draw(dropped(2, array, subcarriers=3), stream()).matrix

    grid = PlanarArray(2, 3, polarization="dual")
    assert_allclose(draw(Array(grid.positions, polarization="dual"), 0.6), draw(grid, 0.6), atol=1e-12)
    assert_allclose(np.diff(draw(Array(SCATTERED), 1), axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("model", [CDLChannel(), UMiChannel(), RMaChannel(), RayTracedChannel()], ids=type)
def test_what_a_model_cannot_follow_is_refused(model):
    class Mirrored(LinearArray):
        def steering(self, azimuth_deg, elevation_deg=0.0):
            return self.response(azimuth_deg, elevation_deg)

    class Interleaved(LinearArray):
        positions = LinearArray(4).positions

    for array in (Coupled(4), Mirrored(4)):
        with pytest.raises(InputError, match=f"{type(array).__name__} has a response of its own.*ChannelModel"):
            model.check(dropped(1, array), trials=1)
    with pytest.raises(InputError, match="both polarisations of an element at one place"):
        model.check(dropped(1, Interleaved(2, polarization="dual")), trials=1)


@pytest.mark.filterwarnings("error")
def test_an_own_response_is_accepted_where_it_makes_no_difference():
    class FromTheFirstPort(LinearArray):
        def response(self, azimuth_deg, elevation_deg=0.0):
            plain = super().response(azimuth_deg, elevation_deg)
            return plain / plain[0]

    UMiChannel().check(dropped(1, FromTheFirstPort(4)), trials=1)
    RayleighChannel().check(dropped(1, Coupled(4)), trials=1)


@pytest.mark.sionna
def test_an_own_panel_is_what_sionna_is_given():
    directional = LinearArray(2, pattern="38.901")

    class Described(LinearArray):
        response, panel = directional.response, directional.panel

    own, expected = (UMiChannel().draw(dropped(3, array), stream()).matrix for array in (Described(2), directional))
    assert_allclose(own, expected, rtol=1e-8)


def test_positions_of_the_wrong_shape_are_refused():
    class Short(LinearArray):
        positions = np.zeros((3, 3))

    with pytest.raises(InputError, match=r"Short.positions should be .* \(4, 3\)"):
        BaseStation(Short(4))


@pytest.mark.sionna
def test_a_sionna_that_keeps_its_positions_elsewhere_is_refused(monkeypatch):
    on_the_grid = LinearArray(2).panel(3.5).ant_pos
    monkeypatch.setattr(backend.phy().channel.tr38901.PanelArray, "ant_pos", on_the_grid)
    with pytest.raises(IsacsimError, match=r"changed a private part .* own positions\. Install"):
        Array([0, 2]).panel(3.5)
