"""Integrating a linear equation in a chain's rates from time 0, across the jumps and poles of those rates."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from scipy import integrate, linalg, sparse

from srn.errors import LimitError, SrnError
from srn.markov.chain import Chain
from srn.runtime.kernels import Floats, Ints, Mask
from srn.timing.matrices import one_hot

END_OF_TIME = 1e60
#: A rate has settled once it stays within this share of its value.
SETTLED = 1e-14
LARGEST_DENSE = 60
_MOST_STEPS = 300_000


class Rates(Protocol):
    def __call__(self, time: float) -> Floats: ...
    def at_zero(self) -> Floats: ...
    def limits(self) -> Floats: ...
    @property
    def dying(self) -> Mask: ...
    def still_to_come(self, time: float) -> float: ...
    def may_have_pole(self) -> bool: ...
    def smooth_spans(self, first: float, last: float) -> list[tuple[float, float]]: ...
    def unintegrable(self, row: int, time: float) -> SrnError: ...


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


class Integration(ABC):
    """One integration, for a chain in which the arc into state `s` has the rate `rates(time)[rows[s]]`, if any.

    The change of the states' probabilities is `fixed @ probabilities + moved @ flows`, with a flow for each such arc.
    """

    vector: Floats

    def __init__(self, chain: Chain, rates: Rates, rows: Ints, relative: float, report: Callable[[str], None]) -> None:
        instant = rows >= 0
        timed = instant[chain.targets]
        self._chain, self._instant, self._rates, self._report = chain, instant, rates, report
        self._sources, self._stages = chain.sources[timed], chain.targets[timed]
        self._rows, self._relative = rows[self._stages], relative
        ordinary = chain.without(timed | instant[chain.sources])
        self._leaving = one_hot(self._sources, chain.size)
        self._fixed, self._moved = ordinary.generator().T, (chain.off_diagonal()[self._stages] - self._leaving).T
        self._fastest = float(ordinary.exit_rates.max())
        self.time, self._steps = 0.0, 0
        #: The chance that something happened in the slivers of time that were skipped.
        self.skipped = 0.0
        #: The time of a pole that cannot be integrated. What outlasts it is an artefact of rounding.
        self.pole = math.inf
        self._had_pole = np.zeros(len(self._rows), np.bool_)

    @abstractmethod
    def _slope(self, time: float, vector: Floats) -> Floats: ...

    @abstractmethod
    def _jacobian(self, time: float) -> Any: ...

    @abstractmethod
    def _masses(self) -> Floats:
        """The size of each state's probability now."""

    @abstractmethod
    def _absolute_tolerance(self, until: float) -> Floats | float: ...

    @abstractmethod
    def _is_stiff(self, jumps: float, duration: float) -> bool:
        """Whether a span in which the chain can make so many jumps needs an implicit method."""

    def _prepared(self, matrix: Any) -> Any:
        return matrix.toarray() if self._chain.size <= LARGEST_DENSE else sparse.csr_array(matrix)

    def _dying_stages(self) -> Ints:
        """The states entered at a rate that dies out. After a pole nothing is left behind, so that does not count."""
        return self._stages[self._rates.dying[self._rows] & ~self._had_pole]

    def _late_chain(self) -> Chain:
        """The chain once the rates that die out have gone."""
        return self._chain.without(np.isin(self._chain.targets, self._dying_stages()))

    def _chance_of_dying_arc(self) -> float:
        """A bound on the chance that a run still takes an arc whose rate dies out."""
        remainder = self._rates.still_to_come(self.time)
        return min(1.0, remainder * int(np.bincount(self._sources).max(initial=1))) if remainder else 0.0

    def _strides(self, first: float) -> Iterator[float]:
        """Ever later times, to the end of time."""
        yield (horizon := first)
        while horizon <= END_OF_TIME:
            yield (horizon := horizon * (2 if horizon * max(1.0, self._fastest) < 1e20 else 100))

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
        self.skipped += 100 * time * rates.max(initial=0.0)

    def _skip_to(self, time: float) -> None:
        """Cross the sliver of time at a jump or a pole, and count what could have happened in it as doubt."""
        if time > self.time:
            chances = (time - self.time) * np.maximum(self._rates(self.time), self._rates(time * (1 + 1e-15)))
            self.skipped += 10 * float(self._masses()[self._sources] @ chances[self._rows])
            if chances.max(initial=0.0) > 0.01:
                self.pole = min(self.pole, self.time)
                self._had_pole |= chances[self._rows] > 0.01
            self.time = time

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
            "atol": self._absolute_tolerance(longest),
            "max_step": 2.0,
            # Two runs that took the same steps would agree, whatever their error.
            "first_step": min(finish - begin, 1.0) * (1.0 if self._relative > 5e-7 else 0.5 + self._relative**0.1),
        }
        if not self._is_stiff(float(jumps), samples[-1][0] - samples[0][0]):
            return integrate.DOP853(slope, begin, self.vector, finish, **options)
        return integrate.Radau(slope, begin, self.vector, finish, jac=jacobian, **options)

    def _integrate(self, first: float, last: float, times: Floats) -> list[Floats]:
        """Cross one smooth span, and return the vector at each of some times in it."""
        stretch = self._stretch(first, last)
        solver = self._solver(stretch, float(stretch.position(first)), float(stretch.position(last)), last)
        marks = stretch.position(times)
        vectors: list[Floats] = []
        while solver.status == "running":
            with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
                solver.step()  # A step so long that its matrix is singular is just taken again, shorter.
            self._steps += 1
            now = stretch.time(solver.t)[0]
            if solver.status == "failed" or self._steps > _MOST_STEPS:
                raise LimitError(f"the integration does not get past time {now:g}; use srn simulate")
            if len(due := marks[len(vectors) : np.searchsorted(marks, solver.t, side="right")]):
                vectors += list(solver.dense_output()(due).T)
            self._report(f"time {now:.3g}")
        self.vector, self.time = solver.y, last
        return vectors + [self.vector] * (len(times) - len(vectors))
