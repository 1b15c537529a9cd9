"""The tables of docs/spillover.md are those in results/spillover."""

import pandas as pd
import pytest

from tests.test_quoted_figures import ROOT, assert_quotes, rates, span, table

PAGE = "docs/spillover.md"
STUDIES = "spillover/wald", "spillover/score"
BANKS = {"barclays": "Barclays", "deutsche": "Deutsche", "goldman": "Goldman", "hsbc": "HSBC"}


@pytest.mark.parametrize("design", ["banks", "tails", "weak", "three"])
def test_the_sizes_and_powers(design):
    where = f"dgp == '{design}' and spill"
    methods = "wald_kernel", "wald_arb", "score", "score_bootstrap"
    ends = [end for one in methods for end in span(rates(one, *STUDIES, where=f"{where} == 0"))]
    assert_quotes(PAGE, f"| `{design}`:* | #–# | #–# | #–# | #–# |", *ends)
    assert 3.5 <= ends[-2] <= ends[-1] <= 6.5
    power = 100 * rates("score_bootstrap", *STUDIES, where=f"{where} > 0")
    assert_quotes(PAGE, f"| `{design}` | # | # | # | # |", *power)


def test_the_failures_and_the_adjusted_power_of_the_wald_tests():
    assert_quotes(PAGE, "up to # fail", table("sizes.csv", STUDIES[0]).n_failed.max())
    adjusted = table("power.csv", STUDIES[0]).size_adjusted
    assert_quotes(PAGE, "has more than #% in any cell", 100 * adjusted.max())


def test_the_four_banks():
    for row in pd.read_csv(ROOT / "results" / "spillover" / "four_banks.csv").to_numpy():
        assert_quotes(PAGE, f"| {BANKS[row[0]]} | {row[2]} | # | # | # | # |", *row[4:])
