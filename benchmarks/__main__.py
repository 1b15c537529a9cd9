"""`python -m benchmarks [--markdown] [PART ...]`. By default, all parts but `agreement`."""

import argparse
import compileall

from benchmarks import commands, garch, kernels, optimum, plugins, release, studies, systems
from caviar_mc.reports.tables import as_markdown, as_text
from caviar_mc.runtime.threads import single_threaded

PARTS = {
    "optimum": optimum.measure,
    "cold": release.cold,
    "warm": release.warm,
    "studies": studies.measure,
    "estimates": studies.estimates,
    "fits": release.fits,
    "kernels": kernels.measure,
    "commands": commands.measure,
    "garch": garch.measure,
    "systems": systems.measure,
    "plugins": plugins.measure,
    "agreement": commands.agreement,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
parser.add_argument("--markdown", action="store_true", help="print tables for the docs")
arguments = parser.parse_args()
if unknown := [name for name in arguments.parts if name not in PARTS]:
    parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
# As pip does for the release. Under PYTHONDONTWRITEBYTECODE, each command would do it again.
compileall.compile_dir(release.WORKING_TREE / "caviar_mc", quiet=1)
for name in arguments.parts or [name for name in PARTS if name != "agreement"]:
    with single_threaded():
        table = PARTS[name]()
    print(as_markdown(table) if arguments.markdown else as_text(table), flush=True)
