"""The measures of exponential nets against closed forms, with their limits."""

import math

import numpy as np
import pytest
from scipy import stats

import srn
from tests.support import assert_right

INF = math.inf


def build(*lines):
    return srn.loads("\n".join(lines)).build()


@pytest.fixture(scope="module")
def unit():
    """Fails at rate 2 and is repaired at rate 3."""
    return build(
        "place up = 1, down",
        "timed fail: up -> down, rate 2",
        "timed repair: down -> up, rate 3",
        "failure out when down > 0",
    )


@pytest.fixture(scope="module")
def stages():
    """An Erlang lifetime of three stages at rate 2."""
    return build("place left = 3", "timed wear: left ->, rate 2")


@pytest.fixture(scope="module")
def fork():
    """After a stage at rate 4, it dies (1/4) or is safe for ever (3/4)."""
    return build(
        "place start = 1, safe, dead",
        "timed die: start -> dead, rate 1",
        "timed escape: start -> safe, rate 3",
        "timed idle: safe -> safe, rate 1",
        "failure died when dead > 0",
        "failure shadowed when dead == 1",
        "level saved when safe > 0",
    )


def test_a_repairable_unit(unit):
    t = np.array([2.0, 0.0, 0.1, 2.0, 1e-9])
    settled = -np.expm1(-5 * t)
    assert_right(unit.at("down", t), 0.4 * settled)
    assert_right(unit.accumulated("up", t), 0.6 * t + 0.08 * settled)
    assert_right(unit.accumulated("fires(fail)", t), 1.2 * t + 0.16 * settled)
    assert_right(unit.average("up", [INF, 0, 2]), [0.6, 1, 0.6 + 0.04 * settled[0]])
    assert_right(unit.at("up", INF), 0.6)
    assert_right(unit.accumulated("up", INF), INF)
    assert_right(unit.steady("10 * up - fires(repair)"), 4.8)
    assert_right(unit.mean_uptime("up"), 1 / 2)
    assert_right(unit.mean_downtime("up"), 1 / 3)
    assert_right(unit.mttf(), 1 / 2)


def test_a_lifetime(stages):
    life, t = stats.gamma(3, scale=0.5), np.array([3, 0, 1e-6, 0.5, 40])
    assert_right(stages.reliability(t), life.sf(t), reference_error=1e-13)
    assert_right(stages.unreliability(t), life.cdf(t), reference_error=1e-13)
    assert_right(stages.failure_density(t), life.pdf(t), reference_error=1e-13)
    assert_right(stages.hazard_rate(t), 4 * t**2 / (1 + 2 * t + 2 * t**2))
    assert_right(stages.total_moment(5, [2, 0, 1, 4]), [75, 1, 7.5, 625 * 360 / 16])
    assert_right(stages.total_cdf(5, [INF, -1, 0, 4]), [1, 0, 0, life.cdf(0.8)])
    q = [0.5, 0, 1, 1e-12, 0.999999]
    assert_right(stages.total_quantile(5, q), 5 * life.ppf(q), reference_error=1e-11)


def test_zero_rewards_take_no_part_in_the_total(stages):
    assert_right(stages.total_cdf("left == 2", 1), -math.expm1(-2))
    assert_right(stages.total_quantile(0, [0, 0.5, 1]), [0, 0, 0])


def test_an_atom_at_zero():
    model = build("place a = 1, b", "timed skip: a ->, rate 1", "timed go: a -> b, rate 3", "timed end: b ->, rate 1")
    assert_right(model.total_cdf("b", [0, 1]), [0.25, 1 - 0.75 / math.e])
    assert_right(model.total_quantile("b", [0.1, 0.25, 0.625]), [0, 0, math.log(2)])


def test_failure_that_is_not_certain(fork):
    assert_right(fork.mttf(), INF)
    assert_right(fork.reliability(INF), 0.75)
    assert_right(fork.total("-safe"), -INF)
    assert_right(fork.total("fires(idle)"), INF)
    assert_right(fork.total_moment(1, 2), INF)
    assert_right(fork.total_cdf(1, [INF, 1]), [0.25, -0.25 * math.expm1(-4)])
    assert_right(fork.total_quantile(1, [0.125, 0.25, 0.9]), [math.log(2) / 4, INF, INF])
    assert_right(fork.steady("safe"), 0.75)


