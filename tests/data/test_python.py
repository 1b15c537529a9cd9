import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import caviar_mc as cm

pytestmark = pytest.mark.filterwarnings("error")

RELABELLED = {
    "as they are": lambda index: index,
    "text": lambda index: index.strftime("%Y-%m-%d"),
    "date objects": lambda index: index.date,
    "periods": lambda index: index.to_period("D"),
    "with a zone": lambda index: index.tz_localize("America/New_York"),
    "in seconds": lambda index: index.as_unit("s"),
}


@pytest.mark.parametrize("relabel", RELABELLED.values(), ids=RELABELLED)
def test_a_series_is_matched_by_its_dates_and_the_result_keeps_them(days, relabel):
    forecasts = days.set_axis(relabel(days.index))[100:]
    result = cm.backtest(days.ret[:550], forecasts.q, 0.05, forecasts.es)
    kept = days[100:550]
    assert result == cm.backtest(kept.ret.to_numpy(), kept.q.to_numpy(), 0.05, kept.es.to_numpy())
    dates = kept.index.strftime("%Y-%m-%d")
    assert (result.first_date, result.last_date, result.dropped) == (dates[0], dates[-1], 100)
    assert result.hit_dates == dates[kept.ret < kept.q].tolist()


def test_times_are_matched_across_zones_and_a_change_of_the_clocks(days):
    days.index = pd.date_range("2021-10-25", periods=600, freq="30min", tz="Europe/Paris")
    result = cm.backtest(days.ret, days.q[7:].tz_convert("Asia/Tokyo"), 0.05)
    assert result == cm.backtest(days.ret[7:], days.q[7:], 0.05)


def test_other_labels_are_matched_too(days):
    days = days.reset_index()
    result = cm.backtest(days.ret, days.q[100:], 0.05)
    assert (result.hits, result.first_date) == ((days.ret < days.q)[100:].sum(), None)


def test_gaps_at_the_ends_are_dropped_and_counted(days):
    y, q = days.ret.to_numpy(copy=True), days.q.to_numpy(copy=True)
    y[0] = q[:30] = q[-1] = np.nan
    with pytest.warns(UserWarning, match="31 day"):
        result = cm.backtest(y, q, 0.05)
    assert (result, result.dropped) == (cm.backtest(y[30:-1], q[30:-1], 0.05), 31)


def test_a_date_that_the_forecasts_lack_is_named(days):
    with pytest.warns(UserWarning, match=r"no value for 1 return .*first on 2020-01-08\)"):
        assert cm.backtest(days.ret, days.q.drop("2020-01-08"), 0.05).n_obs == 599
    assert cm.backtest(days.ret, days.q, 0.05, days.es.iloc[:600]).n_obs == 600


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, q: (y, q.mask(q.index == "2020-01-08")), "quantiles holds 1 NaN within"),
        (lambda y, q: (y.mask(q.index == "2020-01-08"), q), "y holds 1 NaN within"),
        (lambda y, q: (y, q * np.nan), "no return is left"),
        (lambda y, q: (y[:9], q[9:]), "no label in common"),
        (lambda y, q: (y, q.reset_index(drop=True)), "no label in common"),
        (lambda y, q: (y, q.iloc[[0, 0, 1]]), "labels that repeat"),
        (lambda y, q: (y, q[::-1]), "quantiles runs from newest"),
        (lambda y, q: (pd.Series(y.to_numpy()), pd.Series(q.to_numpy()[9:])), "only count rows"),
    ],
)
def test_what_cannot_be_matched_is_refused(days, change, message):
    with pytest.raises(cm.InputError, match=message):
        cm.backtest(*change(days.ret, days.q), 0.05)


def test_warnings_name_arguments_and_no_flags(days):
    with pytest.warns(UserWarning, match=r"look ahead.*quantiles.shift\(1\)") as caught:
        cm.backtest(days.ret, days.q.shift(-1).dropna(), 0.05)
    with pytest.warns(UserWarning, match="zeros.*make them NaN") as more:
        cm.backtest(days.ret, days.q.mask(days.index < "2020-01-08", 0), 0.05)
    assert all("--" not in str(w.message) and w.filename == __file__ for w in [*caught, *more])


def test_a_backtest_is_comparable_hashable_and_plain(days):
    first, second = (cm.backtest(days.ret, days.q, 0.05, days.es) for _ in range(2))
    assert len({first, second, cm.backtest(days.ret, days.q1, 0.01)}) == 2
    assert json.loads(json.dumps(asdict(first), allow_nan=False)) == asdict(first)
