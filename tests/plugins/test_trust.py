"""No rate of a user's code is stale, or wrong without a word."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc import plugin
from caviar_mc.runtime.live_code import LiveCode

ON_TRUTH = {"m": {"test": "own", "forecasts": "truth"}}
KUPIEC = {"k": {"test": "kupiec", "forecasts": "truth"}}
BACKTEST = "@plugin.backtest\ndef own(y, quantiles, shortfalls, tau):\n"
NO_MODEL = {"model": None, "restriction": None}


def words(text):
    return " ".join(text.split())


def p_values(result, method):
    table = result.to_frame("replications")
    return table[table.method == method].p_value.tolist()


@pytest.mark.parametrize(
    ("text", "changes", "recomputed"),
    [
        (
            BACKTEST + "    return np.loadtxt('k') * y[0], 0.5",
            {"methods": KUPIEC | ON_TRUTH},
            {"own"},
        ),
        (
            "@plugin.dgp\ndef own(n, rng):\n    return np.loadtxt('k') * rng.normal(size=n)",
            {"methods": {"wald": {}}, "dgp": {"process": "own"}, "holdout": None},
            {"wald"},
        ),
    ],
    ids=["test", "process"],
)
def test_a_change_that_no_hash_sees_recomputes_all_that_it_touches(
    write, run, computed, capsys, text, changes, recomputed
):
    Path("k").write_text("1")
    run(write(text), **changes, tau=[0.1, 0.2], replications=9)
    computed()
    run("mine.py", **changes, tau=[0.1, 0.2], replications=9)
    assert (computed(), "differ" in capsys.readouterr().err) == (set(), False)
    Path("k").write_text("2")
    run("mine.py", **changes, tau=[0.1, 0.2])
    assert (computed(), "differ" in capsys.readouterr().err) == (recomputed, True)
    for out in ("out", "new"):  # the replications past the last run's count are gone too
        run("mine.py", **changes, tau=[0.1, 0.2], replications=9, out=out)
    assert Path("out/replications.csv").read_bytes() == Path("new/replications.csv").read_bytes()


def test_the_name_of_a_keyword_is_in_the_hash():
    digests = {LiveCode(eval(f"lambda x: max(x, {key}=1)")).digest for key in ("key", "default")}
    assert len(digests) == 2


@pytest.mark.parametrize("method", [{"forecasts": "truth"}, {"bootstrap": 19}])
def test_failures_of_the_machine_are_tried_again_and_no_others(write, run, computed, method):
    text = "    if y[0] > 0.7:\n        open('table').close()\n"
    text += "    if y[0] < -0.7:\n        1 / 0\n    return y[1], 0.5"
    study = {"methods": {"m": {"test": "own"} | method}, "replications": 12}
    assert "FileNotFoundError" in run(write(BACKTEST + text), **study).table
    Path("table").touch()
    assert "FileNotFoundError" not in run("mine.py", **study).table
    computed()
    run("mine.py", **study)
    assert computed() == set()
    run("mine.py", **study, out="new")
    assert Path("out/replications.csv").read_bytes() == Path("new/replications.csv").read_bytes()


@pytest.mark.parametrize("values", [[0, 1], [1, 0]])
def test_the_trial_covers_each_setting(run, values):
    @plugin.forecaster
    def own(y, window, tau, *, peek=0):
        return np.full(len(y) - window + 1, peek * y.mean() - 1)

    changes = {"forecasters": {"f": {"model": "own", "peek": "k"}}, "params": {"k": values}}
    with pytest.raises(cm.InputError, match="looks ahead"):
        run([own], {"k": {"test": "kupiec", "forecasts": "f"}}, **changes)


@pytest.mark.parametrize(
    ("restriction", "written"),
    [("b2 = b3", "b3 = b2"), ("b2 = b3 = -0.1", "b2 = -0.1, b3 = -0.1"), ("b2 / b3 = 1",) * 2],
)
def test_a_null_in_words_moves_with_the_draws(run, restriction, written):
    @plugin.test
    def spelt(fit, null):
        return fit.restricted(written).loss / fit.loss - 1

    @plugin.test
    def twin(fit, null):
        return fit.restricted(null).loss / fit.loss - 1

    methods = {name: {"test": name, "bootstrap": 19} for name in ("spelt", "twin")}
    result = run([spelt, twin], methods, restriction=restriction, replications=4)
    assert p_values(result, "spelt") == p_values(result, "twin")


def test_a_statistic_that_ignores_the_null_is_refused_or_warned_of(run):
    @plugin.test
    def gap(fit, null):
        return np.sum((null.R @ fit.params) ** 2)

    with pytest.raises(cm.InputError, match=r"whatever null\.gamma is"):
        run([gap], {"m": {"test": "gap", "bootstrap": 19}})
    fit = cm.fit(cm.simulate("norm(u)", 200), plugins=[gap])
    with pytest.warns(UserWarning, match=r"whatever null\.gamma is"):
        fit.test("b2 = b3", test="gap", bootstrap=19)
    assert "whatever null.gamma is" in words(
        fit.summary(restriction="b2 = b3", bootstrap=19, jobs=1)
    )


def test_a_p_value_that_equals_alpha_rejects(write, run):
    result = run(write(BACKTEST + "    return 1, 0.05"), ON_TRUTH, alpha=[0.01, 0.05], **NO_MODEL)
    assert [row["rate"] for row in result.sizes] == [0, 1]


REMEMBERING = """
FITTED, RNG = {}, np.random.default_rng(1)
@plugin.forecaster
def memo(y, window, tau):
    return np.full(len(y) - window + 1, FITTED.setdefault(window, np.quantile(y[:window], tau)))
