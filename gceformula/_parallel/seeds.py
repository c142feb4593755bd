"""Seeds that depend on neither the workers nor NumPy's global state."""

from __future__ import annotations

from typing import Any

import numpy as np

from gceformula._errors import check_count

DEFAULT_SEED = 0


def as_seed(random_state: Any) -> int:
    """A whole number that a summary can show and a user can pass again."""
    if random_state is None:
        return DEFAULT_SEED
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    return check_count("random_state", random_state, 0)


def child_seeds(seed: int, count: int) -> list[int]:
    """A seed for each task, fixed before any worker starts."""
    return np.random.SeedSequence(seed).generate_state(count).tolist()


def global_state() -> np.random.RandomState:
    """The state behind ``np.random.rand``, which SciPy's distributions use until given another."""
    return np.random.mtrand._rand
