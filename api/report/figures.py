"""The report's plots, as SVG to place inside the page."""

import io
import re
import warnings
from typing import Any, NamedTuple

import matplotlib.style
from markupsafe import Markup
from matplotlib.figure import Figure

from fpgen.runtime.results.base import Result

from ..studies.records.check import Check
from ..studies.records.paths import SamplePaths

_STYLE = {"svg.hashsalt": "fpgen", "font.size": 9, "path.simplify_threshold": 0.5}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


class Plot(NamedTuple):
    """A picture and the words under it."""

    svg: Markup
    caption: str
    wide: bool = False


def plots(check: Check, paths: SamplePaths | None) -> list[Plot]:
    """The curves, the gap and some paths."""
    wanted = {"reliability": "The chance of staying safe. Bars span 95 %."}
    if check.simulated.failure.max() < 0.01:
        wanted.clear()  # the curve would be a flat line at 1
    wanted["failure"] = "The chance of failure."
    if not check.simulated.failure[check.times > 0].all():
        wanted["failure"] += " A triangle is an upper bound: no path failed."
    wanted["density"] = "When failures happen."
    if check.averaged is not None and "reliability" in wanted:
        wanted["gap"] = "The gap between the two answers. Above zero is the unsafe side."
    found = [Plot(_svg(check, what, what=what), caption) for what, caption in wanted.items()]
    if paths is not None:
        caption = "The first simulated paths. A dashed line is a barrier, and a dot is a failure."
        found.append(Plot(_svg(paths, "paths", (8.4, 2.8)), caption, wide=True))
    return found


def _svg(
    result: Result, prefix: str, size: tuple[float, float] = (4.2, 3.0), **options: Any
) -> Markup:
    text = io.StringIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        result.plot(figure.add_subplot(), **options)
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    # HTML needs no namespaces, and its ids are shared by all the pictures.
    svg = re.sub(r'<!--.*?-->| xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :], flags=re.DOTALL)
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}-", svg)
    return Markup(re.sub(r"\s+", " ", svg))
