"""An Ito diffusion, given directly or found by averaging."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import sympy as sp

from fpgen.runtime.support import ModelError, suggest

from .change_of_variables import changed_arguments
from .display import Displayed, Section
from .expressions import Scope, as_list, name_of
from .region import read_safe
from .symbols import t


class Diffusion(Displayed):
    """`dx = drift dt + sigma dB`, with `diffusion = sigma sigma^T`.

    `domain` is `{x: (low, high)}`, unbounded by default. Only leaving `safe` is a failure.
    """

    _found: Mapping[sp.Symbol, float] = {}  # values that follow from the parameters, numerically

    def __init__(
        self,
        variables: Any,
        drift: Any,
        diffusion: Any,
        safe: Any = None,
        domain: Mapping[Any, Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
    ) -> None:
        scope = self._scope = Scope(parameters)
        self.variables = scope.declare(variables, "variables", energies=True)
        size, timed = len(self.variables), (*self.variables, t)
        self.drift = scope.vector(drift, "drift", size, timed)
        self.diffusion = scope.matrix(diffusion, "diffusion", (size, size), timed)
        if any(sp.expand(entry) != 0 for entry in (self.diffusion - self.diffusion.T).values()):
            raise ModelError("diffusion is sigma sigma^T, so it must be symmetric.")
        self.safe = read_safe(safe, scope, timed)
        self.domain = self._read_domain({} if domain is None else domain)
        self.parameters = scope.values
        self._ranges = tuple(sorted(scope.ranges, key=str))
        # The derivation works on real symbols; the attributes show those that the user typed.
        self._real = copy(self)
        self._real._real = self._real
        self._show_as_typed(scope.as_typed)

    def _show_as_typed(self, typed: Mapping[sp.Symbol, sp.Symbol]) -> None:
        self.variables = tuple(typed.get(x, x) for x in self.variables)
        self.drift, self.diffusion = self.drift.xreplace(typed), self.diffusion.xreplace(typed)
        self.safe = self.safe.xreplace(typed)
        self.domain = {
            typed.get(x, x): (low.xreplace(typed), high.xreplace(typed))
            for x, (low, high) in self.domain.items()
        }
        self.parameters = {typed.get(x, x): value for x, value in self.parameters.items()}

    def change_variables(
        self,
        new: Mapping[Any, Any],
        *,
        inverse: Mapping[Any, Any] | None = None,
        safe: Any = None,
        domain: Mapping[Any, Any] | None = None,
    ) -> "Diffusion":
        """The same process in `new` variables such as `{r: sp.sqrt(fp.H)}`, by Ito's rule.

        `inverse` gives the old variables in the new ones, where no rule finds them. `safe` and
        `domain` are carried over, unless they are given in the new variables.
        """
        return Diffusion(**changed_arguments(self, new, inverse, safe, domain))

    def _read_domain(self, domain: Mapping[Any, Any]) -> dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]:
        if not isinstance(domain, Mapping):
            raise ModelError("domain must be a dict such as {x: (0, sp.oo)}.")
        by_name = {variable.name: variable for variable in self.variables}
        ends = dict.fromkeys(self.variables, (-sp.oo, sp.oo))
        for key, interval in domain.items():
            name = name_of(key, "The keys of domain")
            if name not in by_name:
                raise ModelError(f"domain names {name!r}, not a variable. {suggest(name, by_name)}")
            if len(as_list(interval)) != 2:
                raise ModelError(f"The domain of {name} must be a pair (low, high).")
            low, high = (
                infinity
                if end is None or end == infinity
                else self._scope.expression(end, f"The domain of {name}")
                for end, infinity in zip(as_list(interval), (-sp.oo, sp.oo), strict=True)
            )
            ends[by_name[name]] = (low, high)
        return ends

    def _structure(self) -> tuple[Any, ...]:
        """All that the generated code depends on: everything but the parameter values."""
        real = self._real
        ends = tuple(real.domain.values())
        return (
            self._ranges,
            real.variables,
            real.drift,
            real.diffusion,
            real.safe,
            ends,
            tuple(real.parameters),
        )

    def _sections(self) -> list[Section]:
        rows = coefficient_rows(self.drift, self.diffusion)
        return [Section(diffusion_title("Diffusion", self.variables), [*rows, ("safe", self.safe)])]


def diffusion_title(kind: str, variables: Sequence[sp.Symbol]) -> str:
    """A heading that names the variables and the coefficients."""
    return f"{kind} in {', '.join(x.name for x in variables)}: drift a, diffusion b"


def coefficient_rows(drift: sp.MatrixBase, diffusion: sp.MatrixBase) -> list[tuple[str, sp.Expr]]:
    """Labelled coefficients, without the zeros off the diagonal."""
    size = len(drift)
    if size == 1:
        return [("a", drift[0]), ("b", diffusion[0])]
    gap = "" if size < 10 else "_"
    return [(f"a_{i + 1}", drift[i]) for i in range(size)] + [
        (f"b_{i + 1}{gap}{j + 1}", diffusion[i, j])
        for i in range(size)
        for j in range(i, size)
        if i == j or diffusion[i, j] != 0
    ]
