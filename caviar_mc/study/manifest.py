"""manifest.json: the experiment of a results folder, and where its replications are stored."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from caviar_mc import limits
from caviar_mc.errors import InputError
from caviar_mc.inference.registry import Registry
from caviar_mc.models.catalogue import is_lone_name, is_model_name
from caviar_mc.processes.pilots import USUAL
from caviar_mc.runtime import files
from caviar_mc.runtime.files import read_unicode
from caviar_mc.runtime.user_function import PluginRecord
from caviar_mc.study.batch import OF_ACCURACY, Batch
from caviar_mc.study.config import Config
from caviar_mc.study.experiment import Experiment
from caviar_mc.study.published import Published
from caviar_mc.study.store import KEPT, MANIFEST, STORE, Store, Versions, check_format, running
from caviar_mc.version import FORMAT_VERSION, NUMERICS_VERSION


@dataclass(frozen=True)
class Manifest:
    """The keys are recorded, so that a release with other numerics still finds the pieces."""

    experiment: Experiment
    cell_keys: list[str]
    step_keys: list[list[str]]  # for each cell, of the experiment's `steps`
    numerics_version: int
    versions: Versions  # of the software that computed the results

    @classmethod
    def of(cls, experiment: Experiment) -> Self:
        cells = experiment.cells
        steps = [list(map(cell.method_key, experiment.steps(cell))) for cell in cells]
        return cls(experiment, [cell.key() for cell in cells], steps, NUMERICS_VERSION, running())

    @property
    def method_keys(self) -> list[str]:
        """The methods' keys in the first cell, and in all unless a param changes a method."""
        return self.step_keys[0][: len(self.experiment.methods)]

    @property
    def accuracy_keys(self) -> list[str]:
        return self.step_keys[0][len(self.experiment.methods) :]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """A folder's manifest. Plug-ins are known by their records alone, and cannot be called."""
        path = folder / MANIFEST
        if not path.is_file():
            raise InputError(f"{folder} is no results folder: it has no {MANIFEST}")
        content = read_json(path)
        if content is not None:
            try:
                return cls._from_json(content)
            except (LookupError, TypeError, ValueError):
                pass
        raise InputError(
            f"{path} is damaged; run the config again, which recomputes nothing stored"
        )

    @classmethod
    def _from_json(cls, content: dict[str, Any]) -> Self:
        published = tuple(Published.parse(row) for row in content["published"])
        registry = Registry.of_records(map(PluginRecord.parse, content.get("plugins", ())))
        config = Config.parse(migrated(content))
        experiment = replace(Experiment.of(config, registry, strict=False), published=published)
        cells, methods = content["cell_keys"], content["method_keys"]
        # Releases before 1.2 measured no accuracy, so the store holds nothing under these keys.
        unmeasured = list(map(experiment.cells[0].method_key, experiment.accuracy.values()))
        accuracy = content.get("accuracy_keys", unmeasured)
        if len(accuracy) < len(experiment.accuracy):
            experiment = replace(experiment, may_fit=False)
        steps = content.get("step_keys", [methods + accuracy] * len(cells))
        counts = (
            len(experiment.cells),
            len(experiment.methods),
            len(experiment.accuracy) + len(experiment.measured),
        )
        shape = len(steps), {len(keys) for keys in steps}
        if (len(cells), len(methods), len(accuracy)) != counts or shape != (
            counts[0],
            {sum(counts[1:])},
        ):
            raise ValueError("the keys do not match the config")
        if not all(re.fullmatch("[0-9a-f]+", key) for key in set(cells).union(*steps)):
            raise ValueError("a key is no hash")
        return cls(
            experiment, cells, steps, int(content["numerics_version"]), dict(content["versions"])
        )

    def crediting(self, store: Store) -> Self:
        """The manifest with the versions of the results that were read from `store`, if any."""
        return replace(self, versions=store.versions_read() or self.versions)

    def to_json(self) -> str:
        content = {
            "format_version": FORMAT_VERSION,
            "numerics_version": self.numerics_version,
            "versions": self.versions,
            "seed": self.experiment.config.seed,
            "config": self.experiment.resolved(),
            "cell_keys": self.cell_keys,
            "method_keys": self.method_keys,
            "published": [row.model_dump(exclude_none=True) for row in self.experiment.published],
        }
        plugins = [
            one.record().model_dump(exclude_defaults=True) for one in self.experiment.plugins
        ]
        varies = any(keys != self.step_keys[0] for keys in self.step_keys)
        optional = {
            "accuracy_keys": self.accuracy_keys,
            "step_keys": varies and self.step_keys,
            "plugins": plugins,
        }
        return as_json(content | {key: value for key, value in optional.items() if value})

    def stored(
        self,
        store: Store,
        cell: int,
        wanted: range | None = None,
        steps: slice = slice(None),
        *,
        accuracy: bool = True,
    ) -> Batch:
        """What `store` holds of a cell: by default all replications, of all the `steps`.

        Without `accuracy`, the numbers of those steps need not be read.
        """
        experiment, keys = self.experiment, self.step_keys[cell]
        wanted = wanted or range(1, experiment.config.replications + 1)
        accuracy &= steps.indices(len(keys))[1] > len(experiment.methods)
        k, spared = len(experiment.cells[cell].names), () if accuracy else OF_ACCURACY
        return store.read(self.cell_keys[cell], wanted, keys[steps], k, spared)

    @property
    def stretches(self) -> list[range]:
        """All replications, in stretches of which every step fits in memory at once."""
        count = self.experiment.config.replications
        size = limits.RESULTS_AT_ONCE // len(self.step_keys[0])
        return [range(first, min(first + size, count + 1)) for first in range(1, count + 1, size)]


