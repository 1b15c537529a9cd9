import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc.errors import InputError
from caviar_mc.inference.densities import AdaptiveRandomBandwidth, Kernel, hall_sheather
from caviar_mc.inference.hypothesis import covariance
from caviar_mc.inference.score import score_statistic
from caviar_mc.inference.spillover import spillover_statistic
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import NO_SEED
from caviar_mc.study.checks import check
from caviar_mc.study.experiment import load_experiment
from tests.systems import drawn, fitted, model_of, written

STUDY = {
    "replications": 3,
    "tau": 0.1,
    "T": 200,
    "dgp": written(),
    "model": "mvcaviar",
    "restriction": "no_spillover",
    "methods": {"score": {"test": "score", "bootstrap": 19}},
}


def test_the_covariance_is_white_kim_and_manganellis_day_by_day():
    series, tau, T = drawn(T=1500), 0.1, 1500
    series = Series(series.y, {"s1": 3 * series.x["s1"]})
    fit = fitted(series, tau)
    e, g = fit.residuals.reshape(2, T), fit.gradient.reshape(2, T, 10)
    step = hall_sheather(tau, T)
    widths = stats.median_abs_deviation(e, axis=1) * np.ptp(
        stats.norm.ppf([tau - step, tau + step])
    )
    A, D = np.zeros((2, 10, 10))
    for t in range(T):
        score = np.zeros(10)
        for i in range(2):
            below = 0.5 if i * T + t in fit.interpolated else e[i, t] < 0
            score += (tau - below) * g[i, t]
            D += (abs(e[i, t]) < widths[i]) / (2 * widths[i]) * np.outer(g[i, t], g[i, t])
        A += np.outer(score, score)
    expected = np.linalg.solve(D, np.linalg.solve(D, A).T)
    np.testing.assert_allclose(covariance(fit, Kernel(), series, NO_SEED), expected, rtol=1e-5)


@pytest.mark.parametrize("density", [Kernel(), AdaptiveRandomBandwidth()])
@pytest.mark.parametrize(("n", "init"), [(2, "paper"), (3, "engle-manganelli")])
def test_the_score_series_by_series_is_the_general_one_in_any_units(n, init, density):
    series = drawn(n, 600)
    fit = fitted(series, 0.1, "no_spillover", init)
    general = score_statistic(fit, density, series, NO_SEED, False)
    rescaled = Series(series.y, series.x | {"s1": 50 * series.x["s1"]})
    for one in (fit, fitted(rescaled, 0.1, "no_spillover", init)):
        assert spillover_statistic(one, density, series, NO_SEED) == pytest.approx(general, 1e-4)


def test_the_score_is_chi_squared_where_the_series_are_closely_tied():
    samples = [drawn(T=1500, seed=seed, correlation=0.9) for seed in range(200)]
    fits = [fitted(one, 0.1, "no_spillover") for one in samples]
    values = [spillover_statistic(fit, Kernel(), None, NO_SEED) for fit in fits]
    assert stats.kstest(values, stats.chi2(4).cdf).pvalue > 0.001


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_the_draws_keep_the_dependence_and_have_their_true_coefficients(tau):
    series = drawn(T=3000, correlation=-0.7)
    model = model_of(series)
    process = model.null_process(series, series.y.size, tau)
    draw = process.draw(np.random.default_rng(0), 30_000, series.x)
    ties = [stats.kendalltau(one.y, one.x["s1"]).statistic for one in (series, draw)]
    assert ties[1] == pytest.approx(ties[0], abs=0.02)
    sample = model.sample(draw, tau)
    below = sample.y < model.formula.quantiles(process.params(tau), sample)
    assert below.reshape(2, -1).mean(axis=1) == pytest.approx([tau, tau], abs=0.006)


def test_a_study_runs_every_test_and_says_size_or_power(no_plots, tmp_path, cli):
    methods = {"kernel": {"density": "kernel"}, "arb": {}, "score": {"test": "score"}}
    methods["lr"] = {"test": "lr", "bootstrap": 19, "stop_after": 1}
    study = STUDY | {"methods": methods, "params": {"spill": [0, 0.1]}, "T": 600}
    study["dgps"] = {"two": written(spill="spill"), "three": written(3)}
    del study["dgp"]
    cm.run(study, out=tmp_path / "out", jobs=1)
    assert cli("report", "out").status == 0
    replay = cli("replay", "out", "--replication", 2, "--param", "dgp=three")
    assert (replay.out.count("the same as stored"), "DIFFERS" in replay.out) == (4, False)
    rows = np.genfromtxt(tmp_path / "out/summary.csv", None, delimiter=",", names=True)
    rates = rows[rows["measure"] == "rate"]
    assert (rates["n_valid"] > 0).all()
    assert set(rates[["dgp", "shows"]].tolist()) == {
        ("two", "size"),
        ("two", "power"),
        ("three", "size"),
    }


def test_a_score_test_of_no_spillover_makes_no_full_fit(no_plots, tmp_path, monkeypatch):
    monkeypatch.setattr("caviar_mc.models.system.search_system", lambda *_: pytest.fail("fitted"))
    cm.run(STUDY, out=tmp_path / "out", jobs=1)
    assert "bias" not in (tmp_path / "out/summary.csv").read_text("utf-8")


def test_check_finds_stability_and_nesting():
    texts = " ".join(finding.text for finding in check(load_experiment(STUDY)))
    assert all(words in texts for words in ("is stable", "it nests the DGP", "are size"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"holdout": 100}, "holdout: several series cannot be forecast"),
        ({"holdout": 100, "forecasters": {"g": "garch"}}, "forecasters: several series"),
        ({"methods": {"m": {"test": "kupiec"}}}, "the tests are wald, score and lr"),
        ({"methods": {"m": {"density": "knn"}}}, "the densities are kernel and arb"),
        ({"methods": {"m": {"test": "score", "correction": True}}}, "correction: .*one series"),
        ({"methods": {"m": {"test": "lr", "intervals": 0.9}}}, "intervals: .*one series"),
        ({"estimator": "multistart"}, "multistart cannot fit"),
        ({"estimator": {"name": "profile", "lag_range": [0, 0.9]}}, "lag_range"),
        ({"model": "sav"}, "their model is mvcaviar"),
        ({"dgp": "norm(u)"}, "mvcaviar needs several series"),
        ({"dgp": "norm(u)", "model": "sav"}, "no_spillover needs several series"),
        ({"restriction": "a13 = 0"}, "no coefficient 'a13'"),
    ],
)
def test_what_a_system_lacks_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_experiment(STUDY | changes)


def test_a_study_of_one_series_loads_no_system(root):
    program = (
        "import sys, pathlib, caviar_mc.api.running, caviar_mc.study.experiment as e\n"
        "e.load_experiment(pathlib.Path('configs/table3.yaml'))\n"
        "print(*(name for name in sys.modules if name.startswith('caviar_mc')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True).split()
    assert [name for name in loaded if "system" in name] == ["caviar_mc.inference.systems"]
