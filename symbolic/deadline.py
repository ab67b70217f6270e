"""A time limit for symbolic work that holds in any thread, where a signal would not."""

import ctypes
import threading
from collections.abc import Callable


class _Expired(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def finishes(work: Callable[[], None], seconds: float) -> bool:
    """Runs `work` in a thread of its own, and stops it if it takes longer than `seconds`."""
    errors: list[Exception] = []
    done = threading.Event()

    def run() -> None:
        try:
            try:
                work()
            except Exception as error:
                errors.append(error)
            done.set()
        except _Expired:
            pass

    worker = threading.Thread(target=run, daemon=True)
    worker.start()
    try:
        finished = done.wait(min(seconds, threading.TIMEOUT_MAX))
    finally:
        if not done.is_set():
            target = ctypes.c_ulong(worker.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(target, ctypes.py_object(_Expired))
    if finished and errors:
        raise errors[0]
    return finished
