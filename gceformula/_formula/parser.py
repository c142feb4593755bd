"""``contrast ~ covariates | design``, parsed to a spec."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from gceformula._errors import FormulaError, listing, suggestion
from gceformula._formula.calls import bind
from gceformula._formula.habits import (
    DESIGN_WORDS,
    refuse_r_habits,
    rewritten,
    rewritten_regression,
)
from gceformula._formula.left import ContrastParser
from gceformula._formula.namespace import constant
from gceformula._formula.spec import NO_ARM, Design, Spec
from gceformula._formula.terms import expand
from gceformula._syntax import Node, Nodes, called, fault, scan, split, text_of
from gceformula._weighting.strata import POOLING_RULES, Pooling

_SHAPE = "win(y1, y2) ~ x1 + x2 | cluster(id) + treat(arm)"
_REGRESSION_SHAPE = "y ~ arm + x | cluster(id)"
_ARGUMENTS = {
    "cluster": ("id",),
    "size": ("N",),
    "blocks": ("b",),
    "strata": ("s", "weights"),
    "weights": ("w",),
    "id": ("person",),
}


def parse(
    text: str,
    namespace: Mapping[str, Any] | None = None,
    regression: bool = False,
    *,
    meant: Collection[str] = (),
) -> Spec:
    """Parse a formula. ``namespace`` supplies the caller's constants and functions.

    ``meant`` lists contrast words that are ours even if the caller has a function of that name.
    """
    shape = _REGRESSION_SHAPE if regression else _SHAPE
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as {shape!r}, not a {type(text).__name__}.")
    namespace = {} if namespace is None else namespace
    nodes = scan(text)
    sides = split(nodes, "~")
    if len(sides) != 2 or not all(sides):
        raise fault(f"A formula has one ~ with something on each side: {shape}", nodes)
    left, right = sides
    # The left comes first, since the formulas that later errors offer repeat it.
    contrasts = ContrastParser(namespace, meant)
    contrast = contrasts.parse(left)
    covariates, *design = split(right, "|")
    refuse_r_habits(left, covariates, design[0] if design else [], namespace, regression)
    if regression:
        if len(design) > 1 or not all([covariates, *design]):
            raise fault(
                f"Put the covariates before one bar, and any design after it: {shape}", right
            )
    elif len(design) != 1 or not design[0]:
        after = [text_of(term) for part in design for term in split(part, "+") if called(term)]
        wanted = rewritten(left, split(covariates, "+"), after or ["cluster(id)"])
        raise fault(f"Name the cluster and the arm after one bar: {wanted}", right)
    if not covariates:
        raise fault("Write 1 for no covariates: ~ 1 | ...", right[:1])
    expand(covariates)  # to refuse bad syntax before any data is seen
    terms = (
        _design(design[0], left, covariates, namespace, regression) if design else Design(NO_ARM)
    )
    return Spec(contrast, tuple(covariates), terms, contrasts.places, regression)


def _design(
    nodes: Nodes, left: Nodes, covariates: Nodes, namespace: Mapping[str, Any], regression: bool
) -> Design:
    calls: dict[str, Nodes] = {}
    for term in split(nodes, "+"):
        name = called(term)
        if name is None or name not in DESIGN_WORDS:
            known = [text_of(each) for each in split(nodes, "+") if called(each) in DESIGN_WORDS]
            if not any(word.startswith("cluster") for word in known):
                known.insert(0, "cluster(id)")
            offer = rewritten_regression if regression else rewritten
            raise fault(
                "Only cluster(), treat(), size(), blocks(), strata(), weights() and id() go after "
                "the bar."
                f"{suggestion(name or '', DESIGN_WORDS)} "
                f"Write: {offer(left, split(covariates, '+'), known)}",
                term or nodes,
            )
        if name in calls:
            crossing = (
                f", or cross the columns as {name}(a:b)" if name in ("blocks", "strata") else ""
            )
            raise fault(f"{name}() is given twice. Keep one{crossing}.", term)
        if name == "blocks" and len(split(term[1].inside, ",")) > 1:
            raise fault("blocks() takes one column. Cross several as blocks(a:b).", term)
        calls[name] = term
    if "treat" not in calls and not regression:
        wanted = rewritten(left, split(covariates, "+"), [text_of(nodes)])
        raise fault(f"The formula names no arm. Write: {wanted}", nodes)
    treat = bind(calls["treat"], ("arm", "ref", "prob", "level")) if "treat" in calls else {}
    given = {word: bind(calls[word], _ARGUMENTS[word]) for word in _ARGUMENTS if word in calls}

    def crossed(word: str) -> tuple[Node, ...]:
        parts = split(given[word][_ARGUMENTS[word][0]], ":") if word in calls else []
        return tuple(_column(part, calls[word]) for part in parts)

    def single(word: str) -> Node | None:
        return _column(given[word][_ARGUMENTS[word][0]], calls[word]) if word in calls else None

    pooling = given.get("strata", {}).get("weights")
    design = Design(
        treat=_column(treat["arm"], calls["treat"]) if treat else NO_ARM,
        cluster=crossed("cluster"),
        size=single("size"),
        ref=_ref(treat["ref"], namespace) if "ref" in treat else None,
        prob=_prob(treat["prob"], namespace) if "prob" in treat else None,
        id=crossed("id"),
        blocks=crossed("blocks"),
        strata=crossed("strata"),
        pooling="cmh" if pooling is None else _pooling(pooling, namespace),
        weights=single("weights"),
        level=_level(treat["level"], namespace) if "level" in treat else None,
    )
    if regression:
        return _for_regression(design, calls, has_pooling=pooling is not None)
    weighted = [word for word in ("blocks", "strata", "weights") if word in calls]
    if weighted and design.prob is not None:
        raise fault(
            "prob= gives the paper's equation for simple randomization, which has no weights for "
            f"{weighted[0]}(). Leave prob= out.",
            treat["prob"],
        )
    return design


def _for_regression(design: Design, calls: Mapping[str, Nodes], has_pooling: bool) -> Design:
    """Refuse what has no meaning in a regression, where every pair counts alike."""
    if design.prob is not None:
        raise fault(
            "prob= belongs to the equation of the marginal effect, and a regression has no use "
            "for it. Leave it out.",
            calls["treat"],
        )
    if isinstance(design.level, tuple):
        raise fault(
            "One regression holds all the arms. Leave treat() out, and write the arm as a "
            "covariate, with its control as in relevel(arm, ref='usual care').",
            calls["treat"],
        )
    if design.blocks and not design.has_arm:
        raise fault(
            "blocks() weights each arm to stand for its whole block, so it needs the arm. Add "
            "treat(arm) after the bar, or compare people only within the blocks with strata().",
            calls["blocks"],
        )
    if has_pooling and design.pooling != "pairs":
        raise fault(
            "A regression has one equation for the pairs of all strata, and no effects by stratum "
            "to pool. That is weights='pairs', so leave weights= out.",
            calls["strata"],
        )
    return replace(design, pooling="pairs") if design.strata else design


def _pooling(nodes: Nodes, namespace: Mapping[str, Any]) -> Pooling:
    is_column = len(nodes) == 1 and nodes[0].is_name and nodes[0].value not in namespace
    value: Any = None if is_column else constant(nodes, namespace)
    if not isinstance(value, str) or value.casefold() not in POOLING_RULES:
        raise fault(
            f"The weights of strata() are one of {listing(POOLING_RULES)}, in quotes. To cross "
            "columns write strata(a:b), and for sampling weights add weights(w).",
            nodes,
        )
    return cast(Pooling, value.casefold())


def _column(nodes: Nodes, call: Nodes) -> Node:
    if called(nodes) in ("factor", "as.factor", "C"):
        nodes = nodes[1].inside
    if len(nodes) != 1 or not (nodes[0].is_name or nodes[0].kind == "string"):
        raise fault(
            f"{call[0].value}() takes a column's name. Put backticks around an odd name, and "
            "compute an expression as a column first.",
            nodes or call,
        )
    return replace(nodes[0], kind="column")


def _ref(nodes: Nodes, namespace: Mapping[str, Any]) -> Any:
    value = constant(nodes, namespace)
    advice = "ref takes the control arm's label: text in quotes, or a number."
    return None if value is None else _label(value, advice, nodes)


def _level(nodes: Nodes, namespace: Mapping[str, Any]) -> Any:
    """One label, or a tuple of them."""
    value = constant(nodes, namespace)
    advice = "level takes an arm's label, as text in quotes or a number, or several as c(a, b)."
    if np.ndim(value) == 0:
        return None if value is None else _label(value, advice, nodes)
    if len(value) == 0:
        raise fault(advice, nodes)
    return tuple(_label(each, advice, nodes) for each in value)


def _label(value: Any, advice: str, nodes: Nodes) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    if not (isinstance(value, str) or is_number):
        raise fault(advice, nodes)
    return value


def _prob(nodes: Nodes, namespace: Mapping[str, Any]) -> float | None:
    value = constant(nodes, namespace)
    if value is not None and not (isinstance(value, numbers.Real) and 0 < value < 1):  # type: ignore[operator]
        raise fault("prob is a cluster's chance of treatment, above 0 and below 1.", nodes)
    return None if value is None else float(value)
