"""Look-alikes of the files that people download and save. All numbers are made up."""

import doctest
import io
import math
import sys
from datetime import date, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from caviar_mc.data import raw, reader
from caviar_mc.data.reader import read_series
from caviar_mc.errors import InputError

DAYS = [date(2021, 3, 11), date(2021, 3, 12), date(2021, 3, 15), date(2021, 3, 16)]
PRICES = [1234.5, 1250.25, 1199.75, 1210.0]
EXPECTED = [100 * math.log(after / before) for before, after in pairwise(PRICES)]


def body(template, *, step=1, swap=None):
    """One line a day: {d} is the date, {p} the price, {q} another price and {i} a counter."""
    lines = [
        template.format(d=d, p=p, q=p * (1.1 + i / 7), i=i + 1)
        for i, (d, p) in enumerate(zip(DAYS, PRICES, strict=True))
    ]
    text = "\n".join(lines[::step]) + "\n"
    return text.translate(str.maketrans(*swap)) if swap else text


PLAIN = "Date,Close\n" + body("{d},{p}")


def assert_prices(series, dated=True):
    assert series.kind == "prices"
    assert series.returns == pytest.approx(EXPECTED)
    assert (series.dates.tolist() == DAYS[1:]) if dated else (series.dates is None)


DATED = {
    "yahoo": "Date,Open,Close,Adj Close,Volume\n" + body("{d},{q},{q},{p},900"),
    "yfinance": "Price,Close,High\nTicker,ABC,ABC\nDate,,\n" + body("{d},{p},{q}"),
    "yfinance by ticker": "Ticker,ABC,ABC\nPrice,Open,Close\nDate,,\n" + body("{d},{q},{p}"),
    "time zones": "Date,Close\n" + body("{d} 00:00:00-05:00,{p}"),
    "investing": '\ufeff"Date","Price","Open","Vol.","Change %"\n'
    + body('"{d:%m/%d/%Y}","{p:,.2f}","{q:,.2f}","1.2M","0.{i}%"', step=-1),
    "nasdaq": "Date, Close/Last, Open\r\n" + body("{d:%m/%d/%Y}, ${p}, ${q}\r", step=-1),
    "german": "Datum;Eröffnung;Schlusskurs\n"
    + body("{d:%d/%m/%Y};{q:,.2f} €;{p:,.2f} €", swap=(",./", ".,.")),
    "french": "Date\tOuverture\tClôture\n"
    + body("{d}\t{q:,.2f}\t{p:,.2f}", swap=(",.", "\u202f,")),
    "swiss": "Datum;Kurs\n" + body("{d};CHF {p:,.2f}", swap=(",", "’")),
    "chinese": "日期,开盘,收盘\n" + body("{d.year}年{d.month}月{d.day}日,{q},{p}"),
    "quantmod": '"Index","ABC.Open","ABC.Close"\n' + body("{d},{q},{p}"),
    "no header": body("{d},{p}"),
    "spaces": "Date  Open  Adj Close\n" + body("{d} 16:00  {q}   {p}"),
    "spaces and decimal commas": body("{d} {p}", swap=(".", ",")),
    "R row names": '"Open" "Close"\n' + body('"{d}" {q} {p}'),
    "pandas series": ",0\n" + body("{d},{p}"),
    "numeric ticker": "Date,7203\n" + body("{d},{p}"),
    "counter": body("{i},{d},{p}"),
    "yyyymmdd": body("{d:%Y%m%d} {p}"),
    "month names": "Date,Close\n" + body('"{d:%b %d, %Y}",{p}'),
    "short month names": body("{d:%d-%b-%y},{p}"),
    "serial numbers": "Date,X\n44266,1234.5\n44267,1250.25\n44270,1199.75\n44271,1210\n",
    "month names among spaces": body("{d:%d %b %Y} {p}", step=-1),
    "date in parts": "Year,Month,Day,X\n" + body("{d.year},{d.month},{d.day},{p}", step=-1),
    "prefixed names": "Date,Close,ABC Adj Close\n" + body("{d},{q},{p}"),
    "dates last": "Close,Date\n" + body("{p},{d}"),
    "titles": "Prices, daily\nExported,2024-01-05\nRows,4\n2024-01-05\n\n" + PLAIN,
    "units": "Date,Open,Close\n,USD,USD\n" + body("{d},{q},{p}"),
    "footers": PLAIN + "Total,4894.5\n,\nSource: made up, 2024\n",
    "sep line": "sep=;\nDate;Close;\n" + body("{d};{p};"),
    "line break in a cell": "Date,Note,Close\n" + body('{d},"two\nlines",{p}'),
}
UNDATED = {
    "bare": body("{p}"),
    "header": "Closing price\n" + body("{p}"),
    "counter": body("{i} {p}"),
    "pandas frame": ",0\n" + body("{i},{p}"),
    "numpy header": "# open close\n" + body("{q} {p:e}"),
    "decimal commas": "Kurs\n" + body("{p}", swap=(".", ",")),
    "thousands commas": body("{p:,.2f}"),
    "thousands spaces": body("{p:,.2f}", swap=(",.", " ,")),
    "total": "Name,Close\n" + body("ABC,{p}") + "Total,4894.5\n",
}


