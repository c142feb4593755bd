"""What a trial is built from, kept so that a variation of it can be built later."""

from __future__ import annotations

import contextlib
import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import cloudpickle
import pandas as pd

from gceformula._formula.spec import Spec
from gceformula._syntax import Nodes
from gceformula._typing import Array

Policy = Literal["drop", "raise", "tie", "weight"]


class Variables(Mapping[str, Any]):
    """The caller's variables. ``used()`` keeps only those that were read, and can be pickled."""

    def __init__(self, source: Mapping[str, Any]) -> None:
        self._source, self._read = source, set[str]()

    def __getitem__(self, name: str) -> Any:
        value = self._source[name]
        self._read.add(name)
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._source

    def __iter__(self) -> Iterator[str]:
        return iter(self._source)

    def __len__(self) -> int:
        return len(self._source)

    def used(self) -> Variables:
        return Variables({name: self._source[name] for name in self._read})

    def __reduce__(self) -> tuple[Any, ...]:
        packed = {}
        for name, value in self._source.items():
            # What cannot be pickled is only missed by a rebuild, which then names it.
            with contextlib.suppress(Exception):
                packed[name] = cloudpickle.dumps(value)
        return _unpack, (packed,)


def _unpack(packed: dict[str, bytes]) -> Variables:
    variables = {}
    for name, value in packed.items():
        with contextlib.suppress(ImportError, AttributeError):
            variables[name] = cloudpickle.loads(value)
    return Variables(variables)


@dataclass(frozen=True)
class Tabulation:
    """What ``counts()`` learned of the rows that it did not repeat."""

    outside_subset: int  # people
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A formula, the rows to which it applies, and the checked options of ``gce``."""

    spec: Spec
    frame: pd.DataFrame
    rows: Array | None  # the positions that subset= chose, repeated by any counts()
    namespace: Mapping[str, Any]
    missing: Policy = "drop"
    engine: str = "formulaic"
    cluster_terms: bool = False
    horizon: float | datetime.timedelta | None = None
    censoring: Nodes | None = None  # the terms on which censoring depends
    response: Nodes | None = None  # and being seen; by default, the covariates
    subgroup: Array | None = None  # the positions of one subgroup of fit_by()
    exposed: Array | None = None  # of fit_by_exposure(): by position, whether at that exposure
    tabulation: Tabulation | None = None
