"""The residue sums against stored values, closed forms and quadrature."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, stats

from fftpdf import AccuracyError, InputError, ModeSum, QuadraticForms, exact
from fftpdf.exact import cost
from validation.reference import CASES

REACHABLE = [name for name in CASES if "mixed blocks" not in name]
TIGHT = {"rtol": 1e-14, "atol": 1e-14}


@pytest.mark.parametrize("name", REACHABLE)
def test_reference_values(name):
    case = CASES[name]
    values = exact.logpdf(ModeSum(case.C), case.xi).ravel()
    assert_allclose(values, case.logpdf, rtol=4e-16, atol=4e-16)


@pytest.mark.parametrize("name", ["gaussian, long lag", "k=2 narrow, with zero lag", "k=3 narrow"])
@pytest.mark.parametrize("power", [-900, -100, 100, 900])
def test_units_change_only_the_jacobian(name, power):
    case = CASES[name]
    powers = power * np.array([1, -1, 1])[: case.k]
    values = exact.logpdf(ModeSum(case.C * 2.0**powers), case.xi * 2.0**powers).ravel()
    assert_allclose(values, case.logpdf - powers.sum() * math.log(2), **TIGHT)


@pytest.mark.parametrize("m", [0.5, 1.0, 2.5, 40.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_mode_is_a_gamma_distribution(m, sign):
    dist, gamma = ModeSum([sign * 1.5], m), stats.gamma(m, scale=3.0)
    x = np.array([-1.0, 0.0, 1e-5, 2.0, 100.0, 1500.0])
    outer, inner = (exact.sf, exact.cdf)[::sign]
    assert_allclose(exact.logpdf(dist, sign * x), gamma.logpdf(x), **TIGHT)
    assert_allclose(outer(dist, sign * x), gamma.sf(x), rtol=1e-12)
    assert_allclose(inner(dist, sign * x), gamma.cdf(x), rtol=1e-12)


def test_harmonic_weights_give_the_largest_of_exponentials():
    # Weights 1/n sum to the maximum of N exponentials; lcm(1..20) makes them exact floats.
    unit, n = 232792560.0, 20
    dist = ModeSum(unit / 2 / np.arange(1, n + 1))
    y = 2.0 ** np.array([-40, -8, 0, 2, 6, 9])
    log_cdf = np.where(y < 1, np.log(-np.expm1(-y)), np.log1p(-np.exp(-y)))
    assert_allclose(exact.logpdf(dist, unit * y), (n - 1) * log_cdf - y + np.log(n / unit), **TIGHT)
    assert_allclose(exact.sf(dist, unit * y), -np.expm1(n * log_cdf), rtol=1e-14)
    assert_allclose(exact.cdf(dist, unit * y), (-np.expm1(-y)) ** n, rtol=1e-14)
    assert_allclose(exact.logpdf(dist, unit * 2.0**-900), -19 * 900 * np.log(2) + np.log(n / unit))
    assert_allclose(exact.logpdf(dist, 1e300), -1e300 / unit, **TIGHT)


@pytest.mark.parametrize("seed", range(4))
def test_high_orders_and_mixed_signs_match_fourier_integrals(seed):
    rng = np.random.default_rng(seed)
    dist = ModeSum(rng.uniform(0.3, 1, 4) * [1, 1, -1, -1], rng.integers(3, 12, 4), shift=0.7)
    s, step = np.linspace(0.0025, 19.9975, 4000, retstep=True)
    x = np.array([-6.0, 0.0, 0.7, 5.0])
    integrand = dist.cf(s) * np.exp(-1j * s * x[:, None]) * step / np.pi
    sf = 0.5 + (integrand.imag / s).sum(axis=1)
    assert_allclose(np.exp(exact.logpdf(dist, x)), integrand.real.sum(axis=1), rtol=0, atol=1e-14)
    assert_allclose(exact.sf(dist, x), sf, rtol=0, atol=1e-12)
    assert_allclose(exact.cdf(dist, x), 1 - sf, rtol=0, atol=1e-12)


@pytest.mark.parametrize("x", [-3.0, 0.0, 0.5, 4.0])
def test_marginal_of_repeated_vertices_is_the_pole_sum(x):
    C = np.array([[1.0, 1.0], [-0.5, 1.0], [0.25, 1.0], [0.0, 0.5], [0.5, 0.5]])
    dist = ModeSum(C, [3, 2, 1, 2, 1])
    kinks = sorted({x / c for c in (1.0, -0.5, 0.25) if x / c >= 0} | {20.0, 45.0, 80.0, 160.0})
    nodes, weights = np.polynomial.legendre.leggauss(30)
    low, width = np.array(kinks[:-1])[:, None], np.diff(kinks)[:, None]
    y = low + width * (nodes + 1) / 2
    density = np.exp(exact.logpdf(dist, np.stack([np.full_like(y, x), y], axis=-1)))
    marginal = np.log((density * weights * width / 2).sum())
    assert_allclose(marginal, exact.logpdf(dist.marginal([0]), x), rtol=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_mixed_blocks_factorise_on_walls_and_boundaries_too(seed):
    rng = np.random.default_rng(seed)
    blocks = [rng.choice([0.5, 1.0, 1.5, -1.0], rng.integers(1, 4)) for _ in range(3)]
    mixing = np.array([[1.0, 2.0, 0.0], [1.0, 3.0, -1.0], [0.0, 1.0, 1.0]])  # determinant 2
    shift = np.array([0.5, -2.0, 0.0])
    dist = ModeSum(linalg.block_diag(*blocks).T @ mixing, shift=shift)
    y = np.stack(np.meshgrid(*[[-1.0, 0.0, 2.0**-40, 1.0, 3.0]] * 3), axis=-1)
    parts = [exact.logpdf(ModeSum(block), y[..., axis]) for axis, block in enumerate(blocks)]
    assert_allclose(exact.logpdf(dist, y @ mixing + shift), sum(parts) - math.log(2), **TIGHT)


def test_one_spare_mode_leaves_a_line_integral():
    C = np.array([[1.0, 0.2, 0.1], [0.3, -1.0, 0.4], [0.1, 0.5, 2.0], [0.7, 0.1, 0.3]])
    m, xi = np.array([2, 1, 3, 2]), np.array([5.0, 0.3, 6.0])
    start, slope = np.linalg.solve(2 * C[:3].T, np.c_[xi, 2 * C[3]]).T
    end = (start / slope)[slope > 0].min()
    integral, _ = integrate.quad(
        lambda g: stats.gamma.pdf([*(start - g * slope), g], m).prod(), 0, end
    )
    expected = math.log(integral / abs(np.linalg.det(2 * C[:3])))
    assert_allclose(exact.logpdf(ModeSum(C, m), xi), expected, rtol=1e-13)


def test_as_many_modes_as_axes_allow_any_multiplicity():
    C, m = np.array([[1.0, 0.5], [1.0, -0.25]]), np.array([0.5, 3.25])
    powers = np.array([[1.0, 2.0], [2.0**-30, 50.0], [0.0, 1.0], [1.0, 0.0], [-1.0, 3.0]])
    expected = stats.gamma.logpdf(powers, m).sum(axis=1) - math.log(3.0)
    assert_allclose(exact.logpdf(ModeSum(C, m), 2 * powers @ C), expected, **TIGHT)


def test_a_grid_equals_its_points_one_by_one():
    dist = ModeSum(CASES["k=2 narrow, with zero lag"].C[:7])
    nodes = np.stack(np.meshgrid(np.linspace(-0.1, 0.1, 9), np.linspace(0, 0.2, 9)), axis=-1)
    values = exact.logpdf(dist, nodes)
    assert 40 < np.isfinite(values).sum() < 81
    assert_array_equal(values, [[exact.logpdf(dist, point) for point in row] for row in nodes])


def test_zero_rows_drop_and_equal_rows_merge():
    split = ModeSum([1.0, 0.0, -0.5, 1.0], [0.5, 0.3, 1.0, 1.5])
    x = np.linspace(-3, 3, 7)
    assert_array_equal(exact.logpdf(split, x), exact.logpdf(ModeSum([1.0, -0.5], [2, 1]), x))


def test_a_projection_is_chi_squared_despite_rounded_eigenvalues():
    dist = QuadraticForms(np.eye(8) - 1 / 8, np.eye(8))
    x = np.array([1e-8, 3.0, 50.0])
    assert_allclose(exact.logpdf(dist, x), stats.chi2.logpdf(x, 7), **TIGHT)


def test_shapes_and_values_that_are_not_finite():
    one, two = ModeSum([1.0, -0.5]), ModeSum([[1.0, 0.5], [1.0, -0.5], [0.5, 0.0]])
    assert isinstance(exact.logpdf(one, 1.0), float)
    assert isinstance(exact.logpdf(two, [1.0, 0.0]), float)
    assert exact.sf(one, np.ones((2, 1))).shape == (2, 1)
    assert exact.logpdf(two, np.ones((3, 0, 2))).shape == (3, 0)
    x = [np.nan, np.inf, -np.inf, 0.0]
    assert_allclose(exact.logpdf(one, x), [np.nan, -np.inf, -np.inf, -math.log(3)])
    assert_allclose(exact.sf(one, x), [np.nan, 0, 1, 2 / 3])
    assert_allclose(exact.cdf(one, x), [np.nan, 1, 0, 1 / 3])
    values = exact.logpdf(two, [[np.nan, np.inf], [np.inf, 0], [-1, 0], [1, 0]])
    assert_array_equal(values, [np.nan, -np.inf, -np.inf, exact.logpdf(two, [1, 0])])


def box_modes(lags):
    return ModeSum(np.cos(2 * np.pi * np.outer(np.arange(1, 17), lags)))


@pytest.mark.parametrize(
    ("dist", "message"),
    [
        (ModeSum([1.0, 2.0], noise_cov=0.1), "noise"),
        (ModeSum([1.0, 2.0], 1.5), "multiplicity 1.5"),
        (ModeSum([0.0, 0.0]), "0 of 1 dimensions"),
        (ModeSum([[1.0, 2.0]]), "1 of 2 dimensions"),
        (box_modes([0.13, 0.0, 0.87]), "ties xi_0, xi_2"),
        (QuadraticForms([[[1, 0], [0, -1]], [[0, 1], [1, 0]]], np.eye(2)), "do not commute"),
        ([1.0, 2.0], "type list"),
    ],
)
def test_what_has_no_formula_is_refused(dist, message):
    with pytest.raises(InputError, match=message):
        exact.logpdf(dist, np.ones(getattr(dist, "k", 1)))
    assert cost.seconds(dist, 1) == math.inf


def test_wrong_dimensions_are_refused():
    with pytest.raises(InputError, match="marginal"):
        exact.sf(box_modes([0.0, 0.1]), 1.0)
    with pytest.raises(InputError, match="length 2"):
        exact.logpdf(box_modes([0.0, 0.1]), [1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    "dist",
    [
        ModeSum(CASES["k=48, 320 modes, mixed blocks"].C),
        ModeSum([1.0, 2.0], 1e300),
        ModeSum([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]], 1e9),
    ],
)
def test_hopeless_requests_state_their_cost(dist):
    assert cost.LIMIT < cost.seconds(dist, 1) < math.inf
    with pytest.raises(AccuracyError, match="would take about"):
        exact.logpdf(dist, np.ones(dist.k))


def test_rising_precision_is_charged_too(monkeypatch):
    dist = ModeSum(CASES["gaussian, zero lag, 64 modes"].C)
    monkeypatch.setattr(cost, "LIMIT", 3 * cost.seconds(dist, 1))
    assert np.isfinite(exact.logpdf(dist, dist.mean()))
    with pytest.raises(AccuracyError, match="bits"):
        exact.logpdf(dist, 1e-300)
