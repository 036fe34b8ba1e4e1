"""Compiled kernels on disk.

Numba's own cache numbers its files in a shared index, so two processes that compile at once can leave one's code
under the other's types, and a damaged file fails every later run. Here each file is named by what it was compiled
from and starts with a checksum. Whatever goes wrong, the kernel is merely compiled again.
"""

from __future__ import annotations

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from srn.errors import SrnError
from srn.runtime.files import write_file

_IN_PACKAGE = Path(__file__).parent.parent / "__pycache__" / "kernels"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def holds(name: str) -> bool:
    """Whether some variant of a kernel is cached."""
    for folder in _folders():
        with suppress(OSError):
            if any(file.startswith(name) for file in os.listdir(folder)):
                return True
    return False


def read(name: str, variant: str) -> bytes | None:
    file = _file_name(name, variant)
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / file).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(file, content):
                return content
    return None


def write(name: str, variant: str, content: bytes) -> None:
    """Save to the first folder that allows it, if any does."""
    file = _file_name(name, variant)
    for folder in _folders(to_write=True):
        with suppress(OSError, SrnError):
            folder.mkdir(parents=True, exist_ok=True)
            write_file(folder / file, _checksum(file, content) + content)
            return


def _file_name(name: str, variant: str) -> str:
    return f"{name}_{hashlib.sha256(variant.encode()).hexdigest()[:16]}.kernel"


def _checksum(file: str, content: bytes) -> bytes:
    return hashlib.sha256(file.encode() + content).digest()


def _folders(to_write: bool = False) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "srn")
        return
    yield _IN_PACKAGE
    if (personal := _user_cache()).is_absolute():  # With no home, `~` is left as it is.
        yield personal / "srn"
    if temporary := _private_temporary_folder(to_write):
        yield temporary


def _user_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", ""))
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual))


def _private_temporary_folder(create: bool) -> Path | None:
    """Cached code is run, so a folder that another user could have filled is never used."""
    if not hasattr(os, "geteuid"):
        return None
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"srn-kernels-{os.geteuid()}")
        if create:
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o077:
            return folder
    return None
