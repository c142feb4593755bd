"""Blocks of pairs that are small enough for the processor's cache."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from gceformula._parallel import tracked

_PAIRS = 1 << 16
_WIDTH = 1 << 10


def tiles(n_left: int, n_right: int, label: str) -> Iterable[tuple[slice, slice]]:
    """Cover every pair once, with a progress bar if there are many."""
    width = max(min(n_right, _WIDTH), 1)
    rows, columns = blocks(n_left, _PAIRS // width), blocks(n_right, width)
    return tracked(itertools.product(rows, columns), len(rows) * len(columns), label)


def blocks(length: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
