"""Curves at as many times as a plot needs."""

import numpy as np
import pytest
from models import built


@pytest.mark.parametrize(
    ("values", "start", "by_10"),  # from a separate solution of Sun's weighted equation
    [({}, 0.5, 0.3695), ({"nu1": 1}, 0, 0.892354), ({"nu2": 1}, 0, 0.956327)],
)
def test_every_time_meets_the_tolerance(values, start, by_10):
    m = built("switching_oscillators").with_parameters(values)
    curve = m.reliability(np.linspace(0, 40, 81), start, switching="weighted")
    assert curve.error.max() <= 1e-6
    assert curve.reliability[20] == pytest.approx(by_10, abs=2e-6)


def test_the_foot_of_a_curve_draws_no_warning():
    m = built("vehicle_suspension")
    calm = m.with_parameters(D_high=m.parameters["D_low"])
    curve = calm.reliability(np.linspace(0, 200, 81), switching="weighted")
    assert curve.failure[2] + curve.error[2] < 1e-14 < 0.1 < curve.failure[-1]
