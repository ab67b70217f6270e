"""Draws combinations of features, sizes their loads and limits, and keeps their truths."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp
from audit_exact import Estimate, Estimates, density
from audit_families import Values, w, x, zeta
from audit_features import (
    BUILT_IN,
    ENTRIES,
    RANGES,
    SCALES,
    SPECTRA,
    STARTS,
    Feature,
    Ranges,
    compatible,
    pump,
)
from audit_questions import QUESTIONS, STEADY_RESPONSE, Problem, Question, chance, linear_response
from audit_sampled import highest_responses
from audit_system import System, corner, far, gain, limit

DRAWS_PER_BUILD = 3
_PILOT_EFFORT = 0.15
# Of the limit over a low peak. Below it, a far start decides the peak, and the load hardly does.
_LEAST_SPREAD = 1.05


@dataclass(frozen=True)
class Draw:
    """`features` hold the question. The `frozen` values are built into the model."""

    seed: int
    number: int
    question: Question
    features: tuple[Feature, ...]
    values: Values
    frozen: Values

    @property
    def system(self) -> System:
        return System(**{name: part for one in self.features for name, part in one.parts.items()})


def _rounded(value: float) -> float:
    """As an engineer would type it."""
    return float(f"{value:.3g}")


def _pick(options: Sequence[Any], chosen: Sequence[Feature], random: np.random.Generator) -> Any:
    options = [one for one in options if compatible([*chosen, one])]
    weights = np.array([one.weight for one in options])
    return options[random.choice(len(options), p=weights / weights.sum())]


def _values(features: Sequence[Feature], random: np.random.Generator) -> Values:
    ranges: Ranges = RANGES | {x: ends for one in features for x, ends in one.ranges.items()}
    return {x: _rounded(np.exp(random.uniform(*np.log(ends)))) for x, ends in ranges.items()}


def _frozen(features: Sequence[Feature], values: Values) -> Values:
    return {symbol: values[symbol] for one in features for symbol in one.frozen}


def combinations(seed: int, build: int) -> list[Draw]:
    """The draws that share one built model. The first question is drawn before the model."""
    random, draws = np.random.default_rng([seed, build]), []
    question, structure, frozen = _pick(QUESTIONS, [], random), [], {}
    for options in BUILT_IN:
        structure.append(_pick(options, [question, *structure], random))
    for place in range(DRAWS_PER_BUILD):
        features = (question, *structure, _pick(STARTS, [question, *structure], random))
        values = {**_values(features, random), **frozen}
        frozen = _frozen(features, values)
        draws.append(
            Draw(seed, DRAWS_PER_BUILD * build + place, question, features, values, frozen)
        )
        suited = [
            one
            for one in QUESTIONS
            if all(low <= frozen.get(x, low) <= high for x, (low, high) in one.ranges.items())
        ]
        question = _pick(suited, structure, random)
    return draws


def _true_oscillator(problem: Problem) -> Estimates:
    return linear_response(problem, problem.system.acting)


# It moves the resonance by under 1e-8, and makes fpgen simulate.
_NEGLIGIBLE = Feature("negligible cubic", {"force": -(x**3) / 10**9})
_OSCILLATOR = replace(STEADY_RESPONSE, parts={"start": None}, truth=_true_oscillator)
_FAST = replace(ENTRIES[0], name="0.4 to 20 times the corner", ranges={corner: (1 / 20, 1 / 0.4)})
_SLOW = replace(
    next(one for one in ENTRIES if one.name == "squared"),
    name="slow, under the square",
    parts={"load": w**2},
    ranges={corner: (3, 20)},
)
_ORDINARY = [one for one in SPECTRA if "white" not in one.traits]


def oscillators(seed: int, build: int) -> list[Draw]:
    """Linear oscillators under each spectrum in turn. One build in five is under its square."""
    random, draws, frozen = np.random.default_rng([seed, build, 1]), [], {}
    entry = _SLOW if build % 5 == 4 else _FAST
    damping = replace(_NEGLIGIBLE, ranges={zeta: (0.005, 0.2)})
    features = (_OSCILLATOR, _ORDINARY[build % len(_ORDINARY)], entry, damping, SCALES[0])
    for place in range(DRAWS_PER_BUILD):
        values = {**_values(features, random), **frozen}
        frozen, number = _frozen(features, values), DRAWS_PER_BUILD * build + place
        draws.append(Draw(seed, number, _OSCILLATOR, features, values, frozen))
    return draws


@cache
def _sources() -> bytes:
    """The code that a truth depends on: all of the audit's but that which asks and reports."""
    others = {"audit.py", "audit_by_family.py", "audit_combined.py", "audit_models.py"}
    files = sorted(x for x in Path(__file__).parent.glob("audit*") if x.name not in others)
    return b"".join(file.read_bytes() for file in files) + np.__version__.encode()


def _kept(folder: Path | None, work: Callable[[Problem], Any], problem: Problem) -> Any:
    """What `work` returns, read from `folder` if it was done before."""
    if folder is None:
        return work(problem)
    key = hashlib.sha256(_sources() + f"{work.__name__} {problem}".encode()).hexdigest()
    path = folder / f"{key[:32]}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        aside = path.with_suffix(f".{os.getpid()}")
        aside.write_text(json.dumps(work(problem)))
        aside.replace(path)
    return json.loads(path.read_text())


def _sized(problem: Problem) -> dict[str, float]:
    """The values that give the linear part an amplitude near 1, and the limit its `chance`."""
    system, values = problem.system, dict(problem.values)
    unit = linear_response(problem, system.sizing_load or system.load)
    size = np.hypot(unit["std displacement"].value, unit["mean displacement"].value / 2)
    values |= {gain: _rounded(1 / size), limit: 5.0}
    if pump in values:
        values[pump] = _rounded(values[pump] / _parametric_strength(system, values))
    while chance in values:
        pilot = replace(problem, values=values, seed=[*problem.seed, 1])
        highest = highest_responses(replace(pilot.run(), effort=_PILOT_EFFORT))[:, 0]
        values[limit] = float(f"{np.quantile(highest, 1 - values[chance]):.5g}")
        if values.get(far, 0) < 1 or values[limit] > _LEAST_SPREAD * np.quantile(highest, 0.1):
            break
        values[far] = _rounded(values[far] / 1.5)
    return {symbol.name: value for symbol, value in values.items()}


def _parametric_strength(system: System, values: Values) -> float:
    """At least 1. Divided by it, a parametric load leaves the response's moments finite."""
    frequencies = np.linspace(0.01, 20, 40_000)
    power = values[gain] ** 2 * density(system.noise, values)(frequencies)
    resonant = power[frequencies > 1].max() * np.pi / (2 * values[zeta])
    static = 2 * power[frequencies < 1].mean()
    return float(np.sqrt(max(1, resonant, 2 * static)))


def posed(draw: Draw, folder: Path | None = None) -> Problem:
    traits = tuple(sorted({trait for one in draw.features for trait in one.traits}))
    problem = Problem(draw.system, draw.values, traits, [draw.seed, draw.number])
    sized = _kept(folder, _sized, problem)
    return replace(problem, values={sp.Symbol(x, positive=True): n for x, n in sized.items()})


def truth(draw: Draw, problem: Problem, folder: Path | None = None) -> Estimates:
    found = _kept(folder, draw.question.truth, problem)
    return {name: Estimate(*pair) for name, pair in found.items()}
