"""The net that users hold, and the functions that read one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from srn.api.graph import ReachabilityGraph
from srn.api.model import MarkovRewardModel
from srn.api.pictures import NetPictures
from srn.formats import registry
from srn.markov.estimate import Goal
from srn.measures.building import build_process
from srn.net.binding import BoundNet
from srn.net.definition import NetDefinition
from srn.reachability.explorer import DEFAULT_MAX_STATES, explore
from srn.runtime.files import FilePath

if TYPE_CHECKING:
    from srn.studies.check import Findings

Params = Mapping[Any, Any] | None


class Net(NetDefinition, NetPictures):
    """A stochastic reward net. Each statement of the net text is a method.

    Wherever an expression goes, three forms serve: operators on places and parameters, a string in the text's
    syntax, or a pure function of the marking, which reads `m["name"]` for places and parameters.

    Examples
    --------
    >>> net = Net("duplex")
    >>> up, down = net.place("up", 2), net.place("down")
    >>> _ = net.timed("fail", [up], [down], rate=0.001 * up)
    >>> _ = net.timed("repair", [down], [up], rate=0.5)
    >>> _ = net.failure("lost", up == 0)
    >>> round(net.build().mttf())
    251500
    """

    def build(
        self,
        params: Params = None,
        *,
        max_states: int = DEFAULT_MAX_STATES,
        phases: int | None = None,
        tol: float | None = None,
        atol: float | None = None,
        method: str | None = None,
    ) -> MarkovRewardModel:
        """Explore the markings and return the model, on which each measure is a method.

        Parameters
        ----------
        params : dict
            Values that override the parameters' defaults.
        max_states : int
            More tangible markings than this raise `LimitError`.
        phases : int
            Approximate each general delay by a phase-type distribution with this many phases.
        tol, atol : float
            The relative and the absolute error that the measures accept.
        method : str
            Solvers to use in place of the automatic choice, separated by commas.
        """
        Goal().changed(tol, atol, method)  # A wrong option should not wait for the exploration.
        process = build_process(BoundNet(self, params), max_states, phases)
        return MarkovRewardModel(process, Goal(process.default_tol).changed(tol, atol, method))

    def reachability_graph(self, params: Params = None, *, max_states: int = DEFAULT_MAX_STATES) -> ReachabilityGraph:
        """Every reachable marking, vanishing ones too, and every firing."""
        return ReachabilityGraph(explore(BoundNet(self, params), max_states, full=True))

    def check(self, params: Params = None, *, max_states: int = DEFAULT_MAX_STATES) -> Findings:
        """State counts, token bounds, invariants, dead markings, transitions that never fire, and likely slips."""
        from srn.studies.check import check

        return check(self, params, max_states)

    def save(self, path: FilePath) -> None:
        """Write the net in the format that the suffix names. What that format cannot express is an error."""
        registry.write_net(self, path)


def load(path: FilePath, *, page: str | None = None) -> Net:
    """Read a net from a file in any format, which is told from the content. `page` picks one of several nets."""
    return _public(registry.read_file(path, page))


def loads(text: str | bytes, *, page: str | None = None) -> Net:
    """Read a net from the content of a file in any format."""
    return _public(registry.read_string(text, page))


def _public(definition: NetDefinition) -> Net:
    net = Net()
    vars(net).update(vars(definition))
    return net
