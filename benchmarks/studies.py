"""The work around the fits: large studies against the last release, and the estimate of `check`."""

import math
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.commands import Cost, command, run
from benchmarks.release import RELEASE, WORKING_TREE, environment_of, in_turns, release_number
from caviar_mc.reports.tables import Table
from caviar_mc.study.document import Document
from tests.reference import R1

_OF_TRUTH = {"tau": 0.05, "methods": {"kupiec": {"test": "kupiec", "forecasts": "truth"}}}
_SAV = "norm(u) * (1 + a * abs(y[t-1])) + b * f[t-1]"
_GRID = {"a": (np.arange(1, 21) / 100).tolist(), "b": (np.arange(1, 26) / 40).tolist()}
_MANY_DGPS = _OF_TRUTH | {"replications": 3, "holdout": 250, "dgp": _SAV, "params": _GRID}
_ONE_DGP = _OF_TRUTH | {"holdout": 100, "dgp": _SAV, "params": {"a": 0.1, "b": 0.6}}
_FITTED = {"tau": 0.05, "T": 1000, "dgp": R1, "model": "as", "restriction": "b2 = b3"}
_BOOTSTRAP = _FITTED | {"replications": 300, "methods": {"it": {"test": "score", "bootstrap": 99}}}
_NULLS = {"equal": "b2 = b3", "no_lag": "b1 = 0", "no_slope": "b2 = 0"}
_WALD = _FITTED | {"T": 4000, "replications": 2000, "methods": {"wald": {"density": "kernel"}}}

# Studies whose cells differ far in cost, each with the dear cell in another place.
_ROLLING = {
    **{"tau": 0.05, "T": 500, "dgp": R1, "replications": 40, "holdout": 250},
    "forecasters": {"sav": {"model": "sav", "refit": "days"}},
    "methods": {"dq": {"test": "dq", "forecasts": "sav", "bootstrap": 19}},
}
_UNEVEN = {
    "refits, the dearest first": _ROLLING | {"params": {"days": [2, 250, 125, 50, 100]}},
    "refits, the dearest last": _ROLLING | {"params": {"days": [250, 125, 50, 100, 2]}},
    "T from 100 to 20,000": _BOOTSTRAP | {"replications": 40, "T": [100, 20_000, 200, 300, 400]},
}
_ROUNDS = 3
_LONGEST = 20  # seconds, to which a study is cut down by taking fewer replications


def _written(folder: Path, name: str, config: dict[str, Any]) -> str:
    (path := folder / f"{name}.yaml").write_text(
        yaml.safe_dump(config, sort_keys=False), encoding="utf-8"
    )
    return str(path)


def _turns(label: str, one: Callable[[Path], Cost]) -> list[str]:
    old, new, ratio, megabytes = in_turns(one, _ROUNDS)
    return [label, f"{old:.1f}", f"{new:.1f}", f"{ratio:.1f}", f"{megabytes:.0f}"]


def measure() -> Table:
    header = ["work", f"{release_number()}, s", "now, s", "ratio", "largest process now, MB"]
    with tempfile.TemporaryDirectory() as name:
        folder, titles = Path(name), count()

        def kept(name: str, config: dict[str, Any]) -> Callable[[Path], Cost]:
            """Into a folder that each version keeps, with another title each time."""

            def one(version: Path) -> Cost:
                path = _written(folder, name, config | {"title": f"Study {next(titles)}"})
                out = str(folder / version.name / name)
                return command("run", path, "--out", out, **environment_of(version))

            return one

        def fresh(config: dict[str, Any]) -> Callable[[Path], Cost]:
            return lambda version: run(_written(folder, "fresh", config), **environment_of(version))

        def three_nulls(version: Path) -> Cost:
            configs = {name: _WALD | {"restriction": null} for name, null in _NULLS.items()}
            if version == WORKING_TREE:
                configs = {"all": _WALD | {"restriction": None, "restrictions": _NULLS}}
            paths = [_written(folder, *item) for item in configs.items()]
            return run(*paths, **environment_of(version))

        def report(version: Path) -> Cost:
            for path in (million / "store").glob("plots.json"):  # so that both versions draw
                path.unlink()
            return command("report", str(million), **environment_of(version))

        table3 = yaml.safe_load(Path("configs/table3.yaml").read_text(encoding="utf-8"))
        table3 = kept(
            "table3", table3 | {"published": str(Path("configs", table3["published"]).resolve())}
        )
        many, million = kept("many", _MANY_DGPS), folder / "million"
        for version in (RELEASE, WORKING_TREE):  # to compile, and to fill the stores
            for one in (table3, fresh(_BOOTSTRAP | {"replications": 2}), many):
                one(version)
        path = _written(folder, "million", _ONE_DGP | {"replications": 1_000_000})
        command("run", path, "--out", str(million))
        rows = [
            _turns("500 DGPs, with 3 replications of a backtest", fresh(_MANY_DGPS)),
            _turns("The same again, with nothing to compute", many),
            _turns(
                "50,000 replications of Kupiec's test", fresh(_ONE_DGP | {"replications": 50_000})
            ),
            _turns("report, on a million replications", report),
            _turns("Table 3 under a new title", table3),
            _turns("A bootstrap study", fresh(_BOOTSTRAP)),
            _turns("Three restrictions in one config, against three", three_nulls),
        ]
    return Table("Studies", header, [rows])


def _foreseen(path: str, *flags: str) -> float:
    arguments = [sys.executable, "-m", "caviar_mc", "check", path, *flags]
    said = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout
    ((number, unit),) = re.findall(r"Time: +about ([\d,]+) (\w+)", said)
    return float(number.replace(",", "")) * {"seconds": 1, "minutes": 60, "hours": 3600}[unit]


def _shipped() -> Iterator[tuple[str, dict[str, Any], list[str]]]:
    """Each bundled study's name, its config, and the flags for the plug-ins that it names."""
    for path in sorted(Path("configs").rglob("*.yaml")):
        if "tau" in (config := Document(path).data) and "series" not in config:
            config.pop("published", None)
            plugins = re.findall(r"--plugin (\S+\.py)", path.read_text(encoding="utf-8"))
            name = path.relative_to("configs").with_suffix("").as_posix()
            yield name, config, [f"--plugin={one}" for one in plugins]


def estimates() -> Table:
    """What `check` foresees, against the run that follows."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, config, flags in (*_shipped(), *((*one, []) for one in _UNEVEN.items())):
            path = _written(Path(folder), "study", config)
            run(path, "--quiet", "--replications=2", *flags)  # to compile
            began, count = time.perf_counter(), int(config.get("replications", 1000))
            foreseen, waited = _foreseen(path, *flags), time.perf_counter() - began
            if foreseen > _LONGEST:
                count = math.ceil(count * _LONGEST / foreseen)
                path = _written(Path(folder), "study", config | {"replications": count})
                foreseen = _foreseen(path, *flags)
            taken = run(path, "--quiet", *flags).seconds
            times = (f"{seconds:.0f}" for seconds in (waited, foreseen, taken))
            rows.append([name, f"{count:,}", *times, f"{foreseen / taken:.2f}"])
            print(*rows[-1], file=sys.stderr)
    header = ["study", "replications", "check, s", "foreseen, s", "taken, s", "ratio"]
    return Table("The estimate of check", header, [rows])
