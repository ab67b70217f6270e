"""How time and memory grow with the work. A ratio of 1 is linear growth."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from builds import build_twice, python
from timing import Row, in_turns
from workloads import chain, example

import fpgen as fp

SLACK = 1.5  # on a tenfold step; growth with the square would give 10
MEMORY = """
import pathlib, workloads, fpgen
fpgen.build(workloads.example("coupled_oscillators")).simulate([0.5, 1], paths=10**8, dt=0.1)
# Not getrusage, whose peak a child inherits from its parent.
print(int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024)
"""


def tenfold(work: str, small: float, large: float) -> Row:
    detail = f"{small:.3g} s, {large:.3g} s"
    return Row(
        f"Ten times the {work}, over ten times the time", detail, large / small / 10, SLACK, True
    )


def growth() -> Iterator[Row]:
    def timed(m: fp.CompiledModel, paths: int, dt: float) -> partial:
        return partial(m.simulate, [20], paths=paths, dt=dt, seed=1, threads=1)

    m = fp.build(example("coupled_oscillators"))
    base = timed(m, 10**5, 0.1)
    yield tenfold("paths", *in_turns(base, timed(m, 10**6, 0.1), repeats=3))
    yield tenfold("steps", *in_turns(base, timed(m, 10**5, 0.01), repeats=3))
    chains = [timed(fp.build(chain(masses)), 30_000, 0.05) for masses in (5, 25, 50)]
    few, half, many = in_turns(*chains, repeats=3)
    # Five masses fit in the registers, which lowers their cost by a constant factor.
    yield Row("Time per mass, 50 masses over 5", f"{few:.3g} s, {many:.3g} s", many / few / 10)
    detail = f"{half:.3g} s, {many:.3g} s"
    yield Row("Time per mass, 50 masses over 25", detail, many / half / 2, 1.25, True)
    yield tenfold("masses, build", *(build_twice(f"chain({masses})")[0] for masses in (5, 50)))
    megabytes = float(python("-c", MEMORY, cwd=Path(__file__).parent))
    yield Row("Peak memory for 1e8 paths, in MB", "the whole process", megabytes, 300, True)
