"""Work that is worth having, but not worth waiting long for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from . import progress
from .forks import forked, may_fork

T = TypeVar("T")


@contextmanager
def in_background(work: Callable[[], T], seconds: float) -> Iterator[Callable[[], T]]:
    """Starts `work` in a fork. The function given returns its result, or raises `TimeoutError`
    if there is none within `seconds` of the start.

    Where no fork can be made, that function does the work, and gives up at a report of progress.
    """
    deadline = time.monotonic() + seconds
    with forked(partial(_send_result, work)) if may_fork() else nullcontext() as receiver:
        if receiver is None:
            yield partial(_interruptible, work, seconds)
        else:
            yield partial(_received, receiver, deadline)


def _received(receiver: Connection, deadline: float) -> Any:
    try:
        if not receiver.poll(max(deadline - time.monotonic(), 0)):
            raise TimeoutError
        found = receiver.recv()
    except EOFError:  # the child died, as for lack of memory
        raise TimeoutError from None
    if isinstance(found, Exception):
        raise found
    return found


def _interruptible(work: Callable[[], T], seconds: float) -> T:
    deadline = time.monotonic() + seconds

    def look_at_clock(*_: Any) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    with progress.listening(look_at_clock):
        return work()


def _send_result(work: Callable[[], Any], sender: Connection) -> None:
    try:
        sender.send(work())
    except Exception as error:
        sender.send(error)
