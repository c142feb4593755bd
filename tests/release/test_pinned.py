"""A program written against a release keeps working, and keeps its numbers."""

import pytest
from numpy.testing import assert_allclose

from tests.helpers import reference
from tests.release import scripts

RELEASE = reference("release_0_1_0")


@pytest.mark.parametrize("name", RELEASE["names"])
def test_a_released_name_takes_its_released_arguments(name):
    then, now = RELEASE["names"][name], scripts.public_names()[name]
    if then is None:
        assert now is None
        return
    positional = [each for each in then if each[1] != "KEYWORD_ONLY" and each[1] != "VAR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(each in now for each in then)
    assert all(default is not None for *_, default in (each for each in now if each not in then))


@pytest.mark.parametrize("script", scripts.SCRIPTS, ids=lambda script: script.__name__)
def test_a_released_script_gives_its_released_numbers(script):
    expected = RELEASE["numbers"][script.__name__]
    for then, now in zip(expected, scripts.numbers(script), strict=True):
        for column, values in then.items():
            assert_allclose(now[column], values, rtol=1e-6, atol=1e-10, err_msg=column)
