"""What a formula says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gceformula._contrasts.objects import Contrast, number_text
from gceformula._syntax import Node, Nodes, quote, quote_name, text_of


@dataclass(frozen=True)
class Design:
    """The right of the bar. Each column is a node, so that an error can point at it."""

    treat: Node
    cluster: tuple[Node, ...] = ()
    size: Node | None = None
    ref: Any = None
    prob: float | None = None
    id: tuple[Node, ...] = ()

    @property
    def columns(self) -> list[Node]:
        return [*self.required, *self.id]

    @property
    def required(self) -> list[Node]:
        """The columns without which a row cannot be analysed."""
        return [self.treat, *self.cluster, *([self.size] if self.size else [])]

    def __str__(self) -> str:
        return design_text(
            self.treat.value,
            [node.value for node in self.cluster],
            self.size.value if self.size else None,
            self.ref,
            self.prob,
            [node.value for node in self.id],
        )


@dataclass(frozen=True)
class Spec:
    """A parsed formula. Specs are equal when they say the same, wherever their words stand."""

    contrast: Contrast
    covariates: tuple[Node, ...]
    design: Design
    places: Mapping[str, Nodes] = field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.contrast} ~ {text_of(self.covariates)} | {self.design}"


def design_text(
    treat: str,
    cluster: list[str],
    size: str | None,
    ref: Any,
    prob: Any,
    person: Sequence[str] = (),
) -> str:
    options = [quote_name(treat)]
    if ref is not None:
        options.append(f"ref={quote(ref, chr(39)) if isinstance(ref, str) else ref}")
    if prob is not None:
        options.append(f"prob={number_text(prob) if isinstance(prob, float) else prob}")
    terms = [f"cluster({':'.join(map(quote_name, cluster))})"] if cluster else []
    terms.append(f"treat({', '.join(options)})")
    if size is not None:
        terms.append(f"size({quote_name(size)})")
    if person:
        terms.append(f"id({':'.join(map(quote_name, person))})")
    return " + ".join(terms)