@pytest.mark.parametrize("name", DATED)
def test_dated_layouts(read, name):
    assert_prices(read(DATED[name]))


@pytest.mark.parametrize("name", UNDATED)
def test_undated_layouts(read, name):
    assert_prices(read(UNDATED[name]), dated=False)


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("utf-16", "Clôture"),
        ("utf-16-be", "Clôture"),
        ("cp1252", "Clôture"),
        ("cp1250", "Zamknięcie"),
        ("cp1251", "Закрытие"),
        ("gbk", "收盘价"),
        ("cp932", "終値"),
        ("cp949", "종가"),
    ],
)
def test_encodings(read, encoding, header):
    series = read((f"Date;Open;{header}\n" + body("{d};{q};{p}")).encode(encoding))
    assert series.column == header
    assert_prices(series)


@pytest.mark.parametrize("mark", ["", ".", "null", "NaN", "#N/A", "-"])
def test_holidays_are_dropped_before_differencing(read, mark):
    series = read(PLAIN.replace("2021-03-15", f"2021-03-13,{mark}\n2021-03-15"))
    assert_prices(series)
    assert series.skipped == 1


def test_description(read, tmp_path):
    text = "My index\nDatum;Hoch;Schluss\n17/03/2021;;\n" + body("{d:%d/%m/%Y};{q};{p}", step=-1)
    assert read(text.replace(".", ",") + "Quelle: keine").description.splitlines() == [
        f"File: {tmp_path / 'data.csv'} (separated by semicolons, decimal comma)",
        "Column: Schluss (the close; --column chooses another)",
        "Dates: 2021-03-11 to 2021-03-16 (column 1, day first); "
        "newest first in the file, so reversed",
        "Values: 4 prices (inferred), giving 3 returns (100 × log differences)",
        "Skipped: 1 row without a value; 1 title row (line 1: 'My index'); "
        "1 footer row (line 8: 'Quelle: keine')",
    ]


def test_window_selects_rows_before_differencing(read):
    series = read(PLAIN + "2021-03-17,.\n", start="2021-03-12", end="2021-03-15")
    assert series.returns == pytest.approx(EXPECTED[1:2])
    assert (series.dates.tolist(), series.skipped) == ([DAYS[2]], 0)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("0.77\n-1.5\n0.25\n", {}),
        ("r\nNA\n0.77%\n−1.5%\n+.25 %\n", {}),
        ("0.77\n1.5-\n0.25\n", {}),
        ("0.77\n(1.5)\n2.5e-1\n", {}),
        ("0,77\n-1,5\n0,25\n", {"decimal": "comma"}),
        ("0,1\n9.5,0.77\n9.6,-1.5\n9.7,0.25\n", {"column": "2"}),
        ("Close,Change %\n9.5,0.77%\n9.6,-1.5%\n9.7,0.25%\n", {"kind": "returns"}),
    ],
)
def test_returns_are_used_as_they_are(read, text, flags):
    series = read(text, **flags)
    assert (series.kind, series.returns.tolist()) == ("returns", [0.77, -1.5, 0.25])


@pytest.mark.parametrize("column", ["3", "B", "b"])
def test_column_by_name_or_number(read, column):
    assert_prices(read("Date,A,B\n" + body("{d},{q},{p}"), column=column))


def test_series_side_by_side_keep_their_own_dates(read):
    assert_prices(read("Date,A,Date,B\n" + body("2020-01-0{i},{q},{d},{p}"), column="B"))


@pytest.mark.parametrize(("order", "last"), [("dmy", date(2021, 2, 1)), ("mdy", date(2021, 1, 2))])
def test_date_order(read, order, last):
    assert read("01/01/2021,50\n01/02/2021,51\n", date_order=order).dates.tolist() == [last]


@pytest.mark.parametrize(("mark", "second"), [("point", 1.002), ("comma", 1002)])
def test_decimal(read, mark, second):
    series = read("Close\n998\n1.002\n", decimal=mark)
    assert series.returns == pytest.approx([100 * math.log(second / 998)])


def test_another_column_settles_the_decimal_mark(read):
    series = read("Kurs;Hoch\n998;998,5\n1.002;1.003,5\n")
    assert series.returns == pytest.approx([100 * math.log(1002 / 998)])


