"""What a table says of its figures is so."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import caviar_mc as cm
from caviar_mc.study.checks import check
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.store import Store
from caviar_mc.study.summary import summarise

pytestmark = pytest.mark.usefixtures("no_plots")

GARCH = {"variance": "0.05 + 0.85 * h[t-1] + 0.1 * y[t-1]^2"}
SLOPES = {
    "tau": 0.25,
    "T": 100,
    "replications": 30,
    "alpha": 0.2,
    "params": {"up": [0, 0.4], "down": [0, 0.4]},
    "dgp": "norm(u) + 0.3 * f[t-1] + up * pos(y[t-1]) + down * neg(y[t-1])",
    "model": "as",
    "restriction": "b2 = b3",
    "methods": {"wald": {"density": "kernel"}},
}
FORECASTS = {"tau": 0.05, "T": 300, "holdout": 100, "replications": 4, "alpha": 0.05, "dgp": GARCH}


def run(study, out="out", **options):
    return cm.run(study, out, jobs=1, quiet=True, **options)


def words(result):
    return " ".join(result.table.split())


def warnings(study):
    return [one.text for one in check(load_experiment(study)) if one.is_warning or one.is_note]


def adjusted(study):
    frame = run(study).to_frame("power").set_index(["up", "down"]).sort_index()
    return frame[["size_adjusted", "size_adjusted_se", "null_cell"]]


def test_where_two_nulls_are_as_near_the_power_is_empty_in_any_order():
    backwards = SLOPES | {"params": {"up": [0.4, 0], "down": [0.4, 0]}}
    assert adjusted(SLOPES).equals(adjusted(backwards))
    assert adjusted(SLOPES).size_adjusted.isna().tolist() == [False, True, True, False]
    assert "Choose with size_at" in Path("out/report.html").read_text("utf-8")


def test_size_at_chooses_the_null_and_each_row_names_it():
    frame = adjusted(SLOPES | {"params": {"up": 0, "down": [0, 0.2, 0.4]}, "size_at": {"down": 0}})
    assert set(frame.null_cell) == {"τ = 0.25, T = 100, up = 0, down = 0"}
    assert frame.size_adjusted.iloc[0] == pytest.approx(0.2)
    assert (frame.size_adjusted_se > 1e-9).tolist() == [False, True, True]


def test_forecasts_that_fit_nothing_name_the_true_ones_as_their_null():
    methods = {"k": {"test": "dq", "forecasts": ["truth", "thin"]}}
    study = FORECASTS | {"forecasters": {"thin": {"dgp": "0.5 * norm(u)"}}, "methods": methods}
    assert run(study).to_frame("power").null_cell.tolist() == [
        "τ = 0.05, T = 300",
        "τ = 0.05, T = 300, k:truth",
    ]


def test_the_errors_are_those_of_repeated_studies():
    """Against the spread of each figure over many studies, whose replications are made up."""
    study = SLOPES | {"params": {"up": 0, "down": [0, 0.4]}, "replications": 400}
    run(study | {"replications": 1})
    manifest = Manifest.of(load_experiment(study))
    batches = [manifest.stored(Store(Path("out"), pytest.fail), cell) for cell in (0, 1)]
    store, rng, found = Store(Path("out"), pytest.fail), np.random.default_rng(1), []
    store.read = lambda key, *_: batches[manifest.cell_keys.index(key)]
    for _ in range(150):
        shared = rng.normal(size=400)
        for shift, batch in zip((0, 1.5), batches, strict=True):
            z = 0.8 * shared + 0.6 * rng.normal(size=400) + shift
            batch.status[:], batch.loss[:] = b"ok", 1
            batch.statistic[0], batch.p_value[0] = z, norm.sf(z)
            batch.params[:] = z[:, None] / 10
            batch.std_errors[0] = np.exp(shared / 4)[:, None] / 10
        summary = summarise(manifest, store)
        rows = [row for row in summary.rows if row.cell == 1 and row.term in ("", "b0")]
        pairs = [(row, summary.find(row.measure, 0, *row[1:4])) for row in rows]
        found.append([(row.value, row.mc_se) for row in (*rows, *summary.differences(pairs))])
    values, errors = np.transpose(found, (2, 1, 0))
    moving = values.std(axis=1) > 1e-9
    assert moving.sum() >= 15
    np.testing.assert_allclose(errors.mean(axis=1)[moving], values.std(axis=1)[moving], rtol=0.2)


def test_a_test_that_cannot_reject_is_announced_with_the_draws_that_could():
    methods = {f"b{n}": {"test": "score", "bootstrap": n} for n in (19, 39, 99)}
    found = warnings(SLOPES | {"alpha": [0.01, 0.05], "methods": methods})
    assert [text for text in found if "cannot reject" in text] == [
        f"b{n} cannot reject at α = 0.01: that takes 99 draws, and it has {n}" for n in (19, 39)
    ]


@pytest.mark.parametrize(
    ("forecaster", "idle"),
    [
        ("hs250", []),
        ({"model": "hs250", "expanding": True, "refit": 1}, ["refit", "expanding"]),
        ({"model": "hs100", "window": 200}, ["window"]),
        ({"model": "garch", "expanding": True}, ["expanding"]),
        ({"model": "garch", "refit": 100}, ["refit"]),
        ({"model": "garch", "init": "engle-manganelli"}, ["init"]),
        ({"model": "sav", "refit": 50, "expanding": True, "init": "paper"}, []),
    ],
)
def test_a_setting_without_effect_draws_a_warning(forecaster, idle):
    found = warnings(FORECASTS | {"forecasters": {"f": forecaster}})
    assert [text.split()[0] for text in found if "has no effect" in text] == idle


def test_a_forecaster_that_cannot_reach_the_truth_is_named_and_its_fits_are_counted():
    study = FORECASTS | {
        "T": 3000,
        "dgp": "norm(u) * (0.002 + 0.022 * abs(y[t-1])) + 0.98 * f[t-1]",
        "model": "sav",
        "forecasters": {"short": {"model": "sav", "lag_range": [0, 0.3], "refit": 50}},
        "methods": {"dq": {"test": "dq", "forecasts": ["fitted", "short"]}},
    }
    result = run(study)
    assert result.to_frame("summary").query("method == 'dq:short'").shows.tolist() == ["", ""]
    for text in (words(result), Path("out/table.md").read_text("utf-8").replace("\\", "")):
        assert "for the forecaster short" in text
        assert "lag_range sets that" in text
        assert " of 8 for short" in text


def test_the_days_that_a_loss_leaves_out_are_counted():
    dgp = {"mean": "0.8 * y[t-1]", "variance": "0.05 + 0.85 * h[t-1] + 0.1 * e[t-1]^2"}
    study = FORECASTS | {"dgp": dgp, "forecasters": {"hs": "hs250"}}
    run(study)
    summary = summarise(Manifest.read(Path("out")), Store(Path("out"), pytest.fail))
    paths = map(summary.experiment.cells[0].path, range(1, 5))
    lacking = np.mean([path.true_shortfalls(0.05)[300:-1] >= 0 for path in paths])
    assert summary.find("fz0_loss", 0, "truth").days_left_out == pytest.approx(lacking)
    assert (lacking > 0, summary.find("fz0_loss", 0, "hs").days_left_out) == (True, 0)


def test_a_warning_of_check_stands_under_every_form_of_the_table(cli):
    study = FORECASTS | {"dgp": "norm(u) * (1 - 0.8 * y[t-1])"}
    result = run(study | {"methods": {"k": {"test": "kupiec", "forecasts": "truth"}}})
    assert "rates are size" not in words(result)
    shutil.copytree("out", "copy", ignore=shutil.ignore_patterns("table.*", "*.html"))
    assert cli("report", "copy").status == 0
    for name in ("table.md", "table.tex", "report.html"):
        assert "Warning: the DGP is not monotone in u at" in Path("copy", name).read_text("utf-8")


def test_notes_on_many_cells_are_summed_up_and_the_page_has_the_detail():
    narrow = {"name": "profile", "lag_range": [0.29, 0.31]}
    study = SLOPES | {"T": [100, 110, 120], "replications": 3, "estimator": narrow}
    (note,) = (line for line in run(study).table.split("\n\n")[1].splitlines() if "bound" in line)
    assert "% of all" in note
    assert "3 at τ = 0.25, T = 120" in Path("out/report.html").read_text("utf-8")


def test_published_rates_that_match_nothing_are_counted_and_named(cli):
    Path("p.csv").write_text("Method, Alpha, Rate\nKupiec,0.05,0.5\nother,0.05,0.06\n")
    study = FORECASTS | {"methods": {"kupiec": {"test": "kupiec", "forecasts": "truth"}}}
    Path("s.yaml").write_text(json.dumps(study | {"published": "p.csv"}))
    text = words(run("s.yaml"))
    assert "Against 1 published rate:" in text
    assert "1 of the 2 published rates, namely line 3 (other, α = 0.05)" in text
    assert "Against" not in words(run("s.yaml", "other", T=200))


def test_exact_tests_do_not_share_their_reference_samples():
    """With shared samples, the p-value would be a function of the statistic."""
    methods = {"d": {"test": "duration", "exact": True, "forecasts": "truth"}}
    study = FORECASTS | {"tau": 0.1, "holdout": 40, "replications": 60, "methods": methods}
    rows = run(study).to_frame("replications").dropna(subset="p_value").sort_values("statistic")
    assert (np.diff(rows.p_value) > 0).any()


def test_check_names_the_rows_where_the_tests_of_one_forecaster_have_different_nulls():
    tail = "0.85 * f[t-1] + 0.15 * norm(u) + 0.3 * min(norm(u) - norm(0.2), 0) * neg(y[t-1])"
    methods = {test: {"test": test} for test in ("dq", "nolde_ziegel", "kupiec")}
    study = FORECASTS | {"dgp": tail, "model": "as", "methods": methods}
    assert [one.text for one in check(load_experiment(study)) if one.topic == "Backtests"] == [
        "for dq, kupiec, the model nests the DGP, so the rates are size, estimation error included",
        "for nolde_ziegel, the quantiles are right, but the shortfalls are wrong, so the rates "
        "are power",
    ]


def test_no_table_of_a_study_without_a_holdout_speaks_of_one():
    run(SLOPES | {"replications": 3, "params": {"up": 0.4, "down": 0.4}})
    text = Path("out/table.md").read_text("utf-8")
    assert "Quality of the estimates" in text
    assert "holdout" not in text
