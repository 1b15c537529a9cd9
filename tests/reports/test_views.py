"""`tables`, `figures` and `labels`: what they show, what they refuse, and the files they leave."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import caviar_mc as cm
from caviar_mc.errors import InputError
from caviar_mc.reports.arrangement import Arrangement
from caviar_mc.reports.drawing import Drawing
from caviar_mc.reports.layouts import StudyTables
from caviar_mc.reports.tabulation import tabulate
from caviar_mc.study.config import FigureView, TableView
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.manifest import Manifest
from caviar_mc.study.store import Store
from caviar_mc.study.summary import summarise
from caviar_mc.study.views import NOT_OF_ACCURACY, foreseen

SLOPES = "0.2 * f[t-1] + 0.2 * pos(y[t-1]) + (0.2 + delta) * neg(y[t-1])"
STUDY = {
    "replications": 30,
    "tau": 0.25,
    "T": [200, 120],
    "alpha": [0.05, 0.2],
    "params": {"delta": "c / sqrt(T)", "c": [0, 4], "df": [4, 8]},
    "dgps": {"normal": f"norm(u) + {SLOPES}", "heavy": f"student(u, df) + {SLOPES}"},
    "model": "as",
    "restriction": "b2 = b3",
    "size_at": {"c": 0},
    "methods": {"wald": {"density": "kernel"}, "score": {"test": "score"}},
}
VIEWS = {
    "labels": {"wald": "W & <i>", "heavy": "Student's t", "delta": "δ"},
    "tables": {
        "methods": {"where": {"alpha": 0.2}, "against": {"method": "wald"}},
        "cells": {"where": {"alpha": 0.2, "dgp": "heavy"}, "against": {"dgp": "normal"}},
        "bias": {"show": "bias", "where": {"c": 4, "term": "b1"}, "against": {"c": 0}},
    },
}


def summary_of(folder):
    return summarise(Manifest.read(Path(folder)), Store(Path(folder), print))


def read(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("caviar_mc.reports.figures.plots", lambda summary: [])
        return cm.run(STUDY | VIEWS, tmp_path_factory.mktemp("views"), jobs=1, quiet=True).folder


@pytest.fixture(scope="module")
def summary(folder):
    return summary_of(folder)


def table_of(summary, **view):
    return tabulate(Arrangement(summary, TableView.parse(view)), "")


def entries(table):
    return [cell.strip() for row in table.rows for cell in row[table.labels :]]


@pytest.mark.parametrize(
    ("name", "level", "count"),
    [
        ("methods", {"method": "wald"}, 12),
        ("cells", {"dgp": "normal", "df": ""}, 16),
        ("bias", {"c": "0.0"}, 6),
    ],
)
def test_a_difference_has_the_error_of_its_paired_replications(folder, name, level, count):
    replications, rows = read(folder / "replications.csv"), read(folder / f"tables/{name}.csv")

    def values(place):
        own = [one for one in replications if place.items() <= one.items()]
        assert [one["status"] for one in own] == ["ok"] * 30
        if name == "bias":
            return np.array([float(one["b1"]) - 0.2 for one in own])
        return np.array([float(one["p_value"]) < 0.2 for one in own], float)

    assert len(rows) == count
    for row in rows:
        place = {key: row[key] for key in ("T", "dgp", "c", "df")}
        place["method"] = row["method"] or "wald"
        gaps = values(place) - values(place | level)
        assert float(row["value"]) == pytest.approx(gaps.mean())
        assert float(row["mc_se"]) == pytest.approx(gaps.std(ddof=name == "bias") / 30**0.5)
    text = (folder / f"tables/{name}.md").read_text("utf-8")
    assert "pair the replications" in text
    assert r"\*" not in text


def test_each_figure_stands_once_however_the_columns_are_placed(summary):
    rng = np.random.default_rng(1)
    show = ["rate", "bias", "coverage"]
    expected = sorted(f"{row.value:z.6f}" for row in summary.of(*show))
    for _ in range(12):
        view = {"rows": [], "columns": [], "panels": [], "nowhere": []}
        for name in summary.experiment.view_columns.names:
            view[rng.choice(list(view))].append(name)
        del view["nowhere"]
        table = table_of(summary, show=show, digits=6, errors=False, **view)
        assert sorted(text.rstrip("*") for text in entries(table) if text) == expected


def test_a_derived_or_partly_empty_param_adds_no_row_and_leaves_no_hole(summary):
    where = {"alpha": 0.05, "method": "score"}
    table = table_of(summary, where=where, rows="c", columns=["T", "dgp"])
    assert [row[0] for row in table.rows] == ["0", "4"]
    assert [text.strip() for text in table.header] == ["c", *["normal", "df = 4", "df = 8"] * 2]
    assert [text for text, _, width in table.spans[-1] if width == 2] == ["Student's t"] * 2
    assert all(entries(table))
    row = summary.find("rate", len(summary.experiment.cells) - 1, "score", "", 0.05)
    assert entries(table)[-1] == f"{row.value:.3f} ({row.mc_se:.3f})"
    assert "method = score, α = 0.05" in table.notes[0]


def test_percent_and_the_order_of_where(summary):
    where = {"c": 0, "T": 120, "dgp": "normal", "alpha": 0.2, "method": ["score", "wald"]}
    table = table_of(summary, show=["rate", "rmse"], where=where | {"term": "b1"}, percent=True)
    assert [row[0] for row in table.rows] == ["", "score", "W & <i>"]
    rmse, rate, _ = (float(text.split()[0]) for text in entries(table))
    assert rate == round(100 * summary.find("rate", 6, "score", "", 0.2).value, 1)
    assert rmse == pytest.approx(summary.find("rmse", 6, "", "b1").value, abs=0.006)


def test_the_figures_of_a_run_are_foreseen(summary):
    experiment = summary.experiment
    for measure in NOT_OF_ACCURACY:
        keys = foreseen(experiment.cells, summary.alphas, (), measure)
        assert set(keys) == {row[:5] for row in summary.of(measure)} != set()


def test_a_figure_is_a_grid_of_the_rows_with_shared_axes_and_one_legend(summary):
    view = FigureView(show=("size_adjusted",), where={"alpha": 0.2}, x="c", rows="T", columns="dgp")
    with Drawing(Arrangement(summary, view)).drawn() as figure:
        titles = [axes.get_title().replace("\n", " ") for axes in figure.axes]
        assert titles == ["normal", "Student's t, df = 4", "Student's t, df = 8", "", "", ""]
        assert len({(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes}) == 1
        (legend,) = figure.legends
        assert [text.get_text().strip() for text in legend.texts] == ["W & <i>", "score"]
        assert any("α = 0.2" in text.get_text() for text in figure.texts)
        alpha, wald, score = figure.axes[0].lines
        assert len(figure.axes[0].collections) == 2
        assert list(alpha.get_ydata()) == [0.2, 0.2]
        rows = [summary.find("size_adjusted", cell, "score", "", 0.2) for cell in (0, 1)]
        assert score.get_xydata().tolist() == [[0, rows[0].value], [4, rows[1].value]]
        assert wald.get_marker() != score.get_marker()
        assert wald.get_linestyle() != score.get_linestyle()


def test_x_alpha_draws_every_level_and_many_panels_are_wrapped(summary):
    view = FigureView(x="alpha", where={"c": 0}, rows=("T", "dgp"))
    with Drawing(Arrangement(summary, view)).drawn() as figure:
        assert figure.axes[0].get_gridspec().get_geometry() == (2, 3)
        assert list(figure.axes[0].lines[1].get_ydata()) == list(summary.curves[0, "wald"])


def test_the_page_describes_every_dgp(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert re.search("DGP normal.*norm.*DGP heavy.*student", page, re.DOTALL)
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tables: {a: {show: rmes}}", "did you mean 'rmse'"),
        ("tables: {a: {show: tick_loss}}", "takes a holdout"),
        ("tables: {a: {row: T}}", "did you mean 'rows'"),
        ("tables: {a: {rows: dpg}}", "'dpg' is no column"),
        ("tables: {a: {rows: T, columns: T}}", "also in rows"),
        ("tables: {a: {where: {size: 1}}}", "no such column"),
        ("tables: {a: {where: {alpha: 0.1}}}", "takes the values 0.05, 0.2"),
        ("tables: {a: {where: {method: [wald, scor]}}}", "did you mean 'score'"),
        ("tables: {a: {where: {dgp: normal, df: 4}}}", "not all of them together"),
        ("tables: {a: {show: bias, where: {alpha: 0.05}}}", "has no alpha"),
        ("tables: {a: {against: {method: lr}}}", "matches nothing"),
        ("tables: {a: {against: {c: [0, 4]}}}", "give one value"),
        ("tables: {a: {against: {dgp: heavy}}}", "several values of df"),
        ("tables: {a: {where: {c: 0}, against: {c: 0}}}", "nothing that is shown differs"),
        ("tables: {../a: {}}", "cannot name a file"),
        ("tables: {nul: {}}", "cannot name a file"),
        ("tables: {a: {}, A: {}}", "for one file"),
        ("figures: {a: {show: rate}}", "x: this is required"),
        ("figures: {a: {x: term}}", "has no term"),
        ("labels: {wlad: Wald}", "did you mean 'wald'"),
        ("labels: {wald: Wald, kernel}", "in quotes"),
    ],
)
def test_bad_input_is_refused_with_its_line(text, cause):
    study = yaml.safe_dump(STUDY)
    Path("bad.yaml").write_text(f"{study}{text}\n")
    with pytest.raises(InputError, match=f"line {study.count(chr(10)) + 1}: .*{cause}"):
        load_experiment(Path("bad.yaml"))


def test_views_compute_nothing_and_their_files_follow_the_config(config, cli, monkeypatch):
    views = {"tables": {"a": {}, "b": {"show": "bias"}}, "figures": {"f": {"x": "method"}}}
    assert cli("run", config(**views), "--out=out", "--jobs=1").status == 0
    written = {path: path.read_bytes() for path in Path("out").glob("[tf]*/*")}
    assert len(written) == 8
    monkeypatch.setattr("caviar_mc.api.running.compute", None)
    for path in written:
        path.unlink()
    assert cli("report", "out").status == 0
    assert {path: path.read_bytes() for path in written} == written

    Path("out/tables/mine.tex").write_text("mine")
    monkeypatch.setattr("caviar_mc.reports.figures.plots", lambda summary: [])
    assert cli("run", config(tables={"b": {}}), "--out=out").status == 0
    assert {path.stem for path in Path("out/tables").iterdir()} == {"b", "mine"}
    assert not Path("out/figures").exists()
    assert cli("run", config(), "--out=out").status == 0
    stored = json.loads(Path("out/manifest.json").read_bytes())["config"]
    assert not stored.keys() & {"labels", "tables", "figures"}


def test_a_view_that_flags_have_emptied_is_skipped(config, cli, no_plots):
    path = config(tables={"gone": {"where": {"T": 150}}, "kept": {"title": "Kept"}})
    for result in (cli("run", path, "--T=120", "--out=out", "--jobs=1"), cli("report", "out")):
        assert (result.status, result.out.splitlines()[0]) == (0, "Kept")
        assert "table gone is skipped" in result.err


def test_a_param_may_be_called_measure(config, no_plots):
    path = config(dgp="norm(u) + measure * f[t-1]", params={"measure": [0.1, 0.2]}, alpha=0.05)
    assert re.search(r"measure +arb +score", cm.run(path, "out", jobs=1, quiet=True).table)


def every_form(result):
    """The text of a run's tables in the terminal, in Markdown, in LaTeX and in the page."""
    files = [(result.folder / name).read_text("utf-8") for name in ("table.md", "table.tex")]
    texts = [result.table, *files, (result.folder / "report.html").read_text("utf-8")]
    return [" ".join(re.sub(r"[\\{}]", "", text).split()) for text in texts]


