"""Two example plug-ins beside published figures that are not rejection rates.

python -m studies.beside_published results/plugins

It reads summary.csv in the folders `threshold` and `joint`, and writes beside_published.csv there.
Each z is ours less theirs, over the Monte Carlo error of that difference.
"""

import csv
import math
import sys
from pathlib import Path

from caviar_mc.reports.tables import Table
from studies.record import record

PUBLISHED = Path(__file__).parents[1] / "configs" / "published"

Row = dict[str, str]


def _rows(file: Path) -> list[Row]:
    return list(csv.DictReader(file.read_text("utf-8").splitlines()))


def _figure(summary: list[Row], **where: str | float) -> tuple[float, float]:
    """The value and the Monte Carlo error in the one row that matches."""
    (row,) = (row for row in summary if all(row[key] == str(one) for key, one in where.items()))
    return float(row["value"]), float(row["mc_se"])


def _beside(ours: float, theirs: float, error: float) -> list[str]:
    return [f"{ours:.3f}", f"{theirs:.3f}", f"{(ours - theirs) / error:.1f}"]


def threshold(folder: Path) -> Table:
    """Their s.d. has no known error, so it is taken to have the same relative error as ours."""
    summary, rows = _rows(folder / "summary.csv"), []
    true = {
        (row["tau"], row["coefficient"]): float(row["true"])
        for row in _rows(folder / "estimates.csv")
        if float(row["gap"]) == 1
    }
    for theirs in _rows(PUBLISHED / "gerlach_chen_chan.csv"):
        tau, term, their_sd = theirs["tau"], theirs["term"], float(theirs["sd"])
        bias, bias_se = _figure(summary, tau=tau, gap=1.0, term=term, measure="bias")
        sd, sd_se = _figure(summary, tau=tau, gap=1.0, term=term, measure="sd")
        error = math.hypot(bias_se, their_sd / math.sqrt(int(theirs["replications"])))
        means = _beside(true[tau, term] + bias, float(theirs["mean"]), error)
        spreads = _beside(sd, their_sd, sd_se * math.hypot(1, their_sd / sd))
        rows.append([tau, term, f"{true[tau, term]:.3f}", *means, *spreads])
    header = ["tau", "term", "true", "mean", "their mean", "z of mean", "sd", "their sd", "z of sd"]
    return Table(
        "The threshold model's estimates, beside Gerlach, Chen & Chan's", header, [rows], 2
    )


def joint(folder: Path) -> Table:
    """The variance of their absolute errors is RMSE² − MAE²."""
    summary, rows = _rows(folder / "summary.csv"), []
    for theirs in _rows(PUBLISHED / "liu_luger_accuracy.csv"):
        method, df, tau = theirs["method"], theirs["df"], theirs["tau"]
        their_mae, their_rmse = float(theirs["mae"]), float(theirs["rmse"])
        (mae, mae_se), (squared, _) = (
            _figure(summary, method=method, df=float(df), tau=tau, measure=measure)
            for measure in ("quantile_mae", "squared_error")
        )
        their_se = math.sqrt((their_rmse**2 - their_mae**2) / int(theirs["replications"]))
        absolute = _beside(mae, their_mae, math.hypot(mae_se, their_se))
        rows.append([method, df, tau, *absolute, f"{math.sqrt(squared):.3f}", f"{their_rmse:.3f}"])
    header = ["method", "df", "tau", "mae", "their mae", "z of mae", "rmse", "their rmse"]
    return Table("Errors of the next day's quantile, beside Liu & Luger's", header, [rows], 3)


if __name__ == "__main__":
    for compare in (threshold, joint):
        results = Path(sys.argv[1], compare.__name__)
        record(compare(results), results / "beside_published.csv")
