"""The errors and the warnings that fpgen raises."""

from fpgen.runtime.support.errors import (
    BuildError,
    DerivationError,
    FpgenError,
    ModelError,
    SolveError,
    ToleranceWarning,
    ValidityWarning,
)

__all__ = [
    "BuildError",
    "DerivationError",
    "FpgenError",
    "ModelError",
    "SolveError",
    "ToleranceWarning",
    "ValidityWarning",
]
