"""Mistakes in plug-ins are refused before the run, or else counted, in the user's terms."""

from pathlib import Path

import pytest

import caviar_mc as cm

TEST, DENSITY = {"m": {"test": "own"}}, {"m": {"density": "own"}}
FORECASTS = {"methods": {"m": {"test": "kupiec", "forecasts": "f"}}, "forecasters": {"f": "own"}}
PROCESS = {"methods": {"m": {}}, "dgp": {"process": "own"}}
SIGNATURES = {
    "density": "fit",
    "test": "fit, null",
    "backtest": "y, quantiles, shortfalls, tau",
    "forecaster": "y, window, tau",
    "dgp": "n, rng",
}


def function(kind, body):
    """Its `def` is on line 4."""
    return f"@plugin.{kind}\ndef own({SIGNATURES[kind]}):\n    return {body}"


def on_truth(test):
    return PROCESS | {"methods": {"m": {"test": test, "forecasts": "truth"}}}


@pytest.mark.parametrize(
    ("kind", "body", "config", "cause"),
    [
        ("density", "np.ones(3)", {"methods": DENSITY}, r"shape \(200,\), not of shape \(3,\)"),
        ("density", "None", {"methods": DENSITY}, "but returned None"),
        ("density", "1", {"methods": {"m": {"density": "own", "widht": 1}}}, "widht: unknown key"),
        ("test", "0.3, 7.0", {"methods": TEST}, r"p-value outside \[0, 1\]"),
        ("test", "0.3, fit.y[0] < 0.05", {"methods": TEST}, "True or False"),
        ("dgp", "np.random.default_rng(42).random(n)", PROCESS, "whatever its rng"),
        ("test", "fit.loss", {"methods": TEST}, "a statistic alone"),
        ("test", "1, 2, 3", {"methods": TEST}, "a tuple of 3"),
        ("test", "1, 1", {"methods": {"m": {"test": "own", "k": 1}}}, "no such setting"),
        ("backtest", "y", {"methods": TEST}, r"an array of shape \(40,\)"),
        ("forecaster", "y[window:]", FORECASTS, "for the day after y ends"),
        ("forecaster", "np.full(len(y) - window + 1, y.mean())", FORECASTS, "looks ahead"),
        ("forecaster", "np.full(len(y) - window + 1, np.median(y))", FORECASTS, "looks ahead"),
        ("forecaster", "-np.abs(np.append(y[window:], 1))", FORECASTS, "looks ahead"),
        ("forecaster", "y[window - 1 :], np.append(y[window:], 0)", FORECASTS, "looks ahead"),
        (
            "forecaster",
            "np.random.default_rng().random(len(y) - window + 1)",
            FORECASTS,
            "called rng",
        ),
        (
            "forecaster",
            "y[window - 1 :]",
            FORECASTS | {"methods": {"m": {"test": "shortfall", "forecasts": "f"}}},
            "returns no shortfalls",
        ),
        ("dgp", "rng.normal(size=n - 1)", PROCESS, r"shape \(440,\)"),
        ("dgp", "np.random.default_rng().random(n)", PROCESS, "draw only from its rng"),
        ("dgp", "rng.normal(size=n)", on_truth("dq"), "gives no true quantiles"),
        (
            "dgp",
            "plugin.Simulation(rng.normal(size=n), abs)",
            on_truth("shortfall"),
            "no true short",
        ),
    ],
)
def test_a_broken_interface_is_refused_before_any_work(write, run, kind, body, config, cause):
    with pytest.raises(cm.InputError, match=cause) as refusal:
        run(write(function(kind, body)), **config)
    assert "mine.py, line 4" in str(refusal.value)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("def broken(:", "mine.py, line 3: this is not valid Python"),
        ("1 / 0", "ZeroDivisionError in mine.py, line 3"),
        ("def plain(): pass", "no function with a decorator"),
        ("@plugin.test\ndef lr(fit, null): pass", "line 4: the name lr is taken"),
        ("@plugin.density\ndef knn(fit): pass", "the name knn is taken"),
        ("@plugin.forecaster\ndef hs10(y, window, tau): pass", "the name hs10 is taken"),
        ("@plugin.test\ndef own(fit): pass", r"is called as own\(fit, null\)"),
        ("@plugin.test\ndef own(fit, null, *, bootstrap=1): pass", "bootstrap is one of our keys"),
        (function("test", "misspelt"), "NameError in mine.py, line 5"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(write, run, text, cause):
    with pytest.raises(cm.InputError, match=cause):
        run(write(text), TEST)


def test_two_files_cannot_share_a_name_but_one_may_be_given_twice(write, run):
    one, other = (write(function("test", "1, 0.5"), name) for name in ("a.py", "b.py"))
    assert run([one, one], TEST).complete
    with pytest.raises(cm.InputError, match=r"b.py, line 4: the name own is taken by a.py"):
        run([one, other], TEST)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"restriction": "b1 = truth"}, "no known coefficients"),
        ({"methods": {"m": {"density": "true_density"}}}, "no known density"),
        ({"forecasters": {"f": {"dgp": {"process": "own"}}}}, "cannot forecast"),
    ],
)
def test_what_needs_an_equation_is_refused_for_a_process(write, run, changes, cause):
    with pytest.raises(cm.InputError, match=cause):
        run(write(function("dgp", "rng.normal(size=n)")), **PROCESS | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"methods": TEST},
        {"methods": DENSITY},
        {"dgp": {"process": "own"}},
        {"forecasters": {"f": {"model": "own", "decay": 1}}, "holdout": 50},
    ],
)
def test_an_unknown_name_mentions_plug_ins_as_the_caller_gives_them(changes, config, cli):
    assert "--plugin FILE" in cli("run", config(**changes)).err
    with pytest.raises(cm.InputError, match=r"plugins=\["):
        cm.run(config(**changes))


