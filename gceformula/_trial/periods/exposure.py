"""Time on treatment, counted on the calendar of the whole trial."""

from __future__ import annotations

import numpy as np

from gceformula._errors import GCEError, held_warnings, listing, warn
from gceformula._formula.spec import Design
from gceformula._trial.design.arms import find_label
from gceformula._trial.design.groups import read_clusters, read_people
from gceformula._trial.design.levels import compared_rows
from gceformula._trial.design.unlabelled import with_own_clusters
from gceformula._trial.periods.kinds import warn_of_unseen_starts
from gceformula._trial.periods.order import periods_between
from gceformula._trial.periods.schedule import Schedule, read_schedule
from gceformula._trial.read.columns import read_labels
from gceformula._trial.read.table import Table
from gceformula._trial.trial import Trial
from gceformula._typing import Array


def read_exposures(trial: Trial) -> Array:
    """By position in the frame: the periods since treatment began, or 0 if none or not known.

    A cluster's time on treatment does not depend on which rows are analysed, so all are read.
    """
    recipe, design, treated = trial.recipe, trial.recipe.spec.design, trial.facts.arms[0]
    table = Table(recipe.frame)
    try:
        schedule, cluster = _schedule(table, design, treated)
    except GCEError as error:
        warn(
            "Exposure is counted from the analysed rows alone, and is too short if treatment began "
            f"before them. The rows that were left out do not fit their schedule: {error}"
        )
        with held_warnings():
            table = compared_rows(Table(recipe.frame, recipe.rows), design)[0]
        schedule, cluster = _schedule(table, design, treated)
    warn_of_unseen_starts(schedule)
    exposures, placed = np.zeros(len(table.frame), int), (cluster >= 0) & (schedule.period >= 0)
    on_calendar = _on_calendar(schedule, periods_between(table, design.period, schedule.labels))
    exposures[table.rows[placed]] = on_calendar[cluster[placed], schedule.period[placed]]
    return exposures


def _schedule(table: Table, design: Design, treated: str) -> tuple[Schedule, Array]:
    """The schedule of one arm against all the others, and each row's cluster."""
    name = design.treat.value
    with held_warnings():  # those that matter came with the model
        arms = read_labels(table.raw(name), name, fold_case=True).array
        code = find_label(arms.categories.tolist(), name, treated, table)
        named = read_clusters(table, design) if design.cluster else read_people(table, design)
        clusters = with_own_clusters(named, table, design)
        arm = np.where(arms.codes < 0, -1, arms.codes == code)
        schedule = read_schedule(table, design, clusters, arm)
    if not schedule.is_ordered:
        raise GCEError(f"The periods {listing(schedule.labels)} have no known order.")
    return schedule, clusters.codes


def _on_calendar(schedule: Schedule, steps: Array) -> Array:
    """(clusters, periods): the exposure, given the periods from each label to the next."""
    recorded, name = schedule.exposure, schedule.name
    if (steps == 1).all():
        return recorded
    # In a parallel trial these are usually visits, whose spacing may be planned to be uneven.
    if schedule.is_parallel or np.isnan(steps).any():
        warn(
            f"The periods of {name!r} are not evenly spaced, so exposure is the number of periods "
            "with rows, and not the time on the calendar. If some periods have no rows, add a row "
            "for each cluster in them, with its arm and with missing outcomes."
        )
        return recorded
    place = np.r_[0, np.cumsum(steps)].astype(int)
    start = np.arange(len(place)) - np.maximum(recorded - 1, 0)
    is_unknown = (recorded > 0) & np.r_[False, steps > 1][start]
    if np.array_equal(is_unknown, (recorded > 0) & (start > 0)):
        is_unknown[:] = False  # every change of arm follows the gap, as after a washout
    note = (
        f"{name!r} has periods with no rows, before {listing(schedule.labels[1:][steps > 1])}. "
        "They count as time on treatment for clusters that had already begun it."
    )
    if is_unknown.any():
        note += (
            f" The clusters {listing(schedule.clusters[is_unknown.any(axis=1)])} may have begun "
            "during them, so their treated rows were left out. To keep those, add a row for each "
            "cluster in each empty period, with its arm and with missing outcomes."
        )
    warn(f"{note} If no period is missing, number the periods consecutively.")
    return np.where((recorded > 0) & ~is_unknown, place - place[start] + 1, 0)
