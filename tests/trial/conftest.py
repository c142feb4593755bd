from functools import partial

import pytest

from tests.helpers import quick


@pytest.fixture(params=["formulaic", "patsy"])
def fit(request):
    """Every test of input runs under both engines."""
    return partial(quick, engine=request.param)
