"""One frame: design, send, receive, estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from isacsim.common.errors import explain
from isacsim.link.reception import Reception
from isacsim.link.transmission import AnyDesign, Transmission
from isacsim.nodes.knowledge import Knowledge
from isacsim.nodes.sensing_receiver import SensingReceiver
from isacsim.nodes.transmitter import Transmitter
from isacsim.results.columns import Row
from isacsim.sensing.echo import Estimate
from isacsim.simulation.activity import during
from isacsim.simulation.evaluation import Answer
from isacsim.simulation.streams import Purpose
from isacsim.simulation.world import World

Designer = Callable[[Knowledge], Answer]


@dataclass(eq=False)
class FrameRecord:
    """What happened in a frame. The steps after one that failed are None or empty."""

    design: AnyDesign | None
    design_columns: Row  # how the solve went
    transmission: Transmission | None = None
    receptions: Sequence[Reception] = ()
    estimate: Estimate | None = None
    error: str | None = None  # of a step after the design


def run_frame(
    world: World, knowledge: Knowledge, designer: Designer, transmitter: Transmitter, receiver: SensingReceiver
) -> FrameRecord:
    """Design beams from the `knowledge`, send a frame through the `world`, and estimate the targets from the echo.

    Args:
        world: The truth. The stations see only the waves that pass through it.
        knowledge: What the precoder and the estimator are told about the targets.
        designer: Gives the beams for that knowledge.
        transmitter: The station that sends the frame.
        receiver: The station that takes the echo; in a monostatic radar, the same one.
    """
    design, design_columns = designer(knowledge)
    record = FrameRecord(design, design_columns)
    if design is None:
        return record
    try:
        sent = transmitter.transmit(design, world.scenario.frame, world.rng(Purpose.SYMBOLS))
        record.transmission = sent
        record.receptions = world.deliver(sent)
        with during(world.trial, f"the estimator {type(receiver.estimator_for(knowledge.kind)).__name__}"):
            reflection = knowledge.attached_to(world.reflect(sent))
            record.estimate = receiver.sense(reflection, sent, world.rng(Purpose.ECHO_NOISE))
    except (Exception, SystemExit) as error:  # an estimator or a target may be the user's own
        record.error = explain(error)
    return record
