"""The command that makes the paper's Tables 4–7."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml

import caviar_mc as cm
from caviar_mc.inference.dq import dq_in_sample
from caviar_mc.models.catalogue import parse_formula
from caviar_mc.models.estimators import ProfileEstimator
from caviar_mc.models.formula import Sample
from studies.paper.empirical import write_tables
from studies.paper.indices import EmpiricalStudy, read_indices
from studies.paper.quantities import ShortDerivativeFit, misaligned_dq
from tests.reference import DAILY

DAYS = np.datetime64("2020-01-01") + np.arange(520)
SMALL = {
    "tau": 0.05,
    "start": str(DAYS[10]),
    "end": str(DAYS[513]),
    "left_out": [str(DAYS[300])],
    "fitted": 400,
    "holdout": 100,
    "published": "published.csv",
    "series": {name: {"file": f"{name}.csv", "source": f"the {name} exchange"} for name in "abc"},
}


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    monkeypatch.setattr("studies.paper.quantities.BOOTSTRAP_DRAWS", 19)


@pytest.fixture
def expected():
    """Write two files as FRED does, each with its own holiday. These are their common returns."""
    returns = {}
    for seed, (name, holiday, blank) in enumerate([("a", 100, "."), ("b", 200, "")]):
        prices = 100 * np.exp(cm.simulate(DAILY, DAYS.size, seed=seed).cumsum() / 100)
        cells = [blank if day == holiday else price for day, price in enumerate(prices)]
        lines = (f"{day},{cell}\n" for day, cell in zip(DAYS, cells, strict=True))
        Path(f"{name}.csv").write_text("observation_date,INDEX\n" + "".join(lines))
        kept = np.setdiff1d(np.arange(10, 514), [100, 200, 300])
        returns[name] = 100 * np.diff(np.log(prices[kept]))
    return returns


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_the_returns_are_between_the_days_that_all_files_have(expected, capsys):
    returns = read_indices(EmpiricalStudy.parse(SMALL), Path())
    assert list(returns) == ["a", "b"]
    for name in returns:
        np.testing.assert_allclose(returns[name], expected[name], atol=1e-10)
    assert "c.csv, the daily c. Source: the c exchange" in capsys.readouterr().err


@pytest.mark.usefixtures("expected")
def test_a_file_that_starts_late_is_named_with_its_dates():
    header, *lines = Path("b.csv").read_text().splitlines(keepends=True)
    Path("b.csv").write_text(header + "".join(lines[11:]))
    with pytest.raises(cm.InputError, match=rf"but give 499: .* b.csv has 501, from {DAYS[12]}"):
        read_indices(EmpiricalStudy.parse(SMALL), Path())


def test_a_folder_without_prices_is_refused(root):
    with pytest.raises(cm.InputError, match="none of the series"):
        write_tables(root / "configs" / "empirical" / "series.yaml", Path(), Path("out"))


def test_the_tables_set_the_public_fit_beside_the_published_one(expected):
    Path("study.yaml").write_text(yaml.safe_dump(SMALL))
    Path("published.csv").write_text("model,series,quantity,value\nsav,b,RQ,12.3400\n")
    write_tables(Path("study.yaml"), Path(), Path("out"))
    a, b = (cm.fit(y, "sav", holdout=100, init="engle-manganelli") for y in expected.values())
    table = Path("out/table5.md").read_text("utf-8")
    assert f"| RQ | {a.loss:.4f} |  | {b.loss:.4f} | 12.3400 |" in table
    ours = {
        (row["quantity"], row["reading"]): float(row["low"])
        for row in rows("out/comparison.csv")
        if (row["model"], row["series"]) == ("sav", "a")
    }
    public = {
        ("s.e. b1", "one update"): a.std_errors(updates=1, start="identity")[1],
        ("exceedances in sample (%)", ""): 100 * a.in_sample.hit_rate,
        ("exceedances out of sample (%)", "the 100 held out"): 100 * a.out_of_sample.hit_rate,
        ("DQ out of sample (p-value)", "the 100 held out"): a.out_of_sample.dq_p_value,
    }
    assert {key: ours[key] for key in public} == pytest.approx(public, abs=1e-6)


def test_the_short_derivative_is_the_true_one_less_its_recursion():
    sample = Sample.of(cm.simulate(DAILY, 500), 0.05, "engle-manganelli")
    fit = ProfileEstimator().fit(parse_formula("igarch"), sample)
    short = ShortDerivativeFit(fit.formula, sample, fit.params, None, fit.estimator, 0).gradient
    f, true = fit.quantiles, fit.gradient
    recursion = fit.params[1] * f[:-1] * true[:-1, 2] / f[1:]
    np.testing.assert_allclose(short[1:, 2] + recursion, true[1:, 2])
    np.testing.assert_array_equal(short[:, :2], true[:, :2])


def test_the_misaligned_dq_test_is_the_right_one_where_four_days_change_nothing():
    rng = np.random.default_rng(0)
    hits = rng.random(400) < 0.1
    gradient, density = np.tile(rng.random((4, 2)), (100, 1)), np.tile(rng.random(4), 100)
    right, misaligned = (
        test(hits, gradient, density, 0.1) for test in (dq_in_sample, misaligned_dq)
    )
    assert misaligned.statistic == pytest.approx(right.statistic, rel=1e-3)


def test_the_committed_tables_are_what_the_prices_give(shared_data, root):
    config = root / "configs" / "empirical" / "series.yaml"
    write_tables(config, shared_data / "paper_series", Path("out"))
    committed = rows(root / "results" / "empirical" / "comparison.csv")
    for fresh, kept in zip(rows("out/comparison.csv"), committed, strict=True):
        if kept["reading"] != "bootstrap":  # which has fewer draws here
            for end in ("low", "high"):
                assert float(fresh[end]) == pytest.approx(float(kept[end]), abs=1e-4), kept
