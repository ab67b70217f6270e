"""Work that is worth having, but not worth waiting long for."""

import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from . import progress
from .forks import may_fork

T = TypeVar("T")


@contextmanager
def in_background(work: Callable[[], T], seconds: float) -> Iterator[Callable[[], T]]:
    """Starts `work` in a fork. The function given returns its result, or raises `TimeoutError`
    if there is none within `seconds` of the start.

    Where no fork is safe, that function does the work, and gives up at a report of progress.
    """
    if not may_fork():
        yield lambda: _interruptible(work, seconds)
        return
    context, deadline = multiprocessing.get_context("fork"), time.monotonic() + seconds
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_send_result, args=(work, sender), daemon=True)
    with warnings.catch_warnings():  # Python warns of any other thread, also an idle one
        warnings.simplefilter("ignore", DeprecationWarning)
        child.start()
    sender.close()

    def result() -> Any:
        try:
            if not receiver.poll(max(deadline - time.monotonic(), 0)):
                raise TimeoutError
            found = receiver.recv()
        except EOFError:  # the child died, as for lack of memory
            raise TimeoutError from None
        if isinstance(found, Exception):
            raise found
        return found

    try:
        yield result
    finally:
        child.kill()
        child.join()
        receiver.close()


def _interruptible(work: Callable[[], T], seconds: float) -> T:
    deadline = time.monotonic() + seconds

    def look_at_clock(*_: Any) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    with progress.listening(look_at_clock):
        return work()


def _send_result(work: Callable[[], Any], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and ends its child
    with progress.listening(lambda *_: None):
        try:
            sender.send(work())
        except Exception as error:
            sender.send(error)
