"""Opens a built module."""

import os

from fpgen.runtime.module.loader import Module, UnusableExtension
from fpgen.runtime.process.constants import bind
from fpgen.runtime.support import BuildError
from fpgen.runtime.support.checks import read_path

from .compiled import CompiledModel
from .transfer import from_source


def load(path: str | os.PathLike[str]) -> CompiledModel:
    """Opens a folder written by `fpgen build`. Needs no SymPy, Cython or compiler.

    A module made for another Python or CPU is compiled again from the source stored with it.
    """
    try:
        module = Module(read_path(path, "The module", BuildError))
        manifest = module.source.manifest
    except UnusableExtension as unusable:
        manifest = unusable.source.manifest
        try:
            module = from_source(unusable.source)
        except BuildError as error:
            raise BuildError(f"{unusable} Compiling it again failed too. {error}") from None
    values = manifest.values
    if not isinstance(values, dict) or set(values) != set(manifest.parameters):
        raise BuildError(f"{path} holds no parameter values. Build it with: fpgen build MODEL.py")
    return CompiledModel(bind(module, values))