def migrated(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """A manifest's config. Up to 1.1, a model such as `hs250` was a constant; in brackets it is."""
    config: dict[str, Any] = manifest["config"]
    model, own = config.get("model"), [one["name"] for one in manifest.get("plugins", ())]
    if (
        isinstance(model, str)
        and is_lone_name(model.strip())
        and not (is_model_name(model) or model in own)
    ):
        return config | {"model": f"({model})"}
    return config


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def read_json(path: Path) -> dict[str, Any] | None:
    """A manifest's content, or None if it is damaged. A later format version is refused."""
    try:
        content = json.loads(read_unicode(path, limits.RECORD_BYTES))
        found = content["format_version"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    check_format(found, path)
    return content


def keep_apart(
    folder: Path, recorded: Mapping[str, Any], new: Manifest, outputs: Iterable[str]
) -> Path | None:
    """If `folder` has such results, copy its experiment into a results folder inside it.

    Call before its manifest, whose content is `recorded`, is replaced by `new`: nothing else
    leads to the old cells.
    """
    if recorded.get("numerics_version") == NUMERICS_VERSION:
        return None
    try:
        old = Manifest.read(folder)
    except InputError:
        return None
    is_refused = migrated(recorded) != recorded["config"]
    lost = set(old.cell_keys) if is_refused else _superseded_cells(old)
    if set(old.method_keys) <= set(new.method_keys):
        lost -= set(new.cell_keys)  # which the new run tops up after all
    if not any(any((folder / STORE / key).glob("*.npz")) for key in lost):
        return None
    cells = [path for key in old.cell_keys for path in (folder / STORE / key).glob("[!.]*")]
    copy = folder / f"numerics{old.numerics_version}"
    tables = [folder / name for name in outputs]
    for path in (*cells, *tables, folder / KEPT, folder / MANIFEST):
        if path.is_file():
            files.write(copy / path.relative_to(folder), path.read_bytes(), follow=False)
    return copy


def _superseded_cells(old: Manifest) -> set[str]:
    """The keys of those in which today's run of the same config would not find every result."""
    if Manifest.of(old.experiment).method_keys != old.method_keys:
        return set(old.cell_keys)
    # A manifest does not say whether the usual burn-in was given, or was the default.
    cells = old.experiment.cells
    today = [replace(cell, burn_in=None) if cell.burn_in == USUAL else cell for cell in cells]
    return set(old.cell_keys) - {cell.key() for cell in today}
