"""What a formula says."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gceformula._contrasts.objects import Contrast
from gceformula._syntax import Node, Nodes, quote, quote_name, text_of
from gceformula._weighting.strata import Pooling

NO_ARM = Node("column", "", "", 0, 0)  # in a regression with no treat(); it names no column


@dataclass(frozen=True)
class Design:
    """The right of the bar. Each column is a node, so that an error can point at it."""

    treat: Node
    cluster: tuple[Node, ...] = ()
    size: Node | None = None
    ref: Any = None
    prob: float | None = None
    id: tuple[Node, ...] = ()
    blocks: tuple[Node, ...] = ()
    strata: tuple[Node, ...] = ()
    pooling: Pooling = "cmh"  # the weights= of strata()
    weights: Node | None = None
    level: Any = None  # the treated arm's label, or a tuple of them for several comparisons

    @property
    def levels(self) -> tuple[Any, ...]:
        if isinstance(self.level, tuple):
            return self.level
        return () if self.level is None else (self.level,)

    @property
    def has_arm(self) -> bool:
        return self.treat != NO_ARM

    @property
    def columns(self) -> list[Node]:
        return [*self.required, *self.id]

    @property
    def required(self) -> list[Node]:
        """The columns without which a row cannot be analysed."""
        return [*([self.treat] if self.has_arm else []), *self.labelled, *self.numeric]

    @property
    def labelled(self) -> list[Node]:
        return [*self.cluster, *self.blocks, *self.strata]

    @property
    def numeric(self) -> list[Node]:
        return [node for node in (self.size, self.weights) if node is not None]

    def __str__(self) -> str:
        def names(*nodes: Node | None) -> list[str]:
            return [node.value for node in nodes if node is not None]

        terms = {
            "cluster": names(*self.cluster),
            "treat": names(self.treat if self.has_arm else None),
            "size": names(self.size),
            "blocks": names(*self.blocks),
            "strata": names(*self.strata),
            "weights": names(self.weights),
            "id": names(*self.id),
        }
        pooling = None if self.pooling == "cmh" else self.pooling
        treat = {"ref": self.ref, "prob": self.prob, "level": self.level}
        return design_text(terms, {"treat": treat, "strata": {"weights": pooling}})


@dataclass(frozen=True)
class Spec:
    """A parsed formula. Specs are equal when they say the same, wherever their words stand."""

    contrast: Contrast
    covariates: tuple[Node, ...]
    design: Design
    places: Mapping[str, Nodes] = field(compare=False, repr=False)
    is_regression: bool = False  # of pim(), where the arm is a covariate and treat() is optional

    def __str__(self) -> str:
        return f"{self.contrast} ~ {text_of(self.covariates)} | {self.design}".removesuffix(" | ")


def design_text(
    terms: Mapping[str, Sequence[str]], options: Mapping[str, Mapping[str, Any]]
) -> str:
    """Each word with its crossed columns, if it has any, and those of its options that are set."""
    calls = []
    for word, columns in terms.items():
        given = options.get(word, {}).items()
        named = [f"{name}={_typed(value)}" for name, value in given if value is not None]
        if columns:
            calls.append(f"{word}({', '.join([':'.join(map(quote_name, columns)), *named])})")
    return " + ".join(calls)


def _typed(value: Any) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return f"c({', '.join(map(_typed, value))})"
    return quote(value, "'") if isinstance(value, str) else str(value)
