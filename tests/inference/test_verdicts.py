"""A rate is called size or power only where that is shown, by the test's own null."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from caviar_mc.inference.exceedances import christoffersen, duration, independence, kupiec
from caviar_mc.inference.registry import Registry
from caviar_mc.inference.verdicts import nesting, reach_warning, verdict
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.formula import Sample
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.process import draw_path
from caviar_mc.runtime.streams import NO_SEED
from caviar_mc.study.experiment import load_experiment

VARIANCE = "0.05 + 0.85 * h[t-1] + 0.1 * y[t-1]^2"
GARCH = {"variance": VARIANCE}
HEAVY = GARCH | {"innovation": "std_student(u, 4)"}
POSITIVE = {"variance": "0.05 + 0.85 * h[t-1] + 0.05 * y[t-1]^2", "innovation": "exponential(u)"}
ARMA = {"mean": "0.5 * y[t-1] + 0.3 * e[t-1]", "variance": 1}
SHIFTING = "norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
SLOW = "norm(u) * (0.002 + 0.022 * abs(y[t-1])) + 0.98 * f[t-1]"
CROSSING = "norm(u) * (1 - 0.8 * y[t-1])"
MOVING_SHORTFALL = "norm(u) + 0.5 * f[t-1] + 0.5 * min(norm(u) + 1.645, 0) * abs(y[t-1])"
LEVERAGE = "std_student(u, 5) * (0.03 + 0.2 * neg(y[t-1])) + 0.9 * f[t-1]"
ARMA_MODEL = "b0 + b1 * f[t-1] + b2 * y[t-1]"


def as_if(innovation="norm(u)", variance=VARIANCE):
    return {"dgp": {"variance": variance, "innovation": innovation}}


def judged(config, registry=None, **method):
    base = {"tau": 0.05, "T": 1000, "holdout": 500, "replications": 1, "methods": {"m": method}}
    experiment = load_experiment(base | config, registry=registry)
    cell = experiment.cells[0]
    return verdict(
        experiment.methods["m"],
        cell.schedules,
        dgp=cell.dgp,
        tau=cell.tau,
        restriction=cell.restriction,
    )


def of_forecaster(dgp, forecaster, test, **config):
    if forecaster == "truth":
        return judged({"dgp": dgp} | config, test=test, forecasts="truth")
    return judged({"dgp": dgp, "forecasters": {"f": forecaster}} | config, test=test, forecasts="f")


@pytest.mark.parametrize(
    ("dgp", "forecaster", "test", "holds"),
    [
        (GARCH, "truth", "dq", True),
        (CROSSING, "truth", "kupiec", None),
        (CROSSING, ARMA_MODEL, "dq", None),
        ("max(norm(u), -1)", "truth", "kupiec", None),
        (SLOW, "sav", "dq", None),
        (SLOW, {"model": "sav", "lag_range": [0, 0.999]}, "dq", True),
        ("norm(u) + 0.98 * f[t-1]", "sav", "dq", True),
        ("norm(u) + 0.3 * abs(y[t-1])", "as", "dq", True),
        ("norm(u) + 0.3 * abs(y[t-1])", "as", "nolde_ziegel", False),
        ("norm(u) + 0.3 * abs(y[t-1])", "tgarch", "dq", False),
        (MOVING_SHORTFALL, "hs1000", "dq", True),
        (MOVING_SHORTFALL, "hs1000", "nolde_ziegel", False),
        (MOVING_SHORTFALL, "hs1000", "shortfall", None),
        (MOVING_SHORTFALL, "sav", "nolde_ziegel", False),
        ("norm(u)", "hs100", "mcneil_frey", True),
        (GARCH, "hs100", "dq", False),
        (GARCH, "hs100", "kupiec", None),
        # The true volatility, and a wrong tail
        (HEAVY, as_if(), "independence", True),
        (HEAVY, as_if(), "duration", True),
        (HEAVY, as_if(), "kupiec", False),
        (HEAVY, as_if(), "christoffersen", False),
        (HEAVY, as_if(), "shortfall", False),
        (HEAVY, "garch-normal", "independence", True),
        (HEAVY, "garch-normal", "kupiec", False),
        (HEAVY, "gjr", "shortfall", True),
        (GARCH, "garch-normal", "nolde_ziegel", True),
        (GARCH, "tgarch", "dq", False),
        (LEVERAGE, "tgarch", "dq", True),
        (LEVERAGE, "garch", "dq", False),
        # A fit has about the right rate, however wrong its model
        (LEVERAGE, "sav", "kupiec", None),
        (LEVERAGE, "sav", "duration", False),
        (LEVERAGE, "sav", "mcneil_frey", None),
        (LEVERAGE, "sav", "nolde_ziegel", False),
        (GARCH, "adaptive", "dq", False),
        ("norm(u)", "adaptive", "dq", None),
        (GARCH, "riskmetrics", "dq", False),
        # The true 2.5% quantile and its shortfall, given as those of 5%
        (GARCH, as_if("norm(u / 2)"), "mcneil_frey", None),
        (GARCH, as_if("norm(u / 2)"), "nolde_ziegel", False),
        # The true quantile, and too large a shortfall
        (GARCH, as_if("norm(u) + min(norm(u) - norm(0.05), 0)"), "shortfall", None),
        (GARCH, as_if("norm(u) + min(norm(u) - norm(0.05), 0)"), "mcneil_frey", False),
        (GARCH, as_if("norm(u) + min(norm(u) - norm(0.05), 0)"), "dq", True),
    ],
)
def test_a_backtest_is_judged_by_its_own_null(dgp, forecaster, test, holds):
    assert of_forecaster(dgp, forecaster, test).holds is holds


@pytest.mark.parametrize("tau", [0.05, 0.95])
def test_garch_is_right_where_all_shocks_are_positive(tau):
    assert of_forecaster(POSITIVE, "garch", "dq", tau=tau).holds is True


def test_garch_is_not_called_right_where_its_fit_cannot_find_the_scale():
    assert of_forecaster(GARCH | {"innovation": "student(u, 1.8) / 4"}, "garch", "dq").holds is None


def test_the_exact_duration_test_shows_no_size_at_another_rate():
    config = {"dgp": HEAVY, "forecasters": {"f": as_if()}}
    assert judged(config, test="duration", exact=True, forecasts="f").holds is None


def test_riskmetrics_has_the_true_median_of_a_symmetric_dgp():
    assert of_forecaster(HEAVY, "riskmetrics", "dq", tau=0.5).holds is True


def test_a_quantile_in_a_gap_of_the_distribution_is_not_called_wrong():
    dgp, other = "norm(u) - (1 if u <= 0.05 else 0)", "norm(u) - 0.5"
    assert of_forecaster(dgp, {"dgp": other}, "dq").holds is None


def test_exceedances_may_be_independent_where_an_exogenous_series_moves_their_chance():
    dgp, config = "norm(u) * (1 + abs(x[t-1]))", {"exogenous": {"x": "norm(u)"}}
    tests = "dq", "independence", "christoffersen"
    assert [of_forecaster(dgp, "b0", one, **config).holds for one in tests] == [False, None, None]


@pytest.mark.parametrize(
    ("dgp", "model", "restriction", "sentence"),
    [
        (SHIFTING, "as", "b2 = b3", "the null is true, so the rates are size"),
        (SHIFTING, "as", "b1 = 0", "the null is false, so the rates are power"),
        (ARMA, ARMA_MODEL, "b1 = -0.3", "the null is true, so the rates are size"),
        (GARCH, "as", "b2 = b3", "misspecified, so the rates are neither size nor power"),
        (CROSSING, ARMA_MODEL, "b1 = 0", "not monotone in u"),
        # Both sides of the true equation times 1 − 0.5 L satisfy the restriction.
        (
            SHIFTING,
            "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * f[t-2] + b4 * abs(y[t-2])",
            "b3 = -0.1",
            "cannot be known here, so the rates may be size or power",
        ),
    ],
)
def test_a_restriction(dgp, model, restriction, sentence):
    config = {"dgp": dgp, "model": model, "restriction": restriction}
    assert sentence in judged(config, test="score").sentence


def test_a_narrowed_model_that_cannot_reach_the_truth_shows_no_size():
    estimator = {"name": "profile", "lag_range": [0.5, 0.9]}
    config = {"dgp": SHIFTING, "model": "as", "restriction": "b2 = b3", "estimator": estimator}
    assert judged(config, test="score").holds is judged(config, test="dq_in_sample").holds is None
    cell = load_experiment(config | {"tau": 0.05, "T": 500, "methods": {"m": {}}}).cells[0]
    assert "below lag_range [0.5, 0.9]" in reach_warning(cell.model, cell.dgp, 0.05)
    assert reach_warning(cell.model, parse_dgp(LEVERAGE), 0.05) is None  # on the edge


def test_the_model_and_a_comparison_have_their_own_words():
    config = {"dgp": SHIFTING, "model": "sav"}
    assert judged(config, test="dq_in_sample").sentence.endswith("estimation error included")
    assert judged(config | {"dgp": GARCH}, test="dq") == (False, "the model is misspecified")
    compared = judged(config, test="diebold_mariano", against="truth")
    assert compared.holds is None
    assert compared.sentence.startswith("the rates are size if")


@pytest.mark.parametrize(
    ("model", "dgp", "nests"),
    [
        ("as", SHIFTING, True),
        ("igarch", SHIFTING, False),
        ("igarch", POSITIVE, False),  # whose 5% quantile is positive
        ("as", CROSSING, None),
        # These nest it by a way of writing it that differs from the DGP's.
        (ARMA_MODEL, "exponential(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])", None),
        ("b0 + b1 * y[t-1]", "norm(u) + 0.5 * f[t-1] + 0.4 * y[t-1] - 0.2 * y[t-2]", None),
    ],
)
def test_a_model_is_misspecified_only_where_that_is_shown(model, dgp, nests):
    assert nesting(parse_formula(model), parse_dgp(dgp), 0.05) is nests


def test_the_true_coefficients_of_an_arma_process_give_its_quantiles():
    formula, dgp = parse_formula(ARMA_MODEL), parse_dgp(ARMA)
    truth, path = formula.true_params(dgp, 0.05), draw_path(dgp, 200, 0, 1)
    assert truth == pytest.approx([1.3 * stats.norm.ppf(0.05), -0.3, 0.8])
    fitted = formula.quantiles(truth, Sample.of(path.y, 0.05))
    np.testing.assert_allclose(fitted[50:], path.true_quantiles(0.05)[50:-1])


def test_quantiles_that_cross_only_far_from_tau_raise_no_doubt():
    dgp = parse_dgp("norm(u) if u < 0.8 else 2 - u")
    assert dgp.truth_doubt(0.05) is None
    assert "not monotone" in dgp.truth_doubt(0.95)


# Each innovation has the distribution beside it, by which the chance of an exceedance is known.
INNOVATIONS = {
    "norm(u)": stats.norm(),
    "std_student(u, 4)": stats.t(4, scale=0.5**0.5),
    "exponential(u) - 1": stats.expon(-1),
    "-norm(u)": stats.norm(),
}
VARIANCES = VARIANCE, "0.2 + 0.5 * h[t-1] + 0.4 * neg(y[t-1])^2", "1"
EXACT = {
    "kupiec": kupiec,
    "independence": independence,
    "christoffersen": christoffersen,
    "duration": duration,
}
SAMPLES, DAYS, ALPHA = 150, 400, 0.1


@cache
def design(seed):
    rng = np.random.default_rng(seed)
    true, other = ((rng.choice([*INNOVATIONS]), rng.choice(VARIANCES)) for _ in range(2))
    told = [str(pair[rng.random() < 0.4]) for pair in zip(true, other, strict=True)]
    forecaster = "riskmetrics" if seed % 8 == 0 else as_if(*told)
    return as_if(*map(str, true))["dgp"], forecaster, float(rng.choice([0.1, 0.25, 0.9]))


@pytest.mark.parametrize("seed", range(24))
def test_size_is_near_alpha_and_power_is_no_true_null(seed):
    written, forecaster, tau = design(seed)
    config = {"dgp": written, "forecasters": {"f": forecaster}, "tau": tau}
    cell = load_experiment(config | {"T": 500, "holdout": 20, "methods": {}}).cells[0]
    path, p = draw_path(cell.dgp, 500 + SAMPLES * DAYS, 0, seed + 1), min(tau, 1 - tau)
    quantiles = cell.schedules["f"].model.forecast(path, 500, tau, NO_SEED).quantiles[:-1]
    sigma = cell.dgp.inputs(path.y, {})[1, 500:-1]
    below = INNOVATIONS[written["innovation"]].cdf(quantiles / sigma)
    hits = ((path.y[500:] < quantiles) == (tau < 0.5)).reshape(SAMPLES, DAYS)
    is_steady, has_rate = np.ptp(below) < 1e-6, abs(below.mean() - tau) < 1e-3
    nulls = {"kupiec": has_rate, "independence": is_steady, "duration": is_steady}
    for test in (*EXACT, "dq"):
        holds = judged(config, test=test, exact=True, forecasts="f").holds
        assert holds in (None, nulls.get(test, is_steady and has_rate))
        if is_steady and has_rate:
            assert holds or written["innovation"] == "-norm(u)"
        if holds and test in EXACT:
            rate = np.mean([EXACT[test](one, p, exact=True).p_value <= ALPHA for one in hits])
            assert abs(rate - ALPHA) < 3.5 * np.sqrt(ALPHA * (1 - ALPHA) / SAMPLES)


def test_the_families_meet_every_verdict():
    found = {
        (test, of_forecaster(*design(seed)[:2], test, tau=design(seed)[2]).holds)
        for seed in range(24)
        for test in EXACT
    }
    assert len(found) == 3 * len(EXACT)


OWN = """
from caviar_mc import plugin

