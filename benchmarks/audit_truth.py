"""The audit's own simulator, which shares no code with fpgen.

Classical Runge-Kutta steps the equations with each noise held over a step, which converges to
Stratonovich's solution. Where white noise acts on a response itself, its peak within a step is
drawn from the Brownian bridge.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from string import Template

import numpy as np
import sympy as sp
from audit_families import Family, V, Values, W, White, X, Z, slope, span, time
from audit_noise import Samples, separate_records, white
from numpy.typing import NDArray

_STEPS_PER_PERIOD = 56  # of the fastest motion
_PATHS_AT_ONCE = 256


def _symbols(family: Family) -> list[sp.Symbol]:
    both = [*family.forces, *family.responses, *family.masses, *family.internal]
    both += family.outputs.values()
    return sorted(
        set().union(*(x.free_symbols for x in both)) - {*X, *V, *W, *Z, slope, time}, key=str
    )


@cache
def _kernel(source: str) -> Callable[..., None]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "truth.c")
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


def has_slope(family: Family) -> bool:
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
        noises=len(family.noises) + has_slope(family),
        outputs=len(family.outputs),
        record=" ".join(
            f"out[{i} * paths] = {code(x)};" for i, x in enumerate(family.outputs.values())
        ),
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


class Simulator:
    """One family at one set of values. The last axis of every array holds the paths."""

    def __init__(self, family: Family, values: Values) -> None:
        self.size = len(first_order(family)[0])
        self.rough = _roughness(family) != 0
        self._outputs = len(family.outputs)
        self._run = _kernel(_source(family))
        self._parameters = np.array([values[x] for x in _symbols(family)], float)

    def advance(
        self, states: NDArray[np.float64], noises: Samples, bridges: Samples, dt: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Moves `states` from time 0 by a step for each row of `noises` and `bridges`.

        It returns the highest response, and the outputs at the end of each step.
        """
        steps, paths = bridges.shape
        highest, trace = np.full(paths, -1e300), np.empty((steps, self._outputs, paths))
        noises, bridges = (np.ascontiguousarray(x, np.float32) for x in (noises, bridges))
        arrays = (x.ctypes for x in (self._parameters, noises, bridges, states, highest, trace))
        self._run(*arrays, ctypes.c_long(steps), ctypes.c_long(paths), ctypes.c_double(dt))
        return highest, trace


def peaks(family: Family, values: Values, paths: int, seed: list[int]) -> NDArray[np.float64]:
    """The highest response of each path from rest, up to the horizon `values[span]`."""
    simulator = Simulator(family, values)
    steps = int(values[span] * family.fastest * _STEPS_PER_PERIOD / (2 * np.pi))
    dt, random = values[span] / steps, np.random.Generator(np.random.SFC64(seed))
    shape, found = (steps, _PATHS_AT_ONCE), []
    bridges = np.zeros(shape, np.float32)
    for _ in range(-(-paths // _PATHS_AT_ONCE)):
        noises = [
            white(noise, values, shape, dt, random)[0]
            if isinstance(noise, White)
            else separate_records(noise, values, shape, dt, random)
            for noise in family.noises
        ]
        if has_slope(family):
            noises.append(np.gradient(noises[0], dt, axis=0, edge_order=2))
        if simulator.rough:
            random.standard_exponential(dtype=np.float32, out=bridges)
        rest = np.zeros((simulator.size, _PATHS_AT_ONCE))
        found.append(simulator.advance(rest, np.stack(noises, axis=1), bridges, dt)[0])
    return np.concatenate(found)
