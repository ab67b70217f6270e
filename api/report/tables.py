"""The report's tables of numbers, as text."""

from typing import NamedTuple

import numpy as np

from fpgen.runtime.loads.histories import noise_names
from fpgen.runtime.loads.spectrum import densities
from fpgen.runtime.module.system import System
from fpgen.runtime.results.printing import cell, error_text, measured, rounded, with_error
from fpgen.runtime.results.responses import ResponseStatistics

from ..studies.records.check import Check
from .answer import Headline, estimate, method_name
from .dynamics import NaturalMode


class PageTable(NamedTuple):
    """The first `words` columns hold names, and the rest numbers."""

    header: list[str]
    rows: list[list[str]]
    words: int = 0


class SpectrumRows(NamedTuple):
    """A tabulated spectrum as a CSV file, and the call that reads it."""

    name: str
    text: str
    call: str


def limits(answer: Headline) -> PageTable:
    rows = [
        [
            x.name,
            rounded(x.probability, 2),
            f"{100 * x.share:.0f} %" if x.share >= 0.01 else "under 1 %",
        ]
        for x in answer.limits
        if x.probability
    ]
    return PageTable(["Limit reached first", "Probability", "Share"], rows, words=1)


def modes(found: list[NaturalMode]) -> PageTable:
    header = ["Mode", "Frequency (Hz)", "Frequency (rad/s)", "Period (s)"]
    rows = [
        [str(number), *(rounded(x, 4) for x in (omega / (2 * np.pi), omega, 2 * np.pi / omega))]
        + ([] if damping is None else [f"{rounded(100 * damping, 3)} %"])
        for number, (omega, damping) in enumerate(found, start=1)
    ]
    return PageTable(header + ["Damping ratio"] * any(x.damping is not None for x in found), rows)


def responses(found: ResponseStatistics) -> PageTable:
    """Of responses that change with time, each where it is largest."""
    means, stds, errors, rates = np.atleast_2d(
        found.mean, found.std, found.error, found.crossing_rate
    )
    sizes, rows, simulated = np.hypot(means, stds), [], found.method != "exact"
    for column, name in enumerate(found.names):
        at = sizes[:, column].argmax(), column
        error = max(errors[at], sizes[at] / 100)  # three or four digits are enough
        mean = means[at] if abs(means[at]) > 3 * errors[at] + 1e-9 * sizes[at] else 0.0
        figures = [measured(x, error) for x in (sizes[at], mean, stds[at])]
        last = rounded(rates[at], 3) if found.times is None else rounded(found.times[at[0]], 3)
        figures += [error_text(errors[at])] * simulated
        rows.append([name, *figures, last.replace("inf", "\N{INFINITY}")])
    first, last = ("RMS", "Upcrossing rate") if found.times is None else ("Largest RMS", "At time")
    header = ["Response", first, "Mean", "Standard deviation", *["Error"] * simulated, last]
    return PageTable(header, rows, words=1)


def failures(check: Check) -> PageTable:
    """The original system at each time."""
    rows = []
    for row in np.argsort(check.times):
        if check.times[row]:
            probability, interval, index, _ = estimate(check.simulated, row)
            method = (
                method_name(check.estimators[row]) if check.simulated.failure[row] else "a bound"
            )
            rows.append([cell(check.times[row]), probability, interval, index, method])
    header = ["Time", "Failure probability", "95 % interval", "Reliability index", "Method"]
    return PageTable(header, rows)


def gaps(check: Check) -> PageTable:
    """Averaging against the original system, at each time."""
    averaged, run, rows = check.averaged, check.simulated, []
    assert averaged is not None
    for row in np.argsort(check.times):
        if not check.times[row]:
            continue
        ours, theirs, ratio = averaged.failure[row], run.failure[row], ""
        known = ours > averaged.error[row]
        if known and theirs > 3 * run.error[row]:
            share = np.hypot(run.error[row] / theirs, averaged.error[row] / ours)
            ratio = with_error(ours / theirs, share * ours / theirs)
        shown = f"below {ours + averaged.error[row]:.1g}"
        if known:
            shown = measured(ours, max(averaged.error[row], ours / 100))
        gap = with_error(check.gap[row], check.error[row])
        rows.append([cell(check.times[row]), estimate(run, row).probability, shown, ratio, gap])
    return PageTable(["Time", "Original", "Averaged", "Averaged / original", "Gap in R"], rows)


def spectra(system: System) -> list[SpectrumRows]:
    """The tables that the module holds."""
    found = []
    for density in densities(system):
        if density.knots.size:
            name = noise_names(system)[density.info.column]
            pairs = np.reshape(density.info.table, (-1, 2)).tolist()
            lines = ["frequency (rad/s),psd", *(f"{omega!r},{psd!r}" for omega, psd in pairs)]
            axes = ', interpolation="log-log"' * density.info.logarithmic
            call = f'fp.ColoredNoise(psd="table.csv", convention="two-sided rad/s"{axes})'
            found.append(SpectrumRows(name, "\n".join(lines), call))
    return found
