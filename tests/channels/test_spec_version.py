"""The version of TR 38.901 is the same by default on both Sionnas."""

import numpy as np
import pytest

from isacsim.channels import backend
from isacsim.channels.cdl import CDLChannel
from isacsim.channels.cellular import RMaChannel, UMaChannel, UMiChannel
from isacsim.common.errors import InputError
from tests.channels.helpers import assert_mean, dropped, placed, stream, unused_settings

MODELS = [CDLChannel, UMiChannel, UMaChannel, RMaChannel]


def large_scale_parameters(channel, indoor, monkeypatch):
    """Those that Sionna draws for 150 users, who are too far apart to be correlated."""
    generator, drawn = backend.phy().channel.tr38901.LSPGenerator, []
    draw = generator.__call__

    def recording(self):
        drawn.append(draw(self))
        return drawn[-1]

    monkeypatch.setattr(generator, "__call__", recording)
    monkeypatch.setattr("isacsim.channels.cell_model._EAGER_DRAWS", np.inf)
    spots = 4800 * np.exp(2j * np.pi * np.arange(150) / 150)
    channel.draw(placed([(spot.real, spot.imag, 1.5) for spot in spots], indoor=indoor), stream())
    return drawn[-1]


@pytest.mark.sionna
@pytest.mark.parametrize(("options", "log_spread"), [({}, 1.25), ({"spec_version": 19.2}, 0.58)], ids=str)
def test_the_angular_spread_to_indoor_uma_users_is_that_of_the_version(options, log_spread, monkeypatch):
    if options and not backend.has_spec_versions():
        pytest.skip("v19.2 needs Sionna 2.1")
    parameters = large_scale_parameters(UMaChannel(carrier_ghz=3.6, **options), True, monkeypatch)
    assert_mean(backend.to_numpy(parameters.asd).ravel() > 10**log_spread, 0.5)  # the median, in degrees


@pytest.mark.sionna
@pytest.mark.parametrize("line_of_sight", [True, False])
@pytest.mark.parametrize("cell", [UMiChannel, UMaChannel])
def test_the_warning_about_the_cyclic_prefix_has_the_delay_spreads_of_v19_2(cell, line_of_sight, monkeypatch):
    if not backend.has_spec_versions():
        pytest.skip("v19.2 needs Sionna 2.1")
    channel = cell(carrier_ghz=3.6, line_of_sight=line_of_sight, spec_version="19.2")
    spreads = np.log10(backend.to_numpy(large_scale_parameters(channel, False, monkeypatch).ds).ravel())
    medians = channel._median_spreads()
    assert_mean(spreads, medians.line_of_sight if line_of_sight else medians.non_line_of_sight)


@pytest.mark.parametrize("model", MODELS)
def test_a_version_that_sionna_lacks_is_refused(model, monkeypatch):
    monkeypatch.setattr(backend, "has_spec_versions", lambda: False)
    with pytest.raises(InputError, match=r"spec_version is 19\.2, but Sionna .* install Sionna 2\.1"):
        model(spec_version="19.2").check(dropped(1), trials=1)
    with pytest.raises(InputError, match=r"spec_version: '17\.0' is not known"):
        model(spec_version="17.0")


@pytest.mark.parametrize("model", MODELS)
def test_a_version_with_the_same_tables_is_reported(model, monkeypatch):
    monkeypatch.setattr(backend, "has_spec_versions", lambda: True)
    expected = ["spec_version"] if model in (CDLChannel, RMaChannel) else []
    assert unused_settings(model(spec_version="19.2"), dropped(1)) == expected
