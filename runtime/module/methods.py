"""The one table of which method takes which traits. A trait that a method does not list is refused,
so a new one is refused everywhere until it has been added here."""

from collections.abc import Iterable, Set
from dataclasses import dataclass

from ..support import Unfit
from .system import System
from .traits import Trait, model_traits

_LINEAR = {
    Trait.DIFFUSION,
    Trait.SEVERAL_MASSES,
    Trait.INTERNAL_STATES,
    Trait.LEFT_OUT_MODES,
    Trait.COLORED_NOISE,
    Trait.SIGNALS,
    Trait.CHANGING_LOADS,
    Trait.MOVING_BARRIERS,
    Trait.STEADY_START,
}
_NONLINEAR = {
    Trait.NONLINEAR_FORCES,
    Trait.PARAMETRIC_NOISE,
    Trait.SWITCHING_NOISE,
    Trait.REFLECTING_ENDS,
    Trait.RANDOM_START,
}
_OF_AVERAGING = {
    Trait.NOT_AVERAGED,
    Trait.FIRST_INTEGRALS,
    Trait.PHASE,
    Trait.THREE_VARIABLES,
    Trait.MANY_VARIABLES,
}
_ANY_BARRIERS = {Trait.NO_BARRIERS, Trait.CURVED_BARRIERS}
_SIMULATED = _LINEAR | _NONLINEAR | _OF_AVERAGING | _ANY_BARRIERS | {Trait.NONLINEAR_OUTPUTS}
_SAMPLED = _SIMULATED - {Trait.NO_BARRIERS}
_AVERAGED = _SIMULATED - {Trait.NOT_AVERAGED, Trait.STEADY_START}
_SOLVED = _AVERAGED - {Trait.MANY_VARIABLES}
_IN_TIME = {Trait.CHANGING_LOADS, Trait.MOVING_BARRIERS}
_OTHER_SAMPLERS = 'Use method="subset" or "auto".'


@dataclass(frozen=True)
class Method:
    """An `averaged` one is asked about the averaged system. `instead` ends its refusals."""

    name: str
    takes: Set[Trait]
    instead: str
    averaged: bool = False

    def require(self, system: System, asked: Iterable[Trait] = ()) -> None:
        """Refuses a model, or the further traits of what is `asked`, unless it takes them all."""
        if untaken := self.untaken(system, asked):
            reason = untaken[0].clause
            if untaken[0] is Trait.NOT_AVERAGED:
                reason += f". {system.manifest.refusal.rstrip('.')}"
            raise self.refusal(reason)

    def untaken(self, system: System, asked: Iterable[Trait] = ()) -> list[Trait]:
        traits = {*model_traits(system, self.averaged), *asked}
        return [trait for trait in Trait if trait in traits and trait not in self.takes]

    def refusal(self, reason: str) -> Unfit:
        """For a reason that only the method's own work can show."""
        return Unfit(f"{self.name} does not apply: {reason}. {self.instead}")


SIMULATE = Method("simulate", _SIMULATED, "")
STEADY_STATE = Method(
    "The steady state",
    _SIMULATED - {Trait.DIFFUSION, Trait.CHANGING_LOADS},
    'Without a steady state, start from rest and give times. A Diffusion takes start="stationary".',
)
GAUSSIAN_START = Method(
    "The exact steady start",
    (_LINEAR | _OF_AVERAGING | _ANY_BARRIERS | {Trait.NONLINEAR_OUTPUTS})
    - {Trait.DIFFUSION, Trait.CHANGING_LOADS},
    "Such a model gets a lead-in from rest.",
)
FAILURE_PROBABILITY = Method("failure_probability", _SAMPLED, "Give safe=, or use response.")
DOMAIN_DECOMPOSITION, AU_BECK = (
    Method(
        f'method="{name}"',
        _LINEAR | _OF_AVERAGING | {Trait.NONLINEAR_OUTPUTS},
        'Use "guided", "subset" or "auto".',
    )
    for name in ("domain-decomposition", "au-beck")
)
EQUIVALENT_LINEAR = Method(
    'method="equivalent-linear"',
    _SAMPLED
    - {Trait.DIFFUSION, Trait.SEVERAL_MASSES, Trait.INTERNAL_STATES, Trait.SIGNALS}
    - {Trait.CURVED_BARRIERS, Trait.STEADY_START, Trait.RANDOM_START},
    'Use "guided", "subset" or "auto".',
)
GUIDED = Method(
    'method="guided"',
    _SAMPLED - {Trait.DIFFUSION, Trait.NOT_AVERAGED, Trait.STEADY_START},
    _OTHER_SAMPLERS,
)
RESPONSE, FATIGUE = (
    Method(name, _SIMULATED - {Trait.DIFFUSION}, "Use stationary or forward.")
    for name in ("response", "fatigue")
)
EXACT_RESPONSE = Method(
    "The exact response",
    (_LINEAR | _OF_AVERAGING | _ANY_BARRIERS) - {Trait.DIFFUSION},
    "response simulates such a model.",
)
AVERAGED_SIMULATOR = Method(
    'simulate(system="averaged")', _AVERAGED - {Trait.FIRST_INTEGRALS}, "Use reliability.", True
)
PDE_SOLVER = Method(
    "The PDE solver",
    _SOLVED,
    'Use simulate, with system="averaged" if you wish. barrier="peaks" needs fewer variables for a '
    "limit on the state.",
    True,
)
PDE_IN_TIME = Method(
    "The PDE solver with time in the model",
    _SOLVED - {Trait.THREE_VARIABLES, Trait.PHASE},
    'Use simulate, with system="averaged" if you wish.',
    True,
)
STEADY_SOLVER = Method(
    "A solver without time, such as moments or stationary,",
    _SOLVED - _IN_TIME,
    "It needs a model that does not change with time: use reliability or simulate.",
    True,
)
FORWARD = Method(
    "forward",
    _SOLVED - {Trait.MOVING_BARRIERS, Trait.FIRST_INTEGRALS, Trait.PHASE},
    "Use reliability.",
    True,
)
DENSITY = Method(
    "A density",
    _SOLVED - {Trait.FIRST_INTEGRALS, Trait.PHASE},
    "There are no densities, but there is the law of the passage time: use reliability.",
    True,
)
MAP = Method("A map over starts", _SOLVED - {Trait.FIRST_INTEGRALS}, "Ask for one start.", True)
FINITE_DIFFERENCES = Method(
    "A finite-difference scheme",
    _SOLVED
    - _IN_TIME
    - {Trait.THREE_VARIABLES, Trait.PHASE, Trait.FIRST_INTEGRALS, Trait.RANDOM_START},
    "It suits a small model that does not change with time. "
    "Leave out scheme= and cells=, for the default scheme.",
    True,
)
LISTED = [value for value in list(vars().values()) if isinstance(value, Method)]


def manual_table() -> str:
    """The table in docs/methods.md."""
    rows = ["| Method | Takes all but | Then |", "|---|---|---|"]
    for method in LISTED:
        untaken = "; ".join(trait.label for trait in Trait if trait not in method.takes)
        rows.append(f"| {method.name.rstrip(',')} | {untaken or 'Nothing'} | {method.instead} |")
    return "\n".join(rows)


if __name__ == "__main__":
    print(manual_table())
