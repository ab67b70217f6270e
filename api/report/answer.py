"""The report's headline: the original system's failure probability at the latest time."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fpgen.runtime.results.curves import Simulation
from fpgen.runtime.results.printing import error_text, measured

from ..studies.records.check import PLAIN, Check
from .decimals import name_in_decimals

_METHODS = {
    PLAIN: "Monte Carlo simulation",
    "monte-carlo": "Monte Carlo simulation",
    "subset": "subset simulation",
    "guided": "importance sampling",
    "au-beck": "importance sampling (Au and Beck)",
    "domain-decomposition": "domain decomposition",
}


class LimitShare(NamedTuple):
    """The part of the failure probability that reaches this limit first."""

    name: str
    probability: float
    share: float


class Headline(NamedTuple):
    """As text. If no failure was seen, the figures are bounds and the ranges are empty."""

    time: str
    probability: str
    interval: str
    beta: str
    beta_interval: str
    step_error: str
    method: str
    limits: list[LimitShare]

    def sentence(self) -> str:
        words = f"Failure probability by t = {self.time}: {self.probability}"
        words += f" (95 % interval {self.interval})" * bool(self.interval)
        words += f". Reliability index: {self.beta}."
        if self.limits:
            words += f" Governing limit: {self.limits[0].name}."
        return words


class Figures(NamedTuple):
    """Those of a `Headline`, at any one time."""

    probability: str
    interval: str
    beta: str
    beta_interval: str


def headline(check: Check) -> Headline:
    """From the simulated side of a check, with its rare-event estimates."""
    run, last = check.simulated, int(check.times.argmax())
    bias = 0.0 if run.step_error is None or not run.failure[last] else run.step_error[last]
    return Headline(
        f"{check.times[last]:g}",
        *estimate(run, last),
        step_error=error_text(bias) if bias else "",
        method=method_name(check.estimators[last]),
        limits=_limits(run, last),
    )


def estimate(run: Simulation, row: int) -> Figures:
    """The failure probability and the reliability index, each with its 95 % interval."""
    value, (low, high) = run.failure[row], run.failure_interval[row]
    if not value:
        return Figures(f"below {high:.2g}", "", f"above {_index(high)}", "")
    if value >= 1:
        return Figures(f"above {measured(low, 1 - low)}", "", f"below {_index(low)}", "")
    width = min(high - low, value, 1 - value)
    return Figures(
        measured(value, width),
        f"{measured(low, width)} to {measured(high, width)}",
        _index(value),
        f"{_index(high)} to {_index(low)}",
    )


def method_name(estimator: str) -> str:
    return _METHODS.get(estimator, estimator)


def _index(probability: float) -> str:
    return f"{-ndtri(min(probability, 1)):.2f}".replace("inf", "\N{INFINITY}")


def _limits(run: Simulation, row: int) -> list[LimitShare]:
    """The largest first. Limits at plus and minus one value count as one."""
    if run.barriers is None or run.by_barrier is None or not run.by_barrier[row].any():
        return []
    parts: dict[str, float] = {}
    for name, part in zip(run.barriers, run.by_barrier[row], strict=True):
        response, equals, limit = name.rpartition(" = ")
        size = limit.removeprefix("-")
        both = {f"{response} = {size}", f"{response} = -{size}"} <= set(run.barriers)
        if equals:
            name = f"|{response}| = {_short(size)}" if both else f"{response} = {_short(limit)}"
        parts[name] = parts.get(name, 0.0) + part
    total = float(np.sum(run.by_barrier[row]))
    shares = [
        LimitShare(name_in_decimals(name), part, part / total) for name, part in parts.items()
    ]
    return sorted(shares, key=lambda limit: -limit.share)


def _short(limit: str) -> str:
    try:
        return f"{float(limit):.6g}"
    except ValueError:  # the formula of a limit that moves
        return limit
