"""The effect in each of some sets of strata, such as the periods, with the fit's own jackknife.

Deleting unit u changes the lambdas of set s in two ways::

    a_us = direct_us + G_s c_u

The direct part comes through the set's own people, and through the censoring curves and the
intercepts that belong to its strata. It is the same for all the units of a group that have no one
in the set, so only the *entries*, the (unit, set) combinations that differ from those, are kept.

The other part comes through the coefficients that all sets share, of the working model and of the
weights' models: c_u is the deletion's step in them, and G_s the set's slope. Over all units, it has
the covariance ``G_s V G_s'``, where V is the jackknife of the steps. So neither part needs every
unit in every set, except that a unit which the jackknife refits has an entry in each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gceformula._errors import GCEError
from gceformula._estimation.equation import pool_in_sets
from gceformula._estimation.methods import Estimate
from gceformula._numerics.grouping import Grouping
from gceformula._numerics.satterthwaite import VarianceParts
from gceformula._sample.sample import SIDES
from gceformula._typing import Array


class SetEffects(NamedTuple):
    """Each set's own estimate."""

    weights: Array  # (sets, estimands), which sum to one
    lambdas: Array  # (sets, lambdas)
    cov: Array  # (sets, lambdas, lambdas); NaN where a deletion leaves the set no pairs
    df: Array
    variance_parts: tuple[VarianceParts, ...]  # by set, or none if ``df`` serves every contrast


class _Entries(NamedTuple):
    unit: Array
    set: Array
    direct: Array  # (entries, lambdas), less that of the group's units which are not in the set
    is_present: Array  # whether the unit has anyone in the set


def effects_by_set(estimate: Estimate, sets: Grouping, groups: Grouping | None) -> SetEffects:
    """``groups`` are Welch's. They may divide the units' own groups, and their parts are kept."""
    changes, sample = _Changes(estimate, sets), estimate.sample
    by_unit = sample.units.groups if groups is None else groups
    entries, slopes = changes.entries(), changes.slopes
    steps = by_unit.centered(changes.steps)
    shared = np.einsum("ilc,ic->il", slopes[entries.set], steps[entries.unit])

    # A part is a group within a set. Its scatter is first taken as if the units without an entry
    # had no effect through the coefficients. Then all units' is added, less what was counted.
    group = by_unit.take(entries.unit)
    parts = group.crossed(Grouping(entries.set, sets.size))
    of_part = Grouping(parts.pick(entries.set), sets.size)
    k = by_unit.counts[parts.pick(group.codes)][:, None, None]
    mean = parts.sum(entries.direct) / k[:, 0]
    own = parts.sum(_outer(entries.direct + shared - mean[parts.codes]))
    own += (k - parts.counts[:, None, None]) * _outer(mean)
    cross = mean[:, :, None] * parts.sum(shared)[:, None]
    counted = parts.sum(_outer(shared)) - cross - cross.swapaxes(1, 2)
    of_steps = steps.T @ (by_unit.expand(1 - 1 / by_unit.counts[:, None]) * steps)
    cov = of_part.sum((1 - 1 / k) * (own - counted)) + slopes @ of_steps @ slopes.swapaxes(1, 2)

    cases, own_df = changes.cases, np.maximum(parts.sum(1.0 * entries.is_present) - 1, 1)
    by_set = [] if groups is None else np.split(of_part.order, of_part.starts[1:])
    return SetEffects(
        weights=changes.weights,
        lambdas=changes.lambdas.reshape(sets.size, -1),
        cov=cov,
        df=cases.parent_strata.sum(cases.parents.counts - 1.0) - (sample.blocks is None),
        variance_parts=tuple(VarianceParts((1 - 1 / k[i]) * own[i], own_df[i]) for i in by_set),
    )


