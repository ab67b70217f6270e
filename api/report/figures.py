"""The report's plots, as SVG to place inside the page."""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from fpgen.runtime.module.system import System
from fpgen.runtime.results.drawing import Axes, finish, label, spans_decades
from fpgen.runtime.results.responses import ResponseStatistics

from .findings import Findings

_STYLE = {"svg.hashsalt": "fpgen", "font.size": 9, "path.simplify_threshold": 0.5}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_HALF, _WIDE = (4.2, 2.8), (8.6, 2.6)  # inches
_MOST_RESPONSES = 4
_MOST_LOADS = 8
_DECADES = 1e-6  # of a spectrum's peak, down to which it is shown
_RARE = 0.05


class Plot(NamedTuple):
    """A picture and the words under it."""

    svg: Markup
    caption: str
    wide: bool


class Gallery:
    """The plots of each section."""

    def __init__(self, findings: Findings, system: System) -> None:
        self._found, self._numbers = findings, count(1)
        self.loads = self._loads()
        self.responses = self._responses(findings.response, system)
        self.curves = self._curves(system.layout.masses)

    def _plot(self, draw: Callable[[Axes], object], caption: str, wide: bool = False) -> Plot:
        number = next(self._numbers)
        svg = _svg(draw, f"figure{number}", _WIDE if wide else _HALF)
        return Plot(svg, f"Figure {number}. {caption}", wide)

    def _loads(self) -> list[Plot]:
        if not self._found.loads:
            return []
        caption = "The one-sided spectral density of each noise, before any envelope or factor."
        caption += " Dotted lines are the natural frequencies." * bool(self._found.modes)
        return [self._plot(self._draw_loads, caption, wide=True)]

    def _draw_loads(self, ax: Axes) -> None:
        loads, modes = self._found.loads[:_MOST_LOADS], [x.omega for x in self._found.modes]
        shown = np.concatenate([modes[:3], *(load.frequencies for load in loads)])
        shown = shown if shown.size else np.ones(1)
        low, high = shown.min() / 2, shown.max() * 2
        if high < 10 * low:
            low, high = low / 2, high * 2
        omega = np.union1d(np.geomspace(low, high, 600), shown)
        curves = [load.density(omega) for load in loads]
        for load, values in zip(loads, curves, strict=True):
            seen = np.where(values > _DECADES * values.max(), values, np.nan)
            ax.plot(omega, seen, label=label(load.name) + " = 0" * (not values.any()))
        for mode in modes:
            ax.axvline(mode, color="0.4", linestyle=":", linewidth=0.9)
        ax.set(xscale="log", xlim=(low, high), xlabel="Frequency (rad/s)")
        ax.set_ylabel("Density per rad/s")
        peaks = [values.max() for values in curves if values.any()]
        felt = [load.density(np.array(modes[:3])) for load in loads]
        if spans_decades(np.concatenate([peaks, *felt])):
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, 1.3 * max(peaks, default=1))
        finish(ax)
        ax.tick_params(which="both", top=False)
        hertz = ax.secondary_xaxis(
            "top", (partial(np.multiply, 0.5 / np.pi), partial(np.multiply, 2 * np.pi))
        )
        hertz.set_xlabel("Frequency (Hz)")
        hertz.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
        hertz.xaxis.set_major_formatter("{x:g}")
        hertz.xaxis.set_minor_formatter("")
        hertz.tick_params(which="both", direction="in")

    def _responses(self, response: ResponseStatistics | None, system: System) -> list[Plot]:
        """The coordinate that moves most, and the first named outputs."""
        if response is None or (response.psd is None and response.times is None):
            return []
        sizes = np.atleast_2d(response.std).max(axis=0)
        named = [name for name in response.names if name in system.original.outputs]
        largest = np.argsort(-sizes[: system.layout.masses], kind="stable")
        names = [response.names[largest[0]], *named][:_MOST_RESPONSES]
        if len(names) % 2:
            names += [response.names[k] for k in largest[1:2]]
        what = "spectrum" if response.times is None else "standard deviation"
        return [
            self._plot(partial(response.plot, what=name), f"The {what} of {name}.", len(names) == 1)
            for name in names
            if 0 < sizes[response.names.index(name)] < np.inf
        ]

    def _curves(self, masses: int) -> list[Plot]:
        check, paths = self._found.drawn, self._found.paths
        caption = "The failure probability. Bars span 95 %."
        if not check.simulated.failure[check.times > 0].all():
            caption += " A triangle is an upper bound: no path failed."
        if self._found.earlier:
            caption += " Squares are rough estimates at earlier times."
        rare = bool(check.simulated.failure.max() < _RARE)  # the reliability is then flat at 1
        found = [self._plot(self._draw_failure, caption, wide=rare)]
        if not rare:
            draw = partial(check.plot, what="reliability")
            found.append(self._plot(draw, "The reliability: the chance of no failure so far."))
        if paths is not None:
            caption, what = "The first simulated paths.", None
            if np.isfinite(paths.barriers).any():
                caption += " Dashes mark a limit."
            elif masses:  # no limit is on one variable alone, so the coordinate that moves most
                sizes = np.nan_to_num(np.abs(paths.values[..., :masses])).max(axis=(0, 1))
                what = paths.variables[sizes.argmax()]
            caption += " A dot is a failure." * bool(np.isfinite(paths.passage_times).any())
            found.append(self._plot(partial(paths.plot, what=what), caption, wide=True))
        return found

    def _draw_failure(self, ax: Axes) -> None:
        self._found.drawn.plot(ax, what="failure")
        for estimate in self._found.earlier:
            value = estimate.probability
            if value > _DECADES * self._found.check.simulated.failure.max():
                bars = np.abs(estimate.interval - value)[:, None]
                ax.errorbar(estimate.horizon, value, bars, fmt="s", color="C0", markersize=3)
                ax.set_ylim(bottom=min(ax.get_ylim()[0], value / 3))
        finish(ax)


def _svg(draw: Callable[[Axes], object], prefix: str, size: tuple[float, float]) -> Markup:
    text = io.StringIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    # HTML needs no namespaces, and its ids are shared by all the pictures.
    svg = re.sub(r'<!--.*?-->| xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :], flags=re.DOTALL)
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}-", svg)
    return Markup(re.sub(r"\s+", " ", svg))
