import numpy as np
import pandas as pd
import pytest

from caviar_mc.data.index import dates_of
from caviar_mc.errors import InputError

DAYS = pd.date_range("2021-03-01", periods=6)
INDEXES = {
    "datetimes": DAYS,
    "a zone": DAYS.tz_localize("Asia/Tokyo"),
    "periods": DAYS.to_period("D"),
    "dates": pd.Index(DAYS.date),
    "ISO": DAYS.strftime("%Y-%m-%d"),
    "ISO with offsets": DAYS.strftime("%Y-%m-%dT00:00:00-05:00"),
    "ticker and date": pd.MultiIndex.from_product([["AAA"], DAYS]),
}


@pytest.mark.parametrize("name", INDEXES)
def test_every_date_index_is_read_and_must_be_in_order(name):
    y = pd.Series(np.arange(6.0), INDEXES[name])
    np.testing.assert_array_equal(dates_of(y), DAYS.to_numpy())
    with pytest.raises(InputError, match="newest to oldest"):
        dates_of(y.iloc[::-1])
    with pytest.raises(InputError, match="dates of x are out of order"):
        dates_of(y.iloc[[0, 1, 3, 2, 4, 5]], "x")


@pytest.mark.parametrize(
    "y", [[1.0, 2.0], np.ones(2), pd.Series([1.0, 2.0], [5, 4]), pd.Series([1.0, 2.0], ["b", "a"])]
)
def test_no_dates(y):
    assert dates_of(y) is None


def test_a_missing_date_is_refused():
    with pytest.raises(InputError, match="position 2"):
        dates_of(pd.Series(0.0, DAYS.insert(2, pd.NaT)))
