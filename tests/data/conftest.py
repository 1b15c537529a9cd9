import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from caviar_mc.data import reader
from caviar_mc.data.request import Reading


@pytest.fixture
def days():
    """600 GARCH returns in percent, with their true quantiles and shortfalls."""
    z, sigma = np.random.default_rng(5).normal(size=600), np.ones(600)
    for t in range(1, 600):
        sigma[t] = np.sqrt(0.05 + (0.85 + 0.1 * z[t - 1] ** 2) * sigma[t - 1] ** 2)
    columns = {"ret": sigma * z, "q": sigma * norm.ppf(0.05), "q1": sigma * norm.ppf(0.01)}
    columns["es"] = -sigma * norm.pdf(norm.ppf(0.05)) / 0.05
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=600, name="date"))


@pytest.fixture
def backtest(cli):
    """The JSON of `backtest` on a table, which is written as a.csv."""

    def run(table, flags, **writing):
        pd.DataFrame(table).to_csv("a.csv", **writing)
        result = cli("backtest", "a.csv", *flags.split(), "--json")
        assert result.status == 0, result.err
        return json.loads(result.out) | {"description": result.err}

    return run


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it with the given flags."""

    def read(content, **flags):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader.read(Reading(path, **flags))

    return read
