"""What a method needs, held against what the models and the series have: the one such check.

It is made before any work, for a study's cell and for a real series alike.
"""

from collections.abc import Iterable, Mapping, Sequence

from caviar_mc import limits
from caviar_mc.errors import InputError, option, suggest, under
from caviar_mc.inference import arb, sandwich
from caviar_mc.inference.case import FITTED, TRUTH
from caviar_mc.inference.densities import Density, Need
from caviar_mc.inference.method import Method
from caviar_mc.models.caviar import Caviar
from caviar_mc.models.formula import Formula, check_loss
from caviar_mc.models.model import Model, Schedule
from caviar_mc.models.solver import quasi_likelihood, vectors
from caviar_mc.phrases import count
from caviar_mc.processes import calibrated
from caviar_mc.processes.process import Dgp
from caviar_mc.processes.recursion import Recursion
from caviar_mc.runtime.compilation import expect


def check_method(
    method: Method,
    schedules: Mapping[str, Schedule],
    *,
    tau: float,
    T: int,
    holdout: int,
    has_restriction: bool,
    dgp: Dgp | None = None,
    where: str = "",
) -> None:
    """Raise an InputError that names what is lacking. A real series has no `dgp`.

    `where` names the cell.
    """
    if dgp and dgp.series_names:
        check_for_system(method)
    for key, name in zip(("forecasts", "against"), method.forecasters, strict=False):
        if dgp is None:
            if name not in schedules:
                raise InputError("a fit has only its own forecasts; compare models with `forecast`")
            continue
        with under(key):
            _check_forecasts(name, method, schedules, tau, dgp, where)
    model = schedules[FITTED].model if FITTED in schedules else None
    if method.needs_fit and model is None:
        other = ", or name other forecasts, as in forecasts: truth" if method.forecasters else ""
        raise InputError(
            f"it needs a fitted model, but that is missing; add one, as in model: as{other}"
        )
    if Need.RESTRICTION in method.needs and not has_restriction:
        assert isinstance(model, Caviar)
        if dgp is None:
            raise InputError("this test needs a restriction, such as 'b2 = b3'")
        example = f"restriction: {model.formula.names[-1]} = 0"
        raise InputError(f"it tests a restriction, but that is missing; add one, as in {example}")
    if (
        isinstance(model, Caviar)
        and Need.OPTIMUM in method.needs
        and not model.estimator.minimises_loss
    ):
        raise InputError(f"{model.estimator.why_no_optimum}; take a Wald test, or a backtest")
    if method.forecasters and dgp is not None:
        check_holdout(holdout, 1 if method.call else limits.MIN_T)
    elif method.forecasters and not holdout:
        raise InputError(f"a backtest needs held-out days; give {option('holdout', 500)}")
    needs = method.density.needs if method.density else Need.NOTHING
    if method.bootstrap and method.needs_fit and model:
        with under("bootstrap" if "bootstrap" in method.model_fields_set else "test"):
            _check_null_process(model)
            if Need.TRUE_DENSITY in needs:
                raise InputError("its series have no true density; take arb, kernel, knn or fd")
    if method.density:
        check_density(method.density, tau, T, dgp, where)
    if Need.TRUE_PARAMS in needs and dgp is not None:
        assert isinstance(model, Caviar)
        if model.formula.true_params(dgp, tau) is None:
            raise InputError(
                f"there are no true parameters: {why_no_truth(model.formula, dgp, tau, where)}"
            )


def check_system(dgp: Dgp, holdout: int, has_forecasters: bool) -> None:
    """Refuse what a study of several series cannot do, whatever its methods are."""
    if dgp.series_names and (holdout or has_forecasters):
        cause = "several series cannot be forecast or backtested in a study; leave this out"
        raise InputError(cause, ("forecasters" if has_forecasters else "holdout",))


def check_for_system(method: Method) -> None:
    if method.call or method.test not in ("wald", "score", "lr"):
        raise InputError("for several series the tests are wald, score and lr", ("test",))
    if method.density and method.density.density not in ("kernel", "arb"):
        raise InputError("for several series the densities are kernel and arb", ("density",))
    for key in ("intervals", "correction"):
        if getattr(method, key, None):
            raise InputError("this is for one series only; leave it out", (key,))


def check_density(density: Density, tau: float, T: int, dgp: Dgp | None, where: str = "") -> None:
    density.check(tau, T)
    if Need.TRUE_DENSITY not in density.needs:
        return
    if dgp is None:
        raise InputError("the true density is known only in a simulation; try arb or kernel")
    if not isinstance(dgp, Recursion):
        raise InputError("a process of your own has no known density; take arb, kernel, knn or fd")
    if not dgp.has_density(tau):
        raise InputError(f"the DGP has no density at {where}: it jumps, bends or is flat there")


def check_holdout(holdout: int, least: int) -> None:
    if holdout < least:
        raise InputError(
            f"it needs a holdout of at least {count(least, 'observation')}, as in holdout: 500"
        )


def why_no_truth(formula: Formula, dgp: Dgp, tau: float, where: str) -> str:
    if not dgp.has_equations:
        remedy = "plugin.Simulation(y, coefficients=...) can state them"
        return (
            formula.stated(dgp, tau).doubt
            or f"a process of your own has no known coefficients ({remedy})"
        )
    if formula.calls:
        return "a model of your own has them only from a process of your own that states them"
    return f"at {where} the model does not nest the DGP, or is not known to"


def _check_null_process(model: Model) -> None:
    if cause := model.why_no_null_process:
        raise InputError(cause)


def _check_forecasts(
    name: str, method: Method, schedules: Mapping[str, Schedule], tau: float, dgp: Dgp, where: str
) -> None:
    known = list(dict.fromkeys([FITTED, TRUTH, *schedules]))
    if name not in known:
        raise InputError(
            f"'{name}' is unknown; {suggest(name, known)} (others go under forecasters)"
        )
    if method.forecasters.count(name) > 1:
        raise InputError(f"it would compare {name} with itself")
    if name == FITTED:
        return
    model = None if name == TRUTH else schedules[name].model
    if method.bootstrap and not (model and model.is_fitted) and not method.call:
        cause = f"{name} is not fitted, so a bootstrap has nothing to allow for"
        raise InputError(f"{cause}; only a statistic of your own needs one here")
    if method.bootstrap and model:
        with under(name):
            _check_null_process(model)
    has_shortfalls = model.gives_shortfalls if model else dgp.has_shortfalls
    if Need.SHORTFALLS in method.needs and not has_shortfalls(tau):
        cause = "its tail has no mean, or one too large to be computed"
        raise InputError(f"{name} has no shortfall at {where}: {cause}")


def expect_kernels(
    models: Sequence[Caviar], methods: Iterable[Method] = (), cores: int | None = None
) -> None:
    """Say which kernels a fit, its standard errors and the `methods` will need.

    A first run then compiles them side by side, on so many `cores`. One that is not named here is
    compiled when it is called, and one that is named in vain costs a little time on another core.
    No result depends on either.
    """
    if not models:
        return expect((), cores)
    wanted = [kernel for model in models for kernel in model.kernels]
    for method in methods:
        wanted += [arb] if method.as_dict().get("draws") else []
        wanted += method.kernels
        wanted += [calibrated, quasi_likelihood] if method.bootstrap else []
    of_errors = sandwich, arb.load, arb.analytic, vectors
    expect([*wanted, *of_errors, check_loss], cores)
