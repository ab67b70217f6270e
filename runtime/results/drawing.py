"""What the plots share: labels, and a frame fit for print."""

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # Matplotlib is slow to import
    Axes = Any

LABELS = {
    "reliability": "Reliability $R(t)$",
    "failure": "Failure probability $1 - R(t)$",
    "density": "Density of the passage time",
}
QUANTITIES = LABELS | {
    "mean": "Mean passage time",
    "std": "Standard deviation of the passage time",
    "rate": "Decay rate",
    "probability": "Exit probability",
}
BARRIER_STYLE: dict[str, Any] = {"color": "0.15", "linestyle": "--", "linewidth": 1.0}
SIGMAS_95 = 1.96
_FEWEST_JOINED = 8  # points; straight lines between fewer would misdraw a curve
_LEGEND_WIDTH = 26  # characters

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|psi"
    "|omega|Gamma|Delta|Theta|Lambda|Sigma|Phi|Psi|Omega"
)
_SYMBOL = re.compile(rf"(?:\\?({_GREEK})|([A-Za-z]))(?:_?([0-9]+)|_([A-Za-z0-9]+))?")


def label(name: str) -> str:
    """A user's name for Matplotlib: a plain symbol as mathematics, and all else as text."""
    match = _SYMBOL.fullmatch(name)
    if not match:
        # A leading underscore would hide the name from a legend.
        return re.sub(r"^_", " _", " ".join(name.split()).replace("$", r"\$"))
    greek, letter, digits, index = match.groups()
    base = letter or f"\\{greek}"
    return f"${base}_{{{digits or index}}}$" if digits or index else f"${base}$"


def short_numbers(values: Array) -> list[str]:
    """For a legend: three digits, or as many more as tell the values apart."""
    for digits in range(3, 13):
        texts = [f"{float(f'{value:.{digits}g}'):.12g}" for value in values]
        if len(set(texts)) == len(set(values.tolist())):
            break
    return texts


def styled(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The user's `style` over our `defaults`, also where it says `ls` for `linestyle`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(style, Line2D)


def curve(ax: Axes, x: Array, y: Array, style: dict[str, Any], **defaults: Any) -> None:
    """A line through points that may come in any order."""
    order = np.argsort(x)
    ax.plot(x[order], y[order], **styled(style, **defaults))


def sampled(ax: Axes, x: Array, y: Array, style: dict[str, Any], **defaults: Any) -> None:
    """A smooth function that is known at `x`: a line through many points, or else the points."""
    if len(x) < _FEWEST_JOINED and "linestyle" not in styled(style):
        defaults |= {"marker": "o", "markersize": 5, "linestyle": ""}
    elif len(x) < 2 * _FEWEST_JOINED:
        defaults |= {"marker": "o", "markersize": 3}
    curve(ax, x, y, style, **defaults)


def include_zero(ax: Axes) -> None:
    """Extends the vertical axis to zero, so that small changes look small."""
    ax.update_datalim([(1, 0)], updatex=False)
    ax.autoscale_view()


def spans_decades(values: Array) -> bool:
    """Whether the positive ones among these values call for a log scale."""
    positive = values[np.isfinite(values) & (values > 0)]
    return bool(positive.size and positive.max() > 30 * positive.min())


def finish(ax: Axes) -> None:
    """Ticks inside the frame, as journals print them, and a legend if anything has a label."""
    ax.tick_params(which="both", direction="in", top=True, right=True)
    for axis in (ax.xaxis, ax.yaxis):
        _format_ticks(axis)
    if ax.get_legend_handles_labels()[1]:
        _place_legend(ax)


def _format_ticks(axis: Any) -> None:
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() == "log":
        # Within two decades Matplotlib labels minor ticks, at such length that they collide.
        if high < 100 * low:
            narrow = high < 4 * low
            axis.set_major_locator(
                ticker.MaxNLocator(5) if narrow else ticker.LogLocator(subs=(1, 2, 5))
            )
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(ticker.NullFormatter())
        elif isinstance(axis.get_major_formatter(), ticker.StrMethodFormatter):
            axis.set_major_locator(ticker.LogLocator())  # a later curve has widened the range
            axis.set_major_formatter(ticker.LogFormatterSciNotation())
    elif isinstance(formatter := axis.get_major_formatter(), ticker.ScalarFormatter):
        if type(axis.get_major_locator()) is ticker.AutoLocator:
            axis.get_major_locator().set_params(nbins=6, steps=[1, 2, 5, 10])
        formatter.set_useOffset(False)
        formatter.set_powerlimits((-4, 5))
        formatter.set_useMathText(True)


def _place_legend(ax: Axes) -> None:
    """Inside the frame if there is a free spot; else beside it, if the figure can make room."""
    handles, labels = ax.get_legend_handles_labels()
    labels = [x if "$" in x else textwrap.fill(x, _LEGEND_WIDTH) for x in labels]
    options: dict[str, Any] = {"fontsize": "small", "fancybox": False, "edgecolor": "0.85"}
    box = ax.legend(handles, labels, **options).get_window_extent()
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    covers = any(
        x.intersects_bbox(box, filled=False) or box.count_contains(x.vertices) for x in paths
    )
    figure: Any = ax.figure
    if covers and getattr(figure, "figure", figure).get_layout_engine():
        ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **options)
