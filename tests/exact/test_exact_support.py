"""The support against the constraints that every correlation function obeys."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fftpdf import ModeSum, exact
from validation.reference import CASES


def test_published_bounds_on_r1_and_r2():
    # With lags 0, x and 2x, dense phases fill the region 2 r1² − 1 ≤ r2 ≤ 1.
    phases = np.linspace(0, np.pi, 200)
    dist = ModeSum(np.cos(np.outer(phases, [0, 1, 2])) * np.exp(-phases)[:, None], 0.5)
    r1, r2 = np.random.default_rng(0).uniform(-1.2, 1.2, (2, 3000))
    xi = 3e-14 * np.c_[np.ones_like(r1), r1, r2]
    inside = exact.in_support(dist, xi)
    slack = np.minimum(1 - r2, r2 - (2 * r1**2 - 1))
    assert inside[slack > 1e-3].all()
    assert not inside[(slack < 0) | (np.abs(r1) > 1)].any()
    assert not exact.in_support(dist, -xi).any()


def test_the_last_bit_decides():
    dist = ModeSum([[3.0, 1.0], [1.0, 0.0], [3.0, -1.0]])
    xi = [[3.0, 1.0], [3.0, np.nextafter(1, 2)], [3.0, np.nextafter(1, 0)], [0, 0], [np.nan, 0]]
    assert_array_equal(exact.in_support(dist, xi), [True, False, True, True, False])
    assert_array_equal(np.isfinite(exact.logpdf(dist, xi)), [False, False, True, False, False])


def test_one_axis_with_a_shift():
    inside = exact.in_support(ModeSum([-1.0, -2.0], shift=1.0), [[0.0, 1.0], [1.5, -np.inf]])
    assert_array_equal(inside, [[True, True], [False, False]])
    assert not exact.in_support(ModeSum([1.0]), np.nan)


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_the_density(seed):
    rng = np.random.default_rng(seed)
    C = np.vstack([np.eye(3), rng.integers(-1, 3, (3, 3))])
    xi = rng.integers(-3, 4, (150, 3)).astype(float)
    # A small step towards the mean takes the boundary inside, and nothing else.
    stepped = xi + 2.0**-20 * C.sum(axis=0)
    expected = np.isfinite(exact.logpdf(ModeSum(C), stepped))
    assert_array_equal(exact.in_support(ModeSum(C), xi), expected)


def test_many_modes_and_axes():
    case = CASES["k=32, 256 modes, mixed blocks"]
    inside = exact.in_support(ModeSum(case.C), [case.xi[0], -case.xi[0]])
    assert_array_equal(inside, [True, False])
