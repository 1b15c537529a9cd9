import json

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from caviar_mc.errors import InputError
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.schema import config_schema

TEXT = """\
title: Größe
tau: [0.05, 0.5]
T: 500
dgp: norm(u) + 0.2 * f[t-1] + 0.3 * abs(y[t-1])
model: as
restriction: {R: [[0, 0, 1, -1]], gamma: [0]}
methods:
  arb: {density: arb, draws: 10000}
  kernel:
    density: kernel
"""


@pytest.fixture
def load(tmp_path):
    def read(content):
        path = tmp_path / "study.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_experiment(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("  ", "\t").replace(": ", ":\t"),
        TEXT.replace("  ", "\u00a0\u00a0"),
        TEXT.replace("10000", "1e4"),
        TEXT.replace("10000", "10_000"),
        TEXT.replace("500", "0500"),
        TEXT.replace("-1", "−1").replace("tau", "τ").replace("gamma", "γ"),
        TEXT.replace("[0, 0, 1, -1]", "[0,0,1,-1]").replace("0.05, 0.5", ".05,5e-1"),
        TEXT.replace("{R: [[0, 0, 1, -1]], gamma: [0]}", "b2 = b3"),
        TEXT.replace("density: kernel", "<<: {density: kernel}"),
    ],
    ids=range(14),
)
def test_configs_as_people_type_and_save_them(load, content):
    ours, plain = load(content), load(TEXT)
    assert (ours.cells, ours.methods, ours.title) == (plain.cells, plain.methods, "Größe")


def test_names_stay_as_written_and_010_is_ten(load):
    experiment = load(TEXT.replace("  arb:", "  no:").replace("  kernel:", "  1.10:") + "seed: 010")
    assert (list(experiment.methods), experiment.config.seed) == (["no", "1.10"], 10)


