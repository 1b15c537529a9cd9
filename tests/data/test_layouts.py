"""Layouts and dates that are easily misread: each gives the clean file's result, or a refusal."""

from datetime import UTC, date, datetime, timedelta

import pytest

from caviar_mc.errors import InputError
from tests.data.made_up import CLEAN, DAYS, NOISE, PRICES, assert_clean, lines

HOURS = [datetime(2021, 3, 1 + i // 8, 9 + i % 8, 30) for i in range(40)]
MONTHS = [date(1980 + i // 12, 1 + i % 12, 1) for i in range(40)]
QUARTERS = [date(1980 + i // 4, 1 + 3 * (i % 4), 1) for i in range(40)]
WEEKS = [date(2021, 3, 1) + timedelta(weeks=i) for i in range(40)]
YEARS = [date(1980 + i, 1, 1) for i in range(40)]


def unix(day):
    return datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("header", "template", "days"),
    [
        ("year mon day close", "{d.year} {d.month} {d.day} {p}", DAYS),
        ("dd,mm,yy,x", "{d.day},{d.month},{d:%y},{p}", DAYS),
        ("M;X;D;Y", "{d.month};{p};{d.day};{d.year}", DAYS),
        ("Tag,Monat,Jahr,x", "{d.day},{d:%b},{d.year},{p}", DAYS),
        ("", "{d.year} {d.month} {d.day} {p}", DAYS),
        ("yr,mo,x", "{d.year},{d.month},{p}", MONTHS),
        ("Year,x", "{d.year},{p}", YEARS),
        ("<DATE>;<TIME>;<CLOSE>", "{d:%Y%m%d};{d:%H%M%S};{p}", HOURS),
        ("Time,Date,x", "{d.hour}{d:%M},{d:%Y-%m-%d},{p}", HOURS),
        ("Date,Time,x", "{d:%d %b %Y},{d:%I:%M %p},{p}", HOURS),
        ("", "{d:%Y.%m.%d},{d:%H:%M},{p}", HOURS),
        ("Date Time Close", "{d:%Y-%m-%d} {d:%H:%M} {p}", HOURS),
        ("Y,M,D,Hour,Min,Close", "{d.year},{d.month},{d.day},{d.hour},{d.minute},{p}", HOURS),
        ("Date,Time,x", "{d},000000,{p}", DAYS),
        ("", "{d:%Y%m%d %H%M%S};{p}", HOURS),
        ("", "{d:%Y%m%d%H%M},{p}", HOURS),
        ("", "{d:%d%b%Y:%H:%M:%S},{p}", HOURS),
        ("", "{d:%y%m%d},{p}", DAYS),
        ("date,x", "{d.day}{d:%m%Y},{p}", DAYS),
        ("", "{d:%m/%Y},{p}", MONTHS),
        ("", "{d.year}m{d.month},{p}", MONTHS),
        ("", "{d:%Y %b},{p}", MONTHS),
        ("", "{d:%G-W%V},{p}", WEEKS),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_dates_in_other_forms(read, header, template, days, step):
    assert_clean(read(f"{header}\n" + lines(template, days=days, step=step)), days)


@pytest.mark.parametrize(
    ("spell", "days"),
    [
        (lambda day: f"{day.year}Q{day.month // 3 + 1}", QUARTERS),
        (lambda day: day.toordinal() + 366, DAYS),
        (lambda day: f"{unix(day):.0f}000000000", DAYS),
    ],
    ids=["quarters", "MATLAB", "nanoseconds"],
)
def test_computed_dates(read, spell, days):
    assert_clean(read("date,x\n" + lines("{d},{p}", days=map(spell, days), step=-1)), days)


def test_repeated_dates_still_chooses_one_row_a_day_beside_a_column_of_times(read):
    text = "Date,Time,Close\n" + lines("{d:%Y-%m-%d},{d:%H:%M},{p}", days=HOURS)
    assert read(text, repeated="last", kind="returns").returns.tolist() == PRICES[7::8].tolist()


def test_a_rounded_unix_column_loses_to_exact_dates_and_alone_is_doubted(read):
    stamps = [(f"{1000 * unix(day):.5E}", day) for day in DAYS]
    assert_clean(read("Unix,Date,Close\n" + lines("{d[0]},{d[1]},{p}", days=stamps)))
    assert_clean(read("Unix,Close,Date\n" + lines("{d[0]},{p},{d[1]}", days=stamps)))
    assert "rounded" in read("Unix,Close\n" + lines("{d[0]},{p}", days=stamps)).warnings[0]


def test_a_rising_number_does_not_displace_the_dates(read):
    assert_clean(read("Date,Open,Trades,Close\n" + lines("{d},{q},4{i:02}00,{p}")))


def test_date_column_chooses_between_dates(read):
    text = "Paid,Traded,Close\n" + lines("{d[0]},{d[1]},{p}", days=zip(WEEKS, DAYS, strict=True))
    assert_clean(read(text), WEEKS)
    assert_clean(read(text, date_column="traded"))
    assert_clean(read(text, date_column="2"))
    assert_clean(read(text, date_column="none"), None)
    with pytest.raises(InputError, match=r"did you mean 'Traded'.*--date-column"):
        read(text, date_column="Trade")
    with pytest.raises(InputError, match="--date-column"):
        read(text, date_column="Close")


def test_a_countdown_asks_which_way_time_runs(read):
    newest_first = "day,close\n" + lines("{i},{p}", step=-1)
    with pytest.raises(InputError, match=r"39 to 0.*--date-column none.*--date-column 1"):
        read(newest_first)
    assert_clean(read(newest_first, date_column="1"), None)
    to_expiry = lines("{d},{p}", days=range(39, -1, -1))
    assert_clean(read("day,close\n" + to_expiry, date_column="none"), None)
    assert "counts down" in read(",close\n" + to_expiry).warnings[0]


def test_dates_in_an_unknown_form_are_never_passed_over_in_silence(read):
    template = "{d:%Y-day%j},{p}"
    assert "not checked" in read(lines(template, days=MONTHS)).warnings[0]
    assert "not checked" in read("when,x\n" + lines("{d:%b-%y},{p}", days=MONTHS)).warnings[0]
    assert_clean(read(lines(template), date_column="none"), None)
    for days in (DAYS, MONTHS[::-1], MONTHS[:15] + MONTHS[30:] + MONTHS[15:30]):
        with pytest.raises(InputError, match=r"known form.*--date-column none"):
            read(lines(template, days=days))
    with pytest.raises(InputError, match="years in 'Year' do not rise"):
        read("Year,Close\n" + lines("{d.year},{p}", days=MONTHS, step=-1))


@pytest.mark.parametrize("gap", [",", "  "])
@pytest.mark.parametrize("second", ["{d.year},{q},{q}", "{d:%Y%m},{q},{q},{q}"])
def test_only_the_first_of_several_tables_is_read(read, gap, second):
    text = "Made from the 202012 database\n\n,A,B\n" + lines("{d:%Y%m},{r},{q}", days=MONTHS)
    text += "\n Annual Factors: January-December\n,A,B\n" + 2 * lines(second, days=YEARS)
    series = read((text + "\nCopyright 2021 Nobody\n").replace(",", gap), column="A")
    assert (series.returns.tolist(), series.dates.tolist()) == (NOISE.tolist(), MONTHS)
    assert "a second table, from line 45" in series.warnings[0]


def test_a_repeated_header_or_a_bad_row_is_no_second_table(read):
    assert_clean(read(CLEAN.replace("2021-04-01", "Date,Close\n2021-04-01")))
    with pytest.raises(InputError, match="line 26"):
        read(CLEAN.replace("2021-04-01", "\noops,1.5\n2021-04-01"))


@pytest.mark.parametrize(
    ("header", "template", "column"),
    [
        (",BBB,,AAA,\nDate,Open,Close,Open,Close", "{d},{q},{q},{q},{p}", "AAA Close"),
        ("BBB,,,AAA,\nDate,PX_LAST,,Date,PX_LAST", "2020-01-01,{q},,{d},{p}", "AAA"),
        (",BBB,AAA\nDate,Bid,Last", "{d},{q},{p}", "AAA"),
    ],
)
def test_tickers_above_the_header(read, header, template, column):
    assert_clean(read(f"{header}\n" + lines(template), column=column))


@pytest.mark.parametrize("line", [0, 1, 20, 40])
@pytest.mark.parametrize("spaces", [" ", "   "])
def test_one_row_with_spaces_for_a_tab(read, line, spaces):
    rows = ("Date\tOpen\tClose\tA note\n" + lines("{d}\t{q}\t{p}\t")).split("\n")
    rows[line] = rows[line].replace("\t", spaces, 1)
    assert_clean(read("\n".join(rows)))


def test_a_name_with_a_space_stays_whole_above_rows_that_end_in_a_tab(read):
    assert_clean(read("Date\tMy fund\tClose\n" + lines("{d}\t{q}\t{p}\t")))


@pytest.mark.parametrize("cell", ["#REF!", "########"])
def test_a_last_row_whose_date_is_a_spreadsheets_error_is_no_footer(read, cell):
    with pytest.raises(InputError, match=f"line 42: '{cell}' is not a date"):
        read(f"{CLEAN}{cell},99.5\n")


@pytest.mark.parametrize(
    ("key", "first", "second"), [("Symbol", "AAA", "B"), ("PERMNO", 11, 12), ("Thing", "AAA", "B")]
)
@pytest.mark.parametrize("repeated", [None, "first", "keep"])
def test_stacked_series_are_never_spliced(read, key, first, second, repeated):
    one, other = f"{{d}},{first},{{p}}", f"{{d}},{second},{{q}}"
    for body in (lines(f"{one}\n{other}"), lines(one) + lines(other)):
        text = f"Date,{key},Close\n{body}"
        with pytest.raises(InputError, match=f"stacks 2 series.*--where {key}={first}$"):
            read(text, repeated=repeated)
        assert_clean(read(text, where=(f"{key}={first}",)))


def test_stacks_without_shared_dates(read):
    with pytest.raises(InputError, match="--where Ticker=A"):
        read("Ticker,Close\n" + lines("A,{p}") + lines("B,{q}"))
    renamed = "Date,Ticker,Close\n" + lines("{d},A,{p}").replace(",A,", ",B,", 9)
    assert "'Ticker' changes" in read(renamed).warnings[0]


def test_where(read):
    text = "Date,Id,Side,X\n" + lines("{d},7,Bid,{q}\n{d},7,Ask,{p}\n{d},8,Ask,{q}")
    assert_clean(read(text, where=("id=7.0", "3 = ask")))
    for condition, message in [
        ("Id", "COLUMN=VALUE"),
        ("Sid=Ask", "did you mean 'Side'"),
        ("Id=9", "no row has '9' in 'Id'; it holds 7, 8"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text, where=(condition,))
