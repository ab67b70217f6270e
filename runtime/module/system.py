"""A module with one set of values, and typed calls of its kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..support import Array, SolveError, cached, cached_up_to
from .jacobians import assembled
from .layout import StateLayout
from .loader import Module
from .manifest import (
    AverageInfo,
    EquationsInfo,
    OriginalInfo,
    Provider,
    Scheme,
    SlowInfo,
    Switched,
    View,
)


@dataclass(slots=True)
class StateField:
    """A kernel of the state, the time and the grade, of whose outputs `columns` are kept."""

    system: "System"
    kernel: str
    layout: StateLayout
    columns: slice

    def __call__(self, states: Array, time: float | Array = 0.0, grade: int = 0) -> Array:
        return self.on_rows(self.layout.rows(states, time + self.system.epoch, grade))

    def on_rows(self, rows: Array, averages: Array | None = None) -> Array:
        """At a simulator's rows. Outputs that need the numeric `averages` are NaN without them."""
        return self.system._evaluate(self.kernel, rows, averages)[..., self.columns]

    def exits(
        self, origins: Array, directions: Array, time: float = 0.0, lows: Array | None = None
    ) -> Array:
        """For each ray (row), the multiple of its direction at which each margin ends; else inf.

        With `lows`, the rays are in the square roots of the heights above those.
        """
        system, kernel = self.system, self.system._kernels[self.kernel]
        row = np.full((1, kernel.inputs), np.nan)  # no margin needs the numeric averages
        row[:, : self.layout.width] = self.layout.rows(
            np.empty(0) if lows is None else lows, time + system.epoch
        )
        rays = np.empty((2, *directions.shape))
        rays[0], rays[1] = origins, directions
        return kernel.exits(
            system.values,
            system._tables,
            row,
            rays[0],
            rays[1],
            self.columns.stop,
            lows is not None,
        )


class Equations(NamedTuple):
    """The original or the slow system, as a simulator steps it."""

    averaged: bool
    info: EquationsInfo
    layout: StateLayout
    margins: StateField
    drift: StateField


class Tables(NamedTuple):
    """The arrays that a simulator reads, laid out as the headers of a module say."""

    transitions: Array  # the chances of each change of grade over a step, summed along rows
    filters: Sequence[Array] = ()
    signals: Sequence[Array] = ()
    guide: Array | None = None
    ends: Array | None = None
    exits: Array | None = None
    averages: Array | None = None


class Focus(NamedTuple):
    """What a question is about, to which the step and the shaping filters are fitted."""

    energy: float = 0.0  # a high one of the motion, above rest, if barriers do not bound it
    times: tuple[float, ...] = ()  # of the responses that matter; inf for the steady state
    of_outputs: bool = False  # whether those are the outputs, or else the limited responses

    @property
    def horizon(self) -> float:
        """The last of the times that is finite; else zero."""
        return max((time for time in self.times if time < np.inf), default=0.0)


class Degrees(NamedTuple):
    """Those of the model's formulas as polynomials in the extended state, as SymPy found them.

    A factor that changes with time adds a small fraction.
    """

    drift: float
    gains: float
    outputs: float
    sides: float

    def is_affine(self, formula: str) -> bool:
        """Whether it is linear, with coefficients that may change with time."""
        return bool(getattr(self, formula) < 2)


