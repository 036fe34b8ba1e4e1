"""Sweeps and simulations on processes, and on a real Dask cluster on the loopback interface."""

import os
import threading
import warnings

import numpy as np
import pytest
from distributed import LocalCluster

import srn
from srn.errors import warn
from srn.runtime.notices import collected_warnings
from tests.support import ROOT


def net_that_kills_a_worker(marker, when):
    """The first other process to read a rate for which `when` holds leaves the file `marker`, and dies."""
    home = os.getpid()

    def rate(m):
        if os.getpid() != home and when(m) and not os.path.exists(marker):
            open(marker, "w").close()
            os._exit(1)
        return m["lam"]

    net = srn.Net()
    net.param("lam", 2), net.place("up", 3)
    net.timed("fail", "up", rate=rate)
    return net


@pytest.fixture(scope="module")
def scheduler():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": 50, "env": {"PYTHONPATH": str(ROOT)}}
    with LocalCluster(**loopback, **options) as cluster:
        yield cluster.scheduler_address


def test_a_sweep_on_a_cluster_outlives_a_worker(scheduler, tmp_path):
    marker, lam = str(tmp_path / "killed"), np.arange(1.0, 41)
    net = net_that_kills_a_worker(marker, lambda m: m["lam"] == 30)
    found = net.sweep({"lam": lam}, "mttf()", scheduler=scheduler)
    assert os.path.exists(marker)
    np.testing.assert_allclose(found["mttf()"], 3 / lam, rtol=1e-12)


def test_a_simulation_on_a_cluster_outlives_a_worker(scheduler, tmp_path):
    marker = str(tmp_path / "killed")
    net = net_that_kills_a_worker(marker, lambda m: m["up"] == 1)
    found = net.simulate("mttf()", runs=3000, seed=1, confidence=0.999, scheduler=scheduler)
    assert os.path.exists(marker)
    assert abs(found.value - 1.5) <= found.error < 0.1
    assert found.value == net.simulate("mttf()", runs=3000, seed=1).value


def test_a_sweep_on_processes_keeps_its_rows_when_one_is_lost(tmp_path):
    lam = np.arange(1.0, 31)
    net = net_that_kills_a_worker(str(tmp_path / "killed"), lambda m: m["lam"] == 25)
    with pytest.warns(srn.SrnWarning, match="the workers were lost"):
        found = net.sweep({"lam": lam}, "mttf()", jobs=2)
    done = len(found.points)
    assert 10 < done < 25
    np.testing.assert_allclose(found["mttf()"][:done], 3 / lam[:done], rtol=1e-12)
    assert np.isnan(found["mttf()"][done:]).all()


def test_threads_that_overlap_each_collect_their_own_warnings():
    entered, left, theirs, handler = threading.Event(), threading.Event(), [], warnings.showwarning

    def other():
        with collected_warnings() as messages:
            entered.set()
            left.wait(10)
            warn("theirs")
        theirs.extend(messages)

    thread = threading.Thread(target=other)
    with collected_warnings() as ours:
        thread.start()
        entered.wait(10)
        warn("ours")
    left.set()
    thread.join()
    assert (ours, theirs) == (["ours"], ["theirs"])
    assert warnings.showwarning is handler
