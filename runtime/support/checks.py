"""Checks of values, made when a model is written and again when it is built or questioned."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import FpgenError, ModelError, shown

MOST_NUMBERS = 2 * 10**7


def check_count(value: Any, what: str, error: type[FpgenError]) -> None:
    """Refuses a range, a view or a sparse matrix that is small only until it is copied."""
    shape = getattr(value, "shape", ())
    count = math.prod(shape) if isinstance(shape, tuple) else 1
    if count > MOST_NUMBERS or (isinstance(value, range) and value[MOST_NUMBERS:]):
        raise error(f"{what} holds too many numbers: the limit is {MOST_NUMBERS}.")


def read_path(value: Any, what: str, error: type[FpgenError] = FpgenError) -> Path:
    """The name of a file or a folder, where `~` is the home folder."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or "\0" in name:
        raise error(f"{what} must be the path of a file or folder, not {shown(value)}.")
    return Path(os.path.expanduser(name))  # noqa: PTH111 - pathlib raises on an unknown user


def parameter_value(name: str, value: Any) -> float:
    """A parameter's value as a finite float."""
    check_count(value, f"Parameter {name!r}", ModelError)
    try:
        single = math.nan if np.ma.is_masked(value) else np.asarray(value).item()
        number = math.nan if isinstance(single, str | bytes) else float(single)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"Parameter {name!r} must be a finite real number, not {shown(value)}.")
    return number


def check_intensity(matrix: NDArray[np.float64], formulas: Sequence[str], where: str = "") -> None:
    """An intensity matrix must be a covariance. `formulas` name its diagonal."""
    diagonal = matrix.diagonal()
    for number, (value, formula) in enumerate(zip(diagonal, formulas, strict=True), start=1):
        if not 0 <= value < np.inf:
            raise ModelError(
                f"The intensity of noise {number}, {formula}, is {value:g}{where}. "
                "It must be finite and not negative."
            )
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1e-300))
    with np.errstate(over="ignore"):
        correlation = matrix / scale / scale[:, None]
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < -1e-12:
        raise ModelError(
            f"The noise intensity matrix {matrix.tolist()}{where} is not positive semidefinite: "
            "no noises have these correlations."
        )


def check_rates(rates: NDArray[np.float64]) -> None:
    """A rate matrix must generate an irreducible Markov chain (Sun 2, 3)."""
    jumps = rates - np.diag(rates.diagonal())
    if not np.isfinite(rates).all() or (jumps < 0).any():
        raise ModelError(f"The rate matrix {rates.tolist()} has a negative or infinite jump rate.")
    for row, total in enumerate(rates.sum(axis=1)):
        if abs(total) > 1e-9 * np.abs(rates[row]).max():
            raise ModelError(f"Row {row} of the rate matrix sums to {total:g}; it must sum to 0.")
    reached = (jumps > 0) | np.eye(len(rates), dtype=bool)
    for _ in range(len(rates).bit_length()):
        reached = reached @ reached
    if not reached.all():
        source, target = np.argwhere(~reached)[0]
        raise ModelError(
            f"The rate matrix is reducible: grade {target} cannot be reached from grade {source}."
        )


def out_of_range(condition: str, values: dict[str, float]) -> ModelError:
    """The error for parameter values that a spectrum or an envelope does not hold for."""
    given = ", ".join(f"{name} = {value:g}" for name, value in sorted(values.items()))
    return ModelError(f"A spectrum or an envelope of this model needs {condition}, but {given}.")
