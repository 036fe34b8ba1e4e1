"""The grammar of names, expressions and arcs."""

from __future__ import annotations

import functools
import math
import re
import sys
import threading
from collections.abc import Callable
from typing import Any

import pyparsing as pp

from srn.errors import Location, ModelError
from srn.net.expression import FUNCTIONS, Expr, named, number
from srn.net.precedence import Operator, build_tree
from srn.net.scanning import NAME, NUMBER, QUOTED, WORD, Source, Statement, scan_statement, unquote

RESERVED = frozenset(("and", "or", "not", "if", "else", "true", "false", "inf", "time"))
#: Values that keywords stand for. In another letter case they yield to a declared name.
KEYWORD_VALUES = {"true": number(1), "false": number(0), "inf": number(math.inf), "time": Expr("time")}

_FRAMES_PER_BRACKET = 40
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!="}
_HINTS = (
    (r"=(?!=)", "to compare, write =="),
    (r"&", "write 'and'"),
    (r"\|", "write 'or'"),
    (r"!|~", "write 'not'"),
    (r"`", "a name in backticks must close on its line"),
    (r";", "put each statement on a line of its own"),
    (r"//", "comments start with #"),
    (r",[0-9]", "write decimals with a point"),
    (r"(?i:rate|weight|guard|servers|priority|unless|delay|memory)\b", "is a comma missing?"),
)

# The grammar's actions need to know the statement that is being parsed.
_parsing = threading.RLock()
_current: list[Statement] = []


def locate(offset: int) -> Location:
    """The place in the file of an offset in the statement that is being parsed."""
    return _current[-1].source.locate(_current[-1].start + offset)


def token(pattern: str, description: str, action: Callable[[str, Location], Any] | None = None) -> pp.ParserElement:
    """A terminal of the grammar. Without an action it leaves nothing in the results."""
    element = pp.Regex(pattern).set_name(description)
    if action is None:
        return element.suppress()
    return element.set_parse_action(lambda _, offset, found: [action(found[0], locate(offset))])


def _name(text: str, where: Location) -> Expr:
    if text in RESERVED:
        raise ModelError(f"'{text}' is a reserved word; as a name, write it between backticks", where)
    return named(unquote(text), where)


def _value(text: str, where: Location) -> Expr:
    return KEYWORD_VALUES[text] if text in KEYWORD_VALUES else named(unquote(text), where)


def _number(text: str, where: Location) -> Expr:
    value = float(text)
    if math.isinf(value) or (value == 0 and re.match(r"[0_.]*[1-9]", text)):
        raise ModelError("this number is outside the range of double precision, about 1e-308 to 1e308", where)
    return Expr("number", value=value, where=where)


def _call(found: pp.ParseResults) -> Expr:
    head, *arguments = found
    function, where = head.value.lower(), head.where
    if function in ("fires", "enabled"):
        if len(arguments) != 1 or arguments[0].op != "name":
            raise ModelError(f"{function}() takes the name of one transition", where)
        return Expr(function, value=arguments[0].value, where=arguments[0].where)
    if function not in FUNCTIONS:
        return Expr("call", arguments, function, where)
    least, most = FUNCTIONS[function]
    if not least <= len(arguments) <= most:
        raise ModelError(f"{function}() takes {'one argument' if most == 1 else 'one or more arguments'}", where)
    if most == 1:
        return Expr(function, arguments, where=where)
    return functools.reduce(lambda left, right: Expr(function, (left, right), where=where), arguments)


def _arc(found: pp.ParseResults) -> list[tuple[Expr, Expr]]:
    *factors, place = found
    if place.op != "name":
        raise ModelError("an arc ends in a place: write 'place' or '2 * place'", place.where)
    multiplicity = functools.reduce(lambda left, right: left * right, factors) if factors else number(1)
    return [(place, multiplicity)]


