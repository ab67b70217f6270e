from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Array

class Field:
    inputs: int
    outputs: int
    def __init__(self, address: int, value_count: int, inputs: int, outputs: int) -> None: ...
    def __call__(self, values: Array, tables: Sequence[Array | None], points: Array) -> Array: ...
    def exits(
        self,
        values: Array,
        tables: Sequence[Array | None],
        rows: Array,
        origins: Array,
        directions: Array,
        count: int,
        squared: bool,
    ) -> Array: ...

class Simulator:
    inputs: int
    def __init__(self, address: int, value_count: int, inputs: int) -> None: ...
    def __call__(
        self,
        values: Array,
        tables: Sequence[Array | None],
        starts: Array,
        *,
        first_path: int,
        paths: int,
        key: Array,
        dt: float,
        horizon: float,
        watch_stride: int,
        keep_finals: bool,
        trace_rows: int,
        columns: NDArray[np.int64],
        stop: NDArray[np.intc],
    ) -> tuple[Array, Array, Array, Array]: ...
