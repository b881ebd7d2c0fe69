"""The base of baselines that optimise an objective of their own in place of the problem's criterion."""

from abc import abstractmethod
from typing import ClassVar

from isacsim.beamforming.design import Design, ReducedDesign
from isacsim.beamforming.problem import BeamformingProblem
from isacsim.beamforming.scene import Scene
from isacsim.beamforming.status import Status
from isacsim.common.errors import InputError
from isacsim.common.linalg import one_blas_thread
from isacsim.precoders.base import Precoder, checked_problem
from isacsim.precoders.r_dual import RDualPrecoder
from isacsim.solvers.recovery import Beams, scaled_to_budget


class SurrogatePrecoder(Precoder):
    """Has R-Dual solve the problem with another criterion, which follows from the problem's `scene`.

    The design's status and gap are those for the problem's own criterion. Its message says whether it is optimal for
    the other one, which is called `aim` there.
    """

    aim: ClassVar[str]

    def check(self, tx_antennas: int, users: int, target: str) -> None:
        super().check(tx_antennas, users, target)
        RDualPrecoder().check(tx_antennas, users, "point")

    def solve(self, problem: BeamformingProblem) -> Design:
        scene = self._scene_of(checked_problem(problem))
        with one_blas_thread():
            surrogate, remark = self._surrogate(problem, scene)
            solved = RDualPrecoder().solve(surrogate)
        scaled = problem.solvable.in_full()
        beams = solved.beams / scaled.unit_power**0.5
        design = ReducedDesign(problem, scaled_to_budget(scaled, beams) if beams.any() else Beams(scaled, beams))
        if solved.status == Status.OPTIMAL:
            note = f"optimal for its own objective, {self.aim}"
        else:
            note = f"not certified as optimal for its own objective, {self.aim}: {solved.message}"
        design.iterations, design.stop_reason = solved.iterations, solved.stop_reason
        design.note = f"{note}; {remark}" if remark else note
        return design

    @abstractmethod
    def _surrogate(self, problem: BeamformingProblem, scene: Scene) -> tuple[BeamformingProblem, str]:
        """The problem that is solved in its place, and any remark on it."""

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
