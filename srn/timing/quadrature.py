"""Quadrature over the first of some clocks that start together."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from srn.errors import LimitError
from srn.runtime.kernels import Floats
from srn.timing.laws import Continuous, Fixed, Law

#: A law is followed until this much of its probability is left, at either end.
TAIL = 1e-40
#: Times closer than this, relatively, are the same instant: 0.1 + 0.2 is 0.3.
SAME_INSTANT = 1e-12
_TAIL_LEVELS = np.concatenate([10.0 ** -np.arange(40, 4, -3), [1e-5, 1e-4, 1e-3, 0.01, 0.04, 0.12, 0.3, 0.5]])
_MOST_PANELS = 2500


@functools.cache
def gauss(order: int) -> tuple[Floats, Floats]:
    """The Gauss-Legendre nodes and weights on [-1, 1]."""
    return np.polynomial.legendre.leggauss(order)


class Race:
    """When the first of some clocks expires, and which one it is.

    Time is cut into panels between `edges`, each with `order` Gauss nodes. At the nodes, `survival` is the
    probability that no clock has expired, and `densities[clock]` that of expiring first. A fixed delay ends the
    race at `deadline`, with the probability `atoms[clock]`. `fastest` is the largest rate of anything that will be
    integrated against these.
    """

    def __init__(self, laws: Sequence[Law], fastest: float, order: int) -> None:
        self.order = order
        fixed = np.array([law.value if isinstance(law, Fixed) else np.inf for law in laws])
        smooth = {clock: law.frozen for clock, law in enumerate(laws) if isinstance(law, Continuous)}
        self.is_exact = not smooth
        self.deadline = float(fixed.min())
        with np.errstate(all="ignore"):
            self.edges, self.corners = _panel_edges(list(smooth.values()), self.deadline, fastest)
            nodes, weights = gauss(order)
            half = np.diff(self.edges)[:, np.newaxis] / 2
            self.nodes, self.weights = self.edges[:-1, np.newaxis] + half * (1 + nodes), half * weights
            left = {clock: law.sf(self.nodes) for clock, law in smooth.items()}
            self.survival = np.prod([np.ones(self.nodes.shape), *left.values()], axis=0)
            self.densities = np.zeros((len(laws), *self.nodes.shape))
            for clock, law in smooth.items():
                others = [part for other, part in left.items() if other != clock]
                self.densities[clock] = np.prod([self._density(law), *others], axis=0)
            lasting = (
                np.prod([float(law.sf(self.deadline)) for law in smooth.values()]) if self.deadline < np.inf else 0.0
            )
        first = (fixed <= self.deadline * (1 + SAME_INSTANT)) & (fixed < np.inf)
        self.atoms = lasting * first / max(1, first.sum())
        #: The share of a lone law's mean that lies beyond the panels, as it can in a very heavy tail.
        self.missing_mean = 0.0
        if len(laws) == 1 and smooth and np.isfinite(laws[0].mean):
            self.missing_mean = abs(float(np.sum(self.survival * self.weights)) / laws[0].mean - 1)

    def _density(self, law: object) -> Floats:
        """The density at the nodes, scaled where a pole keeps the nodes from finding a panel's probability."""
        pdf, cdf, sf = (getattr(law, name) for name in ("pdf", "cdf", "sf"))
        density = np.nan_to_num(pdf(self.nodes), nan=0.0, posinf=0.0)
        below, above = cdf(self.edges), sf(self.edges)
        exact = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        found = (density * self.weights).sum(axis=1)
        off = (np.abs(exact - found) > 1e-13 * np.minimum(below[1:], above[:-1])) & (found > 0)
        density[off] *= (exact[off] / found[off])[:, np.newaxis]
        return density

    def expiries(self) -> tuple[Floats, Floats]:
        """Times, and for each clock the probability of expiring first at each: the race as a discrete one."""
        times, masses = self.nodes.ravel(), (self.densities * self.weights).reshape(len(self.atoms), -1)
        if self.deadline < np.inf:
            times, masses = np.append(times, self.deadline), np.column_stack([masses, self.atoms])
        possible = masses.sum(axis=0) > 0
        return times[possible], masses[:, possible] / masses.sum()


def _panel_edges(laws: list, deadline: float, fastest: float) -> tuple[Floats, list[float]]:
    """The edges, and those among them at which a density jumps or a fixed delay ends."""
    ends = [float(end) for law in laws for end in law.support()]
    marks = [mark for law in laws for mark in (law.ppf(_TAIL_LEVELS), law.isf(_TAIL_LEVELS))]
    last = min([deadline, *(float(np.max(tail[np.isfinite(tail)])) for tail in marks[1::2])])
    corners = sorted({end for end in [*ends, deadline] if 0 < end <= last * (1 + 1e-9)})
    last = corners[-1] if corners and corners[-1] > last * (1 - 1e-9) else last
    # A density that starts at 0 may have a pole there. Doubling panels resolve it, and every exponential too.
    starts = [float(law.ppf(1e-14)) for law in laws if law.support()[0] == 0]
    first = max(min([last, 0.5 / max(fastest, 1e-300), *starts]), 1e-290) * (1e-6 if starts else 1.0)
    doublings = int(np.log2(last) - np.log2(first)) + 2
    if doublings > _MOST_PANELS:
        raise LimitError("a delay's distribution spans too many orders of magnitude; use srn simulate")
    inner = np.concatenate([np.geomspace(first, last, doublings), *marks])
    inner = np.unique(inner[(inner >= first) & (inner < last * (1 - 1e-11))])
    for corner in corners:
        inner = inner[np.abs(inner - corner) > 1e-11 * corner]
    return np.unique(np.concatenate([[0.0, last], corners, inner])), corners