def test_an_exception_fails_one_method_in_one_replication_and_replay_shows_it(write, run, cli):
    text = """
        class Ошибка(Exception): pass
        def deep(value):
            raise Ошибка(f"значение {value} <слишком> велико " * 10)
        @plugin.test
        def own(fit, null):
            return deep(fit.y[0]) if fit.y[0] > 0 else (1.0, 0.5)
    """
    result = run(write(text, "мой.py"), TEST | {"wald": {}}, replications=12)
    table = result.to_frame("replications")
    failed = table[table.status != "ok"]
    assert set(failed.method) == {"m"}
    assert 1 < len(failed) < 12
    assert failed.status.str.fullmatch("Ошибка in мой.py, line 5: (значение.*велико ?){10}").all()
    assert f"{len(failed)} (Ошибка in мой.py, line 5: " in " ".join(result.table.split())
    told = cli(
        "replay", "out", f"--replication={failed.replication.iloc[0]}", "--plugin=мой.py"
    ).out
    assert "Traceback" in told
    assert "return deep(fit.y[0])" in told
    assert "DIFFERS" not in told


def test_writing_into_arguments_affects_no_other_method(write, run):
    text = """
        @plugin.test
        def vandal(fit, null):
            for array in (fit.y, fit.params, fit.quantiles, fit.residuals, fit.gradient, null.R):
                array[:] = 0
            fit.restricted("b2 = b3").residuals[:] = 0
            return 1.0, 0.5
        @plugin.backtest
        def eraser(y, quantiles, shortfalls, tau):
            y[:] = quantiles[:] = shortfalls[:] = 0
            return 1.0, 0.5
        @plugin.forecaster
        def sorter(y, window, tau):
            y[:window].sort()
            return np.full(len(y) - window + 1, y[20])
    """
    ours = {"wald": {}, "score": {"test": "score"}, "nz": {"test": "nolde_ziegel"}}
    theirs = {
        "a": {"test": "vandal"},
        "b": {"test": "eraser"},
        "c": {"test": "dq", "forecasts": "s"},
    }
    after = run(write(text), theirs | ours, forecasters={"s": "sorter"}).to_frame("replications")
    alone = run([], ours, out="alone").to_frame("replications")
    assert after[after.method.isin(list(ours))].p_value.tolist() == alone.p_value.tolist()
