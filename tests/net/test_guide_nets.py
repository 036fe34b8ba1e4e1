"""The nets that the guides solve."""

import runpy

import numpy as np
import pytest
from scipy.stats import binom

import srn
from tests.support import NETS, assert_right, build


def test_the_array_loses_three_disks_before_any_rebuild_ends():
    hours = np.array([1.0, 10.0])
    assert_right(build("array").unreliability(hours), binom.sf(2, 8, -np.expm1(-hours / 1.2e6)), tol=1e-6)


def test_the_hosts_first_fail_with_a_full_host():
    net = runpy.run_path(str(NETS / "hosts.py"))["net"]
    assert net.check().slips == []
    model = net.build({"machine_mttf": 1e15, "host_mttf": 4e9})
    assert model.mttf() == pytest.approx(2e9, rel=1e-5)


def test_the_queue_without_breakdowns_is_the_plain_one():
    net = srn.loads((NETS / "breakdowns.PNPRO").read_text().replace('delay="0.01"', 'delay="0"'))
    assert_right(net.build({"K": 10}).steady("Free == 0"), 0.4 * 0.6**10 / (1 - 0.6**11))
