"""Entries of a Wishart matrix: quadratic forms that don't commute, and have a closed density."""

import numpy as np
from scipy import stats

from fftpdf import QuadraticForms
from fftpdf.checks import Floats

from .known import Known


def wishart(dof: int, scale: Floats) -> Known:
    """Return the upper triangle of Σ y yᵀ, over `dof` independent y with covariance `scale`."""
    size, upper = len(scale), np.triu_indices(len(scale))
    unit = np.eye(size)
    forms = [np.kron(np.eye(dof), np.outer(unit[a], unit[b])) for a, b in np.transpose(upper)]
    law = stats.wishart(dof, scale)

    def logpdf(xi: Floats) -> Floats:
        matrices = np.zeros((len(xi), size, size))
        matrices[:, *upper] = matrices[:, *upper[::-1]] = xi
        inside = np.linalg.eigvalsh(matrices)[:, 0] > 0
        values = np.full(len(xi), -np.inf)
        values[inside] = [law.logpdf(matrix) for matrix in matrices[inside]]
        return values

    return Known(QuadraticForms(forms, np.kron(np.eye(dof), scale)), logpdf)


def wishart_row(dof: int, scale: Floats) -> Known:
    """Return W₁₁ and W₁₂ of a 2 × 2 matrix. The first is a χ², and the second normal given it."""
    slope, rest = scale[0, 1] / scale[0, 0], np.linalg.det(scale) / scale[0, 0]

    def logpdf(xi: Floats) -> Floats:
        inside, values = xi[:, 0] > 0, np.full(len(xi), -np.inf)
        first, second = xi[inside].T
        values[inside] = stats.chi2.logpdf(first, dof, scale=scale[0, 0])
        values[inside] += stats.norm.logpdf(second, slope * first, np.sqrt(rest * first))
        return values

    return Known(wishart(dof, scale).dist.marginal([0, 1]), logpdf)


def random_wishart(rng: np.random.Generator) -> Known:
    """Return the first row of a random 2 × 2 matrix."""
    root = np.eye(2) + 0.4 * rng.standard_normal((2, 2))
    return wishart_row(int(rng.integers(5, 30)), root @ root.T)
