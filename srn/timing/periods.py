"""Cutting a process with general clocks into periods between regenerations.

A period begins when some clocks start together, and ends when one expires or they are all forgotten. Meanwhile the
exponential transitions move the process through a *subordinated* chain.
"""

from __future__ import annotations

import functools
import operator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from srn.errors import LimitError, ModelError
from srn.markov.chain import Chain
from srn.markov.components import Components, reachable
from srn.markov.elimination import Censoring
from srn.markov.poisson import Poisson
from srn.markov.squaring import Squaring
from srn.markov.uniformization import uniform_rate
from srn.runtime.kernels import Floats, Ints, Mask
from srn.runtime.machine import require_memory
from srn.runtime.progress import progress
from srn.timing.laws import Law
from srn.timing.quadrature import Race

WAYS_ON = "approximate the delays with --phases N (phases= in Python), or use srn simulate"
_MOST_SECONDS = 600


class Clocks(NamedTuple):
    """The general clocks, and for each state: which have `started`, whether some are `starting`, which is `expiring`.

    A starting state has one arc, to the state in which its clocks run. A running clock has an arc to a state in
    which it is expiring (-1 elsewhere). Neither takes time.
    """

    names: list[str]
    laws: list[Law]
    started: Mask
    starting: Mask
    expiring: Ints


class Group(NamedTuple):
    """The periods of one set of clocks. Each is a starting state in `origins`, and begins in its state of `entries`.

    `entries` index `states`, on which `chain` is the subordinated chain. `expiries[clock]` maps `states` to the
    states in which that clock expires.
    """

    names: list[str]
    laws: list[Law]
    origins: Ints
    entries: Ints
    states: Ints
    chain: Chain
    expiries: Ints


class Periods:
    """The process up to a stop. Its states are those that are reached, less those in which a clock is paused.

    `regenerates` marks the states at which the past is forgotten, and `arcs` holds the arcs that lead to them.
    """

    def __init__(self, chain: Chain, initial: Floats, clocks: Clocks, stop: Mask) -> None:
        chain = chain.without(stop[chain.sources])
        self._reached = reachable(chain, initial > 0, np.zeros(chain.size, np.bool_))
        chain, going = chain.restricted(self._reached), ~stop[self._reached]
        starting = clocks.starting[self._reached] & going
        expiring = np.where(going, clocks.expiring[self._reached], -1)
        # A clock that can never expire again has no bearing on what follows.
        matters = Components(chain).reaching(starting | (expiring >= 0))
        started = clocks.started[self._reached] & matters[:, np.newaxis]
        running = np.zeros(started.shape, np.bool_)
        expires = expiring[chain.targets] >= 0
        running[chain.sources[expires], expiring[chain.targets[expires]]] = True
        _refuse_overlap(chain, started, running, starting, expiring, clocks.names)

        paused = np.asarray(started.any(axis=1)) & ~running.any(axis=1) & (expiring < 0)
        self._censoring = Censoring(chain, ~paused) if paused.any() else None
        self.has_pauses = self._censoring is not None
        #: For each state, its number in the chain that was given.
        self.states = np.flatnonzero(self._reached)[~paused]
        self.initial = initial[self.states]
        chain = self._censoring.chain if self._censoring else chain
        started, running, starting, expiring = (part[~paused] for part in (started, running, starting, expiring))
        self.regenerates, self.starting = ~np.asarray(started.any(axis=1)), starting
        self.instant = starting | (expiring >= 0)
        self.arcs = chain.without(~self.regenerates[chain.targets]).off_diagonal()
        self.durations = self.folded(1.0 * ~(clocks.starting | (clocks.expiring >= 0)))
        self.groups = [
            _group(chain, members, (running == members).all(axis=1), starting, expiring, clocks)
            for members in np.unique(running[running.any(axis=1)], axis=0)
        ]
        subordinated = any(group.chain.arc_count for group in self.groups)
        self.kind = "Markov regenerative" if subordinated or self.has_pauses else "semi-Markov"

    def folded(self, reward: Floats) -> Floats:
        """A reward on these states, with what is earned during the pauses that each leads to."""
        reward = reward[self._reached]
        return self._censoring.folded(reward) if self._censoring else reward


