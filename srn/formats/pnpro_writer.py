"""Writing a project for GreatSPN's editor."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any, NoReturn
from xml.etree import ElementTree

from srn.errors import ModelError, warn
from srn.formats.arithmetic import all_of, enabling_degree, least, merged, pairs
from srn.formats.names import changes, first_few, identifiers
from srn.formats.pnpro import NOTE_NAME
from srn.formats.pnpro_indices import performance_index
from srn.formats.pnpro_layout import MARGIN, STEP, lay_out
from srn.formats.pnpro_printing import INTEGER, REAL, Piece, Printer
from srn.formats.text_writer import require_writable, statement
from srn.net.definition import Declaration, NetDefinition, Transition
from srn.net.expression import Expr, enabled, fold, is_number, number, walk
from srn.net.signatures import call_arguments
from srn.net.validation import rate_of

_VERSION = "121"
_CONSTANTS_IN_A_ROW = 5
#: Words of the editor's language, which no node may be named.
_WORDS = """
    True False Infinite If when ever in clock Act PROB_TA All Card CN Subclass ordered unordered circular enum is
    agent Min Max Mod Pow Fract Factorial Binomial Abs Sin Cos Tan Asin Acos Atan Exp Log Sqrt Ceil Floor Round
    FromList FromTable FromTimeTable Call FBA and or not
"""
_KEYWORDS = frozenset(_WORDS.split())
#: Further words inside a density.
_DENSITY_WORDS = frozenset(("x", "I", "R", "Uniform", "Triangular", "Erlang", "TruncatedExp", "Pareto"))
_DENSITIES = {"deterministic": "I[{delay}]", "uniform": "Uniform[{low}, {high}]", "erlang": "Erlang[{rate}, {stages}]"}
_NOTE_STYLE = {"fill-color": "#fffcf3", "border-color": "#bf8f00", "text-color": "#000000", "horiz-pos": "2"}


def write_pnpro(net: NetDefinition) -> str:
    """The XML of a project that holds the net. What changes the net's behaviour and has no spelling is an error."""
    require_writable(net)
    project = _Writer(net).project()
    ElementTree.indent(project)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(project, "unicode")}\n'


def _add(parent: ElementTree.Element, tag: str, **attributes: Any) -> ElementTree.Element:
    return ElementTree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})


