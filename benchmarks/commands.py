"""Whole commands, as a user runs them: time, workers, memory, and agreement with the paper."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import caviar_mc as cm
from caviar_mc.reports.tables import Table
from tests.reference import DAILY

TABLES = [f"configs/table{number}.yaml" for number in (1, 2, 3, 8, 9, 10)]


def _command(*arguments: str, **environment: str) -> tuple[float, float]:
    """Its seconds, and the peak megabytes of its largest process."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "caviar_mc", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | environment,
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(p.memory_info().rss for p in [process, *process.children()]))
            process.wait(0.1)
    assert process.returncode == 0, arguments
    return time.perf_counter() - began, peak / 1e6


def run(*arguments: str, **environment: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        return _command("run", *arguments, "--out", out, **environment)


def measure() -> Table:
    with tempfile.TemporaryDirectory() as cache:
        fresh = {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
        (cold, compiler), (warm, _) = (run("configs/table3.yaml", **fresh) for _ in range(2))
        prices = Path(cache, "returns.csv")
        np.savetxt(prices, cm.simulate(DAILY, 2500), header="return", comments="")
        bootstraps = [_command("fit", str(prices), "--bootstrap", "999") for _ in range(3)]
    seconds, megabytes = min(bootstraps)
    turns = [[run("configs/table9.yaml", "--jobs", jobs)[0] for jobs in "12"] for _ in range(3)]
    gains = [one / two for one, two in turns]  # paired, because a shared machine's speed drifts
    few, many = (run("configs/table9.yaml", "--replications", n)[1] for n in ("100", "1000"))
    rows = [
        ["--help", f"{min(_command('--help')[0] for _ in range(5)):.2f} s"],
        [
            "Table 3",
            f"{warm:.1f} s; compiling adds {cold - warm:.0f} s, at {compiler:.0f} MB",
        ],
        ["fit --bootstrap 999, 2500 returns", f"{seconds:.1f} s, {megabytes:.0f} MB"],
        [
            "Table 9, two workers against one: median of 3 pairs",
            f"{np.median(gains):.2f} (from {min(gains):.2f} to {max(gains):.2f})",
        ],
        [
            "Memory, 1000 replications a cell against 100",
            f"{many:.0f} MB / {few:.0f} MB = {many / few:.2f}",
        ],
    ]
    return Table("Whole commands", ["command", "measured"], [rows])


def agreement() -> Table:
    """The six tables against the published ones, with the configs' seed and with others."""
    rows = []
    for seed in ("2021", "1", "2", "3"):
        with tempfile.TemporaryDirectory() as out:
            _command("run", *TABLES, "--seed", seed, "--out", out)
            files = [
                path.read_text("utf-8").splitlines() for path in Path(out).glob("*/comparison.csv")
            ]
        z = np.abs([float(row["z"]) for lines in files for row in csv.DictReader(lines)])
        rows.append(
            [seed, f"{np.sum(z <= 3)}/{z.size}", f"{z.max():.2f}", f"{np.sqrt(np.mean(z**2)):.2f}"]
        )
    return Table(
        "Against the published rates", ["seed", "|z| ≤ 3", "largest |z|", "RMS of z"], [rows]
    )
