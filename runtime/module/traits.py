"""What a model is like, as far as that decides which methods take it."""

from enum import Enum

import numpy as np

from .manifest import View
from .system import System


class Trait(Enum):
    """Each has its name in the manual, and the clause by which a refusal gives it."""

    DIFFUSION = "a `Diffusion`", "the model is a Diffusion"
    REFLECTING_ENDS = "a bounded domain", "a diffusion that reflects at an end is not linear"
    SEVERAL_MASSES = "several masses", "the model has several masses"
    INTERNAL_STATES = "internal states", "the model has internal states"
    LEFT_OUT_MODES = "kept modes", "the structure is reduced"
    NONLINEAR_FORCES = (
        "forces that are not linear",
        "the forces are not linear in the state, with constant coefficients",
    )
    NONLINEAR_OUTPUTS = "outputs that are not linear", "an output is not linear"
    PARAMETRIC_NOISE = "gains that depend on the state", "the noise's gain depends on the state"
    SWITCHING_NOISE = "switching noise", "switching noise is not Gaussian"
    COLORED_NOISE = "coloured noise", "a noise is coloured"
    SIGNALS = "signals", "a noise is read as a signal"
    CHANGING_LOADS = "loads that change with time", "the loads change with time"
    NO_BARRIERS = "no `safe`", "the model has no safe= region, so it cannot fail"
    CURVED_BARRIERS = (
        "curved barriers",
        "a barrier, such as one on the energy, is not linear in the state",
    )
    MOVING_BARRIERS = "moving barriers", "a barrier moves"
    NOT_AVERAGED = "no averaged equations", "the model has no averaged equations"
    FIRST_INTEGRALS = "first integrals", "the slow variables are first integrals"
    PHASE = "three slow variables with a phase", "there are three slow variables, with a phase"
    THREE_VARIABLES = "three slow variables", "there are three slow variables"
    MANY_VARIABLES = "over three slow variables", "there are over three slow variables"
    # Those of a question.
    STEADY_START = "a steady start", "the start is steady"
    RANDOM_START = "a random start", "the start is random, and not a dict of state values"

    def __init__(self, label: str, clause: str) -> None:
        self.label, self.clause = label, clause


def model_traits(system: System, averaged: bool = False) -> set[Trait]:
    """Those of the original system, or of the `averaged` one, whose loads may stand still.

    A stored module that does not know whether it is linear gets no trait for that.
    """
    manifest, layout, degrees = system.manifest, system.layout, system.degrees()
    original, slow = manifest.original, manifest.slow
    own = slow if slow and (averaged or not original) else system.original
    if original and own is original:
        changing = bool(manifest.time_parts) and original.changing_loads is not False
    else:
        changing = system.slow.time_dependent
    bounded = np.zeros((1, 2), bool)
    if not original and system.has_kernel("domain"):
        bounded = np.isfinite(system.domain())
    variables = len(system.variables)
    held = {
        Trait.DIFFUSION: not original,
        Trait.REFLECTING_ENDS: bounded.any(),
        Trait.SEVERAL_MASSES: layout.masses > 1,
        Trait.INTERNAL_STATES: layout.internal,
        Trait.LEFT_OUT_MODES: manifest.reference,
        Trait.NONLINEAR_FORCES: degrees and degrees.drift > 1,
        Trait.NONLINEAR_OUTPUTS: degrees and degrees.outputs > 1,
        Trait.PARAMETRIC_NOISE: degrees and degrees.gains >= 1,
        Trait.SWITCHING_NOISE: system.grades > 1,
        Trait.COLORED_NOISE: manifest.noises,
        Trait.SIGNALS: layout.signals,
        Trait.CHANGING_LOADS: changing,
        Trait.NO_BARRIERS: not own.rough,
        Trait.CURVED_BARRIERS: degrees and degrees.sides > 1,
        Trait.MOVING_BARRIERS: own.moving_barriers,
        Trait.NOT_AVERAGED: not slow and not manifest.views,
        Trait.FIRST_INTEGRALS: system.view is View.INTEGRALS,
        Trait.PHASE: system.view is View.REDUCED and variables == 3 and not bounded[0].any(),
    }
    return {trait for trait, holds in held.items() if holds}


def size_traits(variables: int) -> set[Trait]:
    """Those of a PDE in so many slow variables."""
    if variables > 3:
        return {Trait.MANY_VARIABLES}
    return {Trait.THREE_VARIABLES} if variables == 3 else set()
