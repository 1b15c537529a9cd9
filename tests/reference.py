"""Slow, obvious twins of the fast code, and the paper's designs. The benchmarks use them too."""

import numpy as np
from scipy.optimize import linprog, minimize_scalar
from scipy.special import expit

from caviar_mc.estimation.profile import Profile

R1 = "norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
R2 = "norm(u) + 0.2 * f[t-1] + 0.3 * y[t-1]"
R3 = "norm(u) * sqrt(pos(y[t-1])) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
R4 = "(3 if u <= 0.4 else 1 if u <= 0.6 else 2) * norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
SQRT = "b0 * sqrt(pos(y[t-1])) + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])"
DAILY = "std_student(u, 5) * (0.03 + 0.1 * abs(y[t-1])) + 0.9 * f[t-1]"
TWO_LAGS = "b0 + b1 * f[t-1] + c * f[t-2] + b2 * abs(y[t-1]) + b3 * y[t-3]"

# The designs on which the optimum is judged: DGP, model, τ and T.
OPTIMUM_DESIGNS = {
    "R1, τ = 0.5, T = 4000": (R1, "as", 0.5, 4000),
    "R3, τ = 0.05, T = 2000": (R3, SQRT, 0.05, 2000),
    "R4, τ = 0.05, T = 2000": (R4, "as", 0.05, 2000),
    "R1, τ = 0.05, T = 300": (R1, "as", 0.05, 300),
}

# f_t from the parameters b, τ, and the past of f and y (newest last).
RECURSIONS = {
    "sav": lambda b, tau, f, y: b[0] + b[1] * f[-1] + b[2] * abs(y[-1]),
    "as": lambda b, tau, f, y: b[0] + b[1] * f[-1] + b[2] * max(y[-1], 0) - b[3] * min(y[-1], 0),
    "igarch": lambda b, tau, f, y: (
        np.sign(tau - 0.5) * np.sqrt(b[0] + b[1] * f[-1] ** 2 + b[2] * y[-1] ** 2)
    ),
    "adaptive": lambda b, tau, f, y: f[-1] + b[0] * (expit(-10 * (y[-1] - f[-1])) - tau),
    TWO_LAGS: lambda b, tau, f, y: (
        b[0] + b[1] * f[-1] + b[2] * f[-2] + b[3] * abs(y[-1]) + b[4] * y[-3]
    ),
    "a + c * neg(y[t-2])^2": lambda b, tau, f, y: b[0] + b[1] * min(y[-2], 0) ** 2,
    "a + c * (f[t-1] - y[t-1] / 2)": lambda b, tau, f, y: b[0] + b[1] * (f[-1] - y[-1] / 2),
}


def quantile_path(model, params, y, tau, init="paper"):
    if init == "paper":
        start = np.quantile(y[: len(y) // 10], tau)
    else:
        start = sorted(y[:300], reverse=tau > 0.5)[round(300 * min(tau, 1 - tau)) - 1]
    f, past = [start] * 3, [0.0] * 3
    for t, value in enumerate(y):
        f.append(start if t == 0 and init != "paper" else RECURSIONS[model](params, tau, f, past))
        past.append(value)
    return np.array(f[3:])


def loss(residuals, tau):
    return np.sum(residuals * (tau - (residuals < 0)))


def linprog_regression(X, y, tau):
    """The least loss, from the dual: max y′ψ with X′ψ = 0 and ψ in [τ−1, τ]."""
    return -linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(tau - 1, tau)).fun


def dense_search(model, sample, restriction=None, points=2001):
    """The least loss over |b1| ≤ 0.999: grids in b1 and atanh(b1), then ten valleys refined."""
    profile = Profile(model, sample, restriction)

    def at(b):
        return profile.solve(np.array([b]), np.array([b]))[0]

    even = np.linspace(-1, 1, points)
    grid = np.union1d(0.999 * even, np.tanh(np.arctanh(0.999) * even)).clip(-0.999, 0.999)
    values = np.array([np.inf, *map(at, grid), np.inf])
    valleys = np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]))
    for i in valleys[np.argsort(values[valleys + 1])][:10]:
        ends = grid[max(i - 1, 0)], grid[min(i + 1, grid.size - 1)]
        minimize_scalar(at, bounds=ends, options={"xatol": 1e-11})
    return profile.best[0]


def arb_all_pairs(residuals, gradient, deviations):
    """The paper's formula for draws b_i − β̂ = `deviations` (k, n), a few dates at a time."""
    density = np.empty(len(residuals))
    for t in range(0, len(residuals), 8):
        e, d = residuals[t : t + 8, None], gradient[t : t + 8] @ deviations
        density[t : t + 8] = (((e <= d).astype(float) - (e <= 0)) / d).mean(axis=1)
    return np.where(residuals == 0, 0, density)
