"""A result that was made in a thread is dropped by that thread."""

import mmap
import sys
import threading
import weakref
from pathlib import Path
from queue import SimpleQueue

import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from fpgen.runtime.support.forks import may_fork
from fpgen.runtime.support.keeper import Kept


class Owner:
    """Refers to its result, as the work refers to it."""

    def __init__(self, threads):
        self.threads = threads
        self.kept = Kept(self.make)

    def make(self):
        made = {1, 2}
        self.threads.put(threading.current_thread())
        weakref.finalize(made, lambda put=self.threads.put: put(threading.current_thread()))
        return made


def test_the_thread_that_made_a_result_drops_it():
    threads = SimpleQueue()
    owner = Owner(threads)
    maker = threads.get_nowait()
    assert maker is not threading.current_thread()
    assert owner.kept.value == {1, 2}
    assert threads.empty()
    del owner
    assert threads.get(timeout=30) is maker


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not fork")
def test_a_kept_result_does_not_prevent_a_fork():
    before = may_fork()
    kept = Kept(lambda: 1)
    assert may_fork() or not before
    assert kept.value == 1


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Kept(lambda: 1 / 0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_sparse_factors_give_their_memory_back():
    def megabytes():
        return int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE / 1e6

    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (150, 150))
    matrix = sparse.kronsum(line, line).tocsc()  # its factors reserve 85 MB
    before = megabytes()
    for _ in range(20):
        kept = Kept(lambda: splu(matrix))
        assert kept.value.shape == matrix.shape
    assert megabytes() - before < 600
