"""The first numbers of ``np.random.default_rng(seed)``, for many seeds at once.

Making a generator costs more than a batched replicate does, and most of that goes on hashing the
seed. Here all the seeds are hashed together, and NumPy's own PCG64 then supplies the bits. The
seeds must be below 2**32, as those of ``child_seeds`` are.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from gceformula._typing import Array

_POOL = 4  # words of 32 bits in a SeedSequence


def uniforms(seeds: Sequence[int], count: int) -> Array:
    """A row for each seed: ``default_rng(seed).random(count)``."""
    return (_bits(seeds, count) >> np.uint64(11)).view(np.int64) * 2.0**-53


def integers(seeds: Sequence[int], bounds: Array) -> Array:
    """A row for each seed: ``default_rng(seed).integers(0, bounds)``, for bounds below 2**32.

    This is Lemire's method: 32 random bits times the bound, of which the upper half is the draw.
    """
    halves = _bits(seeds, (len(bounds) + 1) // 2).astype("<u8", copy=False).view("<u4")
    product = halves[:, : len(bounds)] * bounds.astype(np.uint64)
    drawn = (product >> np.uint64(32)).view(np.int64)
    # NumPy may draw again if the lower half is under the bound, and spends no bits on a bound of 1.
    is_irregular = (product.astype(np.uint32) < bounds).any(axis=1) | (bounds == 1).any()
    for k in np.flatnonzero(is_irregular).tolist():
        drawn[k] = np.random.default_rng(seeds[k]).integers(0, bounds)
    return drawn


def _bits(seeds: Sequence[int], count: int) -> Array:
    """A row for each seed: the first ``count`` outputs of ``PCG64(seed)``."""
    source: Any = _Hashed(_states(seeds))
    return np.array([np.random.PCG64(source).random_raw(count) for _ in seeds])


class _Hashed(ISeedSequence):
    """A source of seeds that hands each new generator the next of some ready states."""

    def __init__(self, states: Array) -> None:
        self._states = iter(states)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return next(self._states)


def _states(seeds: Sequence[int]) -> Array:
    """A row for each seed: ``SeedSequence(seed).generate_state(4, np.uint64)``.

    This is O'Neill's seed_seq_fe with NumPy's constants, which NumPy promises to keep.
    """
    entropy = np.zeros((_POOL, len(seeds)), dtype=np.uint32)
    entropy[0] = seeds
    stir = _Hash(0x43B0D7E5, 0x931E8875)
    pool = [stir(word) for word in entropy]
    for source, target in permutations(range(_POOL), 2):
        kept, added = pool[target], stir(pool[source])
        pool[target] = _folded(np.uint32(0xCA01F9DD) * kept - np.uint32(0x4973F715) * added)
    pour = _Hash(0x8B51F9DD, 0x58F38DED)
    words = np.column_stack([pour(word) for word in pool * 2])
    return words.astype("<u4", copy=False).view("<u8").astype(np.uint64, copy=False)


class _Hash:
    """A hash of 32-bit words, whose key is multiplied by ``step`` at each use."""

    def __init__(self, key: int, step: int) -> None:
        self._key, self._step = key, step

    def __call__(self, words: Array) -> Array:
        before, self._key = self._key, self._key * self._step % 2**32
        return _folded((words ^ np.uint32(before)) * np.uint32(self._key))


def _folded(words: Array) -> Array:
    return words ^ (words >> np.uint32(16))