def test_a_trap_that_earns_nothing_leaves_the_total_finite(fork):
    assert_right(fork.total("start"), 0.25)
    assert_right(fork.total_moment("start", 2), 2 / 16)
    assert_right(fork.total_cdf("start", [1, INF]), [-math.expm1(-4), 1])
    assert_right(fork.total_quantile("start", 0.9), math.log(10) / 4)


def test_the_dependability_table(fork):
    table = fork.dependability()
    expected = {
        "saved": {"u": INF, "p": 0.75},
        "operational": {"u": 0.25, "p": 1},
        "died": {"p": 0.25, "w": 1 / 16, "v": 0.25, "time_between": INF},
        "shadowed": {"p": 0, "w": 0, "v": math.nan, "time_between": INF},
    }
    assert {level: set(row) for level, row in table.items()} == {level: set(row) for level, row in expected.items()}
    for level, row in expected.items():
        for column, value in row.items():
            assert_right(table[level][column], value)
    with pytest.warns(srn.SrnWarning, match="NaN"):
        assert math.isnan(fork.v("shadowed"))


def test_a_net_that_starts_failed():
    model = build("place a", "timed t: -> a, rate 1, unless a", "failure empty when a == 0")
    assert_right(model.mttf(), 0)
    assert_right(model.reliability([0, 1]), [0, 0])
    assert_right(model.total_cdf(1, 0), 1)
    assert_right(model.v("empty"), 0)


def test_the_tolerance_applies_to_the_smaller_side():
    model = build("place up = 1", "timed fail: up ->, rate 1e-7", "timed fix: -> up, rate 1, unless up")
    assert model.steady("up").error <= 1e-15
    assert_right(model.steady("not up"), 1e-7 / (1 + 1e-7))


def test_a_reward_that_cancels_is_no_accuracy_error(unit):
    result = unit.steady("2 * up - 3 * down")
    assert abs(result) <= result.error < 1e-8


def test_an_accuracy_error_carries_the_best_value(unit):
    with pytest.raises(srn.AccuracyError, match="tolerance 1e-18") as caught:
        unit.at("up", [1, 2], tol=1e-18)
    assert_right(caught.value, 0.6 + 0.4 * np.exp([-5, -10]))
    assert_right(unit.at("up", 1, tol=1e-18, atol=1e-9), 0.6 + 0.4 * math.exp(-5))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("linspace(0, 1, 3)", [0, 0.5, 1]),
        ("2 * geomspace(4, 1, 3)", [8, 4, 2]),
        (range(2), [0, 1]),
        (iter([3, 1]), [3, 1]),
        (["mttf()", 2], [0.5, 2]),
        ([[1, 2], [3, 4]], [[1, 2], [3, 4]]),
    ],
)
def test_forms_of_lists(unit, times, expected):
    assert_right(unit.reliability(times), np.exp(-2 * np.array(expected)))


@pytest.mark.parametrize(
    ("measure", "arguments", "cause"),
    [
        ("at", ("up", -1), "must not be negative"),
        ("at", ("up", None), "not None"),
        ("at", ("up", [1, math.nan]), "not NaN"),
        ("at", ("up", np.array([1j])), "must be a number"),
        ("at", ("up", []), "from 1 to"),
        ("at", ("up", "linspace(0, 1, 1e9)"), "whole number of points"),
        ("at", ("up", "geomspace(0, 1, 3)"), "not 0"),
        ("steady", ("upp",), "did you mean 'up'"),
        ("steady", ("1 / up",), r"no value in the marking \{down: 1\}"),
        ("steady", ([1, 2, 3],), "each of the 2 states"),
        ("total_quantile", ("up", 95), "from 0 to 1"),
        ("total_moment", ("up", 1.5), "whole number"),
        ("total_cdf", ("-up", 1), "negative"),
        ("u", ("out",), "is a failure"),
        ("w", ("operational",), "takes a failure"),
        ("p", ("oot",), "did you mean 'out'"),
    ],
)
def test_bad_arguments(unit, measure, arguments, cause):
    with pytest.raises(srn.ModelError, match=cause):
        getattr(unit, measure)(*arguments)
