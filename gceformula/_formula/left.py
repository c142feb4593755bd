"""The left-hand side: nodes to a contrast object."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from gceformula._contrasts import words
from gceformula._contrasts.objects import Contrast, Custom, Single
from gceformula._errors import FormulaError
from gceformula._formula.calls import arguments, bind
from gceformula._formula.habits import rate_advice
from gceformula._formula.namespace import constant
from gceformula._formula.rlang.expression import Expression
from gceformula._syntax import Nodes, called, fault, quote_name, split, text_of

_OPTIONS = ("y", "threshold", "inclusive", "ties")
_R_HABITS = {
    "cbind": "win(a, b) for prioritized outcomes or average(a, b) for equal ones",
    "c": "win(a, b) for prioritized outcomes or average(a, b) for equal ones",
    "cont": "higher(y, threshold, inclusive=True) or lower(...)",
    "bin": "higher(y) or lower(y)",
    "tte": "Surv(time, event)",
}


class ContrastParser:
    """Reads the left-hand side, and records where each outcome stands for later errors."""

    def __init__(self, namespace: Mapping[str, Any], meant: Collection[str] = ()) -> None:
        self.namespace, self.meant = namespace, meant
        self.places: dict[str, Nodes] = {}

    def parse(self, nodes: Nodes) -> Contrast:
        if any(node.is_op("+", ",") for node in nodes[1:]):
            raise fault(
                "Say how the outcomes combine: win(a, b) in order of priority, average(a, b), "
                "or I(a + b) for their sum.",
                nodes,
            )
        return self._contrast(nodes)

    def _contrast(self, nodes: Nodes) -> Contrast:
        while len(nodes) == 1 and nodes[0].is_bracket() and nodes[0].inside:
            nodes = nodes[0].inside
        if nodes[0].is_op("-") and (len(nodes) == 2 or called(nodes[1:])):
            return _checked(nodes, self._contrast(nodes[1:]).__neg__)
        name = called(nodes)
        if name in _R_HABITS and (name == "c" or name not in self.namespace):
            raise fault(f"Write {_R_HABITS[name]}.", nodes[:1])
        if name in ("higher", "lower"):
            given = bind(nodes, _OPTIONS)
            outcome = self._contrast(given.pop("y"))
            options = {key: constant(value, self.namespace) for key, value in given.items()}
            return _checked(nodes, words.WORDS[name], outcome, **options)
        if name in ("Surv", "diff"):
            names = ("time", "event") if name == "Surv" else ("y",)
            given = bind(nodes, names, len(names))
            return _checked(nodes, words.WORDS[name], *(self._outcome(given[n]) for n in names))
        if name in words.WORDS:
            return self._many(words.WORDS[name], nodes)
        if name not in words.LATER_WORDS or self._is_callers(name):
            return self._outcome(nodes)
        own = {"Recurrent": self._recurrent, "ratio": self._ratio, "LastCommon": self._last_common}
        if read := own.get(name):
            return read(nodes)
        return self._many(words.LATER_WORDS[name], nodes)

    def _is_callers(self, name: str) -> bool:
        """A word that came after the first release yields to the caller's function of that name."""
        theirs, ours = self.namespace.get(name), words.LATER_WORDS[name]
        return callable(theirs) and theirs is not ours and name not in self.meant

    def _ratio(self, nodes: Nodes) -> Contrast:
        if len(split(nodes[1].inside, ",")) > 1:
            raise fault(
                "ratio() takes one outcome, and compares the arms' means of it. For one column "
                "over another write I(a / b). A function of your own named ratio must be defined "
                "where the formula is used, and after any `from gceformula import *`.",
                nodes,
            )
        return _checked(nodes, words.ratio, self._outcome(bind(nodes, ("y",), 1)["y"]))

    def _recurrent(self, nodes: Nodes) -> Contrast:
        given = bind(nodes, ("times", "end", "tiebreak"), 2)
        parts = _listed(given["times"])
        columns = [self._outcome(part) for part in parts]
        times = columns[0] if parts == [given["times"]] else columns
        tiebreak = constant(given["tiebreak"], self.namespace) if "tiebreak" in given else None
        return _checked(nodes, words.Recurrent, times, self._outcome(given["end"]), tiebreak)

    def _last_common(self, nodes: Nodes) -> Contrast:
        parts, named = arguments(nodes)
        if named:
            raise fault(
                f"LastCommon() has no argument {next(iter(named))}. A direction or a margin goes "
                "around it, as in lower(LastCommon(y3, y6), 1).",
                nodes,
            )
        visits = [self._contrast(visit) for part in parts for visit in _listed(part)]
        return _checked(nodes, words.LastCommon, *visits)

    def _many(self, make: Callable[..., Contrast], nodes: Nodes) -> Contrast:
        """A word that takes any number of outcomes, and then its own keyword-only options."""
        name, (parts, named) = called(nodes), arguments(nodes)
        for key in named:
            if key not in inspect.getfullargspec(make).kwonlyargs:
                raise fault(
                    f"{name}() has no argument {key}. Options go with their outcome, as in "
                    "win(higher(a, threshold=1), b), and weights with average().",
                    nodes,
                )
        if make is not words.custom:
            options = {key: constant(value, self.namespace) for key, value in named.items()}
            contrasts = [self._contrast(part) for part in parts]
            return _checked(nodes, make, *contrasts, **options)
        function = constant(parts[0], self.namespace) if parts else None
        result = _checked(nodes, words.custom, function, *map(self._outcome, parts[1:]))
        assert isinstance(result, Custom)
        return replace(result, name=text_of(parts[0]))

    def _outcome(self, nodes: Nodes) -> Single:
        if len(nodes) == 1 and nodes[0].is_bracket("{") and nodes[0].inside:
            nodes = nodes[0].inside
        self._refuse_inner_contrasts(nodes)
        if len(nodes) == 1 and nodes[0].kind in ("number", "string"):
            hint = (
                "A threshold goes with its outcome, as in higher(y, 1)."
                if nodes[0].kind == "number"
                else f"Write it without quotes: {quote_name(nodes[0].value)}."
            )
            raise fault(f"An outcome must be a column or an expression of columns. {hint}", nodes)
        if not Expression(nodes).names or any(node.is_op(",") for node in nodes):
            raise fault("An outcome must be one column, or one expression of columns.", nodes)
        if len(nodes) == 1 and nodes[0].is_name:
            text = quote_name(nodes[0].value)
        elif called(nodes):
            text = nodes[0].value + text_of(nodes[1:])
        else:
            text = f"I({text_of(nodes)})"
        self.places.setdefault(text, nodes)
        return Single(text)

    def _refuse_inner_contrasts(self, nodes: Nodes) -> None:
        for index, node in enumerate(nodes):
            call = nodes[index : index + 2]
            message = f"A plain outcome is needed here. {node.value}() cannot be part of one."
            if called(call) in words.WORDS:
                raise fault(message, call)
            if called(call) == "Recurrent" and not self._is_callers("Recurrent"):
                end = bind(call, ("times", "end", "tiebreak"), 2)["end"]
                raise fault(f"{message} {rate_advice(text_of(end))}", call)
            if called(call) == "LastCommon" and not self._is_callers("LastCommon"):
                raise fault(
                    f"{message} It compares pairs of people, and does not give each person a "
                    "single value.",
                    call,
                )
            self._refuse_inner_contrasts(node.inside)


def _listed(nodes: Nodes) -> list[Nodes]:
    """The items of ``c(a, b)`` or ``[a, b]``. Anything else is one item."""
    if called(nodes) == "c" or (len(nodes) == 1 and nodes[0].is_bracket("[")):
        return [part for part in split(nodes[-1].inside, ",") if part]
    return [nodes]


def _checked(nodes: Nodes, make: Any, *values: Any, **options: Any) -> Contrast:
    try:
        return make(*values, **options)
    except FormulaError as error:
        raise fault(str(error), nodes) from None