@plugin.backtest
def drawn(y, quantiles, shortfalls, tau):
    return 1, RNG.random()
@plugin.backtest
def sound(y, quantiles, shortfalls, tau):
    return quantiles[0], 0.5
"""


@pytest.mark.parametrize("given", ["file", "functions"])
def test_results_that_depend_on_earlier_calls_are_marked(write, run, cli, capsys, given):
    plugins = write(REMEMBERING)
    if given == "functions":
        exec(Path(plugins).read_text(), cell := {"__name__": "__main__"})
        plugins = [cell[name] for name in ("memo", "drawn", "sound")]
    methods = {
        "a": {"test": "drawn", "forecasts": "truth"},
        "b": {"test": "sound", "forecasts": "f"},
    }
    result = run(plugins, methods, forecasters={"f": "memo"}, **NO_MODEL)
    for told in (capsys.readouterr().err, result.table, cli("report", "out").out):
        blamed = re.findall(r"results of (\w+) \([^)]+\) depend on earlier calls", words(told))
        assert set(blamed) == {"memo", "drawn"}


@pytest.mark.parametrize(
    ("stated", "is_doubted"),
    [("scale * z", False), ("1.2 * scale * z", True), ("np.quantile(y, tau)", True)],
    ids=["true", "too wide", "unconditional"],
)
def test_a_stated_quantile_is_held_against_its_exceedances(write, run, cli, stated, is_doubted):
    text = f"""
        from scipy import stats
        @plugin.dgp
        def own(n, rng):
            scale = np.repeat(rng.choice([1, 5], n // 20), 20)
            y, z = scale * rng.normal(size=n), stats.norm.ppf(0.1)
            return plugin.Simulation(y, lambda tau: {stated})
    """
    result = run(write(text), KUPIEC, dgp={"process": "own"}, **NO_MODEL, holdout=600)
    for table in (result.table, cli("report", "out").out):
        assert ("is exceeded on" in words(table)) == is_doubted
        assert ("forecasts are true" in words(table)) != is_doubted


def test_a_quantile_on_an_atom_raises_no_doubt(run):
    @plugin.dgp
    def own(n, rng):
        return plugin.Simulation(rng.poisson(3, n), stats.poisson(3).ppf)

    assert "exceeded on" not in words(run([own], KUPIEC, dgp={"process": "own"}, **NO_MODEL).table)


def test_warnings_are_counted_by_replication(write, run, cli, recwarn):
    text = "    import warnings\n    for _ in range(2 * (y[0] > 0)):\n"
    text += "        warnings.warn(f'at {y[0]}')\n    return y[0], 0.5"
    result = run(write(BACKTEST + text), ON_TRUTH, replications=12, **NO_MODEL)
    count = (result.to_frame("replications").statistic > 0).sum()
    assert f": {count} (UserWarning in mine.py, line 7: at " in words(result.table)
    assert cli("report", "out").out.strip() == result.table.strip()
    assert not [one for one in recwarn if one.category is UserWarning]


def test_a_run_that_ends_with_replications_missing_says_so(run, monkeypatch):
    monkeypatch.setattr("caviar_mc.study.store.Store.write", lambda *arguments: None)
    with pytest.raises(cm.CaviarError, match=r"6 replication\(s\) were removed from out"):
        run([], KUPIEC, **NO_MODEL)
