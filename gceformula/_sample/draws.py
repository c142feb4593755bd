"""Random choices of clusters, which follow the design and not the layout of the data.

Each draws positions in a sample that ``canonical`` has put in an order that depends on its content
alone. With m_1 treated and m_0 control clusters:

- ``deal`` sorts the clusters by arm, by block and then at random, and gives the i-th to group
  ``i mod K``. The K groups are the folds of cross-fitting, or the subsamples.
- ``bootstrap_draw`` takes m_1 and m_0 clusters with replacement from the two arms. With blocks, it
  takes ``k - 1`` of each group's k units, and a unit that is drawn d times gets the multiplicity
  ``d k / (k - 1)`` (Rao and Wu).
- ``trial_like`` makes a trial of m clusters from a pilot, of which about ``m m_1 / (m_1 + m_0)``
  are treated.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gceformula._numerics.grouping import Grouping, run_positions
from gceformula._sample.blocks import arm_tally, is_small
from gceformula._sample.response import Response
from gceformula._sample.sample import Sample
from gceformula._sample.units import Replicate
from gceformula._typing import Array


def canonical(sample: Sample) -> Sample:
    """The same trial in an order that depends on its content alone.

    Random choices start from this order, so that a seed gives the same result whatever the order
    of the rows, the clusters' labels or the outcomes' units.
    """
    rank = _content_ranks(sample)
    strata = [] if sample.strata is None else [sample.strata.rows.codes]
    rows = np.lexsort([rank, *strata, sample.row_clusters])
    # Sums of whole numbers do not depend on the order of a cluster's strata. The others would.
    ordered = rank[np.lexsort([rank, sample.row_clusters])]
    moments = [sample.by_cluster(each) for each in (np.sin(ordered), np.sqrt(ordered), ordered)]
    # Labels decide only between clusters that are otherwise the same.
    labels = [sample.by_cluster(np.sqrt(codes[rows])) for codes in strata]
    labels += [] if sample.blocks is None else [sample.blocks.clusters.codes]
    sizes = sample.sizes if sample.sampling is None else sample.sizes.astype(np.float32)
    if sample.periods is not None:
        # Cluster-periods that are alike are told apart by the rest of their clusters. Whole
        # numbers keep that sum from depending on the order of its terms.
        content = np.column_stack([*moments, sizes, sample.is_treated, sample.periods.period])
        rank_of = np.unique(content, axis=0, return_inverse=True)[1].ravel() + 1.0
        whole = sample.wholes.sum(np.column_stack([rank_of, np.round(1e6 * np.sqrt(rank_of))]))
        labels += [*whole[sample.wholes.codes].T]
        labels += [] if sample.periods.block is None else [sample.periods.block]
        labels.insert(0, sample.cluster)
    clusters = np.lexsort([*labels, *moments, sizes, sample.counts, ~sample.is_treated])
    return sample.in_row_order(rows).take(clusters, sample.n_treated)


def _content_ranks(sample: Sample) -> Array:
    """By row: a rank that is equal for people whose covariates, outcomes and weights are."""

    def rounded(columns: Array) -> list[Array]:
        # Single precision drops the last digits, which the order of a summation can change.
        return [*(columns / np.abs(columns).max(axis=0, initial=1e-300)).astype(np.float32).T]

    keys = rounded(sample.x) + [key[sample.person] for key in sample.comparison.sort_keys()]
    keys += [] if sample.sampling is None else rounded(sample.sampling[:, None])
    for model in sample.attrition:
        if isinstance(model, Response) and sample.periods is not None:
            # The order of an indicator for each period but the first, on which seeds' draws rest.
            keys.append(
                sample.by_person(-sample.periods.period % sample.periods.schedules.shape[1])
            )
        keys += rounded(model.x[sample.person])
    order = np.lexsort(keys[::-1])
    differs = np.zeros(len(order), dtype=bool)
    for key in keys:
        differs[1:] |= np.diff(key[order]) != 0
    rank = np.empty(len(order))
    rank[order] = np.cumsum(differs)
    return rank


def deal(sample: Sample, n_groups: int, rng: np.random.Generator) -> Array:
    """By cluster: a random group, with each arm or schedule and each block spread evenly.

    A cluster's periods stay together. So does a small block: split, its clusters' arms would give
    each other away.
    """
    wholes = sample.wholes
    hand, block = np.arange(wholes.size), np.zeros(wholes.size, dtype=np.intp)
    pile = (~sample.whole_is_treated).astype(np.intp)
    if sample.periods is not None and sample.changes_arm:
        pile = wholes.sum(~sample.is_treated * (sample.periods.period + 1))
    if sample.blocks is not None:
        blocks = Grouping.by_first_appearance(sample.whole_blocks.codes)
        is_kept = is_small(arm_tally(blocks, sample.whole_is_treated))[blocks.codes]
        hands = Grouping.by_first_appearance(np.where(is_kept, -1 - blocks.codes, hand))
        hand, block = hands.codes, hands.pick(blocks.codes * ~is_kept)
        pile = hands.pick(np.where(is_kept, 2, pile))
    group = np.empty(len(pile), dtype=np.intp)
    group[np.lexsort([rng.random(len(pile)), block, pile])] = np.arange(len(pile)) % n_groups
    return group[hand][wholes.codes]


def bootstrap_draw(sample: Sample, rng: np.random.Generator) -> Replicate:
    if sample.units.is_simple:
        return Replicate(_within_arms(sample.is_treated, rng, *sample.arm_clusters))
    return sample.units.draw(rng)


def _within_arms(
    is_treated: Array, rng: np.random.Generator, n_treated: int, n_control: int
) -> Array:
    arms = zip((is_treated, ~is_treated), (n_treated, n_control), strict=True)
    return np.concatenate([np.flatnonzero(arm)[rng.integers(0, arm.sum(), n)] for arm, n in arms])


def trial_like(pilot: Sample, n_clusters: int, rng: np.random.Generator) -> Sample:
    """A new trial of about ``n_clusters``, drawn with replacement, with the pilot's design."""
    chosen, block = _clusters_like(pilot, n_clusters, rng)
    wholes = pilot.wholes
    parts = wholes.order[run_positions(wholes.starts[chosen], wholes.counts[chosen])]
    order = np.argsort(~pilot.is_treated[parts], kind="stable")
    copy = np.repeat(np.arange(len(chosen)), wholes.counts[chosen])[order]
    drawn = pilot.take(parts[order], int(pilot.is_treated[parts].sum()))
    drawn = replace(drawn, cluster=Grouping.by_first_appearance(copy).codes)
    if block is None or drawn.blocks is None:
        return drawn
    new_blocks, strata = Grouping(block[copy]), drawn.strata
    if strata is not None and _nested(pilot):  # a copy of a block brings strata of its own
        strata = strata._replace(rows=strata.rows.crossed(new_blocks.take(drawn.row_clusters)))
    blocks = drawn.blocks._replace(clusters=new_blocks)
    return replace(drawn, blocks=blocks, strata=strata).with_block_weights()