@pytest.mark.parametrize(
    ("repeated", "expected"), [("first", [-1, 2, 4]), ("last", [-1, 3, 4]), ("keep", [-1, 3, 2, 4])]
)
def test_repeated_dates_count_in_the_order_of_the_file(read, repeated, expected):
    text = "2021-03-13,4\n2021-03-12,2\n2021-03-12,3\n2021-03-11,-1\n"
    assert read(text, repeated=repeated, kind="returns").returns.tolist() == expected


def test_intraday_times_are_not_repeats(read):
    series = read("Time,Last\n3/15/2021 1:30 PM,51\n3/15/2021 12:30 PM,50\n")
    assert series.dates.tolist() == [datetime(2021, 3, 15, 13, 30)]
    assert series.returns == pytest.approx([100 * math.log(51 / 50)])


def test_kind_of_a_long_column_without_a_header(read):
    noise = np.random.default_rng(1).normal(size=200)
    assert read("\n".join(map(str, noise))).kind == "returns"
    assert read("\n".join(map(str, 1.1 * np.exp(noise.cumsum() / 100)))).kind == "prices"
    for unclear in (1 + noise / 100, noise.cumsum() - noise.cumsum().mean()):
        with pytest.raises(InputError, match="--prices or --returns"):
            read("\n".join(map(str, unclear)))


def test_an_implausible_move_is_pointed_out(read):
    assert "Line 4 gives a return of -230" in read("Close\n50\n50\n5\n5.1\n").warnings[0]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("01/01/2021,50\n01/02/2021,51\n", {}, "line 2.*--date-order dmy or --date-order mdy"),
        ("12/01/2021,50\n13/01/2021,51\n", {"date_order": "mdy"}, "line 2.*--date-order"),
        ("Date,A,B\n" + body("{d},{p},{q}"), {}, r"line 1.*--column.*2 \(A\), 3 \(B\)"),
        ("Date,Close,Close\n" + body("{d},{p},{q}"), {}, "--column"),
        ("Date,Close,Volume\n" + body("{d},,{q}"), {}, "--column"),
        (PLAIN, {"column": "Clse"}, "did you mean 'Close'"),
        (PLAIN, {"column": "9"}, "no column '9'"),
        (body("{d:%Y%m%d},{p}"), {"column": "1"}, "holds dates"),
        (body("{i};{p}"), {"column": "1"}, "holds a row counter"),
        (body("{i};ABC"), {}, "only dates, text or row counters"),
        (PLAIN + "2021-03-16,1211\n", {}, "line 6.*line 5.*--repeated-dates"),
        (PLAIN.replace("2021-03-15", "2012-03-15"), {}, "line 4.*out of order"),
        (PLAIN.replace("2021-03-15", "2021-02-30"), {}, "line 4: '2021-02-30' is not a date"),
        (PLAIN.replace("2021-03-11", "2021-03-1x"), {}, "line 2: '2021-03-1x' is not a date"),
        (PLAIN.replace("2021-03-16", ""), {}, "line 5: the date is missing"),
        ("Date,Close\n" + body("2021p{i},{p}"), {}, "line 2: '2021p1' is not a date"),
        (body("201{i}H1,{p}", step=-1), {}, "line 1: '2014H1' is not a date"),
        (PLAIN.replace("1199.75", "oops"), {}, "line 4: 'oops'.*not a number"),
        (PLAIN.replace("1234.5", "inf"), {}, "line 2: 'inf'.*not a number"),
        (PLAIN.replace("1210.0", "1e999"), {}, "line 5: '1e999'.*not a number"),
        ("Close\nca. 50.5\n51\n52\n", {}, "line 2: 'ca. 50.5'"),
        ("r\n#DIV/0!\n0.5\n-0.5\n", {}, "line 2: '#DIV/0!'"),
        (PLAIN + "2021-03-17;1211.5\n", {}, "line 6"),
        ("A;B\n1.5;2.5\n1.6;2.6\n1.7;2.7\n1.8 2.8\n", {"column": "A"}, "line 5"),
        (PLAIN.replace("1199.75", "0"), {}, "line 4: the price '0' is zero or less"),
        (PLAIN.replace("1199.75", "-37.6"), {}, "line 4.*zero or less.*--returns"),
        (PLAIN.replace("1199.75", '"1199,75"'), {}, "line 4.*decimal point.*--decimal"),
        ("Date,Close\n" + body("{d},{p:,}"), {}, "line 2.*3 cells where the header has 2"),
        ("A B C\n1.5 2.5 3.5\n1.6 3.6\n1.7 2.7 3.7\n", {"column": "B"}, "line 3.*2 cells"),
        ("Date,Close,Note\n" + body('{d},{p},"x'), {}, "line 2: a quotation mark"),
        ("Close\n998\n1.002\n", {}, "line 3.*1.002 or 1002.*--decimal"),
        ("0,77\n-1,5\n0,25\n", {}, "line 1.*one number or two.*--decimal comma"),
        ("0.5%\n-0.004\n", {}, "line 2.*% sign"),
        ("Total Return\n" + body("{p}"), {}, "--prices or --returns"),
        (body("{p}"), {"start": "2021-01-01"}, "no dates.*--start"),
        (PLAIN, {"start": "2022-01-01"}, "run from 2021-03-11 to 2021-03-16"),
        (PLAIN, {"start": "2021-03-16"}, "fewer than two values"),
        (PLAIN, {"end": "16/03/2021"}, "--end.*YYYY-MM-DD"),
        (PLAIN, {"sheet": "1"}, "leave out --sheet"),
        (PLAIN, {"encoding": "klingon"}, "--encoding"),
        (PLAIN + "é", {"encoding": "ascii"}, "line 6.*--encoding"),
        ("", {}, "empty"),
        ("Date,Close\n", {}, "no rows of numbers"),
        ("<!DOCTYPE html>\n<p>\n404\n500\n", {}, "web page"),
        (b"\xd0\xcf\x11\xe0", {}, "save it as CSV"),
        (b"PK\x03\x04 cut short", {}, "damaged workbook"),
    ],
)
def test_errors_name_line_cause_and_remedy(read, text, flags, message):
    with pytest.raises(InputError, match=message):
        read(text, **flags)


