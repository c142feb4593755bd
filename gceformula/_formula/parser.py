"""``contrast ~ covariates | design``, and the R formulas that get typed in its place."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gceformula._errors import FormulaError, suggestion
from gceformula._formula.calls import bind
from gceformula._formula.left import ContrastParser
from gceformula._formula.namespace import constant
from gceformula._formula.spec import Design, Spec
from gceformula._formula.terms import expand
from gceformula._syntax import Node, Nodes, called, fault, quote_name, scan, split, text_of

_SHAPE = "win(y1, y2) ~ x1 + x2 | cluster(id) + treat(arm)"
_DESIGN_WORDS = ("cluster", "treat", "size", "id")
_ARM_NAME = re.compile(
    r"(study|rand|trial)?[._]?(arm|treat|treated|treatment|trt|trt[0-9]*[pa]n?|tx|rx|intervention|"
    r"group|grp|allocation|condition)([._](arm|group|ab))?",
    re.I,
)
_BUYSETEST_WORDS = {
    *("cont", "continuous", "Cont", "bin", "binary", "Bin", "B"),
    *("tte", "TTE", "timetoevent", "time"),
}


def parse(text: str, namespace: Mapping[str, Any] | None = None) -> Spec:
    """Parse a formula. ``namespace`` supplies the caller's constants and functions."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as {_SHAPE!r}, not a {type(text).__name__}.")
    namespace = {} if namespace is None else namespace
    nodes = scan(text)
    sides = split(nodes, "~")
    if len(sides) != 2 or not all(sides):
        raise fault(f"A formula has one ~ with something on each side: {_SHAPE}", nodes)
    left, right = sides
    covariates, *design = split(right, "|")
    _refuse_r_habits(left, covariates, design[0] if design else [], namespace)
    if len(design) != 1 or not design[0]:
        after = [text_of(term) for part in design for term in split(part, "+") if called(term)]
        wanted = _rewritten(left, split(covariates, "+"), after or ["cluster(id)"])
        raise fault(f"Name the cluster and the arm after one bar: {wanted}", right)
    if not covariates:
        raise fault("Write 1 for no covariates: ~ 1 | ...", right[:1])
    contrasts = ContrastParser(namespace)
    contrast = contrasts.parse(left)
    expand(covariates)  # to refuse bad syntax before any data is seen
    terms = _design(design[0], left, covariates, namespace)
    return Spec(contrast, tuple(covariates), terms, contrasts.places)


def _design(nodes: Nodes, left: Nodes, covariates: Nodes, namespace: Mapping[str, Any]) -> Design:
    calls: dict[str, Nodes] = {}
    for term in split(nodes, "+"):
        name = called(term)
        if name is None or name not in _DESIGN_WORDS:
            known = [text_of(each) for each in split(nodes, "+") if called(each) in _DESIGN_WORDS]
            if not any(word.startswith("cluster") for word in known):
                known.insert(0, "cluster(id)")
            raise fault(
                "Only cluster(), treat(), size() and id() go after the bar."
                f"{suggestion(name or '', _DESIGN_WORDS)} "
                f"Write: {_rewritten(left, split(covariates, '+'), known)}",
                term or nodes,
            )
        if name in calls:
            raise fault(f"{name}() is given twice. Keep one.", term)
        calls[name] = term
    if "treat" not in calls:
        wanted = _rewritten(left, split(covariates, "+"), [text_of(nodes)])
        raise fault(f"The formula names no arm. Write: {wanted}", nodes)
    treat = bind(calls["treat"], ("arm", "ref", "prob"))
    cluster = split(bind(calls["cluster"], ("id",))["id"], ":") if "cluster" in calls else []
    person = split(bind(calls["id"], ("person",))["person"], ":") if "id" in calls else []
    return Design(
        _column(treat["arm"], calls["treat"]),
        tuple(_column(part, calls["cluster"]) for part in cluster),
        _column(bind(calls["size"], ("N",))["N"], calls["size"]) if "size" in calls else None,
        _ref(treat["ref"], namespace) if "ref" in treat else None,
        _prob(treat["prob"], namespace) if "prob" in treat else None,
        tuple(_column(part, calls["id"]) for part in person),
    )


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
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    if not (value is None or isinstance(value, str) or is_number):
        raise fault("ref takes the control arm's label: text in quotes, or a number.", nodes)
    return value


def _prob(nodes: Nodes, namespace: Mapping[str, Any]) -> float | None:
    value = constant(nodes, namespace)
    if value is not None and not (isinstance(value, numbers.Real) and 0 < value < 1):  # type: ignore[operator]
        raise fault("prob is a cluster's chance of treatment, above 0 and below 1.", nodes)
    return None if value is None else float(value)


