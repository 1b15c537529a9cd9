"""One replication, recomputed and told step by step."""

from collections.abc import Iterator

import numpy as np

from caviar_mc.errors import NumericalError
from caviar_mc.experiments.design import Design
from caviar_mc.inference.method import Method, describe_fit, describe_params
from caviar_mc.replication.batch import MISSING, OK, Batch
from caviar_mc.replication.steps import Replication


def narrate(design: Design, index: int, methods: dict[str, Method], stored: Batch) -> Iterator[str]:
    """Lines that end, for each method, in whether the result is the `stored` one."""
    yield f"Replication {index} at {design.label}, seed {design.seed}"
    try:
        replication = Replication(design, index)
    except NumericalError as error:
        yield f"  failed: {error}; {_against(stored, 0, index, str(error).encode(), np.nan)}"
        return
    y = replication.path.y
    yield f"  path: mean {y.mean():.4g}, s.d. {y.std():.4g}, from {y.min():.4g} to {y.max():.4g}"
    yield f"  start: f[0] = {replication.fit.sample.initial:.6g}"
    if design.truth is not None:
        yield f"  true: {describe_params(design.model, design.truth)}"
    yield f"  fit: {describe_fit(replication.fit)}"
    for m, (name, method) in enumerate(methods.items()):
        yield f"  {name}: {method.describe()}"
        status, statistic = OK, np.nan
        try:
            for step in method.explain(replication.evidence(method)):
                yield f"    {step}"
            found = replication.test(method)
            if found.std_errors is not None:
                yield f"    standard errors: {describe_params(design.model, found.std_errors)}"
            result = found.result
            statistic = result.statistic
            outcome = f"statistic {statistic:.10g}, df {result.df}, p-value {result.p_value:.10g}"
        except NumericalError as error:
            status, outcome = str(error).encode(), f"failed: {error}"
        yield f"    {outcome}; {_against(stored, m, index, status, statistic)}"


def _against(stored: Batch, m: int, index: int, status: bytes, statistic: float) -> str:
    old_status, old = stored.status[m, index - 1], stored.statistic[m, index - 1]
    if old_status == MISSING:
        return "not stored"
    if old_status == status and (status != OK or old == statistic):
        return "the same as stored"
    return f"DIFFERS from the stored {old if old_status == OK else old_status.decode()}"
