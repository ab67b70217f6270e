"""The features that the audit combines. A draw takes one from each table.

Two features go together unless one has a trait that the other excludes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import sympy as sp
from audit_families import Colored, White, Z, omega, slope, span, time, v, w, x, zeta
from audit_system import Chain, corner, far, kept, length, mass, omega_n

import fpgen as fp

Ranges = Mapping[sp.Symbol, tuple[float, float]]
gamma, soil, centre, width, floor = sp.symbols("gamma soil centre width floor", positive=True)
burst, onset, lull = sp.symbols("burst onset lull", positive=True)
pump, current, flow, share = sp.symbols("pump current flow share", positive=True)
stiffness, gap, loss, growth, well = sp.symbols("stiffness gap loss growth well", positive=True)
spring, relaxation, yielding = sp.symbols("spring relaxation yielding", positive=True)
damper, shrink = sp.symbols("damper shrink", positive=True)
_UNITS = (mass, omega_n, length)
RANGES = {zeta: (0.005, 0.15), corner: (0.1, 2.5), span: (30, 120)}  # unless a feature has its own


@dataclass(frozen=True)
class Feature:
    """`parts` are fields of a `System`. Values are drawn from `ranges`, evenly in the logarithm."""

    name: str
    parts: Mapping[str, Any] = field(default_factory=dict)
    ranges: Ranges = field(default_factory=dict)
    traits: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()  # "a & b" excludes the two traits together
    frozen: tuple[sp.Symbol, ...] = ()  # what cannot change without a new build
    weight: float = 1


def compatible(features: Iterable[Feature]) -> bool:
    features = list(features)
    traits = {trait for feature in features for trait in feature.traits}
    return not any(set(rule.split(" & ")) <= traits for one in features for rule in one.excludes)


_RATIO = omega / corner


def _spectrum(shape: sp.Expr, typed: Any = None) -> dict[str, Colored]:
    """`shape` is a two-sided density in `_RATIO`, with a variance near 1."""
    return {"noise": Colored(shape / corner, typed)}


def _enhancement(peak_width: float) -> sp.Expr:
    return gamma ** sp.exp(-(((_RATIO - 1) / peak_width) ** 2) / 2)


_SEA = 2.5 * (1 - 0.287 * sp.log(gamma)) * sp.exp(-1.25 / _RATIO**4) / _RATIO**5
_SEA *= sp.Piecewise((_enhancement(0.07), omega <= corner), (_enhancement(0.09), True))
_LAYER = 4 * soil**2 * _RATIO**2
_ROWS = [(0.3, 0.1), (0.7, 0.35), (1.0, 0.4), (1.6, 0.15), (2.2, 0.17), (3.0, 0.05)]
_TABLE = sp.Piecewise(
    (0, omega < _ROWS[0][0] * corner),
    *(
        (low + (high - low) * (_RATIO - left) / (right - left), omega <= right * corner)
        for (left, low), (right, high) in pairwise(_ROWS)
    ),
    (0, True),
)
_LINE = sp.exp(-(((_RATIO - centre) / width) ** 2) / 2) / (5 * width)


def _typed_table(force: sp.Expr, frequency: sp.Expr) -> fp.ColoredNoise:
    hertz = float(frequency / (2 * sp.pi))
    rows = [(ratio * hertz, 2 * float(force) ** 2 * density / hertz) for ratio, density in _ROWS]
    return fp.ColoredNoise(psd=rows, convention="one-sided Hz")


SPECTRA = [
    Feature("white", {"noise": White(sp.S.One)}, traits=("white", "rough"), weight=2),
    Feature(
        "switching",
        {"noise": White(sp.S.One, burst, (onset, lull))},
        {burst: (2, 6), onset: (0.01, 0.1), lull: (0.01, 0.2)},
        ("white", "rough"),
    ),
    Feature(
        "sea",
        _spectrum(
            _SEA,
            lambda force, peak: fp.spectra.jonswap(
                height=4 * force, period=2 * sp.pi / peak, gamma=gamma
            ),
        ),
        {gamma: (1, 7)},
    ),
    Feature(
        "wind",
        _spectrum(
            (1 + _RATIO) ** sp.Rational(-5, 3) / 3,
            lambda force, knee: fp.spectra.kaimal(std=force, speed=300 * knee / sp.pi, length=100),
        ),
        {corner: (0.03, 0.6)},
        ("rough",),
    ),
    Feature(
        "soil",
        _spectrum(
            (1 + _LAYER) / ((1 - _RATIO**2) ** 2 + _LAYER) / (2 * sp.pi),
            lambda force, layer: fp.spectra.kanai_tajimi(
                omega_g=layer, zeta_g=soil, intensity=force**2 / layer
            ),
        ),
        {soil: (0.2, 0.7)},
        ("rough",),
    ),
    Feature("table", _spectrum(_TABLE, _typed_table), frozen=(corner, *_UNITS)),
    Feature("low-pass", _spectrum(1 / (1 + _RATIO**2) / 3), traits=("rough",)),
    Feature("steep rational", _spectrum(92 * _RATIO**2 / (1 + _RATIO**2) ** 6 / 8)),
    Feature(
        "band",
        _spectrum(
            sp.Piecewise((0.5, (omega >= 0.6 * corner) & (omega <= 1.6 * corner)), (0, True))
        ),
    ),
    Feature(
        "hum on a floor",
        _spectrum(floor / (1 + _RATIO**4) + _LINE),
        {centre: (0.5, 1.5), width: (0.002, 0.03), floor: (0.003, 0.3), corner: (0.5, 2.5)},
        ("narrow",),
    ),
]

_RELATIVE = flow * (current + w) - v
ENTRIES = [
    Feature("additive", weight=2),
    Feature(
        "parametric",
        {"load": (1 + pump * x) * w, "sizing_load": w},
        {pump: (0.1, 0.3)},
        ("nonlinear", "parametric"),
    ),
    Feature(
        "squared",
        {"load": (current + w) ** 2},
        {current: (0.1, 6)},
        ("nonlinear", "signal", "mean force"),
        ("white",),
        weight=1.5,
    ),
    Feature(
        "through drag",
        {
            "load": _RELATIVE * abs(_RELATIVE),
            "sizing_load": flow**2 * sp.sqrt(current**2 + 1) * (current + 2 * w),
        },
        {current: (0.1, 6), flow: (3, 15)},
        ("nonlinear", "signal", "mean force"),
        ("white",),
        weight=1.5,
    ),
    Feature(
        "through its derivative",
        {"load": slope + share * w},
        {share: (0.05, 1)},
        ("signal",),
        ("rough",),
        weight=2,
    ),
]

_ABOVE, _BELOW = sp.Max(x - gap, 0), sp.Min(x + gap, 0)
NONLINEARITIES = [
    Feature("no nonlinear force", weight=3),
    Feature(
        "hardening",
        {"force": -stiffness * x**3, "potential": stiffness * x**4 / 4},
        {stiffness: (0.01, 1)},
        ("nonlinear",),
    ),
    Feature(
        "stops",
        {
            "force": -stiffness * (_ABOVE + _BELOW),
            "potential": stiffness * (_ABOVE**2 + _BELOW**2) / 2,
        },
        {stiffness: (1, 30), gap: (1, 2.5)},
        ("nonlinear",),
    ),
    Feature(
        "one stiff stop",
        {"force": -stiffness * _BELOW, "potential": stiffness * _BELOW**2 / 2},
        {stiffness: (50, 1000), gap: (1, 3)},
        ("nonlinear",),
        weight=0.7,
    ),
    Feature("dry friction", {"force": -loss * zeta * sp.sign(v)}, {loss: (0.3, 2)}, ("nonlinear",)),
    Feature(
        "quadratic damping", {"force": -loss * zeta * v * abs(v)}, {loss: (0.1, 2)}, ("nonlinear",)
    ),
    Feature(
        "self-limiting damping",
        {"force": 2 * zeta * v * (1 + growth - loss * v**2)},
        {growth: (0.2, 1), loss: (0.15, 0.6)},
        ("nonlinear",),
    ),
    Feature(
        "two wells",
        {
            "force": 3 * x / 2 - x**3 / (2 * well**2),
            "potential": x**4 / (8 * well**2) - 3 * x**2 / 4,
            "rest": well,
        },
        {well: (1.5, 3.5)},
        ("nonlinear", "wells"),
    ),
]

INTERNAL_STATES = [
    Feature("no internal state", weight=3),
    Feature(
        "Maxwell branch",
        {"branch": -spring * Z[0], "internal": (v - Z[0] / relaxation,)},
        {spring: (0.05, 1), relaxation: (0.03, 30)},
        ("internal",),
    ),
    Feature(
        "hysteresis",
        {
            "branch": -spring * (Z[0] - x),
            "internal": (v - (abs(v) * Z[0] + v * abs(Z[0])) / (2 * yielding),),
        },
        {spring: (0.3, 0.9), yielding: (0.5, 3)},
        ("internal", "nonlinear"),
    ),
]


def _chain(name: str, chain: Chain, ranges: Ranges) -> Feature:
    """Matrices take their loads as forces alone. Of eight modes, three to five are kept."""
    ranges = {kept: (2.6, 5.4), **ranges}
    excludes = ("signal", "parametric", "wells")
    return Feature(name, {"chain": chain}, ranges, ("chain",), excludes, (*ranges, *_UNITS))


STRUCTURES = [
    Feature("one mass", weight=1),
    _chain("kept modes, shaken", Chain(on_ground=True), {}),
    _chain("kept modes, pushed", Chain(on_ground=False), {}),
    _chain("kept modes, local damper", Chain(on_ground=True, damper=damper), {damper: (0.2, 10)}),
]

_AGE = time / span
ENVELOPES = [
    Feature("no envelope", weight=2),
    Feature(
        "Jennings envelope",
        {"envelope": sp.Min(8 * _AGE, 1) ** 2 * sp.exp(-6 * sp.Max(_AGE - sp.S.Half, 0))},
        excludes=("steady",),
    ),
    Feature(
        "exponential envelope",
        {"envelope": 4 * (sp.exp(-3 * _AGE) - sp.exp(-6 * _AGE))},
        excludes=("steady",),
    ),
]

BARRIERS = [
    Feature("two-sided limit"),
    Feature("one-sided limit", {"responses": (x,)}),
    Feature("limit on velocity", {"responses": (v, -v)}),
    # With these traits, the manual leaves open what the energy or its safe region is.
    Feature(
        "limit on energy",
        {"on_energy": True},
        excludes=("chain", "internal", "mean force", "wells"),
        weight=2,
    ),
    Feature(
        "moving limit",
        {"responses": (x / (1 - shrink * _AGE), -x / (1 - shrink * _AGE))},
        {shrink: (0.1, 0.4)},
        excludes=("averaged & steady",),
    ),
]

SCALES = [
    Feature("scales near 1", ranges=dict.fromkeys(_UNITS, (0.1, 10))),
    Feature("scales of 1e-6 to 1e6", ranges=dict.fromkeys(_UNITS, (1e-6, 1e6)), weight=3),
]

STARTS = [
    Feature("from rest", excludes=("long run",)),
    Feature("steady start", {"start": None}, traits=("steady",)),
    # A start in kept modes would depend on the signs of fpgen's mode shapes.
    Feature(
        "from far away",
        {"start": (-0.6 * far, 0.8 * far)},
        {far: (2, 8)},
        excludes=("long run", "chain"),
    ),
]

# What these set is built into the model, so the draws of one structure share them.
BUILT_IN = [
    SPECTRA,
    ENTRIES,
    NONLINEARITIES,
    INTERNAL_STATES,
    STRUCTURES,
    ENVELOPES,
    BARRIERS,
    SCALES,
]
