"""The noises that can drive a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from fpgen.runtime.support import ModelError, check_choice, shown
from fpgen.runtime.support.checks import check_intensity, check_rates

from .display import text
from .expressions import Scope, as_list, rows_of
from .gains import DensityRows, filtered_psd
from .spectrum import OMEGA, Spectrum, frequency, from_expression
from .spectrum_table import is_table, read_densities
from .symbols import GRADE, Constant, Graded

# The intensity K of a white noise whose spectral density is 1 in each convention.
INTENSITY_PER_DENSITY = {
    "two-sided rad/s": 2 * sp.pi,
    "one-sided rad/s": sp.pi,
    "two-sided Hz": sp.S.One,
    "one-sided Hz": sp.S.Half,
}
_MOST_GRADES_IN_FORMULAS = 4
_MOST_SPECTRA = 12


def check_convention(convention: object) -> str:
    """The name of a convention for spectral densities."""
    if convention is None:
        names = ", ".join(map(repr, INTENSITY_PER_DENSITY))
        raise ModelError(f"A psd needs its convention=, one of {names}.")
    typed = str(convention).lower()
    parts = [part for part in ("one", "two", "hz", "rad") if part in typed]
    meant = [name for name in INTENSITY_PER_DENSITY if all(x in name.lower() for x in parts)]
    if len(meant) > 1:  # a guess between them would be wrong by 2 or 2 pi half of the time
        raise ModelError(
            f"Unknown convention {shown(convention)}. Did you mean {' or '.join(map(repr, meant))}?"
        )
    return check_choice("convention", convention, INTENSITY_PER_DENSITY, ModelError)


class WhiteNoise:
    """Gaussian white noise with `E[W(t) W(t+s)^T] = K delta(s)`.

    Give `intensity=K` (the papers' 2D), or `psd=` with its `convention=`. Either is a list for
    independent components, or a matrix for correlated ones.
    """

    def __init__(
        self, *positional: Any, intensity: Any = None, psd: Any = None, convention: Any = None
    ) -> None:
        if positional or (intensity is None) == (psd is None):
            raise ModelError(
                "Name the strength of a WhiteNoise: either intensity=K, or psd=S with convention=."
            )
        if psd is None and convention is not None:
            raise ModelError("convention= goes with psd=; an intensity has no convention.")
        self.intensity, self.psd = intensity, psd
        self.convention = None if psd is None else check_convention(convention)

    def filtered(
        self, gain: Any, *, against: str | None = None, column: Any = None
    ) -> "ColoredNoise":
        """As `ColoredNoise.filtered`, for one noise that is given by its `psd`."""
        if self.psd is None or len(entries := as_list(self.psd)) != 1:
            raise ModelError("To be filtered, a WhiteNoise needs one psd= with its convention=.")
        flat = ColoredNoise(psd=entries[0], convention=self.convention)
        return flat.filtered(gain, against=against, column=column)

    def _read(self, scope: Scope) -> sp.ImmutableMatrix:
        strength = self.intensity if self.psd is None else self.psd
        size = len(rows_of(strength) or as_list(strength))
        if size == 0:
            raise ModelError("The noise intensity is empty: give one entry per noise.")
        matrix = scope.matrix(strength, "The noise intensity", (size, size))
        if any(sp.expand(entry) != 0 for entry in (matrix - matrix.T).values()):
            raise ModelError(f"The noise intensity {matrix.tolist()} must be symmetric.")
        return matrix * INTENSITY_PER_DENSITY[self.convention] if self.convention else matrix


class SwitchingNoise:
    """White noise whose intensity jumps between `grades` as a Markov chain (Sun 1-3).

    `rates[i][j]` is the rate of jumps from grade i to grade j, and each row sums to zero.
    """

    def __init__(self, grades: Sequence[WhiteNoise], rates: Any) -> None:
        self.grades, self.rates = tuple(as_list(grades)), rates
        if not self.grades or not all(isinstance(grade, WhiteNoise) for grade in self.grades):
            raise ModelError("grades must be a list with one fp.WhiteNoise per grade.")

    def _read(self, scope: Scope) -> sp.ImmutableMatrix:
        matrices = [grade._read(scope) for grade in self.grades]
        sizes = [matrix.rows for matrix in matrices]
        if len(set(sizes)) > 1:
            raise ModelError(f"All grades must have one number of components, not {sizes}.")
        return sp.ImmutableMatrix(
            sizes[0], sizes[0], lambda i, j: Graded(GRADE, *(m[i, j] for m in matrices))
        )


class ColoredNoise:
    """One stationary Gaussian noise with a given spectral density.

    `psd` is an expression in `fp.frequency`, which is in the unit of the `convention`, or a
    table: a file's path, rows of (frequency, density), or the pair (frequencies, densities).
    A table is interpolated on "linear" or "log-log" axes, and is zero outside its range.
    `column` picks the density among several, by its name or by its number from 1.
    """

    def __init__(
        self,
        *positional: Any,
        psd: Any = None,
        convention: Any = None,
        interpolation: Any = None,
        column: Any = None,
    ) -> None:
        if positional or psd is None:
            raise ModelError("Name the spectrum of a ColoredNoise: psd=S with convention=.")
        self.convention = check_convention(convention)
        self.psd: Any
        self.interpolation: str | None = None
        if is_table(psd):
            chosen, kinds = (
                "linear" if interpolation is None else interpolation,
                ("linear", "log-log"),
            )
            self.interpolation = check_choice("interpolation", chosen, kinds, ModelError)
            logarithmic = self.interpolation == "log-log"
            self.psd = DensityRows(read_densities(psd, self.convention, logarithmic, column))
            self.psd.logarithmic = logarithmic
        elif interpolation is not None or column is not None:
            raise ModelError("interpolation= and column= go with a table, but psd is a formula.")
        elif len(entries := (rows_of(psd) or [as_list(psd)])[0]) == 1:
            self.psd = entries[0]
        else:
            raise ModelError(
                "psd is one expression or one table. For independent noises, give noise= a list "
                "of ColoredNoise. For a spectrum times a table of gains, use noise.filtered."
            )

    def filtered(
        self, gain: Any, *, against: str | None = None, column: Any = None
    ) -> "ColoredNoise":
        """This noise through an amplitude ratio: the density is multiplied by `abs(gain)**2`.

        `gain` is a formula in `fp.frequency`, or a table or a file that is zero outside its range.
        A table is `against` "Hz", "rad/s" or "period": by default as its heading says, or else in
        the unit of this noise's convention. `column` picks the gain among several.
        """
        psd = filtered_psd(self.psd, self.convention.split()[-1], gain, against, column)
        return ColoredNoise(psd=psd, convention=self.convention)

    def _spectrum(self, scope: Scope, column: int) -> Spectrum:
        scale = INTENSITY_PER_DENSITY[self.convention] / (2 * sp.pi)
        unit = 2 * sp.pi if self.convention.endswith("Hz") else sp.S.One
        if self.interpolation is not None:
            table = np.multiply(self.psd, [float(unit), float(scale)]).tolist()
            logarithmic = self.interpolation == "log-log"
            return Spectrum(column, table=tuple(map(tuple, table)), logarithmic=logarithmic)
        given = scope.expression(self.psd, f"The psd of noise {column + 1}", [frequency])
        if given.has(frequency) and frequency.name in scope.symbols:
            raise ModelError("In a psd the name 'frequency' is fp.frequency. Rename your symbol.")
        density = scale * given.xreplace({frequency: OMEGA / unit})
        return from_expression(column, density, scope.values)


@dataclass(frozen=True)
class Loading:
    """All the noises of a model, as one intensity matrix that may depend on the grade.

    A coloured noise has an entry in `spectra`, and only its white part in `intensity`.
    """

    intensity: sp.ImmutableMatrix
    rates: sp.ImmutableMatrix
    spectra: tuple[Spectrum, ...] = ()

    @property
    def constants(self) -> tuple[Constant, ...]:
        """The numbers that the runtime computes for the noises."""
        kinds = ("bridge", "increment")
        return (*self.law, *(x.over_a_step(kind) for x in self.spectra for kind in kinds))

    @property
    def law(self) -> tuple[Constant, ...]:
        """The stationary probability of each grade (Sun 17); empty without switching."""
        return tuple(
            Constant(
                sp.Dummy(f"mu_{grade}", positive=True, dummy_index=grade),
                "grade_law",
                grade,
                f"stationary probability of grade {grade}",
            )
            for grade in range(self.rates.rows if self.rates.rows > 1 else 0)
        )

    def law_formulas(self) -> dict[sp.Symbol, sp.Expr]:
        """The stationary law in the rates, by cofactors; empty where that would be unreadable."""
        if len(self.law) > _MOST_GRADES_IN_FORMULAS:
            return {}
        minors = [sp.expand((-self.rates).minor(u, u)) for u in range(len(self.law))]
        return {c.symbol: x / sp.Add(*minors) for c, x in zip(self.law, minors, strict=True)}

    def check(self, values: Mapping[sp.Symbol, float]) -> None:
        """Rejects parameter values that make no noise or no Markov chain."""

        def numbers(matrix: sp.MatrixBase) -> Any:
            array = np.array(matrix.xreplace(values).evalf(), dtype=complex)
            return np.where(array.imag == 0, array.real, np.nan)

        check_rates(numbers(self.rates))
        for grade in range(self.rates.rows):
            matrix = self.intensity.xreplace({GRADE: sp.Integer(grade)})
            where = f" in grade {grade}" if self.rates.rows > 1 else ""
            check_intensity(numbers(matrix), [text(x) for x in matrix.diagonal()], where)

    def weighted(self, expression: Any) -> Any:
        """An expression that is linear in the intensities, averaged over the grades (Sun 42)."""
        weights = [constant.symbol for constant in self.law]
        return expression.replace(
            Graded, lambda _, *values: sum(w * v for w, v in zip(weights, values, strict=True))
        )


def read_loading(noise: Any, scope: Scope) -> Loading:
    """Joins one noise, or a list of independent ones."""
    noises = as_list(noise)
    kinds = (WhiteNoise, SwitchingNoise, ColoredNoise)
    if not noises or not all(isinstance(item, kinds) for item in noises):
        raise ModelError(f"noise must be a noise such as fp.WhiteNoise(...), not {noise!r}.")
    chains = [item for item in noises if isinstance(item, SwitchingNoise)]
    if len(chains) > 1:
        raise ModelError("A model has one Markov chain: join the SwitchingNoises into one.")
    rates = sp.ImmutableMatrix([[0]])
    if chains:
        count = len(chains[0].grades)
        rates = scope.matrix(chains[0].rates, "The rate matrix", (count, count))
    blocks: list[sp.MatrixBase] = []
    spectra = []
    for item in noises:
        if isinstance(item, ColoredNoise):
            spectrum = item._spectrum(scope, sum(block.rows for block in blocks))
            blocks.append(sp.Matrix([2 * sp.pi * spectrum.floor]))
            if spectrum.density is None or spectrum.density.has(OMEGA):
                spectra.append(spectrum)
        else:
            blocks.append(item._read(scope))
    if len(spectra) > _MOST_SPECTRA:
        raise ModelError(
            f"A model takes up to {_MOST_SPECTRA} coloured noises, not {len(spectra)}."
        )
    loading = Loading(sp.ImmutableMatrix(sp.diag(*blocks)), rates, tuple(spectra))
    loading.check(scope.values)
    return loading
