import hashlib
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from isacsim.channels.arrays import Array, LinearArray, PlanarArray
from isacsim.channels.model import Layout, Placement
from isacsim.channels.ray_traced import RayTracedChannel
from isacsim.channels.tracing import overlaps, runtime, tracer
from isacsim.common.errors import InputError, IsacsimError, IsacsimWarning
from tests.channels.helpers import dropped, global_state, placed, stream, unused_settings

WAVELENGTH = 0.299792458 / 3.5
SHEET = """<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="sheet-material">
    <string name="type" value="metal"/><float name="thickness" value="0.01"/>
  </bsdf>
  <shape type="obj" id="mesh-sheet">
    <string name="filename" value="sheet.obj"/><boolean name="face_normals" value="true"/>
    <ref id="sheet-material" name="bsdf"/>
  </shape>
</scene>"""


def save_sheet(folder, height):
    """A scene of one level metal sheet, 400 m wide."""
    corners = "".join(f"v {x} {y} {height}\n" for x, y in [(-200, -200), (200, -200), (200, 200), (-200, 200)])
    (folder / "sheet.obj").write_text(corners + "f 1 2 3\nf 1 3 4\n")
    (folder / "sheet.xml").write_text(SHEET)
    return folder / "sheet.xml"


def free_space(array, base, bearing_deg, positions):
    """h [ports, users] from Friis's formula."""
    x, y, z = (np.array(positions) - base).T
    distance = np.sqrt(x**2 + y**2 + z**2)
    steering = array.steering(np.degrees(np.arctan2(y, x)) - bearing_deg, np.degrees(np.arcsin(z / distance)))
    return steering * WAVELENGTH / (4 * np.pi * distance) * np.exp(2j * np.pi * distance / WAVELENGTH)


@pytest.fixture(scope="module")
def ground(tmp_path_factory):
    return save_sheet(tmp_path_factory.mktemp("ground"), height=0)


@pytest.fixture(scope="module")
def _can_trace():
    try:
        runtime.rt()
    except IsacsimError as error:
        if any(runtime._major_version(library) >= 19 for library in runtime.installed_llvms()):
            raise
        pytest.skip(str(error))


