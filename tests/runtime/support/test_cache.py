"""The cache keeps a value only for the object and the arguments that gave it."""

import copy
import pickle

from fpgen.runtime.support import cached, cached_up_to


class Scale:
    def __init__(self, factor):
        self.factor, self.calls = factor, 0

    @cached
    def times(self, x):
        self.calls += 1
        return self.factor * x

    @cached_up_to(1)
    def plus(self, x):
        self.calls += 1
        return self.factor + x


def test_values_are_kept_by_object_and_argument():
    two, three = Scale(2), Scale(3)
    assert [two.times(5), three.times(5), two.times(5), two.times(1)] == [10, 15, 10, 2]
    assert (two.calls, three.calls) == (2, 1)


def test_a_copy_starts_empty():
    original = Scale(2)
    original.times(5)
    for twin in (copy.copy(original), pickle.loads(pickle.dumps(original))):
        twin.factor = 7
        assert (twin.times(5), original.times(5)) == (35, 10)


def test_the_oldest_value_is_dropped():
    scale = Scale(2)
    assert [scale.plus(x) for x in (1, 1, 2, 1)] == [3, 3, 4, 3]
    assert scale.calls == 3
