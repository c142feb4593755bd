"""A contrast written as a sum of terms, each of which is a box in the outcomes' ranks."""

from __future__ import annotations

from typing import Literal, NamedTuple

from gceformula._contrasts.comparison import Comparison
from gceformula._contrasts.objects import Composite, Leaf, Repeated, Single, shares_of

_MOST_STEPS = 500

Standing = Literal["tied", "no worse", "no better"]


class Condition(NamedTuple):
    """How a person must stand against an opponent on one outcome."""

    leaf: Leaf
    standing: Standing = "tied"


class Step(NamedTuple):
    """Among the pairs that meet every condition, ``leaf`` is won, tied or lost.

    ``win`` and ``loss`` say what each of those three adds to the contrast's shares.
    """

    level: int
    given: tuple[Condition, ...]
    leaf: Leaf
    win: tuple[float, float, float]
    loss: tuple[float, float, float]


# The pairs that are still undecided, as a signed sum of boxes.
_Undecided = list[tuple[float, tuple[Condition, ...]]]


def plan_steps(comparison: Comparison) -> list[Step] | None:
    """None if the contrast is no such sum."""
    steps: list[Step] = []

    def expand(node: object, arriving: _Undecided, level: int | None) -> _Undecided | None:
        if isinstance(node, Repeated) and not comparison.histories[node].known.all():
            return None
        if isinstance(node, Leaf):
            ties = node.ties if isinstance(node, Single) else 0
            for share, given in arriving:
                win, loss = (share, share * ties, 0), (0, share * ties, share)
                steps.append(Step(level or 0, given, node, win, loss))
            kept = 1 - 2 * ties
            return [(share * kept, (*given, Condition(node))) for share, given in arriving if kept]
        if not isinstance(node, Composite):
            return None
        if node.rule == "pareto":
            return _pareto(node, arriving, level or 0, steps)
        passed: _Undecided = []
        for index, part in enumerate(node.parts):
            weight = shares_of(node)[index] if node.weights else 1.0
            weighted = [(share * weight, given) for share, given in arriving]
            left_over = expand(part, weighted, index if level is None else level)
            if left_over is None or len(steps) > _MOST_STEPS:
                return None
            if node.rule == "win":
                arriving = passed = left_over
            else:
                passed += left_over
        return passed

    return None if expand(comparison.contrast, [(1.0, ())], None) is None else steps


def _pareto(
    node: Composite, arriving: _Undecided, level: int, steps: list[Step]
) -> _Undecided | None:
    """A win is no worse on every outcome, less tied on all. A loss is its mirror image."""
    parts = [part for part in node.parts if isinstance(part, Single) and not part.ties]
    if len(parts) < len(node.parts):
        return None
    passed: _Undecided = []
    for s, given in arriving:
        no_worse, no_better, tied = (
            (*given, *(Condition(part, standing) for part in parts))
            for standing in ("no worse", "no better", "tied")
        )
        steps += [
            Step(level, no_worse[:-1], parts[-1], (s, s, 0), (0, 0, 0)),
            Step(level, no_better[:-1], parts[-1], (0, 0, 0), (0, s, s)),
            Step(level, tied[:-1], parts[-1], (0, -s, 0), (0, -s, 0)),
        ]
        passed += [(s, given), (-s, no_worse), (-s, no_better), (2 * s, tied)]
    return passed
