"""The effect if those who were lost had done better or worse than the weights assume.

With f_a the lost share of arm a and d_a its shift, the arm's mean moves by ``f_a d_a``, and the
kind of contrast says what that does to the lambdas. The shifted lambdas are thus linear in the
lambdas and the shares, whose joint covariance the record keeps. Nothing is fitted again.
"""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import brentq

from gceformula._contrasts.sensitivity import MAX_SETTINGS
from gceformula._errors import GCEError, check_choice, listing, warn
from gceformula._limits import limited_list
from gceformula._results.effects.findings import basis_of
from gceformula._results.effects.intervals import Basis, estimates_from
from gceformula._results.effects.measures import KINDS, without_rounding
from gceformula._results.effects.record import Lost, Record
from gceformula._results.effects.tables import COLUMNS, effect_rows
from gceformula._results.statistics.estimates import Estimates
from gceformula._sample.sample import ARMS, ESTIMANDS
from gceformula._typing import Array

SHIFT_COLUMNS = [f"shift_{arm}" for arm in ARMS]
_ROUNDING = 1e-12
# The search for a tipping point steps outward by these multiples of the shift that would move the
# estimate by one standard error: evenly at first, and then in ever longer strides.
_STEPS = np.concatenate([np.arange(0.25, 8, 0.25), np.geomspace(8, 1e6, 50)])


class Shift(NamedTuple):
    treated: float
    control: float


