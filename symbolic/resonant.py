"""Averaging with the phases kept (Krylov and Bogoliubov 1947; Stratonovich 1963).

Mode r is written `x = A cos(w t) + B sin(w t)`, at the frequency w that the resonances give it.
The equations of A and B are then averaged over t. The mode's own frequency less w is its detuning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import sympy as sp

from fpgen.runtime.numerics.rice import SIEGMUND
from fpgen.runtime.support import DerivationError

from .algebra import derivative, gradient, product
from .default_values import default_constants
from .display import text
from .groups import Group
from .harmonics import TINY, Carrier, Harmonic, PhaseAverager, real, squared_size, taylor
from .model import Model
from .region import margins
from .resonances import Resonances, find_resonances, read_resonances
from .steps import OriginalSystem, SlowSystem
from .symbols import PEAKS, Constant, H, Requirement, energies, t
from .terms import Terms

_TAYLOR_DEGREES = (5, 3)  # of the forces: with one mode, and with more


@dataclass(frozen=True)
class Mode:
    """Its energy is `stiffness (x^2 + (ratio y)^2)`, for x and y measured from rest."""

    x: sp.Symbol
    y: sp.Symbol
    stiffness: sp.Expr
    frequency: sp.Expr
    ratio: sp.Expr
    cosine: sp.Symbol  # A
    sine: sp.Symbol  # B

    @classmethod
    def of(cls, group: Group, label: str) -> "Mode":
        assert group.rule is not None
        stiffness, mobility = (power.coefficient for power in group.rule.powers)
        frequency = sp.sqrt(4 * stiffness * mobility)
        (x, y), (cosine, sine) = group.state, sp.symbols(f"A{label} B{label}", real=True)
        return cls(x, y, stiffness, frequency, 2 * mobility / frequency, cosine, sine)

    @property
    def energy(self) -> sp.Expr:
        return self.stiffness * (self.cosine**2 + self.sine**2)


class ResonantAveraging:
    """`system` is the diffusion of all the A and B."""

    def __init__(self, model: Model, original: OriginalSystem) -> None:
        self._model, self._original, groups = model, original, original.groups
        labels = [""] if len(groups) == 1 else [str(r + 1) for r in range(len(groups))]
        while {f"{letter}{x}" for letter in "AB" for x in labels} & model._scope.symbols.keys():
            labels = [f"{x}_" for x in labels]
        self.modes = [Mode.of(*pair) for pair in zip(groups, labels, strict=True)]
        self._variables = [x for mode in self.modes for x in (mode.x, mode.y)]
        self._degree = _TAYLOR_DEGREES[len(groups) > 1]
        self._rest = dict(zip(original.ito.state, original.rest, strict=True))
        self._values = model.parameters | default_constants(model, original.ito, groups)
        self.readings: dict[tuple[int, sp.Expr], Constant] = {}
        self._read_forces()
        self._place_carriers()
        self._drift, self._covariance = self._small_terms()
        self.resonances = self._resonances()
        self._mean = PhaseAverager(self._carriers, self.resonances.keeps)

    @property
    def is_needed(self) -> bool:
        """With no resonance and no harmonic force, the modes' energies say it all."""
        return bool(self.resonances.relations or self.forces)

    @cached_property
    def frequencies(self) -> list[sp.Expr]:
        """Those at which the phases are measured."""
        return self.resonances.frequencies([*(mode.frequency for mode in self.modes), *self.forces])

    def _read_forces(self) -> None:
        """Finds the harmonic functions of time, and their fundamental frequencies."""
        ito = self._original.ito
        waves = sp.Tuple(*ito.force, *ito.gains).atoms(sp.sin, sp.cos)
        self._waves: dict[sp.Expr, sp.Symbol] = {}
        self.forces: list[sp.Expr] = []
        known = [x for x in waves if x.has(t) and not derivative(x.args[0], t).has(t, *ito.state)]
        speeds = {x: derivative(x.args[0], t) for x in known if not x.has(*ito.state)}
        for wave, speed in sorted(speeds.items(), key=lambda x: (abs(self._number(x[1])), str(x))):
            speed *= -1 if self._number(speed) < 0 else 1
            if not any((speed / x).is_Integer for x in self.forces):
                self.forces.append(speed)
            self._waves[wave] = sp.Dummy(text(wave), real=True, dummy_index=len(self._waves))

    def _number(self, expression: sp.Expr) -> float:
        try:
            return float(expression.xreplace({x: sp.Float(v) for x, v in self._values.items()}))
        except TypeError:
            raise DerivationError(
                f"At the default values the frequency {text(expression)} is not a real number, so "
                "no resonance can be found."
            ) from None

    def _place_carriers(self) -> None:
        def harmonic(place: int, order: int = 1) -> Harmonic:
            return tuple(order * (k == place) for k in range(len(self.modes) + len(self.forces)))

        self._carriers: dict[sp.Symbol, Carrier] = {}
        self._phases = []
        for r, mode in enumerate(self.modes):
            amplitude = mode.cosine - sp.I * mode.sine
            cosine, sine = (sp.Dummy(x, real=True, dummy_index=r) for x in ("cos", "sin"))
            self._phases.append((cosine, sine))
            self._carriers |= {
                mode.x: Carrier(amplitude, harmonic(r)),
                mode.y: Carrier(sp.I * amplitude, harmonic(r)),  # it stands for ratio * y
                cosine: Carrier(sp.S.One, harmonic(r)),
                sine: Carrier(-sp.I, harmonic(r)),
            }
        for wave, symbol in self._waves.items():
            speed, shift = derivative(wave.args[0], t), wave.args[0].xreplace({t: sp.S.Zero})
            place = next(k for k, x in enumerate(self.forces) if (speed / x).is_Integer)
            amplitude = real(sp.cos(shift)) + sp.I * real(sp.sin(shift))
            amplitude *= 1 if isinstance(wave, sp.cos) else -sp.I
            order = int(speed / self.forces[place])
            self._carriers[symbol] = Carrier(amplitude, harmonic(len(self.modes) + place, order))

    def _in_modes(self, expression: sp.Expr, extra_degree: int = 0) -> sp.Expr:
        """A function of the state as one of the carriers."""
        state = self._original.ito.state
        centred = expression.xreplace(self._waves).xreplace({x: x + self._rest[x] for x in state})
        centred = taylor(centred, state, self._degree + extra_degree)
        for modes in {g.modes.state: g.modes for g in self._original.groups if g.modes}.values():
            centred = centred.xreplace({x: y - self._rest[x] for x, y in modes.to_modal.items()})
        return centred.xreplace({mode.y: mode.y / mode.ratio for mode in self.modes})

    def _beyond(self, expression: sp.Expr, degree: int) -> sp.Expr:
        """Without the polynomial terms up to this degree, which the linear modes account for."""
        terms = Terms(self._variables)(expression).items()
        low = [x for x, _ in terms if x.is_polynomial(*self._variables)]
        low = [x for x in low if sp.total_degree(x, *self._variables) <= degree]
        return sp.Add(*(value * x for x, value in terms if x not in low))

    def _small_terms(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
        """The drift of each A and B beyond the linear motion, and their white covariance."""
        ito, rows = self._original.ito, []
        for mode, group, (cos, sin) in zip(
            self.modes, self._original.groups, self._phases, strict=True
        ):
            x, y = (group.modes.to_state[z] if group.modes else z for z in group.state)
            x, y = gradient(x, ito.state).T, mode.ratio * gradient(y, ito.state).T
            rows += [x * cos - y * sin, x * sin + y * cos]
        slopes = sp.Matrix.vstack(*rows)
        self._kicks = slopes[:, len(ito.momenta) :]
        free = ito.velocity.col_join(ito.restoring).applyfunc(
            lambda x: self._beyond(self._in_modes(x), 1)
        )
        drift = product(slopes, free) + product(self._kicks, ito.force.applyfunc(self._in_modes))
        covariance = product(self._kicks, ito.covariance.applyfunc(self._in_modes))
        return drift, product(covariance, self._kicks.T)

    def _resonances(self) -> Resonances:
        names = [f"H{r + 1}" for r in range(len(self.modes))]
        names += [f"force{k + 1 if k else ''}" for k in range(len(self.forces))]
        natural = [
            self._number(x) for x in (*(mode.frequency for mode in self.modes), *self.forces)
        ]
        if self._model.resonances is not None:
            return read_resonances(self._model.resonances, names, len(self.modes), natural)
        every = PhaseAverager(self._carriers, lambda harmonic: not any(harmonic))
        kicks = product(self._kicks, self._original.ito.gains.applyfunc(self._in_modes))
        terms = [*self._drift, *product(kicks, kicks.T).values()]
        return find_resonances(
            names, len(self.modes), natural, set().union(*map(every.harmonics, terms))
        )

    @cached_property
    def system(self) -> SlowSystem:
        variables = tuple(x for mode in self.modes for x in (mode.cosine, mode.sine))
        turning = []
        for mode, frequency in zip(self.modes, self.frequencies, strict=False):
            turning += [(mode.frequency - frequency) * x for x in (mode.sine, -mode.cosine)]
        covariance, diffusion = self._covariance + self._colored(), sp.zeros(len(variables))
        for i, j in combinations_with_replacement(range(len(variables)), 2):
            diffusion[i, j] = diffusion[j, i] = self._mean(covariance[i, j])
        groups, of_state = self._original.groups, []
        for mode, group in zip(self.modes, groups, strict=True):
            x, y = (
                group.modes.to_state[z] if group.modes else z - self._rest[z] for z in group.state
            )
            of_state += [x, mode.ratio * y]
        at_zero = {z: x for m in self.modes for z, x in ((m.x, m.cosine), (m.y, m.sine))}
        return SlowSystem(
            variables=variables,
            drift=self._drift.applyfunc(self._mean) + sp.ImmutableMatrix(turning),
            diffusion=sp.ImmutableMatrix(diffusion),
            domain=((-sp.oo, sp.oo),) * len(variables),
            margins=self._margins(variables, diffusion),
            conditions=tuple(
                Requirement(mode.stiffness, f"the stiffness of the mode H{r + 1} must be positive")
                for r, mode in enumerate(self.modes)
            ),
            readings=tuple((*key, constant) for key, constant in self.readings.items()),
            of_state=tuple(of_state),
            to_state=tuple(self._in_modes(x).xreplace(at_zero) for x in self._original.ito.state),
            remarks=(f"Resonances: {self.resonances}.", *self._meanings()),
        )

    def _meanings(self) -> list[str]:
        return [
            f"{text(mode.x)} swings as {mode.cosine} cos(w t) + {mode.sine} sin(w t), "
            f"with w = {text(w)}"
            for mode, w in zip(self.modes, self.frequencies, strict=False)
        ]

    def _colored(self) -> sp.ImmutableMatrix:
        """Each mode takes an additive noise as a white one, with the density at its frequency."""
        ito, total = self._original.ito, sp.zeros(2 * len(self.modes))
        for noise, spectrum in enumerate(ito.spectra):
            gains = ito.gains[:, spectrum.column]
            if gains.has(*ito.state, *self._waves):
                raise DerivationError(
                    f"Resonant averaging takes a coloured noise that is additive, but noise "
                    f"{spectrum.column + 1} has the gain {text(gains)}. Use averaging='modal'."
                )
            densities = [
                spectrum.reading(noise, mode.frequency, self.readings) for mode in self.modes
            ]
            kicks = product(self._kicks, gains)
            white = product(kicks, kicks.T)
            for (i, j), entry in white.todok().items():
                own, other = (densities[k // 2] + spectrum.floor for k in (i, j))
                shared = own if own == other else sp.sqrt(own * other)
                total[i, j] += 2 * sp.pi * (shared - spectrum.floor) * entry
        return sp.ImmutableMatrix(total)

    def _margins(
        self, variables: Sequence[sp.Symbol], diffusion: sp.MatrixBase
    ) -> tuple[sp.Expr, ...]:
        ito, every = self._original.ito, margins(self._model._safe_in_state)
        slow = {
            x: mode.energy for x, mode in zip(energies(len(self.modes)), self.modes, strict=True)
        }
        if any(margin.has(H) for margin in every):
            slow[H] = (
                ito.hamiltonian.xreplace(self._rest)
                + sp.Add(*slow.values())
                + self._nonlinear_energy
            )
        found = []
        for margin in every:
            if margin.has(*ito.state):
                mirrored = margin.xreplace({x: 2 * self._rest[x] - x for x in ito.state})
                sides = [x for x in every if x == margin or sp.expand(mirrored - x) == 0]
                margin = self._on_state(margin, sides, variables, diffusion)
            found.append(margin.xreplace(slow))
        return tuple(dict.fromkeys(found))

    @cached_property
    def _nonlinear_energy(self) -> sp.Expr:
        return self._mean(self._beyond(self._in_modes(self._original.ito.hamiltonian, 1), 2))

    def _distortion(self, response: sp.Expr, swing: Carrier) -> sp.Expr:
        """By how much a response's peak exceeds its amplitude, to first order in the small terms.

        One part is the ripple that averaging smooths out of A and B. The other is that a peak
        takes more energy than the linear modes say.
        """
        ripples, rates = [], iter(self._drift)
        for mode, (cos, sin) in zip(self.modes, self._phases, strict=True):
            along_x, along_y = (derivative(response, z) for z in (mode.x, mode.y))
            for weight in (along_x * cos - along_y * sin, along_x * sin + along_y * cos):
                ripples.append(
                    self._mean.ripple_at_peak(next(rates), weight, self.frequencies, swing)
                )
        share = self._nonlinear_energy / (sp.Add(*(mode.energy for mode in self.modes)) + TINY)
        return sp.Add(*ripples) - sp.sqrt(squared_size(swing.amplitude) + TINY) * share / 2

    def _on_state(
        self,
        margin: sp.Expr,
        sides: Sequence[sp.Expr],
        variables: Sequence[sp.Symbol],
        diffusion: sp.MatrixBase,
    ) -> sp.Expr:
        """The margin at rest less the response's amplitudes.

        With PEAKS at 1 it widens by what looking at each peak misses of them (Siegmund 1985).
        The `sides` of a symmetric limit take their amplitudes from the first, to come out alike.
        """
        at_rest = margin.xreplace(self._rest)
        response, first = (self._in_modes(at_rest) - self._in_modes(x) for x in (margin, sides[0]))
        swings, shared = self._mean.oscillations(response), self._mean.oscillations(first)
        if swings is None or shared is None:
            raise DerivationError(
                f"Resonant averaging takes limits on energies and on linear responses, such as "
                f"abs(x) < b, but safe has the margin {text(margin)}."
            )
        squares, missed = [], sp.S.Zero
        for amplitude, harmonic in shared:
            squares.append(squared_size(amplitude))
            slopes = sp.hessian(squares[-1], variables) / 2
            variance = sp.Add(*(x * diffusion[at] for at, x in slopes.todok().items())) / 2
            frequency = self.frequencies[harmonic.index(1)]
            missed += variance * 2 * sp.pi / (len(sides) * frequency)
        level = at_rest + PEAKS.symbol * sp.Float(SIEGMUND) * sp.sqrt(missed)
        if len(squares) == 1:
            level -= PEAKS.symbol * self._distortion(response, swings[0])
            return sp.sign(at_rest) * level**2 - squares[0]
        return level - sp.Add(*(sp.sqrt(square + TINY) for square in squares))
