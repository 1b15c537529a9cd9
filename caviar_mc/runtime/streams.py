"""Streams of random numbers, named by a seed and a key."""

import hashlib
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np


class Stream(NamedTuple):
    """NumPy's `SeedSequence` as a value: it can key a cache, and is free until it is drawn from."""

    seed: int
    key: tuple[int, ...] = ()

    def child(self, *key: int) -> "Stream":
        return Stream(self.seed, self.key + key)

    def sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=self.key)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.sequence())


NO_SEED = Stream(0)  # for whatever draws nothing, or need not vary

# The global generators belong to the process, which on a Dask cluster may have several threads.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def global_generators(seed: Stream) -> Iterator[None]:
    """Seed NumPy's and Python's own generators, and put the caller's states back afterwards."""
    entropy = hashlib.sha256(" ".join(map(str, (seed.seed, *seed.key))).encode()).digest()
    with _ONE_AT_A_TIME:
        of_numpy, of_python = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
        try:
            np.random.seed(np.frombuffer(entropy[:16], "<u4"))  # noqa: NPY002
            random.seed(int.from_bytes(entropy[16:]))
            yield
        finally:
            np.random.set_state(of_numpy)  # noqa: NPY002
            random.setstate(of_python)
