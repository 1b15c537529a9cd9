"""The GARCH fit, against a plain recursion, `arch` and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from arch import arch_model
from scipy import optimize, stats

from caviar_mc.data.reader import read_series
from caviar_mc.errors import NumericalError
from caviar_mc.models.garch import GarchFit, fit_garch

POWERS = {"garch": 2, "gjr": 2, "tgarch": 1}
TRUTHS = {
    "garch": GarchFit("garch", 0.05, 0.1, 0.1, 0.85, 1.0, np.nan, False),
    "gjr": GarchFit("gjr", 0.03, 0.02, 0.16, 0.88, 1.0, np.nan, False),
    "tgarch": GarchFit("tgarch", 0.04, 0.03, 0.17, 0.88, 1.0, np.nan, False),
}

pytestmark = pytest.mark.parametrize("family", POWERS)


def coefficients(fit):
    return np.array([fit.omega, fit.up, fit.down, fit.beta])


def plain_volatilities(fit, y):
    p, sigma = POWERS[fit.family], [fit.start]
    for value in y:
        news = fit.up * max(value, 0) ** p + fit.down * max(-value, 0) ** p
        sigma.append((fit.omega + news + fit.beta * sigma[-1] ** p) ** (1 / p))
    return np.array(sigma)


def in_arch(y, family):
    asymmetric = int(family != "garch")
    return arch_model(y, mean="Zero", o=asymmetric, power=POWERS[family], rescale=False)


def arch_likelihood_at(y, family, omega, up, down, beta):
    """By `arch`'s own recursion, from our start."""
    slopes = [up] if family == "garch" else [up, down - up]
    volatility, variances = in_arch(y, family).volatility, np.empty(y.size)
    start, no_bounds = np.mean(np.abs(y) ** POWERS[family]), np.tile([0, np.inf], (y.size, 1))
    volatility.compute_variance(np.array([omega, *slopes, beta]), y, variances, start, no_bounds)
    return stats.norm.logpdf(y, scale=np.sqrt(variances)).sum()


def arch_maximum(y, family):
    """`arch` may end just outside its constraints, which gains much after an outlier."""
    start = np.mean(np.abs(y) ** POWERS[family]) ** (2 / POWERS[family])
    fit = in_arch(y, family).fit(disp="off", show_warning=False, backcast=start)
    omega, *slopes, beta = fit.params
    up, down = max(slopes[0], 0), max(sum(slopes), 0)
    persistence = max((up + down) / 2 + beta, 1)
    return arch_likelihood_at(y, family, omega, *np.array([up, down, beta]) / persistence)


def returns(kind, size, seed):
    rng = np.random.default_rng(seed)
    if kind == "independent":
        return rng.standard_normal(size)
    y = TRUTHS["gjr"].simulate(rng.standard_t(5, size) * np.sqrt(3 / 5))
    if kind == "stale":
        y[rng.random(size) < 0.3] = 0
    if kind == "crash":
        y[rng.integers(size)] = -25
    return y


def test_volatilities_follow_the_recursion_and_give_the_likelihood(family):
    y = returns("daily", 700, 0)
    fit = fit_garch(y[:500], family)
    sigma = fit.volatilities(y)
    np.testing.assert_allclose(sigma, plain_volatilities(fit, y), rtol=1e-12)
    np.testing.assert_array_equal(sigma[:501], fit.volatilities(y[:500]))
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(y, scale=sigma[:-1])[:500].sum())
    assert fit.log_likelihood == pytest.approx(
        arch_likelihood_at(y[:500], family, *coefficients(fit))
    )
    assert (fit.up == fit.down) == (family == "garch")


def test_simulated_returns_are_their_volatilities_times_the_shocks(family):
    shocks = np.random.default_rng(1).standard_normal(300)
    y = TRUTHS[family].simulate(shocks)
    np.testing.assert_allclose(y, plain_volatilities(TRUTHS[family], y)[:-1] * shocks, rtol=1e-12)


def test_a_long_sample_gives_the_true_coefficients(family):
    truth = TRUTHS[family]
    fit = fit_garch(truth.simulate(np.random.default_rng(2).standard_normal(200_000)), family)
    np.testing.assert_allclose(coefficients(fit), coefficients(truth), atol=0.006)
    assert not fit.on_bound


