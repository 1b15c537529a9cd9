"""A data-generating process: y_t = f_t(u_t), f_t(u) = Σ_i φ_i(u) f_{t−i}(u) + Σ_j c_j(u) z_jt."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from caviar_mc import limits
from caviar_mc.arrays import Array
from caviar_mc.equations.coefficients import evaluate
from caviar_mc.equations.syntax import Expression, names, parse
from caviar_mc.equations.terms import Regressor, expand
from caviar_mc.errors import InputError

# Levels at which a DGP is examined: an even grid, and both tails.
_TAIL = np.array([1e-6, 1e-5, 1e-4])
LEVELS = np.concatenate([_TAIL, np.linspace(0.001, 0.999, 999), 1 - _TAIL[::-1]])


@dataclass(frozen=True)
class Dgp:
    """Terms, whose coefficients are functions of u and `params`."""

    terms: tuple[tuple[Regressor, Expression], ...]
    params: tuple[tuple[str, float], ...]

    @property
    def regressors(self) -> list[Regressor]:
        """z: the intercept and the regressors in y."""
        return [regressor for regressor, _ in self.terms if regressor.source != "f"]

    @property
    def lags_vary(self) -> bool:
        """Whether φ depends on u."""
        return any("u" in names(value) for term, value in self.terms if term.source == "f")

    def coefficients(self, u: Array) -> tuple[Array, Array]:
        """φ(u), shape (lags of f, len(u)), and c(u), shape (regressors, len(u))."""
        values = dict(self.params, u=u)
        order = max((term.lag for term, _ in self.terms if term.source == "f"), default=0)
        lags, slopes = np.zeros((order, u.size)), np.empty((len(self.regressors), u.size))
        rows = iter(slopes)
        for regressor, coefficient in self.terms:
            row = lags[regressor.lag - 1] if regressor.source == "f" else next(rows)
            row[:] = evaluate(coefficient, values)
        return lags, slopes


def parse_dgp(text: str, params: Mapping[str, float] | None = None) -> Dgp:
    """The DGP of an equation such as `norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])`."""
    expression = parse(text)
    terms = tuple(sorted(expand(expression).items()))
    if len(terms) > limits.COEFFICIENTS:
        raise InputError(f"it has more than the limit of {limits.COEFFICIENTS} terms")
    given = {name: float(value) for name, value in (params or {}).items()}
    for regressor, coefficient in terms:
        finite = np.isfinite(evaluate(coefficient, dict(given, u=LEVELS)) + LEVELS)
        if not finite.all():
            level = LEVELS[~finite][0]
            raise InputError(f"the coefficient of {regressor} is not finite at u = {level:g}")
    used = names(expression)
    if "u" not in used:
        raise InputError("it does not depend on u, so y is not random; add a term such as norm(u)")
    return Dgp(terms, tuple(sorted(item for item in given.items() if item[0] in used)))
