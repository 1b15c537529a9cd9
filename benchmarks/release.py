"""The working tree against release 1.0.0, in turns, so that both meet the same machine."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import caviar_mc as cm
from benchmarks.commands import TABLES, run
from benchmarks.series import TWO_LAGS, daily_returns
from caviar_mc.arrays import Array
from caviar_mc.reports.tables import Table
from tests.reference import R1

# `make bench` installs the release in the first.
VERSIONS = (Path(sys.prefix, "release"), Path(cm.__file__).parent.parent)
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Work(NamedTuple):
    label: str
    function: str  # of `stopwatch.py`
    model: str
    tau: float
    T: int
    times: int
    rounds: int = 7


_DAILY = [
    Work("as", "fits", "as", 0.05, 4000, 100),
    Work("Restricted fit and score", "scores", "as", 0.05, 1000, 100),
    Work("igarch", "fits", "igarch", 0.05, 4000, 10),
    Work("adaptive", "fits", "adaptive", 0.05, 4000, 10),
    Work("Two lags", "fits", TWO_LAGS, 0.05, 4000, 5, rounds=3),
]
_REFITS = [
    Work("Daily refits of as", "refits", "as", 0.05, 2525, 4275, rounds=1),
    Work("The same with b1 in ±0.999", "wide_refits", "as", 0.05, 2525, 4275, rounds=1),
]


def _environment(version: Path) -> dict[str, str]:
    """PYTHONSAFEPATH keeps the working tree, which is the current folder, off the path."""
    return {"PYTHONPATH": str(version), "PYTHONSAFEPATH": "1"}


def _stopwatch(version: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, Path(__file__).with_name("stopwatch.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | _ONE_THREAD | _environment(version),
    )


def _timed(watch: "subprocess.Popen[str]", work: Work, y: Array) -> list[float]:
    """The seconds, and the sum of the results."""
    assert watch.stdin
    assert watch.stdout
    request = [work.function, y.tolist(), work.model, work.tau, work.T, work.times]
    print(json.dumps(request), file=watch.stdin, flush=True)
    return json.loads(watch.stdout.readline())


def _row(watches: list["subprocess.Popen[str]"], work: Work, series: str, y: Array) -> list[str]:
    for watch in watches:  # to load the kernels
        _timed(watch, work._replace(times=2), y)
    turns = np.array([[_timed(watch, work, y) for watch in watches] for _ in range(work.rounds)])
    seconds, (old_total, new_total) = turns[:, :, 0], turns[0, :, 1]
    return [
        f"{work.label}, T = {work.T}",
        series,
        *(f"{1e3 * median / work.times:.2f}" for median in np.median(seconds, axis=0)),
        f"{np.median(seconds[:, 0] / seconds[:, 1]):.1f}",
        f"{new_total / old_total - 1:+.0e}",
    ]


def fits() -> Table:
    if not (VERSIONS[0] / "caviar_mc").is_dir():
        sys.exit(f"Release 1.0.0 is not in {VERSIONS[0]}; `make bench` installs it.")
    with _stopwatch(VERSIONS[0]) as old, _stopwatch(VERSIONS[1]) as new:
        median = Work("as, τ = 0.5", "fits", "as", 0.5, 4000, 100)
        groups = [[_row([old, new], median, "R1", cm.simulate(R1, 40_000))]]
        for series, y in daily_returns().items():
            groups.append([_row([old, new], work, series, y) for work in _DAILY])
        groups.append([_row([old, new], work, series, y) for work in _REFITS])  # the last series
    header = ["work", "series", "1.0.0, ms", "now, ms", "ratio", "change in the results' sum"]
    return Table("One core, against release 1.0.0", header, groups)


def tables() -> Table:
    rows = []
    for version in VERSIONS:  # to compile
        run(*TABLES, "--replications", "2", **_environment(version))
    turns = np.array([[run(table, **_environment(one)) for one in VERSIONS] for table in TABLES])
    seconds, megabytes = turns[:, :, 0], turns[:, 1, 1]
    parts = {table: [i] for i, table in enumerate(TABLES)} | {"All": list(range(len(TABLES)))}
    for label, chosen in parts.items():
        (old, new), peak = seconds[chosen].sum(axis=0), megabytes[chosen].max()
        rows.append([label, f"{old:.1f}", f"{new:.1f}", f"{old / new:.2f}", f"{peak:.0f}"])
    header = ["command", "1.0.0, s", "now, s", "ratio", "largest process now, MB"]
    return Table("Two cores, against release 1.0.0", header, [rows])
