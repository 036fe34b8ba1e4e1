"""Running the experiments that some measures need, for a number of runs or until they are precise enough."""

from __future__ import annotations

import contextlib
import math
import secrets
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from srn.errors import UsageError, warn
from srn.measures import formula
from srn.measures.arguments import shaped
from srn.measures.result import Result
from srn.net.binding import BoundNet
from srn.net.definition import NetDefinition
from srn.reachability.clocks import read_timing
from srn.runtime.kernels import Floats, Ints
from srn.runtime.progress import progress
from srn.runtime.workers import Workers, workers
from srn.simulation.estimators import BATCHES, STEADY, Estimator, Estimators
from srn.simulation.experiment import Experiment
from srn.simulation.state import WAS_ENABLED
from srn.simulation.statistics import Tally

DEFAULT_RUNS = 10_000
#: With `precision` and no `runs`, this is the most.
MAX_RUNS = 100_000_000
# One long run for the steady state counts as this many runs, and starts out about this many firings long.
_RUNS_PER_LONG_RUN, _FIRINGS_PER_LONG_RUN = 100, 20_000
_FEWEST_LONG_RUNS = 32
_LENGTHENINGS = 3
_PILOT_RUNS, _PILOT_STEPS = 16, 5_000
_MOST_SAMPLES_PER_BLOCK = 2_000_000
_FEWEST_RUNS_PER_BLOCK, _MOST_RUNS_PER_BLOCK, _LONG_RUNS_PER_BLOCK = 100, 25_000, 8


@dataclass(frozen=True)
class Options:
    runs: int | None = None
    precision: float | None = None
    confidence: float = 0.95
    seed: int | None = None
    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.runs is not None and not (
            isinstance(self.runs, int | float | np.integer) and 2 <= self.runs <= 1e12 and self.runs == int(self.runs)
        ):
            raise UsageError(f"runs must be a whole number from 2, not {self.runs!r}")
        for name, value in (
            ("precision", 0.5 if self.precision is None else self.precision),
            ("confidence", self.confidence),
        ):
            if not (isinstance(value, int | float) and 0 < value < 1):
                raise UsageError(f"{name} must be above 0 and below 1, not {value!r}")
        if self.seed is not None and not (isinstance(self.seed, int | np.integer) and self.seed >= 0):
            raise UsageError(f"seed must be a whole number from 0, not {self.seed!r}")


class Outcome(NamedTuple):
    params: dict[str, float]
    results: dict[str, Result]
    runs: int
    firings: int
    seed: int
    #: False if a precision was asked for and the limit on runs came first.
    precise: bool


class _Block(NamedTuple):
    tallies: list[Tally]
    history: Ints
    firings: int

    def merged(self, other: _Block) -> _Block:
        tallies = [mine.merged(theirs) for mine, theirs in zip(self.tallies, other.tallies, strict=True)]
        return _Block(tallies, self.history | other.history, self.firings + other.firings)


class _Setup:
    """Everything that follows from the net and the measures. A worker builds its own, as terms do not travel."""

    def __init__(self, net: NetDefinition, params: Mapping[Any, Any] | None, names: list[str]) -> None:
        self.timing = read_timing(BoundNet(net, params))
        self.net = self.timing.net
        self.formulas = {name: formula.read_formula(self.net, name) for name in names}
        maker = Estimators(self.net)
        calls = formula.calls_in(self.net, self.formulas.values(), "simulation")
        self.estimators: dict[Hashable, Estimator] = {key: maker.make(*call) for key, call in calls.items()}
        if maker.designs[STEADY].rewards:
            self.estimators["drift"] = maker.drift()
        self.designs = maker.designs

    def sharing(self, experiment: Hashable) -> dict[Hashable, Estimator]:
        return {key: estimator for key, estimator in self.estimators.items() if estimator.experiment == experiment}

    def set_length(self, length: float) -> None:
        self.designs[STEADY].times = (length / BATCHES * np.arange(1, BATCHES + 1)).tolist()
        self.designs[STEADY].horizon = self.designs[STEADY].times[-1]


