"""The JSON Schema of a config, for editors: `python -m caviar_mc.experiments.schema` prints it."""

import json
from typing import Any

from caviar_mc.estimation.estimators import ESTIMATORS
from caviar_mc.experiments.config import Config, Matrices, MatricesAtTruth
from caviar_mc.inference.catalogue import TESTS
from caviar_mc.inference.densities import DENSITIES
from caviar_mc.inference.method import Method
from caviar_mc.settings import Settings
from caviar_mc.simulation.dgp import GarchEquations

Schema = dict[str, Any]
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def config_schema() -> Schema:
    schema = _of(Config)
    keys = schema["properties"]
    words = {"type": "string"}
    keys["dgp"]["anyOf"] = processes = [words, _of(GarchEquations)]
    keys["exogenous"]["additionalProperties"] = {"anyOf": processes}
    matrices = [_of(Matrices), _of(MatricesAtTruth)]
    keys["restriction"]["anyOf"] = [words, {"type": "array", "items": words}, *matrices]
    named = {name: _of(estimator) for name, estimator in ESTIMATORS.items()}
    nested = {"type": "object", "properties": named, "additionalProperties": False}
    keys["estimator"]["anyOf"] = [{"enum": list(named)}, *named.values(), nested]
    methods = [schema for test in TESTS.values() for schema in _of_test(test)]
    keys["methods"]["additionalProperties"] = {"anyOf": methods}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema


def _of_test(test: type[Method]) -> list[Schema]:
    """A test's settings, beside those of each density if it takes one."""
    schema = _of(test)
    own = {key: value for key, value in schema["properties"].items() if key != "density"}
    if "density" not in test.model_fields:
        return [schema]
    densities = [_of(density) for density in DENSITIES.values()]
    return [density | {"properties": density["properties"] | own} for density in densities]


def _of(settings: type[Settings]) -> Any:
    return _loosened(settings.model_json_schema())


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
