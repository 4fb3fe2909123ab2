"""Changes to the description of a distribution that must not change its density."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fftpdf import ModeSum

seeds = st.integers(0, 2**32)


def example(seed, k):
    rng = np.random.default_rng(seed)
    count = 12 * k + rng.integers(20)
    dist = ModeSum(rng.normal(0.3, 1, (count, k)), rng.choice([0.5, 1, 2, 3.3], count))
    return dist, dist.rvs(2, rng).reshape(2, k), rng


def assert_same(first, second, offset=0.0):
    """Deterministic methods must agree within their errors, and the saddlepoint to rounding."""
    allowed = 1e-6 if first.method == "saddlepoint" else first.error + second.error
    assert (np.abs(first.logpdf - second.logpdf - offset) <= allowed + 1e-12).all()


@given(seeds, st.integers(1, 6), st.floats(-30, 30))
def test_scaling(seed, k, exponent):
    dist, xi, _ = example(seed, k)
    scaled = ModeSum(dist.C * 10**exponent, dist.multiplicity)
    assert_same(dist.estimate(xi), scaled.estimate(xi * 10**exponent), k * exponent * np.log(10))


@given(seeds, st.integers(1, 6))
def test_permuting_splitting_and_padding_modes(seed, k):
    dist, xi, rng = example(seed, k)
    share = rng.uniform(0.1, 0.9, len(dist.C))
    C = np.concatenate([dist.C, dist.C, np.zeros((1, k))])
    m = np.concatenate([dist.multiplicity * share, dist.multiplicity * (1 - share), [1]])
    order = rng.permutation(len(C))
    assert_same(dist.estimate(xi), ModeSum(C[order], m[order]).estimate(xi))


@given(seeds, st.integers(1, 6))
def test_affine_maps(seed, k):
    dist, xi, rng = example(seed, k)
    matrix, shift = rng.normal(size=(k, k)) + 3 * np.eye(k), rng.normal(size=k)
    mapped = ModeSum(dist.C @ matrix, dist.multiplicity, shift).estimate(xi @ matrix + shift)
    assert_same(dist.estimate(xi), mapped, np.linalg.slogdet(matrix)[1])


@given(seeds, st.integers(2, 3))
def test_summing_a_joint_grid_gives_the_marginal(seed, k):
    dist, _, _ = example(seed, k)
    grid = dist.grid(48, tol=1e-7)
    summed = grid.pdf
    for axis in reversed(grid.axes[1:]):
        summed = np.trapezoid(summed, axis)
    np.testing.assert_allclose(
        summed, dist.marginal([0]).pdf(grid.axes[0]), atol=1e-4 * summed.max()
    )


@given(seeds, st.integers(1, 3))
def test_grids_agree_with_single_points(seed, k):
    dist, xi, _ = example(seed, k)
    grid = dist.grid(2, np.sort(xi.T), tol=1e-7)
    corner = np.sort(xi.T)[:, 0]
    deviation = abs(grid.pdf.flat[0] - dist.pdf(corner, tol=1e-8))
    assert deviation <= 1e-7 * dist.pdf(dist.mean())
