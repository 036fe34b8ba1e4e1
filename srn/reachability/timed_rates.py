"""The rates that use `time`, as functions of time for the states in which they act."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from srn.errors import LimitError, ModelError
from srn.net.binding import BoundNet
from srn.net.definition import Transition
from srn.net.expression import Expr, contains, fold, walk
from srn.net.printing import show_number
from srn.reachability.bytecode import OK, STATUS, TIME_REGISTER, Code, Machine, evaluate, look_at
from srn.reachability.enclosure import HIGH, JUMPS, LOW, enclose, new_bounds
from srn.reachability.evaluator import Evaluator
from srn.reachability.space import StateSpace
from srn.runtime.kernels import Floats, Ints, Mask, kernel
from srn.timing.integration import END_OF_TIME, SETTLED

_MOST_JUMPS = 100_000
_MOST_SAMPLED_STATES = 64
_SAMPLES_PER_DOUBLING, _MOST_SAMPLES = 16, 400
#: Each is twice the last, up to the end of time.
_RUNGS = 2.0 ** np.arange(-60, math.ceil(math.log2(END_OF_TIME)) + 1)
_ROUNDING = 2.3e-16


class TimedRates:
    """One rate for each of `states`, in which `transitions[which]` is about to fire.

    With a `step`, each rate is held at its value in the middle of each step.
    """

    def __init__(
        self, space: StateSpace, transitions: list[Transition], states: Ints, which: Ints, step: float | None
    ) -> None:
        self._space, self._transitions, self._states, self._which = space, transitions, states, which
        terms = [_stepped(space, space.declared.firing_rate(transition), step) for transition in transitions]
        landmarks = [[] if step else _landmarks(space.net, term) for term in terms]
        self._evaluator = Evaluator(space.net, [*terms, *(mark for own in landmarks for mark in own)], space.layout)
        self._machine, self._bounds = self._evaluator.machine(), new_bounds(self._evaluator.assembly)
        program = self._evaluator.assembly.program
        self._programs, self._packed = np.array([program[term] for term in terms])[which], space.packed[states]
        self._work = len(self._evaluator.code.instructions) * 3 + 20
        watched = [(program[mark], row) for k, own in enumerate(landmarks) for row in _some(which == k) for mark in own]
        self._landmarks, self._landmark_rows = np.array(watched, np.int64).reshape(-1, 2).T.copy()

    def __call__(self, time: float) -> Floats:
        rates = self._sample(self._programs, self._packed, np.array([time]))[0]
        if len(rates) and not (rates.min() >= 0 and rates.max() < np.inf):
            raise self._fault(int(np.argmin((rates >= 0) & (rates < np.inf))), time, rates)
        return rates

    def at_zero(self) -> Floats:
        """The rates at time 0, where one may have a pole."""
        rates = self._sample(self._programs, self._packed, np.zeros(1))[0]
        limits = self(1e-300) if np.isnan(rates).any() else rates
        return np.where(np.isnan(rates) & (limits > 1e10), np.inf, np.where(np.isnan(rates), limits, rates))

    @functools.cached_property
    def dying(self) -> Mask:
        """The rates that fall faster than 1 / time in the end. Their integrals may be finite."""
        earlier, last = self._late_doublings
        return (last == 0) | (last < np.minimum(0.999 * earlier, 0.5))

    def still_to_come(self, time: float) -> float:
        """A bound on the integral of any dying rate from a time on."""
        return float(self._remainders[np.searchsorted(_RUNGS, time, side="right")]) if self.dying.any() else 0.0

    @functools.cached_property
    def _late_doublings(self) -> Floats:
        """Bounds on each rate's integral while the time doubles: long before the end of time, and at it."""
        return np.array([self._ranges(time, 2 * time)[:, HIGH] * time for time in (1e-10 * END_OF_TIME, END_OF_TIME)])

    @functools.cached_property
    def _remainders(self) -> Floats:
        earlier, last = self._late_doublings[:, self.dying]
        # Past the end of time, only a rate that falls at least as a power of 1.05 has a geometric series as a bound.
        beyond = np.where(last <= 0.3 * earlier, 100 * last, np.inf).max()
        parts = [np.inf, *(self._ranges(time, 2 * time)[self.dying, HIGH].max() * time for time in _RUNGS)]
        return beyond + np.cumsum(np.abs(parts[::-1]))[::-1]

    def may_have_pole(self) -> bool:
        """Whether some rate may be unbounded at a time above 0. One that only overflows stays so, and has no pole."""
        overflowed = np.zeros(len(self._programs), np.bool_)
        for time in _RUNGS:
            unbounded = self._ranges(time, 2 * time)[:, HIGH] == np.inf
            if (overflowed & ~unbounded).any():
                return True
            overflowed = unbounded
        return False

    def limits(self) -> Floats:
        """The value at which each rate settles, to within rounding; NaN where it cannot be shown to."""
        limits = self._limits_by(END_OF_TIME)
        if np.isnan(limits).any():  # A low power of the time needs longer, but high ones overflow by then.
            limits = np.where(np.isnan(limits), self._limits_by(1e290), limits)
        if np.isfinite(limits).all():
            for time in math.pi * _RUNGS[40:100]:
                self(time)  # A rate that is negative on its way is a fault all the same.
        return limits

    def _limits_by(self, time: float) -> Floats:
        whole = self._ranges(time, 1e5 * time, _ROUNDING)
        early, first, last = (self._ranges(at, at * (1 + _ROUNDING), _ROUNDING) for at in (time**0.5, time, 1e5 * time))
        # No smooth formula here can oscillate for ever, so its ends bound it, and more tightly than the whole span.
        low, high = np.where(
            whole[:, JUMPS] > 0,
            whole.T[[LOW, HIGH]],
            [np.minimum(first[:, LOW], last[:, LOW]), np.maximum(first[:, HIGH], last[:, HIGH])],
        )
        with np.errstate(invalid="ignore"):
            vanishes = np.maximum(-low, high) <= np.minimum(1e-30, 1e-3 * np.abs(early[:, HIGH]))
            return np.where(vanishes, 0.0, np.where(high - low <= SETTLED * low, (low + high) / 2, np.nan))

    def _ranges(self, first: float, last: float, slack: float = 0.0) -> Floats:
        ranges = np.empty((len(self._programs), 3))
        run = _enclose_all.sized(3 * self._work * len(ranges))
        self._run(run, self._programs, self._packed, self._bounds, first, last, slack, ranges)
        return ranges

    def _sample(self, programs: Ints, packed: Ints, times: Floats) -> Floats:
        rates = np.empty((len(times), len(programs)))
        self._run(_sample.sized(100 + self._work * rates.size), programs, packed, times, rates)
        return rates

    def _run(self, function: Callable[..., float], *arguments: object) -> float:
        while True:
            outcome = function(self._evaluator.code, self._machine, *arguments)
            if self._machine.report[STATUS] == OK:
                return outcome
            self._evaluator.learn(self._machine)

    def smooth_spans(self, first: float, last: float) -> list[tuple[float, float]]:
        """Spans that cover a range of times above 0, but for slivers at jumps and poles, and that end at landmarks."""
        spans: list[tuple[float, float]] = []
        while first < last:
            search = _smooth_until.sized(300 * self._work * len(self._programs))
            end = self._run(search, self._programs, self._packed, self._bounds, first, last)
            if end > first:
                spans += itertools.pairwise([first, *self._landmark_times(first, end), end])
            elif first * (1 + 1e-12) < last:
                self(first * (1 + 1e-12))  # A rate with no bound here, and not at a pole, has no value.
            first = end * (1 + 1e-15) if end > first else first * (1 + 1e-14)
            if len(spans) > _MOST_JUMPS:
                raise LimitError(
                    f"the rates jump more than {_MOST_JUMPS:,} times; use a shorter horizon or srn simulate"
                )
        return spans

    def _landmark_times(self, first: float, last: float) -> list[float]:
        """Where a landmark changes sign. A step that ends there cannot pass over a pulse unseen."""
        if not len(self._landmarks) or last < first * (1 + 1e-10):
            return []
        programs, packed = self._landmarks, self._packed[self._landmark_rows]
        count = min(_MOST_SAMPLES, 8 + int(_SAMPLES_PER_DOUBLING * (np.log2(last) - np.log2(first))))
        times = np.geomspace(first * (1 + 1e-11), last * (1 - 1e-11), count)

        def landmark(time: float, index: int) -> float:
            return float(np.nan_to_num(self._sample(programs[[index]], packed[[index]], np.array([time]))[0, 0]))

        # The ends of a narrow pulse lie between two samples, and show only once its middle is sampled too.
        found: list[float] = []
        while True:
            times = np.union1d(times, found)
            values, is_new = self._sample(programs, packed, times), ~np.isin(times, found)
            changes = (values[:-1] > 0) & (values[1:] <= 0) | (values[:-1] < 0) & (values[1:] >= 0)
            if found:
                changes &= ~(is_new[:-1] & is_new[1:])[:, np.newaxis]
            zeros = [
                optimize.brentq(landmark, *times[at : at + 2], (index,), xtol=1e-300, disp=False)
                for at, index in np.argwhere(changes)
            ]
            known = np.sort([*found, *zeros])
            known = known[np.diff(known, prepend=first) > 1e-12 * known].tolist()
            if len(known) <= len(found) or len(known) > _MOST_SAMPLES:
                return known
            found = known

    def unintegrable(self, row: int, time: float) -> ModelError:
        transition = self._transitions[self._which[row]]
        problem = f"the rate of transition '{transition.name}' has a pole at time {time:g} that cannot be integrated"
        return ModelError(problem, transition.where)

    def _fault(self, row: int, time: float, rates: Floats) -> ModelError:
        transition, state = self._transitions[self._which[row]], int(self._states[row])
        problem = "has no value" if np.isnan(rates[row]) else f"is {show_number(float(f'{rates[row]:.6g}'))}"
        return ModelError(
            f"the rate of transition '{transition.name}' {problem} at time {time:.6g} in {self._space.describe(state)}"
            f"{self._space.route_to(state)}; a rate must be finite and not negative",
            transition.where,
        )


