"""The forward equation of a chain whose rates depend on time: its probabilities, and their integrals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from srn.markov.chain import Chain
from srn.markov.components import Components, reachable
from srn.markov.estimate import Goal
from srn.markov.markovian import MarkovChain
from srn.markov.products import Product
from srn.runtime.kernels import Floats, Ints, Mask
from srn.timing.integration import LARGEST_DENSE, Integration, Rates
from srn.timing.matrices import one_hot

_LARGEST_FACTORED = 20_000
# An explicit method takes a step for every few jumps of the chain, so it is used up to this many in a span.
_MOST_EXPLICIT_JUMPS, _MOST_DENSE_JUMPS = 3000, 400
# After so many jumps, rounding shortens the steps in a chain that still moves, and later strides would never end.
_ROUNDED_JUMPS, _MOST_ROUNDED_STEPS = 1e14, 200


class Solution(NamedTuple):
    """For each time and state: the probability (for an instant state, the flow through it), and its integral."""

    rates: Floats
    totals: Floats
    #: A relative error that repeating the integration would not show.
    doubt: Floats
    #: In the end: the probability that had not come to rest, in units of the weights; and the states it may add to.
    unsettled: float
    ahead: Mask


class _Rest(NamedTuple):
    """After a stride: what could still move from each state, in units of the weights; the states that are left for
    good in the end; and the integrals over that stride."""

    unsettled: Floats
    passing: Mask
    gained: Floats


class Forward(Integration):
    """Its vector holds each state's probability, then each state's integral."""

    def __init__(
        self,
        process: Product,
        rates: Rates,
        rows: Ints,
        relative: float,
        absolute: float,
        report: Callable[[str], None],
    ) -> None:
        super().__init__(process.chain, rates, rows, relative, report)
        self._fixed = self._prepared(sparse.vstack([self._fixed, sparse.eye_array(process.chain.size)]))
        self._moved = self._prepared(sparse.vstack([self._moved, one_hot(self._stages, process.chain.size).T]))
        self._absolute, self._weight = absolute, process.weight
        self.vector = np.pad(process.initial, (0, process.chain.size))

    def through(self, times: Floats) -> Solution:
        vectors = [self.vector] * int(times[0] == 0)
        if times[-1] > 0:
            vectors += self._advance(times[times > 0])
        size = self._chain.size
        rates, totals = np.array(vectors)[:, :size], np.array(vectors)[:, size:]
        for row, time in zip(rates, times, strict=True):
            mass = row[self._sources]
            row[self._stages] = np.where(
                mass != 0, mass * (self._rates(time) if time else self._rates.at_zero())[self._rows], 0.0
            )
        return Solution(rates, totals, self._doubt() + (times >= self.pole), 0.0, np.zeros(size, np.bool_))

    def to_a_stop(self, stop: Mask) -> Solution:
        """The chances of ending in each stop. What never stops is in the other states, wherever it was last."""

        def bound_to_move() -> tuple[Mask, Mask]:
            late, whole = (Components(chain).reaching(stop) & ~stop for chain in (self._late_chain(), self._chain))
            return late, whole

        # Marks count the time only while they are rare.
        last = 1e-10 / self._weight.min() if self._weight.min() < 1e-30 else np.inf
        for rest in self._settling(bound_to_move):
            if (settled := self._is_negligible(rest.unsettled)) or self.time > last:
                break
        rates, totals = np.split(self.vector.copy(), 2)
        ahead = self._ahead(rest.unsettled)
        if settled:
            rates[rest.passing], ahead[rest.passing] = 0.0, False
        # A run that is still going may yet gain any number of marks.
        unsettled = rest.unsettled.sum() if settled or last == np.inf else np.inf
        return Solution(rates[np.newaxis], totals[np.newaxis], np.array([self._doubt()]), unsettled, ahead)

    def to_the_end(self) -> Solution:
        """The time in each state, or the visits to it, over all time."""
        size, nowhere = self._chain.size, np.zeros(self._chain.size, np.bool_)

        def bound_to_move() -> tuple[Mask, Mask]:
            dying = np.isin(np.arange(size), self._dying_stages())
            return ~_lasting(self._late_chain()), Components(self._chain).reaching(dying)

        for rest in self._settling(bound_to_move):
            to_come = self._share_to_come(rest.passing) if self._is_negligible(rest.unsettled) else np.inf
            if (settled := to_come <= self._relative) or self._has_many_marks(rest.passing):
                break
        rates, totals = np.split(self.vector.copy(), 2)
        # Once the rates that die out have gone, some markings are never left, however unlikely it is to be there.
        endless = ~rest.passing & reachable(self._late_chain(), (totals > 0) & ~self._instant, nowhere)
        if not settled:
            endless |= (rest.gained > 1e-3 * totals) & (rates > 100 * self._absolute * self._weight)
        totals[endless] = np.inf
        doubt, unsettled = (self._doubt() + 10 * to_come, 0.0) if settled else (self._doubt(), np.inf)
        return Solution(
            rates[np.newaxis], totals[np.newaxis], np.array([doubt]), unsettled, self._ahead(rest.unsettled)
        )

    def _settling(self, bound_to_move: Callable[[], tuple[Mask, Mask]]) -> Iterator[_Rest]:
        """Go on in ever longer strides, to the end of time.

        `bound_to_move` gives the states that can move on for good, and those that can by a rate that dies out.
        """
        size, poles = self._chain.size, -1
        for horizon in self._strides(1 / max(1.0, self._fastest, float(self._rates(1e-3).max(initial=0.0)))):
            before, steps = self.vector[size:].copy(), self._steps
            self._advance(np.array([horizon]))
            if poles < (poles := int(self._had_pole.sum())):
                passing, waiting = bound_to_move()
            chances = np.where(passing, 1.0, waiting * self._chance_of_dying_arc())
            yield _Rest(chances * np.abs(self.vector[:size]) / self._weight, passing, self.vector[size:] - before)
            if horizon * self._fastest > _ROUNDED_JUMPS and self._steps > steps + _MOST_ROUNDED_STEPS:
                return

    def _share_to_come(self, passing: Mask) -> float:
        """The time still to come in some states, as a share of that so far, if the rates stayed as they were of late.

        Even a negligible probability adds much, if it is in a state that is slow to be left.
        """
        chain, (rates, totals) = self._chain, np.split(np.abs(self.vector), 2)
        if not (left := float(rates[passing].sum())):
            return 0.0
        factors = np.ones(chain.size)
        lately = np.mean([self._rates(self.time * 2 ** (-k / 16)) for k in range(16)], axis=0)
        factors[self._stages] = np.where(self._had_pole, 1 / self.time, 0.0) + lately[self._rows]
        frozen = Chain.from_arcs(chain.size, chain.sources, chain.targets, chain.rates * factors[chain.targets])
        reward = (passing & ~self._instant) / self._weight
        to_come = MarkovChain(frozen, rates * passing / left).total(reward, ~passing, Goal(1e-2)).value
        return float(left * to_come / (totals @ reward))

    def _has_many_marks(self, passing: Mask) -> bool:
        """Whether the marks that give a moment cease to be rare. They would cut off a tail that makes it infinite."""
        chance = self._weight.max(where=self._weight < 1, initial=0.0)
        return bool(chance <= 1e-15 and self.time * chance > 1e-4 * self.vector[len(passing) :][passing].sum())

    def _ahead(self, unsettled: Floats) -> Mask:
        return reachable(self._chain, unsettled > 0, np.zeros(self._chain.size, np.bool_))

    def _is_negligible(self, unsettled: Floats) -> bool:
        return bool(unsettled.sum() <= 10 * self._absolute * len(unsettled))

    def _doubt(self) -> float:
        # Rounding in a stiff generator makes or loses probability, and does so alike at every tolerance.
        return self.skipped + 4 * abs(float(self.vector[: self._chain.size].sum()) - 1)

    def _slope(self, time: float, vector: Floats) -> Floats:
        return self._fixed @ vector[: self._chain.size] + self._moved @ (
            vector[self._sources] * self._rates(time)[self._rows]
        )

    def _jacobian(self, time: float) -> Any:
        varying = sparse.diags_array(self._rates(time)[self._rows]) @ self._leaving
        if isinstance(self._fixed, np.ndarray):
            return np.hstack([self._fixed + self._moved @ varying.toarray(), np.zeros(self._fixed.shape)])
        return sparse.hstack([self._fixed + self._moved @ varying, sparse.csr_array(self._fixed.shape)], format="csc")

    def _masses(self) -> Floats:
        return np.abs(self.vector)

    def _absolute_tolerance(self, until: float) -> Floats:
        return self._absolute * np.concatenate([self._weight, self._weight * min(1.0, until)])

    def _is_stiff(self, jumps: float, duration: float) -> bool:
        size = self._chain.size
        return size <= _LARGEST_FACTORED and jumps >= (
            _MOST_EXPLICIT_JUMPS if size > LARGEST_DENSE else _MOST_DENSE_JUMPS
        )


def _lasting(chain: Chain) -> Mask:
    components = Components(chain)
    return components.closed[components.labels]