def test_an_entry_that_cannot_reject_says_so_in_every_form(config, no_plots):
    path = config(methods={"few": {"test": "score", "bootstrap": 19}}, replications=3)
    result = cm.run(path, "out", jobs=1, quiet=True)
    assert result.sizes[0]["rate"] == 0
    for text in every_form(result):
        assert text.count("cannot reject") == 2
        assert "that takes 99 draws" in text


BACKTESTS = {"tau": 0.01, "T": 100, "holdout": 250, "replications": 40, "alpha": 0.05}


def test_an_entry_shows_how_few_replications_it_rests_on(no_plots):
    study = BACKTESTS | {
        "dgp": "norm(u)",
        "methods": {name: {"test": name, "forecasts": "truth"} for name in ("duration", "kupiec")},
    }
    result = cm.run(study, "out", jobs=1, quiet=True)
    few, every = (row["n_valid"] for row in result.sizes)
    assert few < every == 40
    for text in every_form(result):
        assert re.findall(r"\[n=(\d+)\](?!\")", text) == [str(few)]


def test_a_mean_shows_the_share_of_days_that_it_leaves_out(no_plots):
    study = BACKTESTS | {"dgp": "norm(u) + 0.95 * y[t-1]", "forecasters": {"hs": "hs100"}}
    result = cm.run(study, "out", jobs=1, quiet=True)
    share = summary_of("out").find("fz0_loss", 0, "truth").days_left_out
    assert share > 0.1
    assert all(f"[{share:.0%} out]" in text for text in every_form(result))