def _landmarks(net: BoundNet, rate: Expr) -> list[Expr]:
    """The terms whose zeros are where a rate can have a kink, or a peak that is narrow beside the time.

    Powers and exponentials of the time alone change slowly on a logarithmic scale. Only a difference does not.
    """
    timed = [node for node in walk([rate]) if node.op in ("+", "-", "log", "log10", "min", "max")]
    return [
        net.term("-", *node.args) if node.op in ("min", "max") else node for node in timed if contains(node, "time")
    ]


def _some(rows: Mask) -> list[int]:
    members = np.flatnonzero(rows)
    return members[:: 1 + len(members) // _MOST_SAMPLED_STATES].tolist()


def _stepped(space: StateSpace, term: Expr, step: float | None) -> Expr:
    if step is None:
        return term
    net = space.net
    middle = net.resolve((Expr("time") // step + 0.5) * step)
    return fold(term, lambda node, parts: middle if node.op == "time" else net.term(node.op, *parts, value=node.value))


@kernel
def _sample(code: Code, machine: Machine, programs: Ints, packed: Ints, times: Floats, out: Floats) -> float:
    for index in range(len(times)):
        machine.registers[TIME_REGISTER] = times[index]
        for row in range(len(programs)):
            look_at(machine, packed, row)
            out[index, row] = evaluate(code, machine, programs[row])
    return 0.0


@kernel
def _enclose_all(
    code: Code,
    machine: Machine,
    programs: Ints,
    packed: Ints,
    bounds: Floats,
    first: float,
    last: float,
    slack: float,
    out: Floats,
) -> float:
    for row in range(len(programs)):
        look_at(machine, packed, row)
        enclose(code, machine, programs[row], bounds, first, last, slack)
        for part in range(3):
            out[row, part] = bounds[code.programs[programs[row], 2], part]
    return 0.0


@kernel
def _smooth_until(
    code: Code, machine: Machine, programs: Ints, packed: Ints, bounds: Floats, first: float, last: float
) -> float:
    """The time up to which, from `first`, no rate jumps or has a pole."""
    for row in range(len(programs)):
        look_at(machine, packed, row)
        reached, width = first, last - first
        while reached < last and reached + width > reached and machine.report[STATUS] == OK:
            end = min(reached + width, last)
            if enclose(code, machine, programs[row], bounds, reached, end, 0.0)[1]:
                width = min(width / 2, 1e6 * reached)
            else:
                reached, width = end, 2 * width
        last = reached
    return last
