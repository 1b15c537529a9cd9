"""Several DGPs, models, estimators and restrictions in one config."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import caviar_mc as cm
from caviar_mc.models.estimators import Estimator
from caviar_mc.study.cell import Cell
from caviar_mc.study.experiment import load_experiment

pytestmark = pytest.mark.usefixtures("no_plots")

SLOPES = "(0.2 + 0.15 * pos(y[t-1]) + (0.15 + delta) * neg(y[t-1])) + 0.6 * f[t-1]"
STUDY = {
    "replications": 4,
    "tau": 0.25,
    "T": [100, 200],
    "alpha": 0.1,
    "params": {"c": [0, 2], "delta": "c / sqrt(T)", "df": [3, 5]},
    "dgps": {"normal": f"norm(u) * {SLOPES}", "heavy": f"std_student(u, df) * {SLOPES}"},
    "models": {"as": "as", "igjr": "igjr"},
    "estimators": {"wide": "profile", "narrow": {"name": "profile", "lag_range": [0, 0.95]}},
    "restrictions": {"same": "b2 = b3", "none": "b2 = b3 = 0"},
    "only": [{"model": "as"}, {"dgp": "normal", "estimator": "wide"}],
    "size_at": {"c": 0},
    "methods": {"wald": {"draws": 50}, "score": {"test": "score"}},
}
SINGLE = {
    "replications": 4,
    "tau": 0.25,
    "T": 200,
    "alpha": 0.1,
    "dgp": "norm(u) + 0.3 * abs(y[t-1])",
    "model": "as",
    "restriction": "b2 = b3",
    "methods": {"wald": {}},
}


def run(study, out="out", **options):
    study = {key: value for key, value in study.items() if value is not None}
    return cm.run(study, out, jobs=1, quiet=True, **options)


def test_a_cell_is_named_without_the_params_that_follow_from_the_others():
    study = SINGLE | {"params": {"c": [1, 2], "delta": "c / sqrt(T)"}, "dgp": f"norm(u) * {SLOPES}"}
    cells = load_experiment(study).cells
    assert [cell.label for cell in cells] == [f"τ = 0.25, T = 200, c = {c}" for c in (1, 2)]
    assert cells[0].place["delta"] == pytest.approx(200**-0.5)


def numbers(frame):
    return frame[["statistic", "p_value", "loss", "b0"]].to_numpy()


@pytest.fixture
def fits(monkeypatch):
    """Whether each fit that is made is a free one."""
    made, fit = [], Estimator.fit

    def counted(self, formula, sample, restriction, seed):
        made.append(restriction is None)
        return fit(self, formula, sample, restriction, seed)

    monkeypatch.setattr(Estimator, "fit", counted)
    return made


def test_a_param_makes_cells_only_of_the_designs_that_use_it():
    places = pd.DataFrame([cell.place for cell in load_experiment(STUDY).cells])
    assert list(places) == [
        "tau",
        "T",
        "dgp",
        "model",
        "estimator",
        "restriction",
        "c",
        "delta",
        "df",
    ]
    assert places.groupby(["dgp", "model"]).size().to_dict() == {
        ("heavy", "as"): 2 * 2 * 2 * 2 * 2,
        ("normal", "as"): 2 * 2 * 2 * 2,
        ("normal", "igjr"): 2 * 2 * 2,
    }
    assert (places.df.isna() == (places.dgp == "normal")).all()
    np.testing.assert_allclose(places.delta, places.c / np.sqrt(places["T"]))


def test_a_cell_has_the_numbers_of_a_config_of_its_own():
    whole = run(STUDY).to_frame("replications")
    own = SINGLE | {
        "dgp": STUDY["dgps"]["heavy"],
        "params": {"delta": 2 / np.sqrt(200), "df": 5},
        "estimator": STUDY["estimators"]["narrow"],
        "restriction": "b2 = b3 = 0",
        "methods": STUDY["methods"],
    }
    chosen = whole.query("T == 200 and c == 2 and df == 5")
    chosen = chosen.query("estimator == 'narrow' and restriction == 'none'")
    np.testing.assert_array_equal(
        numbers(chosen), numbers(run(own, "own").to_frame("replications"))
    )


def test_renaming_reordering_and_adding_compute_only_what_is_new(fits):
    study = STUDY | {"T": 100, "only": None, "models": {"as": "as"}, "estimators": None}
    before = run(study).to_frame()
    fits.clear()
    dgps = {"t": STUDY["dgps"]["heavy"], "gauss": STUDY["dgps"]["normal"]}
    after = run(study | {"dgps": dgps, "params": study["params"] | {"c": [2, 0]}}).to_frame()
    assert not fits
    assert sorted(after.rate) == sorted(before.rate)
    run(study | {"dgps": dgps | {"plain": "norm(u)", "twin": "norm(u)"}})
    assert sum(fits) == 4


def test_cells_share_their_paths_and_restrictions_their_fit(fits, monkeypatch):
    paths, draw = [], Cell.path
    monkeypatch.setattr(Cell, "path", lambda *given: paths.append(given) or draw(*given))
    restrictions = {"a": "b2 = b3", "b": "b1 = 0", "c": "b0 = 0"}
    study = SINGLE | {"restriction": None, "restrictions": restrictions, "model": None}
    run(study | {"models": ["as", "igjr"], "replications": 9})
    assert sum(fits) == 2 * 9
    assert len(paths) <= 9 + 4  # until their speed is known, the first tasks hold one fit each


@pytest.mark.parametrize(
    ("named", "written"),
    [
        ({"restriction": "b2 - b3 = k / 100"}, {"restriction": "b2 - b3 = 0.39"}),
        ({"restriction": {"R": [0, 0, 1, 0], "gamma": "k"}}, {"restriction": "b2 = 39"}),
        ({"methods": {"m": {"draws": "k"}}}, {"methods": {"m": {"draws": 39}}}),
        (
            {"methods": {"m": {"test": "lr", "stop_after": 19, "bootstrap": "k"}}},
            {"methods": {"m": {"test": "lr", "stop_after": 19, "bootstrap": 39}}},
        ),
    ],
)
def test_a_param_stands_in_a_restriction_and_in_a_methods_settings(named, written, cli):
    rows = run(SINGLE | named | {"params": {"k": [19, 39]}}).to_frame("replications")
    own = run(SINGLE | written, "own").to_frame("replications")
    np.testing.assert_array_equal(numbers(rows[rows.k == 39]), numbers(own))
    assert not np.array_equal(numbers(rows[rows.k == 19]), numbers(own))
    stored = Path("out/replications.csv").read_bytes()
    assert cli("report", "out").status == 0
    assert Path("out/replications.csv").read_bytes() == stored


def test_a_coefficient_goes_before_a_param_of_its_name():
    study = SINGLE | {"params": {"b": 0.3}, "dgp": "norm(u) + b * y[t-1]"}
    (cell,) = load_experiment(study | {"model": "a + b * y[t-1]", "restriction": "b = 0"}).cells
    assert cell.restriction.describe(cell.names) == "b = 0"


def test_init_beside_a_model_and_an_estimator_of_a_forecaster():
    study = SINGLE | {"init": "engle-manganelli", "holdout": 30}
    study["forecasters"] = {"own": {"model": "as", "init": "engle-manganelli"}}
    study["forecasters"]["own"]["estimator"] = {"name": "profile", "lag_range": [-0.999, 0.999]}
    result = run(study)
    y = cm.simulate(SINGLE["dgp"], 200)
    expected = cm.fit(y, "as", 0.25, init="engle-manganelli").loss
    assert result.to_frame("replications").loss[0] == pytest.approx(expected, rel=1e-9)
    assert expected != pytest.approx(cm.fit(y, "as", 0.25).loss, rel=1e-9)
    ticks = result.to_frame("accuracy").query("measure == 'tick_loss'").set_index("forecaster")
    assert ticks.value["own"] == pytest.approx(ticks.value["fitted"])


def test_models_with_other_coefficients_share_one_file():
    study = SINGLE | {"model": None, "models": ["sav", "as"], "restriction": "b1 = 0"}
    rows = run(study).to_frame("replications")
    assert (rows.b3.isna() == (rows.model == "sav")).all()


def test_the_commands_and_shards_take_several_of_anything(cli):
    Path("s.yaml").write_text(yaml.safe_dump(STUDY | {"published": "p.csv"}, sort_keys=False))
    Path("p.csv").write_text(
        "T,dgp,model,estimator,restriction,c,delta,df,method,alpha,rate\n"
        "100,Normal,as,wide,same,0,0,,wald,0.1,0.1\n"
    )
    assert "56 cell(s)" in cli("check", "s.yaml").out
    for shard in ("1/2", "2/2"):
        result = cli("run", "s.yaml", "--jobs=1", f"--shard={shard}")
    assert "Against 1 published rate:" in result.out
    chosen = "--param=dgp=heavy", "--param=df=5", "--param=c=2"
    replayed = cli("replay", "results/s", "--replication=3", "--T=100", *chosen).out
    assert replayed.count("the same as stored") == 2 * 2 * 2
    y = cm.simulate(STUDY["dgps"]["heavy"], 100, params={"df": 5, "delta": 0.2})
    assert cli("simulate", "s.yaml", *chosen, "--out=y.csv").status == 0
    np.testing.assert_allclose(pd.read_csv("y.csv").y, y)


def test_fewer_replications_reuse_the_main_folder_and_keep_their_own(fits, cli):
    Path("s.yaml").write_text(yaml.safe_dump(SINGLE))
    main = cm.run("s.yaml", jobs=1, quiet=True)
    fits.clear()
    more = cm.run("s.yaml", jobs=1, quiet=True, replications=6)
    assert (more.folder != main.folder, sum(fits)) == (True, 2)
    main.folder.rename("elsewhere")
    assert cli("report", more.folder).status == 0


def test_size_at_says_what_cannot_be_proved_and_is_doubted_where_it_can(capsys):
    rows = run(STUDY | {"T": 100}).to_frame("summary").query("measure == 'rate'")
    unproved = rows[rows.model == "igjr"]
    assert (unproved.shows == np.where(unproved.c == 0, "size", "power")).all()
    assert set(rows.query("model == 'as' and restriction == 'none'").shows) == {"power"}
    assert "size_at says that the null is true, but for wald, score" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "line", "message"),
    [
        ("only: [{dgp: a},\n  {dgp: heavy}]", 2, "matches nothing; choose from a, b"),
        ("only: [{dpg: a}]", 1, "no such column; did you mean 'dgp'"),
        ("size_at: {T: 99}", 1, "matches nothing; it takes the values 100"),
        ("params:\n  p: q + 1\n  q: 2 * p", "[23]", "in a circle: (p → q → p|q → p → q)"),
        ("params:\n  p: 1, 2, 3", 2, "square brackets"),
        ("params: {p: 1, 2, 3}", 1, "square brackets"),
        ("params: {p: 1 / n}", 1, "'n' is no param"),
        ("params: {p: 1}", 1, "does not use it"),
        ("dgp: norm(u)", 3, "in place of dgp"),
        (
            "restrictions:\n  one: b1 = 0\n  two: b2 = b3",
            3,
            "with the model sav.*no coefficient 'b3'",
        ),
        ("estimators:\n  one: profile\n  two: {name: profil}", 3, "did you mean 'profile'"),
    ],
)
def test_bad_input_is_refused_with_its_line(change, line, message):
    rest = "T: 100\ndgps: {a: norm(u), b: 2 * norm(u)}\ntau: 0.5\nmodels: [as, sav]"
    Path("s.yaml").write_text(f"{change}\n{rest}\nmethods: {{m: {{test: dq_in_sample}}}}\n")
    with pytest.raises(cm.InputError) as error:
        load_experiment(Path("s.yaml"))
    assert re.search(f"line {line}: .*{message}", str(error.value))
