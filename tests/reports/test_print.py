"""LaTeX that compiles and fits its pages, and the two configs that are laid out for print."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

import caviar_mc as cm
from caviar_mc.reports.latex import as_latex
from caviar_mc.reports.latex_text import latex_text
from caviar_mc.reports.tables import Table, as_markdown, as_text
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.manifest import Manifest

# A table stands in a \makebox, which would hide that it is too wide. This one does not.
STRICT_BOX = r"\def\makebox[#1]#2{\leavevmode\hbox to#1{\hfil#2\hfil}}"


def compile_latex(body, packages="booktabs", size=12):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    Path("main.tex").write_text(
        rf"\documentclass[{size}pt]{{article}}\usepackage{{{packages}}}"
        f"\\begin{{document}}{STRICT_BOX}\n{body}\n\\end{{document}}",
        encoding="utf-8",
    )
    result = subprocess.run(["pdflatex", "-interaction=nonstopmode", "main"], capture_output=True)
    log = result.stdout.decode(errors="replace")
    assert result.returncode == 0, log
    assert not re.search(r"too large|Overfull \\[hv]box.*detected", log), log


@pytest.mark.parametrize(
    ("groups", "rows", "words"), [(16, 3, 100), (1, 100, 5), (2000, 1, 5), (2, 2, 2000)]
)
def test_a_long_table_keeps_every_row_and_fits_its_pages(groups, rows, words):
    cells = [[[f"g{group}r{row}", "0.05"] for row in range(rows)] for group in range(groups)]
    table = Table("Long", ["cell", "rate"], cells, notes=["word " * words])
    text = as_latex(table)
    assert re.findall(r"g\d+r\d+", text) == [row[0] for row in table.rows]
    assert text.count("word") == words
    assert r"\clearpage" in text
    compile_latex(text)


def wide_table(columns):
    def row(i):
        return [
            f"row {i}, " + "long words " * (i % 5),
            *(f"{i}.{j:03} (0.010)*" for j in range(columns)),
        ]

    return Table(
        "Wide",
        ["", *(f"α = {j}" for j in range(columns))],
        [[row(i) for i in range(start, start + 10)] for start in (0, 10, 20)],
        notes=["Warning: " + "word " * 100],
        above=[["", *(f"method number {j // 3}" for j in range(columns))]],
        panels={0: "First", 2: "Second"},
        name="wide",
    )


@pytest.mark.parametrize("size", [11, 12])
def test_a_wide_table_keeps_every_entry_and_fits_its_pages(size):
    texts = {columns: as_latex(wide_table(columns)) for columns in (3, 5, 7, 24)}
    for columns, text in texts.items():
        expected = sorted(f"{i}.{j:03}" for i in range(30) for j in range(columns))
        assert sorted(re.findall(r"\d+\.\d{3}(?!\))", text)) == expected
        assert text.count(r"\label{tab:wide}") == 1
        assert re.search(r"Warning.*\n\\end\{table\}", text)
    compile_latex("".join(texts.values()), size=size)


def test_spans_and_panels_in_each_form():
    table = wide_table(24)
    assert r"\multicolumn{3}{c}{method number 0}" in as_latex(table)
    assert "| method number 7, α = 23 |" in as_markdown(table)
    assert "| **Second** |" in as_markdown(table)
    assert max(map(len, as_text(table).splitlines())) <= 140
    assert as_text(table).count("(0.010)") == 30 * 24


def test_decimal_points_are_aligned():
    text = as_latex(Table("", ["", ""], [[["a", "-1.5*"], ["b", "10.25"], ["c", "n/a"]]]))
    assert r"a & \phantom{0}$-$1.5{*}\phantom{0} \\" in text
    assert r"b & \phantom{$-$}10.25\phantom{{*}} \\" in text
    assert r"c & n/a \\" in text


def test_any_character_compiles():
    assert latex_text("≈ ∞ β̂₁ é") == r"$\approx$ $\infty$ $\hat{\beta}$\textsubscript{1} \'{e}"
    codes = [*range(0x20, 0x500), *range(0x1D00, 0x2300), *range(0x2300, 0x1F700, 97)]
    every = " ".join(chr(code) for code in codes if code not in range(0xD800, 0xE000))
    title = "≈ 中 é́ \\̂ %̂ !` {̂"
    compile_latex(as_latex(Table(title, [title], [[[title]]])) + latex_text(every))


def test_one_config_has_the_cells_and_the_published_rates_of_tables_8_to_10(root):
    def stored(*names):
        keys, rates = [], []
        for name in names:
            experiment = load_experiment(root / "configs" / f"{name}.yaml")
            manifest, config = Manifest.of(experiment), experiment.config
            for cell, key, steps in zip(
                experiment.cells, manifest.cell_keys, manifest.step_keys, strict=True
            ):
                keys.append((key, steps, config.replications, config.alpha))
                own = [one for one in experiment.published if one.is_at(cell.whole_place)]
                rates += [(key, one.method, one.alpha, one.rate) for one in own]
        return sorted(keys), sorted(rates)

    keys, rates = stored("tables8_10")
    assert (keys, rates) == stored("table8", "table9", "table10")
    assert (len(keys), len(rates)) == (18, 144)


def test_the_two_configs_for_print_compile_into_one_pdf(root, monkeypatch):
    from caviar_mc.reports import figures

    drawn = figures.plots  # the config's own figures come first, and the others take time
    monkeypatch.setattr(figures, "plots", lambda summary: [next(drawn(summary))])
    cm.run(root / "configs" / "section.yaml", "section", replications=3, jobs=1, quiet=True)
    monkeypatch.setattr(figures, "plots", lambda summary: [])
    cm.run(root / "configs" / "tables8_10.yaml", "paper", replications=1, jobs=1, quiet=True)
    lines = Path("paper/tables/table9.md").read_text("utf-8").splitlines()
    assert lines[2] == "| τ | T | method | α = 0.01 | α = 0.05 | α = 0.1 | α = 0.2 |"
    assert [line.split(" | ")[1] for line in lines[4:16:2]] == ["4000", "2000"] * 3
    tables = [rf"\input{{{path.as_posix()}}}" for path in sorted(Path().glob("*/tables/*.tex"))]
    assert len(tables) == 7
    figure = r"\noindent\includegraphics[width=\linewidth]{section/figures/power.pdf}"
    compile_latex("".join([*tables, figure]), "booktabs,graphicx")
