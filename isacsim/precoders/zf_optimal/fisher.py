"""The best zero forcing for a Fisher criterion, as a problem that R-Dual solves."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from isacsim.beamforming.criteria import FisherCriterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import column_power, fewest_streams
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.zf_optimal.family import SearchResult, ZeroForcingFamily
from isacsim.solvers.reduction import ScaledSubspaceProblem


def under_total_power(families: Sequence[ZeroForcingFamily]) -> SearchResult:
    """The best zero-forcing beams for a Fisher criterion under a total power constraint, for all sub-bands jointly.

    R-Dual solves an equivalent problem in the zero-forcing basis, from which the powers and the sensing covariance are
    read.
    """
    size = max(family.scaled.rank for family in families)
    band = RDualPrecoder().solve_subbands([_in_zero_forcing_basis(family, size) for family in families])
    beams = []
    for family, design in zip(families, band.subbands, strict=True):
        users, scaled = family.problem.users, family.scaled
        sent = design.beams / scaled.unit_power**0.5
        beams.append(family.beams(column_power(sent[:users].T), fewest_streams(sent[users : scaled.rank])))
    return SearchResult(beams, band.iterations, band.note and f"in the search for the best powers, {band.note}")


def _in_zero_forcing_basis(family: ZeroForcingFamily, size: int) -> BeamformingProblem:
    """An equivalent problem whose `size` virtual antennas are the zero-forcing beams u_k and the null space's basis Z.

    In that basis user k receives only antenna k, so each SINR constraint is a minimum power. The derivatives are made
    block diagonal, with a block for each u_k and one for Z. The criterion then depends only on the powers p_k and on
    the covariance S within Z, and not on any correlation between them.
    """
    problem, scaled = family.problem, cast(ScaledSubspaceProblem, family.scaled)
    model, users = cast(FisherCriterion, problem.criterion).model, problem.users
    echoes = model.cores @ (model.directions.conj().T @ scaled.basis @ np.hstack([family.directions, family.null]))
    in_block = np.minimum(np.arange(scaled.rank), users) == np.arange(users + 1)[:, None]
    jacobians = np.zeros((len(echoes), (users + 1) * echoes.shape[1], size), complex)
    jacobians[..., : scaled.rank] = (echoes[:, None] * in_block[:, None]).reshape(len(echoes), -1, scaled.rank)
    prior = model.prior_root @ model.prior_root.T if model.prior_root.size else None
    criterion = FisherCriterion(jacobians, model.weights, prior)
    return problem.replace(
        channel=np.eye(size, users),
        sinr=1.0,
        noise=family.min_powers * scaled.unit_power,
        criterion=criterion,
        scene=None,  # it describes the real antennas
    )
