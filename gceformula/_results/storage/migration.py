"""Bring the contents of an older file up to the current format, one version at a time."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

_V1_TEXT = ("formula", "contrast", "contrast_lines", "exog_names")
_V1_SCALE = re.compile(
    r"(.+?) runs from lowest to highest as (.*?)\.( Margins count these steps\.)?", re.DOTALL
)


def migrate(body: dict[str, Any], version: int) -> dict[str, Any]:
    """``body`` is a file's ``results``, as JSON values."""
    while version in _STEPS:
        body, version = _STEPS[version](body), version + 1
    return body


def _from_v1(body: dict[str, Any]) -> dict[str, Any]:
    if "imputations" in body:
        return {"pooled": {"imputations": [_v1_record(each) for each in body["imputations"]]}}
    return {"single": _v1_record(body)}


def _v1_record(record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept the model's text among the facts, and the outcomes' levels only in notes."""
    record = dict(record)
    facts = dict(record.pop("trial"))
    record["text"] = {name: facts.pop(name) for name in _V1_TEXT}
    facts["missing"] = [{"column": name, "by_arm": counts} for name, counts in facts["missing"]]
    facts["scales"] = [
        {
            "outcome": match[1],
            "levels": match[2].split(" < "),
            "in_steps": match[3] is not None,
            "has_margin": _v1_has_margin(match[1], record["text"]["contrast_lines"]),
        }
        for match in map(_V1_SCALE.fullmatch, facts["notes"])
        if match
    ]
    record["facts"] = facts
    # "win" comes before "loss", even if another program has sorted the keys.
    working = sorted(dict(record["working_models"]).items(), reverse=True)
    record["working_models"] = [{"name": name, **fit} for name, fit in working]
    return record


def _v1_has_margin(outcome: str, lines: list[str]) -> bool:
    """Version 1 kept the thresholds only in these words."""
    said = re.compile(rf"(^| ){re.escape(outcome)}( to .+)?: \w+ wins, by (more than|at least) ")
    return any(map(said.search, lines))


def _with_new_fields(body: dict[str, Any]) -> dict[str, Any]:
    """Versions 3 and 4 only add fields, and ``decode`` gives a field that is absent its default.

    The version still has to rise, so that an older release asks for an upgrade when it meets the
    new fields, and does not call the file damaged.
    """
    return body


_STEPS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: _from_v1,
    2: _with_new_fields,
    3: _with_new_fields,
}
