"""Validated settings, with errors in the user's words."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from caviar_mc.equations.syntax import plain
from caviar_mc.errors import InputError, suggest

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def _number(value: Any) -> Any:
    """Read decimal notation only: 1e4 and 10_000 are ten thousand, and 010 is ten."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    if not isinstance(value, str):
        return value.item() if hasattr(value, "item") else value
    text = plain(value)
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        hint = "; write decimals with a point and no separators" if "," in text else ""
        hint = "; write 5% as 0.05" if text.endswith("%") else hint
        raise ValueError(f"must be a number, not '{value[:40]}'{hint}")
    return float(text) if re.search("[.eE]", text) else int(text)


def _whole(value: Any) -> Any:
    number = _number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else number


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


Number = Annotated[float, BeforeValidator(_number)]
Integer = Annotated[int, BeforeValidator(_whole)]


class Settings(BaseModel):
    """A frozen set of named settings."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Validate a mapping. The InputError's `key` leads to the first value that is wrong."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            # A misspelt key also makes the right one missing; the misspelling is the cause.
            first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        key, cause = first["loc"], first.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            raise InputError(cause.cause, key + cause.key)
        raise InputError(str(cause or _reword(first, list(cls.model_fields))), key)


def choose(table: Mapping[str, type[Settings]], key: str, given: Mapping[str, Any]) -> Any:
    """The entry of `table` that `given[key]` names, made with the rest of `given`."""
    name = given.get(key)
    if name is None:
        for other in given:
            if suggest(str(other), [key]).startswith("did"):
                raise InputError(f"unknown key; did you mean '{key}'?", (other,))
        raise InputError(f"'{key}' is missing; choose from {', '.join(table)}")
    if not isinstance(name, str) or name not in table:
        raise InputError(f"'{name}' is unknown; {suggest(str(name), table)}", (key,))
    return table[name].parse(given)


def _reword(error: Mapping[str, Any], keys: list[str]) -> str:
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key; {suggest(str(error['loc'][-1]), keys)}"
        case "missing":
            return "this is required, but missing"
        case "literal_error":
            choices = re.findall("'(.*?)'", error["ctx"]["expected"])
            return f"'{error['input']}' is unknown; {suggest(str(error['input']), choices)}"
        case "less_than_equal":
            return f"{error['input']} is past the limit of {error['ctx']['le']:,}"
        case "too_short":
            return "must not be empty"
        case "too_long":
            return f"has too many entries: at most {error['ctx']['max_length']:,}"
        case "model_type" | "dict_type":
            return "must be a mapping, as in {key: value}"
    found = "nothing" if error["input"] is None else repr(error["input"])[:40]
    return f"{error['msg'].replace('Input should', 'must')}; found {found}"
