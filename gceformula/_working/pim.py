"""The probabilistic index model: one equation for the wins and one for the losses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gceformula._contrasts.objects import Custom
from gceformula._errors import DataError, GCEError, listing, warn
from gceformula._grouping import column_totals
from gceformula._parallel import tracked
from gceformula._sample import SIDES, Sample
from gceformula._typing import Array
from gceformula._working.links import LINKS
from gceformula._working.margins import Prediction, join_sides, observe
from gceformula._working.parametric import Coefficients, Linearization, distinct, name_largest
from gceformula._working.pim_deletions import deletion_steps
from gceformula._working.pim_design import PairDesign, opponent_weights, pair_responses
from gceformula._working.pim_equation import Ending, Equation
from gceformula._working.pim_moments import Mirror, solve_by_moments


class PIM:
    """The probabilistic index model, fitted to the pairs across arms.

    Both equations put the treated person on the left. The loss model, which the paper writes with
    the control person there, is the same fit with its coefficients negated.
    """

    def __init__(self, sample: Sample, link: str | None, names: Sequence[str]) -> None:
        self.sample, self.names = sample, names
        self.center = column_totals(sample.x) / len(sample.x)
        self.observed, sums = observe(sample, opponent_weights(sample, self.center))
        self.link_name = link or ("logit" if sums.within_unit else "identity")
        self.link = LINKS[self.link_name]
        if not (sums.within_unit or self.link.linear):
            raise GCEError(
                f"link={link!r} needs scores between 0 and 1, and {sample.comparison.contrast} "
                "has others. Use link='identity'."
            )
        by_row = pair_responses(sample, sums, self.center)
        self.responses = [sample.by_cluster(each) for each in by_row]
        self._row_responses = by_row if sample.attrition else []
        del sums, by_row  # a million people's sums would double the memory of the fit
        equations = self._equations(sample, [column_totals(r) / 2 for r in self.responses])
        mirrored = _is_mirrored(*equations)
        self.equations = solve_by_moments(equations, mirrored) or self._solve(equations, mirrored)

    def _solve(self, equations: list[Equation], mirrored: bool) -> list[Equation]:
        """One equation at a time, whatever the link, and with a report of what goes wrong."""
        win, loss = equations
        # With no ties, the negated model of the wins is a good start for that of the losses.
        follows = abs(win.mean + loss.mean - 1) < 1e-12 and not win.is_constant
        for equation in tracked(equations, len(SIDES), "working models"):
            start = -win.design.to_raw(win.theta) if follows and equation is loss else None
            ending = equation.solve(start)
            self._report(equation, ending)
            if mirrored and equation is win and ending.kind == "converged":
                return [win, Mirror(loss, win)]
        return equations

    def _equations(self, sample: Sample, totals: Sequence[Array]) -> list[Equation]:
        design = PairDesign(sample, self.center)
        return [Equation(design, self.link, side, total) for side, total in enumerate(totals)]

    def _report(self, equation: Equation, ending: Ending) -> None:
        if ending.kind == "converged":
            return
        design = equation.design
        effects = (design.whiten @ ending.direction[1:]) * np.linalg.norm(design.root, axis=0)
        found = name_largest(effects, [self.names[k] for k in design.kept])
        culprits = listing(found) if len(found) == 1 else f"The combination of {listing(found)}"
        if ending.kind == "separated":
            raise DataError(
                f"{culprits} predicts every win and loss exactly, so the working model has no "
                "solution. Check that it is a baseline value. Leave it out, or use "
                "link='identity'."
            )
        if ending.kind == "stuck":
            raise _not_converged(culprits)
        warn(
            f"{culprits} separates wins from losses in some pairs, so its coefficient in the "
            "working model is infinite in effect. The estimates use the limit. Merge rare levels, "
            "or use link='identity'."
        )

    def predict(self) -> Prediction:
        return join_sides(*(equation.predict() for equation in self.equations))

    def linearize(self, side: int) -> Linearization | None:
        equation = self.equations[side]
        if equation.is_constant:
            return None
        return Linearization(equation.gradient(), self.cluster_influence(side))

    def cluster_influence(self, side: int) -> Array:
        """By cluster: the coefficients' derivative in its multiplicity, with the weights fixed."""
        return self.equations[side].influence(self._scores(side))

    def _scores(self, side: int) -> Array:
        """By cluster: the score of the pairs that hold it."""
        equation = self.equations[side]
        return equation.observed_part(self.responses[side]) - equation.cluster_fitted

    def person_influence(self, side: int) -> Array:
        equation = self.equations[side]
        observed = equation.observed_part(self._row_responses[side])
        return equation.influence(observed - equation.row_fitted())

    def deletion_steps(self, side: int) -> tuple[Array, Array]:
        if not isinstance(self.equations[side], Mirror):
            return self._deletion_steps[side]
        steps, doubtful = self._deletion_steps[0]
        return -steps, doubtful

    @cached_property
    def _deletion_steps(self) -> dict[int, tuple[Array, Array]]:
        """By side. They go together, unless separation has left them with different ranks."""
        by_rank = defaultdict(list)
        for each in self.equations:
            if not (each.is_constant or isinstance(each, Mirror)):
                by_rank[each.inverse_root.shape[1]].append(each)
        found: dict[int, tuple[Array, Array]] = {}
        for alike in by_rank.values():
            steps, doubtful = deletion_steps(alike, np.array([self._scores(e.side) for e in alike]))
            found |= {each.side: (steps[k], doubtful[k]) for k, each in enumerate(alike)}
        return found

    def refit(self, replicate: Sample, shares: Array | None) -> Prediction:
        """Separation is no fault here: the predictions converge, though the coefficients do not."""
        if shares is None:
            sums = replicate.across_arms(opponent_weights(replicate, self.center).copy())
            totals = [each.sum(axis=0) / 2 for each in pair_responses(replicate, sums, self.center)]
        else:
            totals = [shares @ each for each in self.responses]
        equations = self._equations(replicate, totals)
        starts = np.array([each.design.to_raw(each.theta) for each in self.equations])
        solved = solve_by_moments(equations, isinstance(self.equations[1], Mirror), starts)
        if solved is not None:
            return join_sides(*(equation.predict() for equation in solved))
        for equation, full, raw in zip(equations, self.equations, starts, strict=True):
            # A start that leans on a column now aliased may be far off, so begin afresh then.
            same_columns = len(equation.design.kept) == len(full.design.kept)
            start = raw if same_columns else None
            if equation.solve(start, predictions_only=True).kind == "stuck":
                raise _not_converged("a covariate")
        return join_sides(*(equation.predict() for equation in equations))

    def coefficients(self, terms: Sequence[str]) -> dict[str, Coefficients]:
        names, terms = ["treat", *distinct(self.names)], ["treat", *distinct(terms)]
        fitted = {}
        for side, (sign, equation) in enumerate(zip((1, -1), self.equations, strict=True)):
            design = equation.design
            params, cov = sign * design.to_raw(equation.theta), np.full((len(names),) * 2, np.nan)
            if not equation.is_constant:
                influence = self.cluster_influence(side)
                if self.sample.attrition:
                    influence += self.sample.through_attrition(self.person_influence(side))
                cov = self.sample.units.sandwich(design.to_raw(influence))
            params[np.delete(np.arange(1, len(names)), design.kept)] = np.nan
            fitted[SIDES[side]] = Coefficients(names, terms, params, cov)
        return fitted


def _is_mirrored(win: Equation, loss: Equation) -> bool:
    """Whether the model of the losses is 1 less that of the wins: nothing ties, under the logit.

    Among a million values a few are equal up to rounding, which changes no digit that shows.
    """
    if isinstance(win.design.sample.comparison.contrast, Custom):
        return False  # its wins and losses could add up to 1 on average only
    is_logit = win.link is LINKS["logit"] and not (win.is_constant or loss.is_constant)
    return is_logit and abs(win.mean + loss.mean - 1) < 1e-9


def _not_converged(culprits: str) -> DataError:
    return DataError(
        f"The working model did not converge, because of {culprits}. Check for extreme values and "
        "rare levels, or use link='identity'."
    )
