"""Designs away from the comfortable case give their right size, or say why not."""

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.study.size_adjustment import CriticalValues

pytestmark = pytest.mark.usefixtures("no_plots")

TESTS = {"wald": {"density": "true_density"}, "score": {"test": "score"}}
SLOW = {"dgp": "norm(u) * (0.0001 + 0.075 * abs(y[t-1])) + 0.93 * f[t-1]", "replications": 2}


def run(**config):
    return cm.run({"alpha": 0.05, "methods": TESTS} | config, "out", jobs=1, quiet=True)


def test_a_series_far_from_zero_keeps_its_size():
    design = {"dgp": "c + norm(u) + 0.8 * y[t-1]", "model": "b0 + b1 * y[t-1]"}
    result = run(
        tau=0.95,
        T=200,
        params={"c": [2, -50]},
        restriction="b1 = truth",
        replications=400,
        **design,
    )
    assert result.to_frame().rate.tolist() == pytest.approx([0.05] * 4, abs=0.035)


def test_shifting_an_exogenous_series_changes_no_p_value():
    design = {"dgp": "1 + x[t-1] + norm(u)", "model": "b0 + b1 * x[t-1]", "restriction": "b1 = 1"}
    shifted = {"params": {"m": [0, 20]}, "exogenous": {"x": "m + norm(u)"}}
    table = run(tau=0.95, T=300, replications=30, **design, **shifted).to_frame("replications")
    np.testing.assert_allclose(table[table.m == 0].p_value, table[table.m == 20].p_value, atol=1e-6)


def test_a_longer_burn_in_is_announced_and_a_short_one_draws_a_warning(config, cli):
    assert "so the burn-in is 1,600 steps" in cli("check", config(**SLOW)).out
    assert "so the burn-in is 1,600 steps" in cli("run", config(**SLOW), "--jobs=1").err
    assert "WARNING: a burn-in of 200 is too short" in cli("check", config(**SLOW, burn_in=200)).out
    assert "burn-in" not in cli("check", config(**SLOW, burn_in=3000)).out
    assert cli("replay", "results/study", "--replication=1").out.count("the same as stored") == 2


@pytest.mark.parametrize("name", ["hs250", "HS500", "garch", "gjr-normal", "riskmetrics", "sav10"])
def test_a_lone_word_is_not_taken_for_a_constant(name, config, cli):
    result = cli(
        "check", config(model=name, restriction=None, holdout=50, methods={"k": {"test": "dq"}})
    )
    assert (result.status, f"'{name}'" in result.err) == (2, True)


def test_a_simulated_series_outside_a_regressors_domain_is_named(config, cli):
    changes = {"exogenous": {"x": "norm(u)"}, "restriction": "b1 = 0"}
    in_model = config(model="b0 + b1 * log(x[t-1])", **changes)
    assert "log(x[t-1]) is undefined" in cli("check", in_model).out
    assert "(a regressor is undefined)" in " ".join(cli("run", in_model, "--jobs=1").out.split())
    in_dgp = config(dgp="norm(u) + sqrt(x[t-1])", **changes)
    assert "sqrt(x[t-1]) is undefined" in cli("check", in_dgp).out


@pytest.mark.parametrize("draws", [19, 39, 10_000])
def test_ties_at_a_critical_value_are_shared_so_that_the_null_shows_alpha(draws):
    rng, alphas = np.random.default_rng(0), np.array([0.01, 0.05, 0.1])
    null = -rng.integers(1, draws + 2, 2000) / (draws + 1)
    critical = CriticalValues.of(null, alphas)
    assert critical.rates(null) == pytest.approx(alphas, abs=1 / 2000)
    always_least = np.full(100, null.max())
    expected = np.minimum(alphas / np.mean(null == null.max()), 1)
    assert critical.rates(always_least) == pytest.approx(expected)


def test_a_bootstrap_with_few_draws_has_size_adjusted_power():
    dgp = "norm(u) * (0.2 + (0.2 - d) * pos(y[t-1]) + (0.2 + d) * neg(y[t-1])) + 0.6 * f[t-1]"
    methods = {"lr": {"test": "lr", "bootstrap": 19}}
    design = {"dgp": dgp, "model": "as", "restriction": "b2 = b3", "methods": methods}
    result = run(tau=0.1, T=500, params={"d": [0, 0.2]}, replications=60, alpha=0.01, **design)
    null, power = result.to_frame("power").size_adjusted
    assert null == pytest.approx(0.01, abs=0.007)
    assert power > 0.05


def test_bias_and_rmse_have_their_monte_carlo_errors():
    design = {"dgp": "norm(u)", "model": "b0", "restriction": "b0 = 0"}
    result = run(tau=0.5, T=50, replications=300, **design)
    errors = result.to_frame("replications").query("method == 'wald'").b0.to_numpy()
    (row,) = result.to_frame("estimates").itertuples()
    assert row.bias_se == pytest.approx(errors.std(ddof=1) / 300**0.5)
    resampled = np.random.default_rng(0).choice(errors, (2000, 300))
    assert row.rmse_se == pytest.approx(np.sqrt((resampled**2).mean(axis=1)).std(), rel=0.07)
