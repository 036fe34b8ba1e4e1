"""Advice for the slips that people make in net text, told from what stands around a syntax error."""

from __future__ import annotations

import re

CLAUSE_WORDS = ("rate", "delay", "servers", "memory", "weight", "guard", "unless", "priority")

_CLAUSE = rf"(?i:{'|'.join(CLAUSE_WORDS)})\b"
_LOOK_AROUND = 200
#: `\0` marks the spot of the error, with no spaces around it. The first pattern that is found gives the advice.
_HINTS = (
    (rf",\s*{_CLAUSE}\0[=:]", "a clause takes no '=' or ':', as in 'rate 2'"),
    (r"\b(?i:unless)\b[^,]*\0[<>=!]", "'unless' takes arcs, as in 'unless 3 * queue'; a condition goes in 'guard'"),
    (r"^\s*(?i:level|failure)\s+\S+\0", "write it as in 'failure lost when up == 0'"),
    (r"^\s*(?i:param|place|let|reward|measure)\s+\S+\0(?:==|:|[0-9])", "write NAME = VALUE"),
    (r"^\s*\w+\s+\w*\0(?:[-.]\w|[0-9])|^\s*(?i:net)\s+\w+\0\w", "write such a name between backticks"),
    (r"^\s*(?i:place|param)\b.*[^\W\d]\w*\0[^\W\d]", "is a comma missing?"),
    (r":[^>→]*\0(?:=>|--+>|[⟶⇒⟹↦>])", "the arrow is '->'"),
    (r":[^>→]*\0,", "join places with '+'"),
    (r"(?::|->|→)\0[∅Ø]", "leave an empty side empty"),
    (r"\0,\s*\w+\s*=(?!=)", "give each of them separately"),
    (r"\0=>", "write >="),
    (r"\0=<", "write <="),
    (r"<\0>", "write !="),
    (r"\0=(?!=)", "to compare, write =="),
    (r"\0[&∧]", "write 'and'"),
    (r"\0[|∨]", "write 'or'"),
    (r"\0(?:!(?!=)|[~¬])", "write 'not'"),
    (r"\0(?:\?|(?i:if|then)\b)", "a choice is written 'a if condition else b'"),
    (r"\0∞", "write 'inf'"),
    (r"\0[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]", "write a power with ^, as in 10^-3"),
    (r"\0`", "a name in backticks must close on its line"),
    (r"\0['\"‘’“”]", "a name needs no quotes; an unusual one goes between backticks"),
    (r"\0;", "a statement ends with its line, without ';'"),
    (r"\0\\", "a statement goes on after a comma or an operator, without '\\'"),
    (r"[0-9]\0,[0-9]|[0-9],\0[0-9]", "write decimals with a point, and thousands without a comma"),
    (r"%\0$", "'%' is the remainder; write 5% as 0.05"),
    (r"//[^\0]*\0|\0//|/\0\*", "comments start with #"),
    (rf"\0{_CLAUSE}", "is a comma missing?"),
    (r"[0-9)]\0[\w(]", "is an operator such as '*' missing?"),
)


def hint(text: str, offset: int) -> str:
    """A clause such as "; write 'and'" for an error at this offset of a statement, or nothing."""
    marked = f"{text[:offset].rstrip()[-_LOOK_AROUND:]}\0{text[offset:].lstrip()[:_LOOK_AROUND]}"
    return next((f"; {advice}" for pattern, advice in _HINTS if re.search(pattern, marked)), "")
