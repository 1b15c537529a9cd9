"""The summary files, against pandas applied to replications.csv."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import caviar_mc as cm
from tests.reference import R1

pytestmark = pytest.mark.usefixtures("no_plots")
SWEEP = "norm(u) + 0.2 * f[t-1] + 0.3 * pos(y[t-1]) + (0.3 + delta) * neg(y[t-1])"


def run(path):
    cm.run(path, "out", jobs=1, quiet=True)
    return lambda name: pd.read_csv(f"out/{name}.csv")


def test_the_columns_are_those_promised(config):
    read = run(config(dgp=SWEEP, params={"delta": [0.1, 0]}, T=[150, 100]))
    assert ",".join(read("sizes")) == "tau,T,delta,method,alpha,rate,mc_se,n_valid,n_failed"
    rows = read("replications")
    assert (
        ",".join(rows) == "tau,T,delta,replication,method,statistic,p_value,status,loss,b0,b1,b2,b3"
    )
    assert rows.equals(rows.sort_values(list(rows)[:5]))


def test_a_param_may_share_a_coefficients_name(config):
    read = run(config(dgp=R1.replace("0.2", "b1"), params={"b1": 0.2}))
    assert list(read("replications"))[-4:] == ["b0", "b1_hat", "b2", "b3"]


def test_rates_power_and_estimates(config):
    read = run(config(dgp=SWEEP, params={"delta": [0.4, 0]}, replications=60))
    groups = read("replications").groupby(["delta", "method"])
    for size, power in zip(read("sizes").itertuples(), read("power").itertuples(), strict=True):
        own, null = (groups.get_group((delta, size.method)) for delta in (size.delta, 0))
        rejected = own.p_value < size.alpha
        assert (size.rate, size.mc_se) == pytest.approx((rejected.mean(), rejected.sem(ddof=0)))
        adjusted = (own.statistic > null.statistic.quantile(1 - size.alpha)).mean()
        assert power.size_adjusted == pytest.approx(adjusted)
    estimates = read("estimates")
    assert estimates.true.tolist() == pytest.approx([0, 0.2, 0.3, 0.7, 0, 0.2, 0.3, 0.3])
    for row in estimates.itertuples():
        errors = groups.get_group((row.delta, "arb"))[row.coefficient] - row.true
        assert (row.bias, row.rmse) == pytest.approx((errors.mean(), (errors**2).mean() ** 0.5))


def test_coverage_is_the_complement_of_the_wald_tests_size(config):
    read = run(config(restriction="b2 = 0.3", replications=60))
    coverage, sizes = (
        read("coverage").query("coefficient == 'b2'"),
        read("sizes").query("method == 'arb'"),
    )
    np.testing.assert_allclose(coverage[["level", "coverage"]], 1 - sizes[["alpha", "rate"]])


def test_z_is_the_two_sample_test(config):
    Path("theirs.csv").write_text(
        "tau,T,method,alpha,rate\n0.5,150,arb,0.2,0.1\n0.5,999,arb,0.2,0.1\n"
    )
    (row,) = run(config(published="theirs.csv", replications=50))("comparison").itertuples()
    counts = [[50 * row.ours, 50 - 50 * row.ours], [100, 900]]
    assert row.z**2 == pytest.approx(stats.chi2_contingency(counts, correction=False).statistic)
    assert np.sign(row.z) == np.sign(row.ours - row.theirs)


def test_failures_are_counted_with_their_cause_and_left_out(config):
    read = run(
        config(dgp="norm(u) + 0.2 * y[t-1]^2", replications=40, alpha=0.2, methods={"arb": {}})
    )
    rows, (size,) = read("replications"), read("sizes").itertuples()
    exploded = (rows.status == "exploding path").sum()
    assert 0 < exploded <= size.n_failed == (rows.status != "ok").sum() == 40 - size.n_valid < 40
    assert size.rate == pytest.approx((rows.p_value.dropna() < 0.2).mean())
    assert f"{exploded} (exploding path)" in Path("out/table.md").read_text("utf-8")


def test_one_methods_failure_leaves_the_others(config, cli):
    methods = {"narrow": {"density": "knn", "neighbours": 2}, "kernel": {"density": "kernel"}}
    result = cli("run", config(methods=methods, alpha=0.05), "--out=out", "--jobs=1")
    sizes = pd.read_csv("out/sizes.csv")
    assert (result.status, sizes.n_valid.tolist()) == (1, [0, 12])
    assert sizes.rate.isna().tolist() == [True, False]
    assert "12 (zero bandwidth)" in result.out


def test_fits_on_the_bound_are_counted(config):
    rows = run(config(replications=30))("replications").query("method == 'arb'")
    count = (rows.b1.abs() > 0.998999).sum()
    assert count > 0
    assert f"kept: {count} at" in Path("out/table.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("model", "null"), [("igarch", "b1 = 0.8"), ("adaptive", "b1 = -0.3"), ("sav", "b2 = 0.3")]
)
def test_every_named_model_serves_in_experiments(config, model, null):
    read = run(config(model=model, restriction=null, tau=0.1, T=400, replications=3))
    assert read("replications").status.tolist() == ["ok"] * 6


def test_a_replication_is_what_the_python_functions_give(config):
    row = run(config(seed=5, methods={"m": {"test": "score"}}))("replications").iloc[0]
    result = cm.fit(cm.simulate(R1, 150, seed=5), "as", 0.5)
    assert (row.loss, row.p_value) == pytest.approx(
        (result.loss, result.test("b2 = b3", "score").p_value)
    )
