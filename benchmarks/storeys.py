"""The cost of a rare drift failure of the shear building, at 10 and at 100 storeys."""

import runpy
import tempfile
from collections.abc import Iterator
from unittest.mock import patch

from timing import EXAMPLES, Row, seconds

import fpgen as fp

# Each gives a failure probability near 1e-5.
DRIFT_LIMITS = {10: 0.035, 100: 0.06}


def cost(storeys: int) -> tuple[float, float, float]:
    """The seconds to build and to estimate to 5 %, and the estimate."""
    building = runpy.run_path(str(EXAMPLES / "shear_building.py"))["shear_building"]
    with tempfile.TemporaryDirectory() as cache, patch.dict("os.environ", FPGEN_CACHE_DIR=cache):
        building_time = seconds(lambda: fp.build(building(storeys)))
        m = fp.build(building(storeys))
    results = []

    def estimate() -> None:
        fresh = m.with_parameters(drift_limit=DRIFT_LIMITS[storeys])
        results.append(fresh.failure_probability(20, cov=0.05, seed=1, threads=1))

    return building_time, seconds(estimate, 3), results[0].probability


def storeys() -> Iterator[Row]:
    low, high = cost(10), cost(100)
    detail = f"{low[0]:.1f} s, {high[0]:.1f} s"
    yield Row("Building 100 storeys over 10", detail, high[0] / low[0], 100, at_most=True)
    detail = f"{low[1]:.2f} s for {low[2]:.1e}, {high[1]:.2f} s for {high[2]:.1e}"
    yield Row("Rare failure of 100 storeys over 10", detail, high[1] / low[1], 25, at_most=True)
