"""Progress on standard error: a bar for a person who watches, and a few lines for a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

_QUIET_SECONDS = 2.0
_SHORTEST_BAR = 0.2
_FIRST_LINE_SECONDS = 30.0


class Progress:
    """The display for all the loops of one call. ``wanted`` is its ``progress=``."""

    def __init__(self, wanted: bool | None) -> None:
        self._wanted, self._start = wanted, time.monotonic()
        self._announced: set[str] = set()
        self._next_line = _FIRST_LINE_SECONDS

    def over(self, items: Iterable[T], total: int, label: str) -> Iterable[T]:
        stream = sys.stderr  # None under pythonw and in some services
        unwanted = self._wanted is not None and not self._wanted
        if total < 2 or unwanted or stream is None or getattr(stream, "closed", False):
            return items
        if not _redraws(stream):
            return self._logged(items, total, label, stream)
        wait = max(self._start + _QUIET_SECONDS - time.monotonic(), _SHORTEST_BAR)
        return tqdm(items, total=total, desc=label, delay=0 if self._wanted else wait, leave=False)

    def _logged(self, items: Iterable[T], total: int, label: str, stream: Any) -> Iterator[T]:
        """A line each time that the call's age doubles, which is a dozen lines in a day."""

        def write(text: str) -> None:
            with suppress(OSError, ValueError):  # a broken log must not cost the fit
                print(f"{label}: {text}", file=stream, flush=True)

        if self._wanted and label not in self._announced:
            self._announced.add(label)
            write(f"0/{total}")
        for done, item in enumerate(items, 1):
            yield item
            elapsed = time.monotonic() - self._start
            if elapsed >= self._next_line:
                self._next_line = 2 * elapsed
                write(f"{done}/{total} after {tqdm.format_interval(elapsed)}")


def _redraws(stream: Any) -> bool:
    """Whether a carriage return rewrites the line. Notebooks do so without being terminals."""
    if type(stream).__module__.startswith(("ipykernel", "google.colab", "marimo")):
        return True
    return hasattr(stream, "isatty") and bool(stream.isatty())
