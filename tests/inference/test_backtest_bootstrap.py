"""Backtests that allow for the fitting."""

import json

import numpy as np
import pytest

import caviar_mc as cm
from tests.reference import DAILY

Y = cm.simulate(DAILY, 700, seed=4)


def test_the_bootstrap_keeps_its_size_where_exact_p_values_do_not(no_plots):
    study = {
        "tau": 0.1,
        "T": 150,
        "holdout": 1500,
        "alpha": 0.05,
        "replications": 200,
        "dgp": "norm(u)",
        "model": "b0",
        "methods": {
            "exact": {"test": "kupiec", "exact": True},
            "boot": {"test": "kupiec", "bootstrap": 19},
        },
    }
    exact, boot = cm.run(study, jobs=1, quiet=True).to_frame().rate
    assert exact > 0.4
    assert boot < 0.05 + 3 * 0.0154


@pytest.mark.parametrize("model", ["sav", "gjr", "garch-normal"])
def test_each_draw_repeats_the_schedule_of_refits(model):
    timing = {"window": 300, "refit": 150, "expanding": True, "jobs": 1}
    draw, _ = cm.forecast(Y, model, 0.1, **timing)._case.draws(model).draw(3)
    sample, made = draw.forecasts(model), cm.forecast(draw.series.y, model, 0.1, **timing)
    np.testing.assert_array_equal(sample.y, made.returns)
    np.testing.assert_array_equal(sample.quantiles, made.quantiles[model])
    np.testing.assert_array_equal(sample.shortfalls, made.shortfalls[model])


def test_forecast_gives_the_same_bytes_on_any_workers_and_says_who_has_no_process(cli):
    np.savetxt("y.csv", Y)
    flags = "y.csv", "--returns", "--window=400", "--refit=150"
    flags += tuple(f"--model={name}" for name in ("sav", "tgarch", "hs250", "adaptive"))
    one, two = (
        cli("forecast", *flags, "--bootstrap=39", "--json", f"--jobs={jobs}") for jobs in (1, 2)
    )
    assert one.out == two.out
    assert "sav, bootstrap" in one.err
    found = json.loads(one.out)
    for name in ("sav", "tgarch"):
        model = found["models"][name]
        assert model["bootstrap_p_values"].keys() == model["exact_p_values"].keys()
        assert 0 < model["shortfall_bootstrap_p_value"] <= 1
    assert found["models"]["hs250"]["bootstrap_p_values"] is None
    assert sum("no bootstrap" in warning for warning in found["warnings"]) == 2
    (note,) = (line for line in cli("forecast", *flags).out.splitlines() if "--bootstrap" in line)
    assert note.startswith("These p-values assume")
    assert note.endswith(".")


def test_what_a_fit_prints_is_what_the_methods_of_those_names_give():
    fit = cm.fit(Y, "sav", 0.1, holdout=300)
    found = fit.to_dict(bootstrap=19)
    held_out = found["out_of_sample"]
    printed = held_out["bootstrap_p_values"] | {
        "shortfall": held_out["shortfall_bootstrap_p_value"],
        "dq_in_sample": found["in_sample"]["bootstrap_p_values"]["dq"],
    }
    assert printed == {name: fit.test(None, name, bootstrap=19).p_value for name in printed}
    exact = held_out["exact_p_values"]
    assert exact == {name: fit.test(None, name, exact=True).p_value for name in exact}


def test_a_constant_quantile_is_rejected_on_persistent_returns():
    y = cm.simulate("norm(u) * (0.02 + 0.18 * abs(y[t-1])) + 0.85 * f[t-1]", 3000)
    assert cm.fit(y, "b0", holdout=2000).test(None, "dq", bootstrap=99).p_value == 0.01
