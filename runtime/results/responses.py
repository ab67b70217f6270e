"""The statistics and the fatigue life of a model's outputs."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..support import Array, SolveError, check_choice
from .base import Result, record
from .drawing import BARRIER_STYLE, SIGMAS_95, Axes, curve, label, sampled, spans_decades, styled

_MOST_DRAWN = 6


@record
class ResponseStatistics(Result):
    """One entry for each of the `names`; a row of them for each of `times`, if those are given.

    `error` is that of `mean` and of `std`: a standard error, if they are simulated.
    `crossing_rate` counts upward crossings of the mean per unit of time, and is inf for an output
    on which white noise acts directly. Its error is `crossing_rate_error`. In the steady state
    `psd` has a column for each name. It is one-sided, at `frequencies` in rad/s, so its integral is
    the variance.
    """

    kind = "response"
    title = "Response"
    _shapes = (
        "names: n; times: t; mean std error crossing_rate crossing_rate_error: t? n; "
        "frequencies: f; psd: f n"
    )
    _measured = ("mean", "std")
    _digits: ClassVar[Mapping[str, int]] = {"crossing_rate": 3, "crossing_rate_error": 2}

    names: tuple[str, ...]
    mean: Array
    std: Array
    error: Array
    crossing_rate: Array
    times: Array | None = None
    frequencies: Array | None = None
    psd: Array | None = None
    crossing_rate_error: Array | None = None

    def _columns(self) -> dict[str, Any]:
        columns = {
            name: getattr(self, name).ravel() for name in ("mean", "std", "error", "crossing_rate")
        }
        if self.crossing_rate_error is not None:
            columns["crossing_rate_error"] = self.crossing_rate_error.ravel()
        if self.times is None:
            return {"name": self.names} | columns
        return {
            "time": self.times.repeat(len(self.names)),
            "name": self.names * len(self.times),
        } | columns

    def _draw(self, ax: Axes, what: Any = None, **style: Any) -> None:
        """The spectrum, or the standard deviation over time: of one name, or of the last few."""
        names = self.names[-_MOST_DRAWN:]
        if what is not None:
            names = (check_choice("plot", str(getattr(what, "name", what)), self.names),)
        columns = [self.names.index(name) for name in names]
        if self.times is not None:
            for name, values in zip(names, self.std[:, columns].T, strict=True):
                sampled(ax, self.times, values, style, label=label(name))
            ax.set(xlabel="Time $t$", ylabel="Standard deviation")
            if spans_decades(self.std[:, columns].max(axis=0)):  # they have different units
                ax.set_yscale("log", nonpositive="mask")
            return
        if self.psd is None or self.frequencies is None:
            raise SolveError("This result holds no spectrum.")
        psd = self.psd[:, columns]
        sums = np.cumsum(psd * np.gradient(self.frequencies)[:, None], axis=0)
        band = self.frequencies[((sums > 1e-3 * sums[-1]) & (sums < 0.9995 * sums[-1])).any(axis=1)]
        low, high = band.min(initial=np.inf), band.max(initial=0) * 1.5  # past the last peak
        shown = (self.frequencies >= low) & (self.frequencies <= high) & (self.frequencies > 0)
        for name, values in zip(names, psd[shown].T, strict=True):
            curve(
                ax,
                self.frequencies[shown],
                np.where(values > 1e-7 * values.max(initial=0), values, np.nan),
                style,
                label=label(name),
            )
        ax.set(
            xlabel="Frequency (rad/s)",
            ylabel="One-sided spectral density",
            xscale="log",
            yscale="log",
        )


@record
class Fatigue(Result):
    """The mean time until Miner's sum reaches 1, where `N S^exponent = coefficient` and S is the
    `measure` of a cycle of the output `name`. `error` is its standard error."""

    kind = "fatigue"
    title = "Fatigue life"
    _measured = ("life",)

    name: str
    exponent: float
    coefficient: float
    measure: str
    life: float
    error: float

    def _columns(self) -> dict[str, Any]:
        names = ("name", "measure", "exponent", "coefficient", "life", "error")
        return {name: [getattr(self, name)] for name in names}

    def _draw(self, ax: Axes, **style: Any) -> None:
        life = self.life if np.isfinite(self.life) else 1.0
        times, share = np.array([0, 1.2 * life]), SIGMAS_95 * self.error / life
        ax.plot(times, times / self.life, **styled(style))
        ax.fill_between(
            times, times / self.life * (1 - share), times / self.life * (1 + share), alpha=0.2
        )
        ax.axhline(1, **BARRIER_STYLE)
        ax.plot([self.life], [1], "ko")
        ax.annotate(
            f"life {self.life:.3g}", (life, 1), (-6, 6), textcoords="offset points", ha="right"
        )
        ax.set(xlabel="Time $t$", ylabel=f"Miner's sum of {label(self.name)}")
