"""The dynamics of a chain whose rates depend on time, by integrating the forward equation.

Everything is integrated twice, the second time far more tightly, and the difference is the error.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import integrate, sparse

from srn.errors import LimitError, SrnError
from srn.markov import products
from srn.markov.chain import Chain
from srn.markov.components import Components, reachable
from srn.markov.dynamics import Distribution, Dynamics
from srn.markov.estimate import NEGLIGIBLE, Estimate, Goal, probability
from srn.markov.products import Product, carried
from srn.runtime.kernels import Floats, Ints, Mask
from srn.runtime.progress import progress
from srn.runtime.recent import Recent

METHOD = "integration of the forward equation"
_LARGEST_DENSE = 60
_LARGEST_FACTORED = 20_000
# An explicit method takes a step for every few jumps of the chain, so it is used up to this many in a span.
_MOST_EXPLICIT_JUMPS, _MOST_DENSE_JUMPS = 3000, 400
_MOST_STEPS = 300_000
_TIGHTEST = 1e-12
_DEEPEST = 41
_END_OF_TIME = 1e60


class Rates(Protocol):
    def __call__(self, time: float) -> Floats: ...
    def at_zero(self) -> Floats: ...
    def die_out(self, time: float) -> Mask: ...
    def smooth_spans(self, first: float, last: float) -> list[tuple[float, float]]: ...
    def unintegrable(self, row: int, time: float) -> SrnError: ...


class _Solution(NamedTuple):
    """For each time and state: the probability (for an instant state, the flow through it), and its integral."""

    rates: Floats
    totals: Floats
    #: A relative error that repeating the integration would not show.
    doubt: Floats


class Ageing(Dynamics):
    """The arc into instant state `s` has the rate `rates(time)[rows[s]]`; `rows` is -1 for the other states."""

    kind = "time-dependent"

    def __init__(self, chain: Chain, initial: Floats, rates: Rates, rows: Ints, weight: Floats | None = None) -> None:
        super().__init__(chain, initial, rows >= 0)
        self.rates, self.rows = rates, rows
        self.weight = np.ones(chain.size) if weight is None else weight
        self._solutions: Recent[_Solution] = Recent(12)

    def on(self, product: Product) -> Ageing:
        weight = product.weight * carried(product, self.weight, 1.0)
        return Ageing(product.chain, product.initial, self.rates, carried(product, self.rows, -1), weight)

    def steady(self, reward: Floats, goal: Goal) -> Estimate:
        self.refuse("the steady state", "ask for at(r, t) or average(r, t) at a late time")

    def probabilities(self, time: float | None, goal: Goal) -> Floats:
        if time is None or time == np.inf:
            return super().probabilities(time, goal)
        return np.maximum(self._solve(None, np.array([time]), 1e-7, 1e-14).rates[0], 0.0) * ~self.instant

    def transient(self, reward: Floats, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        distinct, positions = np.unique(times, return_inverse=True)
        return self._refined(reward, None, distinct, cumulative, goal)[positions]

    def total(self, reward: Floats, stop: Mask, goal: Goal) -> Estimate:
        return self._refined(reward * ~stop, stop, None, True, goal)[0]

    def ends_in(self, states: Mask, stop: Mask, goal: Goal) -> Estimate:
        def chance(ends: Mask) -> Estimate:
            return self._refined(1.0 * (ends & ~self.instant), stop, None, False, goal.relative())[0]

        return probability(lambda _: chance(states), lambda _: chance(~states), goal)

    def never_stops(self, stop: Mask, goal: Goal) -> Estimate:
        return self.ends_in(~stop, stop, goal)

    def total_distribution(self, rates: Floats, stop: Mask) -> Distribution:
        earning = rates[reachable(self.chain, (self.initial > 0) & ~stop, stop) & ~self.instant]
        if not np.all(earning == 1):
            self.refuse("the distribution of the reward until failure")
        return self.lifetime(stop)

    def _refined(
        self, reward: Floats, stop: Mask | None, times: Floats | None, cumulative: bool, goal: Goal
    ) -> Estimate:
        """The reward at some times, or in the end, with tolerances that are tightened until it meets the goal."""
        earning, largest = reward != 0, float(np.abs(reward * self.weight).sum())

        def outcome(relative: float, depth: int) -> tuple[Floats, Floats, Floats]:
            solution = self._solve(stop, times, relative, relative * _absolute_share(depth))
            vectors = (solution.totals if cumulative else solution.rates)[:, earning]
            return vectors @ reward[earning], np.abs(vectors) @ np.abs(reward[earning]), solution.doubt

        relative, depth = 10.0 ** math.ceil(math.log10(goal.tol) - 1e-9), 0
        with np.errstate(all="ignore"):
            while True:
                rough, (value, scale, doubt) = outcome(relative, depth)[0], outcome(relative / 100, depth)
                resolution = relative / 100 * _absolute_share(depth) * largest * (scale > 0)
                # The gap is mostly the rough run's error. At some point of a curve it may vanish by luck.
                error = np.abs(value - rough) / 2 + resolution + (doubt + relative / 10) * scale
                found = Estimate(value, np.where(np.isfinite(scale), error, 0.0), scale, METHOD)
                if np.all(found.meets(goal)) or doubt.max() >= 1:
                    return found
                allowed = goal.tol * scale + goal.atol + NEGLIGIBLE
                shortfall = 1e3 * np.max(resolution / allowed, where=scale > 0, initial=0.0)
                if shortfall > 1 and depth < _DEEPEST:
                    # A value that is lost in the resolution says nothing of how small it is.
                    lost = bool(np.any(1e4 * resolution > scale))
                    depth = min(_DEEPEST, depth + max(math.ceil(math.log10(shortfall) / 5), 10 * lost))
                elif relative / 1e4 >= _TIGHTEST:
                    relative, depth = relative / 100, min(_DEEPEST, depth + (times is None))
                else:
                    return found

    def _solve(self, stop: Mask | None, times: Floats | None, relative: float, absolute: float) -> _Solution:
        def solve() -> _Solution:
            chain = self.chain if stop is None else products.stopped(self.chain, self.initial, stop).chain
            with progress("integrating") as report, np.errstate(all="ignore"):
                run = _Run(self, chain, relative, absolute, report)
                return run.to_the_end() if times is None else run.through(times)

        key = (
            None if stop is None else stop.tobytes(),
            None if times is None else times.tobytes(),
            f"{relative:.0e} {absolute:.0e}",
        )
        return self._solutions.get(key, solve)


def _absolute_share(depth: int) -> float:
    """The absolute tolerance as a share of the relative one. Only tiny results need a depth above 0."""
    return 10.0 ** (-4 - 5 * depth)


class _Stretch:
    """A variable x for a span of time, in which equal steps grow finer towards an end that is given a `gap`.

    The steps shrink in proportion to the distance from the end, until that is the gap.
    """

    def __init__(self, first: float, last: float, first_gap: float | None, last_gap: float | None) -> None:
        self._first, self._last, self._is_even = first, last, first_gap is None and last_gap is None
        self._first_gap, self._last_gap = first_gap or last - first, last_gap or last - first

    def position(self, time: Any) -> Any:
        if self._is_even:
            return (time - self._first) / (self._last - self._first)
        return np.log((time - self._first + self._first_gap) / (self._last - time + self._last_gap))

    def time(self, x: float) -> tuple[float, float]:
        """The time at x, and its derivative."""
        first, last = self._first, self._last
        if self._is_even:
            return min(first + x * (last - first), last), last - first
        whole = last - first + self._first_gap + self._last_gap
        before, after = whole / (1 + math.exp(-x)), whole / (1 + math.exp(x))
        time = first - self._first_gap + before if x < 0 else last + self._last_gap - after
        return min(max(time, first), last), before * (after / whole)


class _Run:
    """One integration. Its vector holds each state's probability, then each state's integral."""

    def __init__(
        self, process: Ageing, chain: Chain, relative: float, absolute: float, report: Callable[[str], None]
    ) -> None:
        size, instant = chain.size, process.instant
        self._chain, self._instant, self._rates, self._report = chain, instant, process.rates, report
        timed = instant[chain.targets]
        self._sources, self._stages = chain.sources[timed], chain.targets[timed]
        self._rows = process.rows[self._stages]
        ordinary = chain.without(timed | instant[chain.sources])
        fixed = sparse.vstack([ordinary.generator().T, sparse.eye_array(size)])
        count = len(self._sources)
        self._leaving = sparse.csr_array((np.ones(count), (np.arange(count), self._sources)), (count, size))
        counted = sparse.csr_array((np.ones(count), (np.arange(count), self._stages)), (count, size))
        moved = sparse.vstack([(chain.off_diagonal()[self._stages] - self._leaving).T, counted.T])
        self._fixed, self._moved = (
            part.toarray() if size <= _LARGEST_DENSE else sparse.csr_array(part) for part in (fixed, moved)
        )
        self._fastest = float(ordinary.exit_rates.max())
        self._relative, self._absolute, self._weight = relative, absolute, process.weight
        self.vector, self.time = np.concatenate([process.initial, np.zeros(size)]), 0.0
        self._steps, self._skipped = 0, 0.0
        #: The time of a pole that cannot be integrated. What outlasts it is an artefact of rounding.
        self._pole = math.inf

    def through(self, times: Floats) -> _Solution:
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
        return _Solution(rates, totals, self._doubt() + (times >= self._pole))

    def to_the_end(self) -> _Solution:
        """Go on in ever longer strides, until nothing is left that could still move, or to the end of time."""
        size, nowhere = self._chain.size, np.zeros(self._chain.size, np.bool_)
        moving = ~_lasting(self._chain) & ~self._instant
        horizon = 1 / max(1.0, self._fastest, float(self._rates(1e-3).max(initial=0.0)))
        while True:
            before = self.vector[size:].copy()
            self._advance(np.array([horizon]))
            rates, totals = self.vector[:size].copy(), self.vector[size:].copy()
            settled = (rates / self._weight)[moving].sum() <= 10 * self._absolute * size
            if settled or horizon > _END_OF_TIME:
                break
            horizon *= 2 if horizon * max(1.0, self._fastest) < 1e20 else 100

        # Once the rates that die out have gone, some markings are never left, however unlikely it is to be there.
        dying = np.isin(self._chain.targets, self._stages[self._rates.die_out(_END_OF_TIME)[self._rows]])
        late = self._chain.without(dying & (self._pole == math.inf))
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
        return _Solution(rates[np.newaxis], totals[np.newaxis], np.array([self._doubt() + slow_tail]))

    def _doubt(self) -> float:
        # Rounding in a stiff generator makes or loses probability, and does so alike at every tolerance.
        return self._skipped + 4 * abs(float(self.vector[: self._chain.size].sum()) - 1)

    def _advance(self, times: Floats) -> list[Floats]:
        """Move on to the last of some rising times, and return the vector at each."""
        if self.time == 0:
            self._leave_zero(float(times[0]))
        vectors: list[Floats] = []
        for first, last in self._rates.smooth_spans(self.time, float(times[-1])):
            vectors += [self.vector] * int(np.count_nonzero(times[len(vectors) :] <= first))
            self._skip_to(first)
            waiting = times[len(vectors) :]
            vectors += self._integrate(first, last, waiting[waiting <= last])
        self._skip_to(float(times[-1]))
        return vectors + [self.vector] * (len(times) - len(vectors))

    def _leave_zero(self, horizon: float) -> None:
        """Start so early that nothing can have happened yet, even under a rate that has a pole at 0."""
        time = horizon * 1e-9
        while time * max(self._fastest, (rates := self._rates(time)).max(initial=0.0)) > 1e-4 * self._relative:
            time *= 1e-3
            if time < 1e-290:
                raise self._rates.unintegrable(int(rates.argmax()), 0.0)
        self.vector, self.time = self.vector + time * self._slope(time, self.vector), time
        self._skipped += 100 * time * rates.max(initial=0.0)

    def _skip_to(self, time: float) -> None:
        """Cross the sliver of time at a jump or a pole, and count what could have happened in it as doubt."""
        if time > self.time:
            chances = (time - self.time) * np.maximum(self._rates(self.time), self._rates(time * (1 + 1e-15)))
            self._skipped += 10 * float(np.abs(self.vector[self._sources]) @ chances[self._rows])
            if chances.max(initial=0.0) > 0.01:
                self._pole = min(self._pole, self.time)
            self.time = time

    def _slope(self, time: float, vector: Floats) -> Floats:
        return self._fixed @ vector[: self._chain.size] + self._moved @ (
            vector[self._sources] * self._rates(time)[self._rows]
        )

    def _jacobian(self, time: float) -> Any:
        varying = sparse.diags_array(self._rates(time)[self._rows]) @ self._leaving
        if isinstance(self._fixed, np.ndarray):
            return np.hstack([self._fixed + self._moved @ varying.toarray(), np.zeros(self._fixed.shape)])
        return sparse.hstack([self._fixed + self._moved @ varying, sparse.csr_array(self._fixed.shape)], format="csc")

    def _stretch(self, first: float, last: float) -> _Stretch:
        """Time is stretched just after 0, and towards an end at which a rate is steep, as at a pole."""
        start, middle, end = (self._rates(time) for time in (first, (first + last) / 2, last))
        first_gap = first if first < last / 100 else 1e-15 * first if np.any(start > 1e3 * middle) else None
        return _Stretch(first, last, first_gap, 1e-15 * last if np.any(end > 1e3 * middle) else None)

    def _solver(self, stretch: _Stretch, begin: float, finish: float, longest: float) -> Any:
        """An explicit method where its stability allows long enough steps, and otherwise an implicit one."""

        def slope(x: float, vector: Floats) -> Floats:
            time, pace = stretch.time(x)
            return pace * self._slope(time, vector)

        def jacobian(x: float, _: Floats) -> Any:
            time, pace = stretch.time(x)
            return pace * self._jacobian(time)

        samples = [stretch.time(x) for x in np.linspace(begin, finish, 3 + int(finish - begin))]
        jumps = (finish - begin) * np.mean(
            [pace * (self._fastest + self._rates(t).max(initial=0)) for t, pace in samples]
        )
        options = {
            "rtol": self._relative,
            "atol": self._absolute * np.concatenate([self._weight, self._weight * min(1.0, longest)]),
            "max_step": 2.0,
            # Two runs that took the same steps would agree, whatever their error.
            "first_step": min(finish - begin, 1.0) * (1.0 if self._relative > 5e-7 else 0.5 + self._relative**0.1),
        }
        size = self._chain.size
        if jumps < (_MOST_EXPLICIT_JUMPS if size > _LARGEST_DENSE else _MOST_DENSE_JUMPS) or size > _LARGEST_FACTORED:
            return integrate.DOP853(slope, begin, self.vector, finish, **options)
        return integrate.Radau(slope, begin, self.vector, finish, jac=jacobian, **options)

    def _integrate(self, first: float, last: float, times: Floats) -> list[Floats]:
        """Cross one smooth span, and return the vector at each of some times in it."""
        stretch = self._stretch(first, last)
        solver = self._solver(stretch, float(stretch.position(first)), float(stretch.position(last)), last)
        marks = stretch.position(times)
        vectors: list[Floats] = []
        while solver.status == "running":
            solver.step()
            self._steps += 1
            now = stretch.time(solver.t)[0]
            if solver.status == "failed" or self._steps > _MOST_STEPS:
                raise LimitError(f"the integration does not get past time {now:g}; use srn simulate")
            if len(due := marks[len(vectors) : np.searchsorted(marks, solver.t, side="right")]):
                vectors += list(solver.dense_output()(due).T)
            self._report(f"time {now:.3g}")
        self.vector, self.time = solver.y, last
        return vectors + [self.vector] * (len(times) - len(vectors))


def _lasting(chain: Chain) -> Mask:
    components = Components(chain)
    return components.closed[components.labels]
