"""`fp.average`, with the numbers that a built model would find at run time. Nothing is compiled."""

from fpgen.runtime.support import ModelError, check_choice
from fpgen.symbolic.actions import in_actions
from fpgen.symbolic.averaged import Averaged
from fpgen.symbolic.default_values import default_constants
from fpgen.symbolic.derivation import derive
from fpgen.symbolic.diffusion import Diffusion
from fpgen.symbolic.model import Model


def average(
    model: Model | Diffusion, averaging: str = "auto", *, variables: str = "energies"
) -> Diffusion:
    """The averaged Ito equations (Zhu 7); with `variables="actions"`, Zhu 12 and 13.

    `averaging` is as in `fp.build`. Mode shapes and positions of rest are numbers if the
    Hamiltonian has no parameters. Otherwise they are symbols, whose default values are in
    `.parameters`.
    """
    check_choice("variables", variables, ("energies", "actions"), ModelError)
    derivation = derive(model, averaging)
    if not isinstance(model, Model):
        if variables == "actions":
            raise ModelError("A Diffusion has no Hamiltonian, and so no actions.")
        return model
    original, found = derivation.original, {}
    if original is not None and derivation.slow:
        found = default_constants(model, original.ito, (*original.groups, *original.natural))
    averaged = Averaged(derivation, model, found)
    return averaged if variables == "energies" else in_actions(averaged)
