"""The examples in the docs run, and print what the docs show."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml

import caviar_mc as cm
from caviar_mc.inference import densities, method, registry, restriction_tests
from caviar_mc.models import baselines, catalogue
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.manifest import Manifest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    *("README", "tutorial", "plugins", "forecaster-studies"),
    *("real-data", "forecasting", "backtesting", "python", "spillover"),
]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem in WITH_EXAMPLES and page.parent.name != "results"],
    ids=lambda page: page.name,
)
def test_the_examples_run_and_print_what_is_shown(page, cli):
    assert cli("init").status == 0  # all that a user has after `pip install`
    examples = [block for block in blocks(page) if block[0] in ("yaml", "python", "console")]
    assert examples
    for language, text in examples:
        if language != "console" and (name := re.match(r"# (\S+\.(?:yaml|py))\n", text)):
            Path(name[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, {})
        for example in text.split("$ ")[1:] if language == "console" else []:
            command, *shown = example.splitlines()
            command = re.sub(r"^make (table\d+)", r"caviar-mc run configs/\1.yaml", command)
            result = cli(*shlex.split(command)[1:])
            assert result.status == 0, result.err
            printed = result.out.replace("\\", "/").splitlines()
            assert [line for line in shown if line not in ["...", *printed]] == []


def test_the_config_in_the_readme_is_that_of_table_3():
    (text,) = (text for language, text in blocks("README.md") if language == "yaml")
    shown, shipped = (
        Manifest.of(load_experiment(source))
        for source in (yaml.safe_load(text), ROOT / "configs" / "table3.yaml")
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
