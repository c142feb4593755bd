"""Recurrent() remembers whether its times were given as a list of columns."""

import pandas as pd
import pytest

import gceformula as gf
from gceformula._formula.parser import parse


@pytest.mark.parametrize(
    ("times", "text"),
    [
        ("t1", "t1"),
        (["t1"], "c(t1)"),
        (("t1",), "c(t1)"),
        (pd.Index(["t1", "t2"]), "c(t1, t2)"),
    ],
)
def test_the_text_parses_back(times, text):
    contrast = gf.Recurrent(times, "end")
    assert str(contrast) == f"Recurrent({text}, end)"
    assert parse(f"{contrast} ~ 1 | treat(arm)", {}).contrast == contrast
