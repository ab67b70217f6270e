"""The object that `fp.build` and `fp.load` return."""

import copyreg

from fpgen.runtime.module.loader import Module

from .methods.averaged import AveragedMethods
from .methods.exit import ExitMethods
from .methods.rare import RareMethods
from .methods.responses import ResponseMethods
from .methods.simulation import SimulationMethods
from .methods.studies import StudyMethods
from .transfer import send

copyreg.pickle(Module, send)


class CompiledModel(
    AveragedMethods, ExitMethods, RareMethods, ResponseMethods, SimulationMethods, StudyMethods
):
    """A model's compiled kernels with one set of parameter values. It never changes."""

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        return f"<CompiledModel in {', '.join(self.variables)}; {values}>"
