"""Spreads work that holds Python's lock over copies of this process.

A fork starts in milliseconds, and has the caller's modules and caches. It is safe on Linux while no
other thread is inside fpgen; otherwise, or if the system refuses one, the work goes to threads.
"""

import multiprocessing
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

import numpy as np

from . import progress
from .errors import SolveError
from .keeper import Keeper
from .parallel import StopFlag, in_worker, ordered_map, worker_count

Item = TypeVar("Item")
T = TypeVar("T")
_WORTH_FORKING = 0.05  # seconds of work that is left


def forked_map(
    work: Callable[[Item, StopFlag], T], items: Sequence[Item], threads: Any
) -> Iterator[T]:
    """As `ordered_map`. The first items run here, which fills the caches and shows their cost."""
    workers, stop = worker_count(threads), np.zeros(1, np.intc)
    if in_worker() or (workers > 1 and not may_fork()):
        yield from ordered_map(work, items, threads)
        return
    for done, item in enumerate(items, start=1):
        began = time.perf_counter()
        result = work(item, stop)
        left, cost = len(items) - done, time.perf_counter() - began
        yield result
        if min(workers, left) > 1 and left * cost > _WORTH_FORKING:
            yield from _in_forks(work, items[done:], min(workers, left))
            return


def may_fork() -> bool:
    """Whether a copy of this process can safely be made now."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    keepers = [thread for thread in threading.enumerate() if isinstance(thread, Keeper)]
    harmless = {threading.get_ident(), *(x.ident for x in keepers if x.finished.is_set())}
    for thread, innermost in sys._current_frames().items():
        frame: Any = None if thread in harmless else innermost
        while frame:
            if frame.f_globals.get("__name__", "").startswith(("fpgen.", "importlib.")):
                return False
            frame = frame.f_back
    return True


@contextmanager
def forked(serve: Callable[[Connection], None]) -> Iterator[Connection | None]:
    """Runs `serve` in a fork that ends with the block, and gives the other end of its pipe.

    It gives None if the system, short of memory or of processes, refuses the fork.
    """

    def quietly() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and ends its child
        with progress.listening(lambda *_: None):
            serve(sender)

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=quietly, daemon=True)
    with sender, suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of any other thread, also an idle one
        child.start()
    with receiver:
        if child.pid is None:
            yield None
            return
        try:
            yield receiver
        finally:
            child.kill()
            child.join()


def _in_forks(
    work: Callable[[Item, StopFlag], T], items: Sequence[Item], workers: int
) -> Iterator[T]:
    serve = partial(_serve, work, items, multiprocessing.get_context("fork").Value("q", 0))
    with ExitStack() as children:
        pipes = [children.enter_context(forked(serve)) for _ in range(workers)]
        serving = [pipe for pipe in pipes if pipe is not None]
        if not serving:
            yield from ordered_map(work, items, workers)
            return
        results: dict[int, Any] = {}
        for number in range(len(items)):
            while number not in results:
                _receive(serving, results)
            if isinstance(result := results.pop(number), BaseException):
                raise result
            yield result


def _receive(serving: list[Any], results: dict[int, Any]) -> None:
    ready: list[Any] = wait(serving)
    for receiver in ready:
        try:
            message = receiver.recv()
        except EOFError:
            raise SolveError(
                "A worker process died, perhaps for lack of memory. Try threads=1."
            ) from None
        if message is None:
            serving.remove(receiver)
        else:
            results[message[0]] = message[1]


def _serve(
    work: Callable[[Item, StopFlag], T], items: Sequence[Item], taken: Any, sender: Connection
) -> None:
    stop = np.zeros(1, np.intc)
    while True:
        with taken.get_lock():
            number, taken.value = taken.value, taken.value + 1
        if number >= len(items):
            break
        try:
            sender.send((number, work(items[number], stop)))
        except Exception as error:
            sender.send((number, error))
    sender.send(None)
