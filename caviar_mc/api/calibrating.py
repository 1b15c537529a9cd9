"""`calibrate`: from one series or several to a config whose DGP resembles them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import yaml

from caviar_mc.api.inputs import as_level, as_series
from caviar_mc.arrays import Array
from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.errors import InputError, under
from caviar_mc.inference.registry import Plugins, Registry
from caviar_mc.models.catalogue import ModelSettings, parse_formula
from caviar_mc.models.equation import Equation
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.formula import Formula, Sample, check_length, check_regressors
from caviar_mc.models.system import SystemFormula
from caviar_mc.processes.process import Series
from caviar_mc.processes.system import checked_names
from caviar_mc.reports.study_config import study_config
from caviar_mc.study.calibrate import StudyPlan, plan_study, plan_system_study
from caviar_mc.study.checks import check
from caviar_mc.study.config import Config
from caviar_mc.study.experiment import Experiment


@dataclass(frozen=True)
class WrittenStudy:
    """A study as the text of a YAML file."""

    config: str
    warnings: list[str]  # those that `check` gives of it


def calibrated_config(
    y: Array,
    x: Mapping[str, Array],
    source: str,
    *,
    model: str,
    tau: float | str,
    test: Sequence[str] | None,
    lag_range: str | None,
    plugins: Plugins = None,
) -> WrittenStudy:
    """The config of a Monte Carlo study whose DGP resembles the series `y`.

    `x` holds the exogenous series by name, each as long as `y`, and `source` is what the title
    calls the series. `model` is a name or an equation, and `tau` the quantile level. `test` holds
    the restrictions to study; without any, they are symmetry in `as` and `igjr`, and else that the
    last coefficient is 0. `lag_range` is "LOW,HIGH", for the coefficient on f[t-1]. The tests and
    densities of the `plugins` join the study's methods.

    >>> from caviar_mc import simulate
    >>> y = simulate("norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.7 * f[t-1]", 1000)
    >>> study = calibrated_config(y, {}, "mine", model="as", tau=0.05, test=None, lag_range=None)
    >>> yaml.safe_load(study.config)["title"]
    'Tests of b2 - b3 on a series like mine'
    """
    registry = Registry.load(plugins)
    level = as_level(tau)
    with under("model"):
        parsed = parse_formula(model)
        if not isinstance(parsed, Equation):
            raise InputError(str(parsed.why_no_null_process))
    with under("test"):
        restriction = parse_restriction(test or _usual_test(parsed), parsed.names)
    estimator = ProfileEstimator.parse({} if lag_range is None else {"lag_range": lag_range})
    estimator.check(parsed)
    check_length(y.size, level, parsed)
    sample = Sample.of(as_series(y), level, x=x)
    check_regressors(parsed, sample)

    return _written(plan_study(parsed, sample, restriction, estimator), source, registry)


def calibrated_system_config(
    data: Series,
    names: Sequence[str],
    *,
    model: str,
    tau: float | str,
    test: Sequence[str] | None,
    lag_range: str | None,
) -> WrittenStudy:
    """`calibrated_config` for the series with these `names`. The usual test is no_spillover."""
    level = as_level(tau)
    with under("--series"):
        names = checked_names(names, ["delta", *(f"{name}_shock" for name in names)])
    estimator = ProfileEstimator.parse({} if lag_range is None else {"lag_range": lag_range})
    formula = ModelSettings().caviar(model, names).formula
    assert isinstance(formula, SystemFormula)
    with under("test"):
        restriction = parse_restriction(test or "no_spillover", formula.names)
    estimator.check(formula)
    check_length(data.y.size, level, formula)
    others = dict(zip(names[1:], data.x.values(), strict=True))
    sample = formula.sample(data.y, others, level, "paper")
    check_regressors(formula, sample)
    return _written(plan_system_study(formula, sample, restriction, estimator), " and ".join(names))


def _written(study: StudyPlan, source: str, registry: Registry | None = None) -> WrittenStudy:
    # Read back as a run reads it, for the very numbers that a run takes as true.
    experiment = _read(study_config(study, source))
    null = experiment.cells[0].restriction
    assert null is not None
    warnings = [finding.text for finding in check(experiment) if finding.is_warning]
    return WrittenStudy(study_config(study, source, null.values, registry), warnings)


def _usual_test(model: Formula) -> str:
    """Symmetry where the model has the two slopes, and else that its last coefficient is zero."""
    has_two_slopes = model in (parse_formula("as"), parse_formula("igjr"))
    return "b2 = b3" if has_two_slopes else f"{model.names[-1]} = 0"


def _read(config: str) -> Experiment:
    try:
        return Experiment.of(Config.parse(yaml.load(config, yaml.BaseLoader)))
    except InputError as error:
        raise InputError(f"the process fitted to this series is no usable DGP: {error}") from None
