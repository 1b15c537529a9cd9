"""What `fit` returns."""

import os
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import Restriction, parse_restriction
from caviar_mc.errors import NumericalError, under
from caviar_mc.estimation.estimators import Fit
from caviar_mc.inference import backtests
from caviar_mc.inference.backtests import Backtest
from caviar_mc.inference.catalogue import parse_method
from caviar_mc.inference.densities import Context, Density
from caviar_mc.inference.evidence import Evidence
from caviar_mc.inference.hypothesis import TestResult, covariance
from caviar_mc.inference.method import Method
from caviar_mc.reports.fit_summary import fit_summary


class FitResult:
    """A fitted CAViaR model. Made by `caviar_mc.fit`; inference is computed on demand.

    Methods that take `density` and `**settings` take those of a config's methods, as in
    `covariance(density="knn", neighbours=60)`. The default is ARB, and the kernel for a score test.
    """

    def __init__(self, fit: Fit, returns: Array, dates: Any) -> None:
        self._fit, self._returns, self._dates = fit, returns, dates
        self._context = Context(fit.seed)

    def __repr__(self) -> str:
        params = ", ".join(
            f"{name}={value:.4g}" for name, value in self._named(self.params).items()
        )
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
        return self._path[self.n_obs : -1].copy()

    @property
    def forecast(self) -> float:
        """The quantile for the day after the data ends."""
        return float(self._path[-1])

    @property
    def in_sample(self) -> Backtest:
        """The backtests of the fitted returns."""
        return self._in_sample(self._method("wald", None, {}).density)

    @property
    def out_of_sample(self) -> Backtest | None:
        """The backtests of the held-out returns, if there are any."""
        hits, path = self._hits[self.n_obs :], self.holdout_quantiles
        if not hits.size:
            return None
        return backtests.backtest(
            hits, self.tau, lambda: backtests.dq_out_of_sample(hits, path, self.tau)
        )

    def covariance(self, density: str | None = None, **settings: Any) -> Array:
        """The covariance of the estimates, D⁻¹ A D⁻¹ / T."""
        return covariance(self._fit, self._method("wald", density, settings).density, self._context)

    def std_errors(self, density: str | None = None, **settings: Any) -> Array:
        """The square roots of that covariance's diagonal."""
        return np.sqrt(self.covariance(density, **settings).diagonal())

    def test(
        self, restriction: Any, test: str = "wald", density: str | None = None, **settings: Any
    ) -> TestResult:
        """A `wald` or `score` test of `restriction`: words, as in "b2 = b3", or {"R", "gamma"}."""
        return self._test(self._restriction(restriction), self._method(test, density, settings))

    def summary(
        self, density: str | None = None, *, restriction: Any = None, **settings: Any
    ) -> str:
        """Coefficients, backtests, the forecast and both tests of any `restriction`, as text."""
        return fit_summary(self.to_dict(density, restriction=restriction, **settings))

    def to_dict(
        self, density: str | None = None, *, restriction: Any = None, **settings: Any
    ) -> dict[str, Any]:
        """The summary as JSON's types. What cannot be computed is None, and `warnings` says why."""
        wald = self._method("wald", density, settings)
        warnings = []
        if self.on_bound:
            warnings.append("The fit is on the bound of the search, where the asymptotics fail.")
        try:
            errors = self.std_errors(density, **settings)
        except NumericalError as error:
            errors = np.full(self.params.size, np.nan)
            warnings.append(f"No standard errors: {error}.")
        held_out = self.out_of_sample
        facts = {
            "equation": self._fit.model.equation(self.tau),
            "tau": self.tau,
            "n_obs": self.n_obs,
            "loss": self.loss,
            "params": self._named(self.params),
            "std_errors": self._named(errors),
            "p_values": self._named(2 * ndtr(-np.abs(self.params) / errors)),
            "density": wald.density.describe(),
            "on_bound": self.on_bound,
            "forecast": self.forecast,
            "value_at_risk": self.forecast if self.tau > 0.5 else -self.forecast,
            "in_sample": asdict(self._in_sample(wald.density)),
            "out_of_sample": asdict(held_out) if held_out else None,
            "warnings": warnings,
        }
        if restriction is not None:
            null, tests = self._restriction(restriction), {}
            score = self._method("score", wald.density.density if settings else density, settings)
            for name, method in {"wald": wald, "score": score}.items():
                try:
                    result = asdict(self._test(null, method))
                except NumericalError as error:
                    result = {"statistic": None, "df": len(null.rows), "p_value": None}
                    warnings.append(f"No {name} test: {error}.")
                tests[name] = result | {"density": method.density.density}
            facts |= {"restriction": null.describe(self.names), "tests": tests}
        return facts

    def plot(self, file: str | os.PathLike[str]) -> None:
        """Draw the returns, the quantile and the exceedances into a PNG, PDF, SVG or JPEG file."""
        from caviar_mc.reports.series_plot import plot_series  # matplotlib is slow to import

        plot_series(
            Path(file),
            f"f[t] = {self._fit.model.equation(self.tau)}",
            self._returns,
            {self.tau: self._path[:-1]},
            dates=self._dates,
            hits=self._hits,
            holdout=self._returns.size - self.n_obs,
        )

    def _columns(self) -> dict[str, Any]:
        """The columns of `caviar-mc fit --out`."""
        count = self._returns.size
        when = {"t": range(1, count + 1)} if self._dates is None else {"date": self._dates}
        return when | {
            "return": self._returns,
            "quantile": self._path[:-1],
            "exceedance": self._hits.astype(int),
            "sample": np.where(np.arange(count) < self.n_obs, "in", "out"),
        }

    @cached_property
    def _path(self) -> Array:
        """The quantile of every return, and of the next day's, on which it does not depend."""
        longer = replace(self._fit.sample, y=np.append(self._returns, 0.0))
        return self._fit.model.quantiles(self._fit.params, longer)

    @cached_property
    def _hits(self) -> backtests.Hits:
        """The fit passes through a few returns; rounding does not make exceedances of them."""
        return self._returns < self._path[:-1] - self._fit.rounding

    def _in_sample(self, density: Density) -> Backtest:
        fit, hits = self._fit, self._hits[: self.n_obs]

        def dq() -> TestResult:
            return backtests.dq_in_sample(
                hits, fit.gradient, density.estimate(fit, self._context), self.tau
            )

        return backtests.backtest(hits, self.tau, dq)

    def _method(self, test: str, density: str | None, settings: dict[str, Any]) -> Any:
        method = parse_method(settings | {"test": test, "density": density})
        method.check(self._fit.model, self.tau, self.n_obs)
        return method

    def _restriction(self, given: Any) -> Restriction:
        with under("restriction"):
            return parse_restriction(given, self.names)

    def _test(self, null: Restriction, method: Method) -> TestResult:
        return method.run(Evidence(self._fit, self._context, null)).result

    def _named(self, values: Array) -> dict[str, Any]:
        pairs = zip(self.names, values.tolist(), strict=True)
        return {name: value if np.isfinite(value) else None for name, value in pairs}
