"""Plug-ins give the same bytes on forked, spawned and Dask workers, which never see their files."""

import subprocess
import sys
from pathlib import Path

COMPILED = """
import numba
from helper import SCALE

@plugin.backtest
@numba.njit(cache=True)
def compiled(y, quantiles, shortfalls, tau, *, power=2.0):
    return SCALE * np.abs(y - quantiles).sum() ** power, 0.5
"""
SCRIPT = """
import os
import shutil

import numba
from distributed import LocalCluster

import caviar_mc as cm
import caviar_mc.reports.figures
import caviar_mc.runtime.forking
from caviar_mc import plugin
from caviar_mc.api import running
from local import shifted

@numba.njit
def total(values):
    return values.sum()

@plugin.test
def live(fit, null, *, rng):
    return shifted(total(fit.residuals)), rng.random()

def run(out, **options):
    methods = {"a": {"test": "compiled", "forecasts": "truth"}, "b": {"test": "live"}}
    study = dict(tau=0.1, T=100, holdout=30, dgp="norm(u)", model="b0", methods=methods)
    cm.run(study, out, replications=8, plugins=["code/mine.py", live], quiet=True, **options)

def without_files(*arguments, compute=running.compute, **options):
    shutil.move("code", "hidden")
    os.rename("local.py", "hidden/local.py")
    try:
        compute(*arguments, **options)
    finally:
        os.rename("hidden/local.py", "local.py")
        shutil.move("hidden", "code")

caviar_mc.reports.figures.plots = lambda summary: []
running.compute = without_files
run("serial", jobs=1)
run("forked", jobs=2)
caviar_mc.runtime.forking.can_fork = lambda: False
run("spawned", jobs=2)
with LocalCluster(
    n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
) as cluster:
    run("dask", scheduler=cluster.scheduler_address)
"""


def test_every_kind_of_worker_gives_the_same_results(write):
    write(COMPILED, "code/mine.py")
    write("SCALE = 3.0", "code/helper.py")
    write("def shifted(value):\n    return value + 1", "local.py")
    # Given with -c, the script is like a notebook: it has no file that a worker could import.
    done = subprocess.run([sys.executable, "-B", "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    serial, *others = (
        Path(name, "replications.csv").read_text()
        for name in ("serial", "forked", "spawned", "dask")
    )
    assert serial.count(",ok,") == 16
    assert others == [serial] * 3
