"""Slow, obvious twins of the fast code, and the paper's designs. The benchmarks use them too."""

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import linprog, minimize, minimize_scalar
from scipy.special import expit

from caviar_mc.models.adaptive import Adaptive, scan
from caviar_mc.models.formula import WHOLE_RANGE
from caviar_mc.models.solver.layout import layout
from caviar_mc.models.solver.nelder_mead import Objective
from caviar_mc.models.solver.profile import profile
from caviar_mc.models.solver.subspace import allowed

R1 = "norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
R2 = "norm(u) + 0.2 * f[t-1] + 0.3 * y[t-1]"
R3 = "norm(u) * sqrt(pos(y[t-1])) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
R4 = "(3 if u <= 0.4 else 1 if u <= 0.6 else 2) * norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])"
SQRT = "b0 * sqrt(pos(y[t-1])) + b1 * f[t-1] + b2 * pos(y[t-1]) + b3 * neg(y[t-1])"
DAILY = "std_student(u, 5) * (0.03 + 0.1 * abs(y[t-1])) + 0.9 * f[t-1]"
TWO_LAGS = "b0 + b1 * f[t-1] + c * f[t-2] + b2 * abs(y[t-1]) + b3 * y[t-3]"
ROOT_TWO_LAGS = "sqrt(b0 + b1 * f[t-1]^2 + c * f[t-2]^2 + b2 * y[t-1]^2)"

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
    "igjr": lambda b, tau, f, y: (
        np.sign(tau - 0.5) * np.sqrt(b[0] + b[1] * f[-1] ** 2 + b[2 + (y[-1] < 0)] * y[-1] ** 2)
    ),
    ROOT_TWO_LAGS: lambda b, tau, f, y: (
        np.sign(tau - 0.5)
        * np.sqrt(b[0] + b[1] * f[-1] ** 2 + b[2] * f[-2] ** 2 + b[3] * y[-1] ** 2)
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


def dense_search(model, sample, restriction=None, points=2001, lag_range=WHOLE_RANGE):
    """The least loss on grids of about `points` values a line, with the best valleys refined."""
    if isinstance(model, Adaptive):
        return _dense_adaptive(model, sample, 10 * points)
    split = layout(model, restriction, lag_range)
    if split.outer.shape[1] == 2:
        starts = _dense_plane(model, sample, split, points)
    else:
        starts = _dense_line(model, sample, split, points)
    space = allowed(restriction, len(model.names))
    objective = Objective(model, sample, space)
    # Nelder–Mead on the model's own loss owes nothing to the profile.
    others = _scattered(model, sample, space) if model.is_root else []  # for minima at one b1
    polished = [space.point(objective.minimise(one[space.free])[1]) for one in [*starts, *others]]
    inside = [
        params
        for params in polished
        if model.slack(params) >= 0
        and (not model.has_one_lag or lag_range[0] <= model.lag_matrix[0] @ params <= lag_range[1])
    ]
    ends = [model.cleaned(start, sample) for start in starts] + inside
    return min(loss(sample.y - model.quantiles(params, sample), sample.tau) for params in ends)


def _scattered(model, sample, space, count=6):
    points = np.random.default_rng(0).random((count, len(model.names)))
    points[:, 0] *= sample.initial**2
    return space.point(points[:, space.free])


def _valleys(losses, count):
    """The flat indices of the lowest local minima of an array."""
    places = np.flatnonzero(losses <= minimum_filter(losses, 3, mode="nearest"))
    return places[np.argsort(losses.flat[places])][:count]


def _refined(function, grid, losses, count):
    """The best place near each of the lowest valleys of `losses` on `grid`."""
    for i in _valleys(losses, count):
        ends = grid[max(i - 1, 0)], grid[min(i + 1, grid.size - 1)]
        found = minimize_scalar(function, bounds=ends, options={"xatol": 1e-11})
        yield found.x if found.fun < losses[i] else grid[i]


def _dense_line(model, sample, split, points):
    def at(*values):
        return profile(model, sample, split, np.reshape(values, (len(values), -1)))

    if not split.outer.size:
        return at(np.zeros(0)).params
    low, high = split.last_range
    stretched = np.tanh(np.linspace(*np.arctanh([low, high]), points))
    grid = np.union1d(np.linspace(low, high, points), stretched.clip(low, high))
    return at(*_refined(lambda b: at(b).losses[0], grid, at(*grid).losses, 10)).params


def _dense_plane(model, sample, split, points):
    """In partial autocorrelations, with as many angles as the narrowest valleys need."""
    least = 0.0 if model.is_root else -1.0

    def at(partials):
        first, second = np.clip(partials, least, 1).reshape(-1, 2).T
        lags = np.column_stack([0.999 * first * (1 - second), 0.999**2 * second])
        return profile(model, sample, split, lags)

    seconds = np.tanh(np.linspace(4 * least, 4, points // 40)) / np.tanh(4)
    firsts = np.union1d(
        np.cos(np.linspace(0, np.arccos(least), points // 2)),
        np.tanh(np.linspace(8 * least, 8, points // 10)),
    )
    grid = np.stack(np.meshgrid(firsts, seconds), axis=-1)
    losses = at(grid).losses.reshape(grid.shape[:2])
    ends = []
    for start in grid.reshape(-1, 2)[_valleys(losses, 12)]:
        simplex = start - 0.03 * np.sign(start) * (1.01 - np.abs(start)) * np.eye(3, 2)
        options = {"initial_simplex": simplex, "xatol": 1e-8, "fatol": 1e-9, "maxfev": 200}
        ends.append(
            minimize(lambda p: at(p).losses[0], start, method="Nelder-Mead", options=options).x
        )
    return at(np.array(ends)).params


def _dense_adaptive(model, sample, points):
    def at(b):
        return loss(sample.y - model.quantiles(np.array([b]), sample), sample.tau)

    grid = model.lowest * np.union1d(np.linspace(0, 1, points), np.geomspace(1e-6, 1, 500))[::-1]
    losses = np.concatenate(
        [scan(model, sample, part)[0] for part in np.array_split(grid, points // 256)]
    )
    return min(map(at, _refined(at, grid, losses, 10)))


def arb_all_pairs(residuals, gradient, deviations):
    """The paper's formula for draws b_i − β̂ = `deviations` (k, n), a few dates at a time."""
    density = np.empty(len(residuals))
    for t in range(0, len(residuals), 8):
        e, d = residuals[t : t + 8, None], gradient[t : t + 8] @ deviations
        density[t : t + 8] = (((e <= d).astype(float) - (e <= 0)) / d).mean(axis=1)
    return np.where(residuals == 0, 0, density)
