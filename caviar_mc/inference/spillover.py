"""The score test of no spillover, series by series.

It is the statistic of `score.py`. Where B is diagonal, a series' quantile moves only with the
coefficients of its own equation. So nearly all of the gradient is zeros, which this leaves out.
"""

import numpy as np

from caviar_mc.errors import NumericalError
from caviar_mc.inference.densities import Density
from caviar_mc.inference.sandwich import inverse
from caviar_mc.inference.score import rank_scores, take_out
from caviar_mc.inference.systems import correlation_of_scores
from caviar_mc.models.estimators import Fit
from caviar_mc.models.system import ALONE, SeparateFit
from caviar_mc.processes.process import Series
from caviar_mc.runtime.streams import Stream


def spillover_statistic(fit: Fit, density: Density, series: Series, seed: Stream) -> float:
    """Each series has its own score, whose tested regressors are the others' |y| and f.

    The scores of two series covary as their ψ do.
    """
    assert isinstance(fit, SeparateFit)
    n, tau, own = fit.sample.series_count, fit.sample.tau, len(ALONE.names)
    weights, residuals = density.estimate(fit, series, seed), fit.residuals.reshape(n, -1)
    points = fit.interpolated.reshape(n, own) % residuals.shape[1]
    remainders, psi = np.empty((n, 2 * (n - 1), residuals.shape[1])), np.empty(residuals.shape)
    for i, of_series in enumerate(weights.reshape(n, -1)):
        gradient = fit.gradient_of_equation(i)
        free, remainders[i] = gradient[:own], gradient[own:]
        if not take_out(free, of_series, remainders[i]):
            raise NumericalError("singular matrix")
        psi[i] = rank_scores(free, residuals[i], points[i], tau)
    score = (remainders @ psi[:, :, None]).ravel()
    rows, owners = remainders.reshape(score.size, -1), np.arange(n).repeat(2 * (n - 1))
    variance = np.dot(rows, rows.T) * correlation_of_scores(psi)[owners][:, owners]
    return float(score @ inverse(variance) @ score) / (tau * (1 - tau))
