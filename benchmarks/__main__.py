"""`python -m benchmarks [PART ...]`, with the names in PARTS; by default all but the last."""

import sys

from benchmarks import commands, kernels, optimum, release
from caviar_mc.reports.tables import as_text
from caviar_mc.threads import single_threaded

PARTS = {
    "optimum": optimum.measure,
    "release": release.fits,
    "tables": release.tables,
    "kernels": kernels.measure,
    "commands": commands.measure,
    "agreement": commands.agreement,
}

for name in sys.argv[1:] or list(PARTS)[:-1]:
    with single_threaded():
        print(as_text(PARTS[name]()), flush=True)
