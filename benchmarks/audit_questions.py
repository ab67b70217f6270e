"""The audit's questions: how fpgen is asked each one, and where its truth comes from.

Answers and truths have no units, and go by the same names.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import audit_exact as exact
import audit_sampled as sampled
import numpy as np
import sympy as sp
from audit_exact import Estimate, Estimates
from audit_families import Colored, Values, span, v, w, x, zeta
from audit_features import Feature
from audit_scores import ENERGY_FACTOR, MOST_ERRORS, within_averaging
from audit_system import System, corner, gain, length, limit, mass, omega_n
from audit_truth import first_order

import fpgen as fp

chance, exponent = sp.symbols("chance exponent", positive=True)
_PATHS = 10_000
_COV = {"failure": 0.07, "response": 0.015, "fatigue": 0.04}
_REACH = 4.0  # the largest displacement and velocity that paths often meet


@dataclass(frozen=True)
class Problem:
    """A system with its values.

    Each level of `care` halves the truth's step and doubles its lead-in, for eight times the work.
    """

    system: System
    values: Values
    traits: tuple[str, ...]
    seed: list[int]
    care: int = 0

    def number(self, formula: sp.Expr) -> float:
        return float(formula.subs(self.values))

    @property
    def start(self) -> tuple[float, float]:
        displacement, velocity = self.system.start
        return self.number(self.system.rest + displacement), self.number(velocity)

    def run(self, **outputs: sp.Expr) -> sampled.Run:
        system, family, finer = self.system, self.system.family(), 2**self.care
        family = replace(family, outputs={**family.outputs, **outputs})
        if system.start is None:
            elsewhere = -(self.number(system.rest) or 3.0)
            starts = [system.state(self.number(system.rest), 0), system.state(elsewhere, 0)]
            # The energy forgets its start to exp(-8), and slower states have their own time.
            lead = finer * (4 / self.values[zeta] + 300)
        else:
            starts, lead = [system.state(*self.start)], 0.0
        dt = self._step() / finer
        return sampled.Run(family, self.values, starts, dt, lead, finer**3, [*self.seed, self.care])

    def _step(self) -> float:
        """96 to a period of the main motion, and 24 to one of the fastest where it is stiffest."""
        state, rates = first_order(self.system.family())
        rates = sp.Matrix(rates).xreplace(dict(self.values))
        others = dict.fromkeys(rates.free_symbols - set(state), 1.0)
        slopes, fastest = sp.lambdify([state], rates.xreplace(others)), 0.0
        reach = _REACH + self.number(self.system.rest)
        for side in (-reach, reach):
            centre = np.array(self.system.state(side, _REACH))
            columns = [slopes(centre + 1e-6 * unit) - slopes(centre) for unit in np.eye(len(state))]
            fastest = max(fastest, np.abs(np.linalg.eigvals(np.hstack(columns) / 1e-6)).max())
        main = max(1, self.values[corner]) if isinstance(self.system.noise, Colored) else 1
        return float(f"{2 * np.pi / max(96 * main, 24 * fastest):.3g}")


def _start(problem: Problem, steady: str = "steady") -> Any:
    if problem.system.start is None:
        return steady
    displacement, velocity = problem.start
    # Under a mean force, fpgen's rest may be the deflected position.
    if displacement == velocity == 0 and "mean force" not in problem.traits:
        return None
    unit = problem.values[length]
    return {"x0": displacement * unit, "x0'": velocity * unit * problem.values[omega_n]}


def _horizon(problem: Problem) -> float:
    return problem.number(span / omega_n)


def _options(problem: Problem) -> dict[str, int]:
    return {"seed": int(np.random.default_rng(problem.seed).integers(2**31)), "threads": 1}


def _simulate(model: fp.CompiledModel, problem: Problem) -> Estimates:
    found = model.simulate(_horizon(problem), _start(problem), paths=_PATHS, **_options(problem))
    return {"failure": Estimate(found.failure[0], np.hypot(found.error, found.step_error)[0])}


def _failure_probability(model: fp.CompiledModel, problem: Problem) -> Estimates:
    found = model.failure_probability(
        _horizon(problem), cov=_COV["failure"], start=_start(problem), **_options(problem)
    )
    return {"failure": Estimate(found.probability, np.hypot(found.error, found.step_error))}


def _reliability(model: fp.CompiledModel, problem: Problem) -> Estimates:
    found = model.reliability(_horizon(problem), _start(problem, "stationary"), barrier="peaks")
    return {"failure": Estimate(found.failure[0], found.error[0])}


def _stationary(model: fp.CompiledModel, problem: Problem) -> Estimates:
    found = model.stationary()
    energies = found.points / problem.number(mass * (omega_n * length) ** 2) - _bottom(problem)
    mean, error = (energies * part @ found.weights for part in (found.density, found.error))
    return {"mean energy": Estimate(mean, error)}


def _bottom(problem: Problem) -> float:
    return problem.number(problem.system.energy.subs({x: problem.system.rest, v: 0}))


def _statistics(found: Any, problem: Problem, row: Any = ...) -> Estimates:
    unit, statistics = problem.values[length], {}
    for name in problem.system.family().outputs:
        place = (row, found.names.index(name))
        error = float(found.error[place]) / unit
        statistics[f"mean {name}"] = Estimate(float(found.mean[place]) / unit, error)
        statistics[f"std {name}"] = Estimate(float(found.std[place]) / unit, error)
    place = (row, found.names.index("displacement"))
    rates = found.crossing_rate[place], found.crossing_rate_error[place]
    return statistics | {"crossing rate": Estimate(*np.divide(rates, problem.values[omega_n]))}


def _steady_response(model: fp.CompiledModel, problem: Problem) -> Estimates:
    return _statistics(model.response(cov=_COV["response"], **_options(problem)), problem)


def _transient_response(model: fp.CompiledModel, problem: Problem) -> Estimates:
    times = _horizon(problem) * np.array(sampled.AGES)
    found = model.response(times, _start(problem), cov=_COV["response"], **_options(problem))
    return {
        f"{name} at {age:.3g}": estimate
        for row, age in enumerate(sampled.AGES)
        for name, estimate in _statistics(found, problem, row).items()
    }


def _fatigue(model: fp.CompiledModel, problem: Problem) -> Estimates:
    power, coefficient = problem.values[exponent], problem.number(length**exponent)
    found = model.fatigue(
        "displacement",
        power,
        coefficient,
        measure="range",
        cov=_COV["fatigue"],
        **_options(problem),
    )
    rate = 1 / (found.life * problem.values[omega_n])
    return {"damage": Estimate(rate, rate * found.error / found.life)}


def linear_response(problem: Problem, load: sp.Expr) -> Estimates:
    """The steady state of the system's linear part under `load`."""
    family = problem.system.linear_part(problem.values)
    if isinstance(problem.system.noise, Colored):
        return exact.frequency_integral(family, problem.values, load)
    return exact.lyapunov(family, problem.values, problem.number(load.diff(w)))


