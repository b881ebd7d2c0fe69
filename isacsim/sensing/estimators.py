"""The built-in estimators."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from isacsim.channels.arrays import AntennaArray
from isacsim.common.checked import Checked
from isacsim.common.errors import InputError
from isacsim.common.linalg import column_dot, eigh
from isacsim.common.plugins import Registry
from isacsim.sensing.cfar import CFAREstimator
from isacsim.sensing.echo import Echo, Estimate, Estimator
from isacsim.sensing.matching import estimate_of
from isacsim.sensing.response import SectorDeg
from isacsim.sensing.search import Search, models_of
from isacsim.sensing.spectra import CaponEstimator, MUSICEstimator
from isacsim.sensing.spread import centre_and_spread


@dataclass(frozen=True)
class LeastSquaresEstimator(Estimator):
    """Least squares for an extended target's response: G = Y Phi^+, for the echo Y and the frame Phi.

    It is unbiased, and its mean squared error is the frame's Cramér-Rao bound. It takes no arguments.
    """

    targets = ("extended",)

    def estimate(self, echo: Echo) -> Estimate:
        return Estimate(echo.transmission.fit(echo.samples))


@dataclass(frozen=True)
class AngularProfileEstimator(LeastSquaresEstimator):
    """Least squares, and from the angular profile of that response the target's azimuth and width.

    They are the centre and the width of the uniform spread that has the same first two moments as the profile,
    within 13 dB of its peak. The width includes that of the arrays' own beam.
    """

    def estimate(self, echo: Echo) -> Estimate:
        estimate = super().estimate(echo)
        assert estimate.response is not None
        azimuth_deg, spread_deg = centre_and_spread(estimate.response, echo)
        return replace(estimate, azimuth_deg=azimuth_deg, spread_deg=spread_deg)


@dataclass(frozen=True)
class LMMSEEstimator(Estimator):
    """The best linear estimate of G, knowing the target's angular extent and mean gain but not its scatterers.

    It is biased, so the Cramér-Rao bound does not bind it. Its own bound is the trace of the posterior covariance.
    Each subcarrier is estimated by itself.
    """

    targets = ("extended",)

    def check_scene(self, rx_array: AntennaArray, targets: int, knowledge: str) -> None:
        if knowledge == "none":
            raise InputError('lmmse needs a prior, and base_station.knowledge is "none". Choose least-squares.')

    def estimate(self, echo: Echo) -> Estimate:
        # G = sum x_m b_m a_m^H over the prior's directions, with the gains folded into b so that x is white.
        azimuth_deg, elevation_deg, gain = echo.prior
        tx = echo.tx_array.steering(azimuth_deg, elevation_deg)
        rx = echo.rx_array.response(azimuth_deg, elevation_deg) * np.sqrt(gain)
        rx_overlap, tx_overlap, band = rx.conj().T @ rx, tx.T @ tx.conj(), echo.transmission.frame.band_shape
        response, bounds = np.empty((*band, len(rx), len(tx)), complex), []
        for at in np.ndindex(band):
            waveforms = echo.transmission.adjoint[at] @ tx  # Phi^H a, for each direction
            information, axes = eigh(rx_overlap * (waveforms.T @ waveforms.conj()) / echo.noise)
            posterior = (axes / (1 + np.maximum(information, 0))) @ axes.conj().T  # the covariance of x
            amplitudes = posterior @ column_dot(rx, echo.samples[at] @ waveforms) / echo.noise
            response[at] = (rx * amplitudes) @ tx.conj().T
            bounds.append(np.vdot(rx_overlap * tx_overlap, posterior).real)
        return Estimate(response, bayesian_bound=float(np.mean(bounds)))


@dataclass(frozen=True)
class MaximumLikelihoodEstimator(Checked, Estimator):
    """Joint maximum likelihood for a known number of point targets, with unknown complex amplitudes.

    It finds each target's parameters on a grid, and refines all together by Gauss-Newton steps.

    Args:
        sector_deg: The full width around boresight within which azimuths are searched, in degrees.
    """

    targets = ("point",)

    sector_deg: SectorDeg = 180.0

    def estimate(self, echo: Echo) -> Estimate:
        models = [model.in_sector(self.sector_deg) for model in models_of(echo)]
        fit = Search(echo, models).joint_fit(len(echo.prior.gain) if echo.models else 1)
        return estimate_of(models[0].names, fit.models, fit.values)


ESTIMATORS = Registry[Estimator](
    "estimator",
    Estimator,
    {
        "least-squares": LeastSquaresEstimator,
        "lmmse": LMMSEEstimator,
        "angular-profile": AngularProfileEstimator,
        "maximum-likelihood": MaximumLikelihoodEstimator,
        "cfar": CFAREstimator,
        "music": MUSICEstimator,
        "capon": CaponEstimator,
        "ls": LeastSquaresEstimator,
        "ml": MaximumLikelihoodEstimator,
    },
    "isacsim.estimators",
)


@cache
def default_estimator(target: str) -> Estimator:
    """The first built-in estimator for this kind of target."""
    for cls in ESTIMATORS.built_in.values():
        if target in cls.targets:
            return cls()
    raise InputError(f"No built-in estimator handles {target} targets. Give the base station one of your own.")


def check_estimator(estimator: Estimator, target: str) -> None:
    """Refuse an estimator that is for another kind of target."""
    if target not in estimator.targets:
        suitable = [name for name, cls in ESTIMATORS.built_in.items() if target in cls.targets]
        raise InputError(
            f"The estimator {ESTIMATORS.name_of(type(estimator))} does not handle {target} targets. "
            f"Choose {', '.join(suitable)}, or leave it out."
        )
