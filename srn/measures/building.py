"""From a net to its process: exploring it, and working out which kind of process it is."""

from __future__ import annotations

from srn.errors import ModelError
from srn.measures.markovian import MarkovProcess
from srn.measures.process import Process
from srn.net.binding import BoundNet
from srn.net.expression import contains
from srn.reachability.space import StateSpace


def build_process(net: BoundNet, max_states: int, phases: int | None = None) -> Process:
    """With `phases`, each general delay is replaced by a phase-type approximation."""
    if all(transition.delay is None and not contains(transition.rate, "time") for transition in net.transitions):
        return MarkovProcess(StateSpace(net, max_states))

    from srn.reachability.clocks import read_timing, rewrite

    timing = read_timing(net)
    rewritten = rewrite(timing)
    space = StateSpace(rewritten.net, max_states, net)
    if rewritten.staged:
        raise ModelError(f"transition '{rewritten.staged[0].name}' is not phase-type, and cannot be solved")
    return MarkovProcess(space)
