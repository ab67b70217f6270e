"""The audit's families of models, each with the ranges that its parameters are drawn from.

A family is written without units: the first mode has a frequency near 1, and an amplitude near 1.
`audit_models.py` gives it units before fpgen sees it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import sympy as sp

time, omega = sp.symbols("time omega", real=True)
X, V, W = (sp.symbols(names, real=True) for names in ("X0:8", "V0:8", "W0:2"))
(x, y), (v, vy), (w, w2) = X[:2], V[:2], W
Z = sp.symbols("Z0:2", real=True)  # internal states
slope = sp.Symbol("slope", real=True)  # the first noise's derivative
zeta, a, b, c, span = sp.symbols("zeta a b c span", positive=True)  # span is the horizon
Values = Mapping[sp.Symbol, float]


@dataclass(frozen=True)
class White:
    """With `rates` of leaving each, the intensity switches between two values."""

    intensity: sp.Expr
    other: sp.Expr | None = None
    rates: tuple[sp.Expr, sp.Expr] | None = None


@dataclass(frozen=True)
class Colored:
    """A two-sided density in `omega`.

    If given, `typed` writes it for fpgen, from the unit of force and the corner frequency.
    """

    density: sp.Expr
    typed: Callable[..., object] | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Family:
    """`forces` act on `masses`. A path fails when one of the `responses` reaches the limit."""

    name: str
    forces: list[sp.Expr]
    ranges: Mapping[sp.Symbol, tuple[float, float]] = field(default_factory=dict)
    noises: tuple[White | Colored, ...] = (White(4 * zeta),)
    responses: tuple[sp.Expr, ...] = (x, -x)
    masses: tuple[sp.Expr, ...] = (sp.S.One,)
    damping: tuple[float, float] = (0.01, 0.1)
    fastest: float = 1.5  # frequency, which sets the step of the truth
    highest: float = 1e3  # limit, which must lie inside any separatrix
    periods: tuple[float, float] = (8, 30)  # of the horizon
    as_diffusion: bool = False  # whether fpgen gets it as an `fp.Diffusion`
    order: int = 2  # of the equations; with 1, the forces are velocities
    internal: tuple[sp.Expr, ...] = ()  # the rates of change of Z
    outputs: Mapping[str, sp.Expr] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """The row of the audit's table."""
        if self.as_diffusion:
            return "Diffusions"
        if self.internal or sp.Tuple(*self.forces).has(slope):
            return "internal states or signals"
        if len(self.masses) > 1:
            return "two or three masses"
        colored = any(isinstance(noise, Colored) for noise in self.noises)
        return f"one mass, {'coloured' if colored else 'white'} noise"


def _resonant(shape: sp.Expr) -> tuple[Colored]:
    """The spectrum of this shape that is as strong as the usual white noise at frequency 1."""
    return (Colored(2 * zeta / sp.pi * shape / shape.subs(omega, 1)),)


_LINEAR = w - 2 * zeta * v - x
_FADING = 4 * (sp.exp(-3 * time / span) - sp.exp(-6 * time / span))
_SOIL = (a**4 + 4 * b**2 * a**2 * omega**2) / ((a**2 - omega**2) ** 2 + 4 * b**2 * a**2 * omega**2)
_SEA = sp.exp(-sp.Rational(5, 4) * (a / omega) ** 4) / omega**5
_LINK = a * (y - x) + 2 * zeta * (vy - v)
_TUNED = a * (b**2 * (y - x) + 2 * c * b * (vy - v))
_STOREYS = [
    5 * (top - base) + 10 * zeta * (vt - vb)
    for top, base, vt, vb in zip(X[:3], (0, *X), V, (0, *V), strict=False)
]
_ONES = (sp.S.One,) * 3
_DRIFTS = [(x, v), (y - x, vy - v)]
_SHEARS = [
    2.6 * (0.1 * u + 0.9 * own) + 3 * zeta * du for (u, du), own in zip(_DRIFTS, Z, strict=True)
]
_STRUT = x - y + 2 * zeta * (v - vy)

