"""The places of a config's cells: every combination of its lists, with its params worked out.

A place gives a value to each column of the output: τ, T, the holdout, the name of the DGP, the
model, the estimator and the restriction, and each param. One that a design does not use is None.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Any

import numpy as np

from caviar_mc import limits
from caviar_mc.equations.coefficients import evaluate
from caviar_mc.equations.syntax import Expression, names, parse, plain
from caviar_mc.errors import InputError, suggest, under
from caviar_mc.runtime.settings import as_list, read_number
from caviar_mc.study.config import GREEK, Config

Value = float | str | None  # None is a param that a cell does not use
Place = Mapping[str, Value]
# For each column, the values of which a place must have one.
Selection = Mapping[str, tuple[Value, ...]]

SIZES = ("tau", "T", "holdout")
_SAME = 1e-9  # relative; a derived param is written with ten digits
_MOST_PLACES = 20 * limits.CELLS  # that are listed before `only` chooses among them


def parse_selection(
    given: Mapping[str, Any], columns: Collection[str], texts: Collection[str]
) -> Selection:
    """Read {c: 0, dgp: [normal, heavy]}. The columns in `texts` hold names, and others numbers."""
    selection: dict[str, tuple[Value, ...]] = {}
    for written, values in given.items():
        column = GREEK.get(written, plain(str(written)))
        with under(written):
            if column not in columns:
                raise InputError(f"there is no such column; {suggest(column, columns)}")
            selection[column] = tuple(_value(one, column in texts) for one in as_list(values))
    return selection


def _value(given: object, is_text: bool) -> Value:
    if given is None or is_text:
        return None if given is None else str(given)
    try:
        return float(read_number(given))
    except (ValueError, TypeError) as error:
        raise InputError(str(error)) from None


def matches(place: Place, selection: Selection) -> bool:
    return all(
        any(_is_same(place[column], one) for one in values) for column, values in selection.items()
    )


def _is_same(one: Value, other: Value) -> bool:
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=_SAME)
    return one == other


def why_no_match(places: Collection[Place], selection: Selection) -> InputError:
    """The error for a selection that matches none of the `places`."""
    for column, values in selection.items():
        if not any(matches(place, {column: values}) for place in places):
            known = list(dict.fromkeys(shown(place[column]) for place in places))
            remedy = suggest(shown(values[0]), known) if values else "give a value"
            if not (values and isinstance(values[0], str)):
                remedy = f"it takes the values {', '.join(filter(None, known[:12]))}"
            return InputError(f"it matches nothing; {remedy}", (column,))
    return InputError("it matches nothing: each value occurs, but not all of them together")


def shown(value: Value) -> str:
    return "" if value is None else value if isinstance(value, str) else f"{value:.10g}"


def words_in(content: object) -> set[str]:
    """Every word in the values of a part of a config."""
    if isinstance(content, str):
        return set(re.findall(r"\w+", plain(content)))
    parts = content.values() if isinstance(content, Mapping) else content
    return set().union(*map(words_in, parts)) if isinstance(parts, Iterable) else set()


class Grid:
    """A config's lists and params. With `strict`, a selection that matches nothing is refused."""

    def __init__(self, config: Config, *, strict: bool = True) -> None:
        self._config, self._strict = config, strict
        self.texts = list(config.plurals)
        self.columns = [*SIZES, *self.texts, *config.params]
        self._values = {name: self._parsed(name) for name in config.params}
        self._inputs = {
            name: {input for value in values for input in names(value)} & config.params.keys()
            for name, values in self._values.items()
        }
        try:
            self._order = list(TopologicalSorter(self._inputs).static_order())
        except CycleError as error:
            circle = " → ".join(reversed(error.args[1]))
            cause = f"params are defined in a circle: {circle}"
            raise InputError(cause, ("params", error.args[1][0])) from None
        self._only = []
        for i, entry in enumerate(config.only):
            with under("only", i):
                self._only.append(parse_selection(entry, self.columns, self.texts))
        with under("size_at"):
            self.size_at = parse_selection(config.size_at, self.columns, self.texts)

    def _parsed(self, name: str) -> list[Expression]:
        known = [*self._config.params, *SIZES, "τ"]
        with under("params", name):
            values = [parse(v) if isinstance(v, str) else v for v in self._config.params[name]]
            for word in (word for value in values for word in names(value) if word not in known):
                raise InputError(f"'{word}' is no param; {suggest(word, known[:-1])}")
        return values

    def with_inputs(self, params: Iterable[str]) -> set[str]:
        """These params, and those from which they are derived."""
        found = set(params)
        for name in reversed(self._order):
            found |= self._inputs[name] if name in found else set()
        return found

    def following(self, columns: Iterable[str]) -> set[str]:
        """These columns, and the params that are derived from them."""
        found = set(columns)
        for name in self._order:
            used = {GREEK.get(word, word) for value in self._values[name] for word in names(value)}
            found |= {name} if used & found else set()
        return found

    @property
    def derived(self) -> set[str]:
        """The params whose value follows from other columns, and is no choice of its own."""
        return {name for name, (first, *more) in self._values.items() if names(first) and not more}

    def places(self, params_of: Callable[[Place], Collection[str]]) -> Iterator[Place]:
        """`params_of` says which params a design, by its names, may use."""
        config = self._config
        sizes = config.tau, config.T or (0,), config.holdouts
        designs = [
            dict(zip(self.texts, one, strict=True)) for one in product(*config.plurals.values())
        ]
        used = [self.with_inputs(params_of(design)) for design in designs]
        per_size = sum(math.prod(len(self._values[name]) for name in one) for one in used)
        check_count(per_size * math.prod(map(len, sizes)), _MOST_PLACES if self._only else 0)
        for size in product(*sizes):
            for design, params in zip(designs, used, strict=True):
                lists = [
                    values if name in params else [None] for name, values in self._values.items()
                ]
                for chosen in product(*lists):
                    place: dict[str, Value] = {**dict(zip(SIZES, size, strict=True)), **design}
                    place |= self._evaluated(place, dict(zip(self._values, chosen, strict=True)))
                    if self.keeps(place):
                        yield place

    def _evaluated(self, place: Place, chosen: Mapping[str, Expression | None]) -> Place:
        values = {**place, "τ": place["tau"]}
        for name in self._order:
            value = chosen[name]
            if isinstance(value, str | tuple):
                with under("params", name):
                    value = float(evaluate(value, values)) + 0.0
                    if not np.isfinite(value):
                        known = names(chosen[name] or 0.0)
                        at = ", ".join(f"{word} = {shown(values[word])}" for word in known)
                        raise InputError(f"it is not a finite number{f' at {at}' if at else ''}")
            values[name] = value
        return {name: values[name] for name in chosen}

    def keeps(self, place: Place) -> bool:
        return not self._only or any(matches(place, entry) for entry in self._only)

    def check_selections(self, places: Collection[Place]) -> None:
        """Refuse an entry of `only`, or a `size_at`, that matches none of the cells' places."""
        keyed = {("only", i): entry for i, entry in enumerate(self._only)}
        for key, selection in (*keyed.items(), (("size_at",), self.size_at)):
            is_needed = self._strict or not places
            if selection and is_needed and not any(matches(place, selection) for place in places):
                # Without `only`, to name the values that there are.
                every = Grid(self._config.model_copy(update={"only": ()}))
                with under(*key):
                    among = (
                        places
                        if key == ("size_at",)
                        else list(every.places(lambda _: self._values))
                    )
                    raise why_no_match(among, selection)


def check_count(count: int, allowed: int = 0) -> None:
    if count > max(limits.CELLS, allowed):
        raise InputError(f"tau × T × params is {count:,} cells, past the limit of {limits.CELLS:,}")
