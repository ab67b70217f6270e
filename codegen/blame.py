"""Finds the argument of a model that holds what the printer rejects."""

import sympy as sp

from fpgen.runtime.support import BuildError
from fpgen.symbolic.algebra import derivative
from fpgen.symbolic.diffusion import Diffusion
from fpgen.symbolic.model import Model
from fpgen.symbolic.region import margins

from .printer import Printer, without_branches


def blame(model: Model | Diffusion, error: BuildError) -> BuildError:
    """The error with the argument at fault named, or else unchanged."""
    if isinstance(model, Model):
        names = ["hamiltonian", "damping", "damping_force", "excitation"]
        arguments = {name: getattr(model, name) for name in names}
        arguments |= {"internal": model.internal.values(), "outputs": model.outputs.values()}
        arguments["noise"] = [*model._loading.intensity, *model._loading.rates]
        arguments["the slope of hamiltonian"] = [
            derivative(model.hamiltonian, x) for x in (*model.coordinates, *model.momenta)
        ]
    else:
        model = model._real
        arguments = {"drift": model.drift, "diffusion": model.diffusion}
    for name, value in (arguments | {"safe": margins(model.safe)}).items():
        for entry in [value] if isinstance(value, sp.Expr) and not value.is_Matrix else value:
            try:
                Printer(dict.fromkeys(entry.atoms(sp.Symbol), "x"))(without_branches(entry))
            except BuildError as fault:
                return BuildError(f"In {name}: {fault}")
    return error
