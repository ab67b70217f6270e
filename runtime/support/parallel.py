"""Runs work on threads or on an executor, with bounded memory, progress and a prompt Ctrl-C."""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import progress
from .arguments import whole
from .errors import SolveError
from .machine import allowed_cores

StopFlag = NDArray[np.intc]  # one number, which is set when the work should end early
Item = TypeVar("Item")
T = TypeVar("T")
_SMALLEST_CHUNK = 32
_LARGEST_CHUNK = 2**15
_LARGEST_REMOTE_CHUNK = 2**19  # a task on a cluster should outlast its scheduling
_task = threading.local()  # `stop` is set while this thread works on an item


def ordered_map(
    work: Callable[[Item, StopFlag], T],
    items: Iterable[Item],
    threads: Any = None,
    executor: Any = None,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[T]:
    """`work(item, stop)` for each item, yielded in order. `waiting` is called now and then.

    The kernels release the GIL and poll `stop`, so the calling thread stays free to take a signal.
    For an executor, `work` and the items must pickle. A call from inside `work` runs on that
    one thread, so threads never multiply.
    """
    workers = worker_count(threads, executor)
    outer = getattr(_task, "stop", None)
    if outer is not None:
        for item in items:
            result = work(item, outer)
            if outer[0]:
                raise CancelledError
            yield result
        return
    stop: StopFlag = np.zeros(1, np.intc)
    running: deque[Future[T]] = deque()
    remaining = iter(items)
    with ExitStack() as stack:
        submit = _submitter(
            work, stop, executor or stack.enter_context(ThreadPoolExecutor(workers))
        )
        try:
            while True:
                running.extend(map(submit, islice(remaining, 3 * workers - len(running))))
                if not running:
                    return
                waiting()
                if wait([running[0]], timeout=0.1).done:
                    yield running.popleft().result()
        except BrokenExecutor as error:
            raise SolveError(f"The executor lost a worker and cannot go on: {error}") from None
        finally:
            stop[0] = 1
            for future in running:
                future.cancel()


def worker_count(threads: Any = None, executor: Any = None) -> int:
    """How many items can be worked on at once."""
    if executor is None:
        return allowed_cores() if threads is None else whole(threads, "threads", 1, 1024)
    if not callable(getattr(executor, "submit", None)):
        raise SolveError(
            f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}."
        )
    if hasattr(executor, "nthreads"):
        return max(sum(executor.nthreads().values()), 1)
    return int(getattr(executor, "_max_workers", 64))


def _submitter(
    work: Callable[[Item, StopFlag], T], stop: StopFlag, executor: Any
) -> Callable[[Item], "Future[T]"]:
    if isinstance(executor, ThreadPoolExecutor):
        return lambda item: executor.submit(_run, work, stop, item)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    # As bytes, so that a module is opened or compiled in a worker's task, not in a scheduler.
    return partial(executor.submit, _run_remotely, pickle.dumps(work))


def _run(work: Callable[[Item, StopFlag], T], stop: StopFlag, item: Item) -> T:
    _task.stop = stop
    try:
        return work(item, stop)
    finally:
        _task.stop = None


def _run_remotely(sent: bytes, item: Any) -> Any:
    return _run(_received(sent), np.zeros(1, np.intc), item)


@lru_cache(maxsize=4)
def _received(sent: bytes) -> Any:
    return pickle.loads(sent)


@dataclass(frozen=True)
class _OnChunk(Generic[T]):
    work: Callable[[int, int, StopFlag], T]

    def __call__(self, chunk: tuple[int, int], stop: StopFlag) -> T:
        return self.work(*chunk, stop)


def map_chunks(
    work: Callable[[int, int, StopFlag], T],
    paths: int,
    threads: Any = None,
    first: int = 0,
    executor: Any = None,
) -> Iterator[T]:
    """`work(first, count, stop)` over chunks of the paths from `first` on, yielded in order."""
    largest = _LARGEST_CHUNK if executor is None else _LARGEST_REMOTE_CHUNK
    size = int(np.clip(paths // (16 * worker_count(threads, executor)), _SMALLEST_CHUNK, largest))
    chunks = ((first + done, min(size, paths - done)) for done in range(0, paths, size))
    finished = 0

    def report() -> None:
        progress.report("Simulating", finished, paths)

    for result in ordered_map(_OnChunk(work), chunks, threads, executor, report):
        finished += size
        yield result
