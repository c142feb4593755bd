"""Many equations solved at once, of which some have no root."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gceformula._weighting.newton import solve_each


@pytest.mark.parametrize("least", [0.0, 1e-9, np.nan])
@pytest.mark.parametrize("is_linear", [True, False])
def test_an_equation_without_information_spoils_no_other(least, is_linear):
    information = np.array([np.diag([2.0, each]) for each in (1, least, 3, least, least, 0.5)])
    roots = np.arange(12.0).reshape(6, 2) / 4

    def equations(which, points):
        return np.einsum("eab,eb->ea", information[which], roots[which] - points), information[
            which
        ]

    found = solve_each(equations, np.zeros((6, 2)), np.ones(6), is_linear)
    assert_allclose(found[[0, 2, 5]], roots[[0, 2, 5]], atol=1e-12)
    assert np.isnan(found[[1, 3, 4]]).all()
