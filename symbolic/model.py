"""A randomly excited, lightly damped Hamiltonian system."""

from collections.abc import Mapping
from typing import Any

from fpgen.errors import ModelError, check_choice
from fpgen.symbolic.display import Displayed, Section
from fpgen.symbolic.expressions import Scope
from fpgen.symbolic.hamiltonian_form import model_arguments
from fpgen.symbolic.noise import read_loading
from fpgen.symbolic.region import read_safe
from fpgen.symbolic.symbols import H, energies, t


class Model(Displayed):
    """`q_i' = dH/dp_i`, `p_i' = -dH/dq_i - damping_ij dH/dp_j - damping_force_i + f_ik W_k`.

    This is Zhu 1, with `f` the `excitation`. The system fails when it first leaves `safe`.
    `parameters` gives each remaining symbol its default value.
    """

    def __init__(
        self,
        coordinates: Any,
        momenta: Any,
        hamiltonian: Any,
        *,
        excitation: Any,
        noise: Any,
        damping: Any = None,
        damping_force: Any = None,
        safe: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        calculus: str = "stratonovich",
    ) -> None:
        scope = self._scope = Scope(parameters)
        self.coordinates = scope.declare(coordinates, "coordinates")
        self.momenta = scope.declare(momenta, "momenta")
        size = len(self.coordinates)
        if len(self.momenta) != size:
            raise ModelError(f"There are {size} coordinates but {len(self.momenta)} momenta.")
        state = (*self.coordinates, *self.momenta)
        timed = (*state, t)

        self.hamiltonian = scope.expression(hamiltonian, "hamiltonian", state)
        present = self.hamiltonian.free_symbols
        for momentum in self.momenta:
            if momentum not in present:
                raise ModelError(f"hamiltonian has no kinetic term in the momentum {momentum}.")
        none = [0] * size
        self.damping = scope.matrix(
            none if damping is None else damping, "damping", (size, size), timed
        )
        self.damping_force = scope.vector(
            none if damping_force is None else damping_force, "damping_force", size, timed
        )
        self.noise = noise
        self._loading = read_loading(noise, scope)
        self.excitation = scope.matrix(
            excitation,
            "excitation (one row per momentum, one column per noise)",
            (size, self._loading.intensity.rows),
            timed,
        )
        self.safe = read_safe(safe, scope, (*timed, H, *energies(size)))
        self.calculus = check_choice("calculus", calculus, ("stratonovich", "ito"), ModelError)
        self.parameters = scope.values

    @classmethod
    def from_equations(
        cls,
        equations: Any,
        coordinates: Any = None,
        noises: Any = None,
        *,
        noise: Any,
        safe: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        calculus: str = "stratonovich",
    ) -> "Model":
        """A model from second-order equations in functions of time, such as `x(t)` and `W1(t)`.

        Each is an `sp.Eq`, or an expression that equals zero. By default the `coordinates` are
        the functions with a second derivative, and the `noises` are the others, ordered by name.
        The momentum of `x` is called `p_x`; `safe` and a `start` may use `x` and its derivative.
        """
        arguments = model_arguments(equations, coordinates, noises, noise, safe, parameters)
        return cls(**arguments, calculus=calculus)

    def _structure(self) -> tuple[Any, ...]:
        """All that the generated code depends on: everything but the parameter values."""
        return (
            self.coordinates,
            self.momenta,
            self.hamiltonian,
            self.damping,
            self.damping_force,
            self.excitation,
            self._loading.intensity,
            self._loading.rates,
            self._loading.spectra,
            self.safe,
            self.calculus,
            tuple(self.parameters),
        )

    def _sections(self) -> list[Section]:
        rows = [
            ("H", self.hamiltonian),
            ("damping", self.damping),
            ("damping force", self.damping_force),
            ("excitation", self.excitation),
            ("noise intensity", self._loading.intensity),
            *(spectrum.shown() for spectrum in self._loading.spectra),
            ("switching rates", self._loading.rates),
            ("safe", self.safe),
        ]
        shown = [row for row in rows if not getattr(row[1], "is_zero_matrix", False)]
        return [Section(f"Model ({self.calculus.capitalize()} calculus)", shown)]
