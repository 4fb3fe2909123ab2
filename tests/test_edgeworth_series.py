"""The Edgeworth series against its textbook terms and the exact density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import eval_hermitenorm as He

from fftpdf import AccuracyError, InputError, ModeSum, QuadraticForms, edgeworth, exact

Z = np.linspace(-6, 6, 121)


def gaussian_spectrum(width, n_max, lag):
    k = 2 * np.pi * np.arange(1, n_max + 1)
    return ModeSum(np.exp(-(k**2) / (2 * width**2)) * np.cos(k * lag))


def nodes(dist):
    sigma = np.sqrt(dist.cov().item())
    return dist.mean().item() + sigma * Z, sigma


def test_textbook_terms():
    dist = ModeSum([1.0, -0.4, 0.3], [2.5, 1.0, 4.0], shift=2.0, noise_cov=3.0)
    x, sigma = nodes(dist)
    a, b, c = (dist.cumulant(r).item() / sigma**r for r in (3, 4, 5))
    terms = [
        np.ones_like(Z),
        a * He(3, Z) / 6,
        b * He(4, Z) / 24 + a**2 * He(6, Z) / 72,
        c * He(5, Z) / 120 + a * b * He(7, Z) / 144 + a**3 * He(9, Z) / 1296,
    ]
    for order, factor in enumerate(np.cumsum(terms, axis=0)):
        series = edgeworth(dist, order)
        assert series.order == order
        assert_allclose(series.pdf(x), stats.norm.pdf(Z) * factor / sigma, rtol=1e-11)


@pytest.mark.parametrize("order", [None, 30, 120])
@pytest.mark.parametrize("unit", [1e-200, 1e-30, 1.0, 1e30])
def test_high_orders_reach_a_gamma_density_in_any_units(order, unit):
    x = 400 + 20 * Z
    values = edgeworth(ModeSum([unit / 2], 400), order).pdf(x * unit) * unit
    expected = np.exp(exact.logpdf(ModeSum([0.5], 400), x))
    assert_allclose(values, expected, rtol=0, atol=1e-13 * expected.max())


@pytest.mark.parametrize(
    "dist",
    [
        gaussian_spectrum(20, 16, 0.0),
        gaussian_spectrum(100, 32, 0.5),
        gaussian_spectrum(80, 40, 0.1),
        ModeSum([1.0, -1.0], 10),  # every odd term is 0
    ],
)
def test_the_automatic_order_is_nearly_the_best(dist):
    x, sigma = nodes(dist)
    density = np.exp(exact.logpdf(dist, x))
    errors = [np.abs(edgeworth(dist, order).pdf(x) - density).max() for order in range(30)]
    series = edgeworth(dist)
    assert errors[series.order] < 1.5 * min(errors)
    assert 0.2 < errors[series.order] * sigma * np.sqrt(2 * np.pi) / series.error < 2


def test_pure_noise_is_gaussian():
    series = edgeworth(ModeSum([0.0], noise_cov=1.0))
    assert (series.order, series.error) == (0, 0.0)
    assert_allclose(series.pdf(Z), stats.norm.pdf(Z), rtol=1e-14)


def test_a_quadratic_form():
    series, x = edgeworth(QuadraticForms(np.eye(100), np.eye(100))), 100 + 14 * Z
    assert_allclose(series.pdf(x), stats.chi2.pdf(x, 100), rtol=0, atol=1e-9)


def test_shapes_and_values_that_are_not_finite():
    series = edgeworth(ModeSum([1e-30], 9))
    assert isinstance(series.pdf(0.0), float)
    assert_array_equal(series.pdf([[np.nan, np.inf], [-np.inf, 1e300]]), [[np.nan, 0], [0, 0]])


def test_bad_input():
    with pytest.raises(InputError, match="marginal"):
        edgeworth(ModeSum(np.eye(2)))
    with pytest.raises(InputError, match="order is -1"):
        edgeworth(ModeSum([1.0]), -1)
    with pytest.raises(InputError, match="variance 0"):
        edgeworth(ModeSum([0.0]))
    with pytest.raises(AccuracyError, match="diverges"):
        edgeworth(ModeSum([1.0], 1e-6), 200)
