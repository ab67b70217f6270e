"""What a finer mesh costs: in reading and reducing it, and in simulating its lowest modes."""

import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from builds import python
from scipy import sparse
from scipy.io import mmwrite
from timing import Row, in_turns

import fpgen as fp

MOST_GROWTH = 15  # on a tenfold step


def membrane(size: int) -> list[Any]:
    """M and K of a nearly square membrane that is held along two edges."""
    rows = int(size**0.5 / 10) * 10
    links = [sparse.eye_array(n) - sparse.eye_array(n, k=-1) for n in (rows, size // rows)]
    stiffness = sparse.kronsum(*(x.T @ x for x in links))
    count = stiffness.shape[0]
    return [sparse.eye_array(count) / count, stiffness]


def reduced(mass: Any, stiffness: Any, size: int) -> fp.Model:
    return fp.Model.from_matrices(
        mass,
        K=stiffness,
        modes=8,
        modal_damping=0.02,
        base_excitation=1,
        noise=fp.WhiteNoise(intensity=1),
        responses=np.eye(1, size, size - 1),
        limits=100,
    )


def peak_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def cost_of_files(size: int) -> list[float]:
    """The seconds, and the megabytes above those of the imports, in a new process."""
    with TemporaryDirectory() as folder:
        paths, matrices = [Path(folder, name) for name in ("M.mtx", "K.mtx")], membrane(size)
        for path, matrix in zip(paths, matrices, strict=True):
            mmwrite(path, matrix, symmetry="symmetric")
        return [*map(float, python(__file__, *map(str, [*paths, matrices[0].shape[0]])).split())]


def meshes() -> Iterator[Row]:
    costs = zip(cost_of_files(20_000), cost_of_files(200_000), strict=True)
    for (what, unit), (small, large) in zip((("Time", "s"), ("Memory", "MB")), costs, strict=True):
        work = f"{what} to read and reduce 200,000 degrees of freedom over 20,000"
        yield Row(work, f"{small:.3g} {unit}, {large:.3g} {unit}", large / small, MOST_GROWTH, True)
    models = [fp.build(reduced(*membrane(size), size)) for size in (400, 10_000)]
    runs = [partial(m.simulate, 20, paths=5000, seed=1, threads=1) for m in models]
    coarse, fine = in_turns(*runs, repeats=3)
    work = "Simulating eight modes of 10,000 degrees of freedom over 400"
    yield Row(work, f"{coarse:.3g} s, {fine:.3g} s", fine / coarse, 1.25, True)


if __name__ == "__main__":
    reduced(*membrane(100), 100)  # pays for the imports
    before, began = peak_megabytes(), time.process_time()
    reduced(sys.argv[1], sys.argv[2], int(sys.argv[3]))
    print(time.process_time() - began, peak_megabytes() - before)
