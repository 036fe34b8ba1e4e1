"""Gradients of a Markov chain's means with respect to all its rates at once, by one adjoint solution each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from srn.markov import products
from srn.markov.chain import ROUNDOFF, Chain
from srn.markov.estimate import Goal, Spread
from srn.markov.markovian import MarkovChain
from srn.markov.occupancy import Occupancy
from srn.markov.poisson import Poisson
from srn.markov.squaring import TERMS, base_step
from srn.markov.walk import uniform_rate
from srn.runtime.kernels import Floats, Mask
from srn.runtime.machine import available_memory

_MOST_SECONDS = 300


class OutOfReachError(Exception):
    """The adjoint would take too long or too much memory."""


class Gradient(NamedTuple):
    """The derivatives by each arc's rate, each state's reward and each initial probability.

    `doubts` bounds the errors of `arcs`, which are differences and may have lost their digits.
    """

    arcs: Floats
    doubts: Floats
    reward: Floats
    initial: Floats

    def with_rates_into(self, chain: Chain, counted: Mask) -> Gradient:
        """The gradient when the reward is the sum of the rates of some arcs, and so changes with them."""
        return self._replace(arcs=self.arcs + self.reward[chain.sources] * counted, reward=np.zeros(chain.size))


def steady_gradient(markov: MarkovChain, reward: Floats, goal: Goal) -> Gradient:
    chain, components = markov.chain, markov.components
    weights, recurrent = markov.distribution(goal).values, components.closed[components.labels]
    by_flow = np.lexsort((weights * chain.exit_rates, components.labels))
    pins = np.zeros(chain.size, np.bool_)
    pins[by_flow[np.cumsum(components.sizes) - 1]] = True
    with np.errstate(invalid="ignore"):
        masses = np.bincount(components.labels, weights)
        gains = np.nan_to_num(np.bincount(components.labels, weights * reward) / masses)[components.labels] * recurrent
    # The bias relative to a likely state of its class stays small, however rare the other states are.
    solver = _Backward(chain, recurrent & ~pins, weights, goal)
    bias, bias_doubt = solver.totals(reward - gains)
    gradient = _from_potentials(chain, weights, bias, bias_doubt + solver.totals(np.abs(gains))[0] * goal.tol)
    if np.count_nonzero(components.closed) == 1:
        return Gradient(*gradient, weights, np.zeros(chain.size))
    entry = total_gradient(markov, np.zeros(chain.size), recurrent, gains, goal)
    return Gradient(gradient[0] + entry.arcs, gradient[1] + entry.doubts, weights, entry.initial)


def total_gradient(markov: MarkovChain, reward: Floats, stop: Mask, prizes: Floats, goal: Goal) -> Gradient:
    """For the reward until a stop, plus the prize of the state in which the run ends, which may be a lasting one."""
    chain, passage = markov.chain, markov.passage(stop)
    times, passing = passage.times(goal).values, passage.passing
    prizes = np.where(passing, 0.0, prizes)
    potentials, doubts = prizes.copy(), np.zeros(chain.size)
    if passing.any():
        # What is earned from each state is taken relative to the most visited one. A lifetime of 1e30 would
        # otherwise leave no digits in the differences.
        pin = int(np.argmax(times * chain.exit_rates))
        others = passing & (np.arange(chain.size) != pin)
        solver = _Backward(chain, others, times, goal)
        earned, earned_doubt = solver.totals(reward + chain.times(prizes))
        ending, ending_doubt = solver.totals(chain.times(1.0 * ~passing))
        earned, ending = earned + prizes, ending + ~passing
        arcs = slice(chain.starts[pin], chain.starts[pin + 1])
        rates, targets = chain.table[chain.codes[arcs]], chain.targets[arcs]
        from_pin = (reward[pin] + np.sum(rates * earned[targets])) / np.sum(rates * ending[targets])
        potentials = earned - ending * from_pin
        doubts = earned_doubt + abs(from_pin) * (ending_doubt + 4 * solver.relative_error * ending)
    return Gradient(*_from_potentials(chain, times, potentials, doubts), times, potentials)


def _from_potentials(chain: Chain, weights: Floats, potentials: Floats, doubts: Floats) -> tuple[Floats, Floats]:
    sources, targets = chain.sources, chain.targets
    return weights[sources] * (potentials[targets] - potentials[sources]), weights[sources] * (
        doubts[targets] + doubts[sources]
    )


class _Backward:
    """The reward earned from each of some states until they are left. `weights` is a forward solution on them."""

    def __init__(self, chain: Chain, states: Mask, weights: Floats, goal: Goal) -> None:
        self._size, self._goal = chain.size, goal
        self._states = states
        self._solver = Occupancy(chain.restricted(states), goal, repeats=3) if states.any() else None
        self.relative_error = 8 * ROUNDOFF * (chain.size + 8)
        if self._solver is not None and not self._solver.is_direct:
            # Iteration solves forwards only, so it is given the chain reversed in time.
            self._states = states & (weights > 1e-200 * weights[states].max())
            inner, self._weights = chain.restricted(self._states), weights[self._states]
            back = inner.transposed
            rates = back.rates * self._weights[back.targets] / self._weights[back.sources]
            leak = inner.exit_rates - np.bincount(back.sources, rates, inner.size)
            leak[leak < 100 * goal.tol * inner.exit_rates] = 0.0
            reversed_chain = Chain(back.starts, back.targets, np.arange(len(rates), dtype=np.uint32), rates, leak)
            self._reversed, self.relative_error = Occupancy(reversed_chain, goal), 1e3 * goal.tol

    def totals(self, reward: Floats) -> tuple[Floats, Floats]:
        """The totals, which are 0 in the other states, and their errors."""
        parts = np.zeros((2, self._size))
        for part, rates in zip(
            parts, (np.maximum(reward, 0.0)[self._states], np.maximum(-reward, 0.0)[self._states]), strict=True
        ):
            if self._solver is None or not rates.any():
                continue
            if self._solver.is_direct:
                part[self._states] = self._solver.solve_backward(rates)
                continue
            flows = self._reversed.solve(Spread.exact(self._weights * rates), self._goal)
            if not np.all(flows.errors <= self.relative_error * flows.values + 1e-150 * flows.values.max()):
                raise OutOfReachError
            part[self._states] = flows.values / self._weights
        return parts[0] - parts[1], self.relative_error * (parts[0] + parts[1])


def transient_gradient(
    chain: Chain, initial: Floats, reward: Floats, time: float, cumulative: bool, stop: Mask | None = None
) -> Gradient:
    """For the reward at or up to a time; with `stop`, in the chain that never leaves those states."""
    if stop is not None:
        kept = ~stop[chain.sources]
        inner = transient_gradient(products.stopped(chain, initial, stop).chain, initial, reward, time, cumulative)
        arcs, doubts = np.zeros((2, chain.arc_count))
        arcs[kept], doubts[kept] = inner.arcs, inner.doubts
        return inner._replace(arcs=arcs, doubts=doubts)
    if time == 0:
        return Gradient(
            np.zeros(chain.arc_count), np.zeros(chain.arc_count), initial * (not cumulative), reward * (not cumulative)
        )
    mean = uniform_rate(chain) * time
    steps = mean + 14 * math.sqrt(mean) + 60
    by_steps = steps * (6e-5 + 2e-8 * chain.arc_count) if 8 * steps * chain.size < available_memory() / 2 else math.inf
    by_doubling = (math.log2(mean + 2) + 60) * (2e-10 * chain.size**3 + 3e-5)
    if min(by_steps, by_doubling) > _MOST_SECONDS:
        raise OutOfReachError
    solve = _by_steps if by_steps < by_doubling else _by_doubling
    (moved, stayed, occupied, values), rounding = solve(chain, initial, reward, time, cumulative)
    return Gradient(moved - stayed, rounding * (np.abs(moved) + np.abs(stayed)), occupied, values)


def _by_steps(
    chain: Chain, initial: Floats, reward: Floats, time: float, cumulative: bool
) -> tuple[tuple[Floats, ...], float]:
    """For each arc, the integral over s of p(s) at its source times v(t - s) at its target, and at its source.

    p is the distribution and v the reward to come. Also p and v at the time itself.
    """
    rate = uniform_rate(chain)
    poisson = Poisson(rate * time, cumulative)
    count = poisson.steps_for(1e-40 * poisson.tail(0)) + 1
    weights = poisson.weights(0, count) / (rate if cumulative else 1.0)
    staying, back, sources = (rate - chain.exit_rates) / rate, chain.transposed, chain.sources
    iterates = [initial]
    for _ in range(count - 1):
        iterates.append(staying * iterates[-1] + back.times(iterates[-1]) / rate)
    moved, stayed, occupied, values = (
        np.zeros(chain.arc_count),
        np.zeros(chain.size),
        np.zeros(chain.size),
        np.zeros(chain.size),
    )
    for weight in weights[::-1]:
        iterate = iterates.pop()
        moved += iterate[sources] * values[chain.targets]
        stayed += iterate * values
        occupied += weight * iterate
        values = weight * reward + staying * values + chain.times(values) / rate
    return (moved / rate, stayed[sources] / rate, occupied, values), 8 * ROUNDOFF * math.sqrt(count)


def _by_doubling(
    chain: Chain, initial: Floats, reward: Floats, time: float, cumulative: bool
) -> tuple[tuple[Floats, ...], float]:
    """As `_by_steps`, from a very short time that is doubled again and again."""
    levels = math.ceil(math.log2(time / base_step(chain, np.array([time]))))
    rate, step, size = uniform_rate(chain), time / 2**levels, chain.size
    jump = np.diag((rate - chain.exit_rates) / rate)
    jump[chain.sources, chain.targets] = chain.rates / rate
    at, upto = (Poisson(rate * step, kind).weights(0, 2 * TERMS + 2) for kind in (False, True))
    upto /= rate
    powers, forward, backward = np.eye(size), np.empty((TERMS + 1, size)), np.empty((TERMS + 1, size))
    matrix = np.zeros((size, size))
    for term in range(TERMS + 1):
        matrix += at[term] * powers
        forward[term], backward[term] = initial @ powers, powers @ reward
        powers = powers @ jump
    pairs = (upto if cumulative else at)[np.add.outer(np.arange(TERMS + 1), np.arange(TERMS + 1)) + 1]
    crossed, spent, earned = (
        forward.T @ pairs @ backward / rate,
        upto[: TERMS + 1] @ forward,
        upto[: TERMS + 1] @ backward,
    )
    for _ in range(levels):
        matrix /= matrix.sum(axis=1, keepdims=True)
        crossed = matrix.T @ crossed + crossed @ matrix.T + (np.outer(spent, earned) if cumulative else 0.0)
        spent, earned, matrix = spent + spent @ matrix, earned + matrix @ earned, matrix @ matrix
    ends = (spent, earned) if cumulative else (initial @ matrix, matrix @ reward)
    return (crossed[chain.sources, chain.targets], np.diagonal(crossed)[chain.sources], *ends), 4 * ROUNDOFF * (
        levels + 8
    )


def lifetime_ending_gradient(markov: MarkovChain, states: Mask, stop: Mask, goal: Goal) -> Gradient:
    """For E[the time until a stop; it is one of `states`], which is the chance of one rare mark on the way there."""
    chain, size = markov.chain, markov.chain.size
    rate = 1e-40 * float(chain.table.min(initial=1.0))
    marked = products.with_marks(chain, markov.initial, np.full(size, rate), 1, rate)
    product = marked.product
    prizes = products.carried(product, states, False) * (marked.marks == 1) / rate
    inner = total_gradient(
        markov.on(product), np.zeros(2 * size + 1), products.carried(product, stop, True), prizes, goal
    )
    sources, targets = product.origin[product.chain.sources], product.origin[product.chain.targets]
    copied = (sources != targets) & (targets >= 0)
    keys = chain.sources.astype(np.int64) * size + chain.targets
    order = np.argsort(keys)
    arcs = order[np.searchsorted(keys[order], sources[copied] * size + targets[copied])]
    arc_parts = (np.bincount(arcs, part[copied], chain.arc_count) for part in (inner.arcs, inner.doubts))
    return Gradient(next(arc_parts), next(arc_parts), np.zeros(size), inner.initial[:size])
