"""What people do without fftpdf."""

import numpy as np
from scipy import stats

from fftpdf.checks import Complexes, Floats


def numpy_cf(C: Floats, s: list[Floats]) -> Complexes:
    """Return ψ on a full mesh, mode by mode."""
    psi = np.ones(s[0].shape, complex)
    for row in C:
        psi /= 1 - 2j * sum(weight * axis for weight, axis in zip(row, s, strict=True))
    return psi


def mesh(limits: Floats, size: int) -> list[Floats]:
    """Return the s that belong to `size` nodes from low to high on each axis."""
    spacings = np.ptp(limits, axis=1) / (size - 1)
    return list(
        np.meshgrid(*(2 * np.pi * np.fft.fftfreq(size, h) for h in spacings), indexing="ij")
    )


def transform(psi: Complexes, s: list[Floats], limits: Floats) -> Floats:
    """Return the density at those nodes."""
    phase = np.exp(-1j * sum(low * axis for low, axis in zip(limits[:, 0], s, strict=True)))
    return np.fft.fftn(psi * phase).real / np.prod(
        np.ptp(limits, axis=1) * len(psi) / (len(psi) - 1)
    )


def numpy_grid(C: Floats, limits: Floats, size: int) -> Floats:
    """The plain NumPy recipe: ψ on a full mesh, then `fftn`."""
    s = mesh(limits, size)
    return transform(numpy_cf(C, s), s, limits)


def histogram(C: Floats, edges: Floats, draws: int) -> Floats:
    """Return a Monte Carlo estimate of a univariate density."""
    rng, counts = np.random.default_rng(0), np.zeros(len(edges) - 1)
    for start in range(0, draws, 10_000):
        samples = rng.standard_exponential((min(10_000, draws - start), len(C))) @ (2 * C[:, 0])
        counts += np.histogram(samples, edges)[0]
    return counts / draws / np.diff(edges)


def gaussian_logpdf(C: Floats, xi: Floats) -> Floats:
    """The Gaussian likelihood: build the mean and covariance, and call SciPy."""
    return stats.multivariate_normal.logpdf(xi, 2 * C.sum(axis=0), 4 * C.T @ C)


def gx2_pdf(C: Floats, x: Floats, method: str = "auto", **options: float) -> Floats:
    """The generalised chi-square package: each mode is a χ² with two degrees of freedom."""
    import gx2

    count = len(C)
    return gx2.pdf(x, C[:, 0], np.full(count, 2), np.zeros(count), 0, 0, method=method, **options)
