"""Record what a release gives for its program, and from 1.1.0 on also the folders that it stores.

    mkdir ../release && git archive c139d08 caviar_mc configs docs examples | tar -x -C ../release
    PYTHONPATH=../release:. python tests/promises/record.py 1.2.0

Release 1.0.0 is commit 533b453, 1.1.0 is e2daaef, and 1.2.0 is c139d08. A stored folder is never
written again. After adding to `CORRECTIONS`, record today's values of what it lists, and read the
diff:

    PYTHONPATH=. python tests/promises/record.py corrections
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

import caviar_mc as cm
from tests.promises.comparison import HERE, agree, corrections_of, entries_of, read, today, uses
from tests.promises.program_1_1 import study

RELEASES = {"1.0.0": "1_0", "1.1.0": "1_1", "1.2.0": "1_2"}


@contextmanager
def empty_folder():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield


def keep_results(version):
    """Each results folder, with its config and any plug-in file, and without its pictures."""
    drawn = shutil.ignore_patterns("*.png", "*.html", "table.*", ".lock")
    for folder in Path("results").glob("*"):
        kept = HERE.parent / "fixtures" / f"release_{version}" / folder.name
        if not kept.exists():
            shutil.copytree(folder, kept, ignore=drawn)
            shutil.copy(f"{folder.name}.yaml", kept / "study.yaml")
            for file in Path().glob("*.py"):
                shutil.copy(file, kept)


def record_release(version):
    # Between releases, the working tree still has the last one's version.
    if cm.__version__ != version or Path(cm.__file__).resolve().is_relative_to(HERE.parents[1]):
        sys.exit(f"{cm.__file__} is not that of an unpacked release {version}")
    release, lines = RELEASES[version], []
    for name, use in uses(release).items():
        with empty_folder():
            parts = (f"  {json.dumps(key)}: {json.dumps(seen)}" for key, seen in use().items())
            lines.append(f' "{name}": {{\n' + ",\n".join(parts) + "\n }")
            if release != "1_0":
                keep_results(version)
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (HERE / f"recorded_{release}.json").write_text(text, newline="\n")
    if release == "1_1":
        with empty_folder():  # a config that is now refused, whose results must still open
            methods = {"dq": {"test": "dq"}}
            study("hs250", model="hs250", restriction=None, holdout=100, methods=methods)
            keep_results(version)


def record_corrections():
    """A value that still agrees stays as it is, so that the diff shows no machine's rounding."""
    corrected, before = {release: {} for release in RELEASES.values()}, read("corrected")
    for release in filter(entries_of, corrected):
        for use in uses(release):
            with empty_folder():
                for name, old, new in today(release, use):
                    if corrections_of(release, name) and not agree(name, old, new):
                        kept = before.get(release, {}).get(name, new)
                        corrected[release][name] = kept if agree(name, kept, new) else new
    (HERE / "corrected.json").write_text(json.dumps(corrected, indent=1) + "\n", newline="\n")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["corrections"]:
            record_corrections()
        case [version] if version in RELEASES:
            record_release(version)
        case _:
            sys.exit(__doc__)
