"""The dynamics of a semi-Markov or Markov regenerative process.

Its means depend only on where each period leads and on what it earns on average. So they are those of a Markov
chain on the regeneration states, which the Markov solvers handle. Everything is computed with two quadratures, and
their difference is added to the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from srn.errors import ModelError
from srn.markov import products
from srn.markov.chain import Chain
from srn.markov.components import Components
from srn.markov.dynamics import Distribution, Dynamics
from srn.markov.estimate import Estimate, Goal
from srn.markov.markovian import MarkovChain
from srn.markov.products import Product, carried
from srn.runtime.kernels import Floats, Mask
from srn.runtime.recent import Recent
from srn.timing.inversion import Inversion
from srn.timing.periods import WAYS_ON, Clocks, Periods, Subordinated
from srn.timing.renewal import Renewal

_ORDERS = (14, 10)
_ROUNDING = 1e-12


class _Embedded:
    """The Markov chain with the same means, for one quadrature."""

    def __init__(self, periods: Periods, order: int, names: list[str]) -> None:
        self.periods = periods
        size = len(periods.states)
        visits = sparse.csr_array(sparse.diags_array(1.0 * (periods.regenerates & ~periods.starting)))
        self.is_exact, self.rounding = True, _ROUNDING
        for group in periods.groups:
            subordinated = Subordinated(group, order)
            if subordinated.race.deadline == np.inf and not any(math.isfinite(law.mean) for law in group.laws):
                raise ModelError(f"a delay among {', '.join(names)} has no finite mean; use srn simulate")
            visits += subordinated.visits(size)
            self.is_exact &= subordinated.race.is_exact
            self.rounding = max(self.rounding, subordinated.race.missing_mean)
        lengths = np.where(periods.starting, visits @ periods.durations, 1.0)
        #: For each regeneration state: for each unit of time in its period, the time in or visits to every state.
        self.shares = sparse.csr_array(sparse.diags_array(1 / lengths) @ visits)[periods.regenerates]
        moves = sparse.coo_array((self.shares @ periods.arcs)[:, periods.regenerates])
        chain = Chain.from_arcs(moves.shape[0], moves.row, moves.col, moves.data)
        self.markov = MarkovChain(chain, periods.initial[periods.regenerates])

    def reward(self, reward: Floats) -> Floats:
        return self.shares @ self.periods.folded(reward)

    def mask(self, states: Mask) -> Mask:
        return states[self.periods.states[self.periods.regenerates]]


class Regenerative(Dynamics):
    kind = "Markov regenerative"
    ways_on = WAYS_ON

    def __init__(self, chain: Chain, initial: Floats, clocks: Clocks) -> None:
        super().__init__(chain, initial, clocks.starting | (clocks.expiring >= 0))
        self.clocks = clocks
        self._nowhere = np.zeros(chain.size, np.bool_)
        self._periods: Recent[Periods] = Recent(3)
        self._embedded: Recent[_Embedded] = Recent(6)
        self._inversion: Inversion | None = None

    def on(self, product: Product) -> Regenerative:
        names, laws, started, starting, expiring = self.clocks
        flags = carried(product, started, False), carried(product, starting, False), carried(product, expiring, -1)
        return Regenerative(product.chain, product.initial, Clocks(names, laws, *flags))

    def periods(self, stop: Mask) -> Periods:
        return self._periods.get(stop.tobytes(), lambda: Periods(self.chain, self.initial, self.clocks, stop))

    def _embedding(self, stop: Mask, order: int) -> _Embedded:
        return self._embedded.get(
            (stop.tobytes(), order), lambda: _Embedded(self.periods(stop), order, self.clocks.names)
        )

    def _mean(self, stop: Mask, solve: Callable[[_Embedded], Estimate]) -> Estimate:
        embedded = self._embedding(stop, _ORDERS[0])
        found = solve(embedded)
        if np.isfinite(found.value) and found.error > 0:
            gap = 0.0 if embedded.is_exact else abs(solve(self._embedding(stop, _ORDERS[1])).value - found.value)
            found = Estimate(found.value, found.error + 2 * gap, found.scale, found.method).widened(embedded.rounding)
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
        embedded = self._embedding(self._nowhere, _ORDERS[0])
        if time not in (None, np.inf) or embedded.periods.has_pauses:
            return super().probabilities(time, goal)
        probabilities = np.zeros(self.chain.size)
        probabilities[embedded.periods.states] = embedded.markov.probabilities(None, goal) @ embedded.shares
        return probabilities * ~self.instant

    def transient(self, reward: Floats, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        if self._inversion is None:
            self._inversion = self.inversion(np.ones(self.chain.size), self._nowhere, "the transient measures")
        return self._inversion.curve(reward[self.periods(self._nowhere).states], times, cumulative, goal)

    def inversion(self, speeds: Floats, stop: Mask, what: str) -> Inversion:
        """The process on a clock that runs at the given speed in each state."""
        periods = self.periods(stop)
        renewals = [] if periods.has_pauses else [Renewal(periods, speeds[periods.states], order) for order in _ORDERS]
        if not renewals or not renewals[0].has_steady_speeds:
            reason = "holds its age" if periods.has_pauses else "runs while the reward changes"
            raise ModelError(f"there is no exact method for {what} when a general clock {reason}; {WAYS_ON}")
        return Inversion(renewals[0], renewals[1], f"{periods.kind} renewal equation by transform inversion")

    def total_distribution(self, rates: Floats, stop: Mask) -> Distribution:
        return _RewardToStop(self, rates * ~self.instant, stop)


class _RewardToStop:
    """Beaudry's transformation: the lifetime on a clock that runs at the reward rate."""

    def __init__(self, process: Regenerative, rates: Floats, stop: Mask) -> None:
        chain = products.stopped(process.chain, process.initial, stop).chain
        # The earning is over as soon as no reward can be reached any more.
        self._over = stop | ~Components(chain).reaching((rates > 0) & ~stop)
        self._process, self._rates = process, rates
        what = "the distribution of the reward until failure"
        self._inversion = process.inversion(np.where(self._over, 1.0, rates), self._over, what)
        self._periods = process.periods(self._over)

    def below(self, amounts: Floats, goal: Goal) -> Estimate:
        return self._inversion.curve(1.0 * self._over[self._periods.states], amounts, False, goal)

    def above(self, amounts: Floats, goal: Goal) -> Estimate:
        return self._inversion.curve(
            1.0 * ~(self._over[self._periods.states] | self._periods.instant), amounts, False, goal
        )

    def density(self, amounts: Floats, goal: Goal) -> Estimate:
        self._process.refuse("the density of the reward")

    def limits(self, goal: Goal) -> tuple[Estimate, Estimate]:
        return self._process.ends_in(self._over, self._over, goal), self._process.never_stops(self._over, goal)

    def typical(self) -> float:
        rough = Goal(1e-3)
        finite = self.limits(rough)[0].value
        time = self._process.lifetime_ending_in(self._over, self._over, rough).value
        return float(time / finite * self._rates.max()) if finite > 0 else 0.0
