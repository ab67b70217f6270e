"""Lets a front end watch long computations without an argument on every call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("fpgen_progress", default=None)


def report(task: str, done: float = 0, total: float | None = None) -> None:
    """Tells the listener, if there is one. `total` is None when it is not known."""
    listener = _listener.get()
    if listener is not None:
        listener(task, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Sends the reports of this thread to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
