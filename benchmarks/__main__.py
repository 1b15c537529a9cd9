"""`python -m benchmarks [optimum] [kernels] [commands] [agreement]`; by default the first three."""

import sys

from benchmarks import commands, kernels, optimum
from caviar_mc.reports.tables import as_text
from caviar_mc.threads import single_threaded

PARTS = {
    "optimum": optimum.measure,
    "kernels": kernels.measure,
    "commands": commands.measure,
    "agreement": commands.agreement,
}

for name in sys.argv[1:] or list(PARTS)[:3]:
    with single_threaded():
        print(as_text(PARTS[name]()), flush=True)
