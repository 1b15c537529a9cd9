"""A change of units, a shift and the mirror change the calibrated process only as they should."""

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.models.calibration import calibrate
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.formula import Sample
from tests.volatility_index import driven_by_index

Y, INDEX = driven_by_index(1000, seed=2)
LINEAR = "b0 + b1 * f[t-1] + b2 * abs(y[t-1]) + b3 * x[t-1]"
TWO_LAGS = "b0 + b1 * x[t-1] + b2 * x[t-2]"
TIED = "b0 + b1 * f[t-1] + b2 * (abs(y[t-1]) + x[t-1])"
LOG, ROOT = (LINEAR.replace("x[t-1]", f"{name}(x[t-1])") for name in ("log", "sqrt"))


def process_of(model, y, x=None, tau=0.05):
    return calibrate(parse_formula(model), Sample.of(y, tau, x=x))


def draw(model, y, x=None, tau=0.05):
    """A series from the calibrated process, and then its quantile on the next day."""
    x = {} if x is None else {"x": x}
    process = process_of(model, y, x, tau)
    series = process.draw(np.random.default_rng(0), y.size, x)
    return np.append(series.y, series.truth.location + series.truth.scale * process.innovation(tau))


@pytest.mark.parametrize(
    ("model", "unit", "shift"),
    [
        (LINEAR, 1, -INDEX.mean()),
        (LINEAR, -1, 0),
        (LINEAR, 1e-6, -1e-3),
        (LINEAR, -1e9, 1e13),
        (TWO_LAGS, -3, 50),
        (TIED, 1, -INDEX.mean()),
        (LOG, 1e-3, 0),
        (ROOT, 1e4, 0),
    ],
)
def test_the_units_sign_and_origin_of_an_exogenous_series_change_no_draw(model, unit, shift):
    expected = draw(model, Y, INDEX)
    np.testing.assert_allclose(draw(model, Y, unit * INDEX + shift), expected, atol=1e-6)
    assert np.corrcoef(np.abs(expected[1:]), INDEX)[0, 1] > 0.25


@pytest.mark.parametrize("model", [LINEAR, TWO_LAGS, LOG])
@pytest.mark.parametrize(("unit", "tau"), [(0.01, 0.05), (1e4, 0.05), (-1, 0.95)])
def test_the_units_of_y_and_the_mirror_carry_over_to_the_draws(model, unit, tau):
    np.testing.assert_allclose(
        draw(model, unit * Y, INDEX, tau) / unit, draw(model, Y, INDEX), atol=1e-6
    )


@pytest.mark.parametrize("shift", [100, -1e5])
@pytest.mark.parametrize("slope", [0.8, 1.0], ids=["stable", "damped"])
def test_a_shift_of_y_shifts_the_draws(slope, shift):
    y = cm.simulate(f"norm(u) + {slope} * y[t-1]", 2000, seed=3)
    y += 1 - y.min()
    expected = draw("b0 + b1 * y[t-1]", y)
    # Before the burn-in, y is at its quartile nearer to 0, and 0.99²⁰⁰ of that start remains.
    tolerance = 1e-6 if shift > 0 or slope < 1 else 0.3 * y.std()
    shifted = draw("b0 + b1 * y[t-1]", y + shift)
    np.testing.assert_allclose(shifted - shift, expected, atol=tolerance)
    assert abs(expected.mean() - y.mean()) < y.std()


def test_a_long_centred_series_gives_back_its_slope():
    y, index = driven_by_index(30_000, seed=1)
    found = process_of("b0 + b1 * x[t-1]", y, {"x": index - 20}).params(0.05)
    assert found == pytest.approx(-1.645 * 0.06 * np.array([20, 1]), rel=0.05)


def test_the_scale_can_rise_with_one_series_and_fall_with_one_that_is_like_it():
    rng = np.random.default_rng(0)
    common, noise = rng.random((2, 20_000))
    x = {"x": common, "v": common + 0.5 * noise}
    y = np.roll(2 + 3 * x["x"] - x["v"], 1) * rng.normal(size=common.size)
    found = process_of("b0 + b1 * x[t-1] + b2 * v[t-1]", y, x).params(0.05)
    assert found == pytest.approx(-1.645 * np.array([2, 3, -1]), abs=0.5)


def test_the_scale_is_zero_where_later_exogenous_values_would_make_it_negative():
    process = process_of(LINEAR, Y, {"x": INDEX})
    x = {"x": np.append(INDEX, np.full(50, -100.0))}
    series = process.draw(np.random.default_rng(0), Y.size + 50, x)
    assert series.truth.scale == process.next_day(series.y, x)[1] == 0


def test_raw_centred_and_negated_series_give_the_same_p_value_and_intervals():
    raw, *others = (
        cm.fit(Y[:400], LINEAR, x={"x": x[:400]}).to_dict(restriction="b2 = 0", bootstrap=19)
        for x in (INDEX, INDEX - INDEX.mean(), -INDEX)
    )
    for facts in others:
        assert facts["tests"]["lr"]["p_value"] == raw["tests"]["lr"]["p_value"]
        assert facts["intervals"]["b2"] == pytest.approx(raw["intervals"]["b2"], rel=1e-3)
        assert facts["forecast_interval"] == pytest.approx(raw["forecast_interval"], rel=1e-4)
