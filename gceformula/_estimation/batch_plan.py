"""Whether replicates are fitted in batches, and on which sums: the cheapest way, by estimate.

Costs are rough nanoseconds. They choose a path, and change no result beyond rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gceformula._contrasts.objects import Custom
from gceformula._contrasts.sums import sums_cost
from gceformula._contrasts.table import table_cost
from gceformula._errors import DataError
from gceformula._estimation.batches import Batches
from gceformula._sample import Sample
from gceformula._working.batch_pim import BatchDesign
from gceformula._working.batch_scores import Scores
from gceformula._working.parametric import WorkingModel
from gceformula._working.pim import PIM
from gceformula._working.pim_design import PairDesign

_LARGEST_TABLE = 1 << 22  # pairs, at 16 bytes each
_MOST_PEOPLE = 6_000  # past this, a replicate's overhead is little beside its sums
_ROWS = 1 << 15  # of all the replicates in a batch
_WEIGHTED_ROWS = 1 << 17  # models of attrition take many small steps
_ADJUSTED_ROWS = 1 << 13
_TASK = 2e8


def plan_batches(
    sample: Sample, working: WorkingModel | None, prob: float | None, n_replicates: int
) -> Batches | None:
    """None if each replicate had best be fitted alone.

    ``working`` was fitted to this sample, or else this sample has its people in both arms.
    """
    if sample.multiplicity is not None or not (working is None or _can_batch(working)):
        return None
    n, cells, comparison = len(sample.person), sample.cells, sample.comparison
    people = sample.person[sample.arms[0]], sample.person[sample.arms[1]]
    columns = 2 if working is None else 3
    alone = 1e6 * (1 if working is None else 4) + sums_cost(comparison, *people, columns)
    by_model = 0 if working is None else 1_000 * n

    # Each way: its cost at the start, its cost for each replicate, and how to prepare it.
    ways: list[tuple[float, float, Callable[[Sample], Scores]]] = []
    n_right = len(cells.counts) - cells.n_treated
    if working is None and not sample.attrition and cells.n_treated * n_right <= _LARGEST_TABLE:
        each = 0.4 * cells.n_treated * n_right + 100 * len(cells.counts)
        ways.append((table_cost(comparison, *people, n_right), each, Scores.of_cells))
    if n <= _MOST_PEOPLE:
        n_pairs, each = len(people[0]) * len(people[1]), 100 * n + by_model
        if n_pairs <= _LARGEST_TABLE:
            start = table_cost(comparison, *people, len(people[1]))
            ways.append((start, each + 0.2 * columns * n_pairs, Scores.of_people))
        size = min(_batch_size(n, working, bool(sample.attrition)), n_replicates)
        passes = 1 if working is None else 2
        ways.append((0, each + passes * sums_cost(comparison, *people, 2 * size) / size, Scores))
    if not ways:
        return None
    start, each, prepare = min(ways, key=lambda way: way[0] + n_replicates * way[1])
    if start + n_replicates * each > n_replicates * (alone + by_model):
        return None

    design = None
    if isinstance(working, PIM) and (design := _design(sample, working)) is None:
        return None
    try:
        scores = prepare(sample)
    except DataError:  # a custom score may fail on a pair that no replicate holds
        return None
    size = _batch_size(len(scores.sample.person), working, bool(sample.attrition))
    per_task = size * math.ceil(_TASK / (size * each))
    return Batches(scores, design, None if working is None else prob, size, per_task)


def _can_batch(working: WorkingModel) -> bool:
    """A custom score's default link depends on which pairs a replicate holds."""
    return (
        isinstance(working, PIM)
        and not isinstance(working.sample.comparison.contrast, Custom)
        and all(each.is_canonical and not each.is_constant for each in working.equations)
    )


def _batch_size(n_rows: int, working: WorkingModel | None, has_attrition: bool) -> int:
    unadjusted = _WEIGHTED_ROWS if has_attrition else _ROWS
    return max((unadjusted if working is None else _ADJUSTED_ROWS) // n_rows, 1)


def _design(sample: Sample, working: PIM) -> BatchDesign | None:
    """None if a column is so nearly aliased that a replicate's own fit might drop it."""
    influence = None
    if sample is working.sample:
        design, start = working.equations[0].design, [each.theta for each in working.equations]
        influence = np.array([working.cluster_influence(side) for side in range(len(start))])
    else:  # the arms will be dealt again, which leaves no effect
        design = PairDesign(sample, working.center)
        raw = np.array([each.design.to_raw(each.theta) for each in working.equations])
        raw[:, 0] = raw[:, 0].mean()
        start = [design.coefficients_from_raw(each) for each in raw]
    if design.is_nearly_aliased:
        return None
    return BatchDesign(design, working.link, np.array(start), influence)
