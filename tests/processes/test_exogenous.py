"""Exogenous series, the holdout, and distributions given as samples."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc.errors import InputError
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.process import Series, draw_path
from tests.reference import R1

X = {"x": "0.95 * x[t-1] + norm(u)"}
WITH_X = "norm(u) * (1 + 0.2 * abs(x[t-2])) + 0.3 * f[t-1] + 0.2 * y[t-1] + 0.5 * x[t-1]"
EVERY_KIND = [
    WITH_X,
    WITH_X + " + 0.4 * u * f[t-1]",
    WITH_X + " + (0.4 if u < 0.2 else 0) * f[t-1]",
    {"variance": "0.1 + 0.8 * h[t-1] + 0.1 * y[t-1]^2 + 0.1 * x[t-1]^2"},
]


def test_a_path_with_x_is_the_plain_recursion():
    u, x = np.random.default_rng(0).random((2, 300))
    f, y, past = stats.norm.ppf(u), [0.0], [0.0, 0.0, *x]
    for t in range(300):
        f = stats.norm.ppf(u) * (1 + 0.2 * abs(past[t])) + 0.3 * f + 0.2 * y[-1] + 0.5 * past[t + 1]
        y.append(f[t])
    np.testing.assert_allclose(parse_dgp(WITH_X, exogenous=X).series(u, {"x": x}), y[1:])


@pytest.mark.parametrize("written", EVERY_KIND)
def test_no_x_dated_t_or_later_enters_the_quantile_at_t(written):
    dgp, u = parse_dgp(written, exogenous=X), np.random.default_rng(0).random(200)
    path = draw_path(dgp, 200, 0, seed=1)
    changed = {"x": path.x["x"] + 5 * (np.arange(200) >= 100)}
    for before, after in [
        (dgp.series(u, path.x), dgp.series(u, changed)),
        (path.truth.quantiles(0.1), replace(path.truth, x=changed).quantiles(0.1)),
        (path.truth.shortfalls(0.1), replace(path.truth, x=changed).shortfalls(0.1)),
        (path.truth.sparsity(0.1), replace(path.truth, x=changed).sparsity(0.1)),
    ]:
        np.testing.assert_array_equal(before[:101], after[:101])
        assert before[102] != after[102]


@pytest.mark.parametrize("written", EVERY_KIND)
def test_a_holdout_continues_the_same_path(written):
    dgp = parse_dgp(written, exogenous=X)
    short, long = (draw_path(dgp, 100, 20, seed=1, holdout=n) for n in (0, 20_000))
    np.testing.assert_allclose(long.y[:100], short.y, rtol=1e-10)
    np.testing.assert_array_equal(long.x["x"][:100], short.x["x"])
    for truth in (Series.true_densities, Series.true_quantiles):
        np.testing.assert_allclose(truth(long, 0.1)[:101], truth(short, 0.1), rtol=1e-6)
    assert (short.y.size, long.y.size, long.x["x"].size) == (100, 20100, 20100)


def test_the_truth_with_x():
    dgp = parse_dgp(WITH_X, exogenous=X)
    path = draw_path(dgp, 100, 200, seed=1, holdout=30_000)
    hits = np.sum(path.y[100:] < path.true_quantiles(0.05)[100:-1])
    assert stats.binomtest(hits, 30_000, 0.05).pvalue > 1e-3
    model = parse_formula("a + b * f[t-1] + c * y[t-1] + d * x[t-1] + e * abs(x[t-2])")
    z = stats.norm.ppf(0.05)
    np.testing.assert_allclose(model.true_params(dgp, 0.05), [z, 0.3, 0.2, 0.5, 0.2 * z])
    assert parse_formula("as").true_params(dgp, 0.05) is None


def test_each_series_has_draws_of_its_own():
    y, x = cm.simulate("norm(u)", 5000, exogenous={"a": "norm(u)", "b": "norm(u)"})
    assert np.abs(np.corrcoef([y, x["a"], x["b"]]) - np.eye(3)).max() < 0.05
    np.testing.assert_array_equal(y, cm.simulate("norm(u)", 5000))
    _, other = cm.simulate(R1, 5000, exogenous={"b": "norm(u)", "c": "b[t-1] + 0 * u"})
    np.testing.assert_array_equal(other["b"], x["b"])
    np.testing.assert_array_equal(other["c"][1:], x["b"][:-1])


def test_a_sample_is_a_distribution():
    sample = np.random.default_rng(0).standard_t(4, 50)
    u = cm.simulate("u", 500)
    y = cm.simulate("h(u)", 500, distributions={"h": sample})
    np.testing.assert_allclose(y, np.quantile(sample, u), atol=1e-12)


@pytest.mark.parametrize(
    ("dgp", "others", "message"),
    [
        ("norm(u) + x[t]", {"exogenous": X}, "is no lag"),
        ("norm(u) + x", {"exogenous": X}, r"needs a lag in square brackets, as in x\[t-1\]"),
        ("norm(u) + x[t-1]", {}, "dgp: exogenous defines no series 'x'"),
        ("norm(u) + h[t-1]", {}, "belongs in a variance"),
        (R1, {"exogenous": {"x": "norm(u) + y[t-1]"}}, "exogenous.x: .*only its own past"),
        (R1, {"exogenous": {"a": "norm(u) + x[t-1]"} | X}, "exogenous.a: .*listed before"),
        (R1, {"exogenous": {"x": "0.5 * x[t-1]"}}, "x is not random"),
        (R1, {"exogenous": {"y": "norm(u)"}}, "exogenous.y: this name cannot be used"),
        ({"variance": "1"}, {"exogenous": {"h": "norm(u)"}}, "h is the variance"),
        ({"varience": "1"}, {}, "did you mean 'variance'"),
        (R1, {"distributions": {"norm": [1, 2]}}, "distributions.norm: this name"),
        (R1, {"distributions": {"s": [1]}}, "at least 2"),
        (R1, {"distributions": {"s": [1, np.nan]}}, "finite"),
        ("s(2 * u)", {"distributions": {"s": [1, 2]}}, "not finite"),
        ("shok(u)", {"distributions": {"shock": [1, 2]}}, "did you mean 'shock'"),
    ],
)
def test_what_is_wrong_is_named(dgp, others, message):
    with pytest.raises(InputError, match=message):
        cm.simulate(dgp, 10, **others)
