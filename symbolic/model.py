"""A randomly excited, lightly damped Hamiltonian system."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from fpgen.runtime.support import ModelError, announce, check_choice

from .algebra import gradient
from .display import Displayed, Section, text
from .expressions import Scope, as_list, named
from .hamiltonian_form import model_arguments
from .limits import MOST_MASSES
from .matrix_input import MOST_DEGREES
from .noise import read_loading
from .products import Product, quadratic_form
from .region import read_safe
from .resonances import checked_resonances
from .signals import with_signals
from .structure import Matrices, structure_arguments
from .symbols import H, energies, integral_names, t
from .typed_terms import Typed


class Model(Displayed):
    """`q_i' = dH/dp_i`, `p_i' = -dH/dq_i - damping_ij dH/dp_j - damping_force_i + f_ik W_k`.

    This is Zhu 1, with `f` the `excitation`. The system fails when it first leaves `safe`.
    `parameters` gives each remaining symbol its default value. `integrals` are first integrals in
    q and p for `averaging="integrable"`, which `safe` and a start then call `H1, H2, ...`.
    `resonances`, such as `[{"H1": 2, "H2": -1}]`, replace those that `"resonant"` would find.
    `internal={z: f}` adds states with `z' = f`, on which the forces may depend. `outputs` names
    formulas for `response`, `fatigue` and `sample_paths`.
    """

    _most_masses = MOST_MASSES
    _typed = Typed()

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
        integrals: Any = None,
        resonances: Any = None,
        internal: Mapping[Any, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
    ) -> None:
        scope = self._scope = Scope(parameters)
        self.coordinates = scope.declare(coordinates, "coordinates")
        self.momenta = scope.declare(momenta, "momenta")
        size = len(self.coordinates)
        if size > self._most_masses:
            raise ModelError(
                f"There are {size} coordinates, past the limit of {self._most_masses}. "
                "Give the linear part as matrices, with fp.Model.from_matrices."
            )
        if len(self.momenta) != size:
            raise ModelError(f"There are {size} coordinates but {len(self.momenta)} momenta.")
        state = (*self.coordinates, *self.momenta)
        rates, signals = dict(named(internal, "internal")), self._typed.signals
        further = [*rates, *(signal.symbol for signal in signals)]
        timed = (*state, *(scope.declare(further, "internal") if further else ()), t)
        self.internal = {
            scope.symbols[name]: scope.expression(rate, f"The rate of {name}", timed)
            for name, rate in rates.items()
        }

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
        self._loading = with_signals(read_loading(noise, scope), signals, scope.values)
        self.excitation = scope.matrix(
            excitation,
            "excitation (one row per momentum, one column per noise)",
            (size, self._loading.intensity.rows),
            timed,
        )
        given = () if integrals is None else as_list(integrals)
        self.integrals = tuple(scope.expression(x, "integrals", state) for x in given)
        if len(given) > size or not all(x.has(*state) for x in self.integrals):
            raise ModelError(
                f"integrals takes up to {size} functions of the coordinates and momenta."
            )
        self.resonances = checked_resonances(resonances)
        names = integral_names(len(given))
        scope.symbols |= {x.name: x for x in names}
        self.safe = read_safe(
            safe, scope, (*timed, H, *(names or energies(min(size, MOST_MASSES))))
        )
        self._safe_in_state = self.safe.xreplace(dict(zip(names, self.integrals, strict=True)))
        self.outputs = {
            name: scope.expression(formula, f"The output {name}", (*timed, H))
            for name, formula in named(outputs)
        }
        for name in self.outputs.keys() & {x.name for x in (*state, *self.internal, H)}:
            raise ModelError(f"The output {name!r} has the name of a variable. Rename it.")
        self.calculus = check_choice("calculus", calculus, ("stratonovich", "ito"), ModelError)
        self.parameters = scope.values
        self._ranges = tuple(sorted(scope.ranges, key=str))
        self._doubt_constant_outputs()

    def _doubt_constant_outputs(self) -> None:
        """Warns now, and leaves a note for every result."""
        for name, formula in self.outputs.items():
            constant = formula.free_symbols <= self.parameters.keys()
            if constant and name not in self._typed.listed_outputs:
                note = (
                    f"The output {name!r} is the constant {text(formula)}. Likely cause: SymPy "
                    "takes the rate of a plain symbol, such as v1.diff(fp.t), to be zero; write "
                    "the rate as a formula in the state. Or else all that it holds is fixed."
                )
                self._typed = self._typed._replace(notes=(*self._typed.notes, note))
                announce(note)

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
        integrals: Any = None,
        resonances: Any = None,
        outputs: Mapping[str, Any] | None = None,
    ) -> "Model":
        """A model from second-order equations in functions of time, such as `x(t)` and `W1(t)`.

        Each is an `sp.Eq`, or an expression that equals zero. By default the `coordinates` are
        the functions with a second derivative, and the `noises` are the others, ordered by name.
        The momentum of `x` is called `p_x`; `safe` and a `start` may use `x` and its derivative.

        A function with a first-order equation of its own is an internal state. A coloured noise
        may be in any function, differentiated or delayed. `safe` and `outputs` may hold such
        noises, and accelerations.
        """
        typed, arguments = model_arguments(
            equations, coordinates, noises, noise, safe, parameters, integrals, outputs
        )
        return _TypedModel(typed, **arguments, calculus=calculus, resonances=resonances)

    @staticmethod
    def from_matrices(
        M: Any,
        C: Any = None,
        K: Any = None,
        *,
        noise: Any,
        modes: int | None = None,
        fixed: Any = None,
        excitation: Any = None,
        base_excitation: Any = None,
        influence: Any = None,
        modal_damping: Any = None,
        rayleigh: Any = None,
        nonlinear_force: Any = None,
        responses: Any = None,
        limits: Any = None,
        safe: Any = None,
        coordinates: Any = None,
        momenta: Any = None,
        velocities: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        calculus: str = "stratonovich",
        internal: Mapping[Any, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
    ) -> "Model":
        """`M q'' + C q' + K q + nonlinear_force = excitation W - M influence base_excitation W`.

        The matrices are arrays, sparse matrices or files, and `C` may be left out.
        `modal_damping` (ratios) and `rayleigh` (`{mode: ratio}` for two modes, or the factors of
        M and K) add to it. `base_excitation` is 1 or an envelope: the first noise is then the
        ground's acceleration. The structure is safe while `abs(responses @ q) < limits` and
        `safe` holds. The state's symbols are `q1, ...`, `p1, ...` and `v1, ...` unless given.
        `internal` and `outputs` are as for `Model`, and may use the velocities.

        Degrees of freedom without mass are condensed, and those in `fixed`, by their numbers from
        1, are held at zero. `modes=n` keeps the lowest n modes alone, and every other argument
        stays in the user's coordinates.
        """
        typed, arguments, matrices = structure_arguments(
            M,
            C,
            K,
            noise=noise,
            excitation=excitation,
            base_excitation=base_excitation,
            influence=influence,
            modal_damping=modal_damping,
            rayleigh=rayleigh,
            nonlinear_force=nonlinear_force,
            responses=responses,
            limits=limits,
            modes=modes,
            fixed=fixed,
            safe=safe,
            names={"coordinates": coordinates, "momenta": momenta, "velocities": velocities},
            parameters=parameters,
            calculus=calculus,
            internal=internal,
            outputs=outputs,
        )
        listed = arguments["outputs"].keys() - dict(named(outputs))
        typed = typed._replace(listed_outputs=tuple(sorted(listed)))
        if matrices is None:
            return _TypedModel(typed, **arguments)
        return LargeStructure(typed, matrices, **arguments)

    @property
    def _internal_gains(self) -> sp.ImmutableMatrix:
        gains = self._typed.internal_gains
        return (
            sp.ImmutableMatrix.zeros(len(self.internal), self.excitation.cols)
            if gains is None
            else gains
        )

    def _hamiltonian_flow(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
        """`dH/dp` and `-dH/dq`."""
        return gradient(self.hamiltonian, self.momenta), -gradient(
            self.hamiltonian, self.coordinates
        )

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
            self._ranges,
            self.integrals,
            self.resonances,
            tuple(self.internal.items()),
            tuple(self.outputs.items()),
            self._typed,
            tuple(self.parameters),
        )

    def _sections(self) -> list[Section]:
        loads = [
            ("noise intensity", self._loading.intensity),
            *(spectrum.shown() for spectrum in self._loading.spectra),
            ("switching rates", self._loading.rates),
        ]
        loads = [row for row in loads if not getattr(row[1], "is_zero_matrix", False)]
        written = self._typed.written
        typed = [Section("Equations of motion", [*written, *loads])] if written else []
        return [*typed, self._hamiltonian_form([] if written else loads)]

    def _hamiltonian_form(self, loads: list[tuple[str, Any]]) -> Section:
        rows = [
            ("H", self.hamiltonian),
            ("damping", self.damping),
            ("damping force", self.damping_force),
            ("excitation", self.excitation),
            *((f"{z.name}'", rate) for z, rate in self.internal.items()),
            ("excitation of the internal states", self._internal_gains),
            *loads,
            ("safe", self.safe),
            *self.outputs.items(),
        ]
        shown = [row for row in rows if not getattr(row[1], "is_zero_matrix", False)]
        title = f"Model ({self.calculus.capitalize()} calculus)"
        return Section(title, shown, [*self._typed.notes])


class _TypedModel(Model):
    def __init__(self, typed: Typed, **model: Any) -> None:
        self._typed = typed
        super().__init__(**model)


class LargeStructure(_TypedModel):
    """A model whose linear forces are products with numeric matrices."""

    _most_masses = MOST_DEGREES

    def __init__(self, typed: Typed, matrices: Matrices, **model: Any) -> None:
        mobility, stiffness, dampers, potential = matrices
        stand_in = sp.Add(*(p**2 for p in model["momenta"]))
        super().__init__(typed, hamiltonian=stand_in, **model)
        q, p = self.coordinates, self.momenta
        velocity, spring = Product("velocity", mobility, p), Product("spring", stiffness, q)
        damping = [Product(f"damper{k + 1}", c @ mobility, p) for k, (_, c) in enumerate(dampers)]
        self._products = (velocity, spring, *damping)
        for (factor, _), product in zip(dampers, damping, strict=True):
            self.damping_force += factor * product.entries
        if gradient(potential, q).xreplace(dict.fromkeys(q, sp.S.Zero)).values():
            raise ModelError(
                "nonlinear_force must be zero at q = 0. Measure q from the static equilibrium."
            )
        halves = zip((*p, *q), (*velocity.entries, *spring.entries), strict=True)
        self.hamiltonian = sp.Add(potential, *(x * y / 2 for x, y in halves))
        self._potential = potential

    def _hamiltonian_flow(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
        velocity, spring = self._products[:2]
        return velocity.entries, -spring.entries - gradient(self._potential, self.coordinates)

    def _written_out_hamiltonian(self) -> sp.Expr:
        """H in the state alone, for a barrier on it."""
        return sp.Add(
            self._potential, *(quadratic_form(x.matrix, x.vector) for x in self._products[:2])
        )

    def _structure(self) -> tuple[Any, ...]:
        return (*super()._structure(), self._products)

    def _hamiltonian_form(self, loads: list[tuple[str, Any]]) -> Section:
        whole = super()._hamiltonian_form(loads)
        rows = [row for row in whole.rows if row[0] not in ("H", "damping force")]
        summary = (
            f"M q'' + C q' + K q + nonlinear forces = excitation W, with {len(self.momenta)} "
            "degrees of freedom. The matrices stay numeric."
        )
        rows = [("nonlinear potential", self._potential), *rows]
        return Section(whole.title, rows, [summary, *self._typed.notes])
