"""The shift-and-invert Arnoldi basis for a chain's motion over one window of time.

The resolvent R = s (sI - Q)^-1 is a stochastic matrix in which all fast motion has settled, so a few dozen products
with it capture exp(tQ) however stiff Q is. Each product is a subtraction-free solve. Vectors are measured relative
to their own size in each state, which keeps rare states accurate.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from srn.markov.chain import Chain
from srn.markov.components import Components
from srn.markov.estimate import NEGLIGIBLE, Goal, Spread
from srn.markov.occupancy import Occupancy
from srn.runtime.kernels import Floats
from srn.runtime.machine import require_memory
from srn.runtime.progress import progress

_MOST_VECTORS = 72
_FEWEST_VECTORS = 8
_STRIDE = 2
_FLOOR = 1e-60
_NOISE = 3e-13


class Resolvent:
    def __init__(self, chain: Chain, components: Components, shift: float, nodes: int, goal: Goal) -> None:
        self.shift, self.nodes = shift, nodes
        self.failed = False
        self._goal = Goal(max(goal.tol * 3e-3, 1e-14), 0.0, goal.methods)
        leaking = chain.with_leak(chain.leak + shift)
        self._solver = Occupancy(leaking, goal, repeats=30, components=components.of(leaking))
        self._rough: tuple[Floats, Floats] | None = None

    def apply_roughly(self, vector: Floats) -> Floats:
        """The product with a vector that is not negative, to within a factor of 2."""
        if self._rough is None or self._rough[0] is not vector:
            self._rough = vector, self._apply(vector, Goal(0.1, 0.0, self._goal.methods), 1.0)
        return self._rough[1]

    def apply(self, vector: Floats) -> Floats:
        """The product with a vector that is not negative."""
        return self._apply(vector, self._goal, 100 * self._goal.tol + 1e-11)

    def _apply(self, vector: Floats, goal: Goal, accepted: float) -> Floats:
        if self._solver.is_direct:
            return self.apply_signed(vector)
        times = self._solver.solve(Spread.exact(vector), goal)
        self.failed |= not np.all(times.errors <= accepted * times.values + NEGLIGIBLE * times.values.max())
        return self.shift * times.values

    def apply_signed(self, vector: Floats) -> Floats:
        """The product with a vector that is, in each state, of about the size of the one last given to `apply`."""
        product = self.shift * self._solver.solve_signed(vector)
        self.failed |= not np.isfinite(product).all()
        return np.nan_to_num(product, posinf=0.0, neginf=0.0)


class Window:
    """An Arnoldi basis for the motion from one vector, over times up to about `length`."""

    def __init__(self, resolvent: Resolvent, gauge: Resolvent, start: Floats, length: float) -> None:
        self.resolvent, self.gauge, self.length = resolvent, gauge, length
        first = resolvent.apply(start)
        spread = gauge.apply_roughly(start)
        resolvent.failed |= gauge.failed
        self.scale = spread + _FLOOR * spread.max() + 1e-300
        resolvent.apply(self.scale)
        relative = first / self.scale
        self._norm = _length(relative)
        self.basis = [relative / self._norm]
        self._hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        self.size, self._complete = 0, False
        #: Whether the vector at the end has sunk into the rounding, so that it is only an upper bound.
        self.has_faded = False

    def weigh(self, rewards: Floats, times: Floats, cumulative: bool, tol: float) -> tuple[Floats, Floats]:
        """The rewards' results at each time, and how much they still changed as the basis grew."""
        weighted = rewards * self.scale
        projections: list[Floats] = []

        def results(size: int, at: Floats) -> Floats:
            projections.extend(np.einsum("rs,s->r", weighted, v) for v in self.basis[len(projections) : size])
            return self._coefficients(size, at, cumulative) @ np.array(projections[:size])

        probes = np.unique(np.quantile(times, [0, 0.3, 1]))
        self._grow_until(lambda size: results(size, probes), lambda last: tol * np.abs(last[:, 1:]) + NEGLIGIBLE / 100)
        final, *earlier = (results(size, times) for size in self._latest_sizes())
        change = np.max([np.abs(final - other)[:, 0] for other in earlier], axis=0)
        noise = _NOISE * weighted[1].sum() * (times if cumulative else 1.0)
        return final, change + (np.inf if self.resolvent.failed else noise)

    def final_vector(self, tol: float) -> Floats | None:
        """The vector at the window's end, or None if it does not converge."""
        end = np.array([self.length])

        def padded(size: int) -> Floats:
            return np.pad(self._coefficients(size, end, False)[0], (0, _MOST_VECTORS - size))

        settled = self._grow_until(padded, lambda last: max(tol, 1e-12) * _length(last) + _NOISE * self._norm)
        relative = sum(weight * vector for weight, vector in zip(padded(self.size), self.basis, strict=False))
        self.has_faded = _length(padded(self.size)) < 1e3 * _NOISE * self._norm
        relative = relative + self.has_faded * 10 * _NOISE * self._norm
        return np.maximum(relative * self.scale, 0.0) if settled and not self.resolvent.failed else None

    def _latest_sizes(self) -> list[int]:
        return [self.size] * 2 if self._complete else [self.size - back for back in (0, _STRIDE, 2 * _STRIDE)]

    def _grow_until(self, outcome: Callable[[int], Floats], allowed: Callable[[Floats], Floats | float]) -> bool:
        with progress("Krylov") as report:
            while not self._complete and not self.resolvent.failed:
                if self.size >= _FEWEST_VECTORS:
                    last, *earlier = map(outcome, self._latest_sizes())
                    if all(np.all(np.abs(last - other) <= allowed(last)) for other in earlier):
                        return True
                if self.size + _STRIDE > _MOST_VECTORS:
                    return False
                for _ in range(_STRIDE if self.size else _FEWEST_VECTORS):
                    if not self._complete:
                        self._extend()
                report(f"{self.size} vectors")
        while self.size < _FEWEST_VECTORS and not self._complete:
            self._extend()
        return self._complete

    def _extend(self) -> None:
        require_memory(32 * len(self.scale), "the Krylov basis")
        vector = self.resolvent.apply_signed(self.basis[-1] * self.scale) / self.scale
        column = np.zeros(_MOST_VECTORS + 1)
        for _ in range(2):  # Orthogonalizing twice is enough.
            for index, other in enumerate(self.basis):
                overlap = np.einsum("s,s", other, vector)
                vector -= overlap * other
                column[index] += overlap
        length = column[self.size + 1] = _length(vector)
        self._hessenberg[:, self.size] = column
        self.size += 1
        self._complete = not length > 1e-15 or self.size == len(vector)
        if not self._complete:
            self.basis.append(vector / length)

    def _coefficients(self, size: int, times: Floats, cumulative: bool) -> Floats:
        return self._norm * _exponential(
            self._hessenberg[: size + 1, :size], self.resolvent.shift, self.resolvent.nodes, times, cumulative
        )


