"""Making Ctrl-C act where it is safe, and reach other threads, but not other processes."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

#: `stop`, where a thread has it, is an event that is set once the thread should give up.
_this_thread = threading.local()


def stop_this_thread_on(event: threading.Event | None) -> None:
    """Choose the event that `stop_if_asked` looks at."""
    _this_thread.stop = event


def stop_if_asked() -> None:
    """Call this where a `KeyboardInterrupt` does no harm."""
    if (event := getattr(_this_thread, "stop", None)) and event.is_set():
        raise KeyboardInterrupt


@contextmanager
def postponed() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends or calls `stop_if_asked`. A program's own handler is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    stop_this_thread_on(pressed)
    try:
        yield
    finally:
        stop_this_thread_on(None)
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def hidden_from_children() -> Iterator[None]:
    """Processes that the block starts never see Ctrl-C, even while they start. Windows has no way to do this."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # If this were started within the block, it would unblock the signal.
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def ignore() -> None:
    """Leave Ctrl-C to the parent process from now on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
