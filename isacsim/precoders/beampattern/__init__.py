"""The least-squares match to a desired pattern, under the SINR and power constraints (docs/baselines.md)."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.common.checked import Checked, NotBoolean
from isacsim.common.errors import InputError, IsacsimError
from isacsim.common.linalg import one_blas_thread
from isacsim.precoders.base import Precoder, ProblemSize, checked_problem
from isacsim.precoders.beampattern.pattern import Mismatch, mismatch_for
from isacsim.solvers.conic.memory import cone_bytes
from isacsim.solvers.conic.options import SCALINGS
from isacsim.solvers.conic.run import require_memory, run_clarabel
from isacsim.solvers.recovery import restore_feasibility

_CLOSE = 1e-5  # how far the repaired beams' mismatch may lie above the solver's, for a mean pattern of about 1


@dataclass(frozen=True, kw_only=True)
class BeampatternPrecoder(Checked, Precoder):
    """The least-squares match to a pattern that is flat around each target and zero elsewhere, at full power.

    It minimises the sum over directions of (a^H R a - alpha d)^2 over the covariance R and the scale alpha, subject to
    the SINR thresholds. a is the steering vector and d the desired pattern. It ignores the criterion, and needs the
    problem's `scene`, which a run supplies.

    Args:
        width_deg: The full width of the desired pattern around each target, in degrees, at most 180. By default it is
            160 over the number of antennas in a row, and in elevation over the number in a column.
    """

    name = "beampattern"

    width_deg: Annotated[float, Field(gt=0, le=180), NotBoolean] | None = None

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        work = f"{self.name}, for {tx_antennas} antennas and {users} users,"
        needed = self.memory_bytes(ProblemSize(tx_antennas, users))
        require_memory(needed, work, "Use fewer antennas, or choose zf-optimal as the baseline.")
        import cvxpy  # noqa: F401  (so that the import stays out of the solve's time)

    def memory_bytes(self, size: ProblemSize) -> float:
        return cone_bytes(size.tx_antennas) + size.users * cone_bytes(min(size.users, size.tx_antennas))

    def solve(self, problem: BeamformingProblem) -> Design:
        scene = self._scene_of(checked_problem(problem))
        self.check(problem.tx_antennas, problem.users, "extended")
        with one_blas_thread():
            mismatch, attempts = mismatch_for(scene, self.width_deg), []
            for attempt in filter(None, (_attempt(problem, mismatch, fill) for fill in SCALINGS)):
                if attempt.is_solved:
                    return attempt.design
                attempts.append(attempt)
        if not attempts:
            raise IsacsimError(
                f"Clarabel found no solution for {self.name}. Raise the power, or lower the SINR thresholds."
            )
        return min(attempts, key=lambda attempt: attempt.mismatch).design

    def _scene_of(self, problem: BeamformingProblem) -> Scene:
        """The problem's scene, or an `InputError` if it has none or the scene's array has another size."""
        scene = problem.scene
        if scene is None:
            raise InputError(
                f"{self.name} needs the array and the targets' directions, which a run supplies. Outside one, pass "
                "scene=isacsim.Scene(tx_array, azimuths_deg, elevations_deg, None) to BeamformingProblem."
            )
        if scene.tx_array.size != problem.tx_antennas:
            raise InputError(
                f"The scene's array has {scene.tx_array.size} antennas, and the channel {problem.tx_antennas} rows."
            )
        return scene


class _Attempt(NamedTuple):
    design: Design
    mismatch: float
    is_solved: bool  # the solver converged, and making its beams feasible kept their mismatch


def _attempt(problem: BeamformingProblem, mismatch: Mismatch, fill: float) -> _Attempt | None:
    """Solve the program with the scaling `fill`, and make its beams feasible. None if the solver returns no solution.

    If the SINR thresholds do not let every antenna be at its limit, it solves again at the most power that they allow.
    """
    from isacsim.precoders.beampattern.program import Match, RadarMatch

    match = Match(problem, fill) if problem.users else RadarMatch(problem)
    notes = []
    program = match.program(mismatch)
    outcome = run_clarabel(program)
    if outcome.trouble and problem.per_antenna:
        max_power = match.max_power()
        if run_clarabel(max_power).has_solution:
            if max_power.value < 1 - 1e-6:
                notes.append(f"the SINR thresholds let the antennas spend only {max_power.value:.4g} of the budget")
            program = match.program(mismatch, max_power.value * (1 - 1e-6))
            outcome = run_clarabel(program)
    if not outcome.has_solution:
        return None
    scaled = problem.solvable.in_full()
    design = ReducedDesign(
        problem, restore_feasibility(scaled, problem.require_feasible().beams_in(scaled), match.beams())
    )
    reached = mismatch.of(design.covariance / scaled.unit_power)
    excess = reached - program.value
    if excess > _CLOSE * (1 + program.value):
        outcome = outcome._replace(trouble=f"meeting the constraints raised the mismatch by {excess:.1e}")
    design.iterations, design.note = outcome.iterations, "; ".join(filter(None, [*notes, outcome.trouble]))
    return _Attempt(design, reached, not outcome.trouble)
