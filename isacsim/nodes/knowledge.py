"""What the base station knows of the targets. Beams and estimates are built from this, and never from the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from isacsim.beamforming.criteria import Criterion
from isacsim.beamforming.scene import Scene
from isacsim.nodes.sensing_receiver import Reflection
from isacsim.nodes.site import Site
from isacsim.nodes.targets.base import DrawnTarget, Target
from isacsim.sensing.echo import Prior
from isacsim.sensing.response import ResponseModel


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that the precoder and the estimator are told about the targets, before a frame is sent."""

    kind: str  # of target, "extended" or "point"
    criteria: Sequence[Criterion]  # what the precoder minimises, on each sub-band
    scene: Scene  # where the precoder expects the targets
    prior: Prior  # where the estimator expects them, and how strong
    models: tuple[ResponseModel, ...]  # the kinds of reflector that the estimator looks for

    @classmethod
    def from_truth(cls, site: Site, target: Target, truth: DrawnTarget) -> "Knowledge":
        """The best case that the literature assumes, and the one place where the truth is handed to the station.

        It knows the point targets' number, places and amplitudes, and an extended target's extent and mean gain.
        """
        return cls(truth.kind, target.criteria(site, truth), target.scene(site), truth.prior, truth.search_models)

    def attached_to(self, reflection: Reflection) -> Reflection:
        """The same wave, with this knowledge for the estimator in place of any that came with it."""
        return replace(reflection, target=self.kind, prior=self.prior, models=self.models)
