"""At which of a model's barriers a path of the slow process fails."""

import numpy as np

from ..module.system import System
from ..support import Array
from .moving_frame import MovingFrame
from .peaks import PeakProcess
from .protocol import Process
from .safe_set import SafeSet, plain_set

_TIE = 1e-5  # relative; barriers that are this close share a failure, as two sides of a limit do


class Attribution:
    """Shares are in a row for each point of the slow variables, and add up to 1."""

    def __init__(self, system: System, process: Process, frame: MovingFrame | None) -> None:
        self._process, self._frame = process, frame
        self.count = len(system.equations().info.rough)
        self._on_state = [k for k, _ in system.original.state_barriers] if system.has_state else []
        self._on_variables = [k for k in range(self.count) if k not in self._on_state]

    def on_faces(
        self, points: Array, inside: Array, time: float = 0.0, grade: int | None = None
    ) -> Array:
        """By the nearest barrier, in units of the margins at a point `inside`."""
        real, now = self._unmoved(np.vstack([points, inside]), time)
        gaps = np.full((len(points), self.count), np.inf)
        margins = np.abs(self._process.margins(real, now)[:, : len(self._on_variables)])
        with np.errstate(all="ignore"):
            gaps[:, self._on_variables] = np.nan_to_num(
                margins[:-1] / margins.max(axis=0), nan=np.inf
            )
        if self._process.kills:  # its own faces lie beyond the limits on the state
            beyond = gaps.min(axis=1, keepdims=True) > _TIE
            return np.where(beyond, self.of_killing(points, time, grade), _tied(gaps))
        if self._on_state:
            safe = SafeSet(self._process, time=now) if now else plain_set(self._process)
            u = safe.to_chart(real[:-1])
            gaps[:, self._on_state] = np.abs(
                np.transpose([x.reach(u) for x in safe.state_barriers]) - 1
            )
        return _tied(gaps)

    def of_killing(self, points: Array, time: float = 0.0, grade: int | None = None) -> Array:
        assert isinstance(self._process, PeakProcess)
        rates = self._process.killing_by_barrier(*self._unmoved(points, time), grade)
        rates = np.where(rates.any(axis=1, keepdims=True), rates, 1.0)
        return rates / rates.sum(axis=1, keepdims=True)

    def _unmoved(self, points: Array, time: float) -> tuple[Array, float]:
        return self._frame.unmoved(points, time) if self._frame else (points, time)


def _tied(gaps: Array) -> Array:
    nearest = gaps <= gaps.min(axis=1, keepdims=True) + _TIE
    return nearest / nearest.sum(axis=1, keepdims=True)
