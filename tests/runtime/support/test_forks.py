"""Work that is spread over forks comes back in order, with its errors."""

import errno
import os
import sys
import time

import pytest

import fpgen as fp
from fpgen.runtime.support.background import in_background
from fpgen.runtime.support.forks import forked_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems use threads")


def slowly(action):
    def work(item, _stop):
        time.sleep(0.02)
        return action(item)

    return work


def test_results_keep_their_order_and_come_from_other_processes():
    found = list(forked_map(slowly(lambda x: (x * x, os.getpid())), range(12), 2))
    assert [square for square, _ in found] == [x * x for x in range(12)]
    assert found[-1][1] != os.getpid()
    assert {pid for _, pid in forked_map(slowly(lambda x: (x, os.getpid())), range(5), 1)} == {
        os.getpid()
    }


def test_an_error_or_a_death_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(forked_map(slowly(lambda x: 1 / (x - 9)), range(12), 2))
    with pytest.raises(fp.SolveError, match="died"):
        list(forked_map(slowly(lambda x: x == 9 and os._exit(1)), range(12), 2))


@pytest.mark.parametrize("granted", [0, 1])
def test_the_work_is_done_when_the_system_refuses_a_fork(monkeypatch, granted):
    forks = [os.fork] * granted

    def fork():
        if not forks:
            raise OSError(errno.ENOMEM, "Cannot allocate memory")
        return forks.pop()()

    monkeypatch.setattr(os, "fork", fork)
    assert list(forked_map(slowly(lambda x: x * x), range(12), 2)) == [x * x for x in range(12)]
    with in_background(os.getpid, seconds=60) as result:
        assert result() == os.getpid()
