"""Whole commands, as a user runs them: time, workers, memory, and agreement with the paper."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import caviar_mc as cm
from caviar_mc.reports.tables import Table
from tests.reference import DAILY

TABLES = [f"configs/table{number}.yaml" for number in (1, 2, 3, 8, 9, 10)]


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # at the peak of the largest process


def command(*arguments: str, **environment: str) -> Cost:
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
    return Cost(time.perf_counter() - began, peak / 1e6)


def run(*arguments: str, **environment: str) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        return command("run", *arguments, "--out", out, **environment)


def measure() -> Table:
    costs = {"--help": min(command("--help") for _ in range(5))}
    with tempfile.TemporaryDirectory() as folder:
        short, long = (str(Path(folder, name)) for name in ("short.csv", "long.csv"))
        for path, T in ((short, 2500), (long, 5000)):
            np.savetxt(path, cm.simulate(DAILY, T), header="return", comments="")
        command("fit", short, "--bootstrap=19")  # to compile
        costs["fit --bootstrap 999, of 2500 returns"] = command("fit", short, "--bootstrap=999")
        costs["forecast of 4000 days, each from the 1000 before"] = command(
            "forecast", long, "--window=1000", "--tau=0.05"
        )
    run("configs/table3.yaml", "--replications=2")  # to compile
    for replications, jobs in (("1000", "1"), ("1000", "2"), ("10000", "2")):
        flags = "--replications", replications, "--jobs", jobs
        costs[f"Table 3 {' '.join(flags)}"] = run("configs/table3.yaml", *flags)
    rows = [[name, f"{cost.seconds:.2f}", f"{cost.megabytes:.0f}"] for name, cost in costs.items()]
    return Table("Whole commands", ["command", "s", "largest process, MB"], [rows])


def agreement() -> Table:
    """The six tables against the published ones, with the configs' seed and with others."""
    rows = []
    for seed in ("2021", "1", "2", "3"):
        with tempfile.TemporaryDirectory() as out:
            command("run", *TABLES, "--seed", seed, "--out", out)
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
