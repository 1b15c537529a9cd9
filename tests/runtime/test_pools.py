"""Workers in the places where users start them: job scripts, their own pools, Dask."""

import subprocess
import sys
import threading

import numpy as np
import pytest

from caviar_mc.errors import CaviarError, InputError
from caviar_mc.runtime import cluster
from caviar_mc.runtime.workers import worker_count


def test_any_whole_number_of_jobs():
    assert worker_count(np.int64(3)) == 3
    for wrong in (0, -2, 1.5, "2"):
        with pytest.raises(InputError, match="whole number"):
            worker_count(wrong)


@pytest.mark.parametrize(("given", "expected"), [("4", 4), ("99", 64), ("", 64), ("0", 64)])
def test_by_default_a_slurm_job_uses_the_cores_it_was_given(monkeypatch, given, expected):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", given)
    assert (worker_count(None), worker_count(8)) == (expected, 8)


def test_workers_inside_the_callers_own_pool():
    code = """
import joblib
from caviar_mc.runtime.workers import run_locally
def inner():
    return sorted(run_locally(abs, [-1, -2, -3], 2))
print(joblib.Parallel(2)([joblib.delayed(inner)()]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=100)
    assert (done.stdout, done.stderr) == ("[[1, 2, 3]]\n", "")


@pytest.fixture
def dask(monkeypatch):
    """A scheduler and one worker on loopback, in this process."""
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_LOOKS", 0.05)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local,
        cluster.connect(local.scheduler_address) as client,
    ):
        yield local, client


class Uninstalled:
    """Loading it fails as our classes do where caviar-mc is not installed."""

    def __reduce__(self):
        return __import__, ("not_installed",)


def test_a_dask_worker_that_cannot_load_a_task_says_why_and_stays(dask):
    _, client = dask
    with pytest.raises(CaviarError, match=r"the worker on .*'not_installed'; install the same"):
        list(cluster.run_on_dask(abs, iter([Uninstalled()]), client, pytest.fail))
    assert list(cluster.run_on_dask(abs, iter([-1]), client, pytest.fail)) == [1]


def test_what_dask_itself_loads_needs_no_caviar_mc():
    from distributed.protocol.pickle import dumps

    code = """
import pickle, sys
sys.modules["caviar_mc"] = None
opener = pickle.loads(sys.stdin.buffer.read())
print(pickle.loads(opener(pickle.dumps((abs, -1)))))
"""
    sent = dumps(cluster._opener())
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, check=True)
    assert done.stdout.strip() == b"1"


def test_the_going_of_all_dask_workers_is_said_once_and_others_carry_on(dask):
    local, client = dask
    told = []

    def tell(message):
        told.append(message)
        threading.Timer(0.2, local.scale, [1]).start()

    results = cluster.run_on_dask(abs, iter(range(20)), client, tell)
    first = next(results)
    local.scale(0)
    local.sync(local._correct_state)
    assert sorted([first, *results]) == list(range(20))
    assert [message[:21] for message in told] == ["All workers have gone"]


def test_the_going_of_the_scheduler_is_an_error(dask):
    local, client = dask
    results = cluster.run_on_dask(abs, iter(range(20)), client, print)
    next(results)
    local.close()
    with pytest.raises(CaviarError, match="the cluster failed"):
        list(results)
