"""Reading the native `.net` text."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any

import pyparsing as pp

from srn.errors import Location, ModelError, SrnError, raise_together, suggestion
from srn.net.definition import NetDefinition
from srn.net.expression import Expr, named
from srn.net.scanning import NAME, WORD, Source, Statement, scan_statement, unquote
from srn.net.syntax import grammar, parse, token
from srn.net.validation import validate

_COMMON_CLAUSES = ("guard", "unless", "priority")
_CLAUSES = {
    "timed": ("rate", "delay", "servers", "memory", *_COMMON_CLAUSES),
    "immediate": ("weight", *_COMMON_CLAUSES),
}
_MOST_SYNTAX_FAULTS = 50

STATEMENTS = ("net", "param", "place", "let", "timed", "immediate", "halt", "level", "failure", "reward", "measure")


def read_net_text(text: str, file: str, name: str) -> NetDefinition:
    """The net that `text` declares. `file` appears in errors, and `name` serves if the text gives none."""
    net = NetDefinition(name)
    net._file = file
    validate(net, _declare_statements(net, text, file))
    return net


def declare_text(net: NetDefinition, text: str, file: str) -> None:
    """Add the statements of `text` to a net that another reader is building."""
    raise_together(_declare_statements(net, text, file))


def _declare_statements(net: NetDefinition, text: str, file: str) -> list[SrnError]:
    """Return the faults of the declarations, but raise them if a statement cannot be read at all."""
    source = Source(text, file)
    places = _place_names(source)
    unreadable: list[SrnError] = []
    faults: list[SrnError] = []
    named_at: list[Location | None] = []
    position = 0
    while position < len(text) and len(unreadable) < _MOST_SYNTAX_FAULTS:
        try:
            statement = scan_statement(source, position, places.__contains__)
        except ModelError as fault:
            unreadable.append(fault)
            break
        position = statement.end
        if not statement.text:
            continue
        try:
            keyword, parts = _parse_statement(statement)
        except ModelError as fault:
            unreadable.append(fault)
            continue
        if keyword == "net":
            faults += [ModelError("the net is already named", parts[0].where)] if named_at else []
            named_at.append(parts[0].where)
            net.name = parts[0].value
            continue
        for declare in _declarations(net, keyword, parts, source.locate(statement.start)):
            try:
                declare()
            except ModelError as fault:
                faults.append(fault)
    net._where = None
    # The names that an unreadable statement declares would be reported as unknown wherever they are used.
    raise_together(unreadable + faults if unreadable else [])
    return faults


def _place_names(source: Source) -> set[str]:
    """The declared places, found ahead of parsing because they decide whether `#name` starts a comment."""
    names: set[str] = set()
    if not re.search(rf"#(?:{NAME})", source.text):
        return names
    resume = 0
    for line in re.finditer(r"^[^\S\n]*place\b", source.text, re.IGNORECASE | re.MULTILINE):
        if line.start() < resume:
            continue
        try:
            statement = scan_statement(source, line.start(), lambda name: False)
        except ModelError:
            break  # The main pass reports it.
        resume = statement.end
        names.update(map(unquote, re.findall(rf"(?:^\s*\w+|,)\s*({NAME})", statement.text)))
    return names


@functools.cache
def _statements() -> dict[str, pp.ParserElement]:
    """For each keyword, the grammar of its statement."""
    parts = grammar()
    name, expression, comma = parts.name, parts.expression, parts.comma
    equals = token(r"=(?!=)", "'='")
    when = token(r"(?i:when)\b", "'when'")
    optional_value = pp.Group(name + pp.Opt(equals - expression))

    def clause(words: str, argument: pp.ParserElement) -> pp.ParserElement:
        word = token(rf"(?i:{words})\b", "a clause", lambda text, where: named(text.lower(), where))
        return pp.Group(word - argument)

    any_clause = (
        clause("rate|weight|guard|servers|priority|delay", expression)
        | clause("unless", pp.Group(parts.arcs))
        | clause("memory", token(r"(?i:enabling|age)\b", "'enabling' or 'age'", lambda text, where: text.lower()))
        | token(WORD, "a clause", _refuse_clause)
    ).set_name("a clause, such as 'rate 2' or 'guard up > 0'")
    side = pp.Group(pp.Opt(parts.arcs))
    transition = name - token(":", "':'") - side - token("->|→", "'->'") - side - pp.ZeroOrMore(comma - any_clause)
    bodies = {
        "net": name,
        "param": optional_value + pp.ZeroOrMore(comma - optional_value),
        "place": optional_value + pp.ZeroOrMore(comma - optional_value),
        "timed": transition,
        "immediate": transition,
        "halt": when - expression,
        **dict.fromkeys(("let", "reward", "measure"), pp.Group(name - equals - expression)),
        **dict.fromkeys(("level", "failure"), pp.Group(name - when - expression)),
    }
    return {keyword: token(WORD, keyword) - bodies[keyword] - parts.end for keyword in STATEMENTS}


def _refuse_clause(word: str, where: Location) -> None:
    known = dict.fromkeys(_CLAUSES["timed"] + _CLAUSES["immediate"])
    raise ModelError(f"unknown clause '{word}'{suggestion(word, known) or '; use one of ' + ', '.join(known)}", where)


def _parse_statement(statement: Statement) -> tuple[str, list[Any]]:
    first = re.search(rf"{WORD}|\S", statement.text)
    assert first is not None
    keyword, statements = first.group().lower(), _statements()
    if keyword not in statements:
        advice = suggestion(keyword, statements) or f"; a statement starts with one of {', '.join(statements)}"
        where = statement.source.locate(statement.start + first.start())
        raise ModelError(f"unknown statement '{first.group()[:40]}'{advice}", where)
    return keyword, parse(statements[keyword], statement)


def _declarations(net: NetDefinition, keyword: str, parts: list[Any], line: Location) -> list[Callable[[], None]]:
    """One step for each declaration of a statement, so that a fault in one does not hide the next."""

    def declare_value(name: Expr, *value: Expr) -> None:
        net._where = name.where
        getattr(net, keyword)(name.value, *value)

    def declare_halt() -> None:
        net._where = line
        net.halt(parts[0])

    if keyword in _CLAUSES:
        return [functools.partial(_declare_transition, net, keyword, *parts)]
    return [declare_halt] if keyword == "halt" else [functools.partial(declare_value, *group) for group in parts]


def _declare_transition(net: NetDefinition, kind: str, name: Expr, inputs: Any, outputs: Any, *clauses: Any) -> None:
    options: dict[str, Any] = {"inhibitors": []}
    for word, argument in clauses:
        if word.value not in _CLAUSES[kind]:
            raise ModelError(f"{kind} transitions take no '{word.value}', only {', '.join(_CLAUSES[kind])}", word.where)
        if word.value in options:
            raise ModelError(f"'{name.value}' has two '{word.value}' clauses", word.where)
        if word.value == "unless":
            options["inhibitors"] += list(argument)
        else:
            options[word.value] = argument
    net._where = name.where
    getattr(net, kind)(name.value, list(inputs), list(outputs), **options)
