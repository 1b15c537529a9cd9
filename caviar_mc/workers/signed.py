"""A task's result with the versions that computed it, which on a cluster are a worker's."""

from collections.abc import Callable
from dataclasses import dataclass

from caviar_mc.replication.task import Done, Task
from caviar_mc.storage.versions import Versions, running


@dataclass(frozen=True)
class Signed:
    done: Done
    versions: Versions


def signed(perform: Callable[[Task], Done], task: Task) -> Signed:
    return Signed(perform(task), running())
