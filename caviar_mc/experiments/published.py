"""Published rejection rates, and their comparison with ours."""

import csv
import math
from pathlib import Path

from pydantic import Field

from caviar_mc import limits
from caviar_mc.errors import InputError
from caviar_mc.settings import Integer, Number, Probability, Settings
from caviar_mc.text import read_unicode

_COLUMNS = ("tau", "T", "method", "alpha", "rate")


class Published(Settings):
    tau: Probability
    T: Integer
    params: dict[str, Number]
    method: str
    alpha: Probability
    rate: Number = Field(ge=0, le=1)
    replications: Integer = Field(default=1000, ge=1)

    @property
    def place(self) -> tuple[tuple[float, ...], str, float]:
        """The cell's coordinates, the method and α."""
        return (self.tau, self.T, *self.params.values()), self.method, self.alpha

    def z(self, rate: float, count: int) -> float:
        """The two-sample z of our `rate` from `count` replications, with the pooled rate."""
        pooled = (rate * count + self.rate * self.replications) / (count + self.replications)
        variance = pooled * (1 - pooled) * (1 / count + 1 / self.replications)
        return (rate - self.rate) / math.sqrt(variance) if variance > 0 else 0.0


def read_published(path: Path, params: list[str]) -> tuple[Published, ...]:
    """Read the columns tau, T, any `params`, method, alpha, rate and, if there, replications."""
    lines = read_unicode(path, 100 * limits.CONFIG_BYTES).split("\n")
    reader = csv.DictReader(lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True)
    rows: dict[object, Published] = {}
    try:
        if missing := [
            name for name in (*_COLUMNS, *params) if name not in (reader.fieldnames or ())
        ]:
            raise InputError(f"the header lacks {', '.join(missing)}")
        for line in reader:
            given = {name: line[name] for name in (*_COLUMNS, "replications") if line.get(name)}
            if not given:
                continue
            if None in line:
                raise InputError("it has more cells than the header; write decimals with a point")
            row = Published.parse(given | {"params": {name: line[name] for name in params}})
            if rows.setdefault(row.place, row) is not row:
                raise InputError("it repeats the cell, method and alpha of an earlier line")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return tuple(rows.values())
