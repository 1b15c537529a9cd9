"""Codes for a missing value, gaps and changes of frequency."""

import re
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from caviar_mc.errors import InputError
from tests.data.made_up import CLEAN, NOISE, assert_clean, lines


def with_weekend(code):
    return CLEAN.replace("2021-03-08", f"2021-03-06,{code}\n2021-03-07,{code}\n2021-03-08")


@pytest.mark.parametrize("code", ["-99.99", "-999", "-9999.0", "-99.9", "99999", "-99.98999786"])
def test_codes_are_skipped_and_counted(read, code):
    returns = read(lines("{r}") + f"{code}\n" * 60)
    assert (returns.returns.tolist(), returns.skipped) == (NOISE.tolist(), 60)
    assert re.match(rf"{code} in .* missing value: 60 rows", returns.warnings[0])
    assert_clean(read(with_weekend(code)), warnings=1)


def test_codes_of_crsp_among_fractions(read):
    assert read("RET\n0.01\n-66.0\n-0.02\n-88\n0.03\n").returns.tolist() == [0.01, -0.02, 0.03]


@pytest.mark.parametrize(
    "values", [[98.5, 99.99, 99.99, 99, 101.5], [-120, -99, -99, 85, -66], [30, -45, -66, 20]]
)
def test_ordinary_values_are_not_codes(read, values):
    assert read("\n".join(map(str, values)), kind="returns").returns.tolist() == values


@pytest.mark.parametrize(("cell", "code"), [("C", "C"), ("0.00", "0"), ("-1", "-1")])
def test_the_refusal_names_the_flag_that_skips_a_code(read, cell, code):
    with pytest.raises(InputError, match=f"line 7.*--missing {cell}"):
        read(with_weekend(cell))
    series = read(with_weekend(cell), missing=("B", code))
    assert_clean(series)
    assert series.skipped == 2


def spaced(*steps, start=date(2000, 1, 3)):
    """Prices at the given steps, in days."""
    days = [start + timedelta(float(offset)) for offset in np.cumsum([0, *steps])]
    return "Date,Close\n" + "".join(f"{day},{50 + i % 7}.5\n" for i, day in enumerate(days))


WEEK = [1, 1, 1, 1, 3]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([28] * 12 + WEEK * 6, "monthly from 2000-01-03 to 2000-12-04, then daily.*t 2000-12-04"),
        (WEEK * 6 + [7] * 12, "daily from .* then weekly .* --end 2000-02-1"),
        (WEEK * 2 + [3290] + WEEK * 4, "3,290 days from 2000-01-17 to 2009-01-19.*t 2009-01-19"),
        (WEEK * 4 + [21] + WEEK * 6 + [28] + WEEK, "longest of 2 gaps.*--start .* --end"),
        ([30] * 5 + [120] + [30] * 20, "gap of 120 days"),
    ],
)
def test_gaps_and_changes_of_frequency_name_the_flags_that_avoid_them(read, steps, message):
    (warning,) = read(spaced(*steps)).warnings
    assert re.search(message, warning)
    flags = dict(re.findall(r"--(start|end) ([-\d]+)", warning.partition(", or")[0]))
    assert read(spaced(*steps), **flags).warnings == ()


@pytest.mark.parametrize(
    "steps",
    [
        WEEK * 3 + [10, 1, 3, 4, 1, 5] + WEEK * 3,
        [7] * 9 + [14] + [7] * 9,
        [31, 28, 33, 29] * 6,
        ([1 / 24] * 7 + [17 / 24]) * 6,
    ],
)
def test_holidays_and_nights_draw_no_warning(read, steps):
    assert read(spaced(*steps, start=datetime(2000, 1, 3, 9))).warnings == ()
