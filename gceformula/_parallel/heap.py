"""Memory that one step of a fit frees, kept for the next."""

from __future__ import annotations

from functools import cache

import numpy as np

_BYTES = 30 << 20  # glibc learns from blocks of up to 32 MiB


@cache  # once is enough for a process
def keep_freed_memory() -> None:
    """glibc hands freed memory back to the system, until it has seen a block of that size freed.

    Each step would then fault all its pages in again, which can take a third of its time. This
    block is never written to, so it takes no memory. Under other allocators it does nothing.
    """
    np.empty(_BYTES, dtype=np.uint8)
