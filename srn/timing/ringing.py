"""Finding the ripple that cycles of nearly fixed length leave in a curve.

Such a cycle *rings*: the transform has peaks at its harmonics, and nothing between them. A Fourier series that stops
before the first peak seems to have settled, on the curve without its ripple. So the peaks are looked for beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from srn.runtime.kernels import Floats, Ints

# A ripple is dead if it falls by the exponential of this within the horizon. The earliest point is a quarter of that.
_DEAD = 90
# A cycle that is longer than this share of the horizon has its first harmonics among the fewest terms of a series.
_LONGEST = 1 / 10
# An arc whose transform has fallen below this share of its value at the frequency 0 has forgotten when it began.
_COHERENT = 0.1
# The step between the frequencies that are tried. It is no simple ratio, so that not all fall on a transform's zeros.
_RUNG = 1.53
# The range of those frequencies, times the horizon. Even the shortest series has the ones below it.
_LOWEST, _HIGHEST = 100, 1e14
_MOST_HARMONICS = 4096


class Ring(NamedTuple):
    """A series that stops below the `needed` frequency may miss a ripple of this `frequency` and `amplitude`."""

    frequency: float
    needed: float
    amplitude: float


class Cycles(NamedTuple):
    """The arcs between the periods. `gains` gives the size of each arc's transform at some complex frequencies."""

    sources: Ints
    targets: Ints
    gains: Callable[[np.ndarray], Floats]


def ringing(cycles: Cycles, abscissa: float, horizon: float) -> Iterator[tuple[float, float, float]]:
    """For each band in which some cycle rings: its frequency, the one to reach for it, and how many peaks it has."""
    at_zero, frequency = cycles.gains(np.array([abscissa + 0j]))[0], _LOWEST / horizon
    while (frequency := frequency * _RUNG) < _HIGHEST / horizon:
        gains, discounted = cycles.gains(abscissa + np.array([0, 1 / horizon]) + 1j * frequency)
        # How much more a further discount takes shows how long an arc lasts.
        delays = np.log(gains / discounted).clip(0) * horizon
        kept = (gains > _COHERENT * at_zero) & (delays < _LONGEST * horizon)
        lasting = _lasting(cycles.sources[kept], cycles.targets[kept], gains[kept], delays[kept], horizon)
        if not (found := list(lasting)):
            return
        for lengths in found:
            # A cycle that has not gone through half a turn has no peak yet.
            if (peaks := _RUNG * frequency * lengths.max(initial=0.0) / math.pi) >= 1:
                yield frequency, min(_RUNG * frequency, _past_the_gaps(lengths, horizon)), peaks


def _lasting(sources: Ints, targets: Ints, gains: Floats, delays: Floats, horizon: float) -> Iterator[Floats]:
    """The lengths of the cycles of each component in which a wave can circle until the horizon."""
    size = int(max(sources.max(initial=0), targets.max(initial=0))) + 1
    graph = sparse.csr_array((gains, (sources, targets)), (size, size))
    labels = csgraph.connected_components(graph, connection="strong")[1]
    inside = labels[sources] == labels[targets]
    for label in np.unique(labels[sources[inside]]):
        own, number = inside & (labels[sources] == label), np.cumsum(labels == label) - 1
        arcs, count = (number[sources[own]], number[targets[own]]), number[-1] + 1
        if _grows(sparse.csc_array((gains[own] * np.exp(_DEAD * delays[own] / horizon), arcs), (count, count))):
            lengths = _cycle_lengths(*arcs, gains[own], delays[own], count)
            # A cycle that is hardly ever taken before the horizon does not disturb the others.
            yield lengths[(lengths > 1e-10 * horizon) & (gains[own] * horizon > delays[own].max() / 10)]


def _grows(gains: sparse.csc_array) -> bool:
    """Whether the spectral radius is 1 or more."""
    try:
        sums = linalg.splu(sparse.csc_array(sparse.eye_array(gains.shape[0]) - gains)).solve(np.ones(gains.shape[0]))
    except RuntimeError:  # It is singular.
        return True
    return not np.all(sums > 0)


def _cycle_lengths(sources: Ints, targets: Ints, gains: Floats, delays: Floats, size: int) -> Floats:
    """By how much each arc arrives later or earlier than the likeliest way from state 0. A cycle is a sum of these."""
    strongest = np.argsort(-gains)
    pairs, first = np.unique((sources * size + targets)[strongest], return_index=True)
    arcs = strongest[first]
    ends = sources[arcs].astype(np.int32), targets[arcs].astype(np.int32)  # SciPy 1.13 takes no wider indices.
    costs = sparse.csr_array((1e-9 - np.log(gains[arcs].clip(max=1)), ends), (size, size))
    distances, parents = csgraph.dijkstra(costs, indices=0, return_predecessors=True)
    arrivals = np.zeros(size)
    for state in np.argsort(distances)[1:]:
        arc = arcs[np.searchsorted(pairs, int(parents[state]) * size + state)]
        arrivals[state] = arrivals[parents[state]] + delays[arc]
    return np.abs(arrivals[sources] + delays - arrivals[targets])


def _past_the_gaps(lengths: Floats, horizon: float) -> float:
    """A frequency from which each doubling of a series brings in new peaks.

    The peaks are the harmonics of the shortest cycle at which all the others stay in step with it until the horizon.
    """
    shortest, harmonics = lengths.min(), np.arange(_MOST_HARMONICS)
    slack = math.sqrt(lengths.max() / horizon) / 2
    for ratio in np.unique(np.round(lengths / shortest, 9)):
        harmonics = harmonics[np.abs(harmonics * ratio - np.rint(harmonics * ratio)) < slack]
    gaps = np.diff(harmonics, append=_MOST_HARMONICS)
    wide = int(np.argmax(2 * gaps >= gaps.max()))
    return 2 * math.pi * (2 * harmonics[wide + 1] + 1) / shortest if wide + 1 < len(harmonics) else math.inf
