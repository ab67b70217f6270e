"""Writes the audit's models for fpgen in physical units, and draws those of the families."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sympy as sp
from audit_families import (
    FAMILIES,
    Colored,
    Family,
    V,
    Values,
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
from audit_system import (
    ATTACHMENT,
    CHAIN_MASS,
    CHAIN_SHAPE,
    CHAIN_STIFFNESS,
    System,
    corner,
    kept,
    length,
    limit,
    mass,
    omega_n,
)
from audit_truth import first_order, peaks

import fpgen as fp

Symbols = Sequence[sp.Expr]
Formulas = Mapping[sp.Symbol, sp.Expr]
FORCE = mass * omega_n**2 * length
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


def _in_units(noise: White | Colored, frozen: Values) -> object:
    """The noise as a force."""
    force, frequency = FORCE.subs(frozen), omega_n.subs(frozen)
    scale = force**2 / frequency
    if isinstance(noise, Colored):
        if noise.typed:
            return noise.typed(force, frequency * corner.subs(frozen))
        density = scale * noise.density.subs(omega, fp.frequency / frequency)
        return fp.ColoredNoise(psd=density, convention="two-sided rad/s")
    if noise.rates is None:
        return fp.WhiteNoise(intensity=[scale * noise.intensity])
    up, down = (frequency * rate for rate in noise.rates)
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


def _from_equations(family: Family, noises: list[object], values: Values) -> fp.Model:
    t = sp.Symbol("t")
    positions = [sp.Function(f"x{i}")(t) for i in range(len(family.masses))]
    loads = [sp.Function(f"W{i}")(t) for i in range(len(family.noises))]
    states = [sp.Function(f"z{i}")(t) for i in range(len(family.internal))]
    physical = _physical(t, positions, [x.diff(t) for x in positions], states)
    physical |= {w: x / FORCE for w, x in zip(W, loads, strict=False)}
    physical[slope] = loads[0].diff(t) / (FORCE * omega_n)
    equations = [
        sp.Eq(mass * share * position.diff(t, 2), FORCE * acting.subs(physical))
        for share, position, acting in zip(family.masses, positions, family.forces, strict=True)
    ]
    equations += [
        sp.Eq(state.diff(t), omega_n * length * rate.subs(physical))
        for state, rate in zip(states, family.internal, strict=True)
    ]
    return fp.Model.from_equations(
        equations,
        noise=noises[0] if len(noises) == 1 else noises,
        noises=loads,
        safe=_safe(family, physical),
        outputs=_outputs(family, physical),
        parameters=values,
    )


def _physical(t: sp.Symbol, positions: Symbols, velocities: Symbols, states: Symbols) -> Formulas:
    """A family's variables in terms of those that have units."""
    physical = {time: omega_n * t}
    physical |= {x: position / length for x, position in zip(X, positions, strict=False)}
    physical |= {v: speed / (length * omega_n) for v, speed in zip(V, velocities, strict=False)}
    return physical | {z: state / length for z, state in zip(Z, states, strict=False)}


def _safe(family: Family, physical: Formulas) -> sp.Basic:
    return sp.And(*(response.subs(physical) < limit for response in family.responses))


def _outputs(family: Family, physical: Formulas) -> dict[str, sp.Expr]:
    """Each has the unit of length."""
    return {name: length * formula.subs(physical) for name, formula in family.outputs.items()}


def _held(values: Values, *parts: object) -> dict[sp.Symbol, float]:
    """The values of the symbols that `parts` hold."""
    symbols = sp.Tuple(*parts).free_symbols
    return {symbol: value for symbol, value in values.items() if symbol in symbols}


def _formulas(family: Family) -> list[sp.Expr]:
    formulas = [*family.forces, *family.masses, *family.internal, *family.responses, limit]
    for noise in family.noises:
        if isinstance(noise, Colored):
            formulas.append(noise.density)
        else:
            formulas += [noise.intensity, noise.other or 0, *(noise.rates or ())]
    return formulas


@cache
def built(name: str) -> fp.CompiledModel:
    """The family as an engineer would type it: equations of motion, and a limit."""
    family = next(x for x in FAMILIES if x.name == name)
    if family.as_diffusion:
        return fp.build(_as_diffusion(family))
    values = {x: np.sqrt(low * high) for x, (low, high) in family.ranges.items()}
    values |= {zeta: 0.02, mass: 1, omega_n: 1, length: 1, limit: 3}
    values |= _held({span: 100}, *_formulas(family))
    return fp.build(_from_equations(family, [_in_units(x, {}) for x in family.noises], values))


def written(system: System, values: Values, frozen: Values) -> fp.Model:
    """A combination as an engineer would type it. `frozen` values stand in tables or matrices."""
    family = system.family()
    noise = _in_units(system.noise, frozen)
    values = _held(values, *_formulas(family), FORCE)
    if system.chain:
        return _from_matrices(system, noise, values, frozen)
    if system.on_energy:
        family = replace(family, responses=(fp.H / (FORCE * length),))
    if corner in frozen:
        del values[corner]
    return _from_equations(family, [noise], values)


def _from_matrices(system: System, noise: object, values: Values, frozen: Values) -> fp.Model:
    family, chain, size = system.family(), system.chain, len(CHAIN_SHAPE)
    positions, velocities = sp.symbols(f"q1:{size + 1}"), sp.symbols(f"v1:{size + 1}")
    states = sp.symbols(f"z0:{len(family.internal)}")
    physical = _physical(fp.t, positions, velocities, states)

    def typed(formula: sp.Basic) -> sp.Basic:
        return formula.subs(physical).subs({x: sp.Rational(str(n)) for x, n in frozen.items()})

    strength = system.acting.diff(W[0])
    if chain.on_ground:
        arguments = {"base_excitation": typed(strength / mass)}
    else:
        arguments = {"excitation": {positions[-1]: typed(strength)}}
    if (local := system.at_attachment(system.force + system.branch)) != 0:
        arguments["nonlinear_force"] = {
            positions[ATTACHMENT]: typed(-FORCE * CHAIN_SHAPE[ATTACHMENT] * local)
        }
    damping = np.zeros((size, size))
    damping[ATTACHMENT, ATTACHMENT] = chain.damper.subs(frozen)
    return fp.Model.from_matrices(
        M=frozen[mass] * CHAIN_MASS * np.eye(size),
        C=frozen[mass] * frozen[omega_n] * damping,
        K=frozen[mass] * frozen[omega_n] ** 2 * CHAIN_STIFFNESS,
        modes=round(frozen[kept]),
        modal_damping=zeta,
        noise=noise,
        internal={
            state: typed(omega_n * length * rate)
            for state, rate in zip(states, family.internal, strict=True)
        },
        safe=typed(_safe(family, physical)),
        outputs={name: typed(x) for name, x in _outputs(family, physical).items()},
        parameters={x: value for x, value in values.items() if x not in frozen},
        **arguments,
    )


def with_values(model: fp.CompiledModel, values: Values) -> fp.CompiledModel:
    return model.with_parameters({x: values[x] for x in values if x.name in model.parameters})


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
    model = with_values(built(family.name), values)
    error = np.sqrt(truth * (1 - truth) / len(highest))
    return Case(family, units, model, values[span] / values[omega_n], truth, error)
