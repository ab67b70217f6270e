"""The models that are timed."""

import runpy

import sympy as sp
from timing import EXAMPLES

import fpgen as fp


def example(name: str) -> fp.Model:
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["model"]


def oscillator(potential: sp.Expr, damping: float, intensity: float, barrier: float) -> fp.Model:
    """One unit mass in a potential in the symbol q."""
    q, p = sp.symbols("q p")
    return fp.Model(
        [q],
        [p],
        p**2 / 2 + potential,
        damping=[damping],
        excitation=[1],
        noise=fp.WhiteNoise(intensity=[intensity]),
        safe=barrier > fp.H,
    )


def chain(masses: int) -> fp.Model:
    """Unit masses joined by hardening springs, each damped and shaken on its own."""
    q, p = sp.symbols(f"q1:{masses + 1}"), sp.symbols(f"p1:{masses + 1}")
    stretches = [right - left for left, right in zip((0, *q), q, strict=False)]
    return fp.Model(
        q,
        p,
        sp.Add(*(x**2 / 2 for x in p), *(s**2 / 2 + s**4 / 4 for s in stretches)),
        damping=[0.05] * masses,
        excitation=[1] * masses,
        noise=fp.WhiteNoise(intensity=[0.01] * masses),
        safe=masses > fp.H,
    )
