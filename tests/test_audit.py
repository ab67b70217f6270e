"""A few of the audit's models, against its own simulator."""

import audit
import pytest
from audit_families import FAMILIES
from audit_models import draw

pytestmark = pytest.mark.verified


@pytest.mark.parametrize("name", ["envelope", "moving limit", "switching", "wind", "two masses"])
def test_right_or_flagged(name):
    case = draw(next(family for family in FAMILIES if family.name == name), 0, seed=1)
    scores = {method: audit.score(case, method) for method in ("inscribed", "peaks", "simulate")}
    assert not any(score.misleads for score in scores.values())
    assert scores["peaks"].close
    assert not scores["peaks"].warned
    assert abs(scores["simulate"].deviation) < 3.5
