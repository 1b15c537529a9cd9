"""Forty weekdays of made-up prices, and files that hold them."""

import numpy as np

DAYS = np.busday_offset("2021-03-01", np.arange(40)).tolist()
NOISE = np.random.default_rng(14).normal(size=40).round(2)
PRICES = (50 * np.exp(0.02 * np.arange(40) + NOISE / 100)).round(2)
OTHER = (PRICES[::-1] + NOISE).round(2)
RETURNS = 100 * np.log(PRICES[1:] / PRICES[:-1])


def lines(template, *, days=DAYS, step=1):
    """A line a day: {d} is the date, {p} the price, {q} another, {r} a return and {i} a counter."""
    rows = zip(days, PRICES, OTHER, NOISE, strict=False)
    made = [template.format(d=d, p=p, q=q, r=r, i=i) for i, (d, p, q, r) in enumerate(rows)]
    return "\n".join(made[::step]) + "\n"


CLEAN = "Date,Close\n" + lines("{d},{p}")


def assert_clean(series, days=DAYS, warnings=0):
    np.testing.assert_allclose(series.returns, RETURNS)
    assert series.dates is None if days is None else series.dates.tolist() == days[1:]
    assert len(series.warnings) == warnings