def test_equations_need_no_quotes_between_braces(load):
    variance, innovation = "1 + 0.5 * h[t-1] + x[t − 2]^2", "max(skew_student(u, 5,-0.5), -9)"
    text = TEXT.replace("norm(u) + 0.2", f"{{variance: {variance}, innovation: {innovation}}} #")
    text = text.replace("Größe", '"a[t-1] (b, c) (d,"').replace("  arb:", "  m(1, 2):")
    experiment = load(text + "exogenous: {x: 0.95 * x[t-1] + norm(u, 0, 2), z: u}")
    assert experiment.config.dgp == {"variance": variance, "innovation": innovation}
    assert experiment.config.exogenous == {"x": "0.95 * x[t-1] + norm(u, 0, 2)", "z": "u"}
    assert (experiment.title, next(iter(experiment.methods))) == ("a[t-1] (b, c) (d,", "m(1, 2)")


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "T: 500",
            "T: 500\nreplicatons: 5",
            "line 4: replicatons: unknown key; did you mean 'replications'",
        ),
        ("methods:", "method:", "line 7: method: unknown key; did you mean 'methods'"),
        ("draws", "drwas", "line 8: methods.arb.drwas: .*did you mean 'draws'"),
        ("density: kernel", "density: kernal", "line 10: .*did you mean 'kernel'"),
        ("density: kernel", "test: scroe", "did you mean 'score'"),
        ("density: kernel", "correction: true", "score test only"),
        ("T: 500\n", "", "T: this is required"),
        ("T: 500", "T: 500\ntau: 0.1", "line 4: 'tau' is also given on line 2"),
        ("[0.05, 0.5]", "1.5", "line 2: tau: must lie strictly between 0 and 1"),
        ("[0.05, 0.5]", "[0,05]", "line 2: is 0,05 one number or two"),
        ("[0.05, 0.5]", "0,05", "decimals with a point"),
        ("[0.05, 0.5]", "5%", "0.05"),
        ("[0.05, 0.5]", ".nan", "must be a number"),
        ("[0.05, 0.5]", "[0.5, 0.5]", "twice"),
        ("[0.05, 0.5]", "[]", "empty"),
        ("[0.05, 0.5]", "0.001", "too extreme"),
        ("T: 500", "T: 500\nparams: {d: [0,1, 0,5]}", "one number or two"),
        ("T: 500", "T: 500\nparams: {d: 1}", "line 4: params.d: dgp does not use it"),
        ("T: 500", "T: 500\nparams: {rate: 1}", "cannot name a param"),
        ("T: 500", "T: 500.5", "integer"),
        ("T: 500", "T: 1e12", "limit of 1,000,000"),
        ("10000", "1e9", "limit of 1,000,000"),
        ("T: 500", f"T: {list(range(500, 6000))}", "11,000 cells"),
        ("0, 0, 1, -1", "0, 1, -1", "line 6: restriction: R needs 4 columns"),
        ("0.3 * abs", "0.3 abs", "line 4: dgp:"),
        ("density: kernel", "{density: fd, step: 0.1}", r"leaves \(0, 1\)"),
        ("density: kernel", "{density: knn, neighbours: 501}", "more than T"),
        ("T: 500", "T: 500\nestimator: {name: multistart, bounds: [1, 0]}", "estimator.bounds"),
        ("T: 500", "T: 500\npublished: none.csv", "line 4: published: cannot read"),
        ("T: 500", "T: [500", "not valid YAML"),
        ("    density", "\tdensity", "line 10: .*tabs and spaces"),
        ("Größe", "!!python/object/apply:os.getcwd []", "tag .* is not allowed"),
        ("title", BOMB + "title", "aliases"),
        ("Größe", "&a [*a]", "nested deeper"),
        ("Größe", "[" * 5000, "nested deeper"),
        ("Größe", "x" * 300_000, "larger than the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_a_wrong_config_gets_a_message_with_its_place_and_cause(load, old, new, message):
    with pytest.raises(InputError, match=message) as error:
        load(TEXT.replace(old, new))
    assert "study.yaml" in str(error.value)


def test_a_legacy_code_page_is_explained(load):
    with pytest.raises(InputError, match=r"line 1: .*save the file as UTF-8"):
        load(TEXT.encode("cp1252"))


def test_true_all_needs_true_parameters(config):
    with pytest.raises(InputError, match="does not nest"):
        load_experiment(
            config(model="igarch", restriction="b2 = 0", methods={"m": {"density": "true_all"}})
        )


VALUES = st.recursive(
    st.none()
    | st.floats()
    | st.integers()
    | st.sampled_from(["arb", "as", "b2 = b3", "multistart", "", "truth", "u", "b1 = truth"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(
                ["R", "gamma", "density", "test", "name", "bounds", "draws", "x", "variance"]
            ),
            inner,
            max_size=3,
        )
    ),
    max_leaves=5,
)


@settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(list(config_schema()["properties"])), VALUES)
def test_any_value_gives_an_experiment_or_a_clear_error(config, key, value):
    try:
        outcome = load_experiment(config(**{key: value})).name
    except InputError as error:
        outcome = str(error)
    assert "study" in outcome
    assert "\n" not in outcome


def test_the_bundled_configs_load_and_fit_the_schema(root):
    schema = json.loads((root / "configs" / "schema.json").read_text("utf-8"))
    assert schema["properties"].keys() == config_schema()["properties"].keys(), "run: make schema"
    paths = [*root.glob("configs/*.yaml"), *root.glob("configs/bootstrap/*.yaml")]
    assert {load_experiment(path).config.seed for path in paths} == {2021}
    configs = [yaml.safe_load(path.read_text("utf-8")) for path in paths]
    for validated_by in (schema, config_schema()):
        kind = jsonschema.validators.validator_for(validated_by)
        kind.check_schema(validated_by)  # once: it takes far longer than checking a config
        for config in configs:
            kind(validated_by).validate(config)
        for wrong in ({"tau": 2}, {"T": 5}, {"methods": {"m": {"density": "kernel", "draws": 5}}}):
            assert not kind(validated_by).is_valid(yaml.safe_load(TEXT) | wrong)
