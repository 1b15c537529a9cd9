"""Files of forecasts as people keep them. Each count is checked against NumPy's on the source."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from caviar_mc.data.forecast_columns import level_in


def hit_dates(days, column="q"):
    return days.index[days.ret < days[column]].strftime("%Y-%m-%d").tolist()


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result["warnings"])


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("loss", "--var v --tau 0.05"),
        ("Daily Loss (EUR)", "--var v --tau 0.95"),
        ("x", "--losses --var v --tau 0.05"),
        ("x", "--losses --quantile v --tau 0.95"),
    ],
)
def test_losses_are_tested_in_their_bad_tail(backtest, days, header, flags):
    table = {header: -1e4 * days.ret, "v": -1e4 * days.q, "e": -1e4 * days.es}
    result = backtest(table, f"{flags} --shortfall e")
    assert (result["hit_dates"], result["tau"], result["warnings"]) == (hit_dates(days), 0.05, [])
    assert "negated" in result["description"]
    signed = backtest(days, "--quantile q --shortfall es --tau 0.05")
    assert result["shortfall_p_value"] == pytest.approx(signed["shortfall_p_value"])


@pytest.mark.parametrize("header", ["PnL", "P&L", "Profit/Loss", "Gain (loss)", "realized"])
def test_profits_in_money_are_found_among_other_columns(backtest, days, header):
    table = {"VaR": -1e4 * days.q, "VaR2": -1e4 * days.q1, header: 1e4 * days.ret}
    table |= {"Breach": (days.ret < days.q).astype(int), "Flow": days.ret.to_numpy()[::-1]}
    result = backtest(table, "--var VaR --tau 0.05")
    assert (result["hit_dates"], result["warnings"]) == (hit_dates(days), [])


def test_a_typing_error_among_amounts_of_money_is_still_named(backtest, days):
    days.iloc[9, 0] = 500
    assert warned(backtest(1e4 * days, "--quantile q --tau 0.05"), "Line 11", "typing error")


def test_signs_of_losses_name_the_flag(backtest, days):
    headed = backtest({"loss": -days.ret, "v": -days.q}, "--var v --tau 0.05 --returns")
    assert warned(headed, "headed as losses", "--losses")
    skewed = np.random.default_rng(0).exponential(size=600) - 1
    table = {"x": pd.Series(skewed, days.index), "v": -np.log(0.05) - 1}
    assert warned(backtest(table, "--var v --tau 0.05"), "opposite sign", "give --losses")
    assert backtest(table, "--var v --tau 0.05 --losses")["warnings"] == []


@pytest.mark.parametrize("units", ["log-percent", "log", "simple-percent", "simple", "money"])
def test_forecasts_beside_prices_in_each_unit(backtest, days, units):
    close, simple = 900 * np.exp(days.ret.cumsum() / 100), np.expm1(days.q / 100)
    forecasts = {"log-percent": days.q, "log": days.q / 100, "simple": simple}
    forecasts |= {"simple-percent": 100 * simple, "money": simple * close.shift()}
    table = {"SPX" if units == "log" else "close": close, "v": -forecasts[units]}
    result = backtest(table, f"--var v --tau 0.05 --units {units}")
    assert (result["hit_dates"], result["warnings"]) == (hit_dates(days[1:]), [])
    unsaid = backtest(table, "--var v --tau 0.05")
    assert warned(unsaid, f"--units {units}") == ("percent" not in units)


def test_units_beside_returns_have_no_effect_and_say_so(backtest, days):
    result = backtest(days, "--quantile q --tau 0.05 --units log")
    assert (result["hit_dates"], warned(result, "no effect")) == (hit_dates(days), True)


@pytest.mark.parametrize("prices", [False, True])
@pytest.mark.parametrize("where", ["same file", "newest first", "other file", "undated files"])
def test_forecasts_in_the_row_of_their_origin(backtest, days, where, prices):
    series = {"close": 100 * np.exp(days.ret.cumsum() / 100)} if prices else {"ret": days.ret}
    made, writing = days[["q", "es"]].shift(-1), {"index": where != "undated files"}
    made.to_csv("made.csv", na_rep="NA", **writing)
    table, source = pd.DataFrame(series), "made.csv:"
    if where in ("same file", "newest first"):
        table, source = table.join(made)[:: -1 if where == "newest first" else 1], ""
    flags = f"--quantile {source}q --shortfall {source}es --tau 0.05"
    assert warned(backtest(table, flags, **writing), "look ahead", "--align origin")
    result = backtest(table, f"{flags} --align origin", **writing)
    right = backtest(days[1:], "--quantile q --shortfall es --tau 0.05")
    assert result["warnings"] == right["warnings"] == []
    for key in ("n_obs", "hits", "tick_loss", "fz0_loss"):
        assert result[key] == pytest.approx(right[key])


def test_an_origin_passes_over_a_holiday_but_not_over_a_day_without_a_forecast(backtest, days):
    table = pd.DataFrame({"ret": days.ret, "q": days.q.shift(-1)})
    table.loc[days.index[300], "q"] = np.nan
    result = backtest(table.asfreq("D"), "--quantile q --tau 0.05 --align origin")
    kept = days.drop(days.index[[0, 301]])
    assert (result["n_obs"], result["hit_dates"]) == (598, hit_dates(kept))
    assert warned(result, "no value for 1 return", str(days.index[301].date()))


def test_a_needless_align_origin_is_named(backtest, days):
    assert warned(backtest(days, "--quantile q --tau 0.05 --align origin"), "a day late")


def test_a_missing_shortfall_leaves_its_day_in_the_other_rows(backtest, days):
    whole = backtest(days, "--quantile q --shortfall es --tau 0.05")
    days.loc[whole["hit_dates"][::2], "es"] = np.nan
    result = backtest(days, "--quantile q --shortfall es --tau 0.05")
    assert result["exact_p_values"] == whole["exact_p_values"]
    assert (result["n_obs"], result["tick_loss"]) == (600, whole["tick_loss"])
    rest = backtest(days.dropna(), "--quantile q --shortfall es --tau 0.05")
    assert [result[key] for key in ("fz0_loss", "shortfall_p_value")] == pytest.approx(
        [rest["fz0_loss"], rest["shortfall_p_value"]]
    )


def test_shortfalls_in_other_units_are_named(backtest, days):
    days["es"] *= 100
    assert warned(backtest(days, "--quantile q --shortfall es --tau 0.05"), "times their quantiles")


@pytest.mark.parametrize("filler", [0, np.nan])
def test_days_before_the_first_forecast_are_dropped_and_counted(backtest, days, filler):
    days.loc[days.index[:100], "q"] = filler
    result = backtest(days, "--quantile q --tau 0.05")
    assert (result["hit_dates"], result["dropped"]) == (hit_dates(days[100:]), 100)
    assert result["data"]["first_date"] == str(days.index[100].date())
    assert warned(result, "100 zeros") == (filler == 0)


def test_zeros_that_may_be_real_quantiles_stay_and_are_named(backtest, days):
    days.loc[days.index[:100], ["ret", "q"]] = 0
    result = backtest(days, "--quantile q --tau 0.05")
    assert (result["n_obs"], warned(result, "first 100 forecast(s) are zeros")) == (600, True)


def test_overlapping_returns_are_named(backtest, days):
    for horizon in (2, 10):
        table = {"ret": days.ret.rolling(horizon).sum(), "q": -1.64 * horizon**0.5}
        assert warned(backtest(table, "--returns --quantile q --tau 0.05"), "overlap")


@pytest.mark.parametrize("other", ["VaR_95", "model_b"])
def test_a_file_without_returns_is_refused(cli, days, other):
    pd.DataFrame({"a": -days.q1, other: -days.q}).to_csv("a.csv")
    result = cli("backtest", "a.csv", "--var", "a", "--tau", 0.01)
    assert (result.status, "there are no returns" in result.err) == (2, True)


def test_an_unrelated_forecast_that_passes_for_prices_is_named(backtest, days):
    table = {"a": -days.q, "b": -days.ret.rolling(100).quantile(0.05)}
    assert warned(backtest(table, "--var a --tau 0.05"), "'b' was read as prices")


def test_a_header_that_is_a_number_comes_before_the_column_of_that_number(backtest, days):
    table = {"ret": days.ret, "5": days.q, "2": days.es, "1": days.q1}
    result = backtest(table, "--quantile 5 --tau 0.05")
    assert (result["hit_dates"], warned(result, "headed '5', was read")) == (hit_dates(days), True)
    pd.DataFrame(table).to_csv("b.csv")
    assert backtest(days.ret, "--quantile b.csv:5 --tau 0.05")["hit_dates"] == hit_dates(days)


@pytest.mark.parametrize(
    ("header", "level"),
    [
        *{
            "VaR_99": 0.01,
            "alpha(2.5%)": 0.025,
            "var975": 0.025,
            "q0.05": 0.05,
            "VaR 99.9%": 0.001,
        }.items(),
        *dict.fromkeys(["hs250", "var_10d", "garch11", "ewma_0.94", "q1999", "VaR (%)"]).items(),
    ],
)
def test_the_level_in_a_header(header, level):
    assert level_in(header) == level


def test_a_level_that_the_header_denies_is_named(backtest, days):
    assert warned(backtest({"ret": days.ret, "VaR_99": -days.q1}, "--var 3 --tau 0.05"), "0.01")


def test_several_forecasts_levels_and_files_in_the_order_typed(backtest, days):
    pd.DataFrame({"q": -1.1 * days.q, "es": -1.1 * days.es})[50:].to_csv("b.csv")
    result = backtest(
        days,
        "--quantile q1 --tau 0.01 --shortfall none --var b.csv:q --tau 0.05 --shortfall b.csv:es "
        "--quantile q --tau 0.05 --shortfall es --report r.html --plot p.svg",
    )
    days["b.csv:q"] = 1.1 * days.q
    assert {name: model["hit_dates"] for name, model in result["models"].items()} == {
        name: hit_dates(days[50:], name) for name in ("q1", "b.csv:q", "q")
    }
    assert [model["tau"] for model in result["models"].values()] == [0.01, 0.05, 0.05]
    assert [(c["first"], c["second"]) for c in result["comparisons"]] == [("b.csv:q", "q")] * 2
    assert (result["tau"], warned(result, "550 days that they share")) == (None, True)
    page = Path("r.html").read_text("utf-8")
    assert all(text in page for text in ("level τ", "Diebold–Mariano tests", "joined by date"))
    assert "q1, τ = 0.01" in Path("p.svg").read_text("utf-8")


def test_no_output_replaces_a_file_of_forecasts(cli, days):
    days.to_csv("a.csv")
    days.to_csv("b.csv")
    result = cli("backtest", "a.csv", "--quantile", "b.csv:q", "--tau", 0.05, "--report", "b.csv")
    assert (result.status, "is the input of --quantile" in result.err) == (2, True)


def test_a_long_file_is_tested_on_the_days_that_its_models_share(backtest, cli, days):
    long = pd.concat([days.assign(Model="a"), days[20:].assign(Model="b", q=days.q1)])
    result = backtest(long.sort_index(kind="stable"), "--quantile q --tau 0.05")
    assert result["models"]["a"]["hit_dates"] == hit_dates(days[20:])
    assert result["models"]["b"]["hit_dates"] == hit_dates(days[20:], "q1")
    pd.concat([days.assign(Model="a"), (2 * days).assign(Model="b")]).to_csv("a.csv")
    assert "same returns" in cli("backtest", "a.csv", "--quantile", "q", "--tau", 0.05).err


def test_a_model_that_is_replaced_over_time_gives_one_forecast(backtest, days):
    days["model"] = ["old"] * 300 + ["new"] * 300
    assert backtest(days, "--quantile q --tau 0.05")["n_obs"] == 600


def test_a_bad_last_year_has_its_own_light(backtest):
    y = np.tile([1.0, -1.0], 1250)
    y[-250::20] = -3
    result = backtest({"ret": y, "v": 2}, "--var v --tau 0.01", index=False)
    lights = result["traffic_light"], result["traffic_light_250"], result["hits_250"]
    assert lights == ("green", "red", 13)
