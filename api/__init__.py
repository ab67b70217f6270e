"""First-passage reliability of randomly excited systems, from SymPy to compiled kernels.

Names are imported on first use, so a program that only loads built modules never imports SymPy,
and `python -m fpgen` can set its path before any library is imported.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from fpgen.runtime.support.version import VERSION as __version__  # noqa: F401
    from fpgen.symbolic.derivation import derive
    from fpgen.symbolic.diffusion import Diffusion
    from fpgen.symbolic.model import Model
    from fpgen.symbolic.noise import ColoredNoise, SwitchingNoise, WhiteNoise
    from fpgen.symbolic.spectrum import frequency
    from fpgen.symbolic.symbols import H, energies, t

    from . import envelopes, spectra
    from .averaging import average
    from .building import build
    from .compiled import CompiledModel
    from .errors import (
        BuildError,
        DerivationError,
        FpgenError,
        ModelError,
        SolveError,
        ToleranceWarning,
        ValidityWarning,
    )
    from .loading import load
    from .reading import read
    from .record import Record

_NAMESPACES = ("envelopes", "spectra")
_HOMES = {
    "BuildError": "errors",
    "DerivationError": "errors",
    "FpgenError": "errors",
    "ModelError": "errors",
    "SolveError": "errors",
    "ToleranceWarning": "errors",
    "ValidityWarning": "errors",
    "ColoredNoise": "symbolic.noise",
    "CompiledModel": "compiled",
    "Diffusion": "symbolic.diffusion",
    "H": "symbolic.symbols",
    "Model": "symbolic.model",
    "Record": "record",
    "SwitchingNoise": "symbolic.noise",
    "WhiteNoise": "symbolic.noise",
    "average": "averaging",
    "build": "building",
    "derive": "symbolic.derivation",
    "energies": "symbolic.symbols",
    "frequency": "symbolic.spectrum",
    "load": "loading",
    "read": "reading",
    "t": "symbolic.symbols",
}

__all__ = [
    "BuildError",
    "ColoredNoise",
    "CompiledModel",
    "DerivationError",
    "Diffusion",
    "FpgenError",
    "H",
    "Model",
    "ModelError",
    "Record",
    "SolveError",
    "SwitchingNoise",
    "ToleranceWarning",
    "ValidityWarning",
    "WhiteNoise",
    "average",
    "build",
    "derive",
    "energies",
    "envelopes",
    "frequency",
    "load",
    "read",
    "spectra",
    "t",
]


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("fpgen.runtime.support.version").VERSION
    if name in _NAMESPACES:
        return _import_module(f"fpgen.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fpgen' has no attribute {name!r}")
    return getattr(_import_module(f"fpgen.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
