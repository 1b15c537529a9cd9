"""Lapses in a file that would change a result unseen: new units, blank days, another level."""

import numpy as np
import pandas as pd
import pytest

import caviar_mc as cm

FLAGS = "--quantile q --tau 0.05"


def date(days, place):
    return str(days.index[place].date())


@pytest.mark.parametrize(
    ("column", "factor", "words"),
    [("q", 1000, "forecasts rise"), ("q", 0.01, "forecasts fall"), ("es", 100, "shortfalls rise")],
)
def test_a_change_of_units_is_dated(backtest, days, column, factor, words):
    days.loc[days.index[450:], column] *= factor
    found = backtest(days, f"{FLAGS} --shortfall es")["warnings"]
    (warning,) = [one for one in found if "same units throughout" in one]
    assert words in warning
    assert date(days, 450) in warning


def test_one_day_in_other_units_is_named_in_python_too(days):
    quantiles = days.q.to_numpy() * np.where(np.arange(600) == 9, 100, 1)
    with pytest.warns(UserWarning, match="rise by .* on day 10 and fall by .* on day 11"):
        cm.backtest(days.ret.to_numpy(), quantiles, 0.05)


@pytest.mark.parametrize("source", ["q", "b.csv:q"])
@pytest.mark.parametrize("form", ["dated", "newest first", "undated"])
def test_days_with_a_forecast_and_no_return_are_counted_and_named(backtest, days, source, form):
    days.iloc[[100, 300, 599], 0] = np.nan  # the last is tomorrow
    days.iloc[200] = np.nan  # a holiday
    table = days[::-1] if form == "newest first" else days
    table = table.assign(note="x")
    table[["q", "note"]].to_csv("b.csv", index=form != "undated")
    result = backtest(
        table, f"--column ret --quantile {source} --tau 0.05", index=form != "undated"
    )
    named = f"{date(days, 100)} and {date(days, 300)}"
    assert result["dropped"] == 2
    assert "2 forecasts without a return, leaving 596" in result["description"]
    (warning,) = result["warnings"]
    assert ("line 102 and line 302" if form == "undated" else named) in warning


def test_many_blank_days_at_the_end_are_counted_beside_those_without_a_forecast(backtest, days):
    days.iloc[-20:, 0] = days.iloc[:3, 1] = np.nan
    result = backtest(days, FLAGS)
    assert result["dropped"] == 23
    assert "3 returns without a forecast and 20 forecasts without a return" in result["description"]
    assert "and 15 more" in result["warnings"][0]


@pytest.mark.parametrize(
    ("header", "other", "same"),
    [("tau", 0.01, 0.05), ("Confidence", 99, 95), ("level", "1%", "5%"), ("alpha", 0.99, 0.95)],
)
def test_a_column_that_gives_another_level(backtest, days, header, other, same):
    stacked = pd.concat([days.assign(**{header: level}) for level in (other, same)])
    assert backtest(stacked, f"{FLAGS} --where {header}={same}")["warnings"] == []
    warning = f"The column '{header}' gives the level {other}, but 'q' was tested with --tau 0.05."
    assert backtest(stacked, f"{FLAGS} --where {header}={other}")["warnings"] == [warning]
    days.assign(**{header: other}).to_csv("b.csv")
    assert backtest(days.ret, "--quantile b.csv:q --tau 0.05")["warnings"] == [warning]


@pytest.mark.parametrize(
    ("header", "tau", "warns"),
    [("alpha(2%)", 0.025, False), ("alpha(2%)", 0.01, True), ("VaR(2%)", 0.025, True)],
)
def test_rugarch_rounds_the_level_in_its_header(backtest, days, header, tau, warns):
    result = backtest(
        {header: 1.2 * days.q, "realized": days.ret}, f"--quantile {header} --tau {tau}"
    )
    assert any("suggests a tail" in warning for warning in result["warnings"]) == warns


def test_every_split_is_named(read):
    (warning,) = read("Close\n100\n101\n50.5\n51\n17\n17.1\n").warnings
    assert warning.startswith("Line 6 gives a return of -109.9 and line 4 gives -69.31; check for")
