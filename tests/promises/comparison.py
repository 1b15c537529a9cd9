"""How today's results are held to a release's, and which of them have been corrected since.

Every recorded key and column must still be there; new ones may follow. Text, counts and flags
must be equal, and other numbers within the tolerances below. A value's name is the keys that lead
to it, as in `python_fit/params/0`.
"""

import json
from fnmatch import fnmatchcase
from importlib import import_module
from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent
RELEASES = ("1_0", "1_1", "1_2")

# A linear model with one lag of f has an exact optimum.
LOSS = {"rel": 1e-9}
OTHER_NUMBERS = {"rel": 1e-4, "abs": 1e-7}  # what `replay` calls rounding
# Other models are searched, and a search stops anywhere on the flat floor of its valley.
SEARCHED_LOSS = {"rel": 1e-6}
SEARCHED_NUMBERS = {"rel": 5e-3, "abs": 1e-7}

# Each reason, with the values that it moves in each release. A name also stands for all below it.
# `corrected.json` holds what they are now, so a corrected value cannot move again unnoticed.
CORRECTIONS = {
    "Before the sample, y and x take typical values; 0 made the first row an outlier": {
        "1_1": [
            "python_exogenous/loss",
            "python_exogenous/params",
            "python_far_from_zero",
            "command_fit_exogenous/loss",
            "command_run_processes/exogenous",
            "command_run_processes/far_from_zero",
        ],
    },
    "The default burn-in grows until a slow DGP has forgotten its start": {
        "1_1": [
            "python_simulate/slow",
            "command_run_processes/slow",
        ],
    },
    "Size-adjusted power counts a share of the ties at the critical value, for a size of α": {
        "1_1": [
            "command_run_bootstrap/power.csv/size_adjusted",
        ],
    },
    "The shortfall's multiple is a ratio of sums; one quantile near 0 ruled a mean of ratios": {
        "1_1": [
            "python_bootstrap/shortfall",
            "python_bootstrap/to_dict/shortfall",
            "python_bootstrap/to_dict/*/fz0_loss",
            "python_bootstrap/to_dict/*/shortfall_p_value",
            "python_forecast/shortfalls/sav",
            "python_forecast/*/sav/shortfall*",
            "python_forecast/*/sav/fz0_loss",
            "python_forecast/to_dict/comparisons/[13]",  # those of sav's FZ0 loss
            "command_fit_bootstrap/*/shortfall",
            "command_fit_bootstrap/*/fz0_loss",
            "command_forecast_and_backtest/*/as/shortfall*",
            "command_forecast_and_backtest/*/as/fz0_loss",
            "command_forecast_and_backtest/rolling/comparisons/1",  # that of the FZ0 loss
            "command_forecast_and_backtest/out/shortfall",
        ],
    },
    "The exact test of independence takes the number of exceedances as given": {
        "1_1": [
            "*/exact_p_values/independence",
            "command_run_backtests/independence/replications.csv/p_value",
        ],
    },
    "The next day's interval has equal tails; a symmetric one could cross zero": {
        "1_1": [
            "*/forecast_interval",
            "command_run_intervals/coverage.csv/median_width/[49]",  # the rows of the forecast
        ],
    },
    "Calibration measures an exogenous series from its bound, so that it can move the scale": {
        "1_1": [
            "command_calibrate/exogenous/path",
        ],
    },
    "In a study, exact DQ and duration tests draw fresh reference samples; shared ones erred": {
        "1_1": ["command_run_backtests/holdout/replications.csv/p_value"],
        "1_2": [
            "command_run_exact_dq_and_duration/replications.csv/p_value",
            "command_run_exact_dq_and_duration/*/rate",
            "command_run_exact_dq_and_duration/sizes.csv/mc_se",
        ],
    },
}


def uses(release):
    """Imported on demand, since a release cannot import the program of a later one."""
    return import_module(f"tests.promises.program_{release}").USES


def read(name):
    return json.loads((HERE / f"{name}.json").read_bytes())


def values(old, new, name):
    """The name of each value recorded in `old`, that value, and its counterpart in `new`."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), name
        for key in old:
            yield from values(old[key], new[key], f"{name}/{key}")
    elif isinstance(old, list):
        new = new[: len(old)] if name.endswith("/header") else new
        assert len(new) == len(old), name
        for i, pair in enumerate(zip(old, new, strict=True)):
            yield from values(*pair, f"{name}/{i}")
    else:
        yield name, old, new


def today(release, use):
    """Run a use of a release's program, and give `values` of what the release recorded."""
    seen = json.loads(json.dumps(uses(release)[use]()))
    return list(values(read(f"recorded_{release}")[use], seen, use))


def agree(name, old, new):
    if not isinstance(old, float):
        return new == old
    use, *keys = name.split("/")
    if use.endswith(("searched_models", "multistart")):
        return new == pytest.approx(old, **(SEARCHED_LOSS if "loss" in keys else SEARCHED_NUMBERS))
    return new == pytest.approx(old, **(LOSS if "loss" in keys else OTHER_NUMBERS))


def entries_of(release):
    """All that CORRECTIONS lists for a release."""
    return {entry for moved in CORRECTIONS.values() for entry in moved.get(release, ())}


def corrections_of(release, name):
    """The entries of CORRECTIONS that stand for this value of a release."""
    return {entry for entry in entries_of(release) if fnmatchcase(f"{name}/", f"{entry}/*")}
