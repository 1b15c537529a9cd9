"""Write `recorded.json` and `igarch_of_1.0.0/` from release 1.0.0, which is commit 533b453.

git worktree add ../release 533b453
PYTHONPATH=../release python tests/promises/record.py
"""

import json
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from program import USES

import caviar_mc as cm

HERE = Path(__file__).resolve().parent


def record() -> None:
    if cm.__version__ != "1.0.0":
        raise SystemExit(f"{cm.__file__} is not release 1.0.0; set PYTHONPATH")
    lines = []
    for name, use in USES.items():
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            parts = (f"  {json.dumps(key)}: {json.dumps(seen)}" for key, seen in use().items())
            lines.append(f' "{name}": {{\n' + ",\n".join(parts) + "\n }")
            if Path("results/igarch").is_dir():
                shutil.rmtree(HERE / "igarch_of_1.0.0", ignore_errors=True)
                drawn = shutil.ignore_patterns("*.png", "*.html", "table.*", ".lock")
                shutil.copytree("results/igarch", HERE / "igarch_of_1.0.0", ignore=drawn)
    (HERE / "recorded.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", newline="\n")


if __name__ == "__main__":
    record()
