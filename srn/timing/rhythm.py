"""Whether the periods of a process keep their rhythm until a late time, so that its curves still swing there.

A series that ends below the frequency of such a swing settles on the mean, and gives no sign of what it has missed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.linalg import eigvals
from scipy.sparse import linalg

from srn.runtime.kernels import Mask

# A swing has died out once it has fallen by the exponential of this.
_DECAY = 20
# A cycle is taken to be at most this many times as long as its longest period.
_STAGES = 16
_DOUBLINGS = 45
_MOST_ELIMINATED, _MOST_FOR_EIGENVALUES = 4_000_000, 150

#: For each of some frequencies, the transform of the time from each period's beginning to that of each next one.
Kernels = Callable[[np.ndarray], Iterator[sparse.csr_array]]


def lasting_pace(kernels: Kernels, corners: list[float], time: float, slowest: float) -> float:
    """At least the cycles in a unit of time of the quickest rhythm that lasts until `time`; 0 if none is above
    `slowest`. `corners` are the fixed delays."""
    paces = np.append(1 / time, slowest * 2.0 ** np.arange(-1, _DOUBLINGS))
    ends = np.array([kernel.sum(axis=1).real for kernel in kernels(paces + 0j)])
    # A period's pace is the discount that takes most of its weight: about the reciprocal of its usual length.
    ranks = (ends > ends[0] / math.e).sum(axis=0)
    for rank in np.unique(ranks[(ranks > 1) & (ranks < len(paces))])[::-1]:
        pace, own, quicker = float(paces[rank]), ranks == rank, ranks > rank
        steps = functools.partial(_steps, kernels, own, quicker, time)
        # Fixed delays in cycles of different lengths keep only the rhythm of their common divisor.
        if corners and _grows(steps(common := 1 / _common_divisor(corners))[0]):
            lasts = steps(pace / math.e)[0]
            is_one_cycle = lasts.shape[0] <= _MOST_FOR_EIGENVALUES and np.abs(eigvals(lasts.toarray())).max() >= 1
            return pace if is_one_cycle else max(pace, common)
        lasts, length = steps(pace / _STAGES)
        if _grows(lasts) and _grows(steps(max(pace / _STAGES, 1 / max(length * lasts.shape[0], 1 / pace)))[0]):
            return pace
    return 0.0


def _steps(kernels: Kernels, own: Mask, quicker: Mask, time: float, pace: float) -> tuple[sparse.csr_array, float]:
    """The transform of a step from one of the `own` periods to the next, through any `quicker` ones. Each is raised
    by the decay that its length may have if the swing is to last. Also the greatest of those lengths."""
    if own.sum() * quicker.sum() > _MOST_ELIMINATED:
        own, quicker = own | quicker, np.zeros_like(own)

    def eliminated(kernel: sparse.csr_array) -> sparse.csr_array:
        steps = kernel[own][:, own]
        if quicker.any():
            inner = sparse.csc_array(sparse.eye_array(int(quicker.sum())) - kernel[quicker][:, quicker])
            steps = steps + kernel[own][:, quicker] @ linalg.splu(inner).solve(kernel[quicker][:, own].toarray())
        return sparse.csr_array(steps)

    plain, damped = map(eliminated, kernels(2j * np.pi * pace + np.array([0, _DECAY / time])))
    gains = abs(plain).sum(axis=1) / np.maximum(abs(damped).sum(axis=1), 1e-300)
    return sparse.csr_array(sparse.diags_array(gains) @ plain), math.log(max(gains.max(), 1.0)) * time / _DECAY


def _grows(steps: sparse.csr_array) -> bool:
    """Whether the spectral radius of a matrix's absolute values is at least 1."""
    size = steps.shape[0]
    try:
        return not linalg.splu(sparse.csc_array(sparse.eye_array(size) - abs(steps))).solve(np.ones(size)).min() > 0
    except RuntimeError:
        return True


def _common_divisor(lengths: list[float]) -> float:
    """Tiny if there is none."""
    least = min(lengths)
    return least / math.lcm(*(Fraction(length / least).limit_denominator(10**6).denominator for length in lengths))
