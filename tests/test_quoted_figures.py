"""The figures that the README and the manual quote are those in results/."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
EVIDENCE = "docs/evidence.md"
BOOTSTRAP = [
    f"bootstrap/boot_{name}"
    for name in ("r1", "r3", "r4", "returns", "stress", "independent", "no_dynamics")
]
ASYMPTOTIC = [
    f"asymptotic/{name}" for name in ("score_r1", "score_r3", "score_r4", "returns", "score_stress")
]
# By the name of a row: a study, and the cells of it that the row covers.
FITTED = {
    "`as`, once": ("backtesting/fitted", "dgp == 'returns'"),
    "`igarch`, once": ("backtesting/fitted", "dgp == 'garch'"),
    "`as`, every 250 days": ("backtesting/fitted_rolling", "tau > 0"),
    "`garch`, once and every 250 days": ("backtesting/fitted_garch", "tau > 0"),
    "`as`, once, where only the tail moves": ("backtesting/fitted", "dgp == 'tail'"),
}
TABLES = [f"table{number}" for number in (1, 2, 3, 8, 9, 10)]
PUBLISHED = [
    f"backtesting/{name}" for name in ("shortfall_sizes", "shortfall_power", "estimation_risk")
]
OTHER_BACKTESTS = "kupiec|independence|christoffersen|duration|shortfall|nolde_ziegel|mcneil_frey"


def table(file, *studies):
    return pd.concat(pd.read_csv(ROOT / "results" / study / file) for study in studies)


def rates(methods, *studies, where="tau > 0"):
    """At the 5% level, of the methods that match the pattern, on any forecasts."""
    rows = table("sizes.csv", *studies).query(f"alpha == 0.05 and {where}")
    return rows.rate[rows.method.str.fullmatch(f"({methods})(:.*)?")]


def span(values, scale=100):
    return [scale * values.min(), scale * values.max()]


def spans(methods, *studies, where="tau > 0", scale=100):
    return [end for one in methods for end in span(rates(one, *studies, where=where), scale)]


def assert_quotes(page, sentence, *values):
    """Each # of the sentence stands on the page as the next value, rounded. * is any text."""
    text = " ".join((ROOT / page).read_text("utf-8").replace("**", "").split())
    pattern = re.escape(sentence).replace(r"\#", r"(\d+(?:\.\d+)?)").replace(r"\*", "[^|]*")
    (found,) = re.finditer(pattern, text)
    for shown, value in zip(found.groups(), values, strict=True):
        rounding = 0.5 / 10 ** len(shown.partition(".")[2])
        assert float(shown) == pytest.approx(value, abs=rounding + 1e-9), found[0]


def test_the_agreement_with_the_paper():
    z = table("comparison.csv", *TABLES).z
    assert_quotes("README.md", "All # rates of the paper's", z.size)
    assert z.abs().max() <= 3


@pytest.mark.parametrize("study", PUBLISHED)
def test_the_agreement_with_other_published_rates(study):
    z = table("comparison.csv", study).z.abs()
    assert_quotes(EVIDENCE, f"{study}/table.md) | # | # | # |", z.size, (z <= 3).sum(), z.max())


def test_the_headline_on_the_tests():
    score, wald = rates("bootstrap", *BOOTSTRAP), rates("arb|arb_2", *ASYMPTOTIC)
    assert_quotes("README.md", "over # designs with * true null #–#%", score.size, *span(score))
    assert_quotes("README.md", "Over # of them, * ARB gives #–#%", wald.size, *span(wald))


def test_the_headline_on_the_backtests():
    *designs, _ = FITTED.values()  # the last is among the limits
    exact, bootstrap = (
        pd.concat(rates(method, study, where=where) for study, where in designs)
        for method in ("dq_exact", "dq")
    )
    sentence = "Over # designs with * exact DQ backtest rejects #–#% * makes that #–#%"
    assert_quotes("README.md", sentence, exact.size, *span(exact), *span(bootstrap))


