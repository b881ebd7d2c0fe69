"""The receiving role of a station: it takes the echo in noise, removes the clutter, and estimates the targets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.errors import IsacsimError, explain
from isacsim.common.randomness import complex_normal
from isacsim.common.units import ComplexArray
from isacsim.link.transmission import Transmission
from isacsim.sensing.echo import Echo, Estimate, Estimator, Prior
from isacsim.sensing.estimators import default_estimator
from isacsim.sensing.response import ResponseModel


@dataclass(frozen=True, eq=False)
class Reflection:
    """The wave that reaches a receive array, before noise, with what the receiver knows of its origin."""

    samples: ComplexArray  # G Phi, [..., rx_antennas, length]
    target: str  # the kind, "extended" or "point"
    prior: Prior
    models: tuple[ResponseModel, ...] = ()
    has_clutter: bool = False
    tx_array: AntennaArray = field(kw_only=True)  # that which sent the frame


class SensingReceiver(ABC):
    """What a station does to receive echoes. It needs nothing of the transmitter but the frame that was sent."""

    estimator: Estimator | None

    @property
    @abstractmethod
    def echo_array(self) -> AntennaArray:
        """The receive array."""

    @property
    @abstractmethod
    def noise(self) -> float:
        """The noise power at each antenna over the whole band, in mW."""

    def estimator_for(self, target: str) -> Estimator:
        """Its own estimator, or else the default for this kind of `target`, "extended" or "point"."""
        return self.estimator or default_estimator(target)

    def sense(self, reflection: Reflection, transmission: Transmission, rng: np.random.Generator) -> Estimate:
        """Receive a `reflection` of the `transmission` in noise that `rng` draws, and estimate the targets."""
        return self.estimate(self.listen(reflection, transmission, rng), reflection.target)

    def listen(self, reflection: Reflection, transmission: Transmission, rng: np.random.Generator) -> Echo:
        """Add the receiver's noise, and in clutter project out everything that has no Doppler shift.

        Args:
            reflection: What reaches the array, as from `DrawnTarget.reflect`.
            transmission: The frame that was sent.
            rng: The generator that draws the noise.

        Returns:
            The echo, whose `samples` are [..., rx_antennas, length] in sqrt(mW).
        """
        noise = self.noise / transmission.frame.subcarriers
        received = complex_normal(rng, reflection.samples.shape, noise)
        received += reflection.samples
        return Echo(
            transmission.without_static(received) if reflection.has_clutter else received,
            transmission,
            noise,
            reflection.tx_array,
            self.echo_array,
            reflection.prior,
            reflection.models,
            with_clutter=received if reflection.has_clutter else None,
        )

    def estimate(self, echo: Echo, target: str) -> Estimate:
        """Run the estimator for this kind of `target`, "extended" or "point", on the `echo`."""
        estimator = self.estimator_for(target)
        try:
            estimate = estimator.estimate(echo)
        except Exception as error:
            raise IsacsimError(f"The estimator {type(estimator).__name__} failed: {explain(error)}") from error
        return estimate if isinstance(estimate, Estimate) else Estimate(np.asarray(estimate))
