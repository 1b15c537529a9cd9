"""Samples of several series, for the tests and the benchmarks."""

import csv

import numpy as np

from caviar_mc.equations.restriction import parse_restriction
from caviar_mc.models.catalogue import ModelSettings
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.process import Series, draw_path
from caviar_mc.runtime.streams import NO_SEED

# With the least loss known at τ = 0.01, which is that of the benchmark's dense search.
BANKS = {
    "barclays": ("index_eu", 323.569),
    "goldman": ("index_na", 338.255),
    "hsbc": ("index_as", 259.257),
    "deutsche": ("index_eu", 308.364),
}


def written(n=2, spill=0.0, correlation=0.6):
    series = {
        f"s{i}": f"norm(u) * (0.1 + 0.2 * abs(s{i}[t-1])) + {0.78 - 0.04 * i:g} * f[t-1]"
        for i in range(n)
    }
    series["s1"] += f" + {spill} * norm(u) * abs(s0[t-1])"
    return {"series": series, "copula": {"correlation": correlation, "df": 5}}


def drawn(n=2, T=500, seed=0, **settings):
    return draw_path(parse_dgp(written(n, **settings)), T, 200, seed)


def model_of(series, init="paper"):
    return ModelSettings(init=init).caviar("mvcaviar", ("s0", *series.x))


def fitted(series, tau, restriction=None, init="paper"):
    model = model_of(series, init)
    null = restriction and parse_restriction(restriction, model.formula.names)
    return model.fit(model.sample(series, tau), null, NO_SEED)


def bank_and_index(folder, bank):
    with (folder / "wkm_four_banks_returns.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    index, own = (np.array([float(row[name]) for row in rows]) for name in (BANKS[bank][0], bank))
    return Series(index, {bank: own})
