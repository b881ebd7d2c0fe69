"""The best zero forcing for a Fisher criterion, as a problem that R-Dual solves."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from isacsim.beamforming.criteria import FisherCriterion
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.common.linalg import column_power, fewest_streams
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.precoders.zf_optimal.family import Family, Found
from isacsim.solvers.reduction import ScaledFisherProblem


def within_budget(families: Sequence[Family]) -> Found:
    """One design for all sub-bands, as their Fisher matrices add."""
    ports = max(family.scaled.rank for family in families)
    band = RDualPrecoder().solve_subbands([_on_ports(family, ports) for family in families])
    beams = []
    for family, design in zip(families, band.subbands, strict=True):
        users, scaled = family.problem.users, family.scaled
        sent = design.beams / scaled.unit_power**0.5
        beams.append(family.beams(column_power(sent[:users].T), fewest_streams(sent[users : scaled.rank])))
    return Found(beams, band.iterations, band.note and f"in the search for the best powers, {band.note}")


def _on_ports(family: Family, ports: int) -> BeamformingProblem:
    """The family as an array whose ports are the u_k and the columns of Z.

    User k hears port k alone, and needs its floor from it. Each u_k echoes in rows of its own, and so does Z, so the
    criterion sees only each of those ports' power p_k, and the covariance S of the others.
    """
    problem, scaled = family.problem, cast(ScaledFisherProblem, family.scaled)
    model, users = cast(FisherCriterion, problem.criterion).model, problem.users
    echoes = model.cores @ (scaled.model.directions.conj().T @ np.hstack([family.directions, family.null]))
    in_block = np.minimum(np.arange(scaled.rank), users) == np.arange(users + 1)[:, None]
    jacobians = np.zeros((len(echoes), (users + 1) * echoes.shape[1], ports), complex)
    jacobians[..., : scaled.rank] = (echoes[:, None] * in_block[:, None]).reshape(len(echoes), -1, scaled.rank)
    prior = model.prior_root @ model.prior_root.T if model.prior_root.size else None
    criterion = FisherCriterion(jacobians, model.weights, prior)
    return BeamformingProblem(np.eye(ports, users), problem.power, 1.0, family.floors * scaled.unit_power, criterion)
