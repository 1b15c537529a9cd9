import textwrap
from pathlib import Path

import pytest

import caviar_mc as cm

HEADER = "import numpy as np\nfrom caviar_mc import plugin\n"
STUDY = {
    "replications": 6,
    "tau": 0.1,
    "T": 200,
    "holdout": 40,
    "dgp": "norm(u) * (0.2 + 0.2 * abs(y[t-1])) + 0.6 * f[t-1]",
    "model": "as",
    "restriction": "b2 = b3",
}


@pytest.fixture(autouse=True)
def _without_plots(no_plots):
    pass


@pytest.fixture
def write():
    """A plug-in file, whose own text begins on line 3."""

    def write(text, name="mine.py"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(HEADER + textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return name

    return write


@pytest.fixture
def run():
    def run(plugins, methods, out="out", jobs=1, scheduler=None, **changes):
        config = {key: value for key, value in (STUDY | changes).items() if value is not None}
        options = {"jobs": jobs, "scheduler": scheduler, "quiet": True}
        return cm.run(config | {"methods": methods}, out, plugins=plugins, **options)

    return run


@pytest.fixture
def computed(monkeypatch):
    """The names of the tests whose replications were computed since the last look."""
    from caviar_mc.api import running

    seen, compute = set(), running.compute

    def watch(work, *arguments, **options):
        seen.update(
            one.test for task in work for part in task.parts for one in part.methods.values()
        )
        return compute(work, *arguments, **options)

    def look():
        names = set(seen)
        seen.clear()
        return names

    monkeypatch.setattr(running, "compute", watch)
    return look
