"""What a check found, in plain words."""

from dataclasses import dataclass

import numpy as np

from fpgen.runtime.results.curves import Reliability, Simulation
from fpgen.runtime.support import Array

LARGEST_GAP = 0.01
LARGEST_FACTOR = 1.25  # between the two failure probabilities
_SIGMAS = 2.0
_RESOLVED = 0.25  # the largest relative error at which a probability enters a ratio


@dataclass(frozen=True)
class Comparison:
    """Judges the gap in R at every time, and the ratio of the failure probabilities at the last.

    The gap alone would pass any answer for a rare failure.
    """

    averaged: Reliability
    simulated: Simulation

    @property
    def gap(self) -> Array:
        """Averaged R less simulated R, from the failure probabilities, which keep their digits."""
        return self.simulated.failure - self.averaged.failure

    @property
    def error(self) -> Array:
        """The standard error of the gap."""
        return np.hypot(self.averaged.error, self.simulated.error)

    def _log_ratios(self) -> tuple[Array, Array]:
        """log(simulated / averaged) and its error, which is inf where either is not resolved."""
        ours, theirs = self.averaged, self.simulated
        with np.errstate(divide="ignore", invalid="ignore"):
            # Below its error, the averaged value is known only as a bound, which is still a test.
            hidden = ours.error > _RESOLVED * ours.failure
            value = np.where(hidden, ours.failure + ours.error, ours.failure)
            ratio = np.log(theirs.failure / value)
            error = np.hypot(theirs.error / theirs.failure, np.where(hidden, 0, ours.error / value))
        known = (error <= _RESOLVED) & np.isfinite(ratio) & (~hidden | (ratio > 1))
        return np.where(known, ratio, 0), np.where(known, error, np.inf)

    def _tests(self) -> tuple[Array, Array]:
        """Each deviation and its error, in units of its limit. Positive is the unsafe side."""
        last = self.simulated.times.argmax()
        ratio, spread = (x[last] / np.log(LARGEST_FACTOR) for x in self._log_ratios())
        ours, theirs = self.averaged, self.simulated
        if not theirs.times[last]:
            spread = 0.0
        elif ours.failure[last] - ours.error[last] > 4 * theirs.failure_interval[last, 1]:
            ratio, spread = -np.inf, 0.0  # far more failures were promised than were seen
        return np.append(self.gap / LARGEST_GAP, ratio), np.append(self.error / LARGEST_GAP, spread)

    @property
    def status(self) -> str:
        """One word. A difference counts when it passes its limit by two standard errors."""
        size, error = self._tests()
        if (size - _SIGMAS * error > 1).any():
            return "unsafe"
        if (size + _SIGMAS * error < -1).any():
            return "conservative"
        return "agrees" if (np.abs(size) + _SIGMAS * error <= 1).all() else "inconclusive"

    def words(self, subject: str, cause: str) -> str:
        """The verdict. `cause` is what may explain a difference."""
        status = self.status
        opening = {
            "agrees": f"{subject} agrees with simulation.",
            "conservative": f"{subject} errs on the safe side: it overstates failure.",
            "unsafe": f"{subject} errs on the unsafe side: it understates failure.",
            "inconclusive": f"{subject} is too near the limits, or too uncertain, to be judged.",
        }[status]
        advice = {
            "agrees": "",
            "conservative": f"{cause} Simulate for a sharper figure.",
            "unsafe": f"{cause} Use the simulated values.",
            "inconclusive": "Check again with a smaller error, or use the simulated values.",
        }[status]
        sentences = [opening, self._about_gap(), *self._about_ratios(), advice]
        return " ".join(" ".join(sentences).split())

    def _about_gap(self) -> str:
        gap, times = self.gap, self.simulated.times
        if max(self.averaged.failure.max(), self.simulated.failure.max()) < LARGEST_GAP:
            return ""
        worst = np.abs(gap).argmax()
        words = (
            f"The largest gap in R is {gap[worst]:+.4f} ± {self.error[worst]:.4f}, at "
            f"t = {times[worst]:g}; the limit is {LARGEST_GAP:g}."
        )
        if gap[worst] < 0 and (gap - _SIGMAS * self.error).max() > LARGEST_GAP:
            words += f" It is {gap.max():+.4f} at t = {times[gap.argmax()]:g}."
        return words

    def _about_ratios(self) -> list[str]:
        times, (ratios, errors) = self.simulated.times, self._log_ratios()
        last = int(times.argmax())
        shown = []
        if self.simulated.failure[last] < 5 * LARGEST_GAP:
            shown.append(f"{self._pair(last)}; the limit is a factor of {LARGEST_FACTOR:g}.")
        elif abs(ratios[last]) > np.log(LARGEST_FACTOR):
            shown.append(f"{self._pair(last)}.")
        excess = ratios - _SIGMAS * errors
        early = int(excess.argmax())
        if times[early] < times[last] and excess[early] > np.log(LARGEST_FACTOR):
            shown.append(f"Early failures are understated. {self._pair(early)}.")
        return shown

    def _pair(self, index: int) -> str:
        ours = self.averaged
        known = ours.error[index] <= _RESOLVED * ours.failure[index]
        bound = ours.failure[index] + ours.error[index]
        value = f"{ours.failure[index]:.3g}" if known else f"below {bound:.1g}"
        return f"{simulated_failure(self.simulated, index)}, and the averaged one is {value}"


def simulated_failure(simulated: Simulation, index: int) -> str:
    """The start of a sentence that gives one failure probability with its error."""
    chance = simulated.failure[index]
    value = f"{chance:.3g} ± {simulated.error[index]:.1g}"
    if not chance:
        value = f"below {simulated.failure_interval[index, 1]:.1g}"
    return f"By t = {simulated.times[index]:g} the simulated failure probability is {value}"