def _refuse_overlap(
    chain: Chain, started: Mask, running: Mask, starting: Mask, expiring: Ints, names: list[str]
) -> None:
    """All live clocks must have started together, run together, and end together."""
    live, kinds = np.asarray(started.any(axis=1)), np.unique(started, axis=0, return_inverse=True)[1].ravel()
    sources, targets = chain.sources, chain.targets
    partly = np.flatnonzero(running.any(axis=1) & (running != started).any(axis=1))
    changed = np.flatnonzero(live[sources] & live[targets] & (kinds[sources] != kinds[targets]))
    if len(partly) or len(changed):
        overlapping = (
            started[sources[changed[0]]] | started[targets[changed[0]]] if len(changed) else started[partly[0]]
        )
        *others, last = (f"'{names[clock]}'" for clock in np.flatnonzero(overlapping))
        raise ModelError(
            f"the clocks of {', '.join(others)} and {last} overlap: one runs or holds its age while another starts "
            f"or ends, and no exact method applies to that; {WAYS_ON}"
        )


def _group(chain: Chain, members: Mask, inside: Mask, starting: Mask, expiring: Ints, clocks: Clocks) -> Group:
    states, sources = np.flatnonzero(inside), chain.sources
    expires = expiring[chain.targets] >= 0
    expiries = np.empty((len(members), len(states)), np.int64)
    own = expires & inside[sources]
    expiries[expiring[chain.targets[own]], np.searchsorted(states, sources[own])] = chain.targets[own]
    starts = starting[sources] & inside[chain.targets]
    entries = np.searchsorted(states, chain.targets[starts])
    subordinated = chain.without(expires).restricted(inside)
    chosen = np.flatnonzero(members)
    return Group(
        [clocks.names[clock] for clock in chosen],
        [clocks.laws[clock] for clock in chosen],
        sources[starts].astype(np.int64),
        entries,
        states,
        subordinated,
        expiries[chosen],
    )


