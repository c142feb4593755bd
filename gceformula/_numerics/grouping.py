"""Sums over the positions that share a code, such as the people of a stratum.

With G the matrix that has ``G[g, j] = 1`` where position j has code g, and 0 elsewhere::

    Grouping.sum(values)    = G values        by group
    Grouping.expand(values) = G' values       by position

A *run* is a group whose positions are consecutive, so that its start and length describe it.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np
from scipy import sparse

from gceformula._typing import Array

_FEW = 2_000  # rows
_JOINED = 128


class Grouping:
    """Positions sorted into groups by a code from 0 to ``size - 1``. A group may be empty."""

    def __init__(self, codes: Array, size: int | None = None) -> None:
        self.codes = codes
        self.size = int(codes.max()) + 1 if size is None else size

    @classmethod
    def whole(cls, length: int) -> Grouping:
        return cls(np.zeros(length, dtype=np.intp), 1)

    @classmethod
    def by_first_appearance(cls, codes: Array) -> Grouping:
        """Renumbered, so that the codes' own values no longer matter."""
        _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
        return cls(np.argsort(np.argsort(first))[inverse], len(first))

    def crossed(self, other: Grouping) -> Grouping:
        """A group for each combination of the two codes that occurs."""
        if other.size == 1:
            return self
        keys = pair_keys(self.codes, other.codes, other.size)
        distinct, codes = np.unique(keys, return_inverse=True)
        return Grouping(codes, len(distinct))

    def take(self, positions: Array | slice) -> Grouping:
        return Grouping(self.codes[positions], self.size)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes, minlength=self.size)

    @cached_property
    def starts(self) -> Array:
        """Where each group begins in ``order``."""
        return run_starts(self.counts)

    @cached_property
    def _matrix(self) -> sparse.csc_matrix:
        """(groups, positions). Held by position, it reads values in the order that they lie in."""
        n = len(self.codes)
        return sparse.csc_matrix((np.ones(n), self.codes, np.arange(n + 1)), (self.size, n))

    @cached_property
    def order(self) -> Array:
        """A stable argsort of the codes."""
        return stable_order(self.codes, self.size)

    def sum(self, values: Array) -> Array:
        """Sum along the first axis, to a row for each group."""
        if self.size == 1:
            return column_totals(values)[None]
        flat = self._matrix @ values.reshape(len(values), math.prod(values.shape[1:]))
        return flat.reshape(self.size, *values.shape[1:])

    def expand(self, values: Array) -> Array:
        """Each position's own group's row. The row of a lone group is left to broadcast."""
        return values if self.size == 1 else values[self.codes]

    def centered(self, values: Array) -> Array:
        """Each row less the mean of its group. No group may be empty."""
        return values - self.expand(self.sum(values) / self.counts[:, None])

    def pick(self, values: Array) -> Array:
        """Each group's value of something that is constant within groups."""
        by_group = np.zeros(self.size, dtype=values.dtype)
        by_group[self.codes] = values
        return by_group


def pair_keys(major: Array, minor: Array | int, n_minor: int) -> Array:
    """One number for each pair of codes, which sorts by ``major`` and then by ``minor``.

    Keys have 64 bits on every platform. NumPy's own indices have 32 in Pyodide, as has NumPy 1's
    default integer on Windows, and there the product wraps from about 46,000 codes of each kind.
    Sort, search or factorize the keys: on such a platform ``take`` and ``bincount`` refuse them.
    """
    return major.astype(np.int64, copy=False) * int(n_minor) + minor


def stable_order(codes: Array, size: int) -> Array:
    """A stable argsort, along the last axis, of whole numbers below ``size``.

    NumPy sorts integers of up to 16 bits by radix, so longer ones go 16 bits at a time.
    """

    def by_digit(shift: int) -> Array:
        return (codes >> shift).astype(np.uint8 if size <= 256 << shift else np.uint16)

    order = by_digit(0).argsort(kind="stable")
    for shift in range(16, (int(size) - 1).bit_length(), 16):
        digit = np.take_along_axis(by_digit(shift), order, -1)
        order = np.take_along_axis(order, digit.argsort(kind="stable"), -1)
    return order


def column_totals(values: Array) -> Array:
    """``values.sum(axis=0)``. NumPy is slow over many short rows, so they are joined first."""
    if len(values) <= _FEW or values.ndim == 1 or not values.flags.c_contiguous:
        return np.add.reduce(values)
    n = len(values) // _JOINED
    joined = values[: n * _JOINED].reshape(n, _JOINED, *values.shape[1:]).sum(axis=0)
    return joined.sum(axis=0) + values[n * _JOINED :].sum(axis=0)


def run_starts(lengths: Array) -> Array:
    """Where each of some consecutive runs begins."""
    return lengths.cumsum() - lengths


def run_positions(starts: Array, lengths: Array) -> Array:
    """The positions ``start, start + 1, ...`` of several runs, one run after another."""
    return (starts - run_starts(lengths)).repeat(lengths) + np.arange(lengths.sum())


def batches(costs: Array, budget: float) -> list[slice]:
    """Consecutive items whose costs add up to about ``budget``."""
    batch = run_starts(costs) // budget
    edges = [0, *(np.flatnonzero(np.diff(batch)) + 1).tolist(), len(costs)]
    return [slice(a, b) for a, b in itertools.pairwise(edges) if b > a]
