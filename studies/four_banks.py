"""Does risk spill over between the four banks of White, Kim & Manganelli (2015) and their regions?

python -m studies.four_banks DATA OUT.csv
"""

import sys
from itertools import product
from pathlib import Path

import caviar_mc as cm
from caviar_mc.data.reader import read_series
from caviar_mc.reports.tables import Table
from studies.record import record

FILE = "wkm_four_banks_returns.csv"
INDICES = {
    "barclays": "index_eu",
    "deutsche": "index_eu",
    "goldman": "index_na",
    "hsbc": "index_as",
}
LEVELS = (0.01, 0.05)
TESTS = {
    "wald kernel": ("wald", "kernel", None),
    "wald arb": ("wald", "arb", None),
    "score": ("score", "kernel", None),
    "score bootstrap": ("score", "kernel", 999),
}


def measure(data: Path) -> Table:
    rows = []
    for tau, (bank, index) in product(LEVELS, INDICES.items()):
        returns = {name: read_series(data / FILE, column=name).returns for name in (index, bank)}
        fit = cm.fit(returns, "mvcaviar", tau, init="engle-manganelli")
        results = [
            fit.test("no_spillover", test, density, bootstrap=draws)
            for test, density, draws in TESTS.values()
        ]
        p_values = (f"{result.p_value:.4f}" for result in results)
        rows.append([bank, index, f"{tau:g}", f"{fit.loss:.3f}", *p_values])
    header = ["bank", "index", "tau", "loss", *TESTS]
    return Table("P-values of no spillover", header, [rows], labels=2)


if __name__ == "__main__":
    record(measure(Path(sys.argv[1])), Path(sys.argv[2]))
