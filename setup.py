"""Builds the model-independent extensions of the runtime."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

extensions = [
    Extension(
        ".".join(["fpgen", *source.with_suffix("").parts]),
        [source.as_posix()],
        include_dirs=["runtime/module"],
        depends=["runtime/module/fpgen_abi.h"],
    )
    for source in sorted(Path("runtime").rglob("*.pyx"))
]

setup(ext_modules=cythonize(extensions, include_path=["runtime/module"], build_dir="build/cython"))
