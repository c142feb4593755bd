"""The arm, cluster and size columns."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, listing
from gceformula._formula.spec import Design
from gceformula._syntax import quote_name
from gceformula._trial.cells import as_number, label_key, read_labels
from gceformula._trial.table import Table
from gceformula._typing import Array

_CONTROL_NAMES = {"control", "placebo", "usual care"}


def read_arms(table: Table, design: Design) -> tuple[Array, list[str]]:
    """By row: 1 treated, 0 control, -1 missing. Also the treated and the control label."""
    name = design.treat.value
    column = read_labels(table.raw(name), name, fold_case=True)
    codes = column.cat.codes.to_numpy()
    used = np.flatnonzero(np.bincount(codes[codes >= 0]))
    labels = column.cat.categories[used].tolist()
    if len(labels) != 2:
        remedy = "Choose two with subset=, or mend the labels."
        if len(labels) < 2:
            remedy = "Check the column and any subset=."
        if name in labels:
            remedy = "Pass over the repeated header with read_csv(..., skiprows=[...])."
        raise DataError(
            f"A comparison needs two arms, and {name!r} has {len(labels) or 'none'}"
            f"{': ' if labels else ''}{listing(labels)}. {remedy}"
        )
    control = _control(labels, design, column.cat.ordered, table.value_codes(name))
    arm = (codes != used[control]).astype(np.int8)
    arm[codes < 0] = -1
    return arm, [str(labels[1 - control]), str(labels[control])]


def _control(labels: list[Any], design: Design, ordered: bool, coded: dict[str, Any]) -> int:
    keys = [label_key(label) for label in labels]
    numbers = [coded.get(label, as_number(label)) for label in labels]
    calls = [f"treat({quote_name(design.treat.value)}, ref={label!r})" for label in labels]
    remedy = f"Name the control arm: {calls[0]} or {calls[1]}."
    if design.ref is not None:
        if label_key(design.ref) in keys:
            return keys.index(label_key(design.ref))
        if as_number(design.ref) is not None and as_number(design.ref) in numbers:
            return numbers.index(as_number(design.ref))
        raise DataError(f"ref={design.ref!r} is not one of the arms, {listing(labels)}. {remedy}")

    named = [re.sub(r"[-_ ]+", " ", key) in _CONTROL_NAMES for key in keys]
    votes = {named.index(True)} if sum(named) == 1 else set()
    if set(numbers) == {0, 1}:
        votes.add(numbers.index(0))
    if ordered:
        votes.add(0)
    if len(votes) == 1:
        return votes.pop()
    cause = "their names and their order disagree on" if votes else "nothing says"
    raise DataError(
        f"The arms of {design.treat.value!r} are {labels[0]!r} and {labels[1]!r}, and {cause} "
        f"which is the control. A guess could reverse the conclusion. {remedy}"
    )


def read_clusters(table: Table, design: Design) -> tuple[Array, pd.Index]:
    """By row: a position in the returned labels, or -1 if missing."""
    if not design.cluster:
        return np.arange(len(table)), table.frame.index[table.rows]
    first, *others = (table.column(node.value, as_labels=True).array for node in design.cluster)
    codes, labels = first.codes.astype(np.intp), first.categories
    for other in others:
        known, width = (codes >= 0) & (other.codes >= 0), len(other.categories)
        pairs, inverse = np.unique(codes[known] * width + other.codes[known], return_inverse=True)
        codes = np.full(len(codes), -1)
        codes[known] = inverse
        labels = pd.Index([f"{labels[p // width]}:{other.categories[p % width]}" for p in pairs])
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise DataError(f"{design.cluster[0].value!r} holds inf. Give every cluster a label.")
    return codes, labels.rename(":".join(node.value for node in design.cluster))


def arm_of_clusters(cluster: Array, arm: Array, labels: pd.Index, design: Design) -> Array:
    """By label: whether the cluster is treated. Rows with either value missing are left out."""
    known = (cluster >= 0) & (arm >= 0)
    tally = np.bincount(2 * cluster[known] + arm[known], minlength=2 * len(labels))
    mixed = (tally[::2] > 0) & (tally[1::2] > 0)
    if mixed.any():
        nested = ":".join(quote_name(node.value) for node in (design.treat, *design.cluster))
        raise DataError(
            f"{design.treat.value!r} varies within the clusters {listing(labels[mixed])} of "
            f"{labels.name!r}, but a whole cluster gets one treatment. If clusters are numbered "
            f"within each arm, write cluster({nested}). Otherwise mend those rows."
        )
    return tally[1::2] > 0


def per_cluster(values: Array, counts: Array, labels: pd.Index, what: str) -> Array:
    """One value for each run of rows, which must all agree."""
    first = values[np.cumsum(counts) - counts]
    differs = values != np.repeat(first, counts)
    if differs.any():
        varying = labels[np.unique(np.repeat(np.arange(len(counts)), counts)[differs])]
        raise DataError(
            f"{what} varies within the clusters {listing(varying)}. Give each cluster one value."
        )
    return first


def source_sizes(column: pd.Series, name: str, counts: Array, labels: pd.Index) -> Array:
    if column.dtype != float or np.isinf(column).any():
        raise DataError(f"size({name}) needs finite numbers: each cluster's source population.")
    sizes = per_cluster(column.to_numpy(), counts, labels, f"size({name})")
    if (sizes < counts).any():
        raise DataError(
            f"size({name}) is below the number of people observed in the clusters "
            f"{listing(labels[sizes < counts])}. It must be the size of the whole population "
            "from which they were sampled."
        )
    return sizes
