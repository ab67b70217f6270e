"""`fpgen doctor`."""

import json
import platform
import subprocess
import tempfile
import time
from importlib import metadata
from pathlib import Path

import click

from fpgen.codegen import toolchain
from fpgen.runtime.support import BuildError
from fpgen.runtime.support.machine import allowed_cores
from fpgen.runtime.support.version import VERSION

from . import cache, options

_LIBRARIES = ("sympy", "numpy", "scipy", "Cython", "setuptools")
_HINTS = """A C compiler is needed to build models, though not to load built ones. To install one:
  Linux:   sudo apt install build-essential python3-dev  (or: sudo dnf install gcc python3-devel)
  macOS:   xcode-select --install
  Windows: the Microsoft C++ Build Tools"""


@click.command("doctor")
@options.as_json
def command(as_json: bool) -> None:
    """Report the compiler, vector width, threads and cache, and try a build."""
    compiler = _compiler()
    facts: dict[str, object] = {
        "fpgen": VERSION,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "libraries": ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES),
        "compiler": compiler or "not found",
        "threads": allowed_cores(),
        "cache": cache.summary(),
    }
    failure = None
    try:
        facts |= _trial_build()
    except (BuildError, OSError) as error:
        facts["trial build"], failure = "failed", str(error) if compiler else _HINTS
    lines = [f"{name + ':':14}{value}" for name, value in facts.items()]
    click.echo(json.dumps(facts) if as_json else "\n".join(lines))
    if failure:
        raise BuildError(failure)


def _compiler() -> str | None:
    command = toolchain.compiler_command()
    if not command:
        return "the one that setuptools finds"
    try:
        done = subprocess.run([*command, "--version"], capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return done.stdout.partition("\n")[0] or command[0]


def _trial_build() -> dict[str, object]:
    """Compiles an oscillator outside the cache, and checks its mean passage time, Hc / D = 100."""
    import sympy as sp

    from fpgen.codegen.compiler import compile_module
    from fpgen.runtime.module.loader import Module
    from fpgen.runtime.process.constants import bind

    from .. import CompiledModel, H, Model, WhiteNoise
    from ..building import generate

    q, p = sp.symbols("q p")
    noise = WhiteNoise(intensity=[0.02])
    model = Model([q], [p], (p**2 + q**2) / 2, excitation=[1], noise=noise, safe=H < 1)
    began = time.perf_counter()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        compile_module(generate(model), Path(folder))
        module = Module(Path(folder))
    seconds = time.perf_counter() - began
    compiled = CompiledModel(bind(module, {}))
    solved, simulated = compiled.moments(1).mean, compiled.simulate(3000, paths=2000, seed=1).mean
    if abs(solved - 100) > 1e-3 or abs((simulated or 0) - 100) > 10:
        raise BuildError(f"The trial build gave the means {solved} and {simulated}, not 100.")
    return {
        "vector width": f"{module.lanes} lane(s) of doubles",
        "flags": " ".join(module.manifest.flags),
        "trial build": f"passed in {seconds:.1f} s",
    }