class _Writer:
    def __init__(self, net: NetDefinition) -> None:
        self.net = net
        self.params = net._declared("param")
        values = [declaration.name for declaration in net._declared("param", "place")]
        self.nodes = [*values, *net._transitions]
        others = {*net._values, *net._levels, *net._measures} - set(self.nodes)
        has_densities = any(transition.delay is not None for transition in net._transitions.values())
        reserved = _KEYWORDS | others | {NOTE_NAME} | (_DENSITY_WORDS if has_densities else set())
        self.spellings = identifiers(self.nodes, reserved)
        self.names = dict(zip(values, self.spellings, strict=False))
        self.transitions = dict(zip(net._transitions, self.spellings[len(values) :], strict=True))
        self.kinds = dict.fromkeys((param.name for param in self.params), REAL)
        self._find_integers()
        self.printer = Printer(net, self.names, self.kinds)
        priorities = (t.priority.value for t in net._transitions.values() if t.immediate and t.priority.op == "number")
        #: GreatSPN keeps the priority 0 for timed transitions.
        self.priority_shift = 1 - min([1, *priorities])
        self.timed = [transition for transition in net._transitions.values() if not transition.immediate]
        self.timed_priorities = {str(transition.priority) for transition in self.timed}
        self.positions = lay_out(net, MARGIN + 3 * math.ceil(len(self.params) / _CONSTANTS_IN_A_ROW))

    def project(self) -> ElementTree.Element:
        project = ElementTree.Element("project", name=self.net.name, version=_VERSION)
        page = _add(project, "gspn", name=self.net.name)
        nodes, edges = _add(page, "nodes"), _add(page, "edges")
        for index, param in enumerate(self.params):
            self._add_parameter(nodes, param, *divmod(index, _CONSTANTS_IN_A_ROW))
        for place in self.net._declared("place"):
            x, y = self.positions["place", place.name]
            element = _add(nodes, "place", name=self.names[place.name], x=x, y=y)
            if place.expr is not None and not is_number(place.expr, 0):
                element.set("marking", self._text(Piece.integer, place.expr, "marking", place))
        for name, transition in self.net._transitions.items():
            x, y = self.positions["transition", name]
            _add(nodes, "transition", name=self.transitions[name], **self._clauses(transition), x=x, y=y)
            self._add_arcs(edges, transition)
        unspoken = self._add_measures(project)
        self._add_note(nodes, [*self.net._declared("let", "reward", "level", "failure"), *unspoken])
        if renamed := changes(self.nodes, self.spellings):
            warn(f"GreatSPN needs distinct identifiers, so these names are written otherwise: {first_few(renamed)}")
        return project

    def _find_integers(self) -> None:
        """A parameter is an integer if a count depends on it and its own value is whole."""
        net, printer = self.net, Printer(self.net, self.names, self.kinds)

        def parts(node: Expr) -> Iterable[Expr]:
            value = net._values[node.value].expr if node.op == "name" and node.value in self.kinds else None
            return printer.parts(node) if value is None else [value]

        counts = [d.expr for d in net._declared("place", "halt") if d.expr is not None]
        for transition in net._transitions.values():
            counts += [expr for role, expr in transition.clauses() if role not in ("rate", "weight", "delay")]
        # The walk reaches each parameter after those that its value uses.
        for node in walk(counts, parts):
            if node.op == "name" and node.value in self.kinds:
                param = net._values[node.value]
                whole = param.expr is None or self._piece(printer, param.expr, "value", param).kind != REAL
                self.kinds[param.name] = INTEGER if whole else REAL

    def _add_parameter(self, nodes: ElementTree.Element, param: Declaration, row: int, column: int) -> None:
        spot = {"x": MARGIN + 2 * STEP * column, "y": MARGIN // 2 + 3 * row}
        name, kind = self.names[param.name], self.kinds[param.name]
        if param.expr is None:
            _add(nodes, "template", name=name, type=kind, **spot)
        else:
            value = self._text(Piece.numeric, param.expr, "value", param)
            _add(nodes, "constant", name=name, consttype=kind, value=value, **spot)

    def _clauses(self, transition: Transition) -> dict[str, str]:
        if transition.immediate:
            priority = transition.priority
            if self.priority_shift:
                shift = self.priority_shift
                priority = number(priority.value + shift) if priority.op == "number" else priority + shift
            clauses = {"type": "IMM", "priority": self._text(Piece.integer, priority, "priority", transition)}
            if transition.rate is not None and transition.weighted:
                clauses["weight"] = self._text(Piece.numeric, transition.rate, "weight", transition)
        elif (rate := rate_of(transition)) is not None:
            clauses = self._exponential(transition, rate)
        else:
            clauses = {"type": "GEN", "delay": self._density(transition)}
        tests = [~halt.expr for halt in self.net._halts if halt.expr is not None]
        tests += [] if transition.guard is None else [transition.guard]
        tests += [~test for test in self._pre_emptions(transition)]
        if tests:
            clauses["guard"] = self._text(Piece.condition, all_of(tests), "guard", transition)
        return clauses

    def _exponential(self, transition: Transition, rate: Expr) -> dict[str, str]:
        """The editor applies servers only to a plain real, so elsewhere they become part of the rate."""
        servers, inputs = transition.servers, pairs(transition.inputs)
        is_plain = rate.op == "number" or (rate.op == "name" and self.kinds.get(rate.value) == REAL)
        is_count = servers.value > 0 if servers.op == "number" else servers.op == "name" and servers.value in self.kinds
        if is_count and servers.op == "number" and not inputs:
            servers = number(1)
        elif not (is_number(servers, 1) or (is_plain and is_count)):
            degree = enabling_degree(inputs)
            rate, servers = rate * (degree if is_number(servers, math.inf) else least([servers, degree])), number(1)
        unlimited = is_number(servers, math.inf)
        return {
            "type": "EXP",
            "delay": self._text(Piece.numeric, rate, "rate", transition),
            "nservers": "Infinite" if unlimited else self._text(Piece.integer, servers, "servers", transition),
        }

    def _density(self, transition: Transition) -> str:
        delay = transition.delay
        assert delay is not None
        if delay.value not in _DENSITIES:
            _refuse("delay", transition, f"the editor has {', '.join(_DENSITIES)} and exponential, not {delay.value}")
        if transition.memory != "enabling":
            _refuse("memory", transition, "there, a delay that is interrupted always starts afresh")
        if not is_number(transition.servers, 1):
            _refuse("servers", transition, "there, a general delay has one server")
        # As a guard, a pre-emption would restart the clock in vanishing markings too.
        if self._pre_emptions(transition) and len(self.timed) < len(self.net._transitions):
            _refuse("priority", transition, "there, only immediate transitions have priorities")
        arguments = call_arguments(delay).items()
        texts = {role: self._text(Piece.numeric, value, "delay", transition) for role, value in arguments}
        if any("#" in text for text in texts.values()):
            _refuse("delay", transition, "there, a general delay cannot depend on the marking")
        return _DENSITIES[delay.value].format(**texts)

    def _pre_emptions(self, transition: Transition) -> list[Expr]:
        """When a timed transition of higher priority goes first. GreatSPN has priorities only for immediate ones."""
        if transition.immediate or len(self.timed_priorities) == 1:
            return []
        own, tests = transition.priority, []
        for other in self.timed:
            if other.priority.op == own.op == "number":
                tests += [enabled(other)] if other.priority.value > own.value else []
            elif str(other.priority) != str(own):
                tests.append((other.priority > own) & enabled(other))
        return tests

    def _add_arcs(self, edges: ElementTree.Element, transition: Transition) -> None:
        sides = {
            "INPUT": merged(pairs(transition.inputs)),
            "OUTPUT": merged(pairs(transition.outputs)),
            "INHIBITOR": merged(pairs(transition.inhibitors), "min"),
        }
        for bow, (kind, arcs) in enumerate(sides.items()):
            for place, count in arcs.items():
                ends = [self.names[place], self.transitions[transition.name]]
                tail, head = ends[::-1] if kind == "OUTPUT" else ends
                arc = _add(edges, "arc", tail=tail, head=head, kind=kind)
                if not is_number(count, 1):
                    arc.set("mult", self._text(Piece.integer, count, "multiplicity", transition))
                if bow and sum(place in side for side in sides.values()) > 1:
                    # Arcs between the same two nodes would hide each other.
                    start, end = self.positions["place", place], self.positions["transition", transition.name]
                    _add(arc, "point", x=(start[0] + end[0]) / 2 + 1, y=(start[1] + end[1]) / 2 + 1 + 1.5 * bow)

    def _add_measures(self, project: ElementTree.Element) -> list[Declaration]:
        """Write the measures that are performance indices, and return the others."""
        indices, others = {}, []
        for name, measure in self.net._measures.items():
            assert measure.expr is not None
            text = None if name in self.net._values else performance_index(self.printer, self.transitions, measure.expr)
            if text is None:
                others.append(measure)
            else:
                indices[name] = text
        if indices:
            page = _add(project, "measures", name=f"{self.net.name} measures", **{"gspn-name": self.net.name})
            page.set("simplified-UI", "false")
            _add(page, "assignments")
            _add(page, "greatspn")
            formulas = _add(page, "formulas")
            for name, text in indices.items():
                _add(formulas, "formula", language="PERFORMANCE_INDEX", expr=text, comment=name)
        return others

    def _add_note(self, nodes: ElementTree.Element, declarations: list[Declaration]) -> None:
        """Keep what GreatSPN has no notion of in a text box, from which `srn` reads it back."""
        if not declarations:
            return
        lines = [statement(self._renamed(declaration)) for declaration in declarations]
        bottom = max(y for _, y in self.positions.values()) + STEP
        size = {"width": min(10 + max(map(len, lines)) // 2, 100), "height": 2 + len(lines)}
        _add(nodes, "text-box", name=NOTE_NAME, x=MARGIN, y=bottom, **size, **_NOTE_STYLE).text = "\n".join(lines)
        if lost := [f"{each.kind} '{each.name}'" for each in declarations if each.kind != "let"]:
            warn(f"GreatSPN cannot compute these, so they are kept in a text box that srn reads: {first_few(lost)}")

    def _renamed(self, declaration: Declaration) -> Declaration:
        def combine(node: Expr, parts: list[Expr]) -> Expr:
            names = {"name": self.names, "fires": self.transitions, "enabled": self.transitions}.get(node.op, {})
            return Expr(node.op, parts, names.get(node.value, node.value))

        assert declaration.expr is not None
        name = self.names.get(declaration.name, declaration.name)
        return dataclasses.replace(declaration, name=name, expr=fold(declaration.expr, combine))

    def _text(self, form: Callable[[Piece], Piece], expr: Expr, role: str, owner: Declaration | Transition) -> str:
        return form(self._piece(self.printer, expr, role, owner)).text

    @staticmethod
    def _piece(printer: Printer, expr: Expr, role: str, owner: Declaration | Transition) -> Piece:
        try:
            return printer.piece(expr)
        except ModelError as fault:
            _refuse(role, owner, fault.message)


def _refuse(role: str, owner: Declaration | Transition, reason: str) -> NoReturn:
    raise ModelError(f"PNPRO cannot express the {role} of '{owner.name}': {reason}", owner.where) from None
