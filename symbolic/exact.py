"""Exact formulas for a diffusion in one variable, each checked against its own equation."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np
import sympy as sp

from fpgen.runtime.support import DerivationError, ModelError

from .algebra import derivative
from .averaged import Averaged
from .change_of_variables import inner_points, isolate
from .deadline import finishes
from .definite import RealLine, merge_powers
from .diffusion import Diffusion
from .display import Displayed, Section, text
from .model import Model
from .region import margins
from .scale_and_speed import ScaleAndSpeed
from .steps import Steps
from .symbols import t

_LABELS = {
    "stationary_density": "stationary density",
    "exit_probability": "exit probability",
    "mean_time": "mean passage time",
}


@dataclass(frozen=True, repr=False)
class ExactFormulas(Displayed):
    """Formulas in the `variable`, which is also the start. Each is None if `notes` says why.

    With two barriers, `exit_probability` is that of leaving by the upper one.
    """

    variable: sp.Symbol | None = None
    stationary_density: sp.Expr | None = None
    exit_probability: sp.Expr | None = None
    mean_time: sp.Expr | None = None
    notes: tuple[str, ...] = ()

    def _sections(self) -> list[Section]:
        rows = [(label, getattr(self, name)) for name, label in _LABELS.items()]
        return [Section("Exact formulas", [row for row in rows if row[1] is not None], self.notes)]


def exact_formulas(derivation: Steps, time_limit: float) -> ExactFormulas:
    """The formulas that the rules find and confirm within `time_limit` seconds."""
    if not isinstance(time_limit, Real) or not time_limit > 0:
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    try:
        search = _Search(derivation)
    except DerivationError as error:
        return ExactFormulas(notes=(f"None: {error}.",))
    late = () if finishes(search.run, float(time_limit)) else (f"Stopped after {time_limit:g} s.",)
    typed = search.typed
    found = {name: formula.xreplace(typed) for name, formula in dict(search.found).items()}
    checked = (
        "Checked numerically at the default values. Values that change the kind of an end, or "
        "that zero a denominator, need other formulas."
    )
    notes = (*search.notes, *late, *([checked] if found else []))
    return ExactFormulas(typed.get(search.x, search.x), **found, notes=notes)


class _Search:
    """Gathers formulas as it goes, so that a time limit keeps those that are done."""

    def __init__(self, derivation: Steps) -> None:
        model, slow = derivation.model, derivation.slow
        if slow is None:
            raise DerivationError("the model has no averaged equations")
        if len(slow.variables) > 1:
            raise DerivationError(f"they need one slow variable, not {len(slow.variables)}")
        self.found: dict[str, sp.Expr] = {}
        self.notes: list[str] = []
        given = Averaged(derivation, model) if isinstance(model, Model) else model
        if isinstance(model, Model) and model._loading.law:
            self.notes.append("These hold in the limit of fast switching.")
        try:
            self._plain = Diffusion(
                given.variables,
                given.drift,
                given.diffusion,
                None if None in slow.margins else (given.safe if slow.margins else None),
                given.domain,
                given.parameters,
            )._real
        except ModelError:
            raise DerivationError("the coefficients are only known numerically") from None
        if sp.Tuple(self._plain.drift, self._plain.diffusion, self._plain.safe).has(t):
            raise DerivationError("the model changes with time")
        self.typed, (self.x,) = model._scope.as_typed, self._plain.variables
        self._from_rest, self._bounds_state = isinstance(model, Model), None in slow.margins
        self._values = self._plain.parameters

    def run(self) -> None:
        """Tries each formula in turn."""
        steps = {
            self._stationary: ["stationary_density"],
            self._passage: ["exit_probability", "mean_time"],
        }
        for step, names in steps.items():
            try:
                step()
                continue
            except DerivationError as error:
                reason = str(error)
            except (NameError, NotImplementedError, TypeError, sp.PolynomialError):
                reason = "the coefficients cannot be evaluated as formulas"
            missing = " or ".join(_LABELS[name] for name in names if name not in self.found)
            self.notes.append(f"No {missing}: {reason}.")

    def _densities(self, ends: tuple[sp.Expr, sp.Expr]) -> ScaleAndSpeed:
        """A term that the default values switch off is dropped: a formula may divide by it."""
        a, b = self._plain.drift[0], self._plain.diffusion[0]
        zeros = {x: sp.S.Zero for x in sorted(self._values, key=str) if not self._values[x]}
        zeros = {x: zero for x, zero in zeros.items() if a.has(x) or b.has(x)}
        note = f"These take {' = '.join(x.name for x in zeros)} = 0."
        if zeros and note not in self.notes:
            self.notes.append(note)
        return ScaleAndSpeed(self.x, a.xreplace(zeros), b.xreplace(zeros), ends, self._values)

    def _stationary(self) -> None:
        d, x = self._densities(self._plain.domain[self.x]), self.x
        for side, end in ((-1, d.low), (1, d.high)):
            if not d.end(side).finite_mass:
                raise DerivationError(f"it cannot be normalised at {x} = {text(end)}")
        shape = d.speed.as_independent(x, as_Add=False)[1]
        mass = d.line.integral(shape, d.low, d.high, "y")
        flux = [derivative(d.diffusion * shape, x) / 2, -d.drift * shape]
        _confirm(d.balances(flux) and 0 < d.line(mass)[0] < np.inf)
        self.found["stationary_density"] = shape / mass

    def _passage(self) -> None:
        if self._bounds_state:
            raise DerivationError("safe bounds the state, not the energy")
        ends, barriers = self._safe_interval()
        d = self._densities(ends)
        if all(barriers):
            self._two_barriers(d)
        else:
            self._one_barrier(d, upper=barriers[1])

    def _one_barrier(self, d: ScaleAndSpeed, upper: bool) -> None:
        x, integral = self.x, d.line.integral
        other, barrier = (d.low, d.high) if upper else (d.high, d.low)
        end = d.end(-1 if upper else 1)

        def behind(integrand: sp.Expr, point: sp.Expr, name: str) -> sp.Expr:
            return integral(integrand, *((other, point) if upper else (point, other)), name)

        if end.finite_mass:
            slope = d.scale * behind(d.speed, x, "z")
            mean = integral(_merged(slope), *((x, barrier) if upper else (barrier, x)), "y")
            _confirm(_solves(d, mean, -1, {barrier: 0}))
            self.found |= {"exit_probability": sp.S.One, "mean_time": mean}
            return
        chance = sp.S.One
        if end.attracts:
            chance = behind(d.scale, x, "y") / behind(d.scale, barrier, "y")
            _confirm(_solves(d, chance, 0, {barrier: 1}))
        self.found |= {"exit_probability": chance, "mean_time": sp.oo}

    def _two_barriers(self, d: ScaleAndSpeed) -> None:
        x, integral = self.x, d.line.integral
        below, above = integral(d.scale, d.low, x, "z"), integral(d.scale, x, d.high, "z")
        whole = integral(d.scale, d.low, d.high, "z")
        _confirm(_solves(d, below / whole, 0, {d.low: 0, d.high: 1}))
        self.found["exit_probability"] = below / whole
        self.notes.append(f"The exit probability is that of the upper barrier, {text(d.high)}.")
        mean = (
            above * integral(_merged(below * d.speed), d.low, x, "y")
            + below * integral(_merged(above * d.speed), x, d.high, "y")
        ) / whole
        _confirm(_solves(d, mean, -1, {d.low: 0, d.high: 0}))
        self.found["mean_time"] = mean

    def _safe_interval(self) -> tuple[tuple[sp.Expr, sp.Expr], list[bool]]:
        """Its ends, and which of them are barriers."""
        line, bounds = RealLine(self.x, self._values, [0.0]), margins(self._plain.safe)
        if not bounds:
            raise DerivationError("there is no barrier")
        low, high = self._plain.domain[self.x]
        places = {float(line(end, 0.0)): (end, False) for end in (low, high)}
        first, last = places
        for margin in bounds:
            for root in _roots(margin, line):
                if first <= (place := float(line(root, 0.0))) <= last:
                    places[place] = (root, True)
        safe = [
            pair
            for pair in pairwise(sorted(places))
            if all((line(margin, inner_points(*pair)) > 0).all() for margin in bounds)
        ]
        if self._from_rest:
            safe = [pair for pair in safe if pair[0] == first]
        if len(safe) != 1 or not any(places[place][1] for place in safe[0]):
            raise DerivationError("safe is not one interval with a barrier")
        (start, below), (stop, above) = (places[place] for place in safe[0])
        return (start, stop), [below, above]


def _roots(margin: sp.Expr, line: RealLine) -> Sequence[sp.Expr]:
    x, found = line.x, []
    if margin.is_polynomial(x) and sp.degree(margin, x) <= 2:
        found = list(sp.roots(margin, x))
    elif (root := isolate(margin, sp.S.Zero, x)) is not None:
        found = [root, -root] if margin.xreplace({x: -x}) == margin else [root]
    if not found:
        raise DerivationError(f"no rule solves {text(margin)} = 0")
    return [root for root in found if sp.N(root.xreplace(line.values)).is_real]


def _merged(product: sp.Expr) -> sp.Expr:
    """Multiplied out where powers and exponentials then cancel."""
    if product.has(sp.Integral):
        return product
    return sp.Add(*map(merge_powers, sp.Add.make_args(sp.expand_mul(product, deep=False))))


def _solves(d: ScaleAndSpeed, formula: sp.Expr, source: int, edges: dict[sp.Expr, int]) -> bool:
    """Whether `a f' + b f''/2 = source`, and f has its values at the barriers."""
    slope = derivative(formula, d.line.x)
    terms = [d.drift * slope, *sp.Add.make_args(derivative(slope, d.line.x)), sp.S(-source)]
    terms[1:-1] = [d.diffusion * term / 2 for term in terms[1:-1]]
    inside = d.line(formula)
    if not (np.isfinite(inside).all() and (inside >= 0).all() and d.balances(terms)):
        return False
    gaps = [d.line(formula, d.line(edge, 0.0)) - value for edge, value in edges.items()]
    return bool(np.abs(gaps).max() <= 1e-7 * max(inside.max(), *edges.values()))


def _confirm(passed: bool) -> None:
    if not passed:
        raise DerivationError("the formula could not be confirmed numerically")
