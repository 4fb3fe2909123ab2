"""The published double sum against the vertex sum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fftpdf import InputError, ModeSum, exact
from validation.reference import CASES


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.k == 2])
def test_reference_values(name):
    case = CASES[name]
    values = exact.bivariate_logpdf(ModeSum(case.C), case.xi)
    assert_allclose(values, case.logpdf, rtol=4e-16, atol=4e-16)


@pytest.mark.parametrize("seed", range(40))
def test_every_kind_of_tie(seed):
    # Small whole numbers give zeros, parallel and collinear rows, and points on walls.
    rng = np.random.default_rng(seed)
    C = np.vstack([rng.integers(-2, 3, (seed % 5, 2)), [[1, 0], [rng.integers(-1, 2), 1]]])
    dist = ModeSum(C, rng.integers(1, 3, len(C)), shift=[seed % 2, 0.0])
    xi = np.stack(np.meshgrid(*[np.arange(-2.0, 4.0)] * 2), axis=-1)
    expected = exact.logpdf(dist, xi)
    assert np.isfinite(expected).any()
    assert_allclose(exact.bivariate_logpdf(dist, xi), expected, rtol=4e-16, atol=4e-16)


def test_no_point_in_the_support():
    assert exact.bivariate_logpdf(ModeSum([[1, 0], [1, 1], [2, 1]]), [-1.0, 0.0]) == -np.inf


def test_other_dimensions_are_refused():
    with pytest.raises(InputError, match="k = 2"):
        exact.bivariate_logpdf(ModeSum([1.0, 2.0]), 1.0)
