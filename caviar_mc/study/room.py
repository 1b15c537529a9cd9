"""Refusing a study that cannot fit in memory or on the disk, before any work."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path

from caviar_mc import limits
from caviar_mc.errors import InputError, option
from caviar_mc.study.experiment import Experiment

# A summary holds all replications of one method and of its null's, with their working arrays.
_BYTES_PER_REPLICATION, _BYTES_PER_COEFFICIENT = 300, 60
# Less than any row of replications.csv takes, and than any number in it.
_BYTES_PER_ROW, _BYTES_PER_NUMBER = 30, 16


def check_room(experiment: Experiment, folder: Path) -> None:
    """Refuse a study whose summary cannot fit in memory, or whose files cannot on the disk."""
    count, k = experiment.config.replications, len(experiment.names)
    fewer = f"take fewer {option('replications')}"
    if count * len(experiment.step_names) > limits.RESULTS_AT_ONCE:
        needed, free = count * (_BYTES_PER_REPLICATION + _BYTES_PER_COEFFICIENT * k), _free_memory()
        if needed > free:
            raise InputError(
                f"a summary of {count:,} replications takes about {_size(needed)} of memory, and "
                f"this process may have {_size(free)} more; {fewer}"
            )
    fits = (len(cell.names) + 1 if experiment.fits_model else 0 for cell in experiment.cells)
    needed = (
        count * len(experiment.methods) * sum(_BYTES_PER_ROW + _BYTES_PER_NUMBER * n for n in fits)
    )
    free = shutil.disk_usage(next(filter(Path.exists, (folder, *folder.absolute().parents)))).free
    if needed > free:
        raise InputError(
            f"replications.csv alone will take more than {_size(needed)}, and the disk of {folder} "
            f"has {_size(free)} free; {fewer}, or choose another {option('out')}"
        )


def _free_memory() -> float:
    """Within the machine's memory, a container's, and any cap on this process."""
    room = [math.inf]
    with suppress(OSError, ValueError):
        room.append(int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    with suppress(AttributeError, ImportError, OSError, ValueError):  # not every system can say
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        room.append(page * os.sysconf("SC_PHYS_PAGES"))
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            room.append(
                cap - page * int(Path("/proc/self/statm").read_text(encoding="ascii").split()[0])
            )
    return max(min(room), 0)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"
