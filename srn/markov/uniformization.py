"""Transient rewards by uniformization (Jensen). Nothing is subtracted, and it never stops because it looks steady."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.markov.chain import ROUNDOFF, Chain
from srn.markov.estimate import NEGLIGIBLE, Estimate, Goal, Spread, stacked
from srn.markov.poisson import Poisson
from srn.runtime.kernels import Floats, Ints, kernel, unsigned
from srn.runtime.machine import in_parallel, require_memory, spans
from srn.runtime.progress import progress

METHOD = "uniformization"
_WORK_PER_CALL = 50_000_000
_MOST_REMEMBERED_ENTRIES = 2**24
_MOST_SUMMED_TIMES = 4
_NOTHING = np.zeros(0)


class Step(NamedTuple):
    """One step of the uniformized chain, by the arcs into each state."""

    starts: Ints
    sources: Ints
    codes: Ints
    probabilities: Floats
    staying: Floats


def uniform_rate(chain: Chain) -> float:
    # A little above the largest exit rate, so that no probability of staying is lost to cancellation.
    return 1.01 * float(chain.exit_rates.max(initial=0.0)) or 1.0


def uniform_step(chain: Chain, rate: float) -> Step:
    back = chain.transposed
    return Step(back.starts, back.targets, back.codes, back.table / rate, (rate - chain.exit_rates) / rate)


class Uniformization:
    """One pass serves a whole curve, or any number of rewards at a few times; on a small chain, both."""

    def __init__(self, chain: Chain, initial: Floats) -> None:
        self.chain, self.initial = chain, initial
        self.rate = uniform_rate(chain)
        self._step = uniform_step(chain, self.rate)
        self._rounding = ROUNDOFF * (8 + np.sqrt(np.diff(self._step.starts).max(initial=0)))
        self._iterates = initial[np.newaxis].copy()
        self._summed: dict[tuple[bytes, bool], _Pass] = {}

    def expected(self, reward: Floats, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        """The expected reward rate at each time, or with `cumulative` its integral up to each time."""
        poissons = [Poisson(self.rate * time, cumulative) for time in times]
        unit = 1 / self.rate if cumulative else 1.0
        largest = float(np.abs(reward).max() * self.initial.sum()) * unit
        # First guess that the result is not far below the largest reward. A tiny one needs a deeper tail.
        tails = [goal.tol * 1e-3 * poisson.tail(0) for poisson in poissons]
        along_curve = None
        while True:
            steps = max(poisson.steps_for(tail) for poisson, tail in zip(poissons, tails, strict=True))
            if steps * self.chain.size <= _MOST_REMEMBERED_ENTRIES:
                estimate = _mixed(poissons, *self._remembered(reward, steps))
            elif len(times) <= _MOST_SUMMED_TIMES:
                estimate, steps = self._from_sums(reward, (times.tobytes(), cumulative), poissons, steps)
            else:
                along_curve = along_curve or _Pass(self._step, self.initial, reward, [])
                estimate = _mixed(poissons, *along_curve.advance(steps).T)
            estimate = estimate.times(unit)
            left = np.array([poisson.tail(steps) for poisson in poissons])
            allowed = (goal.tol * estimate.scale + goal.atol + NEGLIGIBLE) / 4
            if np.all(left * largest <= allowed):
                rounding = (steps + 8) * self._rounding + ROUNDOFF * np.sqrt(self.chain.size)
                error = estimate.error + left * largest + rounding * estimate.scale
                return Estimate(estimate.value, error + 1e-300 * largest * steps, estimate.scale, METHOD)
            # While the result is still 0, go deeper by stages.
            tails = np.where(estimate.scale > 0, allowed / largest / 2, np.maximum(left * 1e-30, 1e-300)).tolist()
            tails = np.minimum(tails, np.where(left * largest <= allowed, np.inf, left / 2)).tolist()

    def distribution(self, time: float, goal: Goal) -> Floats:
        poisson = Poisson(self.rate * time)
        run = _Pass(self._step, self.initial, _NOTHING, [poisson])
        run.advance(poisson.steps_for(1e-40))
        return run.sums[0]

    def _remembered(self, reward: Floats, steps: int) -> tuple[Floats, Floats]:
        known = len(self._iterates)
        if steps > known:
            longer = np.concatenate([self._iterates, np.empty((steps - known, self.chain.size))])
            _advance(self._step, longer, known, steps, _NOTHING, [], np.zeros((0, 0)))
            self._iterates = longer
        iterates = self._iterates[:steps]
        return np.einsum("ks,s->k", iterates, reward), np.einsum("ks,s->k", iterates, np.abs(reward))

    def _from_sums(
        self, reward: Floats, key: tuple[bytes, bool], poissons: list[Poisson], steps: int
    ) -> tuple[Estimate, int]:
        # A pass is remembered only once it has advanced, so that Ctrl-C never leaves half a step behind.
        run = self._summed.pop(key, None) or _Pass(self._step, self.initial, _NOTHING, poissons)
        run.advance(steps)
        self._summed = dict([*self._summed.items(), (key, run)][-_MOST_SUMMED_TIMES:])
        return stacked(Spread.exact(vector).weigh(reward) for vector in run.sums), run.steps


class _Pass:
    """A run that can be continued. It weighs each iterate by a reward, or sums the iterates by Poisson weights."""

    def __init__(self, step: Step, initial: Floats, reward: Floats, poissons: list[Poisson]) -> None:
        require_memory(8 * len(initial) * (2 + len(poissons)), "the transient solution")
        self._step, self._reward, self._poissons = step, reward, poissons
        self._ring = np.stack([initial, initial])
        self.sums = np.outer([poisson.weights(0, 1)[0] for poisson in poissons], initial)
        first = Spread.exact(initial).weigh(reward) if len(reward) else Estimate.exact(0.0)
        self._series = np.array([[first.value, first.scale]])
        self.steps = 1

    def advance(self, steps: int) -> Floats:
        """For each of the first `steps` iterates, the mean reward and the mean absolute reward."""
        if steps > self.steps:
            more = _advance(self._step, self._ring, self.steps, steps, self._reward, self._poissons, self.sums)
            self._series, self.steps = np.concatenate([self._series, more]), steps
        return self._series[:steps]


def _mixed(poissons: list[Poisson], means: Floats, scales: Floats) -> Estimate:
    series = np.stack([means, scales])
    value, scale = np.array([(series * poisson.weights(0, len(means))).sum(axis=1) for poisson in poissons]).T
    return Estimate(value, np.zeros(len(poissons)), scale, METHOD)


def _advance(
    step: Step, ring: Floats, start: int, stop: int, reward: Floats, poissons: list[Poisson], sums: Floats
) -> Floats:
    size = len(step.staying)
    work = len(step.sources) + 2 * size
    blocks, run = spans(size, work), _take_steps.sized(work * (stop - start))
    stride = 1 if len(blocks) > 1 else max(1, _WORK_PER_CALL // work)
    weights = (
        np.array([poisson.weights(start, stop) for poisson in poissons]).reshape(len(poissons), stop - start).T.copy()
    )
    series = np.zeros((len(blocks), stop - start, 2))
    with progress("uniformization") as report:
        for first in range(0, stop - start, stride):
            chunk = slice(first, first + stride)

            def take(block: int, first: int = first, chunk: slice = chunk) -> None:
                run(step, ring, start + first, reward, weights[chunk], sums, series[block, chunk], *blocks[block])

            in_parallel(take, range(len(blocks)))
            report(f"step {start + first:,} of {stop:,}")
    return series.sum(axis=0)


@kernel
def _take_steps(
    step: Step,
    ring: Floats,
    start: int,
    reward: Floats,
    weights: Floats,
    sums: Floats,
    series: Floats,
    first: int,
    last: int,
) -> None:
    """Compute `len(series)` iterates from number `start` on. Iterate k is row `k % len(ring)` of the ring."""
    starts, sources, codes, probabilities = step.starts, step.sources, step.codes, step.probabilities
    for turn in range(len(series)):
        old, new = ring[(start + turn - 1) % len(ring)], ring[(start + turn) % len(ring)]
        mean = scale = 0.0
        for state in range(unsigned(first), unsigned(last)):
            total = step.staying[state] * old[state]
            for arc in range(unsigned(starts[state]), unsigned(starts[state + unsigned(1)])):
                total += probabilities[codes[arc]] * old[sources[arc]]
            total = total if total > 1e-305 else 0.0  # Subnormal numbers are very slow on some processors.
            new[state] = total
            if len(reward):
                mean += total * reward[state]
                scale += total * abs(reward[state])
            for time in range(len(sums)):
                sums[time, state] += weights[turn, time] * total
        series[turn, 0], series[turn, 1] = mean, scale
