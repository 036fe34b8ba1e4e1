"""Functions that are polynomials on panels, known by their values at Gauss nodes."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import legendre

from srn.runtime.kernels import Floats
from srn.timing.quadrature import gauss


@functools.cache
def _analysis(order: int) -> Floats:
    """The matrix from values at the nodes to Legendre coefficients."""
    nodes, weights = gauss(order)
    return (legendre.legvander(nodes, order - 1) * weights[:, np.newaxis]).T * (np.arange(order) + 0.5)[:, np.newaxis]


def laplace(edges: Floats, values: Floats, frequencies: np.ndarray) -> np.ndarray:
    """The Laplace transforms of `values[panel, node, function]`, exact for the polynomials at any frequency."""
    panels, order, _ = values.shape
    half = np.diff(edges) / 2
    coefficients = np.einsum("kn,pnf->kpf", _analysis(order), values) * half[:, np.newaxis]
    moments = _moments(np.outer(frequencies, half), order) * np.exp(-np.outer(frequencies, edges[:-1]))
    flat, table = moments.transpose(1, 0, 2).reshape(len(frequencies), -1), coefficients.reshape(order * panels, -1)
    return flat.real @ table + 1j * (flat.imag @ table)


def _moments(z: np.ndarray, order: int) -> np.ndarray:
    """The integrals over [-1, 1] of exp(-z (x + 1)) times each Legendre polynomial: spherical Bessel functions."""
    moments = np.empty((order, *z.shape), complex)
    size = np.abs(z)
    far = size > 2 * order
    # The recurrence is stable upwards for large arguments, and downwards for the rest.
    w = z[far]
    end = np.exp(-2 * w)
    lower, upper = (1 - end) / w, ((1 - end) / w - (1 + end)) / w
    for degree in range(order):
        moments[degree][far] = lower
        lower, upper = upper, lower + (2 * degree + 3) / w * upper
    for near, start in (
        (size <= 0.02, order + 3),
        ((size > 0.02) & (size <= 2), order + 10),
        ((size > 2) & ~far, 4 * order),
    ):
        w = z[near]
        ratio, ratios = np.zeros_like(w), []
        for degree in range(start, 0, -1):
            ratio = -w / (2 * degree + 1 - w * ratio)
            ratios.append(ratio)
        with np.errstate(all="ignore"):
            current = np.where(w == 0, 2.0, -np.expm1(-2 * w) / w)
        for degree in range(order):
            moments[degree][near] = current
            current = current * ratios[-1 - degree]
    return moments


def evaluate(edges: Floats, values: Floats, times: Floats, cumulative: bool) -> Floats:
    """One function `values[panel, node]`, which is 0 outside its panels, or its integral from 0, at some times."""
    order = values.shape[1]
    panel = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(values) - 1)
    inside = np.clip(times, 0, edges[-1]) - edges[panel]
    if not cumulative:
        return _interpolate(values[panel], inside / np.diff(edges)[panel]) * ((times >= 0) & (times < edges[-1]))
    nodes, weights = gauss(order)
    before = np.concatenate([[0], np.cumsum(values @ weights * np.diff(edges) / 2)])
    shares = np.outer(inside / np.diff(edges)[panel], (1 + nodes) / 2).ravel()
    partial = _interpolate(np.repeat(values[panel], order, axis=0), shares).reshape(-1, order)
    return before[panel] + partial @ weights * inside / 2


def _interpolate(rows: Floats, shares: Floats) -> Floats:
    order = rows.shape[1]
    # A steeply falling tail keeps its relative accuracy if its logarithm is interpolated.
    steep = (rows.min(axis=1) > 0) & (rows[:, 0] > 8 * rows[:, -1]) & (rows[:, 0] < 8 * rows[:, 1])
    rows = np.where(steep[:, np.newaxis], np.log(np.where(rows > 0, rows, 1.0)), rows)
    found = np.einsum("tk,tk->t", legendre.legvander(2 * shares - 1, order - 1), rows @ _analysis(order).T)
    found[steep] = np.exp(found[steep])
    return found
