"""How measures change with parameters: exactly where that is possible, and otherwise by differences."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from srn.errors import AccuracyError, ModelError, SrnError, SrnWarning, UsageError, warn
from srn.markov.adjoint import OutOfReachError
from srn.measures import formula
from srn.measures.listing import points
from srn.measures.model import Measures
from srn.measures.result import Result
from srn.measures.table import Tabular
from srn.net.binding import BoundNet
from srn.net.definition import NetDefinition
from srn.net.expression import COMPARISONS, Expr, named, walk
from srn.net.signatures import ARGUMENT_KINDS, DISTRIBUTIONS, MEASURES, call_arguments
from srn.reachability.reuse import Reuser
from srn.reachability.space import StateSpace
from srn.runtime.kernels import Floats
from srn.runtime.progress import progress
from srn.studies.gradients import Gradients

EXACT, DIFFERENCES = "exact, by the adjoint", "differences"
# A derivative is good enough when its error is this share of it, or moves the elasticity by this much.
_RELATIVE, _IN_ELASTICITY = 1e-6, 1e-8
_STENCILS = (((-1, 1), (-0.5, 0.5)), ((0, 1, 2), (-1.5, 2, -0.5)), ((0, -1, -2), (1.5, -2, 0.5)))
_STEPS = (*COMPARISONS, "and", "or", "not", "floor", "ceil", "//")


class Influence(NamedTuple):
    """A measure, and by parameter its derivatives and elasticities, strongest first. Each is a `Result`."""

    result: Result
    derivatives: dict[str, Result]
    elasticities: dict[str, Result]


class Sensitivity(Tabular, Mapping[str, Influence]):
    """For each measure, its `result`, `derivatives` and `elasticities`: `found["life"].elasticities["lam"]`."""

    def __init__(self, net: str, params: dict[str, float], influences: dict[str, Influence]) -> None:
        self._net, self._params, self._influences = net, params, influences

    def __getitem__(self, name: str) -> Influence:
        return self._influences[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._influences)

    def __len__(self) -> int:
        return len(self._influences)

    @property
    def derivatives(self) -> dict[str, Result]:
        return self._only().derivatives

    @property
    def elasticities(self) -> dict[str, Result]:
        return self._only().elasticities

    def _only(self) -> Influence:
        if len(self) != 1:
            raise UsageError(f"there are several measures; pick one, as in [{next(iter(self))!r}].elasticities")
        return next(iter(self.values()))

    def plot(self, path: Any = None, *, ax: Any = None) -> Any:
        """A tornado chart of the elasticities; saved to `path` if one is given."""
        from srn.views.plots.tornado import plot_tornado

        bars: dict[str, dict[str, float]] = {}
        for measure, _, param, _, _, elasticity, *_ in self._table()[1]:
            bars.setdefault(measure, {})[param] = float(elasticity)
        picture = plot_tornado(bars, title=self._net, ax=ax)
        if path is not None:
            picture.save(path)
        return picture

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        rows = []
        for name, (result, derivatives, elasticities) in self.items():
            columns = {
                param: list(zip(points(slope), points(elasticities[param]), strict=True))
                for param, slope in derivatives.items()
            }
            for index, (at, value) in enumerate(points(result)):
                label = name + "".join(f" [{key}={x:.10g}]" for key, x in at.items())
                for param, column in columns.items():
                    (_, slope), (_, elasticity) = column[index]
                    rows.append([label, value, param, self._params[param], slope, elasticity, slope.method])
        return ["measure", "value", "parameter", "at", "derivative", "elasticity", "method"], rows


def smooth_params(net: NetDefinition, formulas: list[Expr], read: set[str]) -> list[str]:
    """The parameters that are used only in rates, weights, delays, rewards and the measures' arithmetic.

    `read` names those that Python functions have read. Which function read which is not known, so they count as
    smooth if any rate or reward is a function, and as structural if none is.
    """
    structural = [d.expr for d in net._declared("place", "halt", "level", "failure") if d.expr is not None]
    smooth = [d.expr for d in net._declared("reward") if d.expr is not None] + formulas
    for transition in net._transitions.values():
        for role, expr in transition.clauses():
            (smooth if role in ("rate", "weight", "delay") else structural).append(expr)
    uses_time: dict[Expr, bool] = {}
    for node in walk(smooth, net._meaning):
        uses_time[node] = node.op == "time" or any(uses_time[part] for part in net._meaning(node))
        if node.op in _STEPS and not uses_time[node]:  # The time at which a rate jumps does act smoothly.
            structural.append(node)
        elif node.op == "if" and not uses_time[node.args[0]]:
            structural.append(node.args[0])
        elif node.op == "call" and node.value in MEASURES | DISTRIBUTIONS:
            whole = ("stages", "phases", "k", "n")
            structural += [
                part
                for name, part in call_arguments(node).items()
                if name in whole or ARGUMENT_KINDS.get(name) == "condition"
            ]
        elif node.op == "call":
            structural += node.args[-1:]
    (smooth if _has_functions(net, smooth) else structural).extend(map(named, read))
    fixed, used = net._params_in(structural), net._params_in(smooth)
    return [param.name for param in net._declared("param") if param.name in used - fixed]


def _has_functions(net: NetDefinition, roots: list[Expr]) -> bool:
    return any(node.op == "function" for node in walk(roots, net._meaning))


def sensitivity(model: Measures, formulas: dict[str, Expr]) -> Sensitivity:
    net = model._net
    steps = {name: formula.evaluate_steps(net, expr, model._solver()) for name, expr in formulas.items()}
    nodes = [node for each in steps.values() for node in each]
    params = [name for name in smooth_params(net.net, nodes, net.params_read) if np.isfinite(net.params[name])]
    if not params:
        raise ModelError("the net has no parameter that is used only in rates, weights, delays and rewards")
    exact, differences = _exact(model, params), _Differences(model)
    influences = {}
    for name, expr in formulas.items():
        result, derivatives = steps[name][expr], {}
        shape = (*np.shape(result.value), len(params))
        slopes, doubts = (
            np.broadcast_to(part, shape) for part in (exact.of(expr, steps[name]) if exact else (np.nan, 0.0))
        )
        for index, param in enumerate(params):
            found = Result(slopes[..., index], doubts[..., index], EXACT, result.axes)
            if not np.isfinite(result.value).any():
                found = Result(np.nan * result.value, 0.0, "none, as the measure is not finite", result.axes)
            elif _reaches_functions(net, param) or _badness(found, result, net.params[param]) > 1:
                with progress(f"differences by {param}"):
                    other = differences.derivative(expr, param, result)
                worse = _badness(found, result, net.params[param]) > _badness(other, result, net.params[param])
                found = other if worse or _reaches_functions(net, param) or np.isnan(found.value).any() else found
                if _badness(found, result, net.params[param]) > 1e3:
                    warn(f"the derivative of '{name}' by '{param}' is uncertain: {found!r}")
            derivatives[param] = found
        influences[name] = _ranked(result, derivatives, net.params)
    return Sensitivity(net.name, net.params, influences)


def _exact(model: Measures, params: list[str]) -> Gradients | None:
    if not isinstance(model._space, StateSpace) or model._space.declared is not model._net:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SrnWarning)  # The model itself has given them.
            return Gradients(model._space, params, model._goal)
    except OutOfReachError:
        return None


def _reaches_functions(net: BoundNet, param: str) -> bool:
    """Whether a Python function has read the parameter, or one that follows it."""
    return param in net.net._params_in(map(named, net.params_read))


def _badness(derivative: Result, result: Result, value: float) -> float:
    """The error of a derivative as a multiple of what is good enough."""
    with np.errstate(all="ignore"):
        allowed = _RELATIVE * np.abs(derivative.value) + (
            _IN_ELASTICITY * np.abs(result.value / value) if value else 0.0
        )
        ratios = np.where(derivative.error == 0, 0.0 * derivative.value, derivative.error / allowed)
    return float(np.max(np.nan_to_num(ratios, nan=np.inf, posinf=np.inf), where=np.isfinite(result.value), initial=0.0))


def _ranked(result: Result, derivatives: dict[str, Result], params: dict[str, float]) -> Influence:
    elasticities = {}
    with np.errstate(all="ignore"):
        for param, slope in derivatives.items():
            factor = np.where(np.equal(result.value, 0), np.nan, np.divide(params[param], result.value))
            elasticities[param] = Result(
                slope.value * factor + 0.0, np.nan_to_num(slope.error * np.abs(factor)), slope.method, result.axes
            )
    order = sorted(derivatives, key=lambda param: -np.nan_to_num(np.abs(elasticities[param].value)).max())
    return Influence(
        result, {param: derivatives[param] for param in order}, {param: elasticities[param] for param in order}
    )


class _Differences:
    """Central differences with one Richardson step, or one-sided ones at the edge of a parameter's range."""

    def __init__(self, model: Measures) -> None:
        self._net, self._reuser = model._net, Reuser()
        self._recipe = dataclasses.replace(model._recipe, tol=model._goal.tol / 100, atol=None)

    def derivative(self, expr: Expr, param: str, result: Result) -> Result:
        value = self._net.params[param]
        best = Result(np.nan * result.value, np.inf, DIFFERENCES, result.axes)
        for share in (1e-2, 1e-3, 1e-5, 1e-7, 1e-10):
            step = share * (abs(value) or 1e-2)
            for offsets, weights in _STENCILS:
                try:
                    (wide, _), (narrow, noise) = (
                        self._slope(expr, param, size, offsets, weights) for size in (step, step / 2)
                    )
                except SrnError:
                    continue
                correction = (narrow - wide) / 3
                found = Result(
                    narrow + correction,
                    np.nan_to_num(np.abs(correction) + 2 * noise, nan=np.inf),
                    DIFFERENCES,
                    result.axes,
                )
                if _badness(found, result, value) <= _badness(best, result, value):
                    best = found
                if np.all(np.abs(correction) <= np.maximum(2 * noise, 10 * _RELATIVE * np.abs(narrow))):
                    return best
                break
        return best

    def _slope(
        self, expr: Expr, param: str, step: float, offsets: tuple[int, ...], weights: tuple[float, ...]
    ) -> tuple[Floats, Floats]:
        results = [self._solve(expr, param, self._net.params[param] + offset * step) for offset in offsets]
        with np.errstate(invalid="ignore"):
            slope = sum(weight * each.value for weight, each in zip(weights, results, strict=True)) / step
        return np.asarray(slope), np.asarray(
            sum(abs(weight) * each.error for weight, each in zip(weights, results, strict=True)) / step
        )

    def _solve(self, expr: Expr, param: str, value: float) -> Result:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SrnWarning)
            model = self._recipe.build(Measures, BoundNet(self._net.net, {param: value}), self._reuser.explore)
            # The approximation's own error is alike on both sides, and cancels.
            model._comparison, solve = None, model._solver()

            def best(name: str, arguments: dict[str, Any]) -> Result:
                try:
                    return solve(name, arguments)
                except AccuracyError as miss:
                    if miss.result is None:
                        raise
                    return miss.result

            return formula.evaluate(model._net, expr, best)
