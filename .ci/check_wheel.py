"""Build the wheel, install it alone in a clean environment, and use it outside the checkout."""

import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command: str | Path) -> None:
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
        (wheel,) = folder.glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            assert "caviar_mc/py.typed" in archive.namelist()
        venv.create(folder / "env", with_pip=True)
        scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        run(scripts / "python", "-m", "pip", "install", "--quiet", wheel)
        run(scripts / "python", "-m", "caviar_mc", "--version")
        run(scripts / "caviar-mc", "init")
        run(scripts / "caviar-mc", "run", "configs/table3.yaml", "--replications=20", "--out=out")
        run(scripts / "caviar-mc", "fit", ROOT / "docs" / "simulated_prices.csv")
        assert len((folder / "out" / "comparison.csv").read_bytes().splitlines()) == 21
    print("The wheel installs and runs.")


if __name__ == "__main__":
    main()
