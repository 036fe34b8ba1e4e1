"""The kernel that plays runs of a net, with the same firing rule as exploration.

A step first computes everything that it needs, and only then changes the run. So the kernel can stop anywhere, for
more random numbers or a Python function's answer, and do the step again with the same outcome.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from srn.reachability.bytecode import (
    BAD_VALUE,
    NO_PROGRAM,
    OK,
    STATUS,
    STORE_FULL,
    TIME_REGISTER,
    Code,
    Machine,
    evaluate,
    look_at,
    stop,
)
from srn.reachability.enclosure import enclose
from srn.reachability.firing import Choice, Rules, find_enabled, fire, has_concession, total_rate
from srn.runtime.kernels import Floats, Ints, inlined, kernel

NO_NUMBERS, ENDLESS, BAD_READING, BAD_LOSS = range(STORE_FULL + 1, STORE_FULL + 5)
UNIFORM, EXPONENTIAL, WORK, FIRST_CLOCK = range(4)
RUN, OBSERVED, STEPS, FIRINGS = range(4)
NOW, WIDTH, NEXT_WIDTH, WORK_NEEDED, WORK_DONE = range(5)
RATE, EARNED, EXITS = range(3)
WAS_ENABLED, HAS_FIRED = 1, 2
NOT_FAILED = -1
_SAME_INSTANT = 1e-12
_NULL, _END = -1, -2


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
def _draw(run: Run, machine: Machine, stream: int) -> float:
    position = run.streams[stream, 0]
    if position >= run.streams[stream, 1]:
        stop(machine, NO_NUMBERS, stream, 0, 0.0)
        return 0.5
    run.streams[stream, 0] = position + 1
    return run.numbers[position]


@inlined
def _read(code: Code, machine: Machine, program: int) -> float:
    value = evaluate(code, machine, program)
    if not np.isfinite(value):
        stop(machine, BAD_READING, 0, program, value)
    return value


@inlined
def _begin(plan: Plan, run: Run) -> None:
    for word in range(run.marking.shape[1]):
        run.marking[0, word] = plan.initial[0, word]
    run.counts[OBSERVED] = run.counts[STEPS] = 0
    run.values[NOW], run.values[WIDTH], run.values[WORK_NEEDED], run.values[WORK_DONE] = 0.0, 1.0, np.nan, 0.0
    for clock in range(len(run.deadlines)):
        run.deadlines[clock] = run.remainders[clock] = np.nan
    for reward in range(len(run.rewards)):
        run.rewards[reward, RATE] = run.rewards[reward, EARNED] = run.rewards[reward, EXITS] = 0.0


@inlined
def _pause(plan: Plan, run: Run, clock: int) -> None:
    if not plan.clocks[clock, 1]:
        run.remainders[clock] = np.nan
    elif run.deadlines[clock] == run.deadlines[clock]:
        run.remainders[clock] = run.deadlines[clock] - run.values[NOW]
    run.deadlines[clock] = np.nan


@inlined
def _set_clocks(plan: Plan, run: Run, machine: Machine, count: int) -> float:
    """Run the clocks of the enabled transitions, stop the others, and return the first deadline."""
    choice, first, position = run.choice, np.inf, 0
    for clock in range(len(run.deadlines)):
        # Clocks and choices are both in the order of the net's transitions.
        while position < count and choice.transitions[position] < plan.clocks[clock, 0]:
            position += 1
        if position == count or choice.transitions[position] != plan.clocks[clock, 0]:
            _pause(plan, run, clock)
            continue
        choice.rates[position] = 0.0
        if run.deadlines[clock] != run.deadlines[clock]:
            delay = run.remainders[clock]
            if delay != delay:
                delay = _draw(run, machine, FIRST_CLOCK + clock)
            if machine.report[STATUS] == OK:
                run.deadlines[clock] = run.values[NOW] + delay
        first = min(first, run.deadlines[clock])
    return first


@inlined
def _expiring(plan: Plan, run: Run, deadline: float, chance: float) -> int:
    """One of the clocks that expire at the deadline, each as likely as the others."""
    due, chosen = 0, 0
    for clock in range(len(run.deadlines)):
        due += run.deadlines[clock] <= deadline * (1 + _SAME_INSTANT)
    wanted = int(chance * due)
    for clock in range(len(run.deadlines)):
        if run.deadlines[clock] <= deadline * (1 + _SAME_INSTANT):
            chosen = clock if wanted == 0 else chosen
            wanted -= 1
    return plan.clocks[chosen, 0]


@inlined
def _pick(choice: Choice, count: int, point: float) -> int:
    for index in range(count):
        point -= choice.rates[index]
        if point < 0:
            return choice.transitions[index]
    return _NULL


@kernel
def _window(
    code: Code, machine: Machine, timing: Ints, choice: Choice, count: int, bounds: Floats, values: Floats
) -> tuple[float, float]:
    """The end of a span of time from now, and a bound on the time-dependent rates in it that is not far too high."""
    start, width = max(values[NOW], 1e-300), values[WIDTH]
    while True:
        end, bound = max(start + width, start * (1 + 1e-15)), 0.0
        for index in range(count):
            program = timing[choice.transitions[index], 1]
            if program != NO_PROGRAM:
                most = enclose(code, machine, program, bounds, start, end)[0]
                bound += most if most >= 0 else np.inf
        if bound == 0 or bound * (end - start) <= 3 or machine.report[STATUS] != OK:
            # A span that had to be cut short has something steep just ahead.
            values[NEXT_WIDTH] = width if width < values[WIDTH] else max(2 * width, min(1 / bound, 1e30 * end))
            return end, bound
        if width <= 1e-15 * start:
            values[NEXT_WIDTH] = 2 * width
            return end, 3e15 / start  # A pole, or a rate with no value: trying it shows which.
        # The bound may come from a pulse far ahead, so the span shrinks no faster than it must.
        width = min(width / 2, max(2 / bound, min(width / 4, np.sqrt(width) * np.sqrt(start))))


@inlined
def _next_event(plan: Plan, run: Run, code: Code, machine: Machine, count: int, deadline: float) -> tuple[float, int]:
    """The time of the next event and its transition. Time-dependent rates are thinned, so it may be `_NULL`."""
    choice, total, ageing = run.choice, 0.0, False
    for index in range(count):
        if plan.timing[choice.transitions[index], 1] == NO_PROGRAM:
            total += choice.rates[index]
        else:
            ageing = True
    end, bound = _window(code, machine, plan.timing, choice, count, run.bounds, run.values) if ageing else (np.inf, 0.0)
    time = run.values[NOW] + _draw(run, machine, EXPONENTIAL) / (total + bound) if total + bound > 0 else np.inf
    if end < min(time, deadline):
        return (end, _NULL) if end < 1e300 else (np.inf, _END)
    if deadline <= time:
        return deadline, _END if deadline == np.inf else _expiring(plan, run, deadline, _draw(run, machine, UNIFORM))
    if ageing and time <= plan.horizon:
        look_at(machine, run.marking, 0)
        machine.registers[TIME_REGISTER] = max(time, 1e-300)
        for index in range(count):
            program = plan.timing[choice.transitions[index], 1]
            if program != NO_PROGRAM:
                choice.rates[index] = evaluate(code, machine, program)
                if not 0 <= choice.rates[index] < np.inf:
                    stop(machine, BAD_VALUE, choice.transitions[index], program, choice.rates[index])
    return time, _pick(choice, count, _draw(run, machine, UNIFORM) * (total + bound))


@inlined
def _level(plan: Plan, run: Run, rules: Rules, code: Code, machine: Machine, count: int) -> int:
    """The index of the marking's level; past the declared ones come the implied operational level and failure."""
    if plan.failure_count == 0:
        left = False
        for index in range(count):
            fire(rules, code, machine, run.choice.transitions[index], run.successor, 0)
            for word in range(run.marking.shape[1]):
                left |= run.successor[0, word] != run.marking[0, word]
            if left:
                break
        if not left:
            return len(plan.levels) + 1
    for level in range(len(plan.levels)):
        if _read(code, machine, plan.levels[level]) != 0:
            return level
    return len(plan.levels)


