"""Runs work on threads or on an executor, with bounded memory, progress and a prompt Ctrl-C."""

import pickle
import threading
import time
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
from .notes import Notes

StopFlag = NDArray[np.intc]  # one number, which is set when the work should end early
Item = TypeVar("Item")
T = TypeVar("T")
_SMALLEST_CHUNK = 32
_LARGEST_CHUNK = 2**15
_LARGEST_REMOTE_CHUNK = 2**19  # a task on a cluster should outlast its scheduling
_PATIENCE = 5.0  # seconds without a result, after which a cluster is asked for its workers
_CLOSED = "The executor was shut down or its work was cancelled, so the run has no result."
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
    remaining, patience = iter(items), time.monotonic() + _PATIENCE
    with ExitStack() as stack:
        submit = _submitter(
            work, stop, executor or stack.enter_context(ThreadPoolExecutor(workers))
        )
        try:
            while True:
                for item in islice(remaining, 3 * workers - len(running)):
                    running.append(_submitted(submit, item))
                if not running:
                    return
                waiting()
                # `wait` never returns a future that a closing executor has cancelled.
                if wait([running[0]], timeout=0.1).done or running[0].cancelled():
                    yield running.popleft().result()
                    patience = time.monotonic() + _PATIENCE
                elif executor is not None and time.monotonic() > patience:
                    _require_workers(executor)
                    patience = time.monotonic() + _PATIENCE
        except CancelledError:
            if executor is None:
                raise
            raise SolveError(_CLOSED) from None
        except BrokenExecutor as error:
            raise SolveError(f"The executor lost a worker and cannot go on: {error}") from None
        finally:
            stop[0] = 1
            for future in running:
                future.cancel()


def in_worker() -> bool:
    """Whether this thread is working on an item already."""
    return getattr(_task, "stop", None) is not None


def worker_count(threads: Any = None, executor: Any = None) -> int:
    """How many items can be worked on at once."""
    if executor is None:
        return allowed_cores() if threads is None else whole(threads, "threads", 1, 1024)
    if not callable(getattr(executor, "submit", None)):
        raise SolveError(
            f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}."
        )
    if hasattr(executor, "nthreads"):
        return max(_cluster_threads(executor), 1)
    return int(getattr(executor, "_max_workers", 64))


def _cluster_threads(client: Any) -> int:
    if getattr(client, "status", "running") != "running":
        raise SolveError(_CLOSED)
    try:
        return int(sum(client.nthreads().values()))
    except OSError:
        raise SolveError(_CLOSED) from None


def _require_workers(executor: Any) -> None:
    """A cluster may still be starting its workers, so their lack is told and not refused."""
    if hasattr(executor, "nthreads") and not _cluster_threads(executor):
        Notes().warn("The Dask cluster has no workers. fpgen waits for one; Ctrl-C stops it.")


def _submitted(submit: Callable[[Item], "Future[T]"], item: Item) -> "Future[T]":
    try:
        return submit(item)
    except BrokenExecutor:
        raise
    except Exception as error:  # each kind of executor has its own for being closed
        raise SolveError(f"The executor takes no work: {error}") from None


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
    end: int | None = None,
) -> Iterator[T]:
    """`work(first, count, stop)` over chunks of the paths from `first` to `end`, in order."""
    end, workers = paths if end is None else end, worker_count(threads, executor)
    largest = _LARGEST_CHUNK if executor is None else _LARGEST_REMOTE_CHUNK
    size = min(paths // (16 * workers), (end - first) // (2 * workers))
    size = int(np.clip(size, _SMALLEST_CHUNK, largest))
    chunks = ((done, min(size, end - done)) for done in range(first, end, size))
    finished = first

    def report() -> None:
        progress.report("Simulating", finished, paths)

    for result in ordered_map(_OnChunk(work), chunks, threads, executor, report):
        finished += size
        yield result