@plugin.backtest
def mine(y, quantiles, shortfalls, tau):
    return 0.0, 1.0

@plugin.test
def other(fit, null):
    return 0.0, 1.0

@plugin.forecaster
def flat(y, window, tau):
    return y[window - 1 :] * 0

@plugin.dgp
def noise(n, rng):
    return rng.normal(size=n)
"""


@pytest.mark.parametrize(
    ("config", "method", "holds"),
    [
        ({"dgp": LEVERAGE}, {"test": "mine"}, True),
        ({"dgp": SHIFTING}, {"test": "mine"}, None),  # only the shortfalls are wrong
        ({"dgp": GARCH}, {"test": "mine"}, None),
        ({"dgp": SHIFTING}, {"test": "other"}, True),
        ({"dgp": GARCH}, {"test": "other"}, None),
        ({"dgp": SHIFTING, "restriction": "b1 = 0"}, {"test": "other"}, False),
        ({"dgp": GARCH, "forecasters": {"f": "flat"}}, {"test": "dq", "forecasts": "f"}, None),
        ({"dgp": "noise"}, {"test": "dq"}, None),
        ({"dgp": "noise", "restriction": "b1 = 0"}, {"test": "score"}, None),
        ({"dgp": SHIFTING + " + x[t-1]", "exogenous": {"x": "noise"}}, {"test": "dq"}, None),
    ],
)
def test_a_users_function(tmp_path, config, method, holds):
    (file := tmp_path / "own.py").write_text(OWN)
    assert judged({"model": "as"} | config, Registry.load([file]), **method).holds is holds
