"""The forward equation of a chain whose rates depend on time: its probabilities, and their integrals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from srn.markov.chain import Chain
from srn.markov.components import Components, reachable
from srn.markov.products import Product
from srn.runtime.kernels import Floats, Ints, Mask
from srn.timing.integration import END_OF_TIME, LARGEST_DENSE, Integration, Rates

_LARGEST_FACTORED = 20_000
# An explicit method takes a step for every few jumps of the chain, so it is used up to this many in a span.
_MOST_EXPLICIT_JUMPS, _MOST_DENSE_JUMPS = 3000, 400


class Solution(NamedTuple):
    """For each time and state: the probability (for an instant state, the flow through it), and its integral."""

    rates: Floats
    totals: Floats
    #: A relative error that repeating the integration would not show.
    doubt: Floats
    meets_pole: bool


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
        self._moved = self._prepared(sparse.vstack([self._moved, self._selecting(self._stages).T]))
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
        return Solution(rates, totals, self._doubt() + (times >= self.pole), self.pole < math.inf)

    def to_the_end(self) -> Solution:
        """Go on in ever longer strides, until nothing is left that could still move, or to the end of time."""
        size, nowhere = self._chain.size, np.zeros(self._chain.size, np.bool_)
        moving = ~_lasting(self._chain) & ~self._instant
        for horizon in self._strides(1 / max(1.0, self._fastest, float(self._rates(1e-3).max(initial=0.0)))):
            before = self.vector[size:].copy()
            self._advance(np.array([horizon]))
            rates, totals = self.vector[:size].copy(), self.vector[size:].copy()
            settled = (rates / self._weight)[moving].sum() <= 10 * self._absolute * size
            if settled:
                break

        # Once the rates that die out have gone, some markings are never left, however unlikely it is to be there.
        dying = np.isin(self._chain.targets, self._stages[self._rates.die_out(END_OF_TIME)[self._rows]])
        late = self._chain.without(dying & (self.pole == math.inf))
        endless = _lasting(late) & reachable(late, (totals > 0) & ~self._instant, nowhere)
        if settled:
            to_come = 10 * horizon * np.abs(rates)
        else:
            gained = totals - before
            endless |= (gained > 1e-3 * totals) & (rates > 100 * self._absolute * self._weight)
            to_come = 1e3 * gained
        passing = moving & ~endless
        slow_tail = (to_come / self._weight)[passing].sum() / max((totals / self._weight)[passing].sum(), 1e-300)
        rates[passing], totals[endless] = 0.0, np.inf
        return Solution(
            rates[np.newaxis], totals[np.newaxis], np.array([self._doubt() + slow_tail]), self.pole < math.inf
        )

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
