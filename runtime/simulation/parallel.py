"""Runs chunks of paths on threads, with bounded memory, progress and a prompt Ctrl-C."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from fpgen.runtime import progress
from fpgen.runtime.arrays import whole
from fpgen.runtime.machine import allowed_cores
from fpgen.runtime.simulation.job import StopFlag

T = TypeVar("T")
_LARGEST_CHUNK = 2**15
_SMALLEST_CHUNK = 32


def map_chunks(
    work: Callable[[int, int, StopFlag], T], paths: int, threads: Any = None, first: int = 0
) -> Iterator[T]:
    """`work(first, count, stop)` over chunks of the paths from `first` on, yielded in order.

    The kernels release the GIL and poll `stop`, so this thread stays free to take a signal.
    """
    threads = allowed_cores() if threads is None else whole(threads, "threads", 1, 1024)
    size = int(np.clip(paths // (16 * threads), _SMALLEST_CHUNK, _LARGEST_CHUNK))
    stop: StopFlag = np.zeros(1, np.intc)
    running: deque[Future[T]] = deque()
    submitted = finished = 0
    with ThreadPoolExecutor(threads) as pool:
        try:
            while finished < paths:
                while submitted < paths and len(running) < 3 * threads:
                    count = min(size, paths - submitted)
                    running.append(pool.submit(work, first + submitted, count, stop))
                    submitted += count
                progress.report("Simulating", finished, paths)
                if wait([running[0]], timeout=0.1).done:
                    finished += size
                    yield running.popleft().result()
        finally:
            stop[0] = 1
            for future in running:
                future.cancel()
