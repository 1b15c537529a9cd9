"""The files around the package: for GitHub, the example prices and the paper's figures."""

import os
import runpy
import subprocess
import sys

import pytest
import yaml

import caviar_mc as cm


@pytest.mark.parametrize(
    ("file", "schema"),
    [(".github/workflows/ci.yaml", "github-workflows"), ("CITATION.cff", "citation-file-format")],
)
def test_a_file_for_github_meets_its_schema(root, file, schema):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", schema]
    result = subprocess.run([*check, root / file], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_citation_names_this_version(root):
    assert yaml.safe_load((root / "CITATION.cff").read_bytes())["version"] == cm.__version__


def test_every_dependency_has_a_floor_to_test(root, capsys):
    runpy.run_path(str(root / ".ci" / "lowest_versions.py"))
    pins = dict(line.split("==") for line in capsys.readouterr().out.splitlines())
    assert {"numpy", "numba", "distributed", "pandas"} <= pins.keys()
    assert "pytest" not in pins


def test_the_exogenous_series_and_the_bank_are_what_their_script_writes(root):
    script = runpy.run_path(str(root / "docs" / "simulated_prices.py"))
    text = script["FILE"].read_text("utf-8")
    assert script["with_fear"](text) == text
    assert script["bank_beside"](text) == script["BANK"].read_text("utf-8")


def test_init_writes_prices_that_fit_with_their_exogenous_series(cli):
    assert cli("init").status == 0
    model = "b0 + b1 * f[t-1] + b2 * fear[t-1]"
    result = cli("fit", "docs/simulated_prices.csv", "--x=fear=fear", "--model", model)
    assert (result.status, "Column: close" in result.out) == (0, True)


def test_the_papers_figures_are_drawn_whatever_the_backend(tmp_path, root):
    subprocess.run(
        [sys.executable, "-m", "studies.paper.figures", tmp_path],
        cwd=root,
        env=os.environ | {"MPLBACKEND": "no_such_backend"},
        check=True,
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["figure1.png", "figure2.png"]