def _play(
    source: tuple[Any, ...], experiment: Hashable, length: float, blocks: list[tuple[int, np.random.SeedSequence]],
    cancelled: threading.Event | None,
) -> list[_Block]:  # fmt: skip
    setup = _Setup(*source)
    setup.set_length(length)
    player, played = Experiment(setup.timing, setup.designs[experiment]), []
    for runs, seed in blocks:
        records, history, firings = player.play(runs, seed, cancelled)
        if cancelled and cancelled.is_set():
            break
        with np.errstate(invalid="ignore"):
            tallies = [
                Tally.of(each.samples(records), each.keeps_samples) for each in setup.sharing(experiment).values()
            ]
        played.append(_Block(tallies, history, firings))
    return played


def simulate(net: NetDefinition, params: Mapping[Any, Any] | None, names: list[str], options: Options) -> Outcome:
    with workers(options.jobs, options.scheduler, threads_suffice=True) as team, progress("simulating") as report:
        return _Study((net, params, names), options, team, report).run()


class _Study:
    def __init__(self, source: tuple[Any, ...], options: Options, team: Workers, report: Callable[[str], None]) -> None:
        self._source, self._options, self._team, self._report = source, options, team, report
        self._setup = _Setup(*source)
        self._seed = secrets.randbelow(2**32) if options.seed is None else int(options.seed)
        self._experiments = list(dict.fromkeys(estimator.experiment for estimator in self._setup.estimators.values()))
        self._played: dict[Hashable, _Block] = {}
        self._runs = dict.fromkeys(self._experiments, 0)
        self._length, self._lengthenings, self._drift = self._pilot() if STEADY in self._experiments else 1.0, 0, 0.0

    def run(self) -> Outcome:
        options = self._options
        most = int(options.runs or (MAX_RUNS if options.precision else DEFAULT_RUNS))
        runs = min(most, DEFAULT_RUNS) if options.precision else most
        while True:
            for experiment in self._experiments:
                self._extend(experiment, runs)
            results = self._results(runs)
            shortfall = max((_shortfall(result, options.precision) for result in results.values()), default=0.0)
            if shortfall <= 1 or runs == most:
                break
            runs = min(most, math.ceil(runs * min(10.0, max(1.3, 1.1 * shortfall**2))))
        self._warn(results, shortfall, runs)
        firings = sum(block.firings for block in self._played.values())
        return Outcome(self._setup.net.params, results, runs, firings, self._seed, shortfall <= 1)

    def _pilot(self) -> float:
        """A length of time that holds about `_FIRINGS_PER_LONG_RUN` firings, or in which the net comes to rest."""
        pilot = Experiment(self._setup.timing, self._setup.designs[STEADY], _PILOT_STEPS)
        records, _, firings = pilot.play(_PILOT_RUNS, np.random.SeedSequence(self._seed))
        resting = firings < _PILOT_RUNS * _PILOT_STEPS / 2
        length = (
            30 * records.times.max() if resting else np.median(records.times) * _FIRINGS_PER_LONG_RUN / _PILOT_STEPS
        )
        return float(length) or 1.0

    def _extend(self, experiment: Hashable, runs: int) -> None:
        wanted = max(_FEWEST_LONG_RUNS, runs // _RUNS_PER_LONG_RUN) if experiment == STEADY else runs
        while self._runs[experiment] < wanted:
            with contextlib.closing(self._blocks(experiment, wanted)) as blocks:  # type: ignore[type-var]
                for block in blocks:
                    self._played[experiment] = (
                        self._played[experiment].merged(block) if experiment in self._played else block
                    )
                    self._report(f"{sum(each.firings for each in self._played.values()):,} firings")
            self._runs[experiment] = wanted
            if experiment == STEADY:
                self._check_warm_up()

    def _check_warm_up(self) -> None:
        """Start again with longer runs if the batches still drift; in the end, count the drift as error."""
        tally = self._played[STEADY].tallies[-1]
        standard_error = np.sqrt(tally.squares / (tally.runs - 1) / tally.runs)
        sizes = np.abs(np.array([each.mean.flat[0] for each in self._played[STEADY].tallies[:-1]])).max()
        drifting = np.abs(tally.mean) > 4 * standard_error + 1e-3 * sizes * (standard_error <= 1e-9 * sizes)
        self._drift = float(np.abs(tally.mean[drifting]).max(initial=0.0))
        if self._drift and self._lengthenings < _LENGTHENINGS:
            self._length, self._lengthenings, self._runs[STEADY] = 4 * self._length, self._lengthenings + 1, 0
            del self._played[STEADY]

    def _blocks(self, experiment: Hashable, wanted: int) -> Iterator[_Block]:
        """Blocks have fixed sizes and seeds, and are merged in order, so the number of workers changes nothing."""
        design, done = self._setup.designs[experiment], self._runs[experiment]
        points = sum(
            math.prod(len(part.values) for part in each.points) for each in self._setup.sharing(experiment).values()
        )
        width = 8 + points + 3 * len(design.rewards) * (1 + len(design.times))
        size = min(max(wanted // 16, _FEWEST_RUNS_PER_BLOCK), _MOST_RUNS_PER_BLOCK, _MOST_SAMPLES_PER_BLOCK // width)
        size = _LONG_RUNS_PER_BLOCK if experiment == STEADY else max(1, size)
        key = self._experiments.index(experiment), self._lengthenings * (experiment == STEADY)
        starts = range(done, wanted, size)
        share = max(1, min(len(starts) // (2 * self._team.count), 40))
        cancelled = threading.Event() if self._team.shared else None

        def task(first: int) -> tuple[Any, ...]:
            blocks = [
                (min(size, wanted - start), np.random.SeedSequence(self._seed, spawn_key=(*key, start)))
                for start in starts[first : first + share]
            ]
            return self._source, experiment, self._length, blocks, cancelled

        try:
            for blocks in self._team.map(_play, map(task, range(0, len(starts), share))):
                yield from blocks
        finally:
            if cancelled:
                cancelled.set()

    def _results(self, runs: int) -> dict[str, Result]:
        confidence, found = self._options.confidence, {}
        self._setup.set_length(self._length)
        for experiment in self._experiments:
            how = f" of length {self._length:.3g}, warm-up and batch means" if experiment == STEADY else ""
            method = f"simulation, {self._runs[experiment]:,} runs{how}, {100 * confidence:g}% confidence"
            for (key, estimator), tally in zip(
                self._setup.sharing(experiment).items(), self._played[experiment].tallies, strict=True
            ):
                if key != "drift":
                    value, error = estimator.interval(tally, confidence)
                    found[key] = shaped(value, error + self._drift * (experiment == STEADY), method, *estimator.points)
        net = self._setup.net
        return {
            name: formula.evaluate(net, expr, lambda *call: found[formula.call_key(*call)])
            for name, expr in self._setup.formulas.items()
        }

    def _warn(self, results: dict[str, Result], shortfall: float, runs: int) -> None:
        if shortfall > 1:
            warn(f"the precision {self._options.precision:g} was not reached within the limit of {runs:,} runs")
        for name, result in results.items():
            if np.isnan(result.value).any():
                warn(f"'{name}' has no value, so it is NaN: no run showed what it is about")
        if self._drift:
            warn("the runs were still drifting at their end: the net may have no steady state, or reach it very slowly")
        history = self._played[STEADY].history if STEADY in self._played else np.zeros(0)
        if unseen := [
            f"'{self._setup.net.transitions[index].name}'" for index in np.flatnonzero(history == WAS_ENABLED)
        ]:
            warn(
                f"{', '.join(unseen[:8])} could fire but never did, so the steady state takes no account of that; "
                "use more runs, or srn solve"
            )


def _shortfall(result: Result, precision: float | None) -> float:
    """By what factor the widest interval is too wide."""
    if precision is None:
        return 0.0
    value: Floats = np.atleast_1d(result.value)
    with np.errstate(all="ignore"):
        ratios = np.where(np.atleast_1d(result.error) > 0, result.error / (precision * np.abs(value)), 0.0)
    return float(np.nan_to_num(ratios, nan=np.inf).max())
