"""The base station: it designs beams, transmits, and estimates the target from the echo."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from isacsim.beamforming.criteria import Criterion, for_subbands, target_of
from isacsim.beamforming.design import Design
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.beamforming.subbands import BandDesign
from isacsim.channels.arrays import AntennaArray, GridArray, LinearArray, PlanarArray, has_own
from isacsim.common.checked import Azimuth, Decibels, Instance, NotBoolean, Position
from isacsim.common.errors import InputError, IsacsimError, explain
from isacsim.common.linalg import column_power
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray, RealArray, from_db
from isacsim.link.frame import Frame
from isacsim.link.transmission import AnyDesign, Transmission, subbands_of, subcarrier_beams
from isacsim.nodes.receiver import Receiver
from isacsim.nodes.user import User
from isacsim.precoders.base import Precoder, evaluated_design
from isacsim.precoders.registry import PRECODERS, optimal_precoder
from isacsim.sensing.echo import Echo, Estimate, Estimator, Prior
from isacsim.sensing.estimators import ESTIMATORS, default_estimator
from isacsim.sensing.response import ResponseModel


def _checked_array(given: object) -> object:
    if not isinstance(given, AntennaArray):
        raise ValueError("should be a LinearArray(antennas), a PlanarArray(rows, columns) or an Array(positions)")
    if has_own(given, "positions"):
        positions, shape = given.positions, (given.size, 3)
        if not (isinstance(positions, np.ndarray) and positions.shape == shape and np.isfinite(positions).all()):
            raise ValueError(
                f"{type(given).__name__}.positions should be a NumPy array of finite numbers with the shape {shape}, "
                f"a row for each port (got the shape {np.shape(positions)}). Or use isacsim.Array(positions)"
            )
    return given


AnyArray = Annotated[Instance[AntennaArray], BeforeValidator(_checked_array)]


@dataclass(frozen=True, eq=False)
class Reflection:
    """G Phi [..., rx_antennas, length] as it reaches the array, with the kind of target and what is known of it."""

    samples: ComplexArray
    target: str
    prior: Prior
    models: tuple[ResponseModel, ...] = ()
    has_clutter: bool = False


@dataclass(frozen=True)
class BaseStation(Receiver):
    """Two arrays side by side, a power budget, a precoder and an estimator. Its noise is that of the echo.

    Without `rx_array`, the echo array is a grid with a quarter more elements than `tx_array`. Without `precoder` or
    `estimator`, which may be names, the target decides. With `csi_nmse_db`, the precoder sees each user's channel
    with a Gaussian error of that normalised mean square. `per_antenna` limits each antenna to its share of the power.
    With `circuit_power_dbm`, rows have the energy efficiency.
    """

    tx_array: AnyArray = field(default_factory=lambda: LinearArray(16))
    rx_array: AnyArray | None = None
    power_dbm: Decibels = 20.0
    precoder: Annotated[Instance[Precoder], BeforeValidator(PRECODERS.create)] | None = None
    estimator: Annotated[Instance[Estimator], BeforeValidator(ESTIMATORS.create)] | None = None
    csi_nmse_db: Decibels | None = None
    position_m: Position | None = None
    bearing_deg: Azimuth = 0.0
    per_antenna: bool = False
    circuit_power_dbm: Decibels | None = None
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1), NotBoolean] = 1.0

    @property
    def power(self) -> float:
        """The budget in mW."""
        return float(from_db(self.power_dbm))

    @cached_property
    def echo_array(self) -> AntennaArray:
        """`rx_array`, or by default a grid with a quarter more elements than `tx_array`.

        Beside an `Array` it is half a wavelength apart, so that it has no grating lobes. It has a row for each
        height in the `Array`, but no more rows than columns.
        """
        tx = self.tx_array
        if self.rx_array is not None:
            return self.rx_array
        if isinstance(tx, GridArray):
            return PlanarArray(tx.rows, math.ceil(1.25 * tx.columns), tx.spacing, tx.pattern, tx.polarization)
        heights = tx.element_positions[:, 2].round(6)
        rows = min(len(set(heights)), math.isqrt(len(heights)))
        return PlanarArray(rows, math.ceil(1.25 * len(heights) / rows), 0.5, tx.pattern, tx.polarization)

    def consumed_w(self, radiated: float) -> float:
        """The watts that it draws while it radiates this many mW; NaN without a circuit power."""
        circuit = math.nan if self.circuit_power_dbm is None else float(from_db(self.circuit_power_dbm))
        return (radiated / self.amplifier_efficiency + circuit) / 1000

    def precoder_for(self, target: str) -> Precoder:
        return self.precoder or optimal_precoder(target)

    def estimator_for(self, target: str) -> Estimator:
        return self.estimator or default_estimator(target)

    def estimate_channel(self, channel: ComplexArray, rng: np.random.Generator) -> ComplexArray:
        """The channel [tx_antennas, users] as the precoder gets to see it."""
        if self.csi_nmse_db is None:
            return channel
        variance = from_db(self.csi_nmse_db) * column_power(channel) / len(channel)
        return channel + complex_normal(rng, channel.shape) * np.sqrt(variance)

    @cached_property
    def _scene(self) -> Scene | None:
        return None

    def facing(self, scene: Scene) -> Self:
        """An equal base station, whose problems carry this scene."""
        bound = copy.copy(self)
        object.__setattr__(bound, "_scene", scene)
        return bound

    def pose_problem(
        self, channel: ComplexArray, users: Sequence[User], criterion: Criterion | None = None
    ) -> BeamformingProblem:
        """The question for a precoder, in mW."""
        sinr, noise = [user.sinr for user in users], [user.noise for user in users]
        return BeamformingProblem(channel, self.power, sinr, noise, criterion, self.per_antenna, self._scene)

    def design_beams(
        self,
        channel: ComplexArray,
        users: Sequence[User],
        criterion: Criterion | None = None,
        precoder: Precoder | None = None,
    ) -> Design:
        """Ask `precoder`, by default the station's own, for beams for `channel` [tx_antennas, users]."""
        problem = self.pose_problem(channel, users, criterion)
        return evaluated_design(precoder or self.precoder_for(target_of(problem.criterion)), problem)

    def pose_subbands(
        self, channels: ComplexArray, users: Sequence[User], criteria: Sequence[Criterion], shares: RealArray
    ) -> list[BeamformingProblem]:
        """A problem for each of `channels` [sub-bands, tx_antennas, users], with its share of power and noise."""
        sinr, noise = [user.sinr for user in users], np.array([user.noise for user in users])
        return [
            BeamformingProblem(
                channel, share * self.power, sinr, share * noise, criterion, self.per_antenna, self._scene
            )
            for channel, criterion, share in zip(channels, for_subbands(criteria, shares), shares, strict=True)
        ]

    def design_subbands(self, problems: Sequence[BeamformingProblem], precoder: Precoder) -> BandDesign:
        """The precoder's answer, with figures that are those of these problems whatever it says of itself."""
        design: Any = precoder.solve_subbands(problems)
        if type(precoder).solve_subbands.__module__.startswith("isacsim."):
            return design
        parts = list(getattr(design, "subbands", design if isinstance(design, list | tuple) else ()))
        if len(parts) != len(problems) or not all(isinstance(part, Design) for part in parts):
            raise InputError("solve_subbands must return a list with a Design for each problem.")
        pairs = zip(problems, parts, strict=True)
        return BandDesign(
            [Design(problem, own.user_beams, own.sensing_beams, own.iterations) for problem, own in pairs]
        )

    def transmit(self, design: AnyDesign, frame: Frame, rng: np.random.Generator) -> Transmission:
        """Fill a frame with data and sensing streams, and send it through the design's beams."""
        if len(parts := subbands_of(design)) != len(frame.subband_sizes):
            raise InputError(f"The frame has {len(frame.subband_sizes)} sub-bands, and the design {len(parts)}.")
        beams, users = subcarrier_beams(design, frame), parts[0].problem.users
        return Transmission(frame, beams, *frame.fill(users, beams.shape[-1] - users, rng))

    def sense(self, reflection: Reflection, transmission: Transmission, rng: np.random.Generator) -> Estimate:
        """`listen`, then `estimate`."""
        return self.estimate(self.listen(reflection, transmission, rng), reflection.target)

    def listen(self, reflection: Reflection, transmission: Transmission, rng: np.random.Generator) -> Echo:
        """Receive the reflection in noise, and remove what stands still if there is clutter."""
        noise = self.noise / transmission.frame.subcarriers
        received = complex_normal(rng, reflection.samples.shape, noise)
        received += reflection.samples
        samples = transmission.without_static(received) if reflection.has_clutter else received
        known = transmission, noise, self.tx_array, self.echo_array, reflection.prior, reflection.models
        return Echo(samples, *known, with_clutter=received if reflection.has_clutter else None)

    def estimate(self, echo: Echo, target: str) -> Estimate:
        """Estimate a target of this kind from its echo."""
        estimator = self.estimator_for(target)
        try:
            estimate = estimator.estimate(echo)
        except Exception as error:
            raise IsacsimError(f"The estimator {type(estimator).__name__} failed: {explain(error)}") from error
        return estimate if isinstance(estimate, Estimate) else Estimate(np.asarray(estimate))