def _refuse_r_habits(
    left: Nodes, covariates: Nodes, design: Nodes, namespace: Mapping[str, Any]
) -> None:
    terms = split(covariates, "+")
    for term in terms:
        name = called(term)
        if name in _BUYSETEST_WORDS and not callable(namespace.get(str(name))):
            outcomes = ", ".join(_from_buysetest(terms))
            raise fault(
                "The outcomes go on the left and the arm in treat(). Write: "
                f"win({outcomes}) ~ 1 | cluster(id) + treat({text_of(left)})",
                term,
            )
    for term in [*terms, *split(design, "+")]:
        if called(term) == "strata":
            kept = [t for t in terms if t != term and text_of(t) != "1" and not _as_design(t)]
            rest = [word for t in terms if (word := _as_design(t))]
            rest += [text_of(t) for t in split(design, "+") if t and t != term]
            adjusted = [f"C({text_of(part)})" for part in split(term[1].inside, ",")]
            raise fault(
                "Pairs are not formed within strata. Adjust for them: "
                f"{_rewritten(left, kept, rest or ['cluster(id)'], adjusted)}",
                term,
            )
    moved = {
        index: word
        for index, term in enumerate(terms)
        if (word := _as_design(term)) and not (called(term) == "id" and "id" in namespace)
    }
    if moved:
        kept = [term for index, term in enumerate(terms) if index not in moved]
        after = [*moved.values(), *map(text_of, split(design, "+"))]
        raise fault(
            f"The design goes after the bar. Write: {_rewritten(left, kept, after)}",
            terms[next(iter(moved))],
        )


def _rewritten(
    left: Nodes, terms: Sequence[Nodes], design: Sequence[str], more: Sequence[str] = ()
) -> str:
    """A formula to offer. An arm among the covariates, as in ``y ~ arm``, moves to treat()."""
    after: dict[str, str] = {}
    for word in filter(None, design):
        after.setdefault(word.partition("(")[0].strip(), word)
    given = list(_names(scan(after.get("treat", ""))))
    arms = given or [name for term in terms for name in _names(term) if _ARM_NAME.fullmatch(name)]
    arm = arms[0] if arms else "arm"
    after.setdefault("treat", f"treat({quote_name(arm)})")
    # Of arm * sex, the adjustment for sex remains.
    pieces = [p for t in terms for p in (split(t, "*") if arm in _names(t) else [t])]
    kept = [text_of(piece) for piece in pieces if piece and arm not in _names(piece)]
    formula = f"{text_of(left)} ~ {' + '.join([*kept, *more]) or 1} | {' + '.join(after.values())}"
    if not arms and any(_names(piece) for piece in pieces):
        formula += "\nThe arm's column goes in treat() alone, and not among the covariates."
        if len(pieces) == 1 and len(names := _names(pieces[0])) == 1:
            moved = _rewritten(left, terms, [*design, f"treat({quote_name(names[0])})"], more)
            return f"{moved}\nIf {quote_name(names[0])} is a covariate and not the arm: {formula}"
    return formula


def _names(nodes: Nodes) -> list[str]:
    """The names that are not called, at any depth."""
    found = []
    for index, node in enumerate(nodes):
        if node.is_name and not called(nodes[index : index + 2]):
            found.append(node.value)
        found += _names(node.inside)
    return found


def _as_design(term: Nodes) -> str | None:
    """What a random effect or a misplaced design word should have been."""
    if len(term) == 1 and term[0].is_bracket():
        for bar in ("|", "||"):
            if len(parts := split(term[0].inside, bar)) == 2:
                return f"cluster({text_of(split(parts[1], '/')[0])})"  # the outer level
    return text_of(term) if called(term) in _DESIGN_WORDS else None


def _from_buysetest(terms: list[list[Node]]) -> Iterator[str]:
    for term in terms:
        name = called(term)
        if name not in _BUYSETEST_WORDS and name != "c":
            continue
        parts = split(term[1].inside, ",")
        named = {p[0].value: p[2:] for p in parts if len(p) > 2 and p[1].is_op("=")}
        plain = [part for part in parts if not any(node.is_op("=") for node in part)]
        censored = str(name).lower().startswith("t")
        order = ("endpoint", "status", "threshold") if censored else ("endpoint", "threshold")
        given = dict(zip([key for key in order if key not in named], plain, strict=False)) | named
        text = text_of(given.get("endpoint", [])) or "y"
        if censored:
            status = given.get("status")
            text = f"Surv({text}, {status[0].value if status else 'event'})"
        options = f", {text_of(given['threshold'])}, inclusive=True" if "threshold" in given else ""
        is_lower = "<" in text_of(given.get("operator", []))
        yield (
            f"{'lower' if is_lower else 'higher'}({text}{options})" if is_lower or options else text
        )