class Grammar:
    """The parts that statements are made of."""

    def __init__(self) -> None:
        self.name = token(NAME, "a name", _name)
        self.comma = token(",", "','")
        self.expression = pp.Forward()
        self.expression.set_name("a value")

        close = token(r"\)", "')'")
        bracketed = token(r"\(", "'('") - self.expression - close
        literal = token(NUMBER, "a number", _number)
        value = token(rf"(?!(?:and|or|not|if|else)\b)(?:{NAME})", "a name", _value)
        option = token(rf"{WORD}\s*=(?!=)", "an option", lambda text, where: named(text[:-1].strip().lower(), where))
        keyword = (option - self.expression).set_parse_action(
            lambda found: Expr("keyword", (found[1],), found[0].value, found[0].where)
        )
        argument = keyword | self.expression
        items = pp.Opt(argument + pp.ZeroOrMore(self.comma + argument) + pp.Opt(self.comma))
        head = token(rf"{WORD}\s*\(", "a function", lambda text, where: named(text[:-1].strip(), where))
        call = (head - items - close).set_parse_action(_call)
        listed = (token(r"\[", "'['") - items - token(r"\]", "']'")).set_parse_action(lambda found: Expr("list", found))
        operand = (literal | call | value | bracketed | listed).set_name("a value")

        # `NOT` is an operator only in front of a value; elsewhere it is a name.
        negation = rf"not\b|(?i:not)\b(?=\s*(?!(?i:and|or|if|else)\b)(?:[\w(]|{QUOTED}))"
        prefix = token(
            rf"-|{negation}", "a value", lambda text, where: Operator("neg" if text == "-" else "not", where)
        )
        term = (pp.ZeroOrMore(prefix | token(r"\+", "a value")) + operand).set_name("a value")
        infix = token(
            r"\*\*|//|[=!<>]=|-(?!>)|[+*/%^<>≤≥≠]|(?i:and|or|if|else)\b",
            "an operator",
            lambda text, where: Operator(_SPELLINGS.get(text, text.lower()), where),
        )
        self.expression <<= (term + pp.ZeroOrMore(infix - term)).set_parse_action(lambda found: build_tree(found))

        factor = (literal | call | self.name | bracketed).set_name("a place")
        arc = (factor + pp.ZeroOrMore(token(r"\*", "'*'") - factor)).set_parse_action(_arc).set_name("a place")
        self.arcs = (arc + pp.ZeroOrMore(token(r"\+", "'+'") - arc)).set_name("a place")
        self.end = pp.StringEnd().set_name("the end of the statement")
        self.whole_expression = self.expression + self.end
        self.whole_arcs = pp.Opt(self.arcs) + self.end


grammar = functools.cache(Grammar)


def parse(element: pp.ParserElement, statement: Statement) -> list[Any]:
    """Parse one statement, and turn a mismatch into an error that points at it."""
    with _parsing:
        recursion_limit = sys.getrecursionlimit()
        sys.setrecursionlimit(recursion_limit + _FRAMES_PER_BRACKET * statement.depth)
        _current.append(statement)
        try:
            return list(element.parse_string(statement.text))
        except pp.ParseBaseException as mismatch:
            raise ModelError(
                _explain(mismatch, statement.text), locate(min(mismatch.loc, len(statement.text)))
            ) from None
        finally:
            _current.pop()
            sys.setrecursionlimit(recursion_limit)


def _explain(mismatch: pp.ParseBaseException, text: str) -> str:
    rest = text[mismatch.loc :].lstrip()
    expected = mismatch.msg.replace("Expected", "expected", 1)
    found = re.match(r"\w+|->|\S", rest)
    if not found:
        return f"{expected}, but the statement ends here"
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.match(pattern, rest)), "")
    return f"{expected}, found '{found.group()[:40]}'{hint}"


def _parse_fragment(element: pp.ParserElement, text: str, file: str) -> list[Any]:
    source = Source(re.sub(r"[\r\n]", " ", text) if "#" not in text else text.strip(), file)
    statement = scan_statement(source, 0, lambda name: True, value_first=True)
    if source.text[statement.end :].strip():
        raise ModelError("expected one expression, found a second line", source.locate(statement.end))
    return parse(element, statement)


def parse_expression(text: str, file: str = "<expression>") -> Expr:
    """The expression that a string spells; `file` says in errors where the string came from."""
    return _parse_fragment(grammar().whole_expression, text, file)[0]


def parse_arcs(text: str) -> list[tuple[Expr, Expr]]:
    """The (place, multiplicity) pairs of a string such as 'a + 2 * b'."""
    return _parse_fragment(grammar().whole_arcs, text, "<arcs>")
