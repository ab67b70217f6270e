"""Runs one long call of a library in a thread, so that the caller can be interrupted."""

import threading
import weakref
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any


class Kept:
    """The result of `work`. The thread that made it drops it, once this object is gone.

    SciPy's SuperLU frees its factors only in the thread that made them, and else leaks them.
    """

    def __init__(self, work: Callable[[], Any]) -> None:
        self._keeper = Keeper(work)
        weakref.finalize(self, self._keeper.released.put, None)
        self._keeper.start()
        while not self._keeper.finished.wait(0.05):
            pass
        if self._keeper.error is not None:
            raise self._keeper.error

    @property
    def value(self) -> Any:
        return self._keeper.value


class Keeper(threading.Thread):
    """Holds no lock once it has `finished`, so the process may then fork."""

    def __init__(self, work: Callable[[], Any]) -> None:
        super().__init__(daemon=True)
        self._work = work
        self.value: Any = None
        self.error: Exception | None = None
        self.finished = threading.Event()
        self.released: SimpleQueue[None] = SimpleQueue()  # a finalizer may use this kind

    def run(self) -> None:
        try:
            self.value = self._work()
        except Exception as error:
            self.error = error
        del self._work  # it may refer to whoever holds the result
        self.finished.set()
        if self.error is None:
            self.released.get()
        self.value = None
