"""The transmitting role of a station: it poses the beamforming problem, has it solved, and sends the frame."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from isacsim.beamforming.criteria import Criterion, for_subbands, target_of
from isacsim.beamforming.design import Design
from isacsim.beamforming.limits import Limit
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.beamforming.subbands import BandDesign
from isacsim.channels.arrays import AntennaArray
from isacsim.common.errors import InputError
from isacsim.common.linalg import column_power
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray, RealArray, from_db
from isacsim.link.frame import Frame
from isacsim.link.transmission import AnyDesign, Transmission, subbands_of, subcarrier_beams
from isacsim.nodes.user import User
from isacsim.precoders.base import Precoder, evaluated_design
from isacsim.precoders.registry import optimal_precoder


class Transmitter:
    """What a station does to transmit. The attributes are settings of the class that takes this role."""

    tx_array: AntennaArray
    power_dbm: float
    precoder: Precoder | None
    csi_nmse_db: float | None
    per_antenna: bool
    circuit_power_dbm: float | None
    amplifier_efficiency: float

    _scene = None  # set by `facing`, as is:
    _limits: Sequence[Limit] = ()

    @property
    def power(self) -> float:
        """The power budget in mW."""
        return float(from_db(self.power_dbm))

    def consumed_w(self, radiated: float) -> float:
        """The power in watts that it consumes while it radiates `radiated` mW; NaN without a circuit power."""
        circuit = math.nan if self.circuit_power_dbm is None else float(from_db(self.circuit_power_dbm))
        return (radiated / self.amplifier_efficiency + circuit) / 1000

    def precoder_for(self, target: str) -> Precoder:
        """Its own precoder, or else the default for this kind of `target`, "extended" or "point"."""
        return self.precoder or optimal_precoder(target)

    def estimate_channel(self, channel: ComplexArray, rng: np.random.Generator) -> ComplexArray:
        """The channel as the precoder sees it: the true one plus a Gaussian error of `csi_nmse_db`.

        Args:
            channel: The true channel, [tx_antennas, users].
            rng: The generator that draws the error.

        Returns:
            The estimate, [tx_antennas, users].
        """
        if self.csi_nmse_db is None:
            return channel
        variance = from_db(self.csi_nmse_db) * column_power(channel) / len(channel)
        return channel + complex_normal(rng, channel.shape) * np.sqrt(variance)

    def scene_towards(
        self, directions_deg: Sequence[tuple[float, float]], gains_db: Sequence[float] | None = None
    ) -> Scene:
        """What its precoder may know beyond the channel, given the `directions_deg` (azimuth, elevation) of targets,
        and the `gains_db` of their echoes unless those count as equal.
        """
        return Scene(
            self.tx_array,
            tuple(azimuth for azimuth, _ in directions_deg),
            tuple(elevation for _, elevation in directions_deg),
            self.csi_nmse_db,
            self.circuit_power_dbm,
            self.amplifier_efficiency,
            None if gains_db is None else tuple(gains_db),
        )

    def facing(self, scene: Scene, limits: Sequence[Limit] = ()) -> Self:
        """An equal station that puts this `scene`, and these `limits` in mW, into each problem that it poses."""
        station = copy.copy(self)
        object.__setattr__(station, "_scene", scene)
        object.__setattr__(station, "_limits", limits)
        return station

    def pose_problem(
        self, channel: ComplexArray, users: Sequence[User], criterion: Criterion | None = None
    ) -> BeamformingProblem:
        """The beamforming problem of a frame without subcarriers, in mW.

        Args:
            channel: The channel that the precoder sees, [tx_antennas, users].
            users: The users, with their SINR thresholds and noise powers.
            criterion: What to minimise; by default tr(R^-1).
        """
        sinr, noise = [user.sinr for user in users], [user.noise for user in users]
        return BeamformingProblem(
            channel, self.power, sinr, noise, criterion, self.per_antenna, self._scene, self._limits
        )

    def design_beams(
        self,
        channel: ComplexArray,
        users: Sequence[User],
        criterion: Criterion | None = None,
        precoder: Precoder | None = None,
    ) -> Design:
        """Pose the problem of a frame without subcarriers, and have it solved.

        Args:
            channel: The channel that the precoder sees, [tx_antennas, users].
            users: The users, with their SINR thresholds and noise powers.
            criterion: What to minimise; by default tr(R^-1).
            precoder: The method; by default the station's own.

        Raises:
            InfeasibleError: If no beams meet the SINR thresholds.
        """
        problem = self.pose_problem(channel, users, criterion)
        return evaluated_design(precoder or self.precoder_for(target_of(problem.criterion)), problem)

    def pose_subbands(
        self, channels: ComplexArray, users: Sequence[User], criteria: Sequence[Criterion], shares: RealArray
    ) -> list[BeamformingProblem]:
        """A beamforming problem for each sub-band, in mW.

        Args:
            channels: The channels that the precoder sees, [sub-bands, tx_antennas, users].
            users: The users, with their SINR thresholds and their noise powers over the whole band.
            criteria: What to minimise, one for each sub-band.
            shares: Each sub-band's fraction of the power, the noise and the limits, [sub-bands].
        """
        sinr, noise = [user.sinr for user in users], np.array([user.noise for user in users])
        limits = {fraction: [limit.times(fraction) for limit in self._limits] for fraction in set(shares)}
        return [
            BeamformingProblem(
                channel,
                fraction * self.power,
                sinr,
                fraction * noise,
                criterion,
                self.per_antenna,
                self._scene,
                limits[fraction],
            )
            for channel, criterion, fraction in zip(channels, for_subbands(criteria, shares), shares, strict=True)
        ]

    def design_subbands(self, problems: Sequence[BeamformingProblem], precoder: Precoder) -> BandDesign:
        """Have the `precoder` solve the `problems` of `pose_subbands`.

        Of a user's `solve_subbands`, only the beams and the iterations are taken.
        """
        answer: Any = precoder.solve_subbands(problems)
        if type(precoder).solve_subbands.__module__.startswith("isacsim."):
            return answer
        parts = list(getattr(answer, "subbands", answer if isinstance(answer, list | tuple) else ()))
        if len(parts) != len(problems) or not all(isinstance(part, Design) for part in parts):
            raise InputError("solve_subbands must return a list with a Design for each problem.")
        pairs = zip(problems, parts, strict=True)
        return BandDesign(
            [Design(problem, part.user_beams, part.sensing_beams, part.iterations) for problem, part in pairs]
        )

    def transmit(self, design: AnyDesign, frame: Frame, rng: np.random.Generator) -> Transmission:
        """Fill a frame with data and sensing streams, and send it through the design's beams.

        Args:
            design: The beams, for each of the frame's sub-bands.
            frame: The frame's format.
            rng: The generator that draws the symbols.

        Returns:
            The transmission, whose `samples` are Phi [..., tx_antennas, length] in sqrt(mW).
        """
        parts = subbands_of(design)
        if len(parts) != len(frame.subband_sizes):
            raise InputError(f"The frame has {len(frame.subband_sizes)} sub-bands, and the design {len(parts)}.")
        beams, users = subcarrier_beams(design, frame), parts[0].problem.users
        streams, bits = frame.fill(users, beams.shape[-1] - users, rng)
        return Transmission(frame, beams, streams, bits)
