"""Signs that clusters change arm over time, as in crossover and stepped-wedge trials."""

from __future__ import annotations

import re

import pandas as pd

from gceformula._trial.table import Table
from gceformula._trial.vocabulary import words_of
from gceformula._typing import Array

_PERIOD = re.compile(r"\b(period|step|phase|wave|round|epoch|time|week|month|quarter|year|visit)\b")


def period_column(table: Table, cluster: Array, arm: Array) -> str | None:
    """A column of times that tells, within each cluster, which arm a row is in."""
    rows = pd.DataFrame({"cluster": cluster, "arm": arm})[(cluster >= 0) & (arm >= 0)]
    arms = rows.groupby("cluster")["arm"]
    rows = rows[arms.transform("min") < arms.transform("max")]
    if rows["cluster"].nunique() < 2:
        return None
    for name in table.all_names:
        if table.names.count(name) > 1:
            continue
        try:
            times = pd.factorize(table.raw(name).iloc[rows.index], sort=True)[0]
        except (TypeError, NotImplementedError):  # lists, or cells that have no order
            continue
        timed = rows.assign(time=times)[times >= 0]
        if 2 * len(timed) > len(rows) and (
            (_PERIOD.search(words_of(name)) and _has_periods(timed)) or _is_stepped(timed)
        ):
            return name
    return None


def _has_periods(rows: pd.DataFrame) -> bool:
    """Most clusters are seen in most periods, with one arm in each."""
    cells = rows.groupby(["cluster", "time"])["arm"].agg(["min", "max"])
    is_full = len(cells) > 0.6 * rows["cluster"].nunique() * rows["time"].nunique()
    return bool(is_full and (cells["min"] == cells["max"]).all())


def _is_stepped(rows: pd.DataFrame) -> bool:
    """Clusters run side by side, and each turns from control to treatment at its own time."""
    times = rows.groupby("cluster")["time"]
    last_control = rows[rows["arm"] == 0].groupby("cluster")["time"].max()
    first_treated = rows[rows["arm"] == 1].groupby("cluster")["time"].min()
    return bool(
        (first_treated.sub(last_control) > 0).all()
        and first_treated.min() <= last_control.max()
        and times.min().max() < times.max().min()
        and times.nunique().mean() > 2  # a trait of two clusters that share a number has two values
    )
