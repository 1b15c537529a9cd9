import csv

import numpy as np
import pytest
from scipy.optimize import minimize

import caviar_mc as cm
from caviar_mc.errors import InputError, NumericalError
from caviar_mc.models.formula import LAG_BOUND, check_loss
from caviar_mc.models.solver.system_loss import barrier, rounded_loss
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.process import Series
from tests.systems import BANKS, bank_and_index, drawn, fitted, model_of, written


def slow_path(params, sample):
    n = len(sample.parts)
    c, (A, B) = params[:n], params[n:].reshape(2, n, n)
    y, f = sample.y.reshape(n, -1).T, [np.array([part.initial for part in sample.parts])]
    for before in [[part.before["y"] for part in sample.parts], *y[:-1]][sample.pinned :]:
        f.append(c + A @ np.abs(before) + B @ f[-1])
    return np.array(f[not sample.pinned :]).T.ravel()


def loss_at(params, fit):
    return check_loss(fit.sample.y - slow_path(params, fit.sample), fit.sample.tau)


def differences(function, params, step=1e-6):
    nudges = step * np.eye(params.size)
    return np.array([function(params + one) - function(params - one) for one in nudges]) / (
        2 * step
    )


@pytest.mark.parametrize("init", ["paper", "engle-manganelli"])
@pytest.mark.parametrize(("n", "T"), [(2, 60), (2, 61), (3, 61), (4, 60)])
def test_the_path_and_the_slopes_are_the_obvious_ones(n, T, init):
    series = drawn(n, T)
    series = Series(series.y + 5, series.x)  # so that |y| before the sample is not 0
    model, rng = model_of(series, init), np.random.default_rng(n)
    formula, sample = model.formula, model.sample(series, 0.1)
    params = rng.uniform(-0.2, 0.25, len(formula.names))
    np.testing.assert_allclose(formula.quantiles(params, sample), slow_path(params, sample))
    expected = differences(lambda at: slow_path(at, sample), params)
    np.testing.assert_allclose(formula.gradient(params, sample).T, expected, atol=1e-7)

    room, slope = np.empty((2, n, T)), np.empty(params.size)
    for function in (
        lambda at: rounded_loss(at, sample.data, np.full(n, 0.5), *room, slope),
        lambda at: barrier(at, n, slope),
    ):
        expected = differences(function, params)
        function(params)
        np.testing.assert_allclose(slope, expected, atol=1e-5)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_barrier_stands_where_a_root_reaches_the_bound(n):
    for B in np.random.default_rng(n).standard_normal((50, n, n)):
        unit = np.append(np.zeros(n + n * n), B * LAG_BOUND / np.abs(np.linalg.eigvals(B)).max())
        inside, outside = (barrier(unit * k, n, np.empty(unit.size)) for k in (0.9999, 1.0001))
        assert inside < outside == np.inf


def test_no_spillover_is_the_fits_of_one_series():
    series = drawn(3)
    fit = fitted(series, 0.05, "no_spillover")
    alone = [cm.fit(y, "sav", 0.05) for y in (series.y, *series.x.values())]
    assert fit.loss == pytest.approx(sum(one.loss for one in alone), rel=1e-12)
    assert np.count_nonzero(fit.params) == 9
    assert fitted(series, 0.05).loss < fit.loss


@pytest.mark.parametrize(
    "restriction",
    [None, "a21 = 0", "b11 = b22, a12 = 0.1", "no_spillover, c1 = c2", "a11 + b11 = 0.4"],
)
def test_a_fit_is_a_local_minimum_that_keeps_its_restriction(restriction):
    fit = fitted(drawn(T=800, spill=0.05), 0.05, restriction)
    assert fit.formula.slack(fit.params) >= 0
    directions = np.eye(10)
    if restriction:
        assert fit.restriction.holds_at(fit.params)
        directions = np.linalg.svd(fit.restriction.R)[2][len(fit.restriction.R) :]

    def loss(step):
        params = fit.params + step @ directions
        path = fit.formula.quantiles(params, fit.sample)
        return check_loss(fit.sample.y - path, 0.05) + 1e9 * (fit.formula.slack(params) < 0)

    polished = minimize(loss, np.zeros(len(directions)), method="Nelder-Mead")
    assert polished.fun > fit.loss * (1 - 1e-6)


def test_a_nonlinear_restriction_is_met_as_for_one_series():
    series = drawn(T=600)
    ratio, difference = (fitted(series, 0.1, text) for text in ("b11 / b22 = 1", "b11 = b22"))
    assert ratio.loss == pytest.approx(difference.loss, rel=1e-6)


def test_the_fit_follows_the_units_and_the_tail():
    series = drawn(T=800)
    fit = fitted(series, 0.05)
    mirrored = fitted(Series(-100 * series.y, {"s1": -100 * series.x["s1"]}), 0.95)
    assert mirrored.loss == pytest.approx(100 * fit.loss, rel=1e-6)


def test_a_restriction_to_an_unstable_recursion_is_a_counted_failure():
    with pytest.raises(NumericalError, match="no admissible"):
        fitted(drawn(), 0.05, "b11 = 1.1, b12 = 0")


@pytest.mark.parametrize("bank", BANKS)
def test_the_four_banks(shared_data, bank):
    fit = fitted(bank_and_index(shared_data, bank), 0.01, init="engle-manganelli")
    with (shared_data / "quantilemodels_estimates.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["bank"] == bank]
    theirs = {row["coefficient"]: float(row["estimate"]) for row in rows}
    assert loss_at(fit.params, fit) < loss_at(np.array([*map(theirs.get, fit.formula.names)]), fit)
    assert fit.loss < 1.0005 * BANKS[bank][1]
    assert fit.formula.slack(fit.params) >= 0


def test_the_true_coefficients_give_the_true_quantiles():
    given = written(3, spill=0.07)
    given["series"]["s0"] += " + 0.03 * f_s2[t-1] + 0.01 * (pos(s1[t-1]) + neg(s1[t-1]))"
    dgp = parse_dgp(given)
    series = dgp.draw(np.random.default_rng(0), 400, {})
    model = model_of(series)
    truth = model.formula.true_params(dgp, 0.05)
    named = dict(zip(model.formula.names, truth, strict=True))
    assert [named[k] for k in ("a21", "a12", "b13")] == pytest.approx([-0.11514, 0.01, 0.03], 1e-4)
    path = model.formula.quantiles(truth, model.sample(series, 0.05)).reshape(3, -1)
    np.testing.assert_allclose(path[:, 200:], series.truth.quantiles_of_all(0.05)[:, 200:-1])


@pytest.mark.parametrize("term", ["0.1 * s1[t-1]", "0.1 * abs(s1[t-2])", "0.1 * f_s1[t-2]"])
def test_other_terms_are_not_nested(term):
    given = written()
    given["series"]["s0"] += f" + {term}"
    assert not model_of(drawn()).formula.nests(parse_dgp(given), 0.05)


def test_collinear_series_are_refused_by_name():
    y = drawn().y
    twice = Series(y, {"copy": -2 * y})
    with pytest.raises(InputError, match="copy are collinear with those of s0"):
        model_of(twice).check_data(twice, y.size, 0.05, None)
    with pytest.raises(NumericalError, match="unidentified"):
        fitted(twice, 0.05)
