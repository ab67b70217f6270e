"""The cost of building, each build in a new process with its imports left out."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from timing import Row, seconds

BUILD = """
import time, workloads, fpgen
model, build = workloads.{}, fpgen.build
began = time.perf_counter()
build(model)
print(time.perf_counter() - began)
"""
EMPTY_SETUP = """
from Cython.Build import cythonize
from setuptools import setup
setup(ext_modules=cythonize("empty.pyx", language_level=3))
"""


def python(*arguments: str, **options: object) -> str:
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    done.check_returncode()
    return done.stdout


def build_twice(workload: str) -> tuple[float, float]:
    """The seconds of a build into an empty cache, and of the next one."""
    with tempfile.TemporaryDirectory() as cache:
        options = {"cwd": Path(__file__).parent, "env": os.environ | {"FPGEN_CACHE_DIR": cache}}
        first, second = (float(python("-c", BUILD.format(workload), **options)) for _ in range(2))
    return first, second


def empty_module() -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "empty.pyx").touch()
        return seconds(lambda: python("-c", EMPTY_SETUP, "build_ext", "--inplace", cwd=folder))


def builds() -> Iterator[Row]:
    rounds = [(*build_twice("example('van_der_pol_duffing')"), empty_module()) for _ in range(3)]
    first, second, empty = map(median, zip(*rounds, strict=True))
    yield Row(
        "Second build against the first",
        f"{first:.2f} s, {1e3 * second:.1f} ms",
        first / second,
        50,
    )
    detail = f"{first:.2f} s, {empty:.2f} s"
    yield Row("First build over an empty Cython module", detail, first / empty, 5, at_most=True)
