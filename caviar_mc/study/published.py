"""Published rejection rates, and their comparison with ours."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from pydantic import Field

from caviar_mc.errors import InputError
from caviar_mc.runtime.settings import Integer, Number, Probability, Settings, as_list
from caviar_mc.study.grid import Place, Value

_FIGURES = ("alpha", "rate")
_COLUMNS = ("method", *_FIGURES)
_OPTIONAL_COLUMNS = ("replications", "decimals")
_ROUNDING = 1e-12  # of a number that a spreadsheet has computed


class Published(Settings):
    tau: Probability
    T: Integer
    params: dict[str, Value]
    """The cell's other coordinates. Stored rows may lack those that all their cells shared."""
    method: str
    alpha: Probability
    rate: Number = Field(ge=0, le=1)
    replications: Integer = Field(default=1000, ge=1)
    decimals: Integer | None = Field(default=None, ge=1, le=15)
    """To which the rate was rounded, if that lost anything."""
    line: Integer | None = None
    """In the file. Stored rows may lack it."""

    @property
    def coordinates(self) -> dict[str, Value]:
        return {"tau": self.tau, "T": self.T, **self.params}

    @property
    def place(self) -> tuple[tuple[Value, ...], str, float]:
        """The cell's coordinates, the method and α."""
        return tuple(self.coordinates.values()), self.method, self.alpha

    def is_at(self, place: Place) -> bool:
        """Whether the rate is for the cell that has these coordinates."""
        return all(place.get(name) == value for name, value in self.coordinates.items())

    def describe(self, places: Sequence[Place]) -> str:
        """Such as `line 3 (kupiec, T = 500, α = 0.05)`, without what all `places` share."""
        own = [
            f"{name} = {value:.10g}"
            if isinstance(value, float | int)
            else f"{name} = {value or 'none'}"
            for name, value in self.coordinates.items()
            if any(place.get(name) != value for place in places)
        ]
        row = ", ".join([self.method, *own, f"α = {self.alpha:g}"])
        return f"line {self.line} ({row})" if self.line else row

    def z(self, rate: float, count: int) -> float:
        """The two-sample z of our `rate` from `count` replications, with the pooled rate.

        Of the rates that round to the published one, it takes the nearest to ours.
        """
        rounding = 0.5 * 10.0**-self.decimals if self.decimals else 0.0
        theirs = min(max(rate, self.rate - rounding), self.rate + rounding)
        pooled = (rate * count + theirs * self.replications) / (count + self.replications)
        variance = pooled * (1 - pooled) * (1 / count + 1 / self.replications)
        return (rate - theirs) / math.sqrt(variance) if variance > 0 else 0.0


def read_published(
    path: Path, places: Sequence[Place], methods: Collection[str], written: Mapping[str, object]
) -> tuple[Published, ...]:
    """Read the cells' coordinates, method, alpha, rate and, if there, replications and decimals.

    Names and coordinates are spelt as in `methods` and `places`, where they match. A row that
    matches nothing is kept as it is.

    A coordinate that is the same in all cells may be left out. Where flags may have changed one,
    `written` has its value or its list in the config, and the file is taken to be about that.
    """
    from caviar_mc.data.headed import HeadedTable, match_name  # which other studies need not load

    ours = {name: {place[name] for place in places} for name in places[0]}
    meant = ours | {name: set(as_list(value)) for name, value in written.items() if value}
    varied = [name for name in ours if len(meant[name]) > 1]
    shared = [name for name in ours if name not in varied]
    table = HeadedTable.read(path, [*varied, *_COLUMNS], [*shared, *_OPTIONAL_COLUMNS], _FIGURES)
    texts = {name: {v for v in values if isinstance(v, str)} for name, values in ours.items()}

    rows: dict[object, Published] = {}
    for row in table.rows:
        place = {name: next(iter(meant[name])) for name in ours}
        try:
            for name in filter(table.columns.__contains__, ours):
                text, value = table.text(row, name), table.value(row, name)
                if isinstance(value, str) and not texts[name]:
                    raise InputError(f"must be a number, not '{text[:40]}'", (name,))
                place[name] = match_name(text, texts[name]) or _nearest(value, ours[name])
            given = {name: table.value(row, name) for name in (*_FIGURES, *_OPTIONAL_COLUMNS)}
            method = table.text(row, "method")
            given["method"] = match_name(method, methods) or method or None
            given |= {"tau": place.pop("tau"), "T": place.pop("T"), "line": row.line}
            found = Published.parse(
                {name: value for name, value in given.items() if value is not None}
                | {"params": place}
            )
            if (first := rows.setdefault(found.place, found)) is not found:
                raise InputError(f"it repeats the cell, method and alpha of line {first.line}")
        except InputError as error:
            raise InputError(f"{table.source.place(row)}: {error}") from None
    return tuple(rows.values())


def _nearest(value: Value, ours: Collection[Value]) -> Value:
    """The one of `ours` that a number equals but for rounding, or else the value itself."""
    if value in ours or not isinstance(value, float):
        return value
    numbers = (one for one in ours if isinstance(one, float | int))
    return next((one for one in numbers if math.isclose(one, value, rel_tol=_ROUNDING)), value)
