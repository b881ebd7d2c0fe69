"""Why an estimate is far from the truth, where the Cramér-Rao bound, which is local, says nothing."""

from isacsim.common.linalg import total_power
from isacsim.link.transmission import Transmission
from isacsim.sensing.expansion import Expansion, joint_root

NULL, LOW_SNR, ALIAS = (
    "an outlier from a null on the target",
    "an outlier from too little SNR",
    "an outlier from an alias",
)

_ALIKE = 0.8  # the squared correlation from which two echoes count as aliases
_CLEAR_SNR = 40  # after integration. Noise all but never outweighs a stronger echo
_IN_A_NULL = 0.5  # of the echo's energy under isotropic beams


def cause_of_outlier(both: Expansion, transmission: Transmission, gain_over_noise: float) -> str:
    """One of the three causes, or "" if none fits.

    Args:
        both: A reflector at its true parameters, and at their estimates.
        transmission: The frame that was sent.
        gain_over_noise: The reflector's |alpha|^2 over the noise in one sample.
    """
    products = both.responses @ both.gram(both.signals(transmission)) @ both.responses.T
    energy, other_energy = products.diagonal().real
    if abs(products[0, 1]) ** 2 > _ALIKE * energy * other_energy > 0:
        return ALIAS
    if gain_over_noise * energy > _CLEAR_SNR:
        return ""
    response = joint_root(both.rx, both.tx.conj()) @ both.responses[0]
    isotropic = total_power(response) * total_power(transmission.samples) / len(both.tx)
    unnotched = both.gram(both.signals(transmission, notched=False))
    return NULL if (both.responses[0] @ unnotched @ both.responses[0]).real < _IN_A_NULL * isotropic else LOW_SNR
