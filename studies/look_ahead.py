"""How often `backtest` warns of look-ahead: on forecasts in the right row, and a row too early.

Each series is forecast once at each level, and cut into stretches that do not overlap. The
forecasters and levels of a series share its returns, so the trials are not independent.

python -m studies.look_ahead DATA OUT.csv
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

import caviar_mc as cm
from caviar_mc.arrays import Array
from caviar_mc.data.plausibility import looks_ahead
from caviar_mc.data.reader import read_series
from caviar_mc.models.forecasts import ForecastSample
from caviar_mc.reports.tables import Table
from studies.record import record

MODELS = ("sav", "as", "gjr", "garch-normal", "riskmetrics", "hs250")
LEVELS = (0.01, 0.05, 0.975)
LENGTHS = (100, 250, 1000, 2500)
WINDOW, REFIT = 1000, 1000
PATHS, DAYS = 8, 6000  # of each simulated process
GARCH = {"variance": "0.05 + 0.9 * h[t-1] + 0.05 * y[t-1]^2"}
GJR = {
    "variance": "0.03 + 0.88 * h[t-1] + 0.02 * y[t-1]^2 + 0.14 * neg(y[t-1])^2",
    "innovation": "std_student(u, 5)",
}


class Returns(NamedTuple):
    """`scale` is a volatility that is known the day before, but not from the returns."""

    kind: str
    y: Array
    scale: Array | None = None
    scale_name: str = "true volatility"


def simulated(seed: int) -> Iterator[Returns]:
    rng, garch = np.random.default_rng(seed), cm.simulate(GARCH, DAYS, seed=seed)
    yield Returns("GARCH", garch)
    yield Returns("GJR, t(5)", cm.simulate(GJR, DAYS, seed=PATHS + seed))
    yield Returns("independent t(4)", rng.standard_t(4, DAYS))
    yield Returns("GARCH, half stale", garch * (rng.random(DAYS) < 0.5))
    stochastic = np.exp(lfilter([0.2], [1, -0.95], rng.normal(size=DAYS)))
    yield Returns("stochastic volatility", stochastic * rng.normal(size=DAYS), stochastic)
    seasonal = np.resize([2.0, 1.2, 0.8, 0.7, 0.8, 1.0, 1.6], DAYS)  # the hours of a trading day
    yield Returns("seasonal volatility", seasonal * rng.normal(size=DAYS), seasonal)


def real(data: Path) -> Iterator[Returns]:
    """GM, IBM, the S&P 500 in three periods, the NASDAQ 100, the DAX and Apple."""
    for y in np.loadtxt(data / "engle_manganelli_returns.txt").T:
        yield Returns("real", y)
    for file in (
        "pzc_sp500_returns_1990_2016.csv",
        "nasdaq100.csv",
        "downloads/yahoo_classic_dax.csv",
        "downloads/nasdaqcom_dollar_aapl.csv",
    ):
        yield Returns("real", read_series(data / file).returns)
    index = read_series(data / "sp500.csv", x=(f"vix={data / 'vix_daily_close.csv'}",))
    yield Returns("real", index.returns[1:], index.x["vix"][:-1] / np.sqrt(252), "VIX")


def forecasts(series: Returns, tau: float) -> dict[str, Array]:
    made = cm.forecast(series.y, MODELS, tau, window=WINDOW, refit=REFIT, jobs=1).quantiles
    if series.scale is not None:
        made[series.scale_name] = ndtri(tau) * series.scale[WINDOW:]
    return made


def trials(series: Returns) -> Iterator[tuple[str, int, bool, bool]]:
    """Each stretch's forecaster and length, and whether it is warned of: aligned, and early."""
    y = series.y[WINDOW:]
    for tau in LEVELS:
        for name, f in forecasts(series, tau).items():
            aligned = ForecastSample(y[:-1], f[:-1], None, tau)
            early = ForecastSample(y[:-1], f[1:], None, tau)
            for length in LENGTHS:
                for end in range(length, y.size, length):
                    days = slice(end - length, end)
                    yield name, length, looks_ahead(aligned.on(days)), looks_ahead(early.on(days))


def measure(data: Path) -> Table:
    counts: dict[tuple[str, str, int], Counter[str]] = {}
    for series in [*real(data), *(one for seed in range(PATHS) for one in simulated(seed))]:
        for name, length, aligned, early in trials(series):
            cell = counts.setdefault((series.kind, name, length), Counter())
            cell.update(trials=1, warned_aligned=int(aligned), warned_early=int(early))
    columns = ["trials", "warned_aligned", "warned_early"]
    rows = [
        [kind, name, str(length), *(str(cell[column]) for column in columns)]
        for (kind, name, length), cell in counts.items()
    ]
    header = ["series", "forecaster", "days", *columns]
    return Table("Warnings of look-ahead", header, [rows], labels=2)


if __name__ == "__main__":
    record(measure(Path(sys.argv[1])), Path(sys.argv[2]))
