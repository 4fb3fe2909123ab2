import numpy as np
import pytest
import xarray
from scipy import stats

from fftpdf import InputError, ModeSum, QuadraticForms
from tests.helpers import nodes, reference, true_error, wishart

SCALE = np.array([[1.0, 0.3], [0.3, 2.0]])


def random_forms(k, n, seed=0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    return rng.normal(size=(k, n, n)), root @ root.T / n + np.eye(n)


def test_one_form_is_chi_squared_also_for_a_singular_covariance():
    centring = np.eye(6) - 1 / 6
    dist, x = QuadraticForms(np.eye(6), centring), np.array([1e-40, 0.1, 5, 300])
    np.testing.assert_allclose(dist.logpdf(x), stats.chi2(5).logpdf(x), rtol=1e-10)
    np.testing.assert_allclose(dist.logcdf(x[:3]), stats.chi2(5).logcdf(x[:3]), rtol=1e-10)
    assert dist.logpdf(-1e-20) == -np.inf


def test_a_dense_rotation_of_modes_reduces_to_them():
    modes = reference("k=2 narrow, with zero lag")
    rotation = stats.ortho_group.rvs(32, random_state=0)
    dist = QuadraticForms([rotation * np.repeat(c, 2) @ rotation.T for c in modes.C.T], np.eye(32))
    assert isinstance(dist.as_mode_sum(), ModeSum)
    xi = modes.rvs(3, rng=0)
    np.testing.assert_allclose(dist.logpdf(xi, tol=1e-7), modes.logpdf(xi, "exact"), atol=1e-7)
    assert true_error(dist.grid(12, tol=1e-6), modes) < 1e-6


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_make_forms_commute(unit):
    matrices, cov = random_forms(2, 6)
    assert QuadraticForms(matrices * [[[unit]], [[1]]], cov * unit).as_mode_sum() is None


@pytest.mark.parametrize("n", [5, 260])
def test_cf_stays_on_its_branch(n):
    matrices, cov = random_forms(2, n)
    matrices[0] += 3 * np.eye(n)  # so that the phase winds
    symmetric = (matrices + matrices.swapaxes(1, 2)) / 2
    s = np.array([[0.03, 0.01], [-0.02, 0.004], [3 / n, 1 / n]])
    roots = np.sqrt(1 - 2j * np.linalg.eigvals(np.tensordot(s, symmetric, 1) @ cov).real)
    np.testing.assert_allclose(
        QuadraticForms(matrices, cov).cf(s), 1 / roots.prod(axis=1), rtol=1e-9
    )


def test_moments_match_simulated_vectors():
    matrices, cov = random_forms(2, 4)
    dist = QuadraticForms(matrices, cov)
    y = np.random.default_rng(1).multivariate_normal(np.zeros(4), cov, 500_000)
    for samples in (np.einsum("pi,kij,pj->pk", y, matrices, y), dist.rvs(len(y), rng=2)):
        centred = samples - dist.mean()
        np.testing.assert_allclose(np.cov(centred.T), dist.cov(), atol=0.02 * dist.cov().max())
        fourth = np.einsum("pa,pb,pc,pd->abcd", *[centred] * 4) / len(y)
        np.testing.assert_allclose(fourth, dist.central_moment(4), atol=0.06 * fourth.max())


def test_cumulants_of_commuting_forms_are_those_of_modes():
    C = np.random.default_rng(0).normal(size=(5, 2))
    dist = QuadraticForms([np.diag(c) for c in C.T], np.eye(5))
    for order in range(1, 7):
        np.testing.assert_allclose(dist.cumulant(order), ModeSum(C, 0.5).cumulant(order))


@pytest.mark.parametrize(("dof", "tol"), [(10, 1e-2), (30, 1e-5)])
def test_grid_is_the_wishart_density(dof, tol):
    dist, logpdf = wishart(dof, SCALE)
    grid = dist.grid(16, tol=tol)
    peak = np.exp(logpdf((dof - 3) * SCALE.ravel()[[0, 1, 3]]))
    assert np.abs(grid.pdf - np.exp(logpdf(nodes(grid)))).max() <= grid.error * peak <= tol * peak


def test_logpdf_is_the_wishart_density():
    dist, logpdf = wishart(20, SCALE)
    xi = np.array([[18.0, 5.0, 41.0], [1e-3, 1e-3, 900.0], [1.0, 1 - 1e-6, 1.0]])
    result = dist.estimate(xi)
    assert result.method == "saddlepoint"
    assert (np.abs(result.logpdf - logpdf(xi)) < result.error).all()
    assert dist.logpdf(xi[0], tol=1e-4) == pytest.approx(logpdf(xi[0]), abs=1e-4)
    assert (dist.logpdf([[1, 1 + 1e-6, 1], [-1, 0, 1], [0, 0, 0]]) == -np.inf).all()


def test_bivariate_grid_agrees_with_the_contour_and_the_marginal():
    dist = QuadraticForms(*random_forms(2, 60))
    grid = dist.grid(64, tol=1e-7)
    marginal = dist.marginal([0]).pdf(grid.axes[0])
    summed = np.trapezoid(grid.pdf, grid.axes[1])
    np.testing.assert_allclose(summed, marginal, atol=2e-6 * marginal.max())
    assert dist.pdf(nodes(grid)[30, 35], tol=1e-6) == pytest.approx(grid.pdf[30, 35], rel=2e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QuadraticForms(np.eye(2), [[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: QuadraticForms(np.eye(3), np.eye(2)), "to match cov"),
        (lambda: QuadraticForms(np.eye(2), np.broadcast_to(1.0, (10**5, 10**5))), "limit is 5000"),
        (lambda: QuadraticForms(np.eye(2), xarray.DataArray(np.ones((5001, 1)))), "limit is 5000"),
        (lambda: wishart(5, SCALE)[0].logpdf([1, 0, 1], "particles"), "don't commute"),
        (lambda: wishart(5, SCALE)[0].logpdf([1, 0, 1], "exact"), "don't commute"),
        (lambda: wishart(5, SCALE)[0].grid(method="residues"), "don't commute"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_forms_that_nearly_coincide_do_not_commute():
    first, other = np.diag(np.linspace(1, 2, 40)), np.random.default_rng(0).normal(size=(40, 40))
    close = QuadraticForms([first, first + 1e-9 * other], np.eye(40))
    expected = QuadraticForms([first, other], np.eye(40)).logpdf([60, 0]) - np.log(1e-9)
    assert close.logpdf([60, 60]) == pytest.approx(expected, abs=1e-4)


def test_rounding_at_the_edge_of_the_support_shows_in_the_error():
    forms = [
        np.kron(np.eye(40), entry)
        for entry in ([[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [0, 0]])
    ]
    result = QuadraticForms(forms, np.kron(np.eye(40), SCALE)).estimate([1e-13, 1, 0])
    truth = stats.wishart(40, SCALE).logpdf(np.diag([1e-13, 1]))
    assert abs(result.logpdf - truth) <= result.error
    assert result.error > 0.02
