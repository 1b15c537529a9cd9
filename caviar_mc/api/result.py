"""What `fit` returns."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from caviar_mc.analysis.fit_bootstrap import SeriesBootstrap
from caviar_mc.analysis.fit_facts import fit_facts, inverted_test
from caviar_mc.analysis.fitted import FittedSeries
from caviar_mc.arrays import Array
from caviar_mc.errors import InputError
from caviar_mc.inference.backtests import Backtest, backtest_fit
from caviar_mc.inference.catalogue import parse_method
from caviar_mc.inference.hypothesis import TestResult, covariance
from caviar_mc.inference.restriction_tests import Wald
from caviar_mc.reports.fit_summary import fit_summary


class FitResult:
    """A fitted CAViaR model. Made by `caviar_mc.fit`; inference is computed on demand.

    Methods that take `density` and `**settings` take those of a config's methods, as in
    `covariance(density="knn", neighbours=60)`. The default is ARB, and the kernel for a score test.
    """

    def __init__(self, series: FittedSeries) -> None:
        self._series, self._fit = series, series.fit

    def __repr__(self) -> str:
        pairs = zip(self.names, self.params, strict=True)
        params = ", ".join(f"{name}={value:.4g}" for name, value in pairs)
        return f"FitResult(tau={self.tau:g}, {params}, loss={self.loss:.6g})"

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names, in the order of `params`."""
        return self._fit.model.names

    @property
    def params(self) -> Array:
        """The estimates."""
        return self._fit.params.copy()

    @property
    def tau(self) -> float:
        """The quantile level."""
        return self._fit.sample.tau

    @property
    def n_obs(self) -> int:
        """The number of returns fitted."""
        return self._fit.sample.y.size

    @property
    def loss(self) -> float:
        """RQ, the sum of the check losses."""
        return self._fit.loss

    @property
    def on_bound(self) -> bool:
        """Whether the estimates lie on or past the edge of the region searched."""
        return self._fit.on_bound

    @property
    def quantiles(self) -> Array:
        """The fitted quantile of each of the `n_obs` returns."""
        return self._fit.quantiles.copy()

    @property
    def holdout_quantiles(self) -> Array:
        """The one-step forecast for each held-out return."""
        return self._series.path[self.n_obs : -1].copy()

    @property
    def forecast(self) -> float:
        """The quantile for the day after the data ends."""
        return float(self._series.path[-1])

    @property
    def shortfall(self) -> float:
        """The expected shortfall for that day; NaN if the forecast has the wrong sign."""
        return float(self._series.shortfalls[-1])

    @property
    def in_sample(self) -> Backtest:
        """The backtests of the fitted returns."""
        return backtest_fit(self._fit, Wald.of({}).density, self._series.context)

    @property
    def out_of_sample(self) -> Backtest | None:
        """The backtests of the held-out returns, if there are any."""
        return self._series.out_of_sample

    def covariance(self, density: str | None = None, **settings: Any) -> Array:
        """The covariance of the estimates, D⁻¹ A D⁻¹ / T."""
        wald = self._series.checked(Wald.of(settings | {"density": density}))
        return covariance(self._fit, wald.density, self._series.context)

    def std_errors(self, density: str | None = None, **settings: Any) -> Array:
        """The square roots of that covariance's diagonal."""
        return np.sqrt(self.covariance(density, **settings).diagonal())

    def test(
        self, restriction: Any, test: str = "wald", density: str | None = None, **settings: Any
    ) -> TestResult:
        """A `wald`, `score` or `lr` test of words, as in "b2 = b3", or of {"R", "gamma"}.

        With `bootstrap=999`, and always for `lr`, the p-value is a rank among simulated series,
        and the result also counts its `draws` and `failed_draws`.
        """
        method = parse_method(settings | {"test": test, "density": density})
        if not method.needs_restriction:
            raise InputError(f"'{test}' is a backtest; see in_sample and out_of_sample", ("test",))
        evidence = self._series.evidence(self._series.null(restriction))
        return self._series.checked(method).run(evidence).result

    def intervals(
        self,
        level: float = 0.95,
        bootstrap: int = 999,
        *,
        invert: str = "lr",
        **settings: Any,
    ) -> dict[str, tuple[float, float]]:
        """For each coefficient, the least and greatest value that a bootstrap test accepts.

        `invert` is that test: `lr`, or `score`, which takes a density's `settings`. It does not
        rely on the series being near a location–scale process, but its intervals can be very wide.
        An end can be infinite. The summary says where an interval has holes or meets a bound.
        """
        test = inverted_test(invert, settings, bootstrap, level)
        intervals = SeriesBootstrap(self._series, test).intervals()
        return {name: (interval.low, interval.high) for name, interval in intervals.items()}

    def forecast_interval(self, level: float = 0.95, bootstrap: int = 999) -> tuple[float, float]:
        """A bootstrap interval for the true quantile of the day after the data ends."""
        test = inverted_test("lr", {}, bootstrap, level)
        interval = SeriesBootstrap(self._series, test).forecast_interval()
        return interval.low, interval.high

    def summary(
        self,
        density: str | None = None,
        *,
        restriction: Any = None,
        bootstrap: int | None = None,
        level: float = 0.95,
        invert: str = "lr",
        **settings: Any,
    ) -> str:
        """Coefficients, backtests, the forecast and the tests of any `restriction`, as text.

        `bootstrap`, a number of draws, adds intervals of that `level` and bootstrap p-values.
        """
        return fit_summary(
            self.to_dict(
                density,
                restriction=restriction,
                bootstrap=bootstrap,
                level=level,
                invert=invert,
                **settings,
            )
        )

    def to_dict(
        self,
        density: str | None = None,
        *,
        restriction: Any = None,
        bootstrap: int | None = None,
        level: float = 0.95,
        invert: str = "lr",
        **settings: Any,
    ) -> dict[str, Any]:
        """The summary as JSON's types. What cannot be computed is None, and `warnings` says why."""
        return fit_facts(
            self._series, settings | {"density": density}, restriction, bootstrap, level, invert
        )

    def plot(self, file: str | os.PathLike[str]) -> None:
        """Draw the returns, the quantile and the exceedances into a PNG, PDF, SVG or JPEG file."""
        from caviar_mc.reports.series_plot import plot_series  # matplotlib is slow to import

        series = self._series
        plot_series(
            Path(file),
            f"f[t] = {self._fit.model.equation(self.tau)}",
            series.returns,
            {self.tau: series.path[:-1]},
            dates=series.dates,
            hits=series.hits,
            holdout=series.returns.size - self.n_obs,
        )
