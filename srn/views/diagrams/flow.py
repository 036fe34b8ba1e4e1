"""The order in which a net's nodes are read: the way that tokens flow from the initial marking."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterable, Sequence

import networkx

from srn.net.definition import Transition

#: "place" or "transition", and the name.
Node = tuple[str, str]

_MOST_NODES_REORDERED = 600


def flow_order(places: Sequence[str], marked: Collection[str], transitions: Sequence[Transition]) -> list[Node]:
    """The nodes from left to right, such that few arcs run backward and none runs far."""
    order = _firing_order(places, marked, transitions)
    if len(order) <= _MOST_NODES_REORDERED:
        order = _straightened(order, marked, transitions)
    spots: dict[Node, float] = dict(order)
    for transition in transitions:
        # One that only takes tokens back, as a repair does, stands between its places and closes their loop.
        inputs, outputs = ([order["place", place] for place in side] for side in _moved(transition))
        if inputs and outputs and max(outputs) < min(inputs):
            spots["transition", transition.name] = min(inputs) - 0.5
    return sorted(spots, key=spots.__getitem__)


def _moved(transition: Transition) -> tuple[list[str], list[str]]:
    """The input and the output places, without those that are both."""
    inputs, outputs = ([arc.place for arc in arcs] for arcs in (transition.inputs, transition.outputs))
    return [place for place in inputs if place not in outputs], [place for place in outputs if place not in inputs]


def _straightened(
    order: dict[Node, int], marked: Collection[str], transitions: Sequence[Transition]
) -> dict[Node, int]:
    """The order in which an arc runs backward only to close a loop, or to return to a marked place."""
    forward: networkx.DiGraph = networkx.DiGraph()
    forward.add_nodes_from(order)
    backward = []
    for transition in transitions:
        node = ("transition", transition.name)
        forward.add_edges_from((("place", arc.place), node) for arc in transition.inputs)
        for place in _moved(transition)[1]:
            if order["place", place] > order[node]:
                forward.add_edge(node, ("place", place))
            elif place not in marked:
                backward.append((node, ("place", place)))
    for source, target in backward:
        if not networkx.has_path(forward, target, source):
            forward.add_edge(source, target)
    return {
        node: position for position, node in enumerate(networkx.lexicographical_topological_sort(forward, order.get))
    }


def _firing_order(places: Sequence[str], marked: Collection[str], transitions: Sequence[Transition]) -> dict[Node, int]:
    """Each node's position. A transition comes after its inputs, and before the places that it is first to fill."""
    order: dict[Node, int] = {}
    takers: dict[str, list[Transition]] = {place: [] for place in places}
    missing = {}
    for transition in transitions:
        inputs = dict.fromkeys(arc.place for arc in transition.inputs)
        missing[transition.name] = len(inputs)
        for place in inputs:
            takers[place].append(transition)
    ready: deque[Transition] = deque()

    def fill(filled: Iterable[str]) -> None:
        for place in filled:
            if ("place", place) not in order:
                order["place", place] = len(order)
                for taker in takers[place]:
                    missing[taker.name] -= 1
                    if not missing[taker.name]:
                        ready.append(taker)

    def fire_all() -> None:
        while ready:
            transition = ready.popleft()
            order["transition", transition.name] = len(order)
            fill(arc.place for arc in transition.outputs)

    # Sources come first, so that they stand before the places that they feed.
    sources = [transition for transition in transitions if not transition.inputs]
    order.update({("transition", source.name): position for position, source in enumerate(sources)})
    fill(place for place in places if place in marked)
    fill(arc.place for source in sources for arc in source.outputs)
    fire_all()
    for place in places:
        fill([place])
        fire_all()
    return order
