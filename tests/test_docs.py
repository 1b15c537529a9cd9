"""The examples in the docs run, and print what the docs show."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import caviar_mc as cm
from caviar_mc.inference import densities, method, registry, restriction_tests
from caviar_mc.models import baselines, catalogue
from caviar_mc.study.config import Config
from caviar_mc.study.document import Document
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.manifest import Manifest

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    path.relative_to(ROOT).as_posix()
    for pattern in ("*.md", "docs/*.md", "benchmarks/README.md", "results/README.md")
    for path in ROOT.glob(pattern)
)
# Each of these pages is followed from top to bottom. Other pages' examples have their own tests.
FOLLOWED = ["tutorial", "plugins", "real-data", "forecasting", "spillover", "data-files", "python"]


def read(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page):
    return re.findall(r"^```(\S*)\n(.*?)^```", read(page), re.S | re.M)


def yaml_blocks(page):
    """As the tool reads them: between braces, an equation needs no quotes."""
    for language, text in blocks(page):
        if language == "yaml":
            Path("block.yaml").write_text(text, encoding="utf-8")
            yield Document(Path("block.yaml")).data


@pytest.mark.parametrize("page", FOLLOWED)
def test_the_examples_run_and_print_what_is_shown(page, cli):
    assert cli("init").status == 0  # all that a user has after `pip install`
    kinds = ("yaml", "python", "console")
    examples = [block for block in blocks(f"docs/{page}.md") if block[0] in kinds]
    assert examples
    for language, text in examples:
        if language != "console" and (name := re.match(r"# (\S+\.(?:yaml|py))\n", text)):
            Path(name[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, {})
        for example in text.split("$ ")[1:] if language == "console" else []:
            command, *shown = example.splitlines()
            result = cli(*shlex.split(command)[1:])
            assert result.status == 0, result.err
            # A search of an iterator uses it up, so the lines must come in the page's order.
            printed = iter(result.out.replace("\\", "/").splitlines())
            assert [line for line in shown if line != "..." and line not in printed] == []


def test_no_page_has_commands_that_are_not_followed():
    pages = [page for page in PAGES if any(kind == "console" for kind, _ in blocks(page))]
    assert {Path(page).stem for page in pages} <= set(FOLLOWED)


def test_the_parts_of_configs_are_valid():
    whole, *parts = yaml_blocks("docs/config.md")
    assert len(load_experiment(whole).cells) == 48
    for part in parts:
        rest = {"tau": 0.05, "T": 500, "holdout": 20, "dgp": "norm(u)", "model": "as"}
        assert load_experiment(rest | part).cells
    assert load_experiment(*yaml_blocks("docs/spillover.md")).cells


def test_the_example_layouts_suit_the_study_of_the_tutorial():
    (layouts,) = yaml_blocks("docs/tables.md")
    _, study, _ = yaml_blocks("docs/tutorial.md")
    folder = cm.run(study | layouts, replications=4, jobs=1, quiet=True).folder
    assert {path.stem for path in folder.glob("tables/*.tex")} == set(layouts["tables"])
    assert (folder / "figures" / "power.pdf").is_file()


def test_every_key_and_test_is_in_the_manual():
    manual = read("docs/config.md")
    assert [
        name for name in (*Config.model_fields, *registry.TESTS) if f"`{name}`" not in manual
    ] == []


def test_the_table_in_the_readme_is_what_its_commands_write(cli, no_plots):
    for command in re.findall(r"^caviar-mc (.*)", read("README.md"), re.M):
        assert cli(*shlex.split(command, comments=True)).status == 0
    written = Path("results/table3/table.md").read_text("utf-8").split("\n\n")[1]
    rows = re.findall(r"\| \w+ (?:\| [^|]+ ){4}\|$", written, re.M)
    assert len(rows) == 6
    assert [row for row in rows if row not in read("README.md").splitlines()] == []


def test_the_config_in_the_readme_is_that_of_table_3():
    shown, shipped = (
        Manifest.of(load_experiment(source))
        for source in (*yaml_blocks("README.md"), ROOT / "configs" / "table3.yaml")
    )
    assert (shown.cell_keys, shown.method_keys) == (shipped.cell_keys, shipped.method_keys)


def example_class(name, *modules):
    (code,) = (text for _, text in blocks("docs/architecture.md") if f"class {name}(" in text)
    names = {key: value for module in modules for key, value in vars(module).items()}
    exec(code, names)
    return names[name]


def test_the_example_forecaster_works_once_listed(monkeypatch):
    monkeypatch.setitem(catalogue.MODELS, "flat", example_class("Unconditional", baselines)())
    y = cm.simulate("norm(u)", 300)
    quantiles = cm.forecast(y, "flat", window=100, refit=50, jobs=1).quantiles["flat"]
    assert quantiles[50:100].tolist() == [np.quantile(y[50:150], 0.05)] * 50


def test_the_example_test_has_a_bootstrap_once_listed(monkeypatch, config, no_plots):
    monkeypatch.setitem(registry.TESTS, "gap", example_class("Gap", restriction_tests, method))
    result = cm.fit(cm.simulate("norm(u) + 0.5 * y[t-1]", 300), "a + b * y[t-1]", 0.5)
    assert result.test("b = 0", "gap", bootstrap=19).p_value == 0.05
    study = cm.run(config(methods={"gap": {"test": "gap", "bootstrap": 19}}), jobs=1, quiet=True)
    assert study.sizes[0]["n_valid"] == 12


def test_the_example_density_works_once_listed(monkeypatch):
    monkeypatch.setitem(densities.DENSITIES, "gaussian", example_class("Gaussian", densities))
    result = cm.fit(cm.simulate("norm(u) + 0.3 * y[t-1]", 5000), "a + b * y[t-1]", 0.5)
    assert result.std_errors("gaussian", width=0.2) == pytest.approx(result.std_errors(), rel=0.2)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere_on_a_repository_host(page):
    """`make docs` checks them in the site."""
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", read(page)):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", read(target).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.+\]\((docs/.+)\)", read("README.md"), re.M)
    assert sorted(listed) == [page for page in PAGES if page.startswith("docs/")]


def test_every_target_that_is_named_exists():
    listed = re.findall(r"^(?:\.PHONY:|(?:TABLES|STUDIES|DESIGNS) :=)(.*)", read("Makefile"), re.M)
    named = re.findall(r"\bmake ([a-z][-\w ]*?)(?: [A-Z]+=[^`]*)?`", " ".join(map(read, PAGES)))
    assert set(" ".join(named).split()) <= set(" ".join(listed).split())