@pytest.mark.parametrize(("first", "stop"), [(0, 3), (3, 4), (4, 5)])
def test_the_table_of_sizes(first, stop):
    ours = spans(("bootstrap", "lr", "score"), *BOOTSTRAP[first:stop], scale=1)
    wald = spans(("arb|arb_2", "kernel"), *ASYMPTOTIC[first:stop], scale=1)
    row = f"{BOOTSTRAP[stop - 1]}/table.md) |" + " #–# |" * 5
    assert_quotes(EVIDENCE, row, *ours, *wald)


@pytest.mark.parametrize("study", ["plugins/volatility", "plugins/break", "plugins/ticks"])
def test_the_table_of_wrong_models(study):
    ends = spans(("bootstrap", "lr", "score", "wald"), study, scale=1)
    assert_quotes(EVIDENCE, f"{study}/table.md) |" + " #–# |" * 4, *ends)


def test_the_size_on_rounded_returns():
    assert_quotes(
        EVIDENCE, "rejects #% of the rest", 100 * rates("bootstrap", "plugins/ticks").max()
    )


def test_the_coverage_of_the_intervals():
    rows = table("coverage.csv", "bootstrap/boot_intervals")
    rows = rows.query("level == 0.95 and coefficient != 'forecast'")
    ends = [
        end for one in ("lr", "arb", "kernel") for end in span(rows.coverage[rows.method == one])
    ]
    assert_quotes(EVIDENCE, "covers #–#% of the time, Wald with ARB #–#%, * kernel #–#%", *ends)


@pytest.mark.parametrize("T", [500, 4000])
@pytest.mark.parametrize(
    ("form", "null"),
    [("difference", "b2 = b3"), ("ratio", "b2 / b3 = 1"), ("cubes", "b2^3 = b3^3")],
)
def test_the_table_of_one_null_in_three_forms(T, form, null):
    where = f"tau == 0.05 and `T` == {T} and restriction == '{form}'"
    values = 100 * rates(".*", "nonlinear/equivalent_forms", where=where)
    assert_quotes(EVIDENCE, f"| {T} | `{null}` | # | # | # | # |", *values)


@pytest.mark.parametrize("test", ["kupiec", "independence", "christoffersen", "dq", "duration"])
def test_the_table_of_backtests_on_true_forecasts(test):
    values = [
        100 * rates(f"{test}_{kind}", "backtesting/backtests", where=f"tau == {tau}").item()
        for tau in (0.01, 0.05)
        for kind in ("true", "true_exact")
    ]
    assert_quotes(EVIDENCE, f"| `{test}` | # | # | # | # |", *values)


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("exact_sizes/table.md)", "dq"),
        ("| `duration`", "duration"),
        ("and `christoffersen`", "kupiec|independence|christoffersen"),
        ("| `shortfall`", "shortfall"),
    ],
)
def test_the_table_of_exact_sizes(name, methods):
    assert_quotes(EVIDENCE, f"{name} | #–# |", *spans([methods], "backtesting/exact_sizes"))


def test_the_size_of_nolde_ziegel():
    sizes = table("sizes.csv", PUBLISHED[0]).query("alpha == 0.05 and method == 'nolde_ziegel'")
    short, long = 100 * sizes.groupby("holdout").rate.mean()[[250, 2500]]
    assert_quotes(EVIDENCE, "#% of the time with 250 days, and still #% with 2500", short, long)


@pytest.mark.parametrize("name", FITTED)
def test_the_table_of_backtests_that_allow_for_the_fitting(name):
    study, where = FITTED[name]
    ends = spans(("dq_exact", "dq", OTHER_BACKTESTS), study, where=where)
    row = f"[{name}](../results/{study}/table.md) |*|*| #–# | #–# | #–# |"
    assert_quotes(EVIDENCE, row, *ends)


