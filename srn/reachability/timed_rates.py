"""The rates that use `time`, as functions of time for the states in which they act."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from srn.errors import LimitError, ModelError
from srn.net.definition import Transition
from srn.net.expression import Expr, fold
from srn.net.printing import show_number
from srn.reachability.bytecode import OK, STATUS, TIME_REGISTER, Code, Machine, evaluate, look_at
from srn.reachability.enclosure import enclose, new_bounds
from srn.reachability.evaluator import Evaluator
from srn.reachability.space import StateSpace
from srn.runtime.kernels import Floats, Ints, kernel

_MOST_JUMPS = 100_000
_SAMPLED_RATES = 16
_SAMPLES_PER_DOUBLING = 1000
_MOST_PEAKS = 200


class TimedRates:
    """One rate for each of `states`, in which `transitions[which]` is about to fire.

    With a `step`, each rate is held at its value in the middle of each step.
    """

    def __init__(
        self, space: StateSpace, transitions: list[Transition], states: Ints, which: Ints, step: float | None
    ) -> None:
        self._space, self._transitions, self._states, self._which = space, transitions, states, which
        self._terms = [_stepped(space, space.declared.firing_rate(transition), step) for transition in transitions]
        self._evaluator = Evaluator(space.net, self._terms, space.layout)
        self._machine, self._bounds = self._evaluator.machine(), new_bounds(self._evaluator.assembly)
        self._programs = np.array([self._evaluator.assembly.program[term] for term in self._terms])[which]
        self._packed = space.packed[states]
        self._work = len(self._evaluator.code.instructions) * 3

    def __call__(self, time: float) -> Floats:
        rates = self._sample(np.array([time]), slice(None))[0]
        if not np.all((rates >= 0) & (rates < np.inf)):
            raise self._fault(int(np.argmin((rates >= 0) & (rates < np.inf))), time, rates)
        return rates

    def at_zero(self) -> Floats:
        """The rates at time 0, where one may have a pole."""
        rates = self._sample(np.zeros(1), slice(None))[0]
        limits = self(1e-300) if np.isnan(rates).any() else rates
        return np.where(np.isnan(rates) & (limits > 1e10), np.inf, np.where(np.isnan(rates), limits, rates))

    def _sample(self, times: Floats, rows: slice | Ints) -> Floats:
        programs, packed = self._programs[rows], self._packed[rows]
        rates = np.empty((len(times), len(programs)))
        self._run(_sample.sized(self._work * rates.size), programs, packed, times, rates)
        return rates

    def _run(self, function: Callable[..., float], *arguments: object) -> float:
        while True:
            outcome = function(self._evaluator.code, self._machine, *arguments)
            if self._machine.report[STATUS] == OK:
                return outcome
            self._evaluator.learn(self._machine)

    def smooth_spans(self, first: float, last: float) -> list[tuple[float, float]]:
        """Spans that cover a range of times above 0, but for slivers at jumps and poles, and that end at peaks."""
        spans: list[tuple[float, float]] = []
        while first < last:
            end = self._run(
                _smooth_until.sized(300 * self._work * len(self._programs)),
                self._programs,
                self._packed,
                self._bounds,
                first,
                last,
            )
            if end > first:
                peaks = self._peaks(first, end) if len(spans) < _MOST_PEAKS else []
                spans += zip([first, *peaks], [*peaks, end], strict=True)
            elif first * (1 + 1e-12) < last:
                self(first * (1 + 1e-12))  # A rate with no bound here, and not at a pole, has no value.
            first = end * (1 + 1e-15) if end > first else first * (1 + 1e-14)
            if len(spans) > _MOST_JUMPS:
                raise LimitError(
                    f"the rates jump more than {_MOST_JUMPS:,} times; use a shorter horizon or srn simulate"
                )
        return spans

    def _peaks(self, first: float, last: float) -> list[float]:
        """Where a rate turns round. A step that ends there cannot pass over the peak unseen."""
        first = max(first, last * 2.0**-24)
        times = np.geomspace(first, last, 50 + int(_SAMPLES_PER_DOUBLING * np.log2(last / first)))[1:-1]
        rows = np.unique(
            np.concatenate(
                [
                    np.unique(self._which, return_index=True)[1],
                    np.linspace(0, len(self._which) - 1, _SAMPLED_RATES).astype(int),
                ]
            )
        )
        with np.errstate(all="ignore"):
            rates = self._sample(times, rows)
            rises = np.diff(rates, axis=0)
            turning = (rises[:-1] * rises[1:] < 0) & (np.abs(rises[:-1] - rises[1:]) > 1e-11 * rates[1:-1])
        return times[1:-1][turning.any(axis=1)][:_MOST_PEAKS].tolist()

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
def _smooth_until(
    code: Code, machine: Machine, programs: Ints, packed: Ints, bounds: Floats, first: float, last: float
) -> float:
    """The time up to which, from `first`, no rate jumps or has a pole."""
    for row in range(len(programs)):
        look_at(machine, packed, row)
        reached, width = first, last - first
        while reached < last and reached + width > reached and machine.report[STATUS] == OK:
            end = min(reached + width, last)
            if enclose(code, machine, programs[row], bounds, reached, end)[1]:
                width = min(width / 2, 1e6 * reached)
            else:
                reached, width = end, 2 * width
        last = reached
    return last
