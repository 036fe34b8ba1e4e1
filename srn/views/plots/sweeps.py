"""Plots of measures over a grid of parameter values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from srn.errors import UsageError
from srn.measures.result import Axes
from srn.views.plots.figure import Panel, Plot, compose
from srn.views.plots.grids import Dimension, Grid, argument_dimensions


def plot_sweep(
    parameters: Mapping[str, Any],
    measures: Mapping[str, Any],
    *,
    errors: Mapping[str, Any] | None = None,
    axes: Mapping[str, Axes] | None = None,
    title: str = "",
    ax: Any = None,
) -> Plot:
    """Plot each measure of a sweep in its own panels.

    One parameter gives a line. Two give a heat map, or lines if one has at most four values. A measure that is a
    curve gives a line for each value of a parameter. Further parameters give a panel for each value, up to nine.

    Parameters
    ----------
    parameters : dict
        The values of each swept parameter, in any order.
    measures : dict
        For each measure, an array with a dimension for each parameter, or with one row for each point and the last
        parameter varying fastest. A curve's own dimensions follow. NaN stands for a point that failed.
    errors : dict
        Arrays like those of `measures`, to draw as bands where they are large enough to see.
    axes : dict
        For each measure that is a curve, its `Result.axes`.
    title, ax
        As for `plot_curves`.
    """
    swept = [Dimension(name, np.ravel(values).astype(np.float64), swept=True) for name, values in parameters.items()]
    shape = tuple(len(dimension.points) for dimension in swept)
    if not (measures and swept and all(shape)):
        raise UsageError("there is nothing to plot: a sweep needs a measure, and a parameter with values")
    panels: list[Panel] = []
    for name, given in measures.items():
        values, arguments = np.asarray(given, np.float64), (axes or {}).get(name, ())
        gridded = values.shape[: len(shape)] == shape
        own = tuple(len(points) for _, points in arguments) or values.shape[len(shape) if gridded else 1 :]
        if values.size != np.prod(shape + own):
            raise UsageError(f"measure '{name}' has {values.size:,} values, which do not fill a grid of {shape + own}")
        error = np.broadcast_to(np.asarray((errors or {}).get(name, 0.0), np.float64), values.shape)
        dimensions = swept + argument_dimensions(arguments, own)
        panels += Grid(name, dimensions, values.reshape(shape + own), error.reshape(shape + own)).panels()
    return compose(panels, title, ax)
