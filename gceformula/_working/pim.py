"""The probabilistic index model: one equation for the wins and one for the losses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gceformula._errors import GCEError
from gceformula._parallel import tracked
from gceformula._sample import ESTIMANDS, SIDES, Sample
from gceformula._typing import Array
from gceformula._working.links import LINKS
from gceformula._working.margins import Margins, join_sides, observed_margins
from gceformula._working.parametric import Coefficients, Linearization, distinct, sandwich
from gceformula._working.pim_equation import Design, Equation


class PIM:
    """Both equations put the treated person on the left. The loss model, which the paper writes
    with the control person there, is the same fit with its coefficients negated."""

    def __init__(self, sample: Sample, link: str | None, names: Sequence[str]) -> None:
        self.sample, self.names = sample, names
        self.center = sample.x.mean(axis=0)
        self.responses, within_unit = self._sum_responses()
        self.link_name = link or ("logit" if within_unit else "identity")
        self.link = LINKS[self.link_name]
        if not (within_unit or self.link.linear):
            raise GCEError(
                f"link={link!r} needs scores between 0 and 1, and {sample.comparison.contrast} "
                "has others. Use link='identity'."
            )
        self.equations = self._equations(sample, self.responses)
        win, loss = self.equations
        # With no ties the loss model mirrors the win model, so that start is its solution.
        mirrored = abs(win.mean + loss.mean - 1) < 1e-12 and not win.is_constant
        for equation in tracked(self.equations, len(SIDES), "working models"):
            follows = mirrored and equation is loss
            equation.solve(names, -win.design.to_raw(win.theta) if follows else None)

    def _sum_responses(self) -> tuple[list[Array], bool]:
        """The one pass over the outcomes. By cluster: ``sum w_jl (z_j - z_l)`` for each side."""
        sample, n = self.sample, len(ESTIMANDS)
        x = sample.x - self.center
        sums = sample.across_arms(np.hstack([sample.weights, np.ones((len(x), 1)), x]))
        self.observed, self.levels = observed_margins(sample, sums), sums.levels[..., :n]
        responses = []
        for left, right in zip(sums.left, sums.right, strict=True):
            totals = np.concatenate([left[:, n:], right[:, n:]])
            totals[:, 1:] = totals[:, :1] * x - totals[:, 1:]
            totals[sample.arms[1], 1:] *= -1
            responses.append(sample.by_cluster(totals))
        return responses, sums.within_unit

    def _equations(self, sample: Sample, responses: Sequence[Array]) -> list[Equation]:
        design = Design(sample, self.center)
        return [Equation(design, self.link, side, each) for side, each in enumerate(responses)]

    def margins(self) -> Margins:
        return join_sides(*(equation.margins() for equation in self.equations))

    def linearize(self, side: int) -> Linearization | None:
        return None if self.equations[side].is_constant else self.equations[side].linearize()

    def deletion_steps(self, side: int) -> tuple[Array, Array]:
        return self.equations[side].deletion_steps()

    def refit_without(self, cluster: int) -> tuple[Sample, Margins]:
        sample = self.sample.where(np.arange(self.sample.n_clusters) != cluster)
        totals = [each.sum(axis=0) / 2 - each[cluster] for each in self.responses]
        equations = self._equations(sample, totals)
        for equation, full in zip(equations, self.equations, strict=True):
            # A start that leans on a column now aliased may be far off, so begin afresh then.
            same_columns = len(equation.design.kept) == len(full.design.kept)
            equation.solve(None, full.design.to_raw(full.theta) if same_columns else None)
        return sample, join_sides(*(equation.margins() for equation in equations))

    def coefficients(self, terms: Sequence[str]) -> dict[str, Coefficients]:
        names, terms = ["treat", *distinct(self.names)], ["treat", *distinct(terms)]
        fitted = {}
        for side, sign, equation in zip(SIDES, (1, -1), self.equations, strict=True):
            design = equation.design
            params, cov = sign * design.to_raw(equation.theta), np.full((len(names),) * 2, np.nan)
            if not equation.is_constant:
                cov = sandwich(design.to_raw(equation.influence))
            params[np.setdiff1d(np.arange(1, len(names)), 1 + design.kept)] = np.nan
            fitted[side] = Coefficients(names, terms, params, cov)
        return fitted
