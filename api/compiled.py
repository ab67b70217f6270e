"""The object that `fp.build` and `fp.load` return."""

import copyreg

from fpgen.methods.averaged import AveragedMethods
from fpgen.methods.exit import ExitMethods
from fpgen.methods.rare import RareMethods
from fpgen.methods.simulation import SimulationMethods
from fpgen.methods.studies import StudyMethods
from fpgen.runtime.module import Module
from fpgen.transfer import send

copyreg.pickle(Module, send)


class CompiledModel(AveragedMethods, ExitMethods, RareMethods, SimulationMethods, StudyMethods):
    """A model's compiled kernels with one set of parameter values. It never changes."""

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        return f"<CompiledModel in {', '.join(self.variables)}; {values}>"
