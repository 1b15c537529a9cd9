"""Published rejection rates, and their comparison with ours."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from caviar_mc import limits
from caviar_mc.errors import InputError
from caviar_mc.runtime.files import read_unicode
from caviar_mc.runtime.settings import Integer, Number, Probability, Settings
from caviar_mc.study.cell import Cell

_COLUMNS = ("method", "alpha", "rate")
_OPTIONAL_COLUMNS = ("replications", "decimals")


class Published(Settings):
    tau: Probability
    T: Integer
    params: dict[str, Number]
    """The cell's other coordinates: the holdout, where that is listed, and the params."""
    method: str
    alpha: Probability
    rate: Number = Field(ge=0, le=1)
    replications: Integer = Field(default=1000, ge=1)
    decimals: Integer | None = Field(default=None, ge=1, le=15)
    """To which the rate was rounded, if that lost anything."""

    @property
    def place(self) -> tuple[tuple[float, ...], str, float]:
        """The cell's coordinates, the method and α."""
        return (self.tau, self.T, *self.params.values()), self.method, self.alpha

    def z(self, rate: float, count: int) -> float:
        """The two-sample z of our `rate` from `count` replications, with the pooled rate.

        Of the rates that round to the published one, it takes the nearest to ours.
        """
        rounding = 0.5 * 10.0**-self.decimals if self.decimals else 0.0
        theirs = min(max(rate, self.rate - rounding), self.rate + rounding)
        pooled = (rate * count + theirs * self.replications) / (count + self.replications)
        variance = pooled * (1 - pooled) * (1 / count + 1 / self.replications)
        return (rate - theirs) / math.sqrt(variance) if variance > 0 else 0.0


def read_published(path: Path, cells: Sequence[Cell]) -> tuple[Published, ...]:
    """Read the cells' coordinates, method, alpha, rate and, if there, replications and decimals.

    A coordinate that is the same in all `cells` may be left out.
    """
    lines = read_unicode(path, 100 * limits.CONFIG_BYTES).split("\n")
    reader = csv.DictReader(lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True)
    first = cells[0].place
    varied = [name for name in first if any(cell.place[name] != first[name] for cell in cells)]
    rows: dict[object, Published] = {}
    try:
        header = reader.fieldnames or ()
        if missing := [name for name in (*varied, *_COLUMNS) if name not in header]:
            raise InputError(f"the header lacks {', '.join(missing)}")
        for line in reader:
            given = {name: line[name] for name in (*_COLUMNS, *_OPTIONAL_COLUMNS) if line.get(name)}
            if not any(line.values()):
                continue
            if None in line:
                raise InputError("it has more cells than the header; write decimals with a point")
            if "holdout" not in first and line.get("holdout") not in (None, str(cells[0].holdout)):
                continue
            place = {name: line[name] if name in header else first[name] for name in first}
            row = Published.parse(
                given | {"tau": place.pop("tau"), "T": place.pop("T"), "params": place}
            )
            if rows.setdefault(row.place, row) is not row:
                raise InputError("it repeats the cell, method and alpha of an earlier line")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return tuple(rows.values())
