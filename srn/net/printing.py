"""Expressions and arcs as text that reads back the same."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from srn.net.expression import COMPARISONS, Expr, fold, is_number
from srn.net.precedence import PRECEDENCE
from srn.net.scanning import WORD
from srn.net.syntax import RESERVED

if TYPE_CHECKING:
    from srn.net.definition import Arc

_ATOM = 10


def show_name(name: str) -> str:
    """A name as the text spells it, between backticks where it needs them."""
    plain = re.fullmatch(WORD, name) and name.lower() not in RESERVED
    return name if plain else "`" + name.replace("`", "``") + "`"


def show_number(value: float) -> str:
    if math.isfinite(value) and value == int(value) and abs(value) < 1e15:
        return str(int(value))
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value)))


def show(expr: Expr, spell: Callable[[str], str] = show_name) -> str:
    """The text of an expression, with only the brackets that it needs. `spell` writes each name."""

    def bracket(part: tuple[str, float], least: float) -> str:
        return part[0] if part[1] >= least else f"({part[0]})"

    def combine(node: Expr, parts: list[tuple[str, float]]) -> tuple[str, float]:
        op, rank = node.op, PRECEDENCE.get(node.op, _ATOM)
        if op == "number":
            return show_number(node.value), PRECEDENCE["neg"] if node.value < 0 else _ATOM
        if op == "if":
            return f"{bracket(parts[1], rank + 1)} if {bracket(parts[0], rank + 1)} else {parts[2][0]}", rank
        if op in ("neg", "not"):
            return ("-" if op == "neg" else "not ") + bracket(parts[0], rank), rank
        if op in PRECEDENCE:
            left, right = rank + (op == "**" or op in COMPARISONS), rank + (op != "**")
            return f"{bracket(parts[0], left)} {op} {bracket(parts[1], right)}", rank
        texts = [text for text, _ in parts]
        if op in ("min", "max") and node.args[0].op == op:
            texts[0] = texts[0][len(op) + 1 : -1]
        return _atom(node, ", ".join(texts), spell), rank

    return fold(expr, combine)[0]


def _atom(node: Expr, arguments: str, spell: Callable[[str], str]) -> str:
    match node.op:
        case "name":
            return spell(node.value)
        case "time":
            return "time"
        case "place":
            return f"<place {node.value}>"
        case "fires" | "enabled":
            return f"{node.op}({spell(node.value)})"
        case "function":
            return f"<function {getattr(node.value, '__name__', 'object').strip('<>')}>"
        case "scipy":
            return f"<scipy.stats.{node.value.dist.name}>"
        case "keyword":
            return f"{node.value}={arguments}"
        case "list":
            return f"[{arguments}]"
    return f"{node.value if node.op == 'call' else node.op}({arguments})"


def show_arcs(arcs: Iterable[Arc], spell: Callable[[str], str] = show_name) -> str:
    """Arcs as in 'a + 2 * b + (n - 1) * c'."""

    def show_arc(arc: Arc) -> str:
        count = arc.multiplicity
        if is_number(count, 1):
            return spell(arc.place)
        plain = count.op == "name" or (count.op == "number" and 0 <= count.value < math.inf)
        return f"{show(count, spell) if plain else f'({show(count, spell)})'} * {spell(arc.place)}"

    return " + ".join(map(show_arc, arcs))
