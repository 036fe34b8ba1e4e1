"""Giving an explored graph the rates of other parameter values, so that it need not be explored again."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from srn.markov.chain import Chain
from srn.net.binding import BoundNet
from srn.net.expression import Expr, walk
from srn.reachability.evaluator import Evaluator
from srn.reachability.explorer import Graph, explore
from srn.runtime.kernels import Floats, Ints


class RatedGraph:
    """A full graph, with what it takes to turn a rate or weight for each firing into a chain."""

    def __init__(self, graph: Graph) -> None:
        self.graph, arcs = graph, graph.arcs
        self.sources = arcs.sources
        self.instant = graph.vanishing[self.sources]
        order = np.argsort(graph.labels, kind="stable")
        #: The firings of each transition.
        self.firings: list[Ints] = np.split(
            order, np.cumsum(np.bincount(graph.labels, minlength=len(graph.net.transitions)))[:-1]
        )
        self._moves = self.sources != arcs.targets
        keys = self.sources[self._moves].astype(np.int64) * arcs.size + arcs.targets[self._moves]
        pairs, self._pair = np.unique(keys, return_inverse=True)
        self._starts = np.searchsorted(pairs, np.arange(arcs.size + 1, dtype=np.int64) * arcs.size)
        self._targets = (pairs % arcs.size).astype(np.uint32)

    def on_firings(self, net: BoundNet, terms: dict[int, Expr]) -> Floats:
        """For each firing, the term of its transition in the marking before it; 0 for transitions with no term."""
        values, varying = np.zeros(len(self.sources)), [term for term in terms.values() if term.op != "number"]
        evaluator = Evaluator(net, varying, self.graph.layout) if varying else None
        for transition, term in terms.items():
            firings = self.firings[transition]
            if evaluator is None or term.op == "number":
                values[firings] = term.value
            else:
                values[firings] = evaluator.values(term, self.graph.packed[self.sources[firings]])
        return values

    def intensities(self, net: BoundNet) -> Floats:
        """The rate or weight of each firing."""
        return self.on_firings(net, {index: net.intensity(t) for index, t in enumerate(net.transitions)})

    def totals(self, intensities: Floats) -> Floats:
        """For each firing, what its intensity is divided by: the sum of the weights if it is immediate, else 1."""
        return np.where(self.instant, np.bincount(self.sources, intensities, self.graph.arcs.size)[self.sources], 1.0)

    def merged(self, net: BoundNet, intensities: Floats) -> Graph:
        rates = np.bincount(self._pair, (intensities / self.totals(intensities))[self._moves], len(self._targets))
        arcs, graph = Chain.from_rows(self._starts, self._targets, rates), self.graph
        return Graph(net, graph.layout, graph.packed, arcs, graph.labels[:0], graph.vanishing, stores_all=True)


class Reuser:
    """Explores a net only if its markings or firings may differ from those of the net before."""

    def __init__(self) -> None:
        self._rated: RatedGraph | None = None
        self._structure: list[Any] = []
        self._idle: dict[int, Ints] = {}
        self._last: tuple[list[Any], BoundNet] | None = None

    def explore(self, net: BoundNet, max_states: int) -> Graph:
        structure = list(_structure(net))
        if self._rated is not None and self._is_same(structure, net, self._structure, self._rated.graph.net):
            intensities = self._rated.intensities(net)
            if np.all((intensities > 0) & (intensities < np.inf)) and self._wakes_nothing(net):
                return self._rated.merged(net, intensities)
        # Keeping the full graph costs more than one exploration, so it is wasted while the structure keeps changing.
        changing = self._last is not None and not self._is_same(structure, net, *self._last)
        self._last = structure, net
        if changing:
            return explore(net, max_states)
        self._rated, self._structure = RatedGraph(explore(net, max_states, full=True)), structure
        self._idle = self._idle_markings(net)
        return self._rated.merged(net, self._rated.intensities(net))

    @staticmethod
    def _is_same(structure: list[Any], net: BoundNet, other_structure: list[Any], other: BoundNet) -> bool:
        read = other.params_read if any(isinstance(part, tuple) and part[0] == "function" for part in structure) else ()
        return structure == other_structure and all(net.params[name] == other.params[name] for name in read)

    def _idle_markings(self, net: BoundNet) -> dict[int, Ints]:
        """For each transition, the markings in which only a rate or weight of 0 keeps it from having concession."""
        assert self._rated is not None
        graph, idle = self._rated.graph, {}
        for index, transition in enumerate(net.transitions):
            assert transition.rate is not None
            if transition.rate.op != "number" or not transition.rate.value > 0:
                term = net.term(
                    "and", net.concession(transition, whatever_rate=True), net.term("not", net.concession(transition))
                )
                idle[index] = np.flatnonzero(Evaluator(net, [term], graph.layout).values(term, graph.packed) != 0)
        return {index: states for index, states in idle.items() if len(states)}

    def _wakes_nothing(self, net: BoundNet) -> bool:
        assert self._rated is not None
        graph = self._rated.graph
        for index, states in self._idle.items():
            rate = net.transitions[index].rate
            assert rate is not None
            if np.any(Evaluator(net, [rate], graph.layout).values(rate, graph.packed[states]) != 0):
                return False
        return True


def _structure(net: BoundNet) -> Iterator[Any]:
    """Everything about a net but its rates and weights, as plain values that compare equal when it is the same."""
    roots = [] if net.halt is None else [net.halt]
    yield net.initial
    for transition in net.transitions:
        clauses = [(role, term) for role, term in transition.clauses() if role not in ("rate", "weight")]
        yield [transition.name, *(role for role, _ in clauses), *(arc.place for arc in transition.arcs)]
        roots += [term for _, term in clauses]
    numbers: dict[Expr, int] = {}
    for node in walk(roots):
        numbers[node] = len(numbers)
        yield node.op, id(node.value) if node.op == "function" else node.value, *(numbers[part] for part in node.args)
    yield [numbers[root] for root in roots]
