"""Which range of the lag coefficient forecasts best? The S&P 500 is left out, to judge it on.

python -m studies.lag_ranges DATA OUT.csv
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np

import caviar_mc as cm
from caviar_mc.arrays import Array
from caviar_mc.data.reader import read_series
from caviar_mc.models.forecasts import tick_losses
from caviar_mc.models.formula import LAG_BOUND
from caviar_mc.processes.tails import wrong_sign
from caviar_mc.reports.tables import Table
from studies.record import record

WIDEST = (-LAG_BOUND, LAG_BOUND)
RANGES = [WIDEST, *product((0, 0.7), (LAG_BOUND, 0.97, 0.95, 0.9))]
MODELS = ("sav", "as", "igarch")
LEVELS = (0.01, 0.05)
WINDOWS = (500, 1000, 2000)
REFIT = 125
LEAST_FORECASTS = 250
FILES = {
    "NASDAQ 100": "nasdaq100.csv",
    "DAX": "downloads/yahoo_classic_dax.csv",
    "Apple": "downloads/nasdaqcom_dollar_aapl.csv",
    "Polish": "downloads/semicolon_dmy_buczman.csv",
}


def _read_all(data: Path) -> dict[str, Array]:
    gm, ibm, _ = np.loadtxt(data / "engle_manganelli_returns.txt", unpack=True)
    others = {name: read_series(data / file).returns for name, file in FILES.items()}
    return {"GM": gm, "IBM": ibm} | others


def measure(data: Path) -> Table:
    series = _read_all(data)
    trials = [
        (y, model, tau, window)
        for y, model, tau, window in product(series.values(), MODELS, LEVELS, WINDOWS)
        if y.size >= window + LEAST_FORECASTS
    ]
    losses, wrong = np.zeros((2, len(RANGES), len(trials)))
    for (i, lag_range), (j, trial) in product(enumerate(RANGES), enumerate(trials)):
        y, model, tau, window = trial
        result = cm.forecast(y, model, tau, window=window, refit=REFIT, lag_range=lag_range, jobs=1)
        quantiles = result.quantiles[model]
        losses[i, j] = tick_losses(result.returns, quantiles, tau).mean()
        wrong[i, j] = wrong_sign(quantiles, tau).sum()
    changes = losses / losses[RANGES.index(WIDEST)] - 1
    rows = [
        [
            f"{low:g} to {high:g}",
            *(f"{100 * value:+.2f}" for value in (change.mean(), np.median(change), change.max())),
            str((change < -1e-6).sum()),
            str((change > 1e-6).sum()),
            f"{signs.sum():.0f}",
        ]
        for (low, high), change, signs in zip(RANGES, changes, wrong, strict=True)
    ]
    header = ["lag range", "mean %", "median %", "worst %", "better", "worse", "wrong signs"]
    note = "Returns: " + ", ".join(f"{name} {y.size}" for name, y in series.items())
    title = f"Tick loss against the widest range, in {len(trials)} trials"
    return Table(title, header, [rows], notes=[note])


if __name__ == "__main__":
    record(measure(Path(sys.argv[1])), Path(sys.argv[2]))
