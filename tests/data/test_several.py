"""Several series are joined by date before their returns are taken."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from caviar_mc.data.request import Reading
from caviar_mc.data.several import read_several
from caviar_mc.errors import InputError


@pytest.fixture
def prices():
    walk = np.random.default_rng(1).standard_normal((120, 2)).cumsum(axis=0)
    dates = pd.bdate_range("2020-01-01", periods=120, name="date")
    return pd.DataFrame(100 * np.exp(walk / 100), dates, ["a", "b"])


def read(file, *series, **flags):
    return read_several(Reading(Path(file), series=series, **flags))


@pytest.mark.parametrize("seed", range(4))
def test_any_two_calendars_give_the_returns_of_the_joined_prices(prices, seed):
    rng = np.random.default_rng(seed)
    a, b = (prices[name][rng.random(120) > 0.04] for name in "ab")
    a.to_csv("a.csv")
    b[::-1].to_csv("b.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    both = pd.concat([a, b], axis=1, sort=True)
    both.to_csv("both.csv")
    expected = 100 * np.log(both.dropna()).diff().dropna()
    for found in (read("a.csv", "a=a.csv", "b=b.csv:b"), read("both.csv", "a=a", "b=3")):
        for name, whole in (("a", a), ("b", b)):
            one = found.series[name]
            assert one.returns == pytest.approx(expected[name].to_numpy())
            assert (one.dates == expected.index.to_numpy()).all()
            assert one.dropped == len(whole) - len(expected) - 1
        assert found.warnings == ()


def test_returns_beside_prices_keep_their_dates_and_warn_of_holes(prices):
    returns = 100 * np.log(prices).diff()
    prices.a.drop(prices.index[50]).to_csv("a.csv")
    returns.b.fillna(0.5).rename("return").to_csv("b.csv")
    found = read("a.csv", "a=a", "b=b.csv")
    assert found.series["b"].returns == pytest.approx(returns.b.dropna().drop(prices.index[50]))
    assert found.series["a"].returns[49] == pytest.approx(returns.a.iloc[50:52].sum())
    assert [w[:35] for w in found.warnings] == ["b loses 1 return within the series,"]


def test_the_window_holds_for_every_file_and_a_great_loss_is_told(prices):
    prices.a.to_csv("a.csv")
    prices.b[60:].to_csv("b.csv")
    assert read("a.csv", "a=a", "b=b.csv").warnings == ("a loses 60 of its 120 days in the join.",)
    found = read("a.csv", "a=a", "b=b.csv", start="2020-04-01")
    assert (found.warnings, found.description[-25:]) == ((), "Days lost: 0 of a, 0 of b")


def test_undated_columns_of_one_file_are_joined_by_row(prices):
    prices.iloc[7, 1] = np.nan
    prices.to_csv("both.csv", index=False)
    found = read("both.csv", "a=a", "b=b")
    assert found.series["a"].returns == pytest.approx(100 * np.diff(np.log(prices.dropna().a)))


@pytest.mark.parametrize(
    ("rows", "index", "message"),
    [
        (slice(None), False, "--series b: b.csv has no dates"),
        (slice(None, None, 5), True, "b has a value every 7 days and a every 1"),
        (slice(70, None), True, "has no date in common with a"),
    ],
)
def test_files_that_cannot_be_joined_are_refused(prices, rows, index, message):
    prices.a[:60].to_csv("a.csv")
    prices.b[rows].to_csv("b.csv", index=index)
    with pytest.raises(InputError, match=message):
        read("a.csv", "a=a", "b=b.csv", kind="prices")
