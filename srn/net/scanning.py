"""Cutting net text into statements: comments, continued lines and typographic signs are dealt with here.

Every character keeps its offset, so the grammar's positions are positions in the user's file.
"""

from __future__ import annotations

import bisect
import re
from collections.abc import Callable
from typing import NamedTuple

from srn.errors import Location, ModelError

MAX_NESTING = 100

WORD = r"[^\W\d][\w\u0300-\u036f]*"
QUOTED = r"`(?:[^`\n]|``)+`"
NAME = rf"{WORD}|{QUOTED}"
NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?"

_SPACE = r"(?:[^\S\n]|[\u200b\u2060\ufeff])+"
_TOKEN = re.compile(rf"(?P<space>{_SPACE})|(?P<name>{NAME})|(?P<number>{NUMBER})|[-−–]>|.", re.DOTALL)
_COUNTED_PLACE = re.compile(rf"#({NAME})([^\S\n]*[*×])?")
_PLAIN_SIGNS = str.maketrans("−–×·∗÷", "--***/")
_OPERATORS = frozenset("+-*/%^<>=≤≥≠")
_OPERATOR_WORDS = frozenset(("and", "or", "if", "else"))
_VALUE_CLAUSES = frozenset(("rate", "weight", "guard", "servers", "priority", "delay"))
_BEFORE_ARCS = frozenset((":", "->", "→", "unless"))


class Source:
    """A text and the name of the file that it came from."""

    def __init__(self, text: str, file: str) -> None:
        self.text = text
        self.file = file
        self._lines = text.split("\n")
        self._starts = [0, *(match.end() for match in re.finditer("\n", text))]

    def locate(self, offset: int) -> Location:
        line = bisect.bisect_right(self._starts, offset)
        return Location(self.file, line, offset - self._starts[line - 1] + 1, self._lines[line - 1])


class Statement(NamedTuple):
    """One statement on one line, without comments."""

    source: Source
    start: int
    text: str
    end: int
    depth: int


def unquote(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith("`") else name


def scan_statement(source: Source, start: int, is_place: Callable[[str], bool], value_first: bool = False) -> Statement:
    """Read the statement that begins at `start`; its text is blank for an empty line or a comment."""
    text, position = source.text, start
    pieces: list[str] = []
    open_brackets: list[int] = []
    previous, depth, line_start = "", 0, not value_first
    continues = False
    expects_value = value_first

    while position < len(text):
        match = _TOKEN.match(text, position)
        assert match is not None
        token = match.group()
        if token == "\n":
            if not (continues or open_brackets):
                break
            token, line_start = " ", True
        elif match.lastgroup == "space":
            token = " " * len(token)
        elif token == "#":
            counted = None if line_start else _COUNTED_PLACE.match(text, position)
            if (
                counted
                and is_place(unquote(counted[1]))
                and (expects_value or (previous in _BEFORE_ARCS and counted[2]))
            ):
                token = " "
            else:
                line_end = text.find("\n", position)
                token = " " * ((len(text) if line_end < 0 else line_end) - position)
        else:
            if match.lastgroup != "name":
                token = token.translate(_PLAIN_SIGNS)
            if token in "([":
                open_brackets.append(position)
                depth = max(depth, len(open_brackets))
                if depth > MAX_NESTING:
                    raise ModelError(f"brackets nest deeper than the limit of {MAX_NESTING}", source.locate(position))
            elif token in ")]" and open_brackets:
                open_brackets.pop()
            word = token.lower()
            # In another letter case an operator word may be a name, which it is where a value is expected.
            after_value = not expects_value and previous not in ("", ",", "place", "param", "net", *_BEFORE_ARCS)
            is_operator = token in _OPERATORS or token == "not" or (word in _OPERATOR_WORDS and after_value)
            starts_value = (word in _VALUE_CLAUSES and previous == ",") or word in ("when", "not")
            continues = is_operator or token in ",:"
            if open_brackets:
                expects_value = is_operator or token in "([," or word == "not"
            else:
                expects_value = is_operator or (starts_value and not _declares_places(pieces))
            previous, line_start = word, False
        pieces.append(token)
        position += len(token)

    if open_brackets:
        raise ModelError(f"this '{text[open_brackets[0]]}' is never closed", source.locate(open_brackets[0]))
    return Statement(source, start, "".join(pieces).rstrip(), position + 1, depth)


def _declares_places(pieces: list[str]) -> bool:
    return next((piece for piece in pieces if not piece.isspace()), "").lower() == "place"
