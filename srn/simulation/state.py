"""What the simulation kernel is told, what it keeps of the run in progress, and what it records."""

from __future__ import annotations

from typing import NamedTuple

from srn.reachability.bytecode import (
    STORE_FULL,
    Machine,
    stop,
)
from srn.reachability.firing import Choice
from srn.runtime.kernels import Floats, Ints, inlined

NO_NUMBERS, ENDLESS, BAD_READING, BAD_LOSS = range(STORE_FULL + 1, STORE_FULL + 5)
UNIFORM, EXPONENTIAL, WORK, FIRST_CLOCK = range(4)
RUN, OBSERVED, STEPS, FIRINGS = range(4)
NOW, WIDTH, NEXT_WIDTH, WORK_NEEDED, WORK_DONE = range(5)
RATE, EARNED, EXITS = range(3)
WAS_ENABLED, HAS_FIRED = 1, 2
NOT_FAILED = -1
#: In place of a transition: nothing fires yet, and nothing ever will.
NULL, END = -1, -2


class Plan(NamedTuple):
    """What to play and what to record. Programs that do not apply are `NO_PROGRAM`."""

    initial: Ints
    #: For each transition: its clock or -1, and the programs of its time-dependent rate, `repeat` and `resample`.
    timing: Ints
    #: For each clock: its transition, and 1 if it keeps its age.
    clocks: Ints
    rewards: Ints
    #: Rows of (reward, program); those of a transition start at its entry in `impulse_starts`.
    impulses: Ints
    impulse_starts: Ints
    #: The conditions of the failures, then of the operational levels. Empty if failures do not end a run.
    levels: Ints
    failure_count: int
    until_failure: bool
    #: Whether a run ends when the first reward has done the job's work.
    until_done: bool
    times: Floats
    horizon: float
    most_steps: int
    #: Whether a run just ends, and is no error, after `most_steps`.
    is_pilot: bool


class Run(NamedTuple):
    """The run in progress."""

    marking: Ints
    successor: Ints
    counts: Ints
    values: Floats
    #: For each clock: when it expires while it runs, and how long it still has while it is paused; else NaN.
    deadlines: Floats
    remainders: Floats
    #: For each reward: its rate, what it has earned, and how often it has dropped to 0.
    rewards: Floats
    pending: Floats
    #: Random numbers in streams: rows of (next, end) in `numbers`.
    numbers: Floats
    streams: Ints
    choice: Choice
    bounds: Floats
    history: Ints


class Records(NamedTuple):
    #: [run, time, reward] holds a row of `Run.rewards`.
    observed: Floats
    #: At the end of each run: its time (infinite if it has no end), its failure, and the rows of `Run.rewards`.
    times: Floats
    failures: Ints
    rewards: Floats
    #: [run, level] says whether the level was entered.
    entered: Ints


@inlined
def draw(run: Run, machine: Machine, stream: int) -> float:
    position = run.streams[stream, 0]
    if position >= run.streams[stream, 1]:
        stop(machine, NO_NUMBERS, stream, 0, 0.0)
        return 0.5
    run.streams[stream, 0] = position + 1
    return run.numbers[position]
