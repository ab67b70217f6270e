"""The build driver: derive, lower, emit, compile, load."""

import re

import sympy as sp

from fpgen.codegen.cache import cached_module, generator_digest
from fpgen.runtime.module.manifest import Source
from fpgen.runtime.process.constants import bind
from fpgen.runtime.support import BuildError, announce, progress
from fpgen.symbolic.averaged import Averaged
from fpgen.symbolic.derivation import check_arguments, derive, uses_default_values
from fpgen.symbolic.diffusion import Diffusion
from fpgen.symbolic.model import Model

from .compiled import CompiledModel


def build(model: Model | Diffusion, averaging: str = "auto") -> CompiledModel:
    """Derives and compiles a model, or finds it in the cache.

    `averaging` picks the slow variables: "auto" (the energies of the parts of H), "nonintegrable"
    (the total energy), "integrable" (one first integral per degree of freedom), "modal" (the
    energies of the linearised modes) or "resonant" (those, with the phases that resonate).
    Parameter values are no part of the compiled code.
    """
    check_arguments(model, averaging)
    if isinstance(model, Averaged):
        return build(model.derivation.model, model.derivation.averaging)
    structure = _spelled_out(model)
    _doubt_idle_parameters(model, structure)
    identity = "\n".join([generator_digest(), sp.__version__, averaging, structure])
    if uses_default_values(model, averaging):
        identity += repr(sorted((x.name, value) for x, value in model.parameters.items()))
    module = cached_module(identity, lambda: generate(model, averaging))
    values = {symbol.name: value for symbol, value in model.parameters.items()}
    return CompiledModel(bind(module, values))


def generate(model: Model | Diffusion, averaging: str = "auto") -> Source:
    """The source of a model's module."""
    from fpgen.codegen.blame import blame  # a cache hit needs none of these
    from fpgen.codegen.emit import emit
    from fpgen.codegen.lower import lower

    progress.report("Deriving")
    try:
        return emit(lower(derive(model, averaging)))
    except BuildError as error:
        raise blame(model, error) from None


def _doubt_idle_parameters(model: Model | Diffusion, structure: str) -> None:
    """One that the structure names only in its list of parameters is usually a slip."""
    names = [symbol.name for symbol in model.parameters]
    idle = [x for x in names if len(re.findall(rf"(?<!\w){re.escape(x)}(?!\w)", structure)) == 1]
    if idle:
        announce(
            f"No equation, load or limit holds {', '.join(idle)}, so no value changes anything."
        )


def _spelled_out(model: Model | Diffusion) -> str:
    """The model's structure as text that is the same in every process."""

    def spell(item: object) -> str:
        if isinstance(item, sp.Symbol):
            return ("dummy " if item.is_Dummy else "") + repr(item.name)
        if isinstance(item, sp.MatrixBase):
            return spell((item.shape, *sorted(item.todok().items(), key=lambda entry: entry[0])))
        if isinstance(item, tuple):
            return f"({','.join(map(spell, item))})"
        if isinstance(item, sp.Basic) and item.args:
            return type(item).__name__ + spell(item.args)
        return repr(item)

    return spell(model._structure())
