"""The files around the package: the workflow, the example prices and the paper's figures."""

import os
import runpy
import subprocess
import sys


def test_the_workflow_meets_the_schema_of_github_actions(root):
    (workflow,) = (root / ".github" / "workflows").iterdir()
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "github-workflows"]
    result = subprocess.run([*check, workflow], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_outside_series_is_what_its_script_writes(root):
    script = runpy.run_path(str(root / "docs" / "simulated_prices.py"))
    text = script["FILE"].read_text("utf-8")
    assert script["with_fear"](text) == text


def test_init_writes_prices_that_fit_with_their_outside_series(cli):
    assert cli("init").status == 0
    model = "b0 + b1 * f[t-1] + b2 * fear[t-1]"
    result = cli("fit", "docs/simulated_prices.csv", "--x=fear=fear", "--model", model)
    assert (result.status, "Column: close" in result.out) == (0, True)


def test_the_papers_figures_are_drawn_whatever_the_backend(tmp_path, root):
    subprocess.run(
        [sys.executable, "-m", "caviar_mc.paper.figures", tmp_path],
        cwd=root,
        env=os.environ | {"MPLBACKEND": "no_such_backend"},
        check=True,
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["figure1.png", "figure2.png"]
