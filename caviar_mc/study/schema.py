"""The JSON Schema of a config, for editors: `python -m caviar_mc.study.schema` prints it."""

import ast
import inspect
import json
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

from caviar_mc.inference.densities import DENSITIES
from caviar_mc.inference.method import Method
from caviar_mc.inference.registry import TESTS
from caviar_mc.models.catalogue import FORMULAS, MODELS
from caviar_mc.models.estimators import ESTIMATORS
from caviar_mc.processes.copula import CopulaSettings
from caviar_mc.processes.parsing import GarchEquations
from caviar_mc.processes.system import SystemEquations
from caviar_mc.runtime.settings import Settings
from caviar_mc.study.config import Config, FigureView, Matrices, MatricesAtTruth, TableView
from caviar_mc.study.forecasters import AsIfForecaster, ModelForecaster
from caviar_mc.study.resolving import ModelEntry

Schema = dict[str, Any]
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def config_schema() -> Schema:
    schema = _of(Config)
    keys = schema["properties"]
    words = {"type": "string"}
    built_in = [words, _of(GarchEquations)]
    processes = [*built_in, _of_plugin("process", ())]
    system = _of(SystemEquations)
    system["properties"]["series"]["additionalProperties"] = words
    system["properties"]["copula"]["anyOf"] = [_of(CopulaSettings)]
    keys["dgp"]["anyOf"] = [*processes, system]
    as_if = _of(AsIfForecaster)
    as_if["properties"]["dgp"]["anyOf"] = built_in
    own = _of_plugin("model", [*FORMULAS, *MODELS])
    keys["forecasters"]["additionalProperties"] = {
        "anyOf": [words, _of(ModelForecaster), as_if, own]
    }
    keys["exogenous"]["additionalProperties"] = {"anyOf": processes}
    matrices = _taking_params([_of(Matrices), _of(MatricesAtTruth)])
    keys["restriction"]["anyOf"] = [words, {"type": "array", "items": words}, *matrices]
    named = {name: _of(estimator) for name, estimator in ESTIMATORS.items()}
    nested = {"type": "object", "properties": named, "additionalProperties": False}
    keys["estimator"]["anyOf"] = [
        {"enum": list(named)},
        words,
        *named.values(),
        nested,
        _of_plugin("name", named),
    ]
    keys["model"]["anyOf"] = [words, _of(ModelEntry), own]
    measures = {
        "type": "object",
        "additionalProperties": {"anyOf": [words, _of_plugin("measure", ())]},
    }
    keys["measures"] = {
        "description": keys["measures"]["description"],
        "anyOf": [measures, {"type": "array", "items": words}],
    }
    for key in ("dgp", "model", "estimator", "restriction"):
        entry = {"anyOf": keys[key]["anyOf"]}
        several = {"type": "object", "additionalProperties": entry}
        described = {"description": keys[f"{key}s"]["description"]}
        keys[f"{key}s"] = described | {"anyOf": [several, {"type": "array", "items": words}]}
    for key, view in (("tables", TableView), ("figures", FigureView)):
        keys[key]["additionalProperties"] = _of(view)
        del schema["$defs"][view.__name__]
    if not schema["$defs"]:
        del schema["$defs"]
    schema["anyOf"] = [{"required": ["dgp"]}, {"required": ["dgps"]}]
    methods = [schema for test in dict.fromkeys(TESTS.values()) for schema in _of_test(test)]
    methods += [_of_plugin("test", TESTS), _of_plugin("density", DENSITIES)]
    keys["methods"]["additionalProperties"] = {"anyOf": list(map(_taking_params, methods))}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema


def _of_test(test: type[Method]) -> list[Schema]:
    """A test's settings, beside those of each density if it takes one."""
    schema = _of(test)
    if forecasts := schema["properties"].get("forecasts"):
        one = {"type": forecasts.pop("type")}
        forecasts["anyOf"] = [one, {"type": "array", "items": one}]
    own = {key: value for key, value in schema["properties"].items() if key != "density"}
    if "density" not in test.takes:
        return [schema]
    densities = [_of(density) for density in DENSITIES.values()]
    return [density | {"properties": density["properties"] | own} for density in densities]


def _taking_params(part: Any) -> Any:
    """Wherever a method or a restriction takes a number, it also takes the name of a param."""
    if not isinstance(part, dict):
        return list(map(_taking_params, part)) if isinstance(part, list) else part
    if part.get("type") in ("number", "integer"):
        outer = {key: part[key] for key in ("description", "default") if key in part}
        return outer | {"anyOf": [part, {"type": "string", "pattern": r"^[^\d.+-]\S*$"}]}
    return {key: _taking_params(value) for key, value in part.items()}


def _of_plugin(key: str, built_in: Iterable[str]) -> Schema:
    """A function of the user's own, whose settings only its file knows."""
    name = {"type": "string", "pattern": r"^\w+$", "not": {"enum": list(built_in) or [""]}}
    return {"type": "object", "required": [key], "properties": {key: name}}


def _of(settings: type[Settings]) -> Any:
    schema, names = settings.model_json_schema(), settings.setting_names()
    schema["properties"] = {key: one for key, one in schema["properties"].items() if key in names}
    for key, text in _docstrings(settings).items():
        if text and key in names:
            own = schema["properties"][key] | {"description": text}
            schema["properties"][key] = dict(sorted(own.items()))
    if issubclass(settings, Method):
        del schema["$defs"]  # of its density, whose settings stand beside its own
    return _loosened(schema)


def _docstrings(settings: type[Settings]) -> dict[str, str | None]:
    """Under each setting. pydantic could read them too, but would at the start of every run."""
    found: dict[str, str | None] = {}
    for owner in (one for one in reversed(settings.__mro__) if issubclass(one, Settings)):
        (definition,) = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for line, after in zip_longest(definition.body, definition.body[1:]):
            if isinstance(line, ast.AnnAssign):
                text = ast.literal_eval(after.value) if isinstance(after, ast.Expr) else None
                found[ast.unparse(line.target)] = text and inspect.cleandoc(text)
    return found


def _loosened(part: Any) -> Any:
    """Wherever a config takes a list, it also takes one of its items."""
    if not isinstance(part, dict):
        return [_loosened(item) for item in part] if isinstance(part, list) else part
    part = {
        _BOUNDS.get(key, key): _loosened(value)
        for key, value in part.items()
        if not (key == "title" and isinstance(value, str))
    }
    if part.get("type") == "array" and "items" in part:
        outer = {key: part.pop(key) for key in ("description", "default") if key in part}
        return outer | {"anyOf": [part["items"], part]}
    return part


if __name__ == "__main__":
    print(json.dumps(config_schema(), indent=1))