@inlined
def _pass_time(plan: Plan, run: Run, records: Records, until: float) -> None:
    """Earn the rewards up to a time, and record them at the times that are passed."""
    number, now = run.counts[RUN], run.values[NOW]
    while run.counts[OBSERVED] < len(plan.times) and plan.times[run.counts[OBSERVED]] * (1 + _SAME_INSTANT) < until:
        for reward in range(len(run.rewards)):
            row = records.observed[number, run.counts[OBSERVED], reward]
            row[RATE], row[EXITS] = run.rewards[reward, RATE], run.rewards[reward, EXITS]
            row[EARNED] = run.rewards[reward, EARNED] + row[RATE] * max(plan.times[run.counts[OBSERVED]] - now, 0.0)
        run.counts[OBSERVED] += 1
    for reward in range(len(run.rewards)):
        if run.rewards[reward, RATE] != 0:
            run.rewards[reward, EARNED] += run.rewards[reward, RATE] * (until - now)
    if plan.until_done and until < np.inf:
        run.values[WORK_DONE] += run.rewards[0, RATE] * (until - now)
    run.values[NOW] = until


@inlined
def _finish(plan: Plan, run: Run, records: Records, time: float, failure: int) -> None:
    number = run.counts[RUN]
    records.times[number], records.failures[number] = time, failure
    for reward in range(len(run.rewards)):
        for column in range(3):
            records.rewards[number, reward, column] = run.rewards[reward, column]
    run.counts[RUN] += 1
    _begin(plan, run)


@inlined
def _loss(plan: Plan, run: Run, code: Code, machine: Machine, transition: int) -> int:
    """0 if the work done survives a timed firing, 1 if it is repeated, and 2 if it is resampled."""
    if plan.timing[transition, 2] == NO_PROGRAM:
        return 0
    repeat, resample = 0.0, 0.0
    for column in range(2, 4):
        repeat, resample = resample, evaluate(code, machine, plan.timing[transition, column])
    if not (repeat >= 0 and resample >= 0 and repeat + resample <= 1 + 1e-12):
        stop(machine, BAD_LOSS, transition, 0, 0.0)
    chance = _draw(run, machine, UNIFORM)
    return 1 if chance < repeat else 2 if chance < repeat + resample else 0