class System:
    """It never changes once `bind` has made it, so what is computed from it can be cached.

    `values` holds the parameters and then the constants. The clock starts at `epoch`.
    With a `view` it is that slow system alone, as if it had been given directly.
    """

    def __init__(
        self,
        module: Module,
        values: Array,
        epoch: float = 0.0,
        focus: Focus = Focus(),  # noqa: B008
        view: View | None = None,
    ) -> None:
        self.focus, self.view = focus, view
        self.module, self.values, self.epoch = module, values, epoch
        manifest, self._kernels = module.manifest, module.fields
        for info in (info for info in manifest.views if info.view is view):
            manifest = replace(
                manifest, original=None, slow=info, views=[], noises=[], time_parts=info.time_parts
            )
            self._kernels = self._kernels | {
                x.removeprefix(f"{view}_"): y
                for x, y in module.fields.items()
                if x.startswith(f"{view}_")
            }
        self.manifest = manifest
        self.parameters = dict(zip(manifest.parameters, values.tolist(), strict=False))
        self.grades = manifest.grades
        self.has_state = manifest.original is not None  # False for a diffusion given directly
        self.variables = tuple((manifest.original or self.slow).variables)
        self._tables = [module.tables.get(name) for name in manifest.tables]

        original, slow = manifest.original, manifest.slow
        self.layout, count = StateLayout(0), 0
        if original:
            self.layout = StateLayout(
                len(original.state),
                original.filter_states,
                len(original.internal),
                len(original.signals),
            )
            count = len(original.rough)
        self.margins = self._of_state("original_barriers", slice(count))  # positive while safe
        # The variance per unit time of a rough margin, and the rate of change of a smooth one.
        self.margin_rates = self._of_state("original_barriers", slice(count, None))
        self.hamiltonian = self._of_state("hamiltonian")
        self.energies = self._of_state("energies")  # the slow variables
        self.energy_gradient = self._of_state("energy_gradient")
        self.flow = self._of_state("original_flow", self.layout.state)  # the Ito drift
        self.whole_flow = self._of_state("original_flow")  # with that of the internal states
        self.white_gains = self._of_state("white_columns")  # by unit noise, then by driven variable
        self.colored_gains = self._of_state("colored_gains")  # by driven variable, then by noise
        self.excitation = self._of_state("excitation")  # likewise, for all the model's noises
        self.named_outputs = self._of_state("outputs")

        self.slow_layout = StateLayout(size := len(self.variables))
        self.slow_margins = self._of_slow("slow_barriers", slice(len(slow.rough) if slow else 0))
        self.slow_drift = self._of_slow("coefficients", slice(size))
        self.coefficients = self._of_slow("coefficients")  # the drift, then the diffusion
        layout = self.layout if original else self.slow_layout
        self.sides = StateField(self, "sides", layout, slice(None))  # the margins of flat barriers
        # These change sign at the kinks, jumps and pulses of the forces.
        self.force_marks = StateField(self, "force_marks", layout, slice(None))
        self.lines = self._of_slow("lines")  # the weights of spectral lines, then frequencies

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.module, self.values, self.epoch, self.focus, self.view)

    @property
    def original(self) -> OriginalInfo:
        assert self.manifest.original is not None
        return self.manifest.original

    @property
    def slow(self) -> SlowInfo:
        assert self.manifest.slow is not None
        return self.manifest.slow

    def require_observing(self, feature: str) -> None:
        if not self.manifest.observes:
            raise SolveError(f"This module was built before fpgen had {feature}. Build it again.")

    def equations(self, averaged: bool = False) -> Equations:
        """A diffusion given directly has slow equations alone."""
        if averaged or not self.has_state:
            return Equations(True, self.slow, self.slow_layout, self.slow_margins, self.slow_drift)
        return Equations(False, self.original, self.layout, self.margins, self.whole_flow)

    @cached
    def averaged(self, simulated: bool = False, peaks: bool = False) -> "System":
        """The system that the solvers see, or the averaged simulator: a view, or else this one."""
        views = [info.view for info in self.manifest.views]
        if not views:
            return self
        values = self.with_constants({Provider.PEAKS: np.array([float(peaks)])}).values
        return System(self.module, values, view=views[-1 if simulated else 0])

    def seen_from(self, time: float) -> "System":
        """The system whose clock starts at `time`, for what is found at time zero."""
        return System(self.module, self.values, self.epoch + time, view=self.view) if time else self

    @cached_up_to(4)
    def focused(self, focus: Focus) -> "System":
        return System(self.module, self.values, self.epoch, focus, self.view)

    def with_constants(self, arrays: Mapping[Provider, Array]) -> "System":
        """The system with other constants from these providers."""
        values = self.values.copy()
        for slot, (provider, index) in enumerate(self.manifest.constants, len(self.parameters)):
            if provider in arrays:
                values[slot] = arrays[provider].flat[index]
        return System(self.module, values, self.epoch, self.focus, self.view)

    def restricted_to(self, slots: list[int]) -> "System":
        """The one system that stands for all with the same values in these slots.

        They share what is cached with it, so a sweep over the damping repeats no quadrature. Its
        other values are NaN, so nothing that depends on them can be shared by mistake.
        """
        values = np.full(len(self.values), np.nan)
        values[slots] = self.values[slots]
        return _interned(self.module, values.tobytes())

    @property
    def rest(self) -> Array:
        """The state of least energy."""
        return self._constant("rest")

    @property
    def rates(self) -> Array:
        """The rates of jumps between grades."""
        if "rates" not in self._kernels:
            return np.zeros((1, 1))
        return self._constant("rates").reshape(self.grades, self.grades)

    def intensity(self, grade: int = 0) -> Array:
        """The intensity matrix of the white noises, and of the white parts of coloured ones."""
        count = len(self.manifest.intensities)
        return self._evaluate("intensity", np.array([grade])).reshape(count, count)

    def has_kernel(self, name: str) -> bool:
        return name in self._kernels

    @cached
    def degrees(self) -> Degrees | None:
        """None for a stored module that does not know them."""
        return Degrees(*self._constant("degrees").tolist()) if self.has_kernel("degrees") else None

    def jacobian(self, name: str, rows: Array) -> Array | None:
        """That of the "drift", "outputs" or "sides" at a simulator's rows, if the module has it."""
        for info in (x for x in self.manifest.jacobians if x.name == name):
            known = len(info.numbers) == len(info.places)
            entries = rows[..., :0] if known else self._evaluate(f"{name}_jacobian", rows)
            return assembled(self.module, info, entries)
        return None

    def domain(self) -> Array:
        """The low and the high end of each slow variable, in rows."""
        return self._constant("domain").reshape(-1, 2)

    def conditions(self) -> Array:
        """The averages hold if these are positive."""
        return self._constant("conditions")

    def ranges_hold(self) -> Array:
        """Whether the parameters meet each of the manifest's ranges."""
        return self._constant("ranges") > 0 if self.manifest.ranges else np.ones(0, bool)

    def barrier_landmarks(self) -> Array:
        """Rows of a slow variable's number, and a value at which a term of a margin is centred."""
        known = self.has_kernel("barrier_landmarks")
        return (self._constant("barrier_landmarks") if known else np.empty(0)).reshape(-1, 2)

    def of_state(self, states: Array) -> Array:
        """A view's variables at time zero. First integrals are followed by H."""
        return self._evaluate("of_state", states)

    def to_state(self, points: Array) -> Array:
        """Under resonance: a state with these variables at time zero, and each idle phase at 0."""
        return self.rest + self._evaluate("to_state", points)

    def integral_slopes(self, states: Array) -> Array:
        """The gradient of each first integral and of H, in rows."""
        return self._evaluate("slopes", states).reshape(*states.shape[:-1], -1, states.shape[-1])

    def integral_rates(self, states: Array, grade: int) -> Array:
        """Their drift and then their diffusion, before averaging."""
        return self._evaluate("rates_in_state", np.insert(states, states.shape[-1], grade, axis=-1))

    def integral_margins(self, values: Array) -> Array:
        """The margins that depend on nothing but the first integrals and H."""
        return self._evaluate("margins", values)

    def stencil(self, rows: Array, arms: Array, averages: Array | None) -> Array:
        """Per axis, the weights of the nodes behind and ahead; then the mixed derivative's."""
        return self._evaluate("stencil", np.hstack([rows, arms]), averages)

    def energy_hessian(self, state: Array) -> Array:
        """Only a module that seeks rest or normal modes has it."""
        return self._evaluate("energy_curvature", state).reshape(len(state), -1)

    def landmarks(self) -> Array:
        """Pairs of an axis of the state and a place on it at which a term of H is centred."""
        return self._constant("landmarks")

    def switches(self, switched: Switched) -> tuple[StateField, StateField]:
        """A field, and the functions that change sign where it may jump."""
        return self._of_state(switched.value), self._of_state(f"{switched.value}_switches")

    def potential(self, group: int, points: Array) -> tuple[Array, Array, Array]:
        """A group's potential, the scale of its rounding error, and its gradient."""
        outputs = self._evaluate(f"landscape{group}", points)
        return outputs[..., 0], outputs[..., 1], outputs[..., 2:]

    def potential_details(self, group: int, points: Array) -> list[Array]:
        """The scale of the gradient's rounding error, and what changes sign at each kink."""
        return np.split(self._evaluate(f"details{group}", points), [points.shape[-1]], axis=-1)

    def mobility(self, group: int, points: Array) -> Array:
        """The inverse of a group's mass matrix."""
        return self._evaluate(f"mobility{group}", points).reshape(*points.shape, points.shape[-1])

    def integrands(
        self, batch: AverageInfo, points: Array, part: Literal["", "_in_q", "_in_p", "_kinks"] = ""
    ) -> Array:
        """What a batch averages; or its factors in q or in p, or what changes sign at its kinks."""
        return self._evaluate(batch.kernel + part, points)

    def is_idle(self, batch: AverageInfo) -> bool:
        """Whether the equations multiply all of a batch by zero."""
        return bool(batch.weights) and not self._constant(batch.weights).any()

    def density(self, noise: int, omega: Array) -> Array:
        """The formula of a coloured noise's spectral density."""
        return self._evaluate(f"density{noise}", omega[..., None])[..., 0]

    def density_marks(self, noise: int, omega: Array) -> Array:
        """Functions that change sign at the lines, edges and kinks of that formula."""
        return self._evaluate(f"density_marks{noise}", omega[..., None])

    def density_polynomials(self, noise: int) -> list[Array]:
        """The numerator and the denominator of a rational density, in omega^2."""
        order = self.manifest.noises[noise].order - self.manifest.noises[noise].spare
        return np.split(self._constant(f"polynomials{noise}"), [-order - 1])

    def delays(self, noise: int) -> Array:
        """Those of a coloured noise's signals."""
        return (
            self._constant(f"delays{noise}") if self.manifest.noises[noise].signals else np.empty(0)
        )

    def limits(self, times: Array) -> Array:
        """The value of each barrier's response at which it is reached."""
        return self._evaluate("limits", times[..., None])

    def reference_terms(self, arguments: Array, time: float | Array) -> Array:
        """The factors and the nonlinear forces of a structure's `ReferenceInfo`."""
        times = np.broadcast_to(time + self.epoch, arguments.shape[:-1])[..., None]
        return self._evaluate("reference_terms", np.concatenate([arguments, times], axis=-1))

    def reading_frequencies(self) -> Array:
        """Where the averaged equations read tabulated densities."""
        return self._constant("readings")

    def time_parts(self, times: Array) -> Array:
        """The functions of time in the model, in columns."""
        return self._evaluate("time_parts", times[..., None])

    def time_marks(self, times: Array) -> Array:
        """Functions that change sign at the kinks, jumps and pulses of those."""
        return self._evaluate("time_marks", times[..., None])

    def simulate(
        self, scheme: Scheme, tables: Tables, starts: Array, **run: Any
    ) -> tuple[Array, Array, Array, Array]:
        """Runs a simulator. `run` and the results are those of `native.Simulator`."""
        named = {"jumps": tables.transitions, "guide": tables.guide, "ends": tables.ends}
        named |= {"named": tables.averages, "exits": tables.exits, **self.module.tables}
        named |= {f"filter{index}": table for index, table in enumerate(tables.filters)}
        named |= {f"signals{index}": table for index, table in enumerate(tables.signals)}
        ordered = [named.get(name) for name in self.manifest.tables]
        starts = np.ascontiguousarray(starts, dtype=float)
        if not np.array_equal(run["columns"], range(starts.shape[1])):
            assert self.manifest.observes, "an earlier module would write past the trace"
        return self.module.simulators[scheme](self.values, ordered, starts, **run)

    def _of_state(self, kernel: str, columns: slice = slice(None)) -> StateField:
        return StateField(self, kernel, self.layout, columns)

    def _of_slow(self, kernel: str, columns: slice = slice(None)) -> StateField:
        return StateField(self, kernel, self.slow_layout, columns)

    def _constant(self, name: str) -> Array:
        return self._kernels[name](self.values, self._tables, np.empty((1, 0)))[0]

    def _evaluate(self, name: str, points: Array, averages: Array | None = None) -> Array:
        kernel, leading = self._kernels[name], points.shape[:-1]
        if name in self.manifest.take_averages:
            if averages is None:
                averages = np.full((*leading, kernel.inputs - points.shape[-1]), np.nan)
            points = np.concatenate([points, averages], axis=-1)
        rows = np.ascontiguousarray(points, dtype=float).reshape(-1, points.shape[-1])
        return kernel(self.values, self._tables, rows).reshape(*leading, kernel.outputs)


@cached
def _interned(module: Module, values: bytes) -> System:
    return System(module, np.frombuffer(values))
