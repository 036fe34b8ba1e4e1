"""The Markov renewal equation of a process with general clocks, in two parts.

Fixed delays let a period begin at a precise instant with positive probability. Those *atoms* are enumerated, and
their periods are evaluated directly in time, which accounts for every jump. What remains is continuous, and is
given by its Laplace transform.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from srn.errors import LimitError
from srn.markov.chain import Chain
from srn.markov.components import Components
from srn.markov.elimination import Censoring
from srn.markov.estimate import NEGLIGIBLE
from srn.runtime.kernels import Floats, Ints, Mask
from srn.runtime.machine import require_memory
from srn.timing import panels
from srn.timing.periods import WAYS_ON, Periods, Subordinated
from srn.timing.quadrature import SAME_INSTANT, TAIL, nodes_and_weights

_MOST_ATOMS = 100_000
_SMALLEST_ATOM = 1e-100
_LARGEST_DENSE = 150
# Curves run far into the tails, so a law is followed until what is left is negligible, where that is cheap.
_DEEP_TAIL = 1e-6 * NEGLIGIBLE


class Sojourns(NamedTuple):
    """The periods of one race at one speed. Column k is about being in `states[k]` in the period from `origins[k]`.

    `values[panel, node, k]` is a probability, or for an expiry a density, and `atoms[k]` the probability of that
    expiry at the deadline. `at_start[k]` is the value at age 0. `edges` are in real time, and `speed` converts them
    to the process's clock.
    """

    speed: float
    edges: Floats
    deadline: float
    origins: Ints
    states: Ints
    values: Floats
    atoms: Floats
    at_start: Floats


class Renewal:
    """Regeneration states are numbered among themselves. Those of speed 0 are passed at once, and are eliminated."""

    def __init__(self, periods: Periods, speeds: Floats, order: int) -> None:
        size = len(periods.states)
        #: For each race: the time from which it is cut off, and the probability that it lasts that long.
        self.cuts: list[tuple[float, float]] = []
        self.corners: list[float] = []
        self.sojourns: list[Sojourns] = []
        self._speeds = speeds * periods.regenerates
        visits = sparse.csr_array(sparse.diags_array(1.0 * (periods.regenerates & ~periods.starting)))
        for group in periods.groups:
            subordinated = Subordinated(group, order, TAIL if group.chain.arc_count else _DEEP_TAIL)
            self._speeds[group.origins] = speeds[group.states[group.entries]]
            self._add_sojourns(subordinated)
            if not self._speeds[group.origins].all():
                visits += subordinated.visits(size)

        self._arcs, self.initial, kept = _skip_timeless(periods, visits, self._speeds > 0)
        self.size, number = len(self.initial), np.cumsum(kept) - 1
        self.sojourns = [part._replace(origins=number[part.origins]) for part in self.sojourns]
        plain = np.flatnonzero(kept & ~periods.starting)
        self._plain, self._plain_origins = plain, number[plain]
        self._exit_rates = periods.arcs.sum(axis=1)[plain]
        first_panels = [part.speed * part.edges[1] for part in self.sojourns if len(part.edges) > 2]
        #: The reciprocal of the shortest time in which anything changes.
        self.fastest = float(np.max([0, *(self._exit_rates / self._speeds[plain]), *np.reciprocal(first_panels)]))
        #: All columns: the plain states, then those of each `Sojourns`.
        self.origins = np.concatenate([self._plain_origins, *(part.origins for part in self.sojourns)])
        self.states = np.concatenate([plain, *(part.states for part in self.sojourns)])
        self._column_speeds = np.concatenate(
            [self._speeds[plain], *(np.full(len(s.states), s.speed) for s in self.sojourns)]
        )
        self._takes_time = ~periods.instant[self.states]
        self._leads = sparse.coo_array(self._arcs[self.states])
        self._atoms: tuple[float, Floats, sparse.csr_array] = (-1.0, np.zeros(0), sparse.csr_array((0, self.size)))

    def _add_sojourns(self, subordinated: Subordinated) -> None:
        group, race = subordinated.group, subordinated.race
        times = np.append(race.nodes.ravel(), min(race.deadline, race.edges[-1]))
        periods, states, there = subordinated.mixed(times, np.eye(len(times)), np.zeros((0, len(times))))
        require_memory(24 * there.size * (1 + len(group.laws)), "the renewal equation")
        origins = group.origins[periods]
        for speed in np.unique(self._speeds[origins][self._speeds[origins] > 0]).tolist():
            own = self._speeds[origins] == speed
            inner = there[:-1, own].reshape(*race.nodes.shape, -1)
            values = np.concatenate(
                [inner * part[..., np.newaxis] for part in (race.survival, *race.densities)], axis=2
            )
            atoms = np.outer(np.append(0.0, race.atoms), there[-1, own]).ravel()
            columns = np.concatenate([group.states[states[own]], *group.expiries[:, states[own]]])
            used = values.any(axis=(0, 1)) | (atoms > 0)
            starts = np.tile(origins[own], 1 + len(group.laws))
            entered = np.tile(states[own] == group.entries[periods[own]], len(race.at_start))
            at_start = np.where(entered, np.repeat(race.at_start, own.sum()), 0.0)
            kept = starts[used], columns[used], values[..., used], atoms[used], at_start[used]
            self.sojourns.append(Sojourns(speed, race.edges, race.deadline, *kept))
            self.cuts.append((speed * race.edges[-1], race.neglected))
            self.corners += [speed * corner for corner in race.corners]

    def atoms(self, horizon: float) -> tuple[Floats, sparse.csr_array]:
        """The instants up to a horizon at which periods begin, and for each the probability of each beginning."""
        if horizon > self._atoms[0]:
            self._atoms = horizon, *self._enumerate_atoms(horizon)
        _, times, masses = self._atoms
        count = int(np.searchsorted(times, horizon * (1 + SAME_INSTANT), side="right"))
        return times[:count], masses[:count]

    def _enumerate_atoms(self, horizon: float) -> tuple[Floats, sparse.csr_array]:
        steps = [
            (part.speed * part.deadline, self._atomic_step(part).T.tocsr())
            for part in self.sojourns
            if part.atoms.any()
        ]
        times, rows = [], []
        waiting, pushed = [(0.0, 0, self.initial)], 0
        while waiting:
            time, _, mass = heapq.heappop(waiting)
            while waiting and waiting[0][0] <= time * (1 + SAME_INSTANT):
                mass = mass + heapq.heappop(waiting)[2]
            times.append(time)
            rows.append(mass)
            if len(times) > min(_MOST_ATOMS, 1e8 / self.size):
                raise LimitError(
                    f"the fixed delays end at over {len(times) - 1:,} different instants by then; {WAYS_ON}"
                )
            for delay, step in steps:
                if time + delay <= horizon * (1 + SAME_INSTANT) and (after := step @ mass).sum() > _SMALLEST_ATOM:
                    heapq.heappush(waiting, (time + delay, pushed := pushed + 1, after))
        return np.array(times), sparse.csr_array(np.array(rows))

    def _atomic_step(self, part: Sojourns) -> sparse.csr_array:
        return (
            sparse.csr_array((part.atoms, (part.origins, part.states)), (self.size, self._arcs.shape[0])) @ self._arcs
        )

    def direct(self, reward: Floats, points: Floats, cumulative: bool) -> Floats:
        """What the periods that begin at atoms contribute at each point."""
        instants, masses = self.atoms(float(points.max()))
        total = np.zeros(len(points))
        weights = masses[:, self._plain_origins].toarray() * reward[self._plain]
        for atom in np.flatnonzero(weights.any(axis=1)):
            begun, ages = _ages(points, instants[atom])
            total[begun] += self._plain_curve(weights[atom], ages, cumulative)
        for part in self.sojourns:
            if reward[part.states].any():
                total += _from_atoms(part, reward[part.states], instants, masses, points, cumulative)
        return total

    def _plain_curve(self, weights: Floats, ages: Floats, cumulative: bool) -> Floats:
        """The same for the exponential periods that begin at one atom."""
        earning = weights != 0
        exponents = np.outer(ages, self._exit_rates[earning] / self._speeds[self._plain[earning]])
        if cumulative:
            return np.where(exponents > 0, -np.expm1(-exponents) / exponents, 1.0) @ weights[earning] * ages
        return np.exp(-exponents) @ weights[earning]

    def absorption(self, reward: Floats) -> tuple[Floats, Floats, float]:
        """A reward without its part in the states that are never left; how fast that part grows; and it at 0."""
        final = self._exit_rates == 0
        held, others = np.zeros(self.size), reward.copy()
        held[self._plain_origins[final]], others[self._plain[final]] = reward[self._plain[final]], 0.0
        growth = np.zeros(len(reward))
        growth[self.states] = (self._arcs @ held)[self.states] / self._column_speeds
        return others, growth, float(self.initial @ held)

    def relevant(self, reward: Floats) -> Mask:
        """The regeneration states from which some reward can be reached."""
        leads = self._leads
        graph = Chain.from_arcs(self.size, self.origins[leads.row], leads.col, np.ones(leads.nnz))
        earning = np.zeros(self.size, np.bool_)
        earning[self.origins[reward[self.states] != 0]] = True
        return Components(graph).reaching(earning)

    def support(self, reward: Floats) -> tuple[float, float]:
        """The continuous part is 0 before the first of these points, and its rate is 0 after the second."""
        earliest, latest, smooth = (
            [np.zeros(len(self._plain))],
            [np.full(len(self._plain), np.inf)],
            [np.ones(len(self._plain), np.bool_)],
        )
        for part in self.sojourns:
            held = part.values.any(axis=1)
            smooth.append(np.asarray(held.any(axis=0)))
            earliest.append(part.speed * np.where(smooth[-1], part.edges[held.argmax(axis=0)], part.deadline))
            bounded = part.speed * part.edges[-1] in self.corners
            latest.append(np.full(len(part.states), part.speed * part.edges[-1] if bounded else np.inf))
        first, last, continuous = (np.concatenate(parts) for parts in (earliest, latest, smooth))
        # Node i is a period entered at an atom, and node size + i one entered after something continuous.
        column, size = self._leads.row, self.size
        sources = np.concatenate([self.origins[column], size + self.origins[column]])
        targets = np.concatenate([self._leads.col + size * continuous[column], size + self._leads.col])
        begin, end = np.full(2 * size, np.inf), np.full(2 * size, -np.inf)
        begin[:size][self.initial > 0] = end[:size][self.initial > 0] = 0.0
        for _ in range(min(2 * size, 2000)):
            before = begin.copy(), end.copy()
            np.minimum.at(begin, targets, begin[sources] + np.tile(first[column], 2))
            np.maximum.at(end, targets, np.where(end[sources] >= 0, end[sources] + np.tile(last[column], 2), -np.inf))
            if np.array_equal(begin, before[0]) and np.array_equal(end, before[1]):
                break
        earning = reward[self.states] != 0
        nodes = size + self.origins[earning]
        start = np.min(begin[nodes] + first[earning], initial=np.inf) if np.array_equal(begin, before[0]) else 0.0
        finish = (
            np.max(np.maximum(end[nodes], 0) + last[earning], initial=0.0) if np.array_equal(end, before[1]) else np.inf
        )
        return float(start), float(finish)

    def decays(self, abscissa: float, relevant: Mask) -> bool:
        """Whether the transform of every relevant exponential sojourn converges at an abscissa."""
        return bool(
            np.all((abscissa * self._speeds[self._plain] + self._exit_rates)[relevant[self._plain_origins]] > 0)
        )

    def work_per_frequency(self, horizon: float) -> float:
        """Rough seconds."""
        nodes = sum(part.values[..., 0].size * (6e-8 + 3e-10 * len(part.states)) for part in self.sojourns)
        solve = (
            2e-6 + 3e-10 * self.size**3 + 3e-8 * self.size**2
            if self.size <= _LARGEST_DENSE
            else 3e-4 + 1e-6 * self._leads.nnz
        )
        return nodes + solve + 5e-8 * (len(self.atoms(horizon)[0]) + self._leads.nnz)

    def transform(
        self, frequencies: np.ndarray, horizon: float, rewards: Floats, relevant: Mask
    ) -> tuple[np.ndarray, np.ndarray]:
        """The transform of the continuous part of each reward, right up to the horizon, and the periods entered."""
        s = frequencies[:, np.newaxis]
        smooth = [1 / (s * self._speeds[self._plain] + self._exit_rates)]
        atomic = [np.zeros(smooth[0].shape)]
        for part in self.sojourns:
            count = int(np.searchsorted(part.edges, 3 * horizon / part.speed))
            smooth.append(panels.laplace(part.edges[: count + 1], part.values[:count], part.speed * frequencies))
            reached = part.speed * part.deadline <= 3 * horizon
            atomic.append(
                np.exp(-s * part.speed * part.deadline) * part.atoms if reached else np.zeros(smooth[-1].shape)
            )
        continuous = np.hstack(smooth)
        columns = continuous + np.hstack(atomic)
        instants, masses = self.atoms(horizon)
        begun = np.exp(-s * instants) @ masses
        leads, own = self._leads, relevant[self.origins]
        sources = np.where(own, begun[:, self.origins] * continuous, 0) @ sparse.csr_array(leads)

        rows, weights = self.origins[leads.row], columns[:, leads.row] * leads.data
        loops, whole = (
            rows == leads.col,
            sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)), (len(rows), self.size)),
        )
        if frequencies.real.min() * horizon > 15:
            # One minus a loop is what leaves plus what is discounted, which needs no subtraction. It holds only
            # where the discount has made what is cut off negligible.
            by_origin = sparse.csr_array(
                (self._column_speeds * self._takes_time, (np.arange(len(own)), self.origins)), (len(own), self.size)
            )
            diagonal = s * (columns @ by_origin) + (weights * ~loops) @ whole
        else:
            diagonal = 1 - (weights * loops) @ whole
        inside = relevant[rows] & relevant[leads.col] & ~loops
        number = np.cumsum(relevant) - 1
        entered = np.zeros((len(s), self.size), complex)
        entered[:, relevant] = _solve_all(
            diagonal[:, relevant],
            number[rows[inside]],
            number[leads.col[inside]],
            weights[:, inside],
            sources[:, relevant],
        )
        occupied = (entered[:, self.origins[own]] * columns[:, own]) * self._column_speeds[own]
        return occupied @ rewards[:, self.states[own]].T, entered


def _ages(points: Floats, instant: float) -> tuple[Mask, Floats]:
    """The points that are not before an instant, and how long after it they are."""
    begun = points * (1 + SAME_INSTANT) >= instant
    ages = points[begun] - instant
    return begun, np.where(ages > SAME_INSTANT * points[begun], ages, 0.0)


def _from_atoms(
    part: Sojourns, rewards: Floats, instants: Floats, masses: sparse.csr_array, points: Floats, cumulative: bool
) -> Floats:
    """What the periods of one race contribute, as they begin at atoms. Those that are over count only as a sum."""
    total, unit = np.zeros(len(points)), part.speed if cumulative else 1.0
    by_origin = sparse.csr_array((rewards, (part.origins, np.arange(len(rewards)))), (masses.shape[1], len(rewards)))
    weights = sparse.csr_array(masses @ by_origin)
    over = np.searchsorted(instants + part.speed * part.edges[-1], points * (1 - 4 * SAME_INSTANT))
    if cumulative:
        whole = np.einsum("pn,pnk->k", nodes_and_weights(part.edges, part.values.shape[1])[1], part.values) + part.atoms
        total += np.append(0.0, np.cumsum(weights @ whole))[over]
    begun = np.searchsorted(instants, points * (1 + SAME_INSTANT), side="right")
    for atom in np.flatnonzero(np.diff(weights.indptr)[: begun.max()]):
        if not (due := (over <= atom) & (atom < begun)).any():
            continue
        ages = _ages(points[due], instants[atom])[1]
        at_deadline = np.abs(ages - part.speed * part.deadline) <= SAME_INSTANT * points[due]
        row, entries = np.zeros(len(rewards)), slice(*weights.indptr[atom : atom + 2])
        row[weights.indices[entries]] = weights.data[entries]
        total[due] += _sojourn_curve(part, row, np.where(at_deadline, part.deadline, ages / part.speed), cumulative)
    return unit * total


def _sojourn_curve(part: Sojourns, weights: Floats, ages: Floats, cumulative: bool) -> Floats:
    """A weighted sum of the columns at some ages in real time, or its integral."""
    curve = np.zeros(len(ages))
    if (due := (ages > 0) & (cumulative | (ages < part.edges[-1]))).any():
        curve[due] = panels.evaluate(part.edges, part.values @ weights, ages[due], cumulative)
    if not cumulative:
        curve[ages == 0] = part.at_start[weights != 0] @ weights[weights != 0]
    # An impulse at a fixed instant is a step in the total, and an infinite rate.
    if impulse := float(part.atoms @ weights):
        curve[ages >= part.deadline if cumulative else ages == part.deadline] += impulse * (1 if cumulative else np.inf)
    return curve


def _skip_timeless(periods: Periods, visits: sparse.csr_array, timed: Mask) -> tuple[sparse.csr_array, Floats, Mask]:
    """The arcs and the initial distribution, led on through the regeneration states of speed 0; and those kept."""
    kept, timeless = periods.regenerates & timed, periods.regenerates & ~timed
    if not timeless.any():
        return periods.arcs[:, kept], periods.initial[kept], kept
    # Each state's arcs hang on a copy of it that nothing enters, so that elimination leads them on unchanged in sum.
    size = len(kept)
    through, onward = (
        sparse.coo_array(sparse.diags_array(1.0 * timeless) @ visits @ periods.arcs),
        sparse.coo_array(periods.arcs),
    )
    arcs = (
        np.concatenate(pair)
        for pair in ((through.row, size + onward.row), (through.col, onward.col), (through.data, onward.data))
    )
    staying = np.concatenate([~timeless, np.ones(size, np.bool_)])
    censoring = Censoring(Chain.from_arcs(2 * size, *arcs), staying)
    ends = np.flatnonzero(kept[~timeless])
    initial = censoring.entry(np.pad(periods.initial, (0, size)))[0]
    return censoring.chain.off_diagonal()[-size:][:, ends], initial[ends], kept


def _solve_all(diagonal: np.ndarray, rows: Ints, columns: Ints, weights: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """For each frequency, the x with `x (diagonal - weights) = sources`."""
    count, size = diagonal.shape
    if size <= _LARGEST_DENSE:
        gather = sparse.csr_array(
            (np.ones(len(rows)), (np.arange(len(rows)), columns * size + rows)), (len(rows), size * size)
        )
        systems = np.ascontiguousarray(-(weights @ gather)).reshape(count, size, size)
        systems[:, np.arange(size), np.arange(size)] = diagonal
        return np.linalg.solve(systems, sources[..., np.newaxis])[..., 0]
    positions = np.append(columns, np.arange(size)), np.append(rows, np.arange(size))
    return np.array([
        linalg.spsolve(sparse.csc_array((np.append(-weights[k], diagonal[k]), positions), (size, size)), sources[k])
        for k in range(count)
    ])  # fmt: skip
