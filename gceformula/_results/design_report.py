"""A trial's design and weights, in words and figures for the summary."""

from __future__ import annotations

from gceformula._errors import counted
from gceformula._trial.facts import Attrition, BlockFacts, Facts

_POOLING = {
    "cmh": "Cochran-Mantel-Haenszel weights",
    "pairs": "weights that count their pairs",
    "size": "weights that count their people",
    "equal": "equal weights",
}
_MOST_LAYOUTS = 4


def design_facts(facts: Facts) -> list[list[str]]:
    rows, unit = [], "people" if facts.cluster is None else "clusters"
    if facts.blocks is not None:
        rows.append(["Blocks:", f"{unit} were randomized within {_blocks(facts.blocks)}"])
    if (strata := facts.strata) is not None:
        text = f"people are compared within {strata.count:,} strata of {strata.column}, pooled "
        text += f"with {_POOLING[strata.pooling]}"
        if strata.serve_as_blocks:
            text += "; the intervals treat them as blocks"
        rows.append(["Strata:", text])
    if facts.weights is not None:
        rows.append(["Weights:", f"sampling weights from {facts.weights}"])
    if facts.horizon is not None:
        model = (
            f"a Cox model on {' + '.join(facts.censoring)}" if facts.censoring else "Kaplan-Meier"
        )
        text = f"complete histories to {facts.horizon}; censoring weights from {model} in each arm"
        rows.append(["Horizon:", text])
    return rows


def _blocks(blocks: BlockFacts) -> str:
    layouts, total = blocks.layouts, sum(each.count for each in blocks.layouts)
    if [(each.treated, each.control) for each in layouts] == [(1, 1)]:
        return f"{counted(total, 'pair')} ({blocks.column})"
    shown = [f"{each.count:,} of {each.treated}:{each.control}" for each in layouts[:_MOST_LAYOUTS]]
    if others := sum(each.count for each in layouts[_MOST_LAYOUTS:]):
        shown.append(counted(others, "other"))
    return f"{counted(total, 'block')} ({blocks.column}); treated:control, {', '.join(shown)}"


def response_text(facts: Facts) -> str:
    if not facts.response:
        return "those seen stand equally for the rest of their arm"
    return (
        "those seen are weighted by a logistic model in each arm on "
        f"{' + '.join(facts.response)}; missing terms are filled and flagged"
    )


def attrition_rows(attrition: Attrition, people: tuple[int, ...]) -> list[list[str]]:
    """For the treated, the controls and both."""

    def shares(label: str, counts: list[tuple[int, int]]) -> list[str]:
        both = [*counts, (counts[0][0] + counts[1][0], counts[0][1] + counts[1][1])]
        return [label, *(f"{some / out_of:.1%}" if out_of else "" for some, out_of in both)]

    rows = []
    if attrition.complete is not None:
        counts = list(zip(attrition.complete, people, strict=True))
        rows.append(shares("Followed to the horizon or terminal event", counts))
    if attrition.seen is not None:
        rows.append(shares("Seen, of those who could be", list(attrition.seen)))
    largest = *attrition.largest_weight, max(attrition.largest_weight)
    return [*rows, ["Largest weight", *(f"{each:.2f}" for each in largest)]]
