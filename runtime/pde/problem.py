"""A backward equation on a chart, before it is discretised."""

from dataclasses import dataclass

from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.shapes import Chart


@dataclass(frozen=True)
class Problem:
    """One equation per entry of `grades`, coupled by `rates`; None is the weighted equation."""

    chart: Chart
    grades: tuple[int | None, ...]
    rates: Array
    start_weights: Array
