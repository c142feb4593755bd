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
            "outcome": found[1],
            "levels": found[2].split(" < "),
            "in_steps": found[3] is not None,
            "has_margin": _v1_has_margin(found[1], record["text"]["contrast_lines"]),
        }
        for found in map(_V1_SCALE.fullmatch, facts["notes"])
        if found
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


_STEPS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_v1}
