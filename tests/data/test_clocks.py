"""Intraday data across the night on which the clocks go back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from caviar_mc.data.index import dates_of
from caviar_mc.errors import InputError
from tests.data.made_up import OTHER, PRICES, RETURNS

PARIS = pd.date_range("2021-10-30 18:00", periods=40, freq="30min", tz="Europe/Paris")
NEW_YORK = pd.date_range("2021-11-06 18:00", periods=40, freq="h", tz="America/New_York")


def table(labels, values=PRICES):
    return "Date,Close\n" + "".join(f"{a},{b}\n" for a, b in zip(labels, values, strict=True))


@pytest.mark.parametrize("times", [PARIS, NEW_YORK], ids=["Paris", "New York"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M %Z", "%d %b %Y %H:%M %z"])
@pytest.mark.parametrize("step", [1, -1])
def test_offsets_put_the_repeated_hour_in_order(read, times, form, step):
    series = read(table(times.strftime(form)[::step], PRICES[::step]))
    np.testing.assert_allclose(series.returns, RETURNS)
    np.testing.assert_array_equal(series.dates, times.tz_localize(None)[1:])
    assert series.warnings == ()


def test_a_parquet_file_keeps_its_offsets(read):
    series = read(pd.DataFrame({"Close": PRICES}, PARIS).to_parquet())
    np.testing.assert_allclose(series.returns, RETURNS)


def test_the_same_instant_twice_is_still_refused(read):
    with pytest.raises(InputError, match="also on line 2"):
        read(table(["2021-10-31 03:00+02:00", "2021-10-31 02:00+01:00"], [50, 51]))


def test_an_hour_of_trading_is_not_an_offset(read):
    hours = pd.date_range("2021-03-01", periods=40, freq="h")
    labels = [f"{hour:%Y-%m-%d %H:%M}-{(hour.hour + 1) % 24:02}:00" for hour in hours]
    np.testing.assert_array_equal(read(table(labels)).dates, hours[1:])


def test_symbols_stacked_from_two_zones_are_refused(read):
    rows = (f"2021-03-0{day} 00:00+0{i}:00,S{i},5{day}\n" for day in range(1, 9) for i in (1, 0))
    with pytest.raises(InputError, match="stacks 2 series"):
        read("Date,Symbol,Close\n" + "".join(rows))


@pytest.mark.parametrize(
    "labels",
    [PARIS, PARIS.tz_convert("Asia/Kolkata"), [int(time.timestamp()) for time in PARIS]],
    ids=["the same zone", "another zone", "Unix time"],
)
def test_files_with_offsets_are_joined_by_instant(read, labels):
    Path("other.csv").write_text(table(labels, OTHER))
    series = read(table(PARIS), x=("v=other.csv",))
    assert (series.x["v"].tolist(), series.warnings) == (OTHER[1:].tolist(), ())


def test_the_repeated_hour_cannot_be_joined_to_a_file_without_offsets(read):
    Path("other.csv").write_text(table(PARIS.tz_convert(None), OTHER))
    with pytest.raises(InputError, match="offsets from UTC in both files"):
        read(table(PARIS), x=("v=other.csv",))


@pytest.mark.parametrize(
    "index",
    [PARIS, PARIS.astype(str), pd.Index(PARIS.to_pydatetime(), dtype=object)],
    ids=["a zone", "text", "objects"],
)
def test_a_pandas_index_is_in_order_too(index):
    np.testing.assert_array_equal(dates_of(pd.Series(0.0, index)), PARIS.tz_localize(None))
