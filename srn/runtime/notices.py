"""Collecting the warnings of a block of code, in any number of threads at once."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from srn.errors import SrnWarning

# Python has one warning handler for the whole process, so the first block installs it and the last removes it.
_lock = threading.Lock()
_installed = ExitStack()
_blocks: dict[int, list[list[str]]] = {}


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gets the text of each `SrnWarning` of this thread, which is then not shown."""
    messages: list[str] = []
    thread = threading.get_ident()
    with _lock:
        if not _blocks:
            _install()
        _blocks.setdefault(thread, []).append(messages)
    try:
        yield messages
    finally:
        with _lock:
            _blocks[thread].pop()
            if not _blocks[thread]:
                del _blocks[thread]
            if not _blocks:
                _installed.close()


def _install() -> None:
    _installed.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", SrnWarning)
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, SrnWarning) and (blocks := _blocks.get(threading.get_ident())):
            blocks[-1].append(str(message))
        else:
            show(message, category, *rest, **more)

    warnings.showwarning = collect
