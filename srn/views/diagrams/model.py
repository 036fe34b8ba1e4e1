"""Gathering from a built model what each of its diagrams shows."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

from srn.errors import SrnError
from srn.measures.model import Measures
from srn.net.expression import Expr, fires, named
from srn.reachability.explorer import Graph
from srn.reachability.space import StateSpace
from srn.views.diagrams.chain import ChainView, draw_chain, draw_levels
from srn.views.diagrams.diagram import Diagram
from srn.views.diagrams.net import NetResults, draw_net
from srn.views.diagrams.reachability import carried_over, draw_reachability
from srn.views.diagrams.request import Request
from srn.views.diagrams.selection import MOST_SOLVED, Probabilities


def draw_model(model: Measures, request: Request, has_rates: bool = True) -> Diagram:
    """Any diagram of a model. Without `has_rates` it was built with stand-in rates, which must not show."""
    if request.graph == "net":
        return draw_net(model._net.net, results=_net_results(model, request) if request.overlay else None)
    if request.graph == "reachability":
        return draw_graph(_full_graph(model), lambda: model, request, has_rates)
    view = _chain_view(model, has_rates)
    if request.graph == "levels":
        return draw_levels(view, _probabilities(model, request) if request.overlay else None)
    wanted = request.overlay or (has_rates and request.max_markings < view.chain.size <= MOST_SOLVED)
    probabilities = _if_possible(lambda: _probabilities(model, request), request) if wanted else None
    return draw_chain(view, probabilities, request.max_markings)


def draw_graph(graph: Graph, build: Callable[[], Measures], request: Request, has_rates: bool = True) -> Diagram:
    """The diagram of a reachability graph. `build` gives the net's model, and is called only for probabilities."""

    def solve() -> Probabilities:
        model = build()
        return carried_over(_probabilities(model, request), model._visible.tokens, graph)

    wanted = request.overlay or (has_rates and request.max_markings < graph.arcs.size <= MOST_SOLVED)
    return draw_reachability(graph, _if_possible(solve, request) if wanted else None, request.max_markings, has_rates)


def comes_from_net(model: Measures) -> bool:
    """False for a chain that the user gave as a matrix."""
    return isinstance(model._space, StateSpace)


def _if_possible(solve: Callable[[], Probabilities], request: Request) -> Probabilities | None:
    """Probabilities that only choose the markings are not worth an error; those that were asked for are."""
    try:
        return solve()
    except SrnError:
        if request.overlay:
            raise
        return None


def _probabilities(model: Measures, request: Request) -> Probabilities:
    return Probabilities(model._marking_probabilities(request.time), request.when, request.overlay)


def _net_results(model: Measures, request: Request) -> NetResults:
    def mean(reward: Expr) -> float:
        return (model.steady(reward) if request.time is None else model.at(reward, request.time)).value

    net = model._net.net
    tokens = {place.name: mean(named(place.name)) for place in net._declared("place")}
    return NetResults(tokens, {name: mean(fires(name)) for name in net._transitions}, request.when)


def _full_graph(model: Measures) -> Graph:
    return cast(StateSpace, model._space).full_graph


def _chain_view(model: Measures, has_rates: bool) -> ChainView:
    visible, net, from_net = model._visible, model._net, comes_from_net(model)
    return ChainView(
        name=net.name,
        chain=visible.chain,
        initial=visible.initial,
        places=net.places[: net.visible_places] if from_net else None,
        tokens=visible.tokens,
        levels=model._levels.names,
        failures=model._levels.failures,
        level_index=visible.level_index,
        has_rates=has_rates and visible.exponential,
        firings=_full_graph(model) if from_net and visible.chain.size <= MOST_SOLVED else None,
    )