class Subordinated:
    """Where a group's subordinated chain is, from each entry, at the times of a race.

    The outcomes are columns for the pairs (`periods[k]`, `states[k]`) that can occur.
    """

    def __init__(self, group: Group, order: int, tail: float) -> None:
        self.group = group
        self.race = Race(group.laws, float(group.chain.exit_rates.max()), order, tail)
        self._rate = uniform_rate(group.chain)

    def mixed(self, times: Floats, at: Floats, upto: Floats) -> tuple[Ints, Ints, Floats]:
        """Periods, states, and a row of values for each row of `at` and then of `upto`.

        A row of `at` weighs the distributions at the times, and a row of `upto` their integrals up to the times.
        """
        chain, entries = self.group.chain, self.group.entries
        if not chain.arc_count:
            decay = np.outer(times, chain.leak[entries])
            with np.errstate(all="ignore"):
                spent = np.where(decay > 0, -np.expm1(-decay) / decay, 1.0) * times[:, np.newaxis]
            return np.arange(len(entries)), entries, np.vstack([at @ np.exp(-decay), upto @ spent])
        # A chain that leaks everywhere is empty long before a heavy tail ends.
        horizon = min(times.max(), 100 / chain.leak.min() if chain.leak.min() > 0 else np.inf)
        steps = self._rate * horizon + 39 * np.sqrt(self._rate * horizon) + 180
        reach = min(chain.size, 8 * steps, 1 + chain.arc_count)
        sparse_cost = steps * (3e-4 + 5e-8 * len(entries) * reach)
        sample = entries[:: 1 + len(entries) // 8]
        size = max(int(self._reachable(entry).sum()) for entry in sample)
        dense_cost = len(entries) * (2e-4 * len(times) + 2e-3 + 1e-8 * size**2 * (size + len(times)))
        if min(sparse_cost, dense_cost) > _MOST_SECONDS:
            raise LimitError(f"the delays are too long for the exponential rates that run beside them; {WAYS_ON}")
        return (
            self._by_squaring(times, at, upto)
            if dense_cost < sparse_cost
            else self._by_uniformization(times, at, upto, int(steps))
        )

    def _reachable(self, entry: int) -> Mask:
        size = self.group.chain.size
        return reachable(self.group.chain, np.arange(size) == entry, np.zeros(size, np.bool_))

    def _by_squaring(self, times: Floats, at: Floats, upto: Floats) -> tuple[Ints, Ints, Floats]:
        periods, states, values = [], [], []
        for period, entry in enumerate(self.group.entries):
            members = self._reachable(entry)
            states.append(np.flatnonzero(members))
            there, spent = Squaring(self.group.chain.restricted(members), 1.0 * (states[-1] == entry)).solve(times)
            periods.append(np.full(len(states[-1]), period))
            values.append(np.vstack([at @ there.values, upto @ spent.values]))
        return np.concatenate(periods), np.concatenate(states), np.hstack(values)

    def _by_uniformization(self, times: Floats, at: Floats, upto: Floats, steps: int) -> tuple[Ints, Ints, Floats]:
        chain, entries = self.group.chain, self.group.entries
        require_memory(8 * steps * (len(at) + len(upto)), "the subordinated chains")
        weights = np.zeros((len(at) + len(upto), steps))
        for index, mean in enumerate(np.minimum(self._rate * times, 3.0 * steps)):
            for cumulative, mixing, offset in ((False, at, 0), (True, upto / self._rate, len(at))):
                if len(rows := np.flatnonzero(mixing[:, index])):
                    weights[offset + rows] += np.outer(mixing[rows, index], Poisson(mean, cumulative).weights(0, steps))
        steps = int(np.flatnonzero(weights.max(axis=0) > 1e-300).max()) + 1

        # The pairs that occur are found first, so that the weighted sums can be dense in them.
        pattern = functools.reduce(operator.add, self._iterates(steps)).tocoo()
        keys = np.sort(pattern.row.astype(np.int64) * chain.size + pattern.col)
        require_memory(16 * len(keys) * len(weights), "the subordinated chains")
        values = np.zeros((len(keys), len(weights)))
        for step, iterate in enumerate(self._iterates(steps)):
            held = np.repeat(np.arange(len(entries)), np.diff(iterate.indptr)) * chain.size + iterate.indices
            values[np.searchsorted(keys, held)] += np.outer(iterate.data, weights[:, step])
        return keys // chain.size, keys % chain.size, values.T

    def _iterates(self, steps: int) -> Any:
        chain, entries = self.group.chain, self.group.entries
        jump = sparse.csr_array(chain.off_diagonal() + sparse.diags_array(self._rate - chain.exit_rates)) / self._rate
        iterate = sparse.csr_array(
            (np.ones(len(entries)), (np.arange(len(entries)), entries)), (len(entries), chain.size)
        )
        with progress("subordinated chains") as report:
            for step in range(steps):
                yield iterate
                iterate = iterate @ jump
                iterate.data[iterate.data < 1e-300] = 0.0
                iterate.eliminate_zeros()
                report(f"step {step:,} of {steps:,}")

    def visits(self, size: int) -> Any:
        """For each period's origin, the mean time in each running state and the chance of each expiry."""
        group = self.group
        times, masses = self.race.expiries()
        periods, states, values = self.mixed(times, masses, masses.sum(axis=0, keepdims=True))
        columns = np.concatenate([*group.expiries[:, states], group.states[states]])
        return sparse.csr_array((values.ravel(), (np.tile(group.origins[periods], len(values)), columns)), (size, size))
