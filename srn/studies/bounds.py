"""Guaranteed bounds on transient measures from a part of the state space.

Whatever leaves the part goes to one absorbing state, which is given first the lowest and then the highest reward.
The frontier is not cut off but expanded, so that what returns from it returns at its true rates. Any sound fold of
the frontier needs those same arcs, and can only be looser.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from srn.errors import LimitError, ModelError, UsageError, warn
from srn.markov.chain import Chain
from srn.markov.estimate import Estimate, Goal, Spread
from srn.markov.occupancy import Occupancy, send_on
from srn.markov.transient import Transient
from srn.measures import formula
from srn.measures.arguments import read_points, shaped
from srn.measures.listing import point_rows
from srn.measures.result import Result
from srn.measures.table import Tabular
from srn.net.binding import BoundNet
from srn.net.expression import Expr, contains, fold
from srn.net.operators import AND, AT_LEAST, OPCODES
from srn.reachability.explorer import check_max_states
from srn.reachability.partial import PartialSpace
from srn.reachability.space import impulse_rate
from srn.runtime.kernels import Floats, Ints, Mask
from srn.runtime.progress import progress

METHOD = "bounds from part of the state space"
_MEASURES = ("at", "accumulated", "average", "reliability", "unreliability")
_MOST_GROWTH = 12


class Interval(NamedTuple):
    """The measure lies from `lower` to `upper`, numerical error included. They are arrays for a curve."""

    lower: Any
    upper: Any
    #: The middle of the interval, with half its width as the error.
    result: Result


class Bounds(Tabular, Mapping[str, Interval]):
    """The interval of each measure. `markings` counts those explored; `tight` says whether the width was reached."""

    def __init__(self, intervals: dict[str, Interval], markings: int, arcs: int, tight: bool) -> None:
        self._intervals, self.markings, self.arcs, self.tight = intervals, markings, arcs, tight

    def __getitem__(self, name: str) -> Interval:
        return self._intervals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._intervals)

    def __len__(self) -> int:
        return len(self._intervals)

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        header, rows = point_rows({name: interval.result for name, interval in self.items()})
        ends = (
            pair
            for each in self.values()
            for pair in zip(np.ravel(each.lower).tolist(), np.ravel(each.upper).tolist(), strict=True)
        )
        return [*header, "lower", "upper"], [[*cells, *pair] for (cells, _), pair in zip(rows, ends, strict=True)]


def bounds(
    net: BoundNet, names: list[str], keep: Any, width: float | None, reward_range: Any, max_states: int
) -> Bounds:
    check_max_states(max_states)
    if keep is None and width is None:
        raise UsageError(
            "say which markings to explore, with --keep CONDITION or --width RELATIVE (keep= or width= in Python)"
        )
    if width is not None and not (isinstance(width, int | float) and width > 0):
        raise UsageError(f"the width must be a number above 0, not {width!r}")
    net, tolerance = _markovian(net), min(1e-4, max(width / 100, 1e-11)) if width else 1e-8
    study = _Study(net, names, _checked_range(reward_range), Goal(tolerance))
    part = (
        PartialSpace.at_start(net, max_states)
        if keep is None
        else PartialSpace.keeping(net, net.read(keep, "condition"), max_states)
    )
    with progress("bounding") as report:
        while True:
            solved = _Solved(part, study)
            excess = solved.width() / width if width and len(part.boundary) else 0.0
            room = max_states - len(part.packed)
            if excess <= 1 or room <= 0 or solved.is_settled() or not len(chosen := solved.likeliest(excess)[:room]):
                break
            report(f"{len(part.packed):,} markings, {excess * (width or 0):.2g} wide")
            try:
                part = _grown(part, chosen)
            except LimitError as limit:
                warn(str(limit))
                break
    if excess > 1:
        advice = "what is left is numerical error" if solved.is_settled() else "raise --max-states for more"
        warn(f"the bounds are not as tight as {width:g} with {len(part.packed):,} markings; {advice}")
    return Bounds(solved.intervals(), len(part.packed), part.chain.arc_count, excess <= 1)


def _grown(part: PartialSpace, chosen: Ints) -> PartialSpace:
    """The part with the chosen markings. A narrow boundary, as a queue's, moves on several times between solves."""
    most = min(len(part.packed) * 5 // 4, part.max_states)
    part = part.grown(chosen)
    while 0 < len(part.boundary) <= most - len(part.packed):
        part = part.grown(np.arange(len(part.boundary)))
    return part


def _markovian(net: BoundNet) -> BoundNet:
    """The net with its phase-type delays expanded."""
    if all(transition.delay is None and not contains(transition.rate, "time") for transition in net.transitions):
        return net
    from srn.reachability.clocks import read_timing, rewrite

    rewritten = rewrite(read_timing(net))
    if rewritten.staged:
        transition = rewritten.staged[0]
        message = f"bounds need exponential or phase-type delays, and '{transition.name}' has neither"
        raise ModelError(f"{message}; use phase_fit or srn simulate", transition.where)
    return rewritten.net


def _checked_range(given: Any) -> tuple[float, float] | None:
    try:
        low, high = (None, None) if given is None else map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if low is None or high is None:
        return None
    if not -np.inf < low <= high < np.inf:
        raise UsageError(f"a reward's range is two finite numbers, the lower first, not {given!r}")
    return low, high


class _Study:
    """What is asked, whatever the part."""

    def __init__(self, net: BoundNet, names: list[str], reward_range: tuple[float, float] | None, goal: Goal) -> None:
        self.net, self.reward_range, self.goal = net, reward_range, goal
        self.formulas = {name: formula.read_formula(net, name) for name in names}
        self.calls = formula.calls_in(net, self.formulas.values(), "bounds")
        self.times = {}
        for key, (name, arguments) in self.calls.items():
            if name not in _MEASURES:
                raise ModelError(
                    f"there are no bounds for {name}(), only for {', '.join(_MEASURES)}; name those with -m"
                )
            self.times[key] = read_points(net, "t", arguments["t"], lambda *_: Result(np.nan, 0.0, ""))
            if np.isinf(self.times[key].values).any():
                raise ModelError(f"bounds need a finite time in {name}()")

    def rate(self, reward: Expr) -> Expr:
        """A reward's term, with its impulses as rates."""
        net, parts = self.net, self.net.split_reward(self.net.resolve(reward))
        if immediate := [name for name in parts.impulses if net.transitions[net.transition_index[name]].immediate]:
            raise ModelError(
                f"bounds cannot take the impulse of the immediate transition '{immediate[0]}'; use srn simulate"
            )
        return net.term("+", parts.rate, impulse_rate(net, parts.impulses)) if parts.impulses else parts.rate


class _Ends(NamedTuple):
    low: Floats
    high: Floats
    #: How much of the gap is due to what lies beyond the part.
    unexplored: Floats
    is_probability: bool


class _Solved:
    """The bounds that one part gives. The chain's last state stands for everything beyond the part."""

    def __init__(self, part: PartialSpace, study: _Study) -> None:
        self._part, self._study, self._size = part, study, len(part.packed)
        self._initial = np.append(part.initial[: self._size], part.initial[self._size :].sum())
        self._ends = {
            key: self._measure(name, arguments, study.times[key].values)
            for key, (name, arguments) in study.calls.items()
        }

    @functools.cached_property
    def _inner(self) -> Chain:
        return self._part.chain.restricted(np.arange(self._part.chain.size) < self._size)

    @functools.cached_property
    def _running(self) -> Transient:
        return Transient(self._inner.with_sink(), self._initial)

    @functools.cached_property
    def _failed(self) -> Mask:
        """For the part and its boundary, the markings that are known to have failed."""
        part, net = self._part, self._study.net
        failed = np.zeros(part.chain.size, np.bool_)
        for failure in net.net._declared("failure"):
            assert failure.expr is not None
            markings = np.concatenate([part.packed, part.boundary])[~failed]
            failed[~failed] = part.values(net.resolve(failure.expr), markings, f"failure '{failure.name}'") != 0
        if not net.net._declared("failure"):
            failed[: self._size] = np.diff(part.chain.starts)[: self._size] == 0
        return failed

    def _measure(self, name: str, arguments: dict[str, Any], times: Floats) -> _Ends:
        if name in ("reliability", "unreliability"):
            return self._survival(times, name == "reliability")
        term = self._study.rate(arguments["r"])
        rates, is_condition = self._part.values(term, self._part.packed, "the reward"), _is_condition(term)
        least, most = self._range(rates, is_condition)

        def earned(inside: Floats, beyond: float, goal: Goal) -> Estimate:
            reward = np.append(inside, beyond)
            found = self._running.expected(reward, times, name != "at", goal)
            if name != "average":
                return found
            start = Spread.exact(self._initial).weigh(reward)
            return found.times(1 / np.where(times > 0, times, 1.0)).where(times > 0, start)

        goal, escaped = self._study.goal, functools.partial(earned, np.zeros(self._size), 1.0)
        if is_condition and name != "accumulated":
            return _chance(earned(rates, 0.0, goal), functools.partial(earned, 1 - rates, 0.0), escaped, goal)
        known = earned(rates, 0.0, goal)
        unknown = escaped(_beside(goal, known.scale / (max(abs(least), abs(most)) or 1.0)))
        low, high = _outwards(known + unknown.times(least), -1), _outwards(known + unknown.times(most), 1)
        if is_condition:
            low, high = low.clip(0, times), high.clip(0, times)
        return _Ends(low, high, (most - least) * unknown.value, False)

    def _range(self, rates: Floats, is_condition: bool) -> tuple[float, float]:
        if is_condition or not len(self._part.boundary):
            return 0.0, 1.0
        if self._study.reward_range is None:
            raise UsageError(
                "a reward that is not a condition needs its range: --reward-range LOW,HIGH (reward_range= in Python)"
            )
        low, high = self._study.reward_range
        if len(outside := rates[(rates < low) | (rates > high)]):
            raise ModelError(
                f"the reward is {outside[0]:g} in some marking, outside its stated range from {low:g} to {high:g}"
            )
        return low, high

    def _survival(self, times: Floats, surviving: bool) -> _Ends:
        chain, initial, failed, goal = self._part.chain, self._part.initial, self._failed, self._study.goal
        alive = ~failed & (np.arange(chain.size) < self._size)
        transient = Transient(chain.restricted(alive), initial[alive])

        def entered(markings: Mask, goal: Goal) -> Estimate:
            at_once = initial[markings].sum()
            later = transient.expected(chain.times(1.0 * markings)[alive], times, True, goal)
            return later + Estimate.of(at_once, 1e-15 * at_once, "")

        lives = functools.partial(transient.expected, np.ones(alive.sum()), times, False)
        fails, escaped = functools.partial(entered, failed), functools.partial(entered, ~alive & ~failed)
        return _chance(lives(goal), fails, escaped, goal) if surviving else _chance(fails(goal), lives, escaped, goal)

    def is_settled(self) -> bool:
        """Whether the gaps are numerical error, which more markings cannot close."""
        return all(np.all(ends.unexplored <= (ends.high - ends.low) / 100) for ends in self._ends.values())

    def width(self) -> float:
        """The widest gap, relative to its value; for a probability, to the smaller of that and its complement."""
        widths = [0.0]
        for low, high, _, is_probability in self._ends.values():
            size = np.minimum(np.abs(low), np.abs(high)) * (low * high > 0)
            with np.errstate(all="ignore"):
                widths += np.where(
                    high - low > 1e-15 * size + 1e-190,
                    (high - low) / (np.minimum(size, 1 - high) if is_probability else size),
                    0.0,
                ).tolist()
        for interval in self.intervals().values():
            with np.errstate(all="ignore"):
                gap = np.ravel(interval.upper - interval.lower)
                widths += np.where(
                    gap > 1e-190, gap / np.ravel(np.minimum(np.abs(interval.lower), np.abs(interval.upper))), 0.0
                ).tolist()
        return float(np.nan_to_num(widths, nan=np.inf).max())

    def likeliest(self, excess: float) -> Ints:
        """The boundary markings that take most of the flow out of the part, enough of them to cut it by `excess`."""
        part, size = self._part, self._size
        only_failure = all(name.endswith("reliability") for name, _ in self._study.calls.values())
        alive = (np.arange(part.chain.size) < size) & ~(self._failed if only_failure else np.False_)
        inner, horizon = (
            part.chain.restricted(alive) if only_failure else self._inner,
            max(each.values.max() for each in self._study.times.values()),
        )
        # Discounting at the horizon's rate gives about the time spent in each marking, for the price of one solve.
        times, flows = np.zeros(part.chain.size), part.initial.copy()
        if alive.any():
            rough = Goal(0.1)
            times[alive] = (
                Occupancy(inner.with_leak(inner.leak + 1 / max(horizon, 1e-300)), rough)
                .solve(Spread.exact(part.initial[alive]), rough)
                .values
            )
        send_on(part.chain, np.flatnonzero(alive), times, flows)
        flows = np.where(self._failed[size:], 0.0, flows[size:]) if only_failure else flows[size:]
        order = np.argsort(-flows)[: np.count_nonzero(flows)]
        left = np.cumsum(flows[order][::-1])[::-1]
        enough = int(np.count_nonzero(left > flows.sum() / (1.3 * excess)))
        return order[: min(max(enough, size // 4, 1), _MOST_GROWTH * size + 100)]

    def intervals(self) -> dict[str, Interval]:
        study, exact = self._study, {}
        for key, (low, high, *_) in self._ends.items():
            middle = shaped(
                (low + high) / 2,
                (high - low) / 2 * (1 + 1e-15) + 2e-16 * np.abs(high) * (high > low),
                METHOD,
                study.times[key],
            )
            lower, upper = (np.reshape(end, study.times[key].shape)[()] for end in (low, high))
            exact[key] = Interval(lower, upper, middle)
        intervals = {}
        for name, expr in study.formulas.items():
            result = formula.evaluate(study.net, expr, lambda *call: exact[formula.call_key(*call)].result)
            same = (
                each
                for each in exact.values()
                if np.array_equal(each.result.value, result.value) and np.array_equal(each.result.error, result.error)
            )
            intervals[name] = next(same, Interval(result.value - result.error, result.value + result.error, result))
        return intervals


def _chance(
    holds: Estimate, opposite: Callable[[Goal], Estimate], escaped: Callable[[Goal], Estimate], goal: Goal
) -> _Ends:
    """The bounds on a probability. Near 1 they come from the opposite event, which has the digits that matter."""
    fails = opposite(goal) if np.any(holds.value > 0.5) else None
    unknown = escaped(_beside(goal, holds.value if fails is None else np.minimum(holds.value, fails.value)))
    low, high = _outwards(holds, -1), _outwards(holds + unknown, 1)
    if fails is not None:
        most = _outwards(fails + unknown, 1)
        low = np.maximum(low, np.where(most > 0, np.nextafter(1 - most, -1), 1.0))
        high = np.minimum(high, np.nextafter(1 - _outwards(fails, -1), 2))
    return _Ends(low.clip(0, 1), high.clip(0, 1), unknown.value, True)


def _beside(goal: Goal, sizes: Floats) -> Goal:
    """The goal for a term that is added to others, and so needs no more digits than they have."""
    sizes = sizes[sizes > 0]
    return Goal(goal.tol, goal.tol * float(sizes.min()) if len(sizes) else 0.0)


def _outwards(found: Estimate, sign: int) -> Floats:
    return np.where(np.isfinite(found.error), found.value + sign * (found.error + 1e-13 * found.scale), sign * np.inf)


def _is_condition(term: Expr) -> bool:
    """Whether a term is 0 or 1 in every marking, by its form."""

    def combine(node: Expr, parts: list[bool]) -> bool:
        if node.op in ("*", "min", "max", "if"):
            return all(parts[1:] if node.op == "if" else parts)
        return AND <= OPCODES.get(node.op, -1) <= AT_LEAST or (node.op == "number" and node.value in (0, 1))

    return fold(term, combine)
