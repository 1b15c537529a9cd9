"""Validated settings, with errors in the user's words."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Protocol, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from caviar_mc.equations.syntax import plain
from caviar_mc.errors import InputError, by_caller, suggest

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def read_number(value: Any) -> Any:
    """Read decimal notation only: 1e4 and 10_000 are ten thousand, and 010 is ten."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    if not isinstance(value, str):
        return value.item() if isinstance(value, np.generic) else value
    text = plain(value)
    if len(text) > 100 or not _NUMBER.fullmatch(text):
        hint = "; write decimals with a point and no separators" if "," in text else ""
        hint = "; write 5% as 0.05" if text.endswith("%") else hint
        raise ValueError(f"must be a number, not '{value[:40]}'{hint}")
    return float(text) if re.search("[.eE]", text) else int(text)


def _whole(value: Any) -> Any:
    number = read_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else number


def as_list(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def as_rows(value: Any) -> Any:
    """Let one row stand for a matrix of one."""
    return value if any(isinstance(row, list | tuple) for row in as_list(value)) else [value]


def _probability(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError(f"must lie strictly between 0 and 1, not {value:g}")
    return value


Number = Annotated[float, BeforeValidator(read_number)]
Integer = Annotated[int, BeforeValidator(_whole)]
Probability = Annotated[
    Number, AfterValidator(_probability), Field(json_schema_extra={"gt": 0, "lt": 1})
]
Seed = Annotated[Integer, Field(ge=0)]


class Settings(BaseModel):
    """A frozen set of named settings. The docstring under each goes into the JSON Schema."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def setting_names(cls) -> list[str]:
        return list(cls.model_fields)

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


class Choice(Protocol):
    """What a name in a config stands for: a subclass of `Settings`, or a user's function."""

    def setting_names(self) -> list[str]: ...

    def parse(self, given: Any, /) -> Any: ...


def unknown(name: object, choices: Iterable[str], key: str) -> InputError:
    """The error for a name that is not among the `choices`, to which a plug-in could add it."""
    return InputError(f"'{name}' is unknown; {known_or_own(str(name), choices)}", (key,))


def known_or_own(name: str, choices: Iterable[str]) -> str:
    """The remedy for such a name."""
    plug_in = by_caller("--plugin FILE", "plugins=[...]")
    return f"{suggest(name, choices)} (one of your own needs {plug_in})"


def choose(
    table: Mapping[str, Choice],
    key: str,
    given: Mapping[str, Any],
    also: Iterable[str] = (),
) -> Any:
    """The entry of `table` that `given[key]` names, made with the rest of `given`.

    `also` holds the keys that the caller has taken out, to suggest them for a misspelling.
    """
    name = given.get(key)
    if name is None:
        raise InputError(f"'{key}' is missing; write {{{key}: {list(table)[-1]}, ...}}")
    if not isinstance(name, str) or name not in table:
        raise InputError(f"'{name}' is unknown; {suggest(str(name), table)}", (key,))
    known = [*table[name].setting_names(), *also]
    for other in given:
        if other not in known:
            owners = [owner for owner in table if other in table[owner].setting_names()]
            remedy = f"it needs {key} {owners[0]}" if owners else suggest(other, known)
            where = getattr(table[name], "where", None)  # of a user's function
            subject = f"{name} ({where})" if where else name
            raise InputError(f"unknown key for {subject}; {remedy}", (other,))
    return table[name].parse(given)


def described(name: str, settings: Mapping[str, Any]) -> str:
    """A name with its settings, such as `arb (updates 2, start scaled)`."""
    shown = {key: str(v).lower() if isinstance(v, bool) else v for key, v in settings.items()}
    words = ", ".join(f"{key} {value}" for key, value in shown.items())
    return f"{name} ({words})" if words else name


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
            least = error["ctx"]["min_length"]
            return f"must have at least {least} entries" if least > 1 else "must not be empty"
        case "too_long":
            return f"has too many entries: at most {error['ctx']['max_length']:,}"
        case "model_type" | "dict_type":
            return "must be a mapping, as in {key: value}"
    found = "nothing" if error["input"] is None else repr(error["input"])[:40]
    return f"{error['msg'].replace('Input should', 'must')}; found {found}"
