"""The partial-fraction weights."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import zeta

from fftpdf import AccuracyError, InputError, ModeSum, exact
from validation.reference import CASES


@pytest.mark.parametrize("method", ["product", "linear"])
def test_harmonic_weights_are_binomial(method):
    dist = ModeSum(232792560.0 / np.arange(20, 0, -1))
    expected = [(-1) ** (n + 1) * math.comb(20, n) for n in range(1, 21)]
    assert_allclose(exact.pole_weights(dist, method), expected, rtol=3e-16)


@pytest.mark.parametrize("name", ["gaussian, long lag", "poles 1e-9 apart", "power law"])
def test_the_two_methods_agree(name):
    dist = ModeSum(CASES[name].C)
    assert_allclose(exact.pole_weights(dist, "linear"), exact.pole_weights(dist), rtol=3e-16)


def test_they_are_the_partial_fractions_of_the_cf():
    C, s = np.array([2.0, 0.7, 0.1, -0.4, -3.0]), np.linspace(-2, 2, 5)
    dist = ModeSum([*C, 0.0])
    fractions = exact.pole_weights(dist) / (1 - 2j * np.outer(s, C))
    assert_allclose(fractions.sum(axis=1), dist.cf(s), rtol=0, atol=1e-15)


@pytest.mark.parametrize("index", [2, 3, 4, 5, 8])
@pytest.mark.parametrize("n", [1, 2, 7])
def test_power_laws_match_their_products(index, n):
    m = np.delete(np.arange(1.0, 101.0), n - 1)
    rest = sum(float(n) ** (j * index) * zeta(j * index, 101) / j for j in range(1, 9))
    product = math.exp(rest) / np.prod(1 - (n / m) ** index)
    assert_allclose(exact.power_law_weights(n, index), product, rtol=1e-13)


def test_power_laws_with_elementary_forms():
    n = np.arange(1, 7).reshape(2, 3)
    sign = (-1) ** (n + 1)
    assert_allclose(exact.power_law_weights(n, 2), 2 * sign, rtol=3e-16)
    quartic = 4 * sign * np.pi * n / np.sinh(np.pi * n)
    assert_allclose(exact.power_law_weights(n, 4), quartic, rtol=1e-14)


def test_bad_input():
    with pytest.raises(InputError, match="simple poles"):
        exact.pole_weights(ModeSum([1.0, 1.0, 2.0]))
    with pytest.raises(InputError, match="method is 'svd'"):
        exact.pole_weights(ModeSum([1.0]), "svd")
    with pytest.raises(AccuracyError, match="too large"):
        exact.pole_weights(ModeSum(1 + 1e-15 * np.arange(40)))
    with pytest.raises(InputError, match=r"index is 2\.5"):
        exact.power_law_weights(1, 2.5)
    with pytest.raises(InputError, match="n is 0"):
        exact.power_law_weights([1, 0], 2)
