"""Which kernels a job will need, so that a first run can compile them side by side.

A kernel that is not named here is compiled when it is called. One that is named in vain costs a
little time on another core. No result depends on either.
"""

from collections.abc import Iterable, Iterator

from caviar_mc.inference import arb, sandwich, score
from caviar_mc.inference.method import Method
from caviar_mc.models import equation
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import Estimator, Multistart
from caviar_mc.models.formula import Formula, check_loss
from caviar_mc.models.solver import nelder_mead, quasi_likelihood, scan, search, vectors
from caviar_mc.models.solver.profile import least_root_loss
from caviar_mc.processes import calibrated
from caviar_mc.runtime.compilation import expect


def expect_kernels(
    formula: Formula | None,
    estimator: Estimator,
    methods: Iterable[Method] = (),
    cores: int | None = None,
) -> None:
    """Of a fit, its standard errors and the `methods`, which may be compiled on so many `cores`."""
    if formula is None:
        return expect((), cores)
    testing = (kernel for method in methods for kernel in _of_method(method))
    errors = sandwich, arb.load, arb.analytic, vectors
    expect([*_of_fit(formula, estimator), *testing, *errors, type(formula).path, check_loss], cores)


def _of_fit(formula: Formula, estimator: Estimator) -> Iterator[object]:
    if isinstance(estimator, Multistart):
        yield nelder_mead
    elif not isinstance(formula, Equation):
        yield scan
    elif len(formula.lag_matrix) < len(search.SEARCHES):
        yield search.SEARCHES[len(formula.lag_matrix)]
        if formula.is_root:
            yield least_root_loss
    if isinstance(formula, Equation):
        yield equation


def _of_method(method: Method) -> Iterator[object]:
    if method.as_dict().get("draws"):
        yield arb
    if method.test == "score":
        yield score
    if method.is_bootstrapped:
        yield from (calibrated, quasi_likelihood)
