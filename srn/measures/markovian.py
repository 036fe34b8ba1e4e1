"""The process of a net whose delays are exponential or phase-type: a continuous-time Markov chain."""

from __future__ import annotations

import functools

import numpy as np

from srn.markov.components import Components
from srn.markov.estimate import Estimate, Goal, Spread
from srn.markov.lifetime import Lifetime
from srn.markov.passage import Passage
from srn.markov.steady import stationary_vectors, steady_state
from srn.markov.transient import Transient
from srn.measures.process import Process
from srn.measures.states import Reward, Space
from srn.runtime.kernels import Floats, Mask


class MarkovProcess(Process):
    """Distributions and factors are kept, so that each further reward costs only a sum."""

    kind = "Markov"
    ways_on = "use srn simulate"

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self.chain = space.chain
        self._steady: dict[Goal, Spread] = {}
        self._transient = Transient(space.chain, space.initial)

    @functools.cached_property
    def components(self) -> Components:
        return Components(self.chain)

    @functools.cached_property
    def until_failure(self) -> Passage:
        return Passage(self.chain, self.space.initial, self.levels.failed)

    def passage(self, stop: Mask) -> Passage:
        same = np.array_equal(stop, self.levels.failed)
        return self.until_failure if same else Passage(self.chain, self.space.initial, stop)

    def rates(self, reward: Reward) -> tuple[Floats, Estimate]:
        """The reward rates with impulses included as their means, and what is earned at time 0."""
        if not reward.impulses:
            return reward.rates, Estimate.exact(0.0)
        rates, at_start = self.space.impulse_rates(reward.impulses)
        return reward.rates + rates, Estimate.of(at_start, 1e-15 * abs(at_start), "")

    def distribution(self, goal: Goal) -> Spread:
        """The long-run distribution."""
        goal = goal.relative()
        if goal not in self._steady:
            self._steady[goal] = steady_state(self.components, self.space.initial, goal)
        return self._steady[goal]

    def probabilities(self, time: float | None, goal: Goal) -> Floats:
        if time is None or time == np.inf:
            return self.distribution(goal).values
        return self._transient.distribution(time, goal)

    def steady(self, reward: Reward, goal: Goal) -> Estimate:
        return self.distribution(goal).weigh(self.rates(reward)[0])

    def leaving_rate(self, states: Mask, goal: Goal) -> Estimate:
        return self.distribution(goal).weigh(self.chain.times(1.0 * ~states) * states)

    def transient(self, reward: Reward, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        rates, at_start = self.rates(reward)
        expected = self._transient.expected(rates, times, cumulative, goal)
        return expected + at_start if cumulative else expected

    def total(self, reward: Reward, stop: Mask, goal: Goal) -> Estimate:
        passage, (rates, at_start) = self.passage(stop), self.rates(reward)
        if rates[passage.lasting].any():
            return Estimate.exact(self._drift(passage, rates, goal))
        return passage.times(goal.relative()).weigh(rates) + at_start

    def _drift(self, passage: Passage, rates: Floats, goal: Goal, order: int = 1) -> float:
        """The limit of a power of a reward that is earned for ever: infinite, or NaN where it has no sign."""
        lasting = rates[passage.lasting]
        if order % 2 == 0 or lasting.min() >= 0:
            return np.inf
        if lasting.max() <= 0:
            return -np.inf
        classes = Components(self.chain.restricted(passage.lasting))
        within = stationary_vectors(classes, goal)
        means = np.bincount(classes.labels, within.values * lasting)
        doubts = np.bincount(classes.labels, (within.errors + 1e-13 * within.values) * np.abs(lasting))
        signs = np.unique((np.sign(means) * (np.abs(means) > doubts))[doubts > 0])
        return float(signs[0]) * np.inf if len(signs) == 1 else np.nan

    def ends_in(self, states: Mask, stop: Mask, goal: Goal) -> Estimate:
        return self.passage(stop).ends_in(states, goal.relative())

    def lifetime_ending_in(self, states: Mask, goal: Goal) -> Estimate:
        passage = self.until_failure
        return passage.aged_times(goal.relative()).weigh(passage.rates_into(states))

    def lifetime(self) -> Lifetime:
        return self._lifetime

    @functools.cached_property
    def _lifetime(self) -> Lifetime:
        passage, initial = self.until_failure, self.space.initial
        return Lifetime(passage.alive_chain, initial[passage.alive], float(initial[passage.stop].sum()))

    def total_distribution(self, reward: Reward) -> Lifetime:
        passage, initial = self.until_failure, self.space.initial
        rates = self.require_rates(reward, among=passage.alive)[passage.alive]
        return Lifetime.of_reward(
            passage.alive_chain, initial[passage.alive], float(initial[passage.stop].sum()), rates
        )

    def total_moment(self, reward: Reward, order: int, goal: Goal) -> Estimate:
        """E[Y^k] = k! a (N R)^k 1, where N holds the times in the states. The two signs are carried apart."""
        passage, rates = self.until_failure, self.require_rates(reward, signed=True)
        if rates[passage.lasting].any():
            return Estimate.exact(self._drift(passage, rates, goal, order))
        goal = goal.relative().tighter(order)
        gains, losses = np.maximum(rates, 0.0), np.maximum(-rates, 0.0)
        positive, negative = passage.times(goal), Spread.exact(np.zeros(self.chain.size))
        with np.errstate(over="ignore", invalid="ignore"):
            for power in range(2, order + 1):
                positive, negative = (
                    passage.occupy(positive.times(power * same) + negative.times(power * opposite), goal)
                    for same, opposite in ((gains, losses), (losses, gains))
                )
            return positive.weigh(rates) + negative.weigh(-rates)
