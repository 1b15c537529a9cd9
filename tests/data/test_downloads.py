"""Real downloads, read with no flags, against pandas told exactly how each is written."""

import numpy as np
import pandas as pd
import pytest

from caviar_mc.data.reader import read_series

ISO, US = "%Y-%m-%d", "%m/%d/%Y"
FILES = {
    "sp500.csv": ("Adj Close", ISO, {}),
    "nasdaq100.csv": ("NASDAQ100", ISO, {"na_values": "."}),
    "downloads/yahoo_classic_dax.csv": ("Adj Close", ISO, {}),
    "downloads/yfinance_multiheader_gspc.csv": ("Close", ISO, {"skiprows": [1, 2]}),
    "downloads/fred_new_blank_sp500.csv": ("SP500", ISO, {}),
    "downloads/investing_en_sp500.csv": ("Price", US, {"thousands": ","}),
    "downloads/nasdaqcom_dollar_aapl.csv": ("Close/Last", US, {"skipinitialspace": True}),
    "downloads/semicolon_dmy_buczman.csv": ("indeks", "%d.%m.%Y", {"sep": ";"}),
}


@pytest.mark.parametrize("name", FILES)
def test_prices(shared_data, name):
    column, date_format, options = FILES[name]
    frame = pd.read_csv(shared_data / name, **options)
    cells = frame[column].set_axis(pd.to_datetime(frame.iloc[:, 0], format=date_format))
    prices = cells.dropna().map(lambda cell: float(str(cell).lstrip("$"))).sort_index()

    series = read_series(shared_data / name)

    assert series.column.startswith(column)
    assert (series.kind, series.skipped) == ("prices", cells.isna().sum())
    np.testing.assert_allclose(series.returns, 100 * np.log(prices).diff().iloc[1:], atol=1e-10)
    assert series.dates.tolist() == list(prices.index.date[1:])


@pytest.mark.parametrize("column", [1, 2, 3])
def test_engle_manganelli_returns(shared_data, column):
    path = shared_data / "engle_manganelli_returns.txt"
    series = read_series(path, column=str(column))
    assert (series.kind, series.dates) == ("returns", None)
    np.testing.assert_array_equal(series.returns, np.loadtxt(path)[:, column - 1])
