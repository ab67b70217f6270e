"""A linear model's outputs as rows of a matrix."""

from ..linear.frame import Frame
from ..linear.probe import Probe
from ..linear.system import LinearMotion
from ..mechanics.linearisation import slopes
from ..module.methods import EXACT_RESPONSE
from ..module.outputs import outputs_of
from ..module.system import System
from ..module.traits import Trait
from ..process.starts import Start
from ..support import Array


class LinearOutputs:
    """Raises `Unfit` unless the equations and all the outputs are linear."""

    def __init__(self, system: System, begin: Start, horizon: float) -> None:
        self.system, self.frame = system, Frame(system, begin, horizon)
        self.motion, frame = LinearMotion(self.frame, EXACT_RESPONSE), self.frame
        self.slopes = slopes(system, "outputs", frame.centre, frame.scales) * frame.scales
        if system.degrees() is None and not Probe(frame).is_linear(self.at, self.slopes):
            raise EXACT_RESPONSE.refusal(Trait.NONLINEAR_OUTPUTS.clause)

    def at(self, points: Array, times: Array | float = 0.0) -> Array:
        """The outputs at scaled offsets."""
        return outputs_of(self.system)(self.frame.centre + points * self.frame.scales, times)
