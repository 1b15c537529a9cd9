"""A study's finished plots. They are slow to draw, so its store keeps the last ones."""

import json
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from caviar_mc.study.store import Store
from caviar_mc.study.summary import Summary


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    notes: Sequence[str]  # the first says what is drawn
    files: Mapping[str, bytes]  # by their suffix
    is_asked: bool = False  # by the config's `figures`

    @property
    def png(self) -> bytes:
        return self.files["png"]


def kept_or_drawn(summary: Summary, store: Store, draw: Callable[[], Iterable[Plot]]) -> list[Plot]:
    """The plots, drawn anew unless nothing has changed but the title or the tables."""
    design = json.loads(summary.manifest.to_json())
    for key in ("title", "tables"):
        design["config"].pop(key, None)
    curves = [curve.tobytes().hex() for curve in summary.curves.values()]
    subject = design, repr(summary.rows), curves, repr(summary.tallies)
    if (kept := store.recall("plots", subject)) is None:
        kept = [
            vars(plot)
            | {"files": {kind: b64encode(data).decode() for kind, data in plot.files.items()}}
            for plot in draw()
        ]
        store.keep("plots", kept, subject)
    return [
        Plot(**plot | {"files": {kind: b64decode(text) for kind, text in plot["files"].items()}})
        for plot in kept
    ]
