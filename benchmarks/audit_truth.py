"""The audit's own simulator, which shares no code with fpgen.

Classical Runge-Kutta steps the equations with each noise held over a step, which converges to
Stratonovich's solution. Coloured noise comes from an FFT. Where white noise acts on a response
itself, its peak within a step is drawn from the Brownian bridge.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from string import Template

import numpy as np
import sympy as sp
from audit_families import Colored, Family, V, W, White, X, Z, omega, slope, span, time
from numpy.typing import NDArray
from scipy import fft

_STEPS_PER_PERIOD = 56  # of the fastest motion
_PATHS_AT_ONCE = 256
_LONGEST_MEMORY = 300.0  # of a coloured noise: the FFT's period exceeds the horizon by this
Values = Mapping[sp.Symbol, float]


def _symbols(family: Family) -> list[sp.Symbol]:
    both = [*family.forces, *family.responses, *family.masses, *family.internal]
    return sorted(
        set().union(*(x.free_symbols for x in both)) - {*X, *V, *W, *Z, slope, time}, key=str
    )


@cache
def _kernel(name: str, source: str) -> Callable[..., None]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{name}.c")
        path.write_text(source)
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC"]
        subprocess.run(["cc", *flags, "-c", path, "-o", f"{path}.o"], check=True)
        # Linked without -ffast-math, which would change the rounding of the whole process.
        subprocess.run(["cc", "-shared", f"{path}.o", "-o", f"{path}.so", "-lm"], check=True)
        return ctypes.CDLL(f"{path}.so").run


def first_order(family: Family) -> tuple[list[sp.Symbol], list[sp.Expr]]:
    """The state, and its rates of change."""
    size = len(family.masses)
    rates = [force / mass for force, mass in zip(family.forces, family.masses, strict=True)]
    if family.order == 1:
        return list(X[:size]), rates
    return [*X[:size], *V[:size], *Z[: len(family.internal)]], [*V[:size], *rates, *family.internal]


def _has_slope(family: Family) -> bool:
    return sp.Tuple(*family.forces).has(slope)


def _source(family: Family) -> str:
    state, rates = first_order(family)
    names = {x: f"s[{i}]" for i, x in enumerate(state)} | {x: f"w[{i}]" for i, x in enumerate(W)}
    names[slope] = f"w[{len(family.noises)}]"
    names |= {x: f"p[{i}]" for i, x in enumerate(_symbols(family))}

    def code(expression: sp.Expr) -> str:
        return sp.ccode(expression.xreplace({x: sp.Symbol(n) for x, n in names.items()}))

    return Template(Path(__file__).with_suffix(".c.in").read_text()).substitute(
        size=len(state),
        noises=len(family.noises) + _has_slope(family),
        paths=_PATHS_AT_ONCE,
        rates=" ".join(f"rate[{i}] = {code(x)};" for i, x in enumerate(rates)),
        response=code(sp.Max(*family.responses, evaluate=False)),
        roughness=code(_roughness(family)),
    )


def _roughness(family: Family) -> sp.Expr:
    """The variance per unit time that steady white noises give the response."""
    total = sp.S.Zero
    for symbol, noise in zip(W, family.noises, strict=False):
        if isinstance(noise, White):
            parts = zip(*first_order(family), strict=True)
            gain = sum(family.responses[0].diff(x) * rate.diff(symbol) for x, rate in parts)
            total += gain**2 * noise.intensity
    return total


def _noise(
    noise: White | Colored, values: Values, steps: int, dt: float, random: np.random.Generator
) -> NDArray[np.float32]:
    """A row for each step, and a column for each path."""
    shape = (steps, _PATHS_AT_ONCE)
    if isinstance(noise, Colored):
        length = fft.next_fast_len(steps + int(_LONGEST_MEMORY / dt), real=True)
        spacing = 2 * np.pi / (length * dt)
        # Nothing responds to the upper three quarters of the band.
        frequencies = np.maximum(np.arange(length // 8), 1e-3) * spacing
        sizes = np.sqrt(_density(noise.density.subs(values))(frequencies) * spacing / 2)
        sizes[0] *= np.sqrt(2)  # the mean has no imaginary part
        normals = random.standard_normal((_PATHS_AT_ONCE, 2 * len(sizes)), np.float32)
        lines = normals.view(np.complex64) * sizes.astype(np.float32)
        return fft.irfft(lines, length, norm="forward")[:, :steps].T
    normals = random.standard_normal(shape, np.float32)
    if noise.rates is None:
        return normals * np.float32(np.sqrt(float(noise.intensity.subs(values)) / dt))
    levels = np.sqrt([float(x.subs(values)) / dt for x in (noise.intensity, noise.other)])
    leaving = np.array([float(x.subs(values)) for x in noise.rates])
    grade = (random.random(_PATHS_AT_ONCE) < leaving[0] / leaving.sum()).astype(int)
    jumps = np.zeros(shape, np.int8)
    jumps[0], clock = grade, np.zeros(_PATHS_AT_ONCE)
    while (running := (clock := clock + random.exponential(1 / leaving[grade])) < steps * dt).any():
        jumps[(clock[running] / dt).astype(int), running] ^= 1
        grade = 1 - grade
    return normals * levels.astype(np.float32)[np.bitwise_xor.accumulate(jumps)]


@cache
def _density(expression: sp.Expr) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    return sp.lambdify(omega, expression)


def peaks(family: Family, values: Values, paths: int, seed: list[int]) -> NDArray[np.float64]:
    """The highest response of each path from rest, up to the horizon `values[span]`."""
    run = _kernel(family.name.replace(" ", "_"), _source(family))
    steps = int(values[span] * family.fastest * _STEPS_PER_PERIOD / (2 * np.pi))
    dt, random = values[span] / steps, np.random.Generator(np.random.SFC64(seed))
    parameters = np.array([values[x] for x in _symbols(family)])
    found = np.zeros((-(-paths // _PATHS_AT_ONCE), _PATHS_AT_ONCE))
    bridges = np.zeros((steps, _PATHS_AT_ONCE), np.float32)
    rough = _roughness(family) != 0
    for highest in found:
        noises = np.array([_noise(x, values, steps, dt, random) for x in family.noises])
        if _has_slope(family):
            noises = np.concatenate([noises, np.gradient(noises[:1], dt, axis=1, edge_order=2)])
        if rough:
            random.standard_exponential(dtype=np.float32, out=bridges)
        arrays = (x.ctypes for x in (parameters, noises, bridges, highest))
        run(*arrays, ctypes.c_int(steps), ctypes.c_double(dt))
    return found.ravel()
