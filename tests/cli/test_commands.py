import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import caviar_mc as cm
from tests.reference import R1, R3

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"sede": 1}, "sede"),
        ({"dgp": "norm(u) +"}, "dgp"),
        ({"tau": 1}, "tau"),
        ({"restriction": {"R": [[1, 0]]}}, "columns"),
        ({"restriction": {"R": [[0, 0, 0, 0]]}}, "rank"),
    ],
)
def test_a_bad_config_exits_with_2_before_any_config_runs(cli, config, changes, word):
    result = cli("run", config("good"), config("bad", **changes))
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert word in result.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "flag",
    [
        "--tau=2",
        "--T=5",
        "--replications=0",
        "--seed=-1",
        "--jobs=0",
        "--shard=3/2",
        "--shard=0/0",
        "--out=study.yaml",
    ],
)
def test_a_bad_flag_exits_with_2(cli, config, flag):
    result = cli("run", config(), flag)
    assert (result.status, flag.split("=")[0] in result.err) == (2, True)
    assert not Path("results").exists()


def test_a_trial_gets_its_own_folder(cli, config):
    result = cli("run", config(), "--jobs=1", "--quiet", "--seed=2021")
    assert (result.status, result.err) == (0, "")
    assert "α = 0.05" in result.out
    cli("run", config(), "--jobs=1", "--replications=3", "--T=100,120")
    cli("run", config("a"), config("b"), "--jobs=1", "--out=both")
    assert sorted(path.parent.as_posix() for path in Path().rglob("sizes.csv")) == [
        *("both/a", "both/b", "results/study", "results/study--T-100_120--replications-3")
    ]


def test_check_finds_the_papers_misspecified_model_and_run_warns(cli, config):
    path = config(dgp=R3, tau=[0.05, 0.3, 0.5], T=300, replications=2)
    result = cli("check", path)
    assert "misspecified: it does not nest the DGP (at τ = 0.05, 0.3)" in result.out
    assert "the null is true, so the rates are size (at τ = 0.5)" in result.out
    assert "Time:" in result.out
    assert "Warning: study: the model is misspecified" in cli("run", path, "--jobs=1").err
    false_null = config(restriction="b1 = 0", estimator="multistart")
    assert "the rates are power" in cli("check", false_null).out


def test_replay_repeats_a_replication_and_saves_its_series(cli, config):
    cli("run", config(T=[150, 100]), "--jobs=1", "--out=out")
    row = pd.read_csv("out/replications.csv").query("T == 100 and replication == 7").iloc[0]
    assert cli("replay", "out", "--replication=7").out.count("the same as stored") == 4
    assert cli("replay", "out", "--replication=13").status == 2
    assert cli("replay", "out", "--replication=7", "--out=y.csv").status == 2
    assert (
        f"{row.statistic:.10g}"
        in cli("replay", "out", "--replication=7", "--T=100", "--out=y.csv").out
    )
    assert cm.fit(pd.read_csv("y.csv").y, "as", 0.5).loss == pytest.approx(row.loss)


def test_simulate_writes_a_path_with_its_true_quantiles(cli, config):
    result = cli("simulate", config(tau=[0.1, 0.5]), "--seed=4", "--plot=path.png")
    path = pd.read_csv(io.StringIO(result.out))
    np.testing.assert_allclose(path.y, cm.simulate(R1, 150, seed=4))
    median = 0.2 * path["quantile_0.5"].shift() + 0.3 * path.y.abs().shift()
    np.testing.assert_allclose(path["quantile_0.5"][1:], median[1:])
    assert Path("path.png").exists()


def test_fit_prints_json_and_writes_the_quantiles(cli, root):
    file = root / "docs" / "simulated_prices.csv"
    flags = "--holdout=100 --density=knn --neighbours=50 --json --out=q.csv --plot=fit.svg"
    result = cli("fit", file, "--test", "b2 = b3", *flags.split())
    facts, written = json.loads(result.out), pd.read_csv("q.csv")
    expected = cm.fit(100 * np.diff(np.log(pd.read_csv(file, comment="#").close)), holdout=100)
    assert (facts["n_obs"], facts["loss"], facts["forecast"]) == pytest.approx(
        (expected.n_obs, expected.loss, expected.forecast)
    )
    assert list(facts["std_errors"].values()) == pytest.approx(
        expected.std_errors("knn", neighbours=50)
    )
    assert written.groupby("sample").exceedance.mean().tolist() == [
        facts[key]["hit_rate"] for key in ("in_sample", "out_of_sample")
    ]
    assert (list(facts["tests"]), "prices" in result.err) == (["wald", "score"], True)
    assert "<svg" in Path("fit.svg").read_text("utf-8")


def test_an_output_never_replaces_the_input(cli, config):
    path = config()
    before = path.read_bytes()
    assert cli("simulate", path, "--out", path.name).status == 2
    assert cli("fit", path, "--out", path).status == 2
    assert path.read_bytes() == before


def test_init_writes_configs_that_run_and_keeps_edited_ones(cli):
    assert cli("init").status == 0
    assert Path("configs/section.yaml").is_file()
    Path("configs/starter.yaml").write_text("mine")
    assert "Kept" in cli("init").out
    assert Path("configs/starter.yaml").read_text() == "mine"
    assert (
        "20 published rates"
        in cli("run", "configs/table3.yaml", "--replications=2", "--jobs=1").out
    )
    assert cli("run", "configs/smoke.yaml", "--replications=3", "--jobs=1").status == 0


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        check=True,
    )


def test_help_imports_no_numerics_and_experiments_no_file_reader():
    code = "import sys, caviar_mc.cli; print('numpy' in sys.modules); caviar_mc.run; "
    unwanted = {"pandas", "openpyxl", "matplotlib", "scipy.optimize", "caviar_mc.data.reader"}
    code += f"print({unwanted} & set(sys.modules))"
    assert python(code).stdout.split() == ["False", "set()"]


def test_later_runs_of_a_model_compile_nothing(config, no_plots):
    path = config(
        dgp="norm(u) + u / 2 * f[t-2] + 0.1 * y[t-1]",
        model="igarch",
        restriction="b1 = 0.5",
        replications=1,
    )
    code = f"""
import caviar_mc as cm
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    cm.run({str(path)!r}, jobs=1)
print(len(recorder.buffer))
"""
    cm.run(path, "earlier", seed=2, jobs=1)
    result = python(code)
    assert (result.stdout.strip(), "Compiling" in result.stderr) == ("0", False)


def test_output_survives_a_console_without_greek(config):
    code = f"import sys; sys.argv[1:] = 'check', {config(tau=[0.02, 0.5]).name!r}; "
    code += "from caviar_mc.cli import main; main()"
    assert "at tau = 0.02" in python(code, PYTHONIOENCODING="ascii").stdout
