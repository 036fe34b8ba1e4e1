"""A time limit for work that is welcome but was not asked for."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from srn.errors import LimitError

_TICK_SECONDS = 0.05
_NOT_INTERRUPTED = ("importlib", "numba", "llvmlite")


class _Overdue(BaseException):
    """Like Ctrl-C, this passes the handlers with which a solver falls back on another."""


@contextmanager
def patience(seconds: float) -> Iterator[None]:
    """End the block with a `LimitError` after so long. Importing and compiling are neither counted nor interrupted.

    This needs a timer signal, so on Windows and outside the main thread the block runs to its end.
    """
    if not _timer_is_free():
        yield
        return
    spent, last, running = 0.0, time.monotonic(), True

    def tick(_: int, frame: FrameType | None) -> None:
        nonlocal spent, last, running
        before, last = last, time.monotonic()
        if running and not _is_loading(frame):
            spent += last - before
            if spent > seconds:
                running = False
                raise _Overdue

    # The timer of processor time leaves the alarm clock to the caller.
    handler = signal.signal(signal.SIGVTALRM, tick)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, _TICK_SECONDS, _TICK_SECONDS)
        yield
        running = False
    except _Overdue:
        raise LimitError(f"it takes more than {seconds:g} seconds") from None
    finally:
        running = False
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)


def _timer_is_free() -> bool:
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        return False
    return signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL


def _is_loading(frame: FrameType | None) -> bool:
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(_NOT_INTERRUPTED):
            return True
        frame = frame.f_back
    return False
