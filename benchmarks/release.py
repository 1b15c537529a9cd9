"""The working tree against the last release, in turns, so that both meet the same machine."""

import json
import os
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import caviar_mc as cm
from benchmarks.commands import TABLES, Cost, command, run
from benchmarks.series import TWO_LAGS, daily_returns, engle_manganelli
from caviar_mc.arrays import Array
from caviar_mc.reports.tables import Table
from tests.reference import R1

RELEASE = Path(sys.prefix, "release")  # where `make bench` installs it
WORKING_TREE = Path(cm.__file__).parents[1]
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
_FEWER_REPLICATIONS = "300"  # of each of the six tables; all 1000 would take two minutes
_ROUNDS, _COLD_ROUNDS = 5, 3  # one run can be a quarter off; a cold round takes two minutes

Command = Callable[..., Cost]  # of environment variables


def release_number() -> str:
    if not (source := RELEASE / "caviar_mc" / "version.py").is_file():
        sys.exit(f"No release is in {RELEASE}; `make bench` installs it.")
    return runpy.run_path(str(source))["__version__"]


def environment_of(version: Path) -> dict[str, str]:
    """PYTHONSAFEPATH keeps the working tree, which is the current folder, off the path."""
    return {"PYTHONPATH": str(version), "PYTHONSAFEPATH": "1"}


def _running(configs: Sequence[str], *flags: str) -> Command:
    """With the release's configs, which both versions can read."""
    return partial(run, *(str(RELEASE / "caviar_mc" / config) for config in configs), *flags)


def _medians(seconds: Array) -> tuple[float, float, float]:
    """Of the release's times, of today's, and of their ratios. Each row of `seconds` is a round."""
    old, new = seconds.T
    return float(np.median(old)), float(np.median(new)), float(np.median(old / new))


def in_turns(one: Callable[[Path], Cost], rounds: int) -> tuple[float, float, float, float]:
    """The `_medians` of rounds in which both versions run once, and today's most megabytes."""
    turns = np.array([[one(version) for version in (RELEASE, WORKING_TREE)] for _ in range(rounds)])
    return *_medians(turns[:, :, 0]), float(turns[:, 1, 1].max())


def _commands(
    title: str, work: dict[str, Command], measure: Callable[..., Cost], rounds: int
) -> Table:
    def row(label: str, one: Command) -> list[str]:
        old, new, ratio, megabytes = in_turns(
            lambda version: measure(one, **environment_of(version)), rounds
        )
        return [label, f"{old:.1f}", f"{new:.1f}", f"{ratio:.2f}", f"{megabytes:.0f}"]

    header = ["command", f"{release_number()}, s", "now, s", "ratio", "largest process now, MB"]
    return Table(title, header, [[row(*item) for item in work.items()]])


def cold() -> Table:
    def from_nothing(one: Command, **environment: str) -> Cost:
        with tempfile.TemporaryDirectory() as cache:
            return one(NUMBA_CACHE_DIR=cache, **environment)

    work: dict[str, Command] = {
        "Table 3": _running(["configs/table3.yaml"]),
        "The smoke config": _running(["configs/smoke.yaml"]),
        "fit": partial(command, "fit", "docs/simulated_prices.csv"),
    }
    return _commands("From an empty cache", work, from_nothing, _COLD_ROUNDS)


def warm() -> Table:
    release_number()
    for version in (RELEASE, WORKING_TREE):  # to compile
        _running(TABLES, "--replications=2")(**environment_of(version))
        command("fit", "docs/simulated_prices.csv", **environment_of(version))
    work: dict[str, Command] = {
        "Table 3": _running(["configs/table3.yaml"]),
        f"The six tables, {_FEWER_REPLICATIONS} replications each": _running(
            TABLES, "--replications", _FEWER_REPLICATIONS
        ),
        "fit": partial(command, "fit", "docs/simulated_prices.csv"),
    }
    return _commands("With the kernels compiled", work, lambda one, **named: one(**named), _ROUNDS)


class Work(NamedTuple):
    label: str
    function: str  # of `stopwatch.py`
    model: str
    tau: float
    samples: Sequence[Array]


def _windows(y: Array, T: int, count: int) -> list[Array]:
    return [y[first:][:T] for first in np.linspace(0, y.size - T, count, dtype=int)]


def _stopwatch(version: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, Path(__file__).with_name("stopwatch.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | _ONE_THREAD | environment_of(version),
    )


def _timed(watch: "subprocess.Popen[str]", work: Work) -> list[float]:
    """The seconds, and the sum of the results."""
    assert watch.stdin
    assert watch.stdout
    request = [work.function, [y.tolist() for y in work.samples], work.model, work.tau]
    print(json.dumps(request), file=watch.stdin, flush=True)
    return json.loads(watch.stdout.readline())


def _row(watches: list["subprocess.Popen[str]"], work: Work, series: str) -> list[str]:
    for watch in watches:  # to load the kernels
        _timed(watch, work._replace(samples=work.samples[:1]))
    turns = np.array([[_timed(watch, work) for watch in watches] for _ in range(_ROUNDS)])
    (old, new, ratio), (old_total, new_total) = _medians(turns[:, :, 0]), turns[0, :, 1]
    return [
        f"{work.label}, τ = {work.tau}, T = {work.samples[0].size}",
        series,
        *(f"{1e3 * median / len(work.samples):.2f}" for median in (old, new)),
        f"{ratio:.1f}",
        f"{new_total / old_total - 1:+.0e}",
    ]


def fits() -> Table:
    header = ["work", "series", f"{release_number()}, ms", "now, ms", "ratio", "change in results"]
    groups = {"R1": [Work("as", "fits", "as", 0.5, _windows(cm.simulate(R1, 40_000), 4000, 20))]}
    for series, y in daily_returns().items():
        groups[series] = [
            Work("as", "fits", "as", 0.05, _windows(y, 4000, 20)),
            Work("Restricted fit and score", "scores", "as", 0.05, _windows(y, 1000, 40)),
            Work("igarch", "fits", "igarch", 0.05, _windows(y, 4000, 10)),
            Work("adaptive", "fits", "adaptive", 0.05, _windows(y, 4000, 10)),
            Work("Two lags", "fits", TWO_LAGS, 0.05, _windows(y, 4000, 5)),
        ]
    if theirs := engle_manganelli():
        two_lags = [Work("Two lags", "fits", TWO_LAGS, tau, theirs) for tau in (0.025, 0.1)]
        groups["Engle–Manganelli"] = two_lags
    with _stopwatch(RELEASE) as old, _stopwatch(WORKING_TREE) as new:
        rows = [[_row([old, new], one, series) for one in work] for series, work in groups.items()]
    return Table("One fit on one core", header, rows)
