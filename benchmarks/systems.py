"""The fit of several series: its time beside one of `sav`, and its loss beside a dense search's."""

import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.series import DATA
from caviar_mc.models.estimators import Fit, ProfileEstimator
from caviar_mc.models.formula import Sample, check_loss
from caviar_mc.models.solver.subspace import allowed
from caviar_mc.models.solver.system_search import RACE, Heat, Race, search_system
from caviar_mc.models.system import ALONE, SystemSample
from caviar_mc.processes.process import Series
from caviar_mc.reports.tables import Table
from caviar_mc.study.experiment import load_experiment
from tests.systems import BANKS, bank_and_index, fitted

SAMPLES, ROUNDS = int(os.environ.get("SAMPLES", 40)), 3  # 40 is five turns of a design's cells
ROOT = Path(__file__).parents[1]
# The same descent from 25 times as many starts, each of which goes further.
DENSE = Race(
    heats=(Heat(400, 0.1, 60), Heat(100, 0.03, 100), Heat(20, 0.01, 200)),
    finals=(Heat(60, 0.05, 100), Heat(15, 0.01, 200), Heat(4, 0.002, 300), *RACE.finals[-2:]),
)
_MISS = 5e-4  # of the loss

Task = tuple[Series, float]


def _seconds(work: Callable[[], object], times: int) -> float:
    """Of the CPU, in the fastest round."""
    rounds = []
    for _ in range(ROUNDS):
        began = time.process_time()
        for _ in range(times):
            work()
        rounds.append(time.process_time() - began)
    return min(rounds) / times


def _times(series: Series, tau: float) -> tuple[float, float]:
    """Of the system's fit, and of one of `sav` in the mean over its series."""
    returns = series.y, *series.x.values()
    alone = _seconds(lambda: [ProfileEstimator().fit(ALONE, Sample.of(y, tau)) for y in returns], 5)
    return _seconds(lambda: fitted(series, tau), 1), alone / len(returns)


def _least_loss(fit: Fit, separate: Fit) -> float:
    sample = fit.sample
    assert isinstance(sample, SystemSample)
    with np.errstate(all="ignore"):
        params = search_system(sample.data, separate.params, allowed(None, fit.params.size), DENSE)
    return min(fit.loss, check_loss(sample.y - fit.formula.quantiles(params, sample), sample.tau))


def _row(name: str, tasks: list[Task], init: str = "paper") -> list[str]:
    excess = np.empty(len(tasks))
    for i, task in enumerate(tasks):
        fit = fitted(*task, init=init)
        excess[i] = fit.loss / _least_loss(fit, fitted(*task, "no_spillover", init)) - 1
    longest = max(series.y.size for series, _ in tasks)
    system, alone = np.mean([_times(*t) for t in tasks if t[0].y.size == longest][:4], axis=0)
    shares = (
        f"{np.sum(excess > _MISS)}/{excess.size}",
        f"{excess.mean():.3%}",
        f"{excess.max():.3%}",
    )
    return [name, f"{1e3 * system:.1f}", f"{system / alone:.0f}", *shares]


def _simulated() -> dict[str, list[Task]]:
    """Samples of the shipped study's designs, from each one's cells in turn."""
    cells = load_experiment(ROOT / "configs" / "spillover" / "wald.yaml").cells
    designs = {}
    for name in dict.fromkeys(str(cell.place["dgp"]) for cell in cells):
        own = [cell for cell in cells if cell.place["dgp"] == name]
        turns = [own[i % len(own)] for i in range(SAMPLES)]
        designs[name] = [(cell.path(i + 1), cell.tau) for i, cell in enumerate(turns)]
    return designs


def measure() -> Table:
    groups = [[_row(name, tasks) for name, tasks in _simulated().items()]]
    try:
        real = {bank: [(bank_and_index(DATA, bank), 0.01)] for bank in BANKS}
    except FileNotFoundError as error:
        print(f"No banks: {error.filename} is missing. Give its folder as DATA=dir.")
    else:
        groups.append([_row(bank, tasks, "engle-manganelli") for bank, tasks in real.items()])
    header = ["series", "ms", "times sav", "misses by 0.05%", "mean excess", "worst excess"]
    return Table("Fits of several series; the times are for 2765 days", header, groups)
