"""Streams of random numbers, named by a seed and a key."""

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
