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
_MOST_EXPLICIT_STEPS = 3000
_MOST_STEPS = 300_000
_TIGHTEST = 1e-12
_END_OF_TIME = 1e60


class Rates(Protocol):
    def __call__(self, time: float) -> Floats: ...
    def at_zero(self) -> Floats: ...
    def smooth_spans(self, first: float, last: float) -> list[tuple[float, float]]: ...
    def unintegrable(self, row: int, time: float) -> SrnError: ...


class _Solution(NamedTuple):
    """For each time and state: the probability (for an instant state, the flow through it), and its integral."""

    rates: Floats
    totals: Floats
    #: A relative error that repeating the integration would not show.
    doubt: float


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
        return self._refined(reward, goal, lambda *tolerances: self._solve(None, distinct, *tolerances), cumulative)[
            positions
        ]

    def total(self, reward: Floats, stop: Mask, goal: Goal) -> Estimate:
        return self._refined(reward * ~stop, goal, lambda *tolerances: self._solve(stop, None, *tolerances), True)[0]

    def ends_in(self, states: Mask, stop: Mask, goal: Goal) -> Estimate:
        def chance(ends: Mask) -> Estimate:
            return self._refined(
                1.0 * (ends & ~self.instant), goal.relative(), lambda *both: self._solve(stop, None, *both), False
            )[0]

        return probability(lambda _: chance(states), lambda _: chance(~states), goal)

    def total_distribution(self, rates: Floats, stop: Mask) -> Distribution:
        earning = rates[reachable(self.chain, (self.initial > 0) & ~stop, stop) & ~self.instant]
        if not np.all(earning == 1):
            self.refuse("the distribution of the reward until failure")
        return self.lifetime(stop)

    def _refined(
        self, reward: Floats, goal: Goal, solve: Callable[[float, float], _Solution], cumulative: bool
    ) -> Estimate:
        def outcome(relative: float, depth: int) -> tuple[Floats, Floats, float]:
            solution = solve(relative, relative * 10.0 ** (-4 - 5 * depth))
            vectors = (solution.totals if cumulative else solution.rates)[:, reward != 0]
            return vectors @ reward[reward != 0], np.abs(vectors) @ np.abs(reward[reward != 0]), solution.doubt

        relative, depth, largest = 10.0 ** math.ceil(math.log10(goal.tol)), 0, float(np.abs(reward * self.weight).sum())
        with np.errstate(all="ignore"):
            while True:
                (rough, _, _), (value, scale, doubt) = outcome(relative, depth), outcome(relative / 100, depth)
                floor = relative * 10.0 ** (-6 - 5 * depth) * largest * (scale > 0)
                error = np.where(
                    np.isfinite(scale), np.abs(value - rough) + floor + (doubt + relative / 1000) * scale, 0.0
                )
                found = Estimate(value, error, scale, METHOD)
                if np.all(found.meets(goal)):
                    return found
                shortfall = np.max(floor / (goal.tol * scale + goal.atol + NEGLIGIBLE), where=scale > 0, initial=0.0)
                if shortfall > 1e-3 and depth < 40:
                    depth = min(40, depth + max(1, math.ceil(math.log10(shortfall * 1e3) / 5)))
                elif relative / 1e4 >= _TIGHTEST and doubt < goal.tol:
                    relative /= 100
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
        return _Solution(rates, totals, self._doubt())

    def to_the_end(self) -> _Solution:
        """Go on in ever longer strides, until what is still to come no longer counts, or proves to be endless."""
        size, components = self._chain.size, Components(self._chain)
        lasting = components.closed[components.labels]
        moving, horizon = (
            ~lasting & ~self._instant,
            1 / max(self._fastest, 1e-300, float(self._rates(1e-3).max(initial=0.0))),
        )
        horizon, settled = min(horizon, 1.0), 0
        while settled < 2:
            before = self.vector[size:].copy()
            self._advance(np.array([horizon]))
            gained, left = self.vector[size:] - before, self.vector[:size] / self._weight
            small = gained <= self._relative / 100 * self.vector[size:] + self._absolute * self._weight * horizon
            settled = settled + 1 if small[~lasting].all() and left[moving].sum() <= 10 * self._absolute * size else 0
            if horizon > _END_OF_TIME:
                break
            horizon *= 2 if horizon * self._fastest < 1e20 and horizon < 1e20 else 100
        rates, totals = self.vector[:size].copy(), self.vector[size:].copy()
        # What is left is below the integration's resolution, unless it never goes.
        endless = (gained > 1e-3 * totals) & (settled < 2) & (rates > 100 * self._absolute * self._weight)
        rates[moving & ~endless] = 0.0
        totals[endless | reachable(self._chain, lasting & (rates > 0), np.zeros(size, np.bool_))] = np.inf
        slow_tail = 0.0 if settled >= 2 else float(np.max(1e3 * gained / totals, where=totals > 0, initial=0.0))
        return _Solution(rates[np.newaxis], totals[np.newaxis], self._doubt() + slow_tail)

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
        if time > self.time:
            flows = (
                self.vector[self._sources]
                * np.maximum(self._rates(self.time), self._rates(time * (1 + 1e-15)))[self._rows]
            )
            self._skipped += 10 * (time - self.time) * float(flows.sum())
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

    def _integrate(self, first: float, last: float, times: Floats) -> list[Floats]:
        """Cross one smooth span. The variable is stretched towards an end at which a rate is steep, as at a pole."""
        width = last - first
        start, middle, end = (float(self._rates(time).max(initial=0.0)) for time in (first, first + width / 2, last))
        near_first = first if first < width / 100 else 1e-15 * first if start > 1e3 * middle > 0 else width
        near_last = 1e-15 * last if end > 1e3 * middle > 0 else width

        def position(time: Floats | float) -> Floats:
            return np.log((time - first + near_first) / (last - time + near_last))

        def clock(x: float) -> tuple[float, float]:
            whole, share, rest = width + near_first + near_last, 1 / (1 + math.exp(-x)), 1 / (1 + math.exp(x))
            time = first - near_first + whole * share if x < 0 else last + near_last - whole * rest
            return min(max(time, first), last), whole * share * rest

        def slope(x: float, vector: Floats) -> Floats:
            time, pace = clock(x)
            return pace * self._slope(time, vector)

        begin, finish = float(position(first)), float(position(last))
        absolute = self._absolute * np.concatenate([self._weight, self._weight * min(1.0, last)])
        options = {"rtol": self._relative, "atol": absolute, "max_step": 2.0, "first_step": min(finish - begin, 0.5)}
        size, steep = self._chain.size, max(start, end) > 1e6 * middle + 1 / width
        explicit_steps = width * (self._fastest + middle) * (1 if size > _LARGEST_DENSE else 20)
        if (explicit_steps < _MOST_EXPLICIT_STEPS and not steep) or size > _LARGEST_FACTORED:
            solver = integrate.DOP853(slope, begin, self.vector, finish, **options)
        else:
            solver = integrate.Radau(
                slope, begin, self.vector, finish, jac=lambda x, _: clock(x)[1] * self._jacobian(clock(x)[0]), **options
            )
        marks, vectors = position(times), []  # type: ignore[var-annotated]
        while solver.status == "running":
            solver.step()
            self._steps += 1
            if solver.status == "failed" or self._steps > _MOST_STEPS:
                raise LimitError(f"the integration does not get past time {clock(solver.t)[0]:g}; use srn simulate")
            if len(due := marks[len(vectors) :][marks[len(vectors) :] <= solver.t]):
                vectors += list(solver.dense_output()(due).T)
            self._report(f"time {clock(solver.t)[0]:.3g}")
        self.vector, self.time = solver.y, last
        return vectors + [self.vector] * (len(times) - len(vectors))
