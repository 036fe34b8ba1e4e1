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


class Comparison:
    """`build` makes the model for another approximation."""

    def __init__(self, used: Approximation, build: Callable[[Approximation], Any]) -> None:
        self._used, self._build = used, build

    @functools.cached_property
    def _others(self) -> list[Any]:
        phases = self._used.phases
        # Fits improve about as 1 / phases, so the gap to half as many is about the error. One gap may vanish by luck.
        counts = (
            [None] if phases is None else [phases // 2, 3 * phases // 4] if phases >= 6 else [2 * phases, 4 * phases]
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SrnWarning)  # The model itself has given them.
            return [self._build(Approximation(count)) for count in counts]

    def widen(self, solve: Callable[[Any], Result], model: Any) -> Result:
        result, *others = (_best(solve, each) for each in (model, *self._others))
        with np.errstate(invalid="ignore"):
            gaps = [
                np.where(other.value == result.value, 0.0, np.abs(other.value - result.value)) + other.error
                for other in others
            ]
        used = self._used
        notes = [f"{used.phases}-phase fits"] * bool(used.phases) + [
            f"rates constant over steps of {used.time_step}"
        ] * bool(used.time_step)
        error = result.error + (3 if used.phases else 1) * np.nan_to_num(np.max(gaps, axis=0), posinf=np.inf)
        return Result(result.value, error, f"approximation by {' and '.join(notes)} + {result.method}", result.axes)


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
            return method(model, *arguments, **options)
        return model._comparison.widen(lambda each: method(each, *arguments, **options), model)

    return cast(Method, solve)
