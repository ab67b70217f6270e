"""The notes and warnings that say how far an averaged answer can be trusted."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from fpgen.runtime.loads.stand_ins import note_left_out
from fpgen.runtime.loads.timeline import scan_time
from fpgen.runtime.module.system import System
from fpgen.runtime.process.starts import read_start
from fpgen.runtime.support import FpgenError, Notes

from .causes import is_unexcited, likely_causes
from .measures import note_broken
from .stationarity import Gap, measure_gaps
from .verification import Claim, Outcome, Trial, verify

_bare: ContextVar[bool] = ContextVar("fpgen_bare", default=False)
PASSED = "Verified against the original system"
_SAMPLERS = "simulate or failure_probability"
_UNEXCITED = (
    "No noise acts at this start, so no path leaves it, and the answer holds for this very start "
    "alone. Give a start slightly away from it; boundaries() tells whether it is stable."
)
_HEADINGS = {
    Outcome.PASSED: PASSED,
    Outcome.UNDECIDED: "The averaged answer is not verified",
    Outcome.TOO_HIGH: "Averaging overstates failure by more than a factor of two",
    Outcome.TOO_LOW: "Averaging understates failure by more than a factor of two",
}


@contextmanager
def bare_answers() -> Iterator[None]:
    """For a study's many solves: each goes without its verification and its "peaks" figure."""
    token = _bare.set(True)
    try:
        yield
    finally:
        _bare.reset(token)


def answers_are_bare() -> bool:
    return _bare.get()


def judge(
    system: System, switching: str, horizon: float, claim: Claim | None, verified: bool
) -> Notes:
    """`horizon` is the last time asked for. An answer that no run can test has no claim."""
    notes, trusted = Notes(), False
    if claim is not None and claim.stationary:
        if system.has_state and verified and not _bare.get():
            trusted = _law_is_kept(system, claim, notes)
    elif claim is not None and system.has_state and system.original.rough:
        if _hangs_on_start(system, claim, horizon):
            (notes.warn if verified and not _bare.get() else notes.add)(_UNEXCITED)
        elif verified and not _bare.get():
            trusted = _passes(system, claim, notes) and claim.options.barrier == "peaks"
    # Once a gap is ruled out on both sides, a broken assumption is no reason to warn.
    note_broken(system, notes, switching, horizon, warn=not trusted)
    if not _bare.get():
        note_left_out(system, horizon, notes)
    return notes


def _hangs_on_start(system: System, claim: Claim, horizon: float) -> bool:
    if (
        system.manifest.views
        or claim.passage_time < np.inf
        or any(x.value for x in (claim.failures or {}).values())
    ):
        return False
    start = read_start(system, claim.start)
    times = scan_time(system, horizon or 1.0).sample_times
    return start.law is None and is_unexcited(system, start.point, times)


def _passes(system: System, claim: Claim, notes: Notes) -> bool:
    if claim.failures == {} or 0 in (claim.until, claim.passage_time):  # nothing has happened yet
        return False
    try:
        trials = verify(system, claim)
    except FpgenError as refusal:
        reason = str(refusal).rstrip(".")
        notes.warn(f"{_HEADINGS[Outcome.UNDECIDED]}: {reason}. Compare it with {_SAMPLERS}.")
        return False
    last = trials[-1]
    text = f"{_HEADINGS[last.outcome]}: {'; '.join(map(_figures, trials[::-1]))}."
    if last.outcome is Outcome.PASSED:
        notes.add(text)
        return True
    if last.doubt:
        text += f" The run is in doubt: {last.doubt.rstrip('.')}."
    elif last.outcome is Outcome.UNDECIDED:
        text += " That run is too short to rule out a factor of two."
    if causes := likely_causes(system, last.time, claim.options.switching):
        text += f" Likely cause: {'; '.join(causes)}."
    has_peaks = system.original.state_barriers and claim.options.barrier != "peaks"
    notes.warn(f"{text} Use {_SAMPLERS}" + (', or try barrier="peaks".' if has_peaks else "."))
    return False


def _law_is_kept(system: System, claim: Claim, notes: Notes) -> bool:
    remedy = "response or simulate"
    try:
        gaps, forgotten = measure_gaps(system, claim.start)
    except FpgenError as refusal:
        reason = str(refusal).rstrip(".")
        notes.warn(f"{_HEADINGS[Outcome.UNDECIDED]}: {reason}. Compare it with {remedy}.")
        return False
    means = [gap for gap in gaps if gap.statistic == "mean"]
    wide = [gap for gap in means if gap.excess > 1] or [gap for gap in gaps if gap.excess > 1]
    figures = "; ".join(map(_gap_figures, wide or means))
    if wide:
        growing = "" if forgotten else " The paths had not settled yet, so the gap may be wider."
        notes.warn(f"Averaging misses the stationary law: {figures}.{growing} Use {remedy}.")
    elif forgotten:
        notes.add(f"{PASSED}: {figures}.")
    else:
        # Slow energies alone mean light damping, where averaging is at its best. With a phase,
        # they may mean rare jumps between two responses, whose odds averaging easily misses.
        (notes.warn if system.manifest.views else notes.add)(
            f"{_HEADINGS[Outcome.UNDECIDED]}: the run was too short for paths to forget their "
            f"start. So far, {figures}."
        )
    return forgotten and not wide


def _gap_figures(gap: Gap) -> str:
    return (
        f"the {gap.statistic} of {gap.energy} above rest is {gap.original:.3g} (standard error "
        f"{gap.error:.1g}) in the original system, and {gap.averaged:.3g} in the averaged one"
    )


def _figures(trial: Trial) -> str:
    ours, theirs = trial.averaged, trial.original
    when = f"by t = {trial.time:g}" + ", which stands in for the question," * trial.stands_in
    averaged = f"{ours.value:.3g}" if ours.low > 0 or not ours.high else f"below {ours.high:.2g}"
    if theirs is None:
        return f"{when} the averaged failure probability is {averaged}"
    original = f"below {theirs.high:.2g}"
    if theirs.value:
        original = f"{theirs.value:.3g} (95 % interval {theirs.low:.2g} to {theirs.high:.2g})"
    return (
        f"{when} the original system's failure probability is {original}, "
        f"and the averaged one {averaged}"
    )
