import numba
import numpy as np
import pytest

from fftpdf.runtime import elementary, lanes


@numba.njit
def evaluate(x, y, out):
    for i in range(0, len(x), lanes.WIDTH):
        a, b = lanes.load(x, i), lanes.load(y, i)
        re, im = elementary.complex_exp(a, b)
        results = (
            re,
            im,
            elementary.log(abs(a)),
            elementary.log1p_product(abs(a), abs(b)),
            elementary.arctan2(a, b),
        )
        for row in range(len(results)):
            lanes.store(out, row * len(x) + i, results[row])


@pytest.mark.parametrize("scale", [1e-12, 1e-3, 1.0, 150.0])
def test_functions_match_libm(scale):
    x, y = scale * np.random.default_rng(0).normal(size=(2, 4096))
    out = np.empty((5, len(x)))
    evaluate(x, y, out)
    np.testing.assert_allclose(out[0] + 1j * out[1], np.exp(x + 1j * y), rtol=1e-15)
    expected = [np.log(abs(x)), np.log1p(abs(x * y)), np.arctan2(x, y)]
    np.testing.assert_allclose(out[2:], expected, rtol=1e-15)


def test_exp_saturates():
    x = np.repeat([-1e300, -800.0, 800.0, 1e300], 4)
    out = np.empty((5, 16))
    evaluate(x, np.zeros(16), out)
    np.testing.assert_array_equal(out[0], np.repeat([0, np.inf], 8))
