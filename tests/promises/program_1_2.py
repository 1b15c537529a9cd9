"""What a user of release 1.2.0 may have written: the names, keys and flags that its docs added.

Each use returns what it saw, in JSON's types, and expects an empty working folder. Change a use
only together with `recorded_1_2.json`, which `record.py` writes from the release itself.
"""

import inspect
import json
import shutil
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import caviar_mc as cm
from tests.promises import plugins_1_2 as mine
from tests.promises.program_1_1 import GARCH, SCALE, returns
from tests.promises.usage import (
    PRICES,
    command,
    fitted,
    interface,
    present,
    printed_json,
    table,
    tables,
)

STUDY = {"seed": 7, "replications": 2, "tau": 0.1, "T": 300, "holdout": 100, "alpha": 0.5}
WITH_MEAN = {
    "mean": "0.1 + 0.3 * y[t-1] + 0.1 * e[t-1]",
    "variance": "0.1 + 0.8 * h[t-1] + 0.05 * pos(e[t-1])^2 + 0.15 * neg(e[t-1])^2",
    "innovation": "std_student(u, 6)",
}
VOLATILITIES = [f"{name}{tail}" for name in ("garch", "gjr", "tgarch") for tail in ("", "-normal")]
OWN_STUDY = {
    "params": {"k": [0.1, 0.3]},
    "dgp": {"process": "wandering", "noise": "k"},
    "model": "as",
    "restriction": "b2 = b3",
    "forecasters": {"slow": {"model": "smooth", "decay": 0.97, "refit": 50}, "level": "flat"},
    "methods": {
        "wald": {"density": "bell"},
        "score": {"test": "score", "density": "bell", "width": 0.5},
        "rise": {"test": "rise", "bootstrap": 19},
        "own_wald": {"test": "own_wald"},
        "jittered": {"test": "jittered"},
        "depth": {"test": "depth", "forecasts": ["truth", "fitted", "slow", "level"]},
        "allowing": {"test": "depth", "bootstrap": 19},
    },
}
USES = {}


def use(function):
    USES[function.__name__] = function
    return function


