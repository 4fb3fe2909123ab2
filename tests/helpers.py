"""Distributions with known densities, shared by the tests."""

import numpy as np
from scipy import stats

import fftpdf
from validation.reference import CASES


def reference(name):
    return fftpdf.ModeSum(CASES[name].C)


def nodes(grid):
    return np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)


def true_error(grid, dist, peak=None):
    """The largest deviation from the exact residues, as a share of the peak."""
    exact = np.exp(fftpdf.exact.logpdf(dist, nodes(grid))).reshape(grid.pdf.shape)
    peak = peak or max(exact.max(), float(np.ravel(dist.pdf(dist.mean()))[0]))
    return np.abs(grid.pdf - exact).max() / peak


def wishart(dof, scale):
    """The entries (0, 0), (0, 1) and (1, 1) of a 2 × 2 Wishart matrix, and their log-density."""
    entries = [[[1, 0], [0, 0]], [[0, 0.5], [0.5, 0]], [[0, 0], [0, 1]]]
    forms = [np.kron(np.eye(dof), entry) for entry in entries]

    def logpdf(xi):
        a, b, c = np.reshape(xi, (-1, 3)).T
        inside = (a > 0) & (a * c > b * b)
        result = np.full(len(a), -np.inf)
        result[inside] = stats.wishart(dof, scale).logpdf(np.array([[a, b], [b, c]])[..., inside])
        return result.reshape(np.shape(xi)[:-1])

    return fftpdf.QuadraticForms(forms, np.kron(np.eye(dof), scale)), logpdf
