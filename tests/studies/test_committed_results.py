"""The committed results are their configs', and agree with published ones as closely as is said."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.manifest import Manifest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "reproduction.md").read_text("utf-8")
SIZE_TABLES = [1, 2, 3, 8, 9, 10]
PRINTED_ROUNDING = 0.00005 + 1e-6  # of the paper's four decimals, and of our six


def rows(path):
    return list(csv.DictReader((ROOT / path).read_text("utf-8").splitlines()))


def page_says(text):
    return text in " ".join(PAGE.split())


def z_statistics(number):
    """Of each published rate against ours, with the pooled rate."""

    def cell(row):
        return float(row["tau"]), int(row["T"]), row["method"], float(row["alpha"])

    ours = {cell(row): row for row in rows(f"results/table{number}/sizes.csv")}
    z = []
    for theirs in rows(f"configs/published/table{number}.csv"):
        assert ours[cell(theirs)]["n_valid"] == "1000"
        a, b = float(ours[cell(theirs)]["rate"]), float(theirs["rate"])
        pooled = (a + b) / 2
        z.append(0.0 if a == b else (a - b) / np.sqrt(pooled * (1 - pooled) * 2 / 1000))
    return np.array(z)


def agreement(z):
    return f"{np.sum(abs(z) <= 3)} | {abs(z).max():.2f} | {np.sqrt(np.mean(z**2)):.2f} |"


@pytest.mark.parametrize("number", SIZE_TABLES)
def test_a_size_table_agrees_as_the_page_says(number):
    z = z_statistics(number)
    (line,) = (line for line in PAGE.splitlines() if line.startswith(f"| [{number}]("))
    assert line.endswith(f"| {z.size} | {agreement(z)}")
    assert abs(z).max() <= 3
    config = yaml.safe_load((ROOT / "configs" / f"table{number}.yaml").read_text("utf-8"))
    assert [name for name in config["methods"] if f"\n| `{name}` |" not in PAGE] == []


def test_the_six_size_tables_together_agree_as_the_page_says():
    z = np.concatenate([z_statistics(number) for number in SIZE_TABLES])
    assert z.size == 228
    assert page_says(f"the configs' | {agreement(z)}")


@pytest.mark.parametrize(("number", "dgp"), [(8, "R4"), (9, "R1"), (10, "R3")])
def test_one_config_gives_exactly_the_rates_of_three_tables(number, dgp):
    own = rows(f"results/table{number}/sizes.csv")
    together = [row for row in rows("results/tables8_10/sizes.csv") if row["dgp"] == dgp]
    assert len(own) == len(together) == 48
    assert {tuple(row.values()) for row in own} == {
        tuple(row[column] for column in own[0]) for row in together
    }


# Configs that have no folder, by the one that holds all their cells.
PARTS = {
    "backtesting/fitted": ["fitted_once", "fitted_long", "fitted_tail"],
    "forecasting/accuracy": ["accuracy_garch", "accuracy_tail"],
}


@pytest.mark.parametrize("whole", PARTS)
def test_a_folder_holds_every_result_of_the_configs_that_are_its_parts(whole):
    written = json.loads((ROOT / "results" / whole / "manifest.json").read_bytes())
    paths = [(ROOT / "configs" / whole).with_name(f"{part}.yaml") for part in PARTS[whole]]
    parts = [Manifest.of(load_experiment(path)) for path in paths]
    assert sorted(key for part in parts for key in part.cell_keys) == sorted(written["cell_keys"])
    for part in parts:
        assert set(part.method_keys) <= set(written["method_keys"])
        assert part.accuracy_keys == written.get("accuracy_keys", [])
        assert part.experiment.config.replications == written["config"]["replications"]


def test_of_the_published_backtests_only_mcneil_and_freys_at_250_days_are_missed():
    """There, about 4% of the samples have two exceedances, which are too few to resample."""
    studies = "shortfall_sizes", "shortfall_power", "estimation_risk"
    compared = [
        row for name in studies for row in rows(f"results/backtesting/{name}/comparison.csv")
    ]
    missed = [row for row in compared if abs(float(row["z"])) > 3]
    assert len(compared) == 86
    assert [(row["method"], row["holdout"]) for row in missed] == [("mcneil_frey", "250")] * 4
    assert all(0.025 < float(row["theirs"]) - float(row["ours"]) < 0.045 for row in missed)


def empirical(quantity, reading="", models=("as", "sav", "igarch", "adaptive")):
    """Our lowest and highest values, and the published ones, of the quantities that begin so."""
    published = {
        (row["model"], row["series"], row["quantity"]): float(row["value"])
        for row in rows("configs/empirical/published.csv")
    }
    chosen = [
        (float(row["low"]), float(row["high"]), published[tuple(row.values())[:3]])
        for row in rows("results/empirical/comparison.csv")
        if row["quantity"].startswith(quantity)
        and row["reading"] == reading
        and row["model"] in models
    ]
    return np.array(chosen).T


def distances(quantity, reading="", **models):
    """From each published value to our range."""
    low, high, theirs = empirical(quantity, reading, **models)
    return abs(theirs - np.clip(theirs, low, high))


@pytest.mark.parametrize(
    ("quantity", "reading", "tolerance", "near", "count"),
    [
        ("b", "", 0.0001, 44, 44),
        ("RQ", "", 0.006, 16, 16),
        ("exceedances in sample", "", PRINTED_ROUNDING, 16, 16),
        ("exceedances out of sample", "returns 401 to 2513", PRINTED_ROUNDING, 15, 16),
        ("DQ in sample", "", 0.02, 16, 16),
        ("DQ in sample", "misaligned", 0.02, 3, 16),
    ],
)
def test_the_empirical_tables_are_as_near_as_the_page_says(
    quantity, reading, tolerance, near, count
):
    found = distances(quantity, reading)
    assert (np.sum(found <= tolerance), found.size) == (near, count)


def test_the_dq_tests_without_ties_agree():
    low, high, theirs = empirical("DQ in sample", models=["adaptive"])
    assert np.sum(low == high) == 3
    assert abs(low - theirs)[low == high].max() < 0.002


@pytest.mark.parametrize(
    ("models", "reading"),
    [
        (["as", "sav", "adaptive"], "as in the text"),
        (["as", "sav", "adaptive"], "one update"),
        (["igarch"], "as in the text"),
        (["igarch"], "one update"),
        (["igarch"], "one update, short derivative"),
    ],
)
def test_the_standard_errors_are_as_near_as_the_page_says(models, reading):
    ours, _, theirs = empirical("s.e.", reading, models)
    ratios = ours / theirs
    assert page_says(
        f"`{models[-1]}` | {reading} | {ratios.min():.2f} to {ratios.max():.2f} | "
        f"{np.sum(abs(ratios - 1) <= 0.1)} of {ratios.size} |"
    )


def test_the_slope_of_igarch_is_significant_with_the_true_derivative():
    t = empirical("b2", models=["igarch"])[0] / empirical("s.e. b2", "one update", ["igarch"])[0]
    assert page_says(f"its t statistics are {t.min():.1f} to {t.max():.1f}")
    assert empirical("p-value b2", "one update", ["igarch"])[0].max() < 0.01
    assert empirical("p-value b2", "bootstrap", ["igarch"])[0].tolist() == [0.001] * 4


def test_the_days_held_out_are_as_the_page_says():
    rates = empirical("exceedances out of sample", "the 400 held out")[0]
    assert page_says(f"the rates are {rates.min():.1f}% to {rates.max():.1f}%")
    p = empirical("DQ out of sample", "the 400 held out")[0]
    assert page_says(f"{p.min():.3f} to {p.max():.2f}, and {np.sum(p < 0.05)} of the 16")
