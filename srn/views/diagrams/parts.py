"""The connected parts of a net, and their arrangement on the page."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from networkx.utils import UnionFind

_GAP = 24.0
_PAGE_ASPECT = 1.6


def part_numbers(size: int, arcs: Iterable[tuple[int, int]]) -> list[int]:
    """For each node, the number of its part. Parts are numbered in the order of their first nodes."""
    sets, numbers = UnionFind(range(size)), dict[int, int]()
    for arc in arcs:
        sets.union(*arc)
    return [numbers.setdefault(sets[node], len(numbers)) for node in range(size)]


def shelved(parts: Sequence[Sequence[complex]]) -> list[complex]:
    """The shift of each part, given by its outermost points, that puts the parts in rows like the words of a page.

    Graphviz's own packing loses the labels of arcs.
    """
    corners = [complex(np.real(points).min(), np.imag(points).max()) for points in parts]
    sizes = [(np.ptp(np.real(points)) + _GAP, np.ptp(np.imag(points)) + _GAP) for points in parts]
    page_width = math.sqrt(_PAGE_ASPECT * sum(width * height for width, height in sizes))
    page_width = max([page_width, *(width for width, _ in sizes)])
    shifts, x, y, row_height = [], 0.0, 0.0, 0.0
    for corner, (width, height) in zip(corners, sizes, strict=True):
        if x + width > 1.01 * page_width:
            x, y, row_height = 0.0, y - row_height, 0.0
        shifts.append(complex(x, y) - corner)
        x, row_height = x + width, max(row_height, height)
    return shifts
