import json
import re

import numpy as np
import pandas as pd
import pytest

import caviar_mc as cm
from tests.reference import DAILY, loss, quantile_path

Y = cm.simulate(DAILY, 700, seed=1)


def test_arrays_lists_and_series_give_one_fit():
    frozen = np.repeat(Y, 2)[::2]
    frozen.flags.writeable = False
    dated = pd.Series(Y, pd.bdate_range("2020-01-01", periods=700, tz="UTC"))
    losses = {cm.fit(y).loss for y in (Y, list(Y), frozen, dated, dated.to_frame(), pd.Series(Y))}
    assert len(losses) == 1


@pytest.mark.parametrize("model", ["sav", "as", "igarch", "adaptive"])
def test_quantiles_holdout_and_forecast_continue_one_recursion(model):
    result = cm.fit(Y[:698], model, 0.05, holdout=8)
    # 690 and 699 observations share their first tenth, and so their starting value.
    path = quantile_path(model, result.params, Y[:699], 0.05)
    np.testing.assert_allclose(
        [*result.quantiles, *result.holdout_quantiles, result.forecast], path, atol=1e-8
    )
    assert result.loss == pytest.approx(loss(Y[:690] - path[:690], 0.05))
    assert result.out_of_sample.hits == np.sum(Y[690:698] < path[690:698])
    assert result.params.tolist() == cm.fit(Y[:690], model, 0.05).params.tolist()


def test_the_adaptive_models_constant_has_the_units_of_one_over_y():
    decimal = cm.fit(Y / 100, "adaptive", G=1000)
    assert 100 * decimal.params == pytest.approx(cm.fit(Y, "adaptive").params, rel=1e-6)


def test_the_summary_holds_the_tests_and_two_sided_p_values():
    result = cm.fit(Y, holdout=100)
    facts = json.loads(json.dumps(result.to_dict(restriction="b2 = 0"), allow_nan=False))
    assert facts["tests"]["wald"]["p_value"] == pytest.approx(facts["p_values"]["b2"])
    assert facts["tests"]["score"]["p_value"] == result.test("b2 = 0", "score").p_value
    assert facts["value_at_risk"] == -result.forecast > 0
    summary = result.summary(restriction="b2 = 0")
    assert all(word in summary for word in ("arb", "RQ", "DQ", "Kupiec", "score", "out of sample"))


def test_a_summary_without_standard_errors_says_why():
    assert "No standard errors: zero bandwidth" in cm.fit(Y).summary("knn", neighbours=2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cm.fit(np.ones(100)), "constant"),
        (lambda: cm.fit(Y[:10]), "too few"),
        (lambda: cm.fit([]), "too few"),
        (lambda: cm.fit([np.nan, *Y]), "NaN.*index 0"),
        (lambda: cm.fit(np.ma.masked_less(Y, -2)), "NaN"),
        (lambda: cm.fit(np.abs(Y)), r"neg\(y\[t-1\]\) is always zero"),
        (lambda: cm.fit(np.c_[Y, Y]), "one series"),
        (lambda: cm.fit(["a"] * 100), "real numbers"),
        (
            lambda: cm.fit(pd.Series(Y, pd.date_range("2020", periods=700)[::-1])),
            "newest to oldest",
        ),
        (lambda: cm.fit(Y, tau=5), "between 0 and 1"),
        (lambda: cm.fit(Y, tau=0.0001), "too extreme"),
        (lambda: cm.fit(Y, holdout=700), "leaves none"),
        (lambda: cm.fit(Y, init="engle"), "engle-manganelli"),
        (lambda: cm.fit(Y, G=5), "adaptive model only"),
        (lambda: cm.fit(Y).covariance("true_density"), "only in a simulation"),
        (lambda: cm.fit(Y).covariance(update=1), "did you mean 'updates'"),
        (lambda: cm.fit(Y).covariance(neighbours=50), "needs density knn"),
        (lambda: cm.fit(Y).plot("plot.docx"), "png"),
        (lambda: cm.simulate(DAILY, T=0), "T"),
    ],
)
def test_bad_input_is_explained(call, cause):
    with pytest.raises(cm.InputError, match=cause):
        call()


def test_only_the_documented_names_are_public(root):
    manual = (root / "docs" / "python.md").read_text("utf-8")
    assert {*re.findall(r":: caviar_mc\.(\w+)", manual), "__version__"} == set(cm.__all__)
    members = [name for name in dir(cm.FitResult) if not name.startswith("_")]
    assert [name for name in members if not getattr(cm.FitResult, name).__doc__] == []
    assert all(hasattr(cm, name) for name in dir(cm))
