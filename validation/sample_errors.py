"""The distance between simulated values of ξ and a distribution."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from fftpdf import ModeSum, QuadraticForms
from fftpdf.checks import Floats

from .results import Result


def marginal_distance(dist: ModeSum | QuadraticForms, samples: Floats) -> Result:
    """Compare each axis of the samples with its `cdf`."""
    return _kolmogorov("cdf", [dist.marginal([a]).cdf(samples[:, a]) for a in range(dist.k)])


def joint_distance(dist: ModeSum | QuadraticForms, samples: Floats) -> Result:
    """Compare the first two axes with a grid, by the mass that is denser than each sample."""
    pair, samples = dist.marginal([0, 1]), samples[:, :2]
    grid = pair.grid(400, tol=1e-4)
    density = RegularGridInterpolator(grid.axes, grid.pdf, bounds_error=False, fill_value=0.0)
    ranked = np.sort(grid.pdf, axis=None)
    mass = np.cumsum(ranked) * np.prod([axis[1] - axis[0] for axis in grid.axes])
    return _kolmogorov(grid.method, [np.interp(density(samples), ranked, mass)])


def _kolmogorov(method: str, uniforms: list[Floats]) -> Result:
    """Judge rows that should each be uniform. A right one fails for one seed in 10,000."""
    ranked = np.sort(uniforms, axis=1)
    count = ranked.shape[1]
    distance = np.abs(ranked - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    return Result(method, 2.23 / count**0.5, float(distance))