class ShiftedFit:
    """One fit, or its imputations, under any shifts."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._kind, self._contrast = records[0].kind, records[0].text.contrast
        self._lost = [_lost_of(record) for record in records]
        self._by_arm_mean = np.array(KINDS[self._kind].by_arm_mean)
        self._bases = [basis_of(record) for record in records]
        _warn_of_dropped_rows(records[0])
        self.shares = np.mean([each.shares for each in self._lost], axis=0)
        assumed = np.ma.masked_invalid([each.assumed for each in self._lost]).mean(axis=0)
        least = min(each.possible[0] for each in self._lost)
        most = max(each.possible[1] for each in self._lost)
        # (estimands, arms): the possible shifts, which have no limits in an arm that lost no one.
        self.least, self.most = (least - assumed).filled(-np.inf), (most - assumed).filled(np.inf)

    def estimates(self, shift: Shift) -> tuple[Estimates, Estimates]:
        """The parameters and the lambdas. Imputations are shifted first, and then pooled."""
        by_fit = zip(self._bases, self._lost, strict=True)
        return estimates_from([self._shifted(basis, lost, shift) for basis, lost in by_fit])

    def _shifted(self, basis: Basis, lost: Lost, shift: Shift) -> Basis:
        if not any(shift):
            return basis
        lambdas, arms = basis.lambdas, basis.arms
        if arms is not None and arms.risks is not None:
            # A risk moves by twice as much as the win probability that it gives.
            moves = lost.shares * shift * (2 if self._kind == "win" else 1)
            arms = replace(arms, risks=np.clip(arms.risks + moves, 0, 1))
        by_share = block_diag(*[self._by_arm_mean * shift] * len(ESTIMANDS))
        jacobian = np.hstack([np.eye(len(lambdas.values)), by_share])
        values = lambdas.values + by_share @ lost.shares.ravel()
        values, cov = without_rounding(self._kind, values, jacobian @ lost.cov @ jacobian.T)
        parts = lost.variance_parts and lost.variance_parts.of(jacobian)
        lambdas = replace(lambdas, values=values, cov=cov, parts=parts)
        return basis._replace(lambdas=lambdas, arms=arms)

    def is_impossible(self, shift: Shift) -> Array:
        """(estimands, arms)."""
        return (self.least - _ROUNDING > shift) | (self.most + _ROUNDING < shift)

    def table(self, shifts: Iterable[Shift], alpha: float) -> pd.DataFrame:
        """A row for each shift, estimand and measure."""
        rows = []
        for shift in shifts:
            impossible = dict(zip(ESTIMANDS, map(any, self.is_impossible(shift)), strict=True))
            effects = effect_rows(self._kind, *self.estimates(shift), alpha)
            for (estimand, measure), figures in effects.items():
                # Ties stay as they are, so a shift can also ask for more wins than there are.
                mark = bool(impossible[estimand] or (any(shift) and np.isnan(figures[0])))
                rows.append([*shift, self._contrast, estimand, measure, *figures, mark])
        columns = [*SHIFT_COLUMNS, "contrast", "estimand", "measure", *COLUMNS, "impossible"]
        return pd.DataFrame(rows, columns=columns)

    def tipping_points(self, control: Any, alpha: float, measure: str | None) -> pd.DataFrame:
        measures = KINDS[self._kind].measures
        measure = next(iter(measures)) if measure is None else measure
        check_choice("measure", measure, measures)
        if not _is_finite_number(control):
            raise GCEError(
                f"control= is the shift for the control arm's lost people, and must be one finite "
                f"number, not {control!r}. For a grid, use sensitivity(shifts=)."
            )
        if self.is_impossible(Shift(0.0, control)).any():
            raise GCEError(
                f"control={control:g} is impossible. The control arm's lost people can be shifted "
                f"by {self.least[:, 1].max():.3g} at least and {self.most[:, 1].min():.3g} at most."
            )
        rows = [
            self._tipping_point(number, measure, float(control), alpha)
            for number in range(len(ESTIMANDS))
        ]
        return pd.DataFrame(rows, pd.Index(ESTIMANDS, name="estimand"))

    def _tipping_point(
        self, number: int, measure: str, control: float, alpha: float
    ) -> dict[str, Any]:
        """The row of one estimand."""
        params, lambdas = self.estimates(Shift(0.0, control))
        k = params.names.index(f"{ESTIMANDS[number]}_{KINDS[self._kind].measures[measure].param}")
        share, least, most = (each[number, 0] for each in (self.shares, self.least, self.most))

        def at(shift: float) -> Estimates:
            return self.estimates(Shift(shift, control))[0]

        tipping = to_null = np.nan
        pvalue = params.pvalues()[k]
        if share == 0:
            text = "no treated person was lost, so no shift tips the result"
        elif np.isnan(pvalue):
            text = f"{measure} has no p-value to tip"
        else:
            # The shifts that make lambda_1 - lambda_0 zero, and that move it by a standard error.
            net = np.kron(np.eye(len(ESTIMANDS))[number], [1, -1])
            slope = share * (self._by_arm_mean[0, 0] - self._by_arm_mean[1, 0])
            to_null = -(net @ lambdas.values) / slope
            # A score interval may have no standard error, and then a small step serves.
            error = np.nan_to_num(np.sqrt(abs(net @ lambdas.cov @ net)), nan=0.01)
            steps = _STEPS * error / slope
            if len(self._lost) > 1:  # whose parameters are pooled on the log scale
                to_null += _nearest_root(lambda d: at(to_null + d).values[k], [*-steps, *steps])
            # Near the null, p is large over a range that other steps could stride across.
            points = np.clip([*-steps, *steps, np.nan_to_num(to_null)], least, most)
            tipping = _nearest_root(lambda d: at(d).pvalues()[k] - alpha, points)
            text = _in_words(tipping, pvalue < alpha, not least <= to_null <= most)
        return {
            "shift": tipping,
            "shift_to_null": to_null,
            "lost_treated": share,
            "lost_control": self.shares[number, 1],
            "min_shift": least,
            "max_shift": most,
            "text": text,
        }


def _in_words(tipping: float, is_significant: bool, null_is_impossible: bool) -> str:
    text = "no possible shift tips the result"
    if not np.isnan(tipping):
        text = f"significance is {'lost' if is_significant else 'gained'} at {tipping:.3g}"
    return text + ("; shift_to_null is impossible" if null_is_impossible else "")


def _nearest_root(function: Callable[[float], float], points: Iterable[float]) -> float:
    """The root nearest 0, from the first change of sign among the points on either side, or NaN."""
    at_zero = function(0.0)
    if at_zero == 0:
        return 0.0
    if not np.isfinite(at_zero):
        return np.nan
    nearest, reached = np.nan, {True: 0.0, False: 0.0}  # by whether the side is the positive one
    for point in sorted(set(points), key=abs):
        inner = reached[point > 0]
        if abs(inner) >= abs(nearest) or np.isnan(value := function(point)):
            continue
        reached[point > 0] = point
        if np.sign(value) != np.sign(at_zero):
            root = brentq(function, inner, point, xtol=_ROUNDING * abs(point))
            nearest = nearest if abs(nearest) < abs(root) else root
    return nearest


def _lost_of(record: Record) -> Lost:
    facts = record.facts
    if KINDS[record.kind].by_arm_mean is None:
        raise GCEError(
            f"A shift changes a win probability or a mean, and {record.text.contrast} is neither. "
            "Shifts apply to wins, diff() and ratio()."
        )
    if facts.attrition is None:
        raise GCEError(
            "Shifts apply to the unobserved people whom inverse probability weights for censoring "
            "or missing outcomes represent, and this fit has no such weights: it was made with "
            f"missing={facts.missing_policy!r} and no horizon. Fit gce(formula, data, "
            "missing='weight') to the data with the missing values left in, or give a horizon= for "
            "censored times."
        )
    if record.lost is None:
        raise GCEError(
            "These results were saved by an earlier release, which did not keep the shares of "
            "people who were lost. Fit the model again."
        )
    return record.lost


def _warn_of_dropped_rows(record: Record) -> None:
    """At a horizon, rows may still be dropped for other gaps. No weight stands for those."""
    treated, control, _ = record.facts.dropped
    if treated or control:
        remedy = " missing='weight' keeps those who lack only an outcome or a covariate."
        warn(
            f"The shifts leave out the rows that were dropped for missing values: {treated:,} "
            f"treated and {control:,} control."
            + (remedy if record.facts.missing_policy == "drop" else "")
        )


def shift_grid(given: Any, n_others: int = 1) -> list[Shift]:
    """All combinations of the arms' shifts, each to be crossed with ``n_others`` settings."""
    if not isinstance(given, Mapping) or not given:
        raise GCEError(
            "shifts must be a dict of lists by arm, such as {'treated': [0, -0.1, -0.2], "
            f"'control': [0, 0.1]}}, not {given!r}."
        )
    if unknown := [key for key in given if key not in ARMS]:
        raise GCEError(
            "The keys of shifts are 'treated' and 'control', whatever the arms' own labels, and "
            f"not {listing(unknown)}."
        )
    treated, control = (_shifts_of(arm, given.get(arm, 0.0)) for arm in ARMS)
    if (count := len(treated) * len(control) * n_others) > MAX_SETTINGS:
        raise GCEError(f"The grid has {count:,} settings, and the limit is {MAX_SETTINGS:,}.")
    return list(itertools.starmap(Shift, itertools.product(treated, control)))


def _shifts_of(arm: str, given: Any) -> list[float]:
    name = f"shifts[{arm!r}]"
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given, is_list = given.item(), False
    values = limited_list(name, given, MAX_SETTINGS) if is_list else [given]
    if not values or not all(map(_is_finite_number, values)):
        raise GCEError(
            f"{name} must be a list of finite numbers, such as [0, -0.1], not {given!r}."
        )
    return list(dict.fromkeys(float(value) for value in values))


def _is_finite_number(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and bool(np.isfinite(float(value)))
