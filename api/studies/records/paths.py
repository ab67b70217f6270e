"""A few simulated paths, kept whole."""

from typing import Any

import numpy as np

from fpgen.runtime.results.base import Result, look_up, record
from fpgen.runtime.results.drawing import BARRIER_STYLE, Axes, label, styled
from fpgen.runtime.results.printing import rounded
from fpgen.runtime.support import Array, check_choice


@record
class SamplePaths(Result):
    """`values[path, step]` holds the `variables` at each of `times`, and nan after a failure.

    `result["q"]` is one variable, with a row per path. `passage_times` is inf for a survivor.
    `barriers[variable]` holds the lower and the upper barrier at each of `barrier_times`, and nan
    where no barrier bounds that variable alone.

    `others` holds the `other_names` likewise: internal states, outputs, loads and the grade. They
    are looked up and plotted by name too. A white load is its mean over the step that follows.
    """

    kind = "sample paths"
    title = "Sample paths"
    _shapes = (
        "variables: n; times: t; values: paths t n; passage_times: paths; "
        "barrier_times: b; barriers: n 2 b; other_names: m; others: paths t m"
    )

    variables: tuple[str, ...]
    times: Array
    values: Array
    passage_times: Array
    barrier_times: Array
    barriers: Array
    dt: float
    seed: int
    other_names: tuple[str, ...] | None = None
    others: Array | None = None

    def __getitem__(self, variable: Any) -> Array:
        return look_up("variable", variable, self._by_name())

    def _by_name(self) -> dict[str, Array]:
        found = dict(zip(self.variables, np.moveaxis(self.values, -1, 0), strict=True))
        for k, name in enumerate(self.other_names or ()):
            assert self.others is not None
            found.setdefault(name, self.others[..., k])
        return found

    def _summary(self) -> dict[str, Any]:
        failed = f"{np.isfinite(self.passage_times).sum()} of {len(self.passage_times)}"
        return {"failed": failed, "dt": rounded(self.dt, 4), "seed": self.seed}

    def _columns(self) -> dict[str, Any]:
        path, step = np.nonzero(np.isfinite(self.values).any(axis=-1))
        taken = ("path", "time")
        own = {
            f"variable {name}" if name in taken else name: x[path, step]
            for name, x in self._by_name().items()
        }
        return {"path": path, "time": self.times[step]} | own

    def _until_failure(self, name: str, path: int) -> tuple[Array, Array]:
        """A path that fails between two steps is drawn to the barrier, if no other exists."""
        values, passage = self[name][path], self.passage_times[path]
        kept = np.isfinite(values)
        bounded = np.flatnonzero(np.isfinite(self.barriers).any(axis=(1, 2)))
        index = self.variables.index(name) if name in self.variables else -1
        if not (0 < passage < np.inf and bounded.tolist() == [index]):
            return self.times[kept], values[kept]
        levels = np.array([np.interp(passage, self.barrier_times, x) for x in self.barriers[index]])
        distances = np.nan_to_num(np.abs(levels - values[kept][-1]), nan=np.inf)
        if distances.min() > 3 * np.abs(np.diff(values[kept])).max():
            return self.times[kept], values[kept]  # it failed at a barrier that cannot be drawn
        kept &= self.times < passage
        level = levels[distances.argmin()]
        return np.append(self.times[kept], passage), np.append(values[kept], level)

    def _draw(self, ax: Axes, what: Any = None, **style: Any) -> None:
        """One variable against time: by default the first that a barrier bounds."""
        if what is None:
            bounded = np.flatnonzero(np.isfinite(self.barriers).any(axis=(1, 2)))
            what = self.variables[bounded[0] if bounded.size else -1]
        name = check_choice("plot", str(getattr(what, "name", what)), self._by_name())
        title = style.pop("label", None)
        for path, passage in enumerate(self.passage_times):
            times, values = self._until_failure(name, path)
            (line,) = ax.plot(times, values, **styled(style, linewidth=0.8, label=title))
            title = None
            if np.isfinite(passage):
                ax.plot(times[-1], values[-1], "o", color=line.get_color(), markersize=5)
        for levels in self.barriers[self.variables.index(name)] if name in self.variables else ():
            if np.isfinite(levels).any():
                ax.plot(self.barrier_times, levels, **BARRIER_STYLE)
        ax.set(xlabel="Time $t$", ylabel=label(name))
        ax.set_xmargin(0)
