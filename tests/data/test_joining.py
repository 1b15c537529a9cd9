"""Exogenous series."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from caviar_mc.data.reader import read_series
from caviar_mc.errors import InputError
from tests.data.made_up import CLEAN, DAYS, OTHER, PRICES, RETURNS, assert_clean, lines


@pytest.fixture
def join(read):
    def join(exogenous, source="other.csv", main=CLEAN, **flags):
        Path("other.csv").write_text(exogenous)
        return read(main, x=(f"v={source}",), **flags)

    return join


@pytest.mark.parametrize(
    ("exogenous", "source", "main"),
    [
        ("", "B", "Date,A,B\n" + lines("{d},{p},{q}", step=-1)),
        ("", "4", "Date,Close,Date,B\n" + lines("{d},{p},{d},{q}")),
        (lines("{d:%d.%m.%Y};{q}", step=-1), "other.csv", CLEAN),
        ("Date,A,B\n" + lines("{d},{p},{q}"), "other.csv:B", CLEAN),
        ("Date,Close,V\n" + lines("{d} 16:00,{p},{q}"), "other.csv", CLEAN),
    ],
)
def test_values_are_dated_like_the_returns_and_not_differenced(join, exogenous, source, main):
    series = join(exogenous, source, main)
    assert_clean(series)
    assert series.x["v"].tolist() == OTHER[1:].tolist()


@pytest.mark.parametrize("seed", range(5))
def test_a_join_equals_a_lookup_by_date(join, seed):
    random = np.random.default_rng(seed)
    calendar = np.arange("2021-02-20", "2021-04-20", dtype="datetime64[D]").tolist()
    known = {day: round(random.normal(), 2) for day in calendar if random.random() < 0.8}
    series = join("".join(f"{day},{known.get(day, '')}\n" for day in calendar))
    kept = [(day, value) for day, value in zip(DAYS[1:], RETURNS, strict=True) if day in known]
    assert series.dates.tolist() == [day for day, _ in kept]
    assert series.returns == pytest.approx([value for _, value in kept])  # none spans a drop
    assert series.x["v"].tolist() == [known[day] for day, _ in kept]
    assert series.to_dict()["dropped"] == 39 - len(kept)
    assert f"{len(kept)} dates matched" in series.description
    assert "within the series" in series.warnings[0]


def test_the_only_column_is_taken_whatever_its_header(join, read):
    volumes = "Date,Volume\n" + lines("{d},{q}")
    series = join(volumes)
    assert (series.x["v"].tolist(), series.warnings) == (OTHER[1:].tolist(), ())
    assert "headed as a volume" in read(volumes).warnings[0]
    assert read(volumes, column="Volume").warnings == ()


@pytest.mark.parametrize("source", ["other.csv", "B"])
def test_a_series_that_cuts_the_returns_short_is_named_with_the_dates(join, source):
    frame = pd.DataFrame({"Date": DAYS, "Close": PRICES, "B": np.nan})
    frame.loc[4:29, "B"] = OTHER[4:30]
    series = join(frame[["Date", "B"]].dropna().to_csv(index=False), source, frame.to_csv())
    assert series.warnings == (
        f"--x v starts on {DAYS[4]}, but the returns start on {DAYS[1]}; "
        "this drops the first 3 returns.",
        f"--x v ends on {DAYS[29]}, but the returns run to {DAYS[39]}; "
        "this drops the last 10 returns.",
    )


def test_without_dates_the_lines_are_named(read):
    (warning,) = read("r,B\n0.5,1.5\n-0.5,2.5\n1.5,NA\n", column="r", x=("v=B",)).warnings
    assert "ends on line 3, but the returns run to line 4" in warning


def test_a_hole_in_a_column_of_the_same_file_is_refused_with_a_way_to_drop_it(read):
    rows = ("Date,Close,B\n" + lines("{d},{p},{q}")).splitlines()
    for i in (0, 1, 39):
        rows[i + 1] = rows[i + 1].rpartition(",")[0] + ",NA"
    series = read("\n".join(rows), x=("v=B",))
    assert (series.x["v"].tolist(), series.dropped) == (OTHER[2:39].tolist(), 2)

    rows[10] = rows[10].rpartition(",")[0] + ","
    with pytest.raises(InputError, match="line 11: 'B' is missing for 1 return") as refusal:
        read("\n".join(rows), x=("v=B",))
    series = read("\n".join(rows), x=(shlex.split(str(refusal.value).partition("give --x")[2])[0],))
    assert series.x["v"].tolist() == np.delete(OTHER, [0, 1, 9, 39]).tolist()


def test_undated_files_are_matched_row_for_row(join):
    main = "Close\n" + lines("{p}")
    exogenous = [f"{value}\n" for value in OTHER]
    for rows in (exogenous, exogenous[1:]):
        assert join("".join(rows), main=main).x["v"].tolist() == OTHER[1:].tolist()
    series = join("".join([*exogenous[:9], "-999\n", *exogenous[10:]]), main=main)
    assert series.x["v"].tolist() == np.delete(OTHER, [0, 9]).tolist()
    assert series.returns == pytest.approx(np.delete(RETURNS, 8))
    assert "by position" in join("".join(exogenous)).warnings[0]


@pytest.mark.parametrize(
    ("exogenous", "source", "message"),
    [
        ("1.5\n2.5\n3.5\n", "other.csv", "has 3 rows and the series has 40"),
        (lines("{d:2020-%m-%d},{q}"), "other.csv", "no date in common"),
        (lines("{d} 10:00,{q}\n{d} 16:00,{q}"), "other.csv", "times of day"),
        ("".join(lines("{d},{q}").splitlines(True)[::5]), "other.csv", "every 7 days"),
        ("Date,A,B\n" + lines("{d},{p},{q}"), "other.csv", "give --x v=other.csv:COLUMN"),
        (CLEAN, "other.csv:Clos", "did you mean 'Close'"),
        (CLEAN, "absent.csv", "no file or column 'absent.csv'"),
        (CLEAN, "Open", "no column 'Open'"),
        (CLEAN, "", "write it as NAME=COLUMN"),
    ],
)
def test_errors(join, exogenous, source, message):
    with pytest.raises(InputError, match=f"^--x .*{message}"):
        join(exogenous, source)


def test_the_main_files_flags_reach_an_exogenous_file_only_where_it_needs_them(join):
    main = "Date;Close\n" + lines("{d};{p}").replace(".", ",")
    assert join(lines("{d},{q}0"), main=main, decimal="comma").x["v"][0] == OTHER[1]
    assert join(lines("{d},{p}\n{d},{q}"), repeated="last").x["v"][0] == OTHER[1]


def test_a_number_that_is_also_a_header_is_a_place_and_says_so(read):
    series = read("date,3,1\n2024-01-02,0.5,1\n2024-01-03,-0.5,-2\n2024-01-04,1,3\n", column="3")
    assert series.returns.tolist() == [1, -2, 3]
    assert "column 3, headed '1', was read" in series.warnings[0]


def test_the_vix_joins_as_in_pandas(shared_data):
    index, vix = shared_data / "sp500.csv", shared_data / "vix_daily_close.csv"
    alone = read_series(index)
    closes = pd.read_csv(vix, index_col=0, parse_dates=True)
    expected = closes.join(pd.Series(alone.returns, alone.dates, name="y"), how="inner")
    series = read_series(index, x=(f"vix={vix}",))
    np.testing.assert_array_equal(series.returns, expected["y"])
    np.testing.assert_allclose(series.x["vix"], expected["CLOSE"])
