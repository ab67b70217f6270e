"""Flat barriers as rows of a matrix."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..mechanics.linearisation import slopes
from ..module.methods import Method
from ..module.traits import Trait
from ..support import Array
from .frame import Frame
from .probe import Probe


def flat_barriers(frame: Frame, method: Method) -> tuple[Array, Callable[[Array], Array], Array]:
    """The barriers as `outputs x < limits(t)`, and the number of the one that each row is part of.

    A bound on `abs(c x)` or `(c x)**2` gives two rows. The method must have required them flat.
    """
    system = frame.system
    if system.degrees() is None:
        if (found := Probe(frame).flat_barriers()) is None:
            raise method.refusal(Trait.CURVED_BARRIERS.clause)
        return found
    outputs = -slopes(system, "sides", frame.centre, frame.scales) * frame.scales
    limits = partial(frame.at_centre, system.sides)
    return outputs, limits, np.array(system.manifest.sides)