@kernel
def play(
    plan: Plan, rules: Rules, code: Code, machine: Machine, run: Run, records: Records, steps: int, afresh: bool
) -> None:
    """Play until all the records are filled, `steps` are taken, or the machine stops."""
    choice, reward_count = run.choice, len(run.rewards)
    if afresh:
        _begin(plan, run)
    for _ in range(steps):
        if run.counts[RUN] == len(records.times):
            return
        if run.counts[STEPS] >= plan.most_steps:
            if not plan.is_pilot:
                stop(machine, ENDLESS, 0, 0, 0.0)
                return
            _finish(plan, run, records, run.values[NOW], NOT_FAILED)
            continue
        look_at(machine, run.marking, 0)
        uniforms, exponentials = run.streams[UNIFORM, 0], run.streams[EXPONENTIAL, 0]
        count, vanishing = find_enabled(rules, code, machine, choice)
        time, transition, level, loss, failed = run.values[NOW], _END, 0, 0, False
        if vanishing:
            for clock in range(len(run.deadlines)):
                holds = plan.clocks[clock, 1] or has_concession(rules, code, machine, plan.clocks[clock, 0])
                if not holds and machine.report[STATUS] == OK:
                    _pause(plan, run, clock)
            transition = choice.transitions[0]
            if count > 1:
                transition = _pick(choice, count, _draw(run, machine, UNIFORM) * total_rate(choice, count))
        else:
            if plan.until_failure:
                level = _level(plan, run, rules, code, machine, count)
                failed = level < plan.failure_count or level > len(plan.levels)
            for reward in range(0 if failed else reward_count):
                run.pending[0, reward] = _read(code, machine, plan.rewards[reward])
            if plan.until_done and run.pending[0, 0] < 0:
                stop(machine, BAD_READING, 0, plan.rewards[0], run.pending[0, 0])
            if plan.until_done and run.values[WORK_NEEDED] != run.values[WORK_NEEDED] and machine.report[STATUS] == OK:
                amount = _draw(run, machine, WORK)
                run.values[WORK_NEEDED] = amount if machine.report[STATUS] == OK else np.nan
            if not failed and machine.report[STATUS] == OK:
                time, transition = _next_event(plan, run, code, machine, count, _set_clocks(plan, run, machine, count))
        beyond = time > plan.horizon * (1 + _SAME_INSTANT)
        if transition >= 0 and not beyond:
            fire(rules, code, machine, transition, run.successor, 0)
            for entry in range(plan.impulse_starts[transition], plan.impulse_starts[transition + 1]):
                run.pending[1, plan.impulses[entry, 0]] = _read(code, machine, plan.impulses[entry, 1])
            if plan.until_done and not vanishing:
                loss = _loss(plan, run, code, machine, transition)
        if machine.report[STATUS] != OK:
            run.streams[UNIFORM, 0], run.streams[EXPONENTIAL, 0] = uniforms, exponentials
            return

        run.counts[STEPS] += 1
        for index in range(count):
            run.history[choice.transitions[index]] |= WAS_ENABLED
        if not vanishing:
            records.entered[run.counts[RUN], level] = 1
            if failed:
                _finish(plan, run, records, time, level)
                continue
            for reward in range(reward_count):
                run.rewards[reward, EXITS] += run.rewards[reward, RATE] != 0 and run.pending[0, reward] == 0
                run.rewards[reward, RATE] = run.pending[0, reward]
            if plan.until_done:
                missing, speed = run.values[WORK_NEEDED] - run.values[WORK_DONE], run.rewards[0, RATE]
                done_at = run.values[NOW] + (missing / speed if missing > 0 else 0.0)
                if done_at <= time * (1 + _SAME_INSTANT) and done_at < np.inf:
                    _finish(plan, run, records, done_at, NOT_FAILED)
                    continue
            before = run.values[NOW]
            run.values[WIDTH] = run.values[NEXT_WIDTH]
            _pass_time(plan, run, records, time)
            if beyond or transition == _END:
                _finish(plan, run, records, before if plan.is_pilot else np.inf, NOT_FAILED)
                continue
        if transition >= 0:
            run.counts[FIRINGS] += 1
            run.history[transition] |= HAS_FIRED
            for word in range(run.marking.shape[1]):
                run.marking[0, word] = run.successor[0, word]
            for entry in range(plan.impulse_starts[transition], plan.impulse_starts[transition + 1]):
                run.rewards[plan.impulses[entry, 0], EARNED] += run.pending[1, plan.impulses[entry, 0]]
            if plan.timing[transition, 0] >= 0:
                run.deadlines[plan.timing[transition, 0]] = run.remainders[plan.timing[transition, 0]] = np.nan
            if loss:
                run.values[WORK_DONE] = 0.0
                run.values[WORK_NEEDED] = np.nan if loss == 2 else run.values[WORK_NEEDED]