FAMILIES = [
    Family("linear", [_LINEAR], damping=(0.005, 0.15)),
    Family("hardening", [_LINEAR - a * x**3], {a: (0.02, 1)}, fastest=2.5),
    Family("softening", [w - 2 * zeta * v - sp.sin(a * x) / a], {a: (0.1, 0.35)}, highest=8),
    Family(
        "stops",
        [_LINEAR - a * (sp.Max(x - b, 0) + sp.Min(x + b, 0))],
        {a: (1, 8), b: (1, 2.5)},
        fastest=3,
    ),
    Family("friction", [_LINEAR - a * zeta * sp.tanh(5 * v)], {a: (0.3, 2)}),
    Family(
        "current",
        [w - zeta * v - x + zeta / (2 * a) * (a - v) * abs(a - v)],
        {a: (2, 15)},
        damping=(0.01, 0.05),
    ),
    Family(
        "parametric",
        [_LINEAR - x * w2],
        {a: (0.1, 0.8)},
        (White(4 * zeta), White(a * zeta)),
    ),
    Family(
        "galloping",
        [w + 2 * zeta * v * (a - b * v**2) - x],
        {a: (0.2, 1), b: (0.15, 0.6)},
        damping=(0.01, 0.06),
    ),
    Family(
        "unequal limits",
        [_LINEAR - a * x**2 - a * x**3],
        {a: (0.03, 0.4), b: (0.7, 1.5)},
        responses=(x, -x / b),
        fastest=2,
    ),
    Family("one limit", [_LINEAR - a * zeta * v * abs(v)], {a: (0.1, 1)}, responses=(x,)),
    Family("velocity", [_LINEAR - a * x**3], {a: (0.01, 0.3)}, responses=(v, -v), fastest=2),
    Family("energy", [_LINEAR], responses=((x**2 + v**2) / 2,)),
    Family("envelope", [_FADING * w - 2 * zeta * v - x - a * x**3], {a: (0.01, 0.2)}, fastest=2),
    Family(
        "moving limit",
        [_LINEAR],
        {a: (0.1, 0.4)},
        responses=(x / (1 - a * time / span), -x / (1 - a * time / span)),
    ),
    Family(
        "switching",
        [_LINEAR],
        {a: (1.5, 4), b: (0.01, 0.3), c: (0.01, 0.3)},
        (White(2 * zeta, 2 * a * zeta, (b, c)),),
    ),
    Family(
        "harmonic force",
        [_LINEAR - a * x**3 + 4 * zeta * sp.cos(b * time)],
        {a: (0.005, 0.05), b: (0.9, 1.1)},
    ),
    Family("low-pass", [_LINEAR], {a: (0.3, 3)}, _resonant(1 / (a**2 + omega**2))),
    Family(
        "wind",
        [_LINEAR],
        {a: (3, 60)},
        _resonant((1 + (a * omega) ** 2) ** sp.Rational(-5, 6)),
        damping=(0.01, 0.05),
    ),
    Family(
        "ground",
        [_LINEAR - c * x**3],
        {a: (0.6, 3), b: (0.3, 0.7), c: (0.005, 0.1)},
        _resonant(_SOIL),
        fastest=3,
    ),
    Family(
        "waves", [_LINEAR - c * zeta * v * abs(v)], {a: (0.6, 1.1), c: (0.1, 1)}, _resonant(_SEA)
    ),
    Family(
        "two masses",
        [_LINEAR + _LINK, w2 - 2 * zeta * vy - b * y - _LINK],
        {a: (0.3, 2), b: (0.5, 2)},
        (White(4 * zeta), White(2 * zeta)),
        masses=_ONES[:2],
        damping=(0.01, 0.04),
        fastest=2.5,
    ),
    Family(
        "absorber",
        [_LINEAR + _TUNED, -_TUNED],
        {a: (0.02, 0.1), b: (0.85, 1.05), c: (0.05, 0.2)},
        masses=(sp.S.One, a),
        damping=(0.005, 0.03),
    ),
    Family(
        "cubic link",
        [_LINEAR - b * x**3 + _LINK, w - _LINK],
        {a: (0.5, 2), b: (0.01, 0.5)},
        masses=_ONES[:2],
        damping=(0.01, 0.04),
        fastest=3,
    ),
    Family(
        "three storeys",
        [w - below + above for below, above in zip(_STOREYS, [*_STOREYS[1:], 0], strict=True)],
        masses=_ONES,
        damping=(0.005, 0.03),
        fastest=4,
    ),
    Family(
        "stiff stops",
        [
            _LINEAR - a * (sp.Max(x - b, 0) + sp.Min(x + b, 0)) + (y - x) / 25,
            (x - y) / 25 - vy / 500,
        ],
        {a: (300, 3000), b: (1.8, 2.4)},
        responses=(y - x, x - y),
        masses=(sp.S.One, sp.Rational(1, 100)),
        damping=(0.03, 0.08),
        fastest=25,
        periods=(4, 8),
    ),
    Family(
        "sharp resonance",
        [_LINEAR + 40 * zeta * sp.cos((1 + a * zeta - 2 * zeta) * time) - zeta * x**3 / 2000],
        {a: (1, 3)},
        damping=(0.002, 0.004),
        fastest=1,
        periods=(60, 120),
    ),
    Family(
        "competing modes",
        [_LINEAR, w2 - 2 * zeta * vy - sp.sin(a * y) / a],
        {a: (0.45, 0.5)},
        (White(4 * zeta), White(4 * zeta)),
        (x, -x, y / 4, -y / 4),
        _ONES[:2],
        damping=(0.04, 0.1),
        highest=4.2,
    ),
    Family(
        "oscillating diffusion",
        [_LINEAR - a * x**3],
        {a: (0.001, 0.1)},
        damping=(0.002, 0.05),
        as_diffusion=True,
    ),
    *(
        Family(
            name,
            [w - x, w2 - c * y],
            {**ranges, c: (0.7, 1.5)},
            (White(sp.S(2)), White(sp.S(2))),
            (response,),
            _ONES[:2],
            fastest=8,
            periods=(1, 3),
            as_diffusion=True,
            order=1,
        )
        for name, response, ranges in (
            ("target", 9 - sp.sqrt((x - a) ** 2 + (y + b) ** 2), {a: (3.5, 5), b: (1, 3)}),
            ("ellipse", sp.sqrt((x - a) ** 2 + b * (x + y - a) ** 2), {a: (0.2, 2), b: (0.2, 2)}),
        )
    ),
    Family(
        "hysteretic frame",
        [_SHEARS[1] - _SHEARS[0] - _FADING * w, -_SHEARS[1] - _FADING * w],
        {a: (0.7, 2.5), b: (0.3, 0.9), c: (0.5, 2)},
        _resonant(_SOIL),
        (x, -x, y - x, x - y),
        _ONES[:2],
        damping=(0.02, 0.05),
        fastest=4,
        internal=tuple(
            du - (abs(du) * own + du * abs(own)) / (2 * c)
            for (_, du), own in zip(_DRIFTS, Z, strict=True)
        ),
    ),
    Family(
        "pile in waves",
        [b * slope + c * (w - v) * abs(w - v) - 2 * zeta * v - x],
        {a: (0.35, 0.7), b: (0.1, 1), c: (0.02, 0.1)},
        (Colored(a**4 * _SEA * (omega / a) ** 2 * sp.exp(-((omega / a) ** 2) / 4)),),
        damping=(0.01, 0.05),
        fastest=2,
    ),
    Family(
        "quarter car",
        [-_STRUT - a * (x - y) ** 3, _STRUT + 9 * (w - y) + b * (slope - vy)],
        {a: (0.01, 1), b: (0.01, 0.1)},
        (
            Colored(
                omega**4 / (0.01 + omega**4) / (0.2 + omega**2) * sp.exp(-((omega / 12) ** 2)) / 10
            ),
        ),
        (x - y, y - x),
        (sp.S.One, sp.Rational(2, 15)),
        damping=(0.1, 0.3),
        fastest=9,
        periods=(4, 10),
    ),
    Family(
        "harvester",
        [w - 2 * zeta * v + x / 2 - a * x**3 - b * Z[0]],
        {a: (0.1, 0.5), b: (0.05, 0.3), c: (0.3, 1.5)},
        responses=(Z[0], -Z[0]),
        fastest=3,
        internal=(v - c * Z[0],),
    ),
]
