"""Models that several test files share. Each distinct structure costs a compilation."""

import runpy
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import sympy as sp

import fpgen as fp

ROOT = Path(__file__).parent.parent
q, p, c, D, Hc = sp.symbols("q p c D Hc")

# The mean passage time of `linear()`, from its double integral.
LINEAR_MEAN = 379.9862178

# For tests whose models break an assumption of averaging. A missed tolerance still fails them.
outside_assumptions = pytest.mark.filterwarnings(
    "ignore::fpgen.ValidityWarning", "error::fpgen.ToleranceWarning"
)
# For tests that give a step whose bias is beside their point.
coarse_steps = pytest.mark.filterwarnings("ignore:The step dt=")


def linear(**changes):
    """The linear oscillator whose energy has the drift D - cH and the diffusion 2DH."""
    arguments = {
        "coordinates": [q],
        "momenta": [p],
        "hamiltonian": (p**2 + q**2) / 2,
        "damping": [[c]],
        "excitation": [[1]],
        "noise": fp.WhiteNoise(intensity=[2 * D]),
        "safe": Hc > fp.H,
        "parameters": {c: 0.1, D: 0.1, Hc: 5},
    }
    return fp.Model(**arguments | changes)


@cache
def forced():
    """`linear()` under a harmonic force, which cannot be averaged."""
    return fp.build(linear(damping_force=[sp.cos(fp.t) / 20]))


def example_path(name):
    return ROOT / "examples" / f"{name}.py"


@cache
def example(name):
    return runpy.run_path(str(example_path(name)))["model"]


@cache
def built(name, averaging="auto"):
    return fp.build(linear() if name == "linear" else example(name), averaging)


def run_python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def run_fpgen(*arguments, **options):
    return run_python("-m", "fpgen", *arguments, **options)
