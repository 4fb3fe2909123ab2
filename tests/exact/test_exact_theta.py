"""The theta-function case against flint's own ϑ₄, quadrature and finite sums."""

import math

import numpy as np
import pytest
from flint import acb, arb
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

from fftpdf import InputError, ModeSum, exact
from fftpdf.exact.balls import precision

SIZE, AMPLITUDE = 3.0, 0.5
MEAN = SIZE * AMPLITUDE / 12


def theta4(x):
    tau = acb(0, 2 * arb.pi() * x / (SIZE * AMPLITUDE))
    return acb(0).modular_theta(tau)[3].real


@pytest.mark.parametrize("x", [3e-4, 0.01, 0.1, 0.2387, 0.2388, 1.0, 50.0])
def test_both_tails_have_full_relative_accuracy(x):
    with precision(3000):
        step = arb(2) ** -100
        sf, pdf = float(1 - theta4(arb(x))), float((theta4(x + step) - theta4(x - step)) / step / 2)
    assert pdf > 0
    assert_allclose(exact.theta_sf(x, SIZE, AMPLITUDE), sf, rtol=3e-16)
    assert_allclose(exact.theta_pdf(x, SIZE, AMPLITUDE), pdf, rtol=3e-16)


def test_many_modes_approach_it():
    C = SIZE * AMPLITUDE / (2 * np.pi * np.arange(1, 201)) ** 2
    dist, x = ModeSum(C, shift=MEAN - 2 * C.sum()), MEAN * np.array([0.3, 1.0, 5.0])
    assert_allclose(exact.theta_pdf(x, SIZE, AMPLITUDE), np.exp(exact.logpdf(dist, x)), rtol=1e-5)


@pytest.mark.parametrize("order", [0, 1, 2, 3, 6])
@pytest.mark.parametrize("central", [False, True])
def test_moments(order, central):
    x = np.linspace(0, 6, 4001)
    integrand = (x - central * MEAN) ** order * exact.theta_pdf(x, SIZE, AMPLITUDE)
    moment = exact.theta_moment(order, SIZE, AMPLITUDE, central=central)
    assert_allclose(moment, integrate.trapezoid(integrand, x), rtol=1e-12, atol=1e-16)


def test_published_mean_and_deviation():
    assert_allclose(exact.theta_moment(1, 1e30, 1.0), 1e30 / 12, rtol=1e-15)
    deviation = math.sqrt(exact.theta_moment(2, 1.0, 1e-30, central=True))
    assert_allclose(deviation, 1e-30 / (6 * math.sqrt(10)), rtol=1e-15)


def test_extreme_values():
    x = [[np.nan, -np.inf, 0.0], [1e-300, 1e300, np.inf]]
    assert_array_equal(exact.theta_pdf(x, 1.0, 1.0), [[np.nan, 0, 0], [0, 0, 0]])
    assert_array_equal(exact.theta_sf(x, 1.0, 1.0), [[np.nan, 1, 1], [1, 0, 0]])


def test_bad_input():
    with pytest.raises(InputError, match="size is -1"):
        exact.theta_pdf(1.0, -1, 1.0)
    with pytest.raises(InputError, match="too large"):
        exact.theta_moment(20, 1e30, 1.0)