def config(name, **keys):
    content = {"title": name} | STUDY | keys
    Path(f"{name}.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return f"{name}.yaml"


def study(name, flags="", **keys):
    command(f"run {config(name, **keys)} --jobs 1 --quiet {flags}")
    return tables(f"results/{name}")


def plugin_flag():
    return f"--plugin {shutil.copy(mine.__file__, 'mine.py')}"


def forecasts(flags):
    return printed_json(f"forecast prices.csv --window 1000 --tau 0.1 --jobs 1 --quiet {flags}")


def outline(frame):
    return {"header": list(frame.columns), "rows": len(frame)}


def risk():
    """Returns by date, with two values at risk and a shortfall for each day."""
    close = pd.read_csv(PRICES, comment="#", index_col="date", parse_dates=True)["close"]
    ret = 100 * np.log(close).diff()
    sigma = np.sqrt((ret**2).ewm(alpha=0.06, min_periods=1000).mean()).shift(1)
    past = -ret.rolling(250).quantile(0.05).shift(1)
    return pd.DataFrame({"ret": ret, "ewma": 1.645 * sigma, "es": 2.063 * sigma, "past": past})[1:]


@use
def names():
    commands = "run check report replay simulate fit calibrate forecast backtest init"
    command("init here")
    written = (path.relative_to("here").as_posix() for path in Path("here").rglob("*.*"))
    simulation = list(inspect.signature(cm.plugin.Simulation).parameters)
    return interface(["FitResult", "ForecastResult", "RunResult"], commands.split()) | {
        "init": present(written),
        "plugin": present(name for name in cm.plugin.__all__ if hasattr(cm.plugin, name)),
        "Simulation": {name: place for place, name in enumerate(simulation)},
    }


@use
def command_run_forecasters():
    """Those with an exact optimum, and those that fit nothing."""
    moving = {"model": "sav", "refit": "every", "window": 200}
    forecasters = {
        "once": "as",
        "moving": moving,
        "growing": moving | {"expanding": True, "lag_range": [0, 0.7], "init": "engle-manganelli"},
        "equation": {"model": "b0 + b1 * f[t-1] + b2 * neg(y[t-1])"},
        "hs": "hs100",
        "riskmetrics": "riskmetrics",
        "thin": {"dgp": GARCH},
        "wide": {"dgp": "norm(u) * (1 + tau + 0.1 * abs(y[t-1]))"},
    }
    methods = {"dq": {"test": "dq", "forecasts": ["truth", "fitted", *forecasters]}}
    design = {"dgp": SCALE, "model": "sav", "params": {"every": 50}}
    return study("forecasters", forecasters=forecasters, methods=methods, **design)


@use
def command_run_searched_models():
    """With one of each other kind, so that one stored folder has them all."""
    forecasters = {name: name for name in (*VOLATILITIES, "igarch", "igjr")}
    forecasters["adaptive"] = {"model": "adaptive", "G": 5}
    forecasters["moving"] = {"model": "gjr", "refit": 50, "window": 250}
    forecasters |= {"as": "as", "hs": "hs100", "riskmetrics": "riskmetrics", "thin": {"dgp": SCALE}}
    methods = {
        "depth": {"test": "nolde_ziegel", "forecasts": list(forecasters)},
        "allowing": {"test": "shortfall", "forecasts": "garch", "bootstrap": 19},
    }
    return study("every_kind", dgp=GARCH, forecasters=forecasters, methods=methods)


@use
def command_run_backtests():
    both = {"forecasts": ["truth", "hs"]}
    methods = {test: {"test": test} | both for test in ("shortfall", "nolde_ziegel")}
    for test in ("kupiec", "independence", "christoffersen"):
        methods[test] = {"test": test, "exact": True} | both
    methods["tick"] = {"test": "diebold_mariano", "against": "hs"}
    methods["fz0"] = {"test": "diebold_mariano", "against": "fitted", "loss": "fz0"} | both
    design = {"dgp": SCALE, "model": "as", "tau": [0.1, 0.9], "holdout": [80, 120]}
    seen = study("backtests", forecasters={"hs": "hs100"}, methods=methods, **design)
    command("replay results/backtests --replication 1 --tau 0.1 --holdout 80 --out path.csv")
    return seen | {"path": table("path.csv", 200)}


@use
def command_run_bootstrapped_backtests():
    tests = ("dq", "kupiec", "independence", "christoffersen", "duration")
    tests += ("shortfall", "nolde_ziegel", "dq_in_sample")
    methods = {test: {"test": test, "bootstrap": 19} for test in tests}
    methods["moving"] = {"test": "dq", "forecasts": "moving", "bootstrap": 19, "stop_after": 5}
    design = {"dgp": SCALE, "model": "sav", "forecasters": {"moving": {"model": "as", "refit": 50}}}
    return study("bootstrapped", tau=0.25, methods=methods, **design)


@use
def command_run_mcneil_frey():
    methods = {
        "mcneil_frey": {"test": "mcneil_frey", "forecasts": ["truth", "fitted"]},
        "allowing": {"test": "mcneil_frey", "bootstrap": 19},
    }
    return study("mcneil_frey", tau=0.25, dgp=SCALE, model="sav", methods=methods)


@use
def command_run_exact_dq_and_duration():
    exact = {"exact": True, "forecasts": ["truth", "fitted", "hs"]}
    methods = {test: {"test": test} | exact for test in ("dq", "duration")}
    return study(
        "exact", tau=0.25, dgp=SCALE, model="sav", forecasters={"hs": "hs100"}, methods=methods
    )


@use
def command_run_a_garch_with_a_mean():
    """It has forecasters and no methods."""
    seen = study("mean", dgp=WITH_MEAN, forecasters={"hs": "hs100", "no_mean": {"dgp": GARCH}})
    command("simulate mean.yaml --out path.csv")
    return seen | {"path": table("path.csv", 200), "python": cm.simulate(WITH_MEAN, 3).tolist()}


@use
def python_run():
    """A study of the truth alone needs no T."""
    keys = {key: value for key, value in STUDY.items() if key != "T"}
    keys |= {"dgp": GARCH, "methods": {"dq": {"test": "dq", "forecasts": "truth"}}}
    result = cm.run(keys, "out", jobs=1, quiet=True)
    frames = {name: result.to_frame(name) for name in ("sizes", "replications", "accuracy")}
    return {name: outline(frame) for name, frame in frames.items()} | {
        "default": outline(result.to_frame()),
        "T": frames["sizes"]["T"].tolist(),
        "p_value": frames["replications"]["p_value"].tolist(),
    }


@use
def command_run_plugins():
    flag = plugin_flag()
    seen = study("plugins", flag, **OWN_STUDY)
    command(f"simulate plugins.yaml --param k=0.3 --out path.csv {flag}")
    manifest = json.loads(Path("results/plugins/manifest.json").read_bytes())
    return seen | {"path": table("path.csv", 200), "manifest": present(manifest)}


@use
def python_run_live_plugins():
    functions = [mine.bell, mine.rise, mine.own_wald, mine.jittered, mine.depth]
    functions += [mine.smooth, mine.flat, mine.wandering]
    keys = STUDY | OWN_STUDY | {"params": {"k": 0.3}}
    cm.run(keys, "out", jobs=1, quiet=True, plugins=functions)
    return tables("out")


@use
def python_live_plugins():
    y = cm.simulate({"process": "wandering", "noise": 0.3}, 400, plugins=[mine.wandering])
    fit = cm.fit(y, "as", 0.1, holdout=100, plugins=[mine.depth, mine.own_wald])
    models = [partial(mine.smooth, decay=0.9), mine.flat]
    ahead = cm.forecast(y, models, 0.1, window=300, refit=50, jobs=1, plugins=[mine.depth])
    tested = cm.backtest(y, np.full(y.size, -1.3), 0.1, plugins=[mine.depth])
    return {
        "y": y[:3].tolist(),
        "from a file": cm.simulate({"process": "heavy"}, 3, plugins=[mine.__file__]).tolist(),
        "std_errors": fit.std_errors(density=mine.bell, width=0.5).tolist(),
        "score": asdict(fit.test("b2 = b3", "score", density=mine.bell)),
        "by name": asdict(fit.test("b2 = b3", "own_wald")),
        "bootstrap": asdict(fit.test("b2 = b3", mine.rise, bootstrap=19)),
        "backtest of a fit": asdict(fit.test(None, mine.depth)),
        "out_of_sample": fit.out_of_sample.plugin_p_values,
        "quantiles": {name: values[::50].tolist() for name, values in ahead.quantiles.items()},
        "forecast": {name: test.plugin_p_values for name, test in ahead.backtests.items()},
        "backtest": tested.plugin_p_values,
    }


@use
def python_fit():
    fit = cm.fit(returns(), "as", 0.1, holdout=100)
    null = fit.restricted("b2 = b3")
    return {
        "loss": null.loss,
        "params": null.params.tolist(),
        "arrays": [array[-1].tolist() for array in (fit.y, fit.residuals, fit.gradient)],
        "frame": outline(fit.to_frame()),
        "nolde_ziegel": asdict(fit.test(None, "nolde_ziegel")),
        "shortfall": asdict(fit.test(None, "shortfall", bootstrap=19)),
        "dq": asdict(fit.test(None, "dq", bootstrap=19)),
        "dq_in_sample": asdict(fit.test(None, "dq_in_sample", bootstrap=19)),
    }


@use
def python_fit_mcneil_frey():
    return asdict(cm.fit(returns(), "as", 0.1, holdout=100).test(None, "mcneil_frey"))


@use
def python_forecast_bootstrap():
    options = {"window": 500, "refit": 50, "jobs": 1, "bootstrap": 19, "seed": 3}
    result = cm.forecast(returns(), ["sav", "hs100"], 0.1, **options)
    return {"to_dict": result.to_dict() | {"warnings": None}, "frame": outline(result.to_frame())}


@use
def python_backtest():
    days = risk()
    result = cm.backtest(days["ret"], -days["ewma"].dropna(), 0.05, -days["es"].dropna())
    return json.loads(json.dumps(asdict(result), default=str))


@use
def command_fit_and_calibrate_with_plugins():
    flags = f"--tau 0.1 --start 2023-01-01 {plugin_flag()}"
    tests = "--holdout 100 --test 'b2 = b3' --density bell --bootstrap 19 --jobs 1 --quiet"
    seen = fitted(f"{flags} {tests}")
    command(f"calibrate prices.csv {flags} --out study.yaml")
    return {"fit": seen, "methods": yaml.safe_load(Path("study.yaml").read_bytes())["methods"]}


@use
def command_forecast_with_plugins():
    return forecasts(f"--model sav --model smooth --refit 125 --bootstrap 19 {plugin_flag()}")


@use
def command_forecast_searched_models():
    models = " ".join(f"--model {name}" for name in VOLATILITIES)
    forecasts(f"{models} --refit 125 --out forecasts.csv")
    bootstrap = forecasts("--model gjr --refit 0 --bootstrap 19 --seed 3")
    return {"out": table("forecasts.csv", 125), "bootstrap": bootstrap}


@use
def command_backtest():
    def tested(flags, file="risk.csv"):
        return printed_json(f"backtest {file} {flags}")

    days = risk()
    days.to_csv("risk.csv")
    (days[["ewma"]].shift(-1) / 100).to_csv("tonight.csv")
    days[["ewma"]].assign(result=-days["ret"]).to_csv("losses.csv")
    forecasts("--model riskmetrics --model hs250 --out stacked.csv")
    several = "--var ewma --var past --shortfall es --shortfall none --tau 0.05 --tau 0.05"
    tonight = "--var tonight.csv:ewma --tau 0.05 --align origin --units simple"
    return {
        "several": tested(f"{several} --report risk.html {plugin_flag()}"),
        "report": "<html" in Path("risk.html").read_text("utf-8"),
        "origin": tested(tonight, "prices.csv"),
        "losses": tested("--column result --losses --var ewma --tau 0.95", "losses.csv"),
        "stacked": tested("--quantile quantile --shortfall shortfall --tau 0.1", "stacked.csv"),
    }