def exact_steady_state(problem: Problem) -> Estimates | None:
    """If some route gives all of it, crossing rate included."""
    system = problem.system
    colored = isinstance(system.noise, Colored)
    if not colored and system.noise.rates:
        return None
    conservative = (system.force == 0 or system.potential != 0) and not system.internal
    if conservative and system.load == w and not (colored or system.chain):
        temperature = problem.number(gain**2 * system.noise.intensity / (4 * zeta))
        return exact.gibbs(system.energy.subs(v, 0).subs(problem.values), temperature)
    return None if "nonlinear" in problem.traits else linear_response(problem, system.acting)


def _true_failure(problem: Problem) -> Estimates:
    return sampled.failure(problem.run(), problem.values[limit])


def _true_steady_response(problem: Problem) -> Estimates:
    found = exact_steady_state(problem) or sampled.steady_response(problem.run())
    return {name: estimate for name, estimate in found.items() if name != "mean energy"}


def _true_transient_response(problem: Problem) -> Estimates:
    if problem.system.start is not None:
        return sampled.transient_response(problem.run())
    steady = _true_steady_response(problem)
    return {f"{name} at {age:.3g}": steady[name] for age in sampled.AGES for name in steady}


def _true_damage(problem: Problem) -> Estimates:
    return sampled.damage(problem.run(), problem.values[exponent])


def _true_energy(problem: Problem) -> Estimates:
    found = exact_steady_state(problem) or {}
    if "mean energy" not in found:
        found = sampled.steady_response(problem.run(energy=problem.system.energy))
    value, error = found["mean energy"]
    return {"mean energy": Estimate(value - _bottom(problem), error)}


def deviation(answer: Estimate, truth: Estimate) -> float:
    """In the errors of the two together. It is infinite if the answer or its error is no number."""
    if not np.isfinite(answer).all():
        return np.inf
    # Round-off, where both are exact and the truth is zero.
    return abs(answer.value - truth.value) / (np.hypot(answer.error, truth.error) + 1e-12)


def _within_errors(answer: Estimate, truth: Estimate) -> bool:
    return deviation(answer, truth) <= MOST_ERRORS


def _within_a_factor(answer: Estimate, truth: Estimate) -> bool:
    ratio = answer.value / max(truth.value, truth.error)
    return bool(np.isfinite(ratio)) and within_averaging(ratio, "peaks")


def _energy_within_a_factor(answer: Estimate, truth: Estimate) -> bool:
    return 1 / ENERGY_FACTOR <= answer.value / truth.value <= ENERGY_FACTOR


@dataclass(frozen=True, kw_only=True)
class Question(Feature):
    """With a range for `chance`, the limit is set where that share of paths fail."""

    answer: Callable[[fp.CompiledModel, Problem], Estimates]
    truth: Callable[[Problem], Estimates]
    agrees: Callable[[Estimate, Estimate], bool] = _within_errors


_STEADY = ("steady", "long run")
# Averaging is for light damping, under a load that has power all round the resonance.
_LIGHT = {zeta: (0.005, 0.05), corner: (0.75, 1.3)}
_NOT_AVERAGED = ("signal", "internal", "chain", "narrow", "wells & parametric")
STEADY_RESPONSE = Question(
    "`response`, steady", traits=_STEADY, answer=_steady_response, truth=_true_steady_response
)
QUESTIONS = [
    Question("`simulate`", ranges={chance: (0.02, 0.3)}, answer=_simulate, truth=_true_failure),
    Question(
        "`failure_probability`",
        ranges={chance: (0.005, 0.05)},
        answer=_failure_probability,
        truth=_true_failure,
    ),
    STEADY_RESPONSE,
    Question("`response` at times", answer=_transient_response, truth=_true_transient_response),
    Question(
        "`fatigue`", ranges={exponent: (3, 5)}, traits=_STEADY, answer=_fatigue, truth=_true_damage
    ),
    Question(
        "`reliability`",
        ranges={chance: (0.005, 0.05), **_LIGHT},
        traits=("averaged",),
        excludes=_NOT_AVERAGED,
        weight=0.7,
        answer=_reliability,
        truth=_true_failure,
        agrees=_within_a_factor,
    ),
    Question(
        "`stationary`",
        ranges=_LIGHT,
        traits=("averaged", *_STEADY),
        excludes=_NOT_AVERAGED,
        weight=0.5,
        answer=_stationary,
        truth=_true_energy,
        agrees=_energy_within_a_factor,
    ),
]
