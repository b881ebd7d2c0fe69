"""What UMi channels of 64 antennas and 8 users cost from plain eager Sionna."""

import time
from collections.abc import Callable

import numpy as np

from isacsim.channels import backend
from isacsim.channels.arrays import LinearArray
from isacsim.channels.cellular import UMiChannel
from isacsim.channels.geometry import base_position
from isacsim.channels.model import Layout, Placement
from isacsim.common.units import ComplexArray

CHANNEL = UMiChannel()
LAYOUT = Layout(LinearArray(64), (Placement(),) * 8)

Draw = Callable[[np.random.Generator], ComplexArray]


def eager_sionna() -> Draw:
    """Build Sionna's own UMi model. Returns a function that draws from it the channel [64, 8] that `CHANNEL` would."""
    phy, users = backend.phy(), len(LAYOUT.users)
    model = phy.channel.tr38901.UMi(
        carrier_frequency=CHANNEL.carrier_ghz * 1e9,
        o2i_model=CHANNEL.building_loss,
        ut_array=LinearArray(1).panel(CHANNEL.carrier_ghz),
        bs_array=LAYOUT.array.panel(CHANNEL.carrier_ghz),
        direction="downlink",
        precision="double",
        **backend.spec_arguments(CHANNEL.spec_version),
    )
    base = base_position(LAYOUT, CHANNEL.standard.base_height_m)

    def draw(rng: np.random.Generator) -> ComplexArray:
        topology = {
            "ut_loc": CHANNEL.drop_users(LAYOUT, base, rng)[None],
            "in_state": rng.random((1, users)) < CHANNEL.indoor_share,
            "bs_loc": base[None, None],
            "ut_orientations": np.zeros((1, users, 3)),
            "bs_orientations": np.zeros((1, 1, 3)),
            "ut_velocities": np.zeros((1, users, 3)),
        }
        with backend.seeded(rng):
            backend.set_topology(model, **{name: backend.to_tensor(value) for name, value in topology.items()})
            paths = backend.to_numpy(model(1, 1.0)[0])
        return paths[0, :, 0, 0, :, :, 0].sum(axis=-1).conj().T

    return draw


def eager_draw_seconds(draws: int) -> float:
    """The seconds that plain eager Sionna takes for `draws` channels, one seed each, without import and set-up."""
    draw = eager_sionna()
    _seconds(draw, 1)  # the first call also starts the backend
    return _seconds(draw, draws)


def _seconds(draw: Draw, draws: int) -> float:
    start = time.perf_counter()
    for trial in range(draws):
        draw(np.random.default_rng(np.random.SeedSequence(0, spawn_key=(trial, 0))))
    return time.perf_counter() - start
