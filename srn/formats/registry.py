"""Choosing a reader from a file's content, and a writer from its suffix."""

from __future__ import annotations

import os
from pathlib import Path

from srn.errors import UsageError
from srn.formats.text import read_net_text
from srn.formats.text_writer import write_net_text
from srn.net.definition import NetDefinition
from srn.runtime.files import FilePath, decode, read_text, write_file


def read_file(path: FilePath, page: str | None = None) -> NetDefinition:
    return _read(read_text(path), os.fspath(path), Path(path).stem, page)


def read_string(content: str | bytes, page: str | None = None) -> NetDefinition:
    return _read(decode(content, "<text>"), "<text>", "net", page)


def _read(text: str, file: str, name: str, page: str | None) -> NetDefinition:
    net = read_net_text(text, file, name)
    if page is not None and page != net.name:
        raise UsageError(f"{file} holds one net, '{net.name}', and no page '{page}'")
    return net


def write_net(net: NetDefinition, path: FilePath) -> None:
    if Path(path).suffix.lower() != ".net":
        raise UsageError(f"cannot tell a format from the suffix of '{path}'; use .net")
    write_file(path, write_net_text(net))
