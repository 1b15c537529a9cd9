"""The progress bar of any long job."""

import sys

from tqdm import tqdm


class Bar(tqdm):  # type: ignore[type-arg]
    monitor_interval = 0  # no thread of its own, beside which workers could not be forked


def progress(label: str | None, total: int, unit: str) -> Bar:
    """A bar on standard error, shown only if it has a `label`."""
    pause = 0.3 if sys.stderr.isatty() else 5  # a log file keeps every state of the bar
    return Bar(
        total=total,
        desc=label,
        unit=f" {unit}",
        disable=label is None,
        mininterval=pause,
        miniters=1,
    )