class _Changes:
    """The two parts of every deletion. They are the terms of ``Estimate.deletions``, set by set.

    ``slopes`` is G, as (sets, lambdas, coefficients), and ``steps`` is c, as (units, coefficients).
    """

    def __init__(self, estimate: Estimate, sets: Grouping) -> None:
        self._estimate, self._sets, deletions = estimate, sets, estimate.shortcuts
        self.cases = deletions.cases.of_sets(sets)
        self.weights = sets.sum(estimate.equation.shares[..., 0])
        self.lambdas, self._direct = deletions.solve_in_sets(
            estimate.observed, estimate.predicted, sets, self.cases
        )
        self.slopes = np.zeros((sets.size, self.lambdas[0].size, 0))
        self.steps = np.zeros((len(estimate.sample.units), 0))
        self._add_working_model()
        if estimate.has_estimated_weights:
            self._add_weights()

    def _add_shared(self, slopes: Array, steps: Array) -> None:
        """``slopes`` is (sets, estimands, sides, coefficients)."""
        slopes = slopes.reshape(*self.slopes.shape[:2], steps.shape[1])
        self.slopes, self.steps = np.dstack([self.slopes, slopes]), np.hstack([self.steps, steps])

    def _add_working_model(self) -> None:
        estimate, cases, sample = self._estimate, self.cases, self._estimate.sample
        for side, (steps, _) in estimate.working_steps.items():
            slopes, moves = estimate.shortcuts.solve_in_sets(
                None, estimate.linearizations[side].gradient, self._sets, cases
            )
            # The slope that counts is the replicate's, which lacks the unit's own people.
            cases.split(self._direct)[0][..., side] += np.einsum(
                "iec,ic->ie", cases.split(moves)[0], steps[cases.units.codes]
            )
            if estimate.has_estimated_weights and (by_row := estimate.row_steps(side)) is not None:
                by_row = by_row.reshape(len(sample.person), -1)
                steps = steps + sample.units.change(sample.through_attrition(by_row))
            self._add_shared(slopes[:, :, None] * np.eye(len(SIDES))[side, :, None], steps)

    def _add_weights(self) -> None:
        estimate, sample, cases = self._estimate, self._estimate.sample, self.cases
        cells, of_strata = sample.cells, estimate.shortcuts.cases
        row_sets = self._sets.take(cells.to_rows(cells.strata.codes))
        shares = np.where(self.weights > 0, self.weights, np.inf)[..., None]
        sensitivity = estimate.weight_sensitivity() / row_sets.expand(shares)
        flat = sensitivity.reshape(len(sensitivity), -1)
        local = np.zeros_like(flat)
        for rows, fit in sample.attrition_fits:
            local[rows] += fit.local_influence(flat[rows])
            on_weight, by_person = fit.coefficient_effects
            if by_person.size:
                by_row = np.zeros((len(flat), by_person.shape[1]))
                by_row[rows] = by_person
                slopes = row_sets.take(rows).sum(flat[rows, :, None] * on_weight[:, None])
                self._add_shared(slopes, sample.units.change(sample.by_cluster(by_row)))
        by_cell = cells.sum_rows(local.reshape(sensitivity.shape))
        self._direct += of_strata.add_up(of_strata.change(by_cell), cases)

    def entries(self) -> _Entries:
        cases = self.cases
        own, absent = cases.split(self._direct.reshape(len(self._direct), -1))
        unit, of_case = cases.units.codes, cases.split(cases.stratum)[0]
        is_present = np.ones(len(unit), dtype=bool)
        entries = _Entries(unit, of_case, own - absent[cases.parents.codes], is_present)
        try:
            refitted, by_stratum = self._estimate.refits
        except GCEError:  # which stops a fit only if its own covariance is the jackknife
            return entries._replace(direct=entries.direct + np.nan)
        return (
            self._with_refits(entries, absent, refitted, by_stratum) if len(refitted) else entries
        )

    def _with_refits(
        self, entries: _Entries, absent: Array, refitted: Array, by_stratum: Array
    ) -> _Entries:
        """Each refitted unit gets an entry in every set, which makes its change the refit's."""
        cases, sets, groups = self.cases, self._sets, self._estimate.sample.units.groups
        with np.errstate(invalid="ignore"):
            exact = pool_in_sets(by_stratum, sets) - self.lambdas[:, None]
        shared = self.steps[refitted] @ self.slopes.swapaxes(1, 2)  # (sets, refitted, lambdas)
        direct = exact.reshape(shared.shape) - shared
        for row, group in enumerate(groups.codes[refitted]):
            is_own = cases.groups.codes == group
            direct[cases.parent_strata.codes[is_own], row] -= absent[is_own]

        is_old = np.isin(entries.unit, refitted)
        is_present = np.zeros(direct.shape[:2], dtype=bool)
        is_present[entries.set[is_old], np.searchsorted(refitted, entries.unit[is_old])] = True
        of_set, rows = np.indices(is_present.shape).reshape(2, -1)
        new = _Entries(refitted[rows], of_set, direct[of_set, rows], is_present[of_set, rows])
        by_field = zip(entries, new, strict=True)
        return _Entries(*(np.concatenate([old[~is_old], added]) for old, added in by_field))


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None, :]