def _clusters_like(
    pilot: Sample, n_clusters: int, rng: np.random.Generator
) -> tuple[Array, Array | None]:
    """Whole clusters of the pilot, and the new trial's block for each."""
    if pilot.changes_arm:
        # A sequence may have one cluster, so draws within sequences would hardly vary.
        return rng.integers(0, pilot.wholes.size, n_clusters), None
    is_treated = pilot.whole_is_treated
    if pilot.blocks is None:
        n_treated = round(n_clusters * int(is_treated.sum()) / len(is_treated))
        n_treated = min(max(n_treated, 2), n_clusters - 2)
        return _within_arms(is_treated, rng, n_treated, n_clusters - n_treated), None
    blocks = Grouping.by_first_appearance(pilot.whole_blocks.codes)
    # A few large strata grow with the trial. Of pairs and other small blocks, it gets more.
    if arm_tally(blocks, is_treated).min() > blocks.size and n_clusters >= 4 * blocks.size:
        clusters = _within_blocks(blocks, is_treated, n_clusters, rng)
        return clusters, blocks.codes[clusters]
    return _whole_blocks(blocks, n_clusters, rng)


def _nested(pilot: Sample) -> bool:
    """Whether each stratum lies in one block."""
    assert pilot.strata is not None and pilot.blocks is not None
    strata, blocks = pilot.strata.rows, pilot.blocks.clusters.take(pilot.row_clusters)
    return bool((strata.pick(blocks.codes)[strata.codes] == blocks.codes).all())


def _within_blocks(
    blocks: Grouping, is_treated: Array, n_clusters: int, rng: np.random.Generator
) -> Array:
    """Each arm of each block gets two clusters, and more until it has its share."""
    arms = Grouping(2 * blocks.codes + is_treated)
    quota = np.full(arms.size, 2)
    for _ in range(n_clusters - quota.sum()):
        quota[np.argmax(arms.counts / (quota + 0.5))] += 1
    arm = np.repeat(np.arange(arms.size), quota)
    return arms.order[arms.starts[arm] + rng.integers(0, arms.counts[arm])]


def _whole_blocks(
    blocks: Grouping, n_clusters: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """At least two blocks, and as many as come nearest to ``n_clusters``. Copies count apart."""
    drawn = rng.integers(0, blocks.size, n_clusters)
    nearest = np.argmin(np.abs(np.cumsum(blocks.counts[drawn]) - n_clusters))
    drawn = drawn[: max(int(nearest) + 1, 2)]
    sizes = blocks.counts[drawn]
    clusters = blocks.order[run_positions(blocks.starts[drawn], sizes)]
    return clusters, np.repeat(np.arange(len(drawn)), sizes)
