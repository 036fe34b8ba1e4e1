"""The distribution of the reward over a finite horizon, for each kind of process that has a method for it."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np

from srn.markov.dynamics import Dynamics
from srn.markov.estimate import Estimate, Goal, probability
from srn.markov.markovian import MarkovChain
from srn.markov.performability import accumulated_tail
from srn.runtime.kernels import Floats


@runtime_checkable
class _HasTails(Protocol):
    def accumulated_tail(self, rates: Floats, times: Floats, amounts: Floats, upper: bool, goal: Goal) -> Estimate: ...


def reward_at_most(
    dynamics: Dynamics, rates: Floats, times: Floats, amounts: Floats, goal: Goal, what: str
) -> Estimate:
    """P(Y(t) <= y) for pairs of times and amounts. `what` names the measure in a refusal."""

    def tail(upper: bool, some: np.ndarray) -> Estimate:
        if isinstance(dynamics, MarkovChain):
            return accumulated_tail(dynamics.chain, dynamics.initial, rates, times[some], amounts[some], upper, goal)
        if isinstance(dynamics, _HasTails):
            return dynamics.accumulated_tail(rates, times[some], amounts[some], upper, goal)
        dynamics.refuse(what)

    # The smaller tail is tried first, as it mostly settles both.
    likely = bool(np.mean(amounts >= times * (dynamics.initial @ rates)) > 0.5)
    return probability(lambda some: tail(False, some), lambda some: tail(True, some), goal, likely)