def _length(vector: Floats) -> float:
    return float(np.sqrt(np.einsum("s,s", vector, vector)))


@functools.cache
def _contour(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes z and weights w with exp(x) = sum(w / (z - x)) near the negative axis (Trefethen, Weideman, Schmelzer)."""
    angles = (2 * np.arange(count) + 1 - count) * np.pi / count
    cotangents = 1 / np.tan(0.6407 * angles)
    nodes = count * (0.5017 * angles * cotangents - 0.6122 + 0.2645j * angles)
    slopes = 0.5017 * (cotangents - 0.6407 * angles * (1 + cotangents**2)) + 0.2645j
    return nodes, np.exp(nodes) * slopes / 1j


def _exponential(hessenberg: Floats, shift: float, count: int, times: Floats, cumulative: bool) -> Floats:
    """For each time, the first column of exp(tQ) R^-1, or of its integral, where R is the square part of `hessenberg`.

    A contour integral needs no inverse of R, which is nearly singular. The eigenvalues that oscillate too fast for
    the contour are put right one by one.
    """
    resolvent, size = hessenberg[:-1], hessenberg.shape[1]
    identity, half, (nodes, plain_weights) = np.eye(size), count // 2, _contour(count)
    eigenvalues, vectors = np.linalg.eig(resolvent)
    loads = np.linalg.lstsq(vectors, identity[0], rcond=None)[0]
    # An eigenvalue that is far from converged belongs to the projection, not to the chain.
    genuine = np.abs(hessenberg[-1, -1] * vectors[-1]) < 1e-3 * np.abs(eigenvalues)
    rows = []
    with np.errstate(all="ignore"):
        for time in times:
            weights = plain_weights * time / nodes if cumulative else plain_weights
            systems = (nodes[:half, None, None] - time * shift) * resolvent + time * shift * identity
            row = 2 * (weights[:half] @ np.linalg.solve(systems, identity[:, :1][np.newaxis])[..., 0]).real
            exponents = (time * shift * (1 - 1 / eigenvalues)).astype(complex)
            missed = genuine & (np.abs(exponents.imag) > 1) & (exponents.real > -40) & (exponents.real < 1e-3)
            if missed.any():
                x = exponents[missed]
                exact = time * (np.exp(x) - 1) / x if cumulative else np.exp(x)
                gaps = exact - (weights / (nodes - x[:, None])).sum(axis=1)
                gaps[np.abs(gaps) < 1e-12 * (time if cumulative else 1)] = 0
                row += (vectors[:, missed] @ (gaps / eigenvalues[missed] * loads[missed])).real
            rows.append(row)
    return np.array(rows)
