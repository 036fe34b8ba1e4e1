"""The error of an approximation that the user asked for, from the exact value or else from other approximations."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from srn.errors import AccuracyError, LimitError, ModelError, warn
from srn.measures.building import Approximation
from srn.measures.result import Result
from srn.runtime.kernels import Floats
from srn.runtime.notices import collected_warnings
from srn.runtime.patience import patience

Method = TypeVar("Method", bound=Callable[..., Result])
# Phases multiply the states for each clock, so only a model this small is compared with far finer fits.
_FEW_STATES = 100
_SECONDS_FOR_EXACT = 20
#: The arguments along which a curve can have a jump, or an error that changes its sign.
_ALONG = ("t", "y", "q")


class Comparison:
    """`build` makes the model for another approximation."""

    def __init__(self, used: Approximation, build: Callable[[Approximation], Any]) -> None:
        self._used, self._build = used, build
        self._others: dict[int | None, Any] = {}
        self._has_exact = True

    def widen(self, method: Callable[..., Result], model: Any, arguments: dict[str, Any]) -> Result:
        result, used = best_found(method, model, **arguments), self._used
        notes = [f"{used.phases}-phase fits"] if used.phases else []
        notes += [f"rates constant over steps of {used.time_step}"] if used.time_step else []
        note = f"approximation by {' and '.join(notes)}"
        if used.phases is None:
            error = _gap(result, best_found(method, self._other(None), **arguments))
        elif (exact := self._exact(method, arguments)) is not None:
            error, note = _gap(result, exact), f"{note}, checked against the exact value"
        else:
            error = self._estimated(method, model, arguments, result, used.phases)
            if names := _blurred(model, used.phases, is_mean=arguments.keys().isdisjoint(_ALONG)):
                warn(
                    f"phases blur the sharp delay of {' and '.join(map(repr, names))}, so near a jump the error of "
                    f"{method.__name__} may be too small; check it with srn simulate"
                )
                note += ", whose error cannot be trusted near a jump"
        return Result(result.value, result.error + error, f"{note} + {result.method}", result.axes)

    def _exact(self, method: Callable[..., Result], arguments: dict[str, Any]) -> Result | None:
        """The value without any approximation, if it has a method that is quick enough."""
        if self._has_exact:
            try:
                with patience(_SECONDS_FOR_EXACT), collected_warnings():
                    return method(self._other(None), **arguments)
            except (ModelError, AccuracyError):
                self._has_exact = None in self._others
            except (LimitError, MemoryError):
                self._has_exact = False
        return None

    def _estimated(
        self, method: Callable[..., Result], model: Any, arguments: dict[str, Any], result: Result, phases: int
    ) -> Any:
        """The error by the gaps to other fits. On a curve they may all cross at a point, as they do in the middle of
        a jump, so the gaps on both sides of it count too, as far off as the fits blur."""
        trials = [(arguments, result, 1)]
        if along := next((name for name in _ALONG if name in arguments), None):
            points = model._points(along, arguments[along])
            for beside in _beside(points.values.reshape(points.shape), along, phases):
                with collected_warnings():
                    trials.append((moved := arguments | {along: beside}, best_found(method, model, **moved), 2))
        error = np.zeros(np.shape(result.value))
        for count, factor in _rivals(phases, model._space.chain.size):
            for given, own, weight in trials:
                with collected_warnings():
                    rival = best_found(method, self._other(count), **given)
                error = np.fmax(error, weight * factor * _gap(own, rival))
        return error

    def _other(self, phases: int | None) -> Any:
        if phases not in self._others:
            with collected_warnings():  # The model itself has given them.
                self._others[phases] = self._build(Approximation(phases))
        return self._others[phases]


def _gap(result: Result, other: Result) -> Any:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs(other.value - result.value), posinf=np.inf) + other.error


def _beside(points: Floats, name: str, phases: int) -> list[Floats]:
    if name == "q":
        return [odds * points / (1 - points + odds * points) for odds in (0.3, 3.0)]
    blur = min(0.5, phases**-0.5)
    return [(1 - blur) * points, (1 + blur) * points]


def _blurred(model: Any, phases: int, is_mean: bool) -> list[str]:
    """The delays that may put a jump in a measure which no fit shows.

    In a curve, any delay that starts or ends abruptly or is far narrower than its fit can. In a mean, it takes a race
    between two narrow ones.
    """
    from srn.reachability.clocks import general_delays, read_timing
    from srn.timing.laws import Continuous

    timing, narrow, abrupt = read_timing(model._space.declared), [], []
    for transition in general_delays(timing):
        law = timing.laws[transition.name]
        if 2 * phases * law.variance < law.mean**2:
            narrow.append(transition.name)
        elif isinstance(law, Continuous) and tuple(law.frozen.support()) != (0, np.inf):
            abrupt.append(transition.name)
    return narrow * (len(narrow) > 1) if is_mean else narrow + abrupt


def _rivals(phases: int, states: int) -> list[tuple[int, float]]:
    """The numbers of phases to compare with, each with the factor from its gap to the error.

    Fits improve about as 1 / phases, and the factor is twice what that implies. Any one gap may vanish by luck.
    """
    if phases >= 6:
        counts = {phases // 2, 3 * phases // 4}
    elif states <= _FEW_STATES:
        counts = {2 * phases, 4 * phases}
    else:
        counts = {max(1, phases - 1), phases + 1} - {phases}
    return [(count, max(3.0, 2 * count / abs(count - phases))) for count in sorted(counts)]


def best_found(solve: Callable[..., Result], /, *arguments: Any, **options: Any) -> Result:
    """A measure's result, whether or not it meets the tolerance."""
    try:
        return solve(*arguments, **options)
    except AccuracyError as miss:
        if miss.result is None:
            raise
        return miss.result


def measure(method: Method) -> Method:
    """Mark a measure. In an approximate model, its error then includes that of the approximation."""

    @functools.wraps(method)
    def solve(model: Any, *arguments: Any, **options: Any) -> Result:
        if model._comparison is None:
            return method(model, *arguments, **options)._labelled(method.__name__)
        _, *named = inspect.signature(method).bind(model, *arguments, **options).arguments.items()
        # An iterator can be read only once.
        given = {name: list(part) if isinstance(part, Iterator) else part for name, part in named}
        return model._comparison.widen(method, model, given)._labelled(method.__name__)

    return cast(Method, solve)
