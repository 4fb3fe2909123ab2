"""Quadratic forms that don't commute, against one eigendecomposition per point."""

from collections.abc import Iterator

import numpy as np

import fftpdf
from fftpdf.checks import Floats

from . import recipes
from .grids import limits_of
from .timing import Row, best_time, duration, ratio


def _series(n: int, k: int) -> tuple[Floats, Floats]:
    """Return the autocovariance estimators at lags 0, 3, 6, … and a red covariance."""
    matrices = np.array([np.eye(n, k=3 * lag) + np.eye(n, k=-3 * lag) for lag in range(k)]) / (
        2 * n
    )
    return matrices, np.exp(-np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / 5)


def _per_point(matrices: Floats, cov: Floats, limits: Floats, size: int) -> Floats:
    """The published recipe, helped by whitening first, so that the matrices are symmetric."""
    root = np.linalg.cholesky(cov)
    forms, s = root.T @ matrices @ root, recipes.mesh(limits, size)
    psi = np.empty(s[0].shape, complex)
    for index in np.ndindex(psi.shape):
        values = np.linalg.eigvalsh(np.tensordot([axis[index] for axis in s], forms, 1))
        psi[index] = np.prod((1 - 2j * values) ** -0.5)
    return recipes.transform(psi, s, limits)


def measure() -> Iterator[Row]:
    """The recipe gets the least mesh on which it meets the tolerance."""
    matrices, cov = _series(200, 2)
    dist, size = fftpdf.QuadraticForms(matrices, cov), 32
    limits = limits_of(dist.grid(2, tol=1e-5))
    while True:  # found with the library's own ψ, which is quicker
        s, truth = recipes.mesh(limits, size), dist.grid(size, limits, 1e-8).pdf
        if (
            np.abs(recipes.transform(dist.cf(np.stack(s, -1)), s, limits) - truth).max()
            < 1e-6 * truth.max()
        ):
            break
        size += size // 8
    plain = best_time(lambda: _per_point(matrices, cov, limits, size), warm_up=False)
    ours = best_time(lambda: fftpdf.QuadraticForms(matrices, cov).grid(tol=1e-6))
    yield f"forms, k = 2, n = 200, against {size}² decompositions", ratio(plain, ours), "≥ 50×"

    large = _series(500, 20)
    xi = fftpdf.QuadraticForms(*large).rvs(1, rng=0)[0]
    seconds = best_time(lambda: fftpdf.QuadraticForms(*large).logpdf(xi), 3)
    yield "forms, k = 20, n = 500, logpdf from the matrices", duration(seconds), "about 1 s"
