import csv
import html
import re
from pathlib import Path

import pytest

import caviar_mc as cm
from caviar_mc.reports.latex import as_latex
from caviar_mc.reports.tables import Table, as_markdown, as_text
from studies.paper import figures
from tests.reports.test_print import compile_latex

AWKWARD = ["a_b % & <i>", "=1+1", r"[x] $\frac$ #1 {~^} |", "_*τ--Δ"]
TILTED = "norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1]) + d * y[t-1]"
TITLE = "<script>alert(1)</script> 5% & more_"


@pytest.fixture
def folder(config):
    Path("theirs.csv").write_text("tau,T,d,method,alpha,rate\n0.5,150,0,=1+1,0.2,0.1\n")
    path = config(
        title=TITLE,
        dgp=TILTED,
        params={"d": [0, 0.2]},
        methods={name: {"density": "kernel"} for name in AWKWARD},
        published="theirs.csv",
    )
    return cm.run(path, "out", jobs=1, quiet=True).folder


def test_the_page_is_self_contained_and_users_text_stays_text(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert not re.search("<script|<i>|<link|href=", page)
    assert re.findall('src="([^,]*)', page) == ["data:image/png;base64"] * 3
    assert all(text in html.unescape(page) for text in [TITLE, *AWKWARD, "size-adjusted", "RMSE"])
    for name in ("sizes", "replications", "comparison", "power", "coverage"):
        with (folder / f"{name}.csv").open(encoding="utf-8") as file:
            names = {row["method"] for row in csv.DictReader(file)}
        assert "'=1+1" in names
        assert names <= {"'=1+1", *AWKWARD} - {"=1+1"}


@pytest.fixture
def drawn(monkeypatch):
    """For each plot, the height in inches and the number of curves of each panel."""
    panels = []

    def measure(figure):
        figure.draw_without_rendering()
        panels.append(
            [(axes.bbox.height / figure.dpi, len(axes.lines) - 1) for axes in figure.axes]
        )
        return b""

    monkeypatch.setattr("caviar_mc.reports.figures.render", measure)
    return panels


def test_many_methods_get_more_panels_and_squash_none(config, drawn):
    methods = {f"{'long' * 8}{n}": {"density": "knn", "neighbours": n} for n in range(20, 40)}
    methods["score"] = {"test": "score"}
    cm.run(config(dgp=TILTED, params={"d": [0, 0.2]}, methods=methods), "out", jobs=1, quiet=True)
    size, power = drawn
    assert [count for _, count in size] == [7, 7, 7]
    assert min(height for height, _ in size + power) > 1.5


def test_without_a_true_null_no_size_adjusted_power_is_drawn(config, drawn):
    cm.run(config(dgp=TILTED, params={"d": [0.1, 0.2]}), "out", jobs=1, quiet=True)
    assert list(map(len, drawn)) == [1]


def test_latex_compiles_the_table(folder):
    compile_latex(r"\input{out/table}")


def test_escapes():
    table = Table("t\x1b[2J", ["a_b", "c"], [[["_x|<", "5% & τ"]]])
    assert r"| \_x\|&lt; | 5% &amp; τ |" in as_markdown(table)
    assert r"\_x\textbar{}\textless{} & 5\% \& $\tau$ \\" in as_latex(table)
    assert "\x1b" not in as_text(table)


def test_a_rate_is_marked_when_it_is_far_from_alpha(config, no_plots):
    result = cm.run(
        config(
            replications=100,
            T=600,
            methods={"fd": {"density": "fd", "step_times_T": 2}, "s": {"test": "score"}},
        ),
        "out",
        jobs=1,
    )
    marked = [mark == "*" for mark in re.findall(r"\(0\.\d+\)(\*?)", result.table)]
    far = [
        abs(r["rate"] - r["alpha"]) > 0.196 * (r["alpha"] * (1 - r["alpha"])) ** 0.5
        for r in result.sizes
    ]
    assert marked == far
    assert set(far) == {True, False}


@pytest.mark.parametrize("draw", [figures.sample_paths, figures.arb_surface])
def test_the_papers_figures_are_drawn(draw):
    draw(Path("figure.png"))
    assert Path("figure.png").read_bytes().startswith(b"\x89PNG")
