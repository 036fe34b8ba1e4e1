"""The error of an approximation that the user asked for, estimated from other approximations of the same net."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from srn.errors import AccuracyError, SrnWarning
from srn.measures.building import Approximation
from srn.measures.result import Result

Method = TypeVar("Method", bound=Callable[..., Result])
# Phases multiply the states for each clock, so only a model this small is compared with far finer fits.
_FEW_STATES = 100


class Comparison:
    """`build` makes the model for another approximation."""

    def __init__(self, used: Approximation, build: Callable[[Approximation], Any]) -> None:
        self._used, self._build = used, build
        self._others: dict[int | None, Any] = {}

    def widen(self, solve: Callable[[Any], Result], model: Any) -> Result:
        result, used = _best(solve, model), self._used
        error = np.zeros(np.shape(result.value))
        for phases, factor in _rivals(used.phases, model._space.chain.size):
            other = _best(solve, self._other(phases))
            with np.errstate(invalid="ignore"):
                gap = np.where(other.value == result.value, 0.0, np.abs(other.value - result.value))
            error = np.fmax(error, factor * (gap + other.error))
        notes = [f"{used.phases}-phase fits"] if used.phases else []
        notes += [f"rates constant over steps of {used.time_step}"] if used.time_step else []
        method = f"approximation by {' and '.join(notes)} + {result.method}"
        return Result(result.value, result.error + error, method, result.axes)

    def _other(self, phases: int | None) -> Any:
        if phases not in self._others:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SrnWarning)  # The model itself has given them.
                self._others[phases] = self._build(Approximation(phases))
        return self._others[phases]


def _rivals(phases: int | None, states: int) -> list[tuple[int | None, float]]:
    """The numbers of phases to compare with, each with the factor from its gap to the error.

    Fits improve about as 1 / phases, and the factor is twice what that implies. Any one gap may vanish by luck.
    Steps in time need no factor, as the rivals use the rates themselves.
    """
    if phases is None:
        return [(None, 1.0)]
    if phases >= 6:
        counts = {phases // 2, 3 * phases // 4}
    elif states <= _FEW_STATES:
        counts = {2 * phases, 4 * phases}
    else:
        counts = {max(1, phases - 1), phases + 1} - {phases}
    return [(count, max(3.0, 2 * count / abs(count - phases))) for count in sorted(counts)]


def _best(solve: Callable[[Any], Result], model: Any) -> Result:
    try:
        return solve(model)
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
        return model._comparison.widen(lambda each: method(each, *arguments, **options), model)._labelled(
            method.__name__
        )

    return cast(Method, solve)
