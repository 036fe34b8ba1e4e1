"""Splitting a sampled curve at its jumps, so that no slanted line suggests values that it never takes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.runtime.kernels import Floats

#: Points this close, relative to their size, are the two sides of one point.
_SAME_POINT = 1e-6
#: A step counts if it is this share of the curve's range, and this much steeper than its neighbours.
_LEAST_STEP, _STEEPER = 0.03, 10


class Jump(NamedTuple):
    """The ends of a jump. Unless it is `located`, it lies somewhere between two samples, or is a very steep rise."""

    before: tuple[float, float]
    after: tuple[float, float]
    located: bool


def split_at_jumps(x: Floats, y: Floats, error: Floats, guess: bool) -> tuple[Floats, list[Jump]]:
    """The curve as rows (x, y), with a row of NaN at each jump, and the jumps. `x` rises.

    Two samples at almost the same point locate a jump. With `guess`, a steep step between neighbours is one too.
    """
    jumps = _evident(x, y, error, guess)
    rows = np.column_stack([x, y])
    for gap in sorted(jumps, reverse=True):
        rows = np.insert(rows, gap + 1, np.nan, axis=0)
    return rows, list(jumps.values())


def _evident(x: Floats, y: Floats, error: Floats, guess: bool) -> dict[int, Jump]:
    """The jumps that the samples show, by the position of the sample before each."""
    known = y[np.isfinite(y)]
    if len(known) < 3:
        return {}
    widths, steps = np.diff(x), np.abs(np.diff(y))
    # Beside 0 no relative distance is small, so there the next gap sets the scale.
    sizes = np.where(x[:-1] * x[1:] > 0, np.abs(x[1:]), np.maximum(np.roll(widths, 1), np.roll(widths, -1)))
    real = steps > error[:-1] + error[1:] + 1e-4 * np.ptp(known)
    located = real & (widths <= _SAME_POINT * sizes)
    steep = np.zeros(len(steps), np.bool_)
    monotone = (np.diff(known) >= -1e-9).all() or (np.diff(known) <= 1e-9).all()
    if guess and monotone and len(known) >= 8 and known.min() >= 0 and known.max() <= 1:
        slopes = np.divide(steps, widths, out=np.zeros(len(steps)), where=~located & (widths > 0))
        beside = np.maximum(np.append(0.0, slopes[:-1]), np.append(slopes[1:], 0.0))
        steep = real & (steps > _LEAST_STEP * np.ptp(known)) & (slopes > _STEEPER * beside)
    return {
        gap: Jump((x[gap], y[gap]), (x[gap + 1], y[gap + 1]), bool(located[gap]))
        for gap in np.flatnonzero(located | steep).tolist()
    }
