"""Transient rewards of a large stiff chain, from Arnoldi bases over one or more windows of time.

The error is an estimate: the whole computation is done twice, with different shifts and contours, and compared.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.errors import AccuracyError
from srn.markov.arnoldi import Resolvent, Window
from srn.markov.chain import Chain
from srn.markov.components import Components
from srn.markov.estimate import NEGLIGIBLE, Estimate, Goal
from srn.runtime.kernels import Floats, Mask
from srn.runtime.recent import Recent

METHOD = "shift-and-invert Krylov"
#: One basis serves times that lie within this factor of each other.
SPAN = 8.0
#: For each of the two computations: the shift times the length of a window, and the nodes of the contour.
_SETTINGS = ((29.0, 48), (23.0, 42))
# Vectors are measured against the start spread by this slower resolvent. In that measure nothing grows faster than
# exp(3) in a window, which keeps the spectrum inside the contours.
_GAUGE_SHIFT = 3.0
_WINDOW_COUNTS = (1, 6, 36, 216)
_JUMPS_A_WINDOW = 30_000
_LEAST_ERROR = 1e-11
_FEWEST_STATES_PRUNED = 2000
# The share of the tolerance that leaving out unlikely states may take. The result's size is only a guess by then.
_SPARE = 1e-4


class _Pruned(NamedTuple):
    """A solver for the `kept` states, and a bound on the probability of visiting any other by the time `horizon`."""

    solver: Krylov
    kept: Mask
    escape: float
    horizon: float


class Krylov:
    def __init__(self, chain: Chain, initial: Floats, may_prune: bool = True) -> None:
        self.chain, self.initial = chain, initial
        self._components = Components(chain)
        self._may_prune = may_prune and chain.size >= _FEWEST_STATES_PRUNED
        self._pruned: _Pruned | None = None
        self._gauges: Recent[Resolvent] = Recent(1)
        self._first_windows: Recent[list[Window]] = Recent(1)

    def expected(self, reward: Floats, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        found, waiting = Estimate.unknown(len(times)), np.ones(len(times), np.bool_)
        while waiting.any():
            group = waiting & (times >= times[waiting].max() / SPAN)
            waiting &= ~group
            horizon = float(times[group].max())
            if (pruned := self._prune(reward, horizon, goal)) is not None:
                part = pruned.solver.expected(reward[pruned.kept], times[group], cumulative, goal)
                missed = pruned.escape * np.abs(reward).max() * (times[group] if cumulative else 1.0)
                found = found.improved(group, Estimate(part.value, part.error + missed, part.scale, METHOD))
                group &= ~found.meets(goal)
            # A result that has decayed far, or a front that travels far, needs several shorter windows.
            for count in _WINDOW_COUNTS:
                is_long = horizon * self.chain.exit_rates.max() >= _JUMPS_A_WINDOW * count
                if not (group.any() and (count == 1 or is_long or goal.named(["krylov"]))):
                    break  # If any time is left, uniformization is the cheaper way on.
                windows = self._start(horizon / count, goal)
                found = found.improved(group, _compared(windows, count, reward, times[group], cumulative, goal))
                group &= ~found.meets(goal)
                if any(window.resolvent.failed for window in windows):
                    break
        return found

    def distribution(self, time: float, goal: Goal) -> Floats:
        for count in _WINDOW_COUNTS:
            window = self._start(time / count, goal)[0]
            for index in range(count):
                if (vector := window.final_vector(goal.tol)) is None:
                    break
                if index == count - 1:
                    return vector
                window = Window(window.resolvent, window.gauge, vector, window.length)
        raise AccuracyError(f"the distribution at time {time:g} does not converge")

    def _prune(self, reward: Floats, horizon: float, goal: Goal) -> _Pruned | None:
        """The chain without the states that are too unlikely to matter to a reward, if those are at least half."""
        if not self._may_prune:
            return None
        gauge = self._gauge(horizon, goal)
        shares, sizes = gauge.apply_roughly(self.initial), np.abs(reward)
        allowed = _SPARE * goal.tol * float(np.einsum("s,s", shares, sizes)) / sizes.max()
        if self._pruned is not None and self._pruned.horizon == horizon and self._pruned.escape <= 100 * allowed:
            return self._pruned
        # The gauge counts the visits to each state with a discount, which is at most exp(3) until the horizon.
        visits = 2 * math.exp(_GAUGE_SHIFT) * shares * (1 + self.chain.exit_rates / gauge.shift)
        order = np.argsort(visits)
        escapes = np.cumsum(visits[order])
        dropped = int(np.searchsorted(escapes, allowed))
        if gauge.failed or not self.chain.size / 2 <= dropped < self.chain.size:
            return None
        kept = np.ones(self.chain.size, np.bool_)
        kept[order[:dropped]] = False
        solver = Krylov(self.chain.restricted(kept), self.initial[kept], may_prune=False)
        self._pruned = _Pruned(solver, kept, float(escapes[dropped - 1]), horizon)
        return self._pruned

    def _gauge(self, length: float, goal: Goal) -> Resolvent:
        return self._gauges.get((length, goal), lambda: self._resolvent(_GAUGE_SHIFT / length, 0, goal))

    def _resolvent(self, shift: float, nodes: int, goal: Goal) -> Resolvent:
        return Resolvent(self.chain, self._components, shift, nodes, goal)

    def _start(self, length: float, goal: Goal) -> list[Window]:
        """The two windows that begin at time 0. They are kept, so that further rewards are nearly free."""

        def window(shift: float, nodes: int) -> Window:
            return Window(self._resolvent(shift / length, nodes, goal), self._gauge(length, goal), self.initial, length)

        return self._first_windows.get((length, goal), lambda: [window(*setting) for setting in _SETTINGS])


def _compared(
    windows: list[Window], count: int, reward: Floats, times: Floats, cumulative: bool, goal: Goal
) -> Estimate:
    """The result from each of two first windows on, with an error from the gap between them."""
    rewards = np.stack([reward, np.abs(reward)])
    (first, first_doubt), (second, second_doubt) = (
        _march(window, count, rewards, times, cumulative, goal) for window in windows
    )
    value, scale = second.T
    error = np.nan_to_num(4 * np.abs(first[:, 0] - value) + np.maximum(first_doubt, second_doubt), nan=np.inf)
    return Estimate(value, error + _LEAST_ERROR * np.abs(scale), np.maximum(scale, 0.0), METHOD)


def _march(
    window: Window, count: int, rewards: Floats, times: Floats, cumulative: bool, goal: Goal
) -> tuple[Floats, Floats]:
    """For each time, the two rewards' results and a doubt, from consecutive windows of the first one's length."""
    length = window.length
    owners = np.clip(np.floor(times / length - 0.25), 0, count - 1)
    results, doubts = np.zeros((len(times), 2)), np.full(len(times), np.inf)
    earlier, earlier_doubt = np.zeros(2), 0.0
    tol, faded = goal.tol / (8 * count), False
    for index in range(int(owners.max()) + 1):
        if (owned := owners == index).any():
            results[owned], doubts[owned] = window.weigh(rewards, times[owned] - index * length, cumulative, tol)
            doubts[owned] += earlier_doubt + faded * np.abs(results[owned, 1])
            results[owned] += earlier
        if index < owners.max():
            if cumulative:
                whole, doubt = window.weigh(rewards, np.array([length]), True, tol)
                earlier, earlier_doubt = earlier + whole[0], earlier_doubt + doubt[0] + faded * abs(whole[0, 1])
            if (end := window.final_vector(tol)) is None:
                break
            faded |= window.has_faded
            if not end.max() > NEGLIGIBLE * 1e-30:
                results[owners > index], doubts[owners > index] = earlier, earlier_doubt + NEGLIGIBLE / 10
                break
            window = Window(window.resolvent, window.gauge, end, length)
    return results, doubts
