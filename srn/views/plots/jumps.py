"""Splitting a sampled curve at its jumps, so that no slanted line suggests values that it never takes."""

from __future__ import annotations

from collections.abc import Sequence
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


def split_at_jumps(x: Floats, y: Floats, error: Floats, atoms: Sequence[float] | None) -> tuple[Floats, list[Jump]]:
    """The curve as rows (x, y), with a row of NaN at each jump, and the jumps. `x` rises.

    `atoms` says where a right-continuous curve jumps; with None, the samples alone must show it.
    """
    jumps = _evident(x, y, error, guess=atoms is None)
    for atom in atoms if atoms is not None else ():
        gap = int(np.searchsorted(x, atom)) - 1
        beside = any(abs(jump.after[0] - atom) <= _SAME_POINT * abs(atom) for jump in jumps.values())
        if 0 <= gap < len(x) - 1 and gap not in jumps and not beside and np.isfinite(y[gap : gap + 2]).all():
            jumps[gap] = _at_atom(x, y, gap, atom)
    jumps = {gap: jump for gap, jump in jumps.items() if jump.before[1] != jump.after[1]}
    rows = np.column_stack([x, y])
    for gap, jump in sorted(jumps.items(), reverse=True):
        rows = np.insert(rows, gap + 1, [jump.before, (np.nan, np.nan), jump.after], axis=0)
    if atoms is not None and len(x) and x[0] == 0 and 0 in atoms and 0 < y[0] <= y[-1]:
        jumps[-1] = Jump((0.0, 0.0), (0.0, y[0]), True)  # A distribution starts from 0.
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


def _at_atom(x: Floats, y: Floats, gap: int, atom: float) -> Jump:
    """The jump at an atom between two samples. Each side is carried on to it with the slope that it had."""

    def carried(near: int, far: int, bounds: Sequence[float]) -> float:
        usable = 0 <= far < len(x) and x[far] != x[near] and np.isfinite(y[far])
        slope = (y[near] - y[far]) / (x[near] - x[far]) if usable else 0.0
        return float(np.clip(y[near] + slope * (atom - x[near]), min(bounds), max(bounds)))

    before = carried(gap, gap - 1, (y[gap], y[gap + 1]))
    return Jump((atom, before), (atom, carried(gap + 1, gap + 2, (before, y[gap + 1]))), True)