@pytest.mark.parametrize("size", [250, 1000])
@pytest.mark.parametrize("kind", ["daily", "independent", "stale", "crash"])
def test_the_likelihood_is_as_high_as_archs(family, kind, size):
    for seed in range(4):
        y = returns(kind, size, seed)
        assert fit_garch(y, family).log_likelihood >= arch_maximum(y, family) - 1e-6


def test_the_likelihood_is_as_high_as_archs_on_real_windows(family, shared_data):
    apple = read_series(shared_data / "downloads" / "nasdaqcom_dollar_aapl.csv").returns
    for series in (apple, *np.loadtxt(shared_data / "engle_manganelli_returns.txt").T):
        for size in (250, 1000):
            for first in np.linspace(0, series.size - size, 5, dtype=int):
                y = series[first : first + size]
                assert fit_garch(y, family).log_likelihood >= arch_maximum(y, family) - 1e-6


def test_a_search_without_derivatives_gains_nothing_from_the_fit(family):
    y = TRUTHS[family].simulate(np.random.default_rng(3).standard_normal(3000))
    fit, p = fit_garch(y, family), POWERS[family]
    backcast = (fit.start**p - fit.omega) / ((fit.up + fit.down) / 2 + fit.beta)

    def loss(point):
        omega, up, down, beta = np.abs(point)
        down = up if family == "garch" else down
        start = (omega + ((up + down) / 2 + beta) * backcast) ** (1 / p)
        other = replace(fit, omega=omega, up=up, down=down, beta=beta, start=start)
        return -stats.norm.logpdf(y, scale=other.volatilities(y)[:-1]).sum()

    found = optimize.minimize(loss, coefficients(fit), method="Nelder-Mead")
    assert -found.fun == pytest.approx(fit.log_likelihood, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-100, 0.01, 1e7, -1.0])
@pytest.mark.parametrize("kind", ["daily", "independent", "stale", "crash"])
def test_other_units_and_the_mirror_give_the_same_volatilities(family, kind, unit):
    for seed in range(10):
        y = returns(kind, 500, seed)
        fit, other = fit_garch(y, family), fit_garch(unit * y, family)
        np.testing.assert_allclose(
            other.volatilities(unit * y), abs(unit) * fit.volatilities(y), rtol=1e-5
        )
        assert other.log_likelihood == pytest.approx(fit.log_likelihood - 500 * np.log(abs(unit)))
        assert other.on_bound == fit.on_bound


@pytest.mark.parametrize(
    "awkward",
    [
        pytest.param(lambda y: np.r_[np.zeros(200), y], id="zeros first"),
        pytest.param(lambda y: np.r_[y, np.zeros(200)], id="zeros last"),
        pytest.param(np.abs, id="one sign"),
        pytest.param(np.sign, id="one size"),
        pytest.param(lambda y: np.round(y).astype(int), id="whole numbers"),
        pytest.param(lambda y: y + 1000, id="a mean far from zero"),
        pytest.param(lambda y: np.r_[y, 1e6, y], id="a misprint"),
        pytest.param(lambda y: y[:30:3], id="ten returns"),
    ],
)
def test_awkward_samples_fit_at_least_as_well_as_a_constant_volatility(family, awkward):
    y = awkward(returns("daily", 300, 4))
    y.flags.writeable = False
    fit = fit_garch(y, family)
    assert (coefficients(fit) >= 0).all()
    assert (fit.volatilities(y) > 0).all()
    assert fit.log_likelihood >= stats.norm.logpdf(y, scale=np.sqrt(np.mean(y**2))).sum() - 1e-6


def test_a_volatility_that_grows_without_end_puts_the_persistence_on_its_bound(family):
    y = np.random.default_rng(5).standard_normal(500) * np.exp(np.linspace(0, 6, 500))
    fit = fit_garch(y, family)
    mean_size = stats.norm.expect(lambda z: abs(z) ** POWERS[family])
    assert fit.on_bound
    assert mean_size * (fit.up + fit.down) / 2 + fit.beta == pytest.approx(1)


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (np.zeros(300), "fewer than 10 nonzero"),
        (np.empty(0), "fewer than 10 nonzero"),
        (np.r_[np.ones(300), np.nan], "not finite"),
        (np.full(300, 1e200), "too large or too small"),
        (np.full(300, 1e-200), "too large or too small"),
    ],
)
def test_a_sample_that_cannot_be_fitted_is_refused_with_its_cause(family, y, cause):
    with pytest.raises(NumericalError, match=cause):
        fit_garch(y, family)
