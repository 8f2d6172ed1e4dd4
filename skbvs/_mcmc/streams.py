"""The random streams of chains and nodes."""

from typing import cast

import numpy as np
from sklearn.utils import check_random_state

RandomState = int | np.random.RandomState | np.random.Generator | None


def make_generator(random_state: RandomState) -> np.random.Generator:
    """A new generator, from which each chain or node spawns its own stream."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**32, size=4))
    if isinstance(random_state, int | np.integer):
        return np.random.default_rng(random_state)
    return np.random.default_rng(
        check_random_state(random_state).randint(2**31 - 1, size=4)
    )


def spawn_seeds(generator: np.random.Generator, n: int) -> list[np.random.SeedSequence]:
    """The seeds of `generator.spawn(n)`, for tasks that spawn streams of their own.

    Before NumPy 2, a pickled generator keeps its state but loses its seed sequence.
    """
    return cast(np.random.SeedSequence, generator.bit_generator.seed_seq).spawn(n)
