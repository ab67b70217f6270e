"""Draws the audit's models, and writes each for fpgen in physical units."""

import zlib
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp
from audit_families import (
    FAMILIES,
    Colored,
    Family,
    V,
    W,
    White,
    X,
    Z,
    omega,
    slope,
    span,
    time,
    zeta,
)
from audit_truth import first_order, peaks

import fpgen as fp

mass, omega_n, length, limit = sp.symbols("mass omega_n length limit", positive=True)
# Mass, natural frequency and amplitude, in SI units.
UNITS = {
    "MEMS": (1e-10, 2e5, 1e-7),
    "machine": (2.0, 300.0, 1e-4),
    "vehicle": (400.0, 8.0, 0.02),
    "ship": (5e8, 0.4, 0.08),
    "building": (3e6, 4.0, 0.05),
}
_PROBABILITIES = (0.004, 0.04)
_FAILURES = 500  # so the truth has a standard error of 4.5 %


@dataclass(frozen=True)
class Case:
    """One model, and its true failure probability by the horizon."""

    family: Family
    units: str
    model: fp.CompiledModel
    horizon: float
    truth: float
    error: float

    @property
    def start(self) -> list[float] | dict[str, float] | None:
        if self.family.as_diffusion:
            return [0.0] * len(self.model.variables)
        return {"x0": 0.0} if self.family.internal else None  # rest may lie in a side well


def _in_units(noise: White | Colored) -> object:
    """The noise as a force."""
    scale = (mass * omega_n**2 * length) ** 2 / omega_n
    if isinstance(noise, Colored):
        density = scale * noise.density.subs(omega, fp.frequency / omega_n)
        return fp.ColoredNoise(psd=density, convention="two-sided rad/s")
    if noise.rates is None:
        return fp.WhiteNoise(intensity=[scale * noise.intensity])
    up, down = (omega_n * rate for rate in noise.rates)
    grades = [fp.WhiteNoise(intensity=[scale * x]) for x in (noise.intensity, noise.other)]
    return fp.SwitchingNoise(grades=grades, rates=[[-up, up], [down, -down]])


def _as_diffusion(family: Family) -> fp.Diffusion:
    state, rates = first_order(family)
    scaled = {x: x / length for x in state}
    gains = sp.Matrix(rates).jacobian(W[: len(family.noises)])
    intensity = sp.diag(*(noise.intensity for noise in family.noises))
    values = {x: low for x, (low, _) in family.ranges.items()}
    return fp.Diffusion(
        state,
        [omega_n * length * rate.xreplace(scaled | dict.fromkeys(W, 0)) for rate in rates],
        omega_n * length**2 * gains * intensity * gains.T,
        safe=[response.xreplace(scaled) < limit for response in family.responses],
        parameters=values | {zeta: 0.02, omega_n: 1, length: 1, limit: 3},
    )


@cache
def built(name: str) -> fp.CompiledModel:
    """The family as an engineer would type it: equations of motion, and a limit."""
    family, t = next(x for x in FAMILIES if x.name == name), sp.Symbol("t")
    if family.as_diffusion:
        return fp.build(_as_diffusion(family))
    force = mass * omega_n**2 * length
    positions = [sp.Function(f"x{i}")(t) for i in range(len(family.masses))]
    loads = [sp.Function(f"W{i}")(t) for i in range(len(family.noises))]
    physical = {time: omega_n * t, **{w: x / force for w, x in zip(W, loads, strict=False)}}
    for x, v, position in zip(X, V, positions, strict=False):
        physical |= {x: position / length, v: position.diff(t) / (length * omega_n)}
    physical[slope] = loads[0].diff(t) / (force * omega_n)
    states = [sp.Function(f"z{i}")(t) for i in range(len(family.internal))]
    physical |= {z: state / length for z, state in zip(Z, states, strict=False)}
    equations = [
        sp.Eq(mass * share * position.diff(t, 2), force * acting.subs(physical))
        for share, position, acting in zip(family.masses, positions, family.forces, strict=True)
    ]
    equations += [
        sp.Eq(state.diff(t), omega_n * length * rate.subs(physical))
        for state, rate in zip(states, family.internal, strict=True)
    ]
    safe = sp.And(*(response.subs(physical) < limit for response in family.responses))
    noises = [_in_units(noise) for noise in family.noises]
    values = {x: np.sqrt(low * high) for x, (low, high) in family.ranges.items()}
    values |= {zeta: 0.02, mass: 1, omega_n: 1, length: 1, limit: 3}
    if sp.Tuple(*equations, safe).has(span):
        values[span] = 100
    noise = noises[0] if len(noises) == 1 else noises
    return fp.build(
        fp.Model.from_equations(equations, noise=noise, noises=loads, safe=safe, parameters=values)
    )


def draw(family: Family, number: int, seed: int) -> Case:
    """The limit is set where a drawn share of the truth's paths pass it."""
    key = [seed, zlib.crc32(family.name.encode()), number]
    random = np.random.default_rng(key)

    def between(ends: tuple[float, float]) -> float:
        return float(np.exp(random.uniform(*np.log(ends))))

    ranges = {zeta: family.damping, **family.ranges}
    values = {symbol: between(ends) for symbol, ends in ranges.items()}
    values[span] = 2 * np.pi * between(family.periods)
    highest = np.sort(peaks(family, values, int(_FAILURES / between(_PROBABILITIES)), key))
    values[limit] = min(highest[-_FAILURES - 1], family.highest)
    truth = float((highest > values[limit]).mean())
    units = list(UNITS)[random.integers(len(UNITS))]
    values |= dict(zip((mass, omega_n, length), UNITS[units], strict=True))
    model = built(family.name)
    model = model.with_parameters({x: values[x] for x in values if x.name in model.parameters})
    error = np.sqrt(truth * (1 - truth) / len(highest))
    return Case(family, units, model, values[span] / values[omega_n], truth, error)