@pytest.mark.parametrize("model", ["tgarch", "gjr", "garch", "as", "igjr", "riskmetrics", "hs250"])
def test_the_losses_on_real_series(model):
    losses = table("real_forecasts.csv", "forecasting").set_index("model").loc[model]
    values = [losses[f"τ = {tau}"] for tau in (0.01, 0.025, 0.05)]
    assert_quotes(EVIDENCE, f"| `{model}` | # | # | # |", *values)


def test_the_example_plug_ins():
    threshold, joint = (
        table("beside_published.csv", f"plugins/{one}") for one in ("threshold", "joint")
    )
    largest = threshold[["z of mean", "z of sd"]].abs().max()
    assert_quotes(EVIDENCE, "is # among the means and # among", *largest)
    sizes = table("summary.csv", "plugins/threshold").query(
        "measure == 'rate' and shows == 'size' and alpha == 0.05"
    )
    wald, score = (
        span(sizes.value[sizes.method != "score"]),
        span(sizes.value[sizes.method == "score"]),
    )
    assert_quotes(
        EVIDENCE, "true null #–#% of the time. The score test rejects #–#%", *wald, *score
    )
    z = table("comparison.csv", "plugins/spectral").z.abs()
    assert_quotes(EVIDENCE, "[# rates of Gordy * largest |z| is #.", z.size, z.max())
    z = joint["z of mae"].abs()
    assert_quotes(
        EVIDENCE, "[# mean absolute errors of Liu * largest |z| is #.", z.count(), z.max()
    )


def test_the_sizes_of_the_dq_test_in_sample():
    study, cells = FITTED["`as`, once"]
    values = [
        100 * rates(method, study, where=f"{cells} and tau == {tau}").iloc[0]
        for method in ("dq_in_sample_chi2", "dq_in_sample")
        for tau in (0.01, 0.05)
    ]
    assert_quotes(EVIDENCE, "rejects #% at τ = 0.01 and #% at * and #% and #% by its", *values)


@pytest.mark.parametrize(
    ("study", "where"),
    [
        *(
            (f"bootstrap/boot_confirm_{one}", "tau > 0")
            for one in ("tails", "memory", "gjr", "lags")
        ),
        ("asymptotic/granger", "effect == 0"),
    ],
)
def test_the_table_of_later_designs(study, where):
    ends = np.reshape(spans(["bootstrap", "lr", "score"], study, where=where, scale=1), (3, 2))
    cells = [pair[:1] if f"{pair[0]:.3f}" == f"{pair[1]:.3f}" else pair for pair in ends]
    row = "".join(f" {'–'.join('#' * len(cell))} |" for cell in cells)
    assert_quotes(EVIDENCE, f"{study}/table.md)*|*|{row}", *np.concatenate(cells))


@pytest.mark.parametrize("tau", [0.01, 0.05])
@pytest.mark.parametrize(("delta", "slopes"), [(0.06, "0.04 and 0.16"), (0.1, "0 and 0.2")])
def test_the_table_of_power(tau, delta, slopes):
    where = f"tau == {tau} and delta == {delta}"
    values = spans(["bootstrap", "lr", "score"], "bootstrap/boot_power", where=where, scale=1)[::2]
    assert_quotes(EVIDENCE, f"| {tau} | {slopes} | # | # | # |", *values)


@pytest.mark.parametrize("tau", [0.01, 0.05])
@pytest.mark.parametrize("T", [1000, 2500])
def test_the_table_of_intervals(tau, T):
    rows = table("coverage.csv", "bootstrap/boot_intervals")
    rows = rows.query("level == 0.95 and tau == @tau and T == @T")
    covers, widths = (
        rows.set_index(["method", "coefficient"])[k] for k in ("coverage", "median_width")
    )
    values = [*span(covers["lr"].drop("forecast"), 1), *span(covers["arb"], 1)]
    values += [widths[method, name] for name in ("b1", "b3") for method in ("lr", "arb")]
    values += [covers["lr", "forecast"], widths["lr", "forecast"]]
    assert_quotes(EVIDENCE, f"| {tau} | {T} | #–# | #–# | #, # | #, # | # | # |", *values)


