"""From a net to its process: exploring it, and working out which kind of process it is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from srn.errors import ModelError
from srn.measures.markovian import MarkovProcess
from srn.measures.process import Process
from srn.measures.states import Levels, Space
from srn.net.binding import BoundNet
from srn.net.definition import NetDefinition
from srn.net.expression import contains
from srn.reachability.space import StateSpace


def build_process(net: NetDefinition, params: Mapping[Any, Any] | None, max_states: int, phases: int | None) -> Process:
    bound = BoundNet(net, params)
    for transition in bound.transitions:
        if transition.delay is not None or contains(transition.rate, "time"):
            raise ModelError(
                f"transition '{transition.name}' is not exponential, and cannot be solved", transition.where
            )
    return markov_process(StateSpace(bound, max_states))


def markov_process(space: Space) -> MarkovProcess:
    return MarkovProcess(space, Levels(space, np.diff(space.chain.starts) == 0))
