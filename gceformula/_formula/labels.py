"""Match what a formula says in quotes to the labels of a column, which the data step has tidied."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import DataError, listing, warn


def match_label(typed: Any, labels: Any) -> Any:
    """The label that ``typed`` means, ignoring spaces and then letter case. Else ``typed``."""
    text = " ".join(typed.split()) if isinstance(typed, str) else str(typed)
    for fold in (str, str.casefold):
        found = [label for label in labels if fold(str(label)) == fold(text)]
        if len(found) == 1:
            return found[0]
    return typed


def is_in(values: Any, choices: Any) -> pd.Series:
    """``values %in% choices``. A test that no one could pass is a mistake, not a result."""
    values = pd.Series(values)
    choices = list(choices) if np.ndim(choices) else [choices]
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if not is_categorical and pd.api.types.is_numeric_dtype(values):
        if any(isinstance(choice, str) for choice in choices):
            raise TypeError("it compares text with numbers; remove the quotes")
        return pd.Series(np.isin(values.to_numpy(dtype=float), np.asarray(choices, dtype=float)))
    if values.dtype.kind in "mM":
        return values.isin(pd.Series(choices).astype(values.dtype))
    labels = list(values.cat.categories if is_categorical else values.dropna().unique())
    choices = [match_label(choice, labels) for choice in choices]
    if absent := [choice for choice in choices if choice not in labels]:
        cause = f"The formula tests for {listing(absent)}, but the labels are {listing(labels, 8)}."
        if len(absent) == len(choices):
            raise DataError(f"{cause} Use one of those.")
        warn(f"{cause} Check the spelling.")
    return values.isin(choices)


def equal(left: Any, right: Any) -> Any:
    for values, other in ((left, right), (right, left)):
        if np.ndim(values) == 1 and np.ndim(other) == 0:
            return is_in(values, other)
    return left == right