@pytest.mark.sionna
@pytest.mark.usefixtures("_can_trace")
class TestTracing:
    # Sionna RT works in single precision: over 40 m, or 3,000 radians, its phases are good to about 1e-3.
    RTOL = 2e-3

    @pytest.mark.parametrize(
        ("array", "bearing_deg"),
        [
            (LinearArray(4), 0),
            (PlanarArray(2, 3, spacing=0.7, pattern="38.901"), 40),
            (PlanarArray(3, 2, polarization="dual"), -100),
            (Array([[0.3, -1.1, 0.2], [-0.45, 0, 0], [1.2, 2.6, -0.55]], "38.901", "dual"), -30),
        ],
        ids=["linear", "planar", "dual", "scattered"],
    )
    def test_the_direct_path_is_free_space_along_our_steering_vector(self, ground, array, bearing_deg):
        base, positions = (2, -1, 8), [(30, 12, 1.5), (10, -25, 15)]
        layout = placed(positions, array, position_m=base, bearing_deg=bearing_deg)
        draw = RayTracedChannel(scene=ground, max_depth=0, gain_db=20).draw(layout, stream())
        assert_allclose(draw.matrix, 10 * free_space(array, base, bearing_deg, positions), rtol=self.RTOL)
        assert draw.azimuth_deg[0] == pytest.approx(np.degrees(np.arctan2(13, 28)) - bearing_deg)

    def test_a_metal_ground_adds_the_ray_from_the_mirror_image(self, ground):
        array = PlanarArray(2, 2)
        direct, mirrored = (free_space(array, (0, 0, 10), 0, [(20, 9, height)]) for height in (2, -2))
        matrix = RayTracedChannel(scene=ground).draw(placed([(20, 9, 2)], array), stream()).matrix
        assert_allclose(matrix, direct + mirrored, atol=self.RTOL * np.abs(direct).max())

    @pytest.mark.parametrize("change", ["the step's name", "the paths' members"])
    def test_tracing_goes_on_with_a_warning_where_private_names_have_changed(self, tmp_path, monkeypatch, change):
        solver = runtime.rt().PathSolver()
        if change == "the step's name":
            monkeypatch.setattr(runtime.rt(), "PathSolver", lambda: partial(solver))
        else:
            monkeypatch.setattr(overlaps, "_resolve_overlaps", lambda paths, triangles: paths.renamed)
        array = PlanarArray(2, 2)
        direct, mirrored = (free_space(array, (0, 0, 10), 0, [(20, 9, height)]) for height in (2, -2))
        with pytest.warns(IsacsimWarning, match="changed a private part.*Tracing goes on"):
            draw = RayTracedChannel(scene=save_sheet(tmp_path, 0)).draw(placed([(20, 9, 2)], array), stream())
        assert_allclose(draw.matrix, direct + mirrored, atol=self.RTOL * np.abs(direct).max())

    def test_over_the_band_the_mirrored_ray_is_later_by_its_longer_way(self, ground):
        array, users = PlanarArray(2, 2), [(20, 9, 6), (20, 0, -2)]
        model, layout = RayTracedChannel(scene=ground), placed(users, array, subcarriers=100, spacing_khz=960)
        direct, mirrored = (free_space(array, (0, 0, 10), 0, [(20, 9, height)])[:, 0] for height in (6, -6))
        later_s = (np.linalg.norm([20, 9, 16]) - np.linalg.norm([20, 9, 4])) / 299_792_458
        expected = direct + np.outer(np.exp(2j * np.pi * layout.frequencies_hz * later_s), mirrored)
        matrix = model.draw(layout, stream()).matrix
        assert_allclose(matrix[:, :, 0], expected, atol=self.RTOL * np.abs(direct).max())
        assert not matrix[:, :, 1].any()
        assert_allclose(matrix[50], model.draw(placed(users, array), stream()).matrix, rtol=1e-12)
        with pytest.warns(IsacsimWarning) as caught:
            model.check(replace(layout, prefix_s=0.9 * later_s), trials=1)
        assert f"takes {1e6 * later_s:.3g} us to arrive" in str(caught[0].message)

    def test_the_response_in_a_street_is_sionnas_own(self):
        rt, base, user = runtime.rt(), (-30, 0, 12), (5, 3, 1.5)
        layout = placed([user], LinearArray(3), position_m=base, subcarriers=70, spacing_khz=480)
        scene = rt.load_scene(rt.scene.simple_street_canyon)
        scene.frequency = 3.5e9
        scene.tx_array, scene.rx_array = (
            rt.PlanarArray(num_rows=1, num_cols=columns, pattern="iso", polarization="V") for columns in (3, 1)
        )
        scene.add(rt.Transmitter("base", position=list(base)))
        scene.add(rt.Receiver("user", position=list(user)))
        paths = rt.PathSolver()(scene, max_depth=2, samples_per_src=100_000, refraction=False)
        expected = paths.cfr(rt.subcarrier_frequencies(70, 480e3), out_type="numpy")[0, 0, 0, :, 0].conj().T
        matrix = RayTracedChannel(max_depth=2, refraction=False).draw(layout, stream()).matrix[:, :, 0]
        # Sionna also takes the first path's delay out of the carrier's phase.
        turn = np.exp(2j * np.pi * np.linalg.norm(np.subtract(user, base)) / WAVELENGTH)
        assert_allclose(matrix, turn * expected, atol=self.RTOL * np.abs(expected).max())

    def test_the_minus_45_degree_ports_come_first(self, tmp_path):
        # A wall along (1, 0, 0) and (0, 1, 1) keeps the field along its normal and reverses the one along itself.
        scene = save_sheet(tmp_path, height=0)
        corners = "".join(f"v {x} {y} {y + 9}\n" for x, y in [(-99, -99), (99, -99), (99, 99), (-99, 99)])
        (tmp_path / "sheet.obj").write_text(corners + "f 1 2 3\nf 1 3 4\n")
        layout = placed([(30, 0, 10)], LinearArray(1, polarization="dual"))
        both, direct = (RayTracedChannel(scene=scene, max_depth=n).draw(layout, stream()).matrix for n in (1, 0))
        image = free_space(layout.array, (0, 0, 10), 0, [(30, 1, 9)])
        # A port slanted by -45 degrees radiates along (0, 1, 1), which lies in the wall.
        assert_allclose((both - direct) / image, [[-1], [1]], atol=0.05)

    def test_a_user_with_no_path_gets_a_zero_column_and_a_warning(self, ground):
        model, layout = RayTracedChannel(scene=ground), placed([(20, 0, 2), (20, 0, -2)], LinearArray(2))
        with pytest.warns(IsacsimWarning, match="No path reaches user 1 in"):
            model.check(layout, trials=1)
        assert model.draw(layout, stream()).matrix.any(axis=0).tolist() == [True, False]
        nobody = replace(model, max_depth=0).draw(placed([(20, 0, -2)], LinearArray(2)), stream())
        assert_array_equal(nobody.matrix, np.zeros((2, 1)))

    @pytest.mark.filterwarnings("error::isacsim.common.errors.IsacsimWarning")
    def test_the_defaults_reach_every_user_and_repeat_to_the_bit_from_threads(self):
        model, layout = RayTracedChannel(), dropped(6, LinearArray(8))
        model.check(layout, trials=2)
        first = [model.draw(layout, stream(trial=trial)).matrix for trial in range(2)]
        assert np.all(first)
        assert not np.any(first[0] == first[1])
        tracer._load.cache_clear()
        with ThreadPoolExecutor(2) as pool:
            again = pool.map(lambda t: pickle.loads(pickle.dumps(model)).draw(layout, stream(trial=t)).matrix, [1, 0])
            assert_array_equal(list(again), first[::-1])

    def test_a_users_channel_is_the_same_alone_and_beside_others(self):
        # Among these, a trace of all at once loses paths to collisions in Sionna RT's hash table.
        spots = [(15, 89), (35, -8), (24, 34), (43, 73), (-9, 44), (47, 38), (55, 25), (24, 28), (66, 42), (10, 84)]
        spots = [(x, y, 1.5) for x, y in spots]
        model, mast = RayTracedChannel(scene="munich"), (8.5, 21, 27)
        together = model.draw(placed(spots, position_m=mast), stream()).matrix
        model._tracer().channel.cache_clear()
        assert together[0, -1]
        assert together[0, -1] == model.draw(placed(spots[-1:], position_m=mast), stream()).matrix[0, 0]

    def test_a_path_over_a_buildings_floor_has_its_converged_gain_in_any_company(self):
        def gain_db(spots, **options):
            layout = placed(spots, LinearArray(8), position_m=(-30, 0, 12))
            return 10 * np.log10(np.mean(np.abs(RayTracedChannel(**options).draw(layout, stream()).matrix[:, -1]) ** 2))

        user, other = (20, -25, 1.5), (18, 4, 1.5)
        assert gain_db([user], rays=1_000_000) == pytest.approx(-81.52, abs=0.005)
        assert gain_db([other, user]) == gain_db([user]) == pytest.approx(-81.52, abs=0.03)
        # On the concrete under the wooden floor, the gain is 1.35 dB less.
        assert np.abs(np.diff([gain_db([(20 + mm / 1000, -25, 1.5)]) for mm in range(4)])).max() < 0.1

    def test_of_two_surfaces_in_one_plane_the_smaller_reflects(self, tmp_path, ground):
        save_sheet(tmp_path, height=0)
        (tmp_path / "mat.obj").write_text((tmp_path / "sheet.obj").read_text().replace("200", "50"))
        mat = SHEET.replace("sheet", "mat").replace("metal", "wood")
        (tmp_path / "mat.xml").write_text(mat)
        (tmp_path / "both.xml").write_text(SHEET.removesuffix("</scene>") + mat.partition("\n")[2])
        layout = placed([(20, 9, 2), (21, 9, 2), (80, 9, 2)])  # the last one's ray lands beside the mat
        on_metal, on_wood, on_both = (
            RayTracedChannel(scene=scene).draw(layout, stream()).matrix[0]
            for scene in (ground, tmp_path / "mat.xml", tmp_path / "both.xml")
        )
        assert not np.isclose(on_wood, on_metal, rtol=0.1, atol=0).any()
        assert_allclose(on_both, [*on_wood[:2], on_metal[2]], rtol=self.RTOL)

    def test_settings_without_effect_are_reported(self, ground):
        changes = {"sector_deg": 30, "outdoors_only": False, "rays": 10, "refraction": False, "diffraction": True}
        plain, layout = RayTracedChannel(scene=ground, max_depth=0), placed([(20, 0, 2)])
        changed = replace(plain, **changes)
        assert_array_equal(changed.draw(layout, stream()).matrix, plain.draw(layout, stream()).matrix)
        assert unused_settings(changed, layout) == list(changes)
        assert unused_settings(replace(changed, max_depth=1), dropped(1)) == []

    def test_indoor_false_is_reported_for_a_user_under_a_roof(self):
        layout = placed([(20, 0, 1.5), (0, -20, 1.5)], indoor=False)
        with pytest.warns(IsacsimWarning, match="indoor = false has no effect on user 1:"):
            RayTracedChannel().check(layout, trials=1)

    def test_loading_and_tracing_leave_the_process_as_it_was(self, tmp_path, request):
        mitsuba, drjit = sys.modules["mitsuba"], sys.modules["drjit"]
        request.addfinalizer(partial(mitsuba.set_log_level, mitsuba.log_level()))
        mitsuba.set_log_level(mitsuba.LogLevel.Error)
        scene = save_sheet(tmp_path, height=0)
        # A material that is not the ITU's has no colour, so Sionna RT draws one.
        scene.write_text(SHEET.replace("itu-radio", "radio").replace('<string name="type" value="metal"/>', ""))
        before = global_state(), drjit.thread_count()
        RayTracedChannel(scene=scene, max_depth=0).draw(placed([(20, 0, 2)]), stream())
        assert (global_state(), drjit.thread_count()) == before
        assert mitsuba.log_level() == mitsuba.LogLevel.Error

    def test_users_are_dropped_in_the_streets(self, monkeypatch):
        model, layout = RayTracedChannel(max_depth=0, max_distance_m=60), dropped(60)
        monkeypatch.setattr(RayTracedChannel()._tracer(), "channel", lambda _: np.zeros(1))

        def share_in_a_building(model):
            draw = model.draw(layout, stream())
            spots = 8.5 / np.tan(np.radians(-draw.elevation_deg)) * np.exp(1j * np.radians(draw.azimuth_deg))
            return np.mean((spots.real > 33) & (spots.imag > 11) & (spots.imag < 38))  # the north-east block

        assert share_in_a_building(model) == 0
        assert share_in_a_building(replace(model, outdoors_only=False)) > 0

    def test_a_sector_with_no_open_sky_is_refused(self, tmp_path):
        with pytest.raises(InputError, match=r"no open sky for user 0.*outdoors_only"):
            RayTracedChannel(scene=save_sheet(tmp_path, height=30)).check(dropped(1), trials=1)

    def test_a_base_station_in_a_building_warns(self):
        with pytest.warns(IsacsimWarning, match="base station .* is under a roof"):
            RayTracedChannel().check(dropped(1, position_m=(0, -20, 10)), trials=1)

    def test_placed_users_are_traced_once(self, ground, monkeypatch):
        traced, place = [], tracer.Tracer._place_devices

        def spy(self, trace):
            traced.append(trace.user_m)
            place(self, trace)

        monkeypatch.setattr(tracer.Tracer, "_place_devices", spy)
        layout = Layout(LinearArray(2), (Placement(), Placement(position_m=(17, 3, 2)), Placement()))
        model = RayTracedChannel(scene=ground, max_depth=0)
        draws = [model.draw(layout, stream(trial=trial)).matrix for trial in range(3)]
        assert (traced.count((17, 3, 2)), len(traced)) == (1, 7)
        assert_allclose(draws[2][:, [1]], free_space(layout.array, (0, 0, 10), 0, [(17, 3, 2)]), rtol=self.RTOL)

    def test_a_scene_saved_again_is_loaded_again(self, tmp_path):
        model, layout = RayTracedChannel(scene=save_sheet(tmp_path, height=0), max_depth=0), placed([(20, 0, 2)])
        assert model.draw(layout, stream()).matrix.any()
        save_sheet(tmp_path, height=5).write_text(SHEET + "\n")
        assert not model.draw(layout, stream()).matrix.any()

    def test_a_broken_scene_and_a_carrier_outside_its_materials_name_the_cause(self, tmp_path):
        scene = save_sheet(tmp_path, height=0)
        (tmp_path / "sheet.obj").unlink()
        with pytest.raises(InputError, match=r"(?s)cannot load the scene.*sheet\.obj"):
            RayTracedChannel(scene=scene).check(dropped(1), trials=1)
        with pytest.raises(InputError, match=r"carrier_ghz is 0\.1.*material"):
            RayTracedChannel(carrier_ghz=0.1).check(dropped(1), trials=1)


def test_fingerprint_follows_the_scene_file_and_its_meshes(tmp_path):
    model = RayTracedChannel(scene=save_sheet(tmp_path, height=0))
    before = model.fingerprint()
    assert before == hashlib.sha256(SHEET.encode() + (tmp_path / "sheet.obj").read_bytes()).hexdigest()
    save_sheet(tmp_path, height=1)
    assert model.fingerprint() != before


def test_built_in_scenes_are_known_by_name():
    assert RayTracedChannel(scene="Simple-Street-Canyon").fingerprint() == "simple_street_canyon"
    with pytest.raises(InputError, match="did you mean 'munich'"):
        RayTracedChannel(scene="munic").check(dropped(1), trials=1)


def test_a_missing_file_and_an_indoor_flag_are_refused(tmp_path):
    with pytest.raises(InputError, match="no scene file"):
        RayTracedChannel(scene=tmp_path / "city.xml").check(dropped(1), trials=1)
    with pytest.raises(InputError, match="the scene decides who is indoors"):
        RayTracedChannel().check(placed([(20, 0, 2)], indoor=True), trials=1)
