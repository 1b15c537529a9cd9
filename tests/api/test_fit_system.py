"""`fit`, `calibrate` and `simulate` for several series."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import caviar_mc as cm
from caviar_mc.inference.dq import dq_in_sample
from caviar_mc.processes.copula import Copula
from caviar_mc.study.experiment import load_experiment
from tests.systems import written

T, HELD, TAU = 400, 60, 0.1
FLAGS = "both.csv", "--series=s0=s0", "--series=s1=s1", "--tau", TAU


@pytest.fixture(scope="module")
def returns():
    dates = pd.bdate_range("2020-01-01", periods=T + HELD, name="date")
    return pd.DataFrame(cm.simulate(written(spill=0.2), T + HELD), dates)


@pytest.fixture(scope="module")
def result(returns):
    return cm.fit(returns, "mvcaviar", TAU, holdout=HELD)


@pytest.mark.parametrize("init", ["paper", "engle-manganelli"])
def test_the_quantiles_follow_the_recursion_through_the_holdout_to_the_next_day(returns, init):
    fit = cm.fit(returns, "mvcaviar", TAU, holdout=HELD, init=init)
    c, (A, B) = fit.params[:2], fit.params[2:].reshape(2, 2, 2)
    path = [fit.quantiles[0]]
    for y in returns.to_numpy():
        path.append(c + A @ np.abs(y) + B @ path[-1])
    found = np.vstack([fit.quantiles, fit.holdout_quantiles, list(fit.forecast.values())])
    assert found == pytest.approx(np.array(path))
    assert (fit.series, fit.n_obs, fit.gradient.shape) == (("s0", "s1"), T, (T, 2, 10))
    assert fit.y == pytest.approx(returns[:T].to_numpy())


@pytest.mark.filterwarnings("ignore:.*wrong sign")
def test_each_series_has_its_own_backtests(returns, result):
    for i, name in enumerate(result.series):
        y, held_out = returns[name].to_numpy(), result.out_of_sample[name]
        alone = cm.backtest(y[T:], result.holdout_quantiles[:, i], TAU)
        assert (held_out.hits, held_out.exact_p_values) == (alone.hits, alone.exact_p_values)
        assert result.in_sample[name].hits == (result.residuals[:, i] < -1e-6).sum()
        path = np.r_[result.quantiles[:, i], result.holdout_quantiles[:, i], result.forecast[name]]
        is_told = f"{name}: The quantile has the wrong sign" in " ".join(
            result.to_dict()["warnings"]
        )
        assert is_told == (path >= 0).any()
        f = path[:T][path[:T] < 0]
        multiple = 1 + np.maximum(f - y[:T][path[:T] < 0], 0).sum() / (TAU * np.abs(f).sum())
        expected = multiple * path[-1] if path[-1] < 0 else np.nan
        assert result.shortfall[name] == pytest.approx(expected, nan_ok=True)
    assert pytest.approx(result.in_sample["s1"].hits, abs=6) == T * TAU
    assert sum(one.tick_loss for one in result.in_sample.values()) == pytest.approx(result.loss / T)


def test_the_dq_test_of_a_series_with_coefficients_of_its_own_is_that_of_one_series():
    rng = np.random.default_rng(0)
    hits, density, own = rng.random((2, T)) < TAU, rng.random((2, T)), rng.random((2, T, 3))
    gradient = np.block([[own[0], 0 * own[0]], [0 * own[1], own[1]]])
    for i in range(2):
        among = dq_in_sample(hits.ravel(), gradient, density.ravel(), TAU, i, 2)
        assert among.p_value == pytest.approx(
            dq_in_sample(hits[i], own[i], density[i], TAU).p_value
        )


def test_the_score_test_ignores_units_and_order_and_the_summary_warns_of_units(returns, result):
    other = cm.fit({"b": returns.s1 / 100, "a": returns.s0}, "mvcaviar", TAU, holdout=HELD)
    ours, theirs = (one.test("no_spillover", "score").statistic for one in (result, other))
    assert ours == pytest.approx(theirs, rel=1e-5)
    assert ["same units" in one.summary() for one in (result, other)] == [False, True]


def test_returns_on_different_dates_are_joined_and_counted(returns):
    given = {"s0": returns.s0[3:], "s1": returns.s1.drop(returns.index[9])}
    with pytest.warns(UserWarning, match="lost returns: 1 of s0, 3 of s1"):
        frame = cm.fit(given, "mvcaviar", TAU).to_frame().set_index("date")
    assert len(frame) == len(returns) - 4
    assert (frame.return_s1.to_numpy() == returns.s1[frame.index].to_numpy()).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda r: r.assign(c=-r.s1), "of c are collinear with those of s1, as"),
        (lambda r: r.assign(c=(7 * r.s0).round(2)), "of c are collinear with those of s0, as"),
        (lambda r: r.assign(c=r.s0 + r.s1), "of c are collinear with those of s0 and s1"),
        (lambda r: r.assign(c=0.0), "c: the series is constant"),
        (lambda r: r.assign(c=1, d=2, e=3), "2 to 4 series, not 5: s0, s1, c, d, e"),
        (lambda r: r.set_axis(["a", "a"], axis=1), "two series are called a"),
        (lambda r: {"a": r.s0.to_numpy(), "b": r.s1.to_numpy()[1:]}, "b has 459 values, but a"),
        (lambda r: r.to_numpy(), "give each series a name"),
    ],
)
def test_bad_series_are_refused_by_name(returns, make, message):
    with pytest.raises(cm.InputError, match=message):
        cm.fit(make(returns), "mvcaviar", TAU)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.intervals(), "no bootstrap intervals"),
        (lambda fit: fit.forecast_interval(), "no bootstrap intervals"),
        (lambda fit: fit.summary(level=0.9), "no bootstrap intervals"),
        (lambda fit: fit.summary(bootstrap=19), "only a test has a bootstrap"),
        (lambda fit: fit.std_errors("knn"), "the densities are kernel and arb"),
        (lambda fit: fit.test(None, "dq"), "the tests are wald, score and lr"),
    ],
)
def test_what_a_system_does_not_support_says_so(result, ask, message):
    with pytest.raises(cm.InputError, match=message):
        ask(result)


def test_the_command_gives_what_python_does(cli, returns, result):
    returns.to_csv("both.csv")
    asked = "--holdout", HELD, "--test=no_spillover", "--bootstrap=19", "--jobs=1", "--json"
    printed = json.loads(cli("fit", *FLAGS, *asked, "--out=out.csv", "--plot=plot.svg").out)
    assert printed.pop("data")["s1"]["dropped"] == 0
    assert printed == result.to_dict(restriction="no_spillover", bootstrap=19)
    drawn = result.test("no_spillover", "score", bootstrap=19)
    assert printed["tests"]["bootstrap"]["p_value"] == drawn.p_value
    assert printed["series"]["s1"]["forecast"] == result.forecast["s1"]
    assert list(printed["std_errors"].values()) == result.std_errors().tolist()
    for words in ("Do not trust the Wald test", "The optimum is not assured"):
        assert any(words in warning for warning in printed["warnings"])
    frame = pd.read_csv("out.csv")
    assert frame.quantile_s1[T:].to_numpy() == pytest.approx(result.holdout_quantiles[:, 1])
    assert (
        frame.exceedance_s0.sum() == result.in_sample["s0"].hits + result.out_of_sample["s0"].hits
    )
    assert f"s0: {frame.exceedance_s0.sum()} exceedances" in Path("plot.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*FLAGS, "--x=v=s0"], "take no --x"),
        ([*FLAGS, "--column=s0"], "--column is for one series"),
        ([*FLAGS, "--lag-range=0,0.9"], "it is for one series"),
        ([*FLAGS, "--model=as"], "their model is mvcaviar"),
        ([*FLAGS, "--series=c=other.csv", "--out=other.csv"], "is the input of --series c"),
        (FLAGS[1:], "there is no file 's0'"),
    ],
)
@pytest.mark.parametrize("command", ["fit", "calibrate"])
def test_flags_that_do_not_suit_several_series_are_refused(cli, returns, command, flags, message):
    returns.to_csv("both.csv")
    returns.to_csv("other.csv")
    refused = cli(command, *flags)
    assert (refused.status, message in refused.err) == (2, True), refused.err


@pytest.mark.usefixtures("no_plots")
def test_calibrate_writes_a_study_of_size_that_delta_makes_one_of_power(cli, returns):
    returns.to_csv("both.csv")
    config = yaml.safe_load(cli("calibrate", *FLAGS).out)
    config |= {"params": {"delta": [0, 1]}, "replications": 2, "burn_in": 200}
    null, spilling = (cell.truth for cell in load_experiment(config).cells)
    assert np.flatnonzero(null != spilling).tolist() == [4]  # a21
    assert (null[[3, 4, 7, 8]].any(), spilling[4] < 0) == (False, True)
    assert {row["n_valid"] for row in cm.run(config, jobs=1, quiet=True).sizes} == {2}


def test_the_fitted_copula_is_near_the_true_one():
    true = Copula(((1, 0.7, -0.2), (0.7, 1, 0.1), (-0.2, 0.1, 1)), 4)
    found = Copula.fitted(true.draw(np.random.default_rng(0), 4000))
    assert found.df == 4
    assert np.array(found.correlation) == pytest.approx(np.array(true.correlation), abs=0.04)


def test_a_simulated_system_has_every_series_by_name_with_its_true_quantile(cli, config):
    columns = cm.simulate(written(3), 150, tau=0.5 + TAU)
    y, f = columns["s2"], columns["quantile_s2_0.6"]
    assert f[1:] == pytest.approx(0.2533471 * (0.1 + 0.2 * abs(y[:-1])) + 0.7 * f[:-1])
    assert (cm.simulate(written(3), 150)["s2"] == y).all()
    system = {"model": "mvcaviar", "restriction": "no_spillover", "methods": {"a": {}}}
    cli("simulate", config(dgp=written(3), tau=0.6, **system), "--out=path.csv")
    frame = pd.read_csv("path.csv", index_col="t")
    assert list(frame) == list(columns)
    assert frame.to_numpy() == pytest.approx(pd.DataFrame(columns).to_numpy())


def test_a_plain_function_can_estimate_one_series_but_not_several(returns):
    def fixed(model, y, tau):
        return np.array([-0.2, 0.7, -0.3])

    assert cm.fit(returns.s0, "sav", TAU, estimator=fixed).params.tolist() == [-0.2, 0.7, -0.3]
    with pytest.raises(cm.InputError, match="for one series only"):
        cm.fit(returns, "mvcaviar", TAU, estimator=fixed)