def workbook(number_format="General", **sheets):
    book = openpyxl.Workbook()
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
        for cell in sheet["B"]:
            cell.number_format = number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


SHEET = [["My index"], [], ["Date", "Close"], *zip(DAYS, PRICES, strict=True)]


def test_workbook_sheets(read):
    assert_prices(read(workbook(Notes=[["Made up"]], Daily=SHEET)))
    both = workbook(Other=[[5.5], [5.6]], Daily=SHEET)
    assert_prices(read(both, sheet="daily"))
    assert_prices(read(both, sheet="3"))
    with pytest.raises(InputError, match=r"Other, Daily.*--sheet"):
        read(both)


def test_workbook_numbers_are_never_ambiguous_and_percentages_are_as_shown(read):
    assert read(workbook(A=[[1.002], [-2]])).returns.tolist() == [1.002, -2]
    table = [[DAYS[0], 0.0077], [DAYS[1], -0.015]]
    assert read(workbook("0.00%", A=table)).returns.tolist() == [0.77, -1.5]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode("utf-16"))))
    assert_prices(read_series(Path("-")))


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(raw, "SIZE_LIMIT", 20)
    with pytest.raises(InputError, match="larger than the limit"):
        read(PLAIN)


def test_two_digit_years_cross_the_century(read):
    days = [date(1999, 12, 20) + timedelta(i) for i in range(30)]
    text = "".join(f"{day:%d/%m/%y},{50.5 + i}\n" for i, day in enumerate(days))
    assert read(text).dates.tolist() == days[1:]


PIECES = ["\n", "\n", ",", ";", "\t", " ", '"', ".", "-", "%", "$", "#", "0", "1", "2.5", "1,234"]
PIECES += ["1e308", "Date", "Close", "NA", "2021-03-11", "01/02/03", "20210399", " 99:99", "é"]
NOISE = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)


@st.composite
def damaged_files(draw):
    text = draw(st.sampled_from([*DATED.values(), *UNDATED.values()]))
    at = draw(st.integers(0, len(text)))
    return text[:at] + draw(NOISE)[:12] + text[at + draw(st.integers(0, 12)) :]


@settings(
    max_examples=300,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(st.binary() | NOISE | damaged_files(), st.sampled_from([None, "1", "2"]))
def test_any_bytes_give_a_series_or_an_input_error(read, content, column):
    try:
        series = read(content, column=column)
    except InputError:
        return
    assert len(series.returns) > 0
    assert np.isfinite(series.returns).all()
    if series.dates is not None:
        assert len(series.dates) == len(series.returns)
        assert series.dates.tolist() == sorted(series.dates.tolist())


def test_a_first_line_that_may_be_the_header_of_pandas_is_pointed_out(read):
    assert "header from pandas" in read("0\n0.5\n-0.7\n0.2\n-0.1\n", kind="returns").warnings[0]
    assert not read("0.0\n0.5\n-0.7\n0.2\n-0.1\n", kind="returns").warnings


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(reader)
    assert (failed, attempted > 0) == (0, True)
