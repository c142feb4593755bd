"""Analyses that can be written down but should not be run as they are."""

from __future__ import annotations

from collections.abc import Iterable

from gceformula._contrasts.objects import Composite, Contrast
from gceformula._contrasts.prose import leaves_ties
from gceformula._errors import warn
from gceformula._formula.spec import Design
from gceformula._syntax import fault
from gceformula._trial.scope import Bound


def check_roles(design: Design, outcomes: Iterable[Bound], covariates: list[Bound]) -> None:
    arm, clusters = design.treat.value, {node.value for node in design.cluster}
    for covariate in covariates:
        if arm in covariate.columns:
            raise fault(
                f"The arm {arm!r} cannot be a covariate: treat() already compares the arms, and "
                "covariates must be known before randomization. Remove this term.",
                covariate.nodes,
            )
        if len(clusters) == 1 and clusters & covariate.columns:
            raise fault(
                "The cluster label cannot be a covariate: it determines the arm, and cluster() "
                "already accounts for it. Remove this term.",
                covariate.nodes,
            )
    adjusted = set().union(*(covariate.columns for covariate in covariates))
    for outcome in outcomes:
        if outcome.columns == {arm}:
            raise fault(f"The arm {arm!r} cannot be an outcome.", outcome.nodes)
        # A change score may share its baseline with the covariates, but not all of its columns.
        if outcome.columns <= adjusted:
            raise fault(
                f"The outcome {outcome.text} is among the covariates. Adjusting for it would "
                "remove the effect that is being estimated. Use baseline values only.",
                next(c.nodes for c in reversed(covariates) if c.columns & outcome.columns),
            )


def warn_of_unreached_levels(contrast: Contrast) -> None:
    if not isinstance(contrast, Composite):
        return
    for part, following in zip(contrast.parts, contrast.parts[1:], strict=False):
        if contrast.rule == "win" and not leaves_ties(part):
            warn(
                f"{following} is never reached, because {part} leaves no ties. Use ties=0.5 on "
                "the last level only."
            )
    for part in contrast.parts:
        warn_of_unreached_levels(part)
