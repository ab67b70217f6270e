"""What the plots share: labels, and a frame fit for print."""

import re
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


def styled(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The user's `style` over our `defaults`, also where it says `ls` for `linestyle`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(style, Line2D)


def curve(ax: Axes, x: Array, y: Array, style: dict[str, Any], **defaults: Any) -> None:
    """A line through points that may come in any order."""
    order = np.argsort(x)
    ax.plot(x[order], y[order], **styled(style, **defaults))


def finish(ax: Axes) -> None:
    """Ticks inside the frame, as journals print them, and a legend if anything has a label."""
    ax.tick_params(which="both", direction="in", top=True, right=True)
    low, high = ax.get_xlim()
    if ax.get_xscale() == "log" and 3 * low < high < 100 * low:  # the default labels collide
        from matplotlib import ticker

        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small")
