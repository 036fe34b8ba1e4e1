"""Transient rewards of a large stiff chain, by the shift-and-invert Arnoldi method.

The resolvent R = s (sI - Q)^-1 is a stochastic matrix in which all fast motion has settled, so a few dozen products
with it capture exp(tQ) however stiff Q is. Each product is a subtraction-free solve. Vectors are measured relative
to their own size in each state, which keeps rare states accurate.

The error is an estimate: the whole computation is done twice, with different shifts and contours, and compared.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from srn.errors import AccuracyError
from srn.markov.chain import Chain
from srn.markov.components import Components
from srn.markov.estimate import NEGLIGIBLE, Estimate, Goal, Spread
from srn.markov.occupancy import Occupancy
from srn.runtime.kernels import Floats
from srn.runtime.machine import require_memory
from srn.runtime.progress import progress

METHOD = "shift-and-invert Krylov"
#: One basis serves times that lie within this factor of each other.
SPAN = 8.0
#: For each of the two computations: the shift times the length of a window, and the nodes of the contour.
_SETTINGS = ((29.0, 48), (23.0, 42))
# Vectors are measured against the start spread by this slower resolvent. In that measure nothing grows faster than
# exp(3) in a window, which keeps the spectrum inside the contours.
_GAUGE_SHIFT = 3.0
_MOST_VECTORS = 72
_FEWEST_VECTORS = 8
_STRIDE = 2
_WINDOW_COUNTS = (1, 6, 36, 216)
_JUMPS_A_WINDOW = 30_000
_FLOOR = 1e-60
_NOISE = 3e-13
_LEAST_ERROR = 1e-11


class Krylov:
    def __init__(self, chain: Chain, initial: Floats) -> None:
        self.chain, self.initial = chain, initial
        self._components = Components(chain)
        self._key: tuple[float, Goal] | None = None
        self._first_windows: list[_Window] = []

    def expected(self, reward: Floats, times: Floats, cumulative: bool, goal: Goal) -> Estimate:
        rewards = np.stack([reward, np.abs(reward)])
        value, error, scale = np.zeros(len(times)), np.full(len(times), np.inf), np.zeros(len(times))
        waiting = np.ones(len(times), np.bool_)
        while waiting.any():
            group = waiting & (times >= times[waiting].max() / SPAN)
            waiting &= ~group
            horizon = float(times[group].max())
            # A result that has decayed far, or a front that travels far, needs several shorter windows.
            jumps = horizon * self.chain.exit_rates.max()
            for windows in _WINDOW_COUNTS:
                if windows > 1 and goal.named(["krylov"]) is None and jumps < _JUMPS_A_WINDOW * windows:
                    break  # Uniformization is the cheaper way on.
                runs = [
                    _march(window, windows, rewards, times[group], cumulative, goal)
                    for window in self._start(horizon / windows, goal)
                ]
                (first, first_doubt), (second, second_doubt) = runs
                doubt = np.nan_to_num(
                    4 * np.abs(first - second)[:, 0] + np.maximum(first_doubt, second_doubt), nan=np.inf
                )
                doubt += _LEAST_ERROR * np.abs(second[:, 1])
                better = doubt < error[group]
                improved = np.flatnonzero(group)[better]
                value[improved], scale[improved] = second[better].T
                error[improved] = doubt[better]
                group &= ~Estimate(value, error, scale, METHOD).meets(goal)
                if not group.any() or any(window.resolvent.failed for window in self._first_windows):
                    break
        return Estimate(value, error, np.maximum(scale, 0.0), METHOD)

    def distribution(self, time: float, goal: Goal) -> Floats:
        for count in _WINDOW_COUNTS:
            window = self._start(time / count, goal)[0]
            for index in range(count):
                if (vector := window.final_vector(goal.tol)) is None:
                    break
                if index == count - 1:
                    return vector
                window = _Window(window.resolvent, window.gauge, vector, window.length)
        raise AccuracyError(f"the distribution at time {time:g} does not converge")

    def _start(self, length: float, goal: Goal) -> list[_Window]:
        """The two windows that begin at time 0. They are kept, so that further rewards are nearly free."""
        if self._key != (length, goal):
            self._key, self._first_windows = None, []
            gauge = _Resolvent(self.chain, self._components, _GAUGE_SHIFT / length, 0, goal)
            for shift, nodes in _SETTINGS:
                resolvent = _Resolvent(self.chain, self._components, shift / length, nodes, goal)
                self._first_windows.append(_Window(resolvent, gauge, self.initial, length))
            self._key = length, goal
        return self._first_windows


def _march(
    window: _Window, count: int, rewards: Floats, times: Floats, cumulative: bool, goal: Goal
) -> tuple[Floats, Floats]:
    """For each time, the two rewards' results and a doubt, from consecutive windows of the first one's length."""
    length = window.length
    owners = np.clip(np.floor(times / length - 0.25), 0, count - 1)
    results, doubts = np.zeros((len(times), 2)), np.full(len(times), np.inf)
    earlier, earlier_doubt = np.zeros(2), 0.0
    tol, faded = goal.tol / (8 * count), False
    for index in range(int(owners.max()) + 1):
        if (owned := owners == index).any():
            results[owned], doubts[owned] = window.weigh(rewards, times[owned] - index * length, cumulative, tol)
            doubts[owned] += earlier_doubt + faded * np.abs(results[owned, 1])
            results[owned] += earlier
        if index < owners.max():
            if cumulative:
                whole, doubt = window.weigh(rewards, np.array([length]), True, tol)
                earlier, earlier_doubt = earlier + whole[0], earlier_doubt + doubt[0] + faded * abs(whole[0, 1])
            if (end := window.final_vector(tol)) is None:
                break
            faded |= window.has_faded
            if not end.max() > NEGLIGIBLE * 1e-30:
                results[owners > index], doubts[owners > index] = earlier, earlier_doubt + NEGLIGIBLE / 10
                break
            window = _Window(window.resolvent, window.gauge, end, length)
    return results, doubts


class _Resolvent:
    def __init__(self, chain: Chain, components: Components, shift: float, nodes: int, goal: Goal) -> None:
        self.shift, self.nodes = shift, nodes
        self.failed = False
        self._goal = Goal(max(goal.tol * 3e-3, 1e-14), 0.0, goal.methods)
        leaking = chain.with_leak(chain.leak + shift)
        self._solver = Occupancy(leaking, goal, repeats=30, components=components.of(leaking))

    def apply(self, vector: Floats, roughly: bool = False) -> Floats:
        """The product with a vector that is not negative."""
        if self._solver.is_direct:
            return self.apply_signed(vector)
        times = self._solver.solve(Spread.exact(vector), Goal(0.1, 0.0, self._goal.methods) if roughly else self._goal)
        allowed = (1.0 if roughly else 100 * self._goal.tol + 1e-11) * times.values + NEGLIGIBLE * times.values.max()
        self.failed |= not np.all(times.errors <= allowed)
        return self.shift * times.values

    def apply_signed(self, vector: Floats) -> Floats:
        """The product with a vector that is, in each state, of about the size of the one last given to `apply`."""
        product = self.shift * self._solver.solve_signed(vector)
        self.failed |= not np.isfinite(product).all()
        return np.nan_to_num(product, posinf=0.0, neginf=0.0)


class _Window:
    """An Arnoldi basis for the motion from one vector, over times up to about `length`."""

    def __init__(self, resolvent: _Resolvent, gauge: _Resolvent, start: Floats, length: float) -> None:
        self.resolvent, self.gauge, self.length = resolvent, gauge, length
        first = resolvent.apply(start)
        self.scale = gauge.apply(start, roughly=True)
        resolvent.failed |= gauge.failed
        self.scale += _FLOOR * self.scale.max() + 1e-300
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