@pytest.mark.parametrize("design", ["banks", "tails", "weak", "three"])
def test_the_tables_of_spillover(design):
    studies, methods = (
        ("spillover/wald", "spillover/score"),
        "wald_kernel wald_arb score score_bootstrap",
    )
    sizes = spans(methods.split(), *studies, where=f"dgp == '{design}' and spill == 0")
    assert_quotes(EVIDENCE, f"| `{design}`:*|" + " #–# |" * 4, *sizes)
    powers = rates("score_bootstrap", *studies, where=f"dgp == '{design}' and spill > 0")
    assert_quotes(EVIDENCE, f"| `{design}` | # | # | # | # |", *100 * powers)


def test_the_table_of_four_banks():
    for _, row in table("four_banks.csv", "spillover").iterrows():
        name = row.bank.upper() if row.bank == "hsbc" else row.bank.title()
        assert_quotes(EVIDENCE, f"| {name} | {row.tau} | # | # | # | # |", *row.iloc[-4:])


@pytest.mark.parametrize(("sign", "words"), [(">=", "with 50 or more*"), ("<", "with fewer ")])
def test_the_sizes_of_comparisons(sign, words):
    sizes = rates(".*", "backtesting/comparison_sizes", where=f"tau * holdout {sign} 50")
    assert_quotes(EVIDENCE, f", {words}| #–# |", *span(sizes))


@pytest.mark.parametrize(("name", "words"), [("constant", "A constant*"), ("symmetric", "`sav`,*")])
def test_the_power_of_backtests_that_allow_for_the_fitting(name, words):
    powers = rates(f"dq:{name}", "backtesting/fitted_power")
    assert_quotes(EVIDENCE, f"| {words}| # | # | # | # |", *100 * powers)


def test_the_accuracy_of_forecasters():
    rows = table("accuracy.csv", "forecasting/accuracy").query("measure == 'quantile_mae'")
    means = rows.pivot(index=["dgp", "tau", "T"], columns="forecaster", values="value")
    means = means[["gjr", "tgarch", "igjr", "as", "hs250"]]
    pattern = " ".join(f"|*| {tau} | {T} |" + " # |" * 5 for _, tau, T in means.index)
    assert_quotes(EVIDENCE, pattern, *means.to_numpy().ravel())
    rows = table("accuracy.csv", "forecasting/shortfall_means").set_index("mean")
    errors = rows.query("measure == 'shortfall_mae' and forecaster == 'as' and tau == 0.05").value
    assert_quotes(EVIDENCE, "of # standard deviations on GARCH * it is #.", errors[0], errors[1])


@pytest.mark.parametrize("tau", [0.01, 0.05])
@pytest.mark.parametrize(("skewed", "name"), [(0, "Normal"), (1, "Skew-t")])
def test_our_estimates_beside_those_of_patton_ziegel_and_chen(tau, skewed, name):
    cell, study = f"tau == {tau} and skewed == {skewed}", "asymptotic/garch"
    b1 = table("estimates.csv", study).query(f"{cell} and coefficient == 'b1'").squeeze()
    wald = f"{cell} and coefficient == 'b1' and method == 'wald_arb' and level == 0.95"
    values = b1["median"], -b1.bias, b1.sd, table("coverage.csv", study).query(wald).coverage.item()
    accepted = 1 - rates("lr", study, where=cell).item()
    assert_quotes(EVIDENCE, f"| {name} | {tau} | #,*| −#,*| #,*| #,*| # |", *values, accepted)


def test_the_trials_of_lag_ranges_and_of_look_ahead():
    row = table("lag_ranges.csv", "forecasting").set_index("lag range").loc["0 to 0.95"]
    gains = -row["mean %"], -row["median %"]
    assert_quotes(EVIDENCE, "a tick loss #% below * and #% in the median", *gains)
    trials = table("look_ahead.csv", "backtesting")
    assert not trials.warned_aligned.any()
    assert_quotes(EVIDENCE, "none of #,# rightly aligned", *divmod(trials.trials.sum(), 1000))
