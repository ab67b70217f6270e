"""What stands in for the loads and the structure as they were typed, by its effect on an answer."""

import numpy as np

from ..module.outputs import outputs_of
from ..module.system import System
from ..support import Array, Notes
from .filters import filter_misfits, filters, focus_on_barriers, is_approximate
from .left_out import left_out
from .sensitivities import probes, responses_of, total_variances
from .spectrum import Density, densities

# An effect is always in the error. Beyond this share the answer is too rough to go unremarked.
_ROUGH = 0.5
_NOTABLE = 1e-3
_WRONG_UNIT = 100  # a factor between the modes and a table
_ROUGH_VARIANCE = 0.05  # it changes a probability of 1e-3 by half
_OUT_OF_REACH = 14.0  # in the square of a reliability index: a thousandth of the likeliest barrier


def variance_errors(system: System, filtered: bool = True) -> dict[str, Array]:
    """For each kind of stand-in, by time, derivative and response of the system's focus: the
    relative error of a variance. A route that reads the spectra themselves is not `filtered`."""
    errors = {}
    noises = [k for k in range(len(system.manifest.noises)) if is_approximate(system, k)]
    if filtered and noises:
        errors["The misfit of the filters"] = np.sum([filter_misfits(system, k) for k in noises], 0)
    if system.manifest.reference:
        errors["The modes that are left out"] = left_out(system)
    return errors


def output_errors(system: System, names: tuple[str, ...], filtered: bool, notes: Notes) -> Array:
    """By time of the focus, derivative and named output: the relative error of a standard
    deviation."""
    total = np.zeros((len(system.focus.times), 2, len(names)))
    for cause, errors in variance_errors(system, filtered).items():
        errors = errors[..., [outputs_of(system).names.index(name) for name in names]]
        total += errors
        worst = np.sqrt(1 + errors[:, 0].max(axis=0)) - 1
        if worst.max() > _NOTABLE:
            (notes.warn if worst.max() > _ROUGH else notes.add)(
                f"{cause} may change the standard deviation of {names[worst.argmax()]} by "
                f"{float(f'{100 * worst.max():.2g}'):g} %, which is in its error."
            )
    return np.sqrt(1 + total) - 1 + (np.minimum(total, 1) / 2) ** 2  # either way


def probability_errors(
    system: System, times: Array, steady: bool, failure: Array, by_barrier: Array, notes: Notes
) -> Array:
    """Those of the failure probability by each time. `by_barrier` is zero where no path failed.

    By Rice's formula the hazard is `crossings exp(-index^2 / 2)`, and a variance scales that
    exponent.
    """
    horizon, total = float(times.max()), np.zeros(len(times))
    if not (system.has_state and horizon and len(by_barrier)):
        return total
    if not (system.manifest.noises or system.manifest.reference):
        return total
    if not system.focus.times:
        system = system.focused(focus_on_barriers(horizon, steady))
    hazard = -np.log1p(-np.minimum(failure, 1 - 1e-12))
    for cause, errors in variance_errors(system).items():
        errors = errors.max(axis=0)
        of_variance, of_rate = errors[:, _within_reach(system, errors[0], by_barrier)].max(axis=1)
        crossings = 1 + times * np.abs(responses_of(system).poles.imag).max() / np.pi
        exponent = np.maximum(np.log(crossings / (hazard + 1e-300)), 1)
        growth = np.exp(exponent * of_variance / (1 + of_variance)) * np.sqrt(1 + of_rate)
        effect = (-np.expm1(-hazard * growth) - failure) * (hazard > 0) * (failure < 1)
        total, last = total + effect, times.argmax()
        if effect[last] > _NOTABLE * failure[last]:
            (notes.warn if effect[last] > _ROUGH * failure[last] else notes.add)(
                f"{cause} may change the failure probability by up to {effect[last]:.1g}, which is "
                "in its error."
            )
        elif not failure[last] and of_variance > _ROUGH:
            notes.warn(f"{cause} may change a limited response's variance by {of_variance:.0%}.")
    return total


def note_left_out(system: System, horizon: float, notes: Notes) -> None:
    """For an averaged answer, whose error is its solver's alone. Without a horizon it is steady."""
    if system.manifest.reference and system.original.rough:
        system = system.focused(focus_on_barriers(horizon, not horizon))
        errors = left_out(system)[:, 0].max(axis=0)
        worst = errors[_within_reach(system, errors, np.zeros(len(errors)))].max()
        if worst > _NOTABLE:
            (notes.warn if worst > _ROUGH_VARIANCE else notes.add)(
                "The modes that are left out may change the variance of a limited response by "
                f"{100 * worst:.2g} %, which is not in the error. Raise modes."
            )


def _within_reach(system: System, errors: Array, by_barrier: Array) -> Array:
    """The barriers at which paths have failed, or might if their variances were that much more."""
    responses, count = responses_of(system), len(errors)
    variances = total_variances(system)[:, 0, :count]
    variances = np.where(variances < np.inf, variances, 0).max(axis=0) + 1e-300
    margins = responses.field(responses.linear.centre, responses.linear.time) / responses.sizes
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.nan_to_num(margins**2 / variances)
    least = squares[~responses.level].min(initial=np.inf)
    return (by_barrier > 0) | (squares / (1 + errors) <= least + _OUT_OF_REACH)


def note_filters(system: System, notes: Notes) -> None:
    """Says how closely each filter follows its spectrum, and what is assumed outside a table."""
    for index, (density, own) in enumerate(zip(densities(system), filters(system), strict=True)):
        if is_approximate(system, index):
            misfit = filter_misfits(system, index)[:, 0].max(initial=1e-5)
            kind = "filter" if density.info.rational else "fitted filter"
            fact = (
                f"The spectrum of {density.name} is simulated by a {kind} of order {len(own.A)}. "
                f"Its misfit changes the variance of a response by at most {100 * misfit:.2g} %."
            )
            if misfit <= _ROUGH_VARIANCE:
                notes.add(fact)
            elif system.delays(index).any():
                notes.warn(
                    f"{fact} A delay spans too many periods to be followed. After so long a "
                    "delay, a second noise may do."
                )
            else:
                notes.warn(f"{fact} Smooth the spectrum, or split it among several noises.")
        note_table(system, density, notes)


def note_table(system: System, density: Density, notes: Notes, averaged: bool = False) -> None:
    """Says what is assumed outside a table. If all the modes lie there, an `averaged` answer misses
    the whole load. Any other is still right, and warns only of a gap that suggests a wrong unit."""
    if not density.knots.size:
        return
    low, high = density.knots[[0, -1]]
    fact = f"The psd of {density.name} is zero outside its table, {low:g} to {high:g} rad/s."
    frequencies = probes(system)[0]
    gap = np.maximum(low / frequencies, frequencies / high).min()
    if gap <= 1:
        notes.add(fact)
    else:
        (notes.warn if averaged or gap > _WRONG_UNIT else notes.add)(
            f"{fact} The model responds at {frequencies.min():.3g} to {frequencies.max():.3g} "
            "rad/s, all outside it. Check the table's unit and range."
        )
