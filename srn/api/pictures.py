"""The methods with which nets, graphs and models draw themselves. The drawing code loads only when called."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

from srn.errors import ModelError, UsageError
from srn.net.binding import by_name, with_params
from srn.net.stand_ins import has_rates, with_stand_ins
from srn.plots.picture import unasked_svg
from srn.reachability.explorer import DEFAULT_MAX_STATES, MOST_STATES, Graph
from srn.runtime.files import FilePath
from srn.views.diagrams.request import DEFAULT_MAX_MARKINGS, Request

if TYPE_CHECKING:
    from srn.api.model import MarkovRewardModel
    from srn.api.net import Net
    from srn.views.diagrams.diagram import Diagram

# Beyond these, a notebook shows text: a picture that nobody asked for must be quick and readable.
_MOST_NODES_UNASKED = 200
_MOST_MARKINGS_UNASKED = 5000


class NetPictures:
    def draw(
        self,
        path: FilePath | None = None,
        *,
        graph: str = "net",
        params: Mapping[Any, Any] | None = None,
        results: bool = False,
        at: float | None = None,
        max_markings: int = DEFAULT_MAX_MARKINGS,
        max_states: int = DEFAULT_MAX_STATES,
    ) -> Diagram:
        """Draw the net, or its markings. No rates are needed, and the net itself needs no parameter values at all.

        Parameters
        ----------
        path : str or path, optional
            A file ending in `.svg`, `.png`, `.pdf` or `.dot`.
        graph : str
            "net"; "reachability", with the vanishing markings; "chain", without; or "levels", the chain collapsed
            to its service levels.
        params : dict
            Values that override the parameters' defaults.
        results : bool
            Overlay long-run results: mean tokens and throughputs on the net, and probabilities on the others.
        at : float
            Overlay the results at this time instead.
        max_markings : int
            A graph with more markings is cut to the most probable, with a note.
        max_states : int
            As for `build`.

        Returns
        -------
        Diagram
            It shows itself in a notebook, has the text in `svg` and `dot`, and can `save(path)`.
        """
        net, request = cast("Net", self), Request(graph, results, at, max_markings)
        return _drawn(path, lambda: draw_from_net(net, request, params, max_states))

    def _repr_svg_(self) -> str | None:
        net = cast("Net", self)
        return unasked_svg(self.draw, len(net._declared("place")) + len(net._transitions) <= _MOST_NODES_UNASKED)


class GraphPictures:
    _graph: Graph

    def draw(
        self,
        path: FilePath | None = None,
        *,
        results: bool = False,
        at: float | None = None,
        max_markings: int = DEFAULT_MAX_MARKINGS,
    ) -> Diagram:
        """Draw the markings and the firings between them. The options and the outcome are those of `Net.draw`."""
        from srn.views.diagrams.model import draw_graph

        net, request = cast("Net", self._graph.net.net), Request("reachability", results, at, max_markings)
        rated = has_rates(net)
        if request.overlay and not rated:
            raise ModelError("results need a value for every rate; pass params= to reachability_graph")
        return _drawn(path, lambda: draw_graph(self._graph, lambda: net.build(max_states=MOST_STATES), request, rated))

    def _repr_svg_(self) -> str | None:
        return unasked_svg(self.draw, self._graph.arcs.size <= _MOST_MARKINGS_UNASKED)


class ModelPictures:
    def draw(
        self,
        path: FilePath | None = None,
        *,
        graph: str = "chain",
        results: bool = False,
        at: float | None = None,
        max_markings: int = DEFAULT_MAX_MARKINGS,
    ) -> Diagram:
        """Draw the chain, or another `graph` of the model. The options and the outcome are those of `Net.draw`."""
        from srn.views.diagrams.model import comes_from_net, draw_model

        model, request = cast("MarkovRewardModel", self), Request(graph, results, at, max_markings)
        if graph in ("net", "reachability") and not comes_from_net(model):
            raise UsageError(f"a model made from a generator has no net, so draw 'chain' or 'levels', not '{graph}'")
        return _drawn(path, lambda: draw_model(model, request))

    def _repr_svg_(self) -> str | None:
        return unasked_svg(self.draw, cast("MarkovRewardModel", self).states["tangible"] <= _MOST_MARKINGS_UNASKED)


def draw_from_net(
    net: Net, request: Request, params: Mapping[Any, Any] | None, max_states: int, **build: Any
) -> Diagram:
    """Any diagram of a net, with no more exploring and solving than it needs. `build` has options for `Net.build`."""
    from srn.views.diagrams.model import draw_graph, draw_model
    from srn.views.diagrams.net import draw_net

    if request.graph == "net" and not request.overlay:
        return draw_net(net, params)
    values = by_name(params) if request.overlay else with_stand_ins(net, params)
    rated = has_rates(with_params(net, values))

    def model() -> MarkovRewardModel:
        return net.build(values, max_states=max_states, **build)

    if request.graph == "reachability":
        return draw_graph(net.reachability_graph(values, max_states=max_states)._graph, model, request, rated)
    return draw_model(model(), request, rated)


def _drawn(path: FilePath | None, draw: Callable[[], Diagram]) -> Diagram:
    from srn.views.diagrams.diagram import Diagram

    if path is not None:
        Diagram._format_of(path)
    return draw()._saved(path)
