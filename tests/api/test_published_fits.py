"""Fits to real returns, against Engle & Manganelli (2004) and the paper's Tables 4–7."""

import csv
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.paper.empirical import write_tables
from caviar_mc.series.reader import read_series

MODELS = {"sav": "SAV", "as": "AS", "igarch": "IG", "adaptive": "ADAPT"}
STOCKS = ["GM", "IBM", "SP500"]


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize(("tau", "model", "stock"), list(product([0.01, 0.05], MODELS, STOCKS)))
def test_engle_and_manganelli(shared_data, tau, model, stock):
    (theirs,) = (
        {key: float(value) for key, value in list(row.items())[3:]}
        for row in rows(shared_data / "engle_manganelli_rerun.csv")
        if (float(row["theta"]), row["model"], row["series"]) == (tau, MODELS[model], stock)
    )
    y = np.loadtxt(shared_data / "engle_manganelli_returns.txt")[:, STOCKS.index(stock)]
    result = cm.fit(y, model, tau, holdout=500, init="engle-manganelli")
    # They model VaR = −f.
    signs = {"igarch": [1, 1, 1]}.get(model, [-1, 1, -1, -1][: result.params.size])
    assert result.loss == pytest.approx(theirs["RQ"], abs=0.01)
    assert not result.on_bound
    np.testing.assert_allclose(
        result.params * signs, [theirs[f"beta{j + 1}"] for j in range(len(signs))], atol=0.005
    )
    if model == "as":
        errors = [theirs[f"se{j}"] for j in (1, 2, 3, 4)]
        np.testing.assert_allclose(result.std_errors("knn"), errors, rtol=0.05)
        assert 100 * result.out_of_sample.hit_rate == pytest.approx(theirs["hits_out"])
        assert result.out_of_sample.dq_p_value == pytest.approx(theirs["dq_out_p"], rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("series", "file"), [("S&P 500", "sp500.csv"), ("NASDAQ 100", "nasdaq100.csv")]
)
def test_tables_4_to_7(shared_data, root, model, series, file):
    theirs = {
        row["quantity"]: float(row["value"])
        for row in rows(root / "configs" / "empirical" / "published.csv")
        if (row["model"], row["series"]) == (model, series)
    }
    result = cm.fit(read_series(shared_data / file, start="2010-04-08").returns[:2113], model)
    np.testing.assert_allclose(result.params, [theirs[name] for name in result.names], atol=0.005)
    assert result.loss == pytest.approx(theirs["RQ"], abs=0.15)


def test_the_empirical_tables_name_the_files_that_they_lack(root, capsys):
    config = root / "configs" / "empirical" / "series.yaml"
    with pytest.raises(cm.InputError, match="none of the series"):
        write_tables(config, Path(), Path("out"))
    y = cm.simulate("norm(u) * (0.05 + 0.1 * abs(y[t-1])) + 0.85 * f[t-1]", 2600)
    days, prices = np.datetime64("2010-04-08") + np.arange(2600), 100 * np.exp(y.cumsum() / 100)
    Path("sp500.csv").write_text("".join(f"{d},{p}\n" for d, p in zip(days, prices, strict=True)))
    capsys.readouterr()
    write_tables(config, Path(), Path("out"))
    assert "nasdaq100.csv, the daily NASDAQ 100. Source: FRED" in capsys.readouterr().err
    assert f"| RQ | {cm.fit(y[1:2114]).loss:.4f} | 215.3800 |" in Path("out/table4.md").read_text(
        "utf-8"
    )
