"""Code that leans on its surroundings gives the same bytes here, and on forked and new workers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc import plugin

FILE = """
import os, pickle, random, warnings
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING
import numba
from scipy import stats
from package import *
import shapes

if TYPE_CHECKING:
    from numpy.typing import NDArray
os.chdir(os.path.dirname(__file__))
OFFSET = np.random.rand()

@partial(numba.njit, **{"cache": True})
def double(value):
    return 2 * value

@plugin.backtest
def filed(y: ANNOTATION, quantiles, shortfalls, tau):
    with open("box.pickle", "rb") as file:
        box = pickle.load(file)
    os.chdir("package")
    if y[0] > 0:
        warnings.warn(f"it is {y[0]}")
    noise = random.random() + stats.chi2.rvs(1) + OFFSET + import_module("late").ONE
    return double(box.size()) * part.SCALE * isinstance(box, shapes.Box) + noise, np.random.rand()
"""
SCRIPT = """
import functools, os
import numpy as np
from numpy.random import rand
from scipy.stats import norm
import caviar_mc as cm
import caviar_mc.reports.figures
import caviar_mc.runtime.forking
from caviar_mc import plugin

@functools.lru_cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

@plugin.backtest
def live(y: ANNOTATION, quantiles, shortfalls, tau):
    os.chdir("code")
    return factorial(3) * y.sum() + rand(), norm.sf(norm.rvs())

@plugin.dgp
def process(n, rng):
    return plugin.Simulation(np.random.randn(n), norm.ppf)

def run(out, jobs):
    methods = {name: {"test": name, "forecasts": "truth"} for name in ("filed", "live")}
    study = dict(tau=0.1, holdout=30, dgp={"process": "process"}, methods=methods, replications=12)
    cm.run(study, out, plugins=["code/mine.py", live, process], quiet=True, jobs=jobs)

caviar_mc.reports.figures.plots = lambda summary: []
run("serial", 1)
run("forked", 2)
caviar_mc.runtime.forking.can_fork = lambda: False
run("spawned", 2)
"""


def test_every_kind_of_worker_gives_the_same_bytes(write):
    annotation = "NDArray" if sys.version_info >= (3, 14) else "'NDArray'"
    write(FILE.replace("ANNOTATION", annotation), "code/mine.py")
    write("__all__ = ['part']", "code/package/__init__.py")
    write("SCALE = 10", "code/package/part.py")
    write("ONE = 1", "code/late.py")
    write("class Box:\n    def size(self):\n        return 50", "code/shapes.py")
    Path("code/box.pickle").write_bytes(b"cshapes\nBox\n)R.")
    script = SCRIPT.replace("ANNOTATION", annotation)
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    for name in ("replications.csv", "table.md"):
        serial, *others = (Path(out, name).read_bytes() for out in ("serial", "forked", "spawned"))
        assert others == [serial] * 2
    rows = np.genfromtxt("serial/replications.csv", delimiter=",", names=True, dtype=None)
    assert set(rows["status"]) == {"ok"}
    assert len(set(rows["p_value"])) == 24
    assert rows["statistic"][rows["method"] == "filed"].min() > 1001
    assert "(UserWarning in mine.py, line 27: it is" in Path("serial/table.md").read_text("utf-8")
    assert not list(Path("code").rglob("*.nbi"))


def test_the_callers_own_random_numbers_go_on_as_if_nothing_had_run():
    @plugin.dgp
    def process(n, rng):
        return np.random.randn(n)  # noqa: NPY002

    before = repr(np.random.get_state())  # noqa: NPY002
    paths = [cm.simulate(process, 5, seed=seed).tolist() for seed in (1, 1, 2)]
    assert paths[0] == paths[1] != paths[2]
    assert repr(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("first", [100, 130])
def test_in_forecast_an_exception_names_its_day_and_costs_only_its_forecaster(first):
    y = cm.simulate("norm(u)", 200)

    def fragile(days, window, tau):
        if days[window - 1] in y[first - 1 :]:
            raise ValueError("too late")
        return np.full(len(days) - window + 1, -1.6)

    options = {"window": 100, "refit": 10, "jobs": 1}
    result = cm.forecast(y, [fragile, "hs50"], **options)
    assert list(result.quantiles) == ["hs50"]
    told = f"fragile failed at its refit for day {first + 1}: ValueError in test_surroundings.py"
    assert told in " ".join(result.summary().split())
    with pytest.raises(cm.NumericalError, match=told):
        cm.forecast(y, fragile, **options)
