"""The dynamics of a semi-Markov or Markov regenerative process.

Its means depend only on where each period leads and on what it earns on average. So they are those of a Markov
chain on the regeneration states, which the Markov solvers handle. Everything is computed with two quadratures, and
their difference is added to the error.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from srn.errors import ModelError
from srn.markov import products
from srn.markov.chain import Chain
from srn.markov.components import Components
from srn.markov.dynamics import Distribution, Dynamics
from srn.markov.estimate import NEGLIGIBLE, Estimate, Goal
from srn.markov.markovian import MarkovChain
from srn.markov.products import Product, carried
from srn.runtime.kernels import Floats, Mask
from srn.runtime.recent import Recent
from srn.timing.inversion import Inversion
from srn.timing.periods import WAYS_ON, Clocks, Periods
from srn.timing.quadrature import TAIL
from srn.timing.renewal import Renewal
from srn.timing.subordinated import Subordinated

# The order and the tail of each quadrature. Their tails differ, so that what a heavy tail hides shows as error.
_FINE, _COARSE = (16, TAIL), (12, 1e6 * TAIL)
_ROUNDING = 1e-11


class _Embedded:
    """The Markov chain with the same means, for one quadrature."""

    def __init__(self, periods: Periods, quadrature: tuple[int, float]) -> None:
        self.periods = periods
        size = len(periods.states)
        visits = sparse.csr_array(sparse.diags_array(1.0 * (periods.regenerates & ~periods.starting)))
        self.is_exact = True
        for group in periods.groups:
            if not (group.chain.leak.any() or any(math.isfinite(law.mean) for law in group.laws)):
                raise ModelError(f"the delay of '{group.names[0]}' has no finite mean; ask for a measure at a time t")
            subordinated = Subordinated(group, *quadrature)
            visits += subordinated.visits(size)
            self.is_exact &= subordinated.race.is_exact
        lengths = np.where(periods.starting, visits @ periods.durations, 1.0)
        #: For each regeneration state: for each unit of time in its period, the time in or visits to every state.
        self.shares = sparse.csr_array(sparse.diags_array(1 / lengths) @ visits)[periods.regenerates]
        moves = sparse.coo_array((self.shares @ periods.arcs)[:, periods.regenerates])
        # Hundreds of arrivals within one service would only fill the factors with numbers that underflow.
        counts = moves.data > NEGLIGIBLE * moves.sum(axis=1)[moves.row]
        chain = Chain.from_arcs(moves.shape[0], moves.row[counts], moves.col[counts], moves.data[counts])
        self.markov = MarkovChain(chain, periods.initial[periods.regenerates])

    def reward(self, reward: Floats) -> Floats:
        return self.shares @ self.periods.folded(reward)

    def mask(self, states: Mask) -> Mask:
        return states[self.periods.states[self.periods.regenerates]]


class _Curves:
    """Rewards up to a stop, from the renewal equation, on a clock that runs at the given speed in each state."""

    def __init__(self, process: Regenerative, speeds: Floats, stop: Mask) -> None:
        periods = Periods(process.chain, process.initial, process.clocks, stop, lasting=speeds > 0)
        self._states, speeds = periods.states, speeds[periods.states]
        self._is_seen = speeds > 0
        self._fine, self._coarse = (Renewal(periods, speeds, order) for order, _ in (_FINE, _COARSE))
        method = f"{periods.kind} renewal equation by transform inversion"
        self._inversion = Inversion(self._fine, self._coarse, method, self._fine.cuts)

    def last(self, reward: Floats) -> float | None:
        return self._fine.last(reward[self._states] * self._is_seen)

    def curve(self, reward: Floats, points: Floats, cumulative: bool, goal: Goal) -> Estimate:
        reward = reward[self._states] * self._is_seen
        others, growth, at_start = self._fine.absorption(reward)
        if cumulative or np.array_equal(others, reward):
            return self._inversion.curve(reward, points, cumulative, goal)
        # Taken as the integral of what flows in, an absorbing state leaves less to the inversion, and often nothing.
        gaps = np.abs(self._coarse.absorption(reward)[1] - growth)[growth != 0] / np.abs(growth[growth != 0])
        absorbed = self._inversion.curve(growth, points, True, goal).widened(2 * gaps.max(initial=0.0))
        absorbed += Estimate.of(at_start, _ROUNDING * abs(at_start) * (at_start != 1), "")
        return absorbed + self._inversion.curve(others, points, False, goal) if others.any() else absorbed


class Regenerative(Dynamics):
    kind = "semi-Markov or regenerative"
    ways_on = WAYS_ON

    def __init__(self, chain: Chain, initial: Floats, clocks: Clocks) -> None:
        super().__init__(chain, initial, clocks.starting | (clocks.expiring >= 0))
        self.clocks = clocks
        self._nowhere = np.zeros(chain.size, np.bool_)
        self._periods: Recent[Periods] = Recent(3)
        self._embedded: Recent[_Embedded] = Recent(6)
        self._distributions: Recent[Distribution] = Recent(2)

    def on(self, product: Product) -> Regenerative:
        names, laws, started, starting, expiring = self.clocks
        # A state that the product never leaves starts no clock.
        starting = carried(product, starting, False) & (np.diff(product.chain.starts) > 0)
        flags = carried(product, started, False), starting, carried(product, expiring, -1)
        return Regenerative(product.chain, product.initial, Clocks(names, laws, *flags))

    def periods(self, stop: Mask) -> Periods:
        return self._periods.get(stop.tobytes(), lambda: Periods(self.chain, self.initial, self.clocks, stop))

    def _embedding(self, stop: Mask, quadrature: tuple[int, float] = _FINE) -> _Embedded:
        return self._embedded.get((stop.tobytes(), quadrature), lambda: _Embedded(self.periods(stop), quadrature))

    def _mean(self, stop: Mask, solve: Callable[[_Embedded], Estimate]) -> Estimate:
        embedded = self._embedding(stop)
        found = solve(embedded)
        if np.isfinite(found.value) and found.error > 0:
            gap = 0.0 if embedded.is_exact else abs(solve(self._embedding(stop, _COARSE)).value - found.value)
            found = dataclasses.replace(found, error=found.error + 2 * gap).widened(_ROUNDING)
        return found.by(f"{embedded.periods.kind} embedded chain")

    def steady(self, reward: Floats, goal: Goal) -> Estimate:
        return self._mean(self._nowhere, lambda embedded: embedded.markov.steady(embedded.reward(reward), goal))

    def total(self, reward: Floats, stop: Mask, goal: Goal) -> Estimate:
        return self._mean(stop, lambda e: e.markov.total(e.reward(reward * ~stop), e.mask(stop), goal))

    def ends_in(self, states: Mask, stop: Mask, goal: Goal) -> Estimate:
        return self._mean(stop, lambda e: e.markov.ends_in(e.mask(states), e.mask(stop), goal))

    def never_stops(self, stop: Mask, goal: Goal) -> Estimate:
        return self._mean(stop, lambda e: e.markov.never_stops(e.mask(stop), goal))

    def probabilities(self, time: float | None, goal: Goal) -> Floats:
        embedded = self._embedding(self._nowhere)
        if time not in (None, np.inf) or embedded.periods.has_pauses:
            return super().probabilities(time, goal)
        probabilities = np.zeros(self.chain.size)
        probabilities[embedded.periods.states] = embedded.markov.probabilities(None, goal) @ embedded.shares
        return probabilities * ~self.instant

    def transient(self, reward: Floats, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        return self._in_time.curve(reward, times, cumulative, goal)

    @functools.cached_property
    def _in_time(self) -> _Curves:
        return _Curves(self, np.ones(self.chain.size), self._nowhere)

    def lifetime(self, stop: Mask) -> Distribution:
        return self._distributions.get(stop.tobytes(), functools.partial(super().lifetime, stop))

    def total_distribution(self, rates: Floats, stop: Mask) -> Distribution:
        key = rates.tobytes(), stop.tobytes()
        return self._distributions.get(key, lambda: _RewardToStop(self, rates * ~self.instant, stop))


class _RewardToStop:
    """Beaudry's transformation: the lifetime on a clock that runs at the reward rate."""

    def __init__(self, process: Regenerative, rates: Floats, stop: Mask) -> None:
        chain = products.stopped(process.chain, process.initial, stop).chain
        # The earning is over as soon as no reward can be reached any more. A clock must still get to expire.
        self._over = stop | ~(Components(chain).reaching((rates > 0) & ~stop) | (process.clocks.expiring >= 0))
        self._process, self._rates = process, rates
        self._inversion = _Curves(process, np.where(self._over, 1.0, rates), self._over)

    def below(self, amounts: Floats, goal: Goal) -> Estimate:
        return self._inversion.curve(1.0 * self._over, amounts, False, goal)

    def above(self, amounts: Floats, goal: Goal) -> Estimate:
        return self._inversion.curve(1.0 * ~(self._over | self._process.instant), amounts, False, goal)

    def density(self, amounts: Floats, goal: Goal) -> Estimate:
        self._process.refuse("the density of the reward")

    def limits(self, goal: Goal) -> tuple[Estimate, Estimate]:
        return self._process.ends_in(self._over, self._over, goal), self._process.never_stops(self._over, goal)

    def greatest(self) -> float | None:
        return self._inversion.last(1.0 * ~(self._over | self._process.instant))

    def typical(self) -> float:
        rough = Goal(1e-3)
        finite = self.limits(rough)[0].value
        time = self._process.lifetime_ending_in(self._over, self._over, rough).value
        return float(time / finite * self._rates.max()) if finite > 0 else 0.0