def test_with_one_alpha_the_cells_run_across_where_the_methods_are_many(no_plots):
    methods = {f"dq{n}": {"test": "dq", "forecasts": "truth"} for n in range(1, 8)}
    study = BACKTESTS | {"tau": [0.05, 0.1], "holdout": [100, 200], "dgp": "norm(u)"}
    cm.run(study | {"methods": methods, "replications": 3}, "out", jobs=1, quiet=True)
    table = StudyTables(summary_of("out")).usual[0]
    assert (len(table.rows), len(entries(table))) == (7, 28)
    assert [span.text for span in table.spans[0]] == ["", "τ = 0.05", "τ = 0.1"]


def test_size_adjusted_power_stands_beside_power_and_bias_reaches_the_files(config, no_plots):
    path = config(dgp=f"norm(u) + {SLOPES}", params={"delta": [0, 0.3]}, alpha=0.05)
    result = cm.run(path, "out", jobs=1, quiet=True)
    assert re.search("(rejection rate +size-adjusted power *){2}", result.table)
    assert all("RMSE" in text for text in every_form(result)[1:])


def test_where_two_nulls_are_as_near_the_table_asks_for_size_at(config, no_plots):
    dgp = "norm(u) + 0.3 * f[t-1] + up * pos(y[t-1]) + down * neg(y[t-1])"
    path = config(dgp=dgp, params={"up": [0.1, 0.4], "down": [0.1, 0.4]}, replications=3)
    result = cm.run(path, "out", jobs=1, quiet=True)
    assert all("n/a" in text and "Choose with size_at" in text for text in every_form(result))
