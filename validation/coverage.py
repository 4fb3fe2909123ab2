"""How often do the 68% and 95% regions of each likelihood hold the true parameters?

    python -m validation.coverage

This repeats the fit of docs/examples/fit_spectrum.py for many simulated fields, on a grid of log
amplitude and log width. All likelihoods get the same fields, grid and flat prior. It reports what
it finds, and passes no judgement.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from scipy import special, stats
from tqdm import tqdm

import fftpdf
from fftpdf import spectra
from fftpdf.checks import Floats

AMPLITUDE, WIDTH = 1.0, 100.0
REACH = (1.2, 0.4)  # of the grid around the truth, in log amplitude and log width
LEVELS = (0.68, 0.95)
LIKELIHOODS = ("fftpdf", "Gaussian, varying covariance", "Gaussian, true covariance")


def log_likelihoods(fields: int, offsets: Sequence[Floats], seed: int) -> Floats:
    """Return log p, indexed by likelihood, field, amplitude and width."""
    box = fftpdf.BoxEstimator(size=1.0, n_max=48, lags=np.arange(16) / 80)
    truth = spectra.Gaussian(WIDTH, AMPLITUDE)
    xi = box.measure(box.simulate(truth, rng=seed, count=fields))
    true_cov = box.distribution(truth).cov()
    amplitudes, widths = AMPLITUDE * np.exp(offsets[0]), WIDTH * np.exp(offsets[1])
    result = np.empty((len(LIKELIHOODS), fields, len(amplitudes), len(widths)))
    for i, j in tqdm(list(np.ndindex(result.shape[2:])), disable=None, leave=False):
        dist = box.distribution(spectra.Gaussian(widths[j], amplitudes[i]))
        result[0, :, i, j] = dist.logpdf(xi)
        result[1, :, i, j] = stats.multivariate_normal.logpdf(xi, dist.mean(), dist.cov())
        result[2, :, i, j] = stats.multivariate_normal.logpdf(xi, dist.mean(), true_cov)
    return result


def mass_above_truth(posterior: Floats) -> Floats:
    """Return for each field the mass of the smallest region that holds the central node."""
    at_truth = posterior[:, posterior.shape[1] // 2, posterior.shape[2] // 2]
    # The region's edge runs through that node's cell, so half of the cell counts.
    return np.sum(posterior, axis=(1, 2), where=posterior > at_truth[:, None, None]) + at_truth / 2


def cells_in_region(posterior: Floats, level: float) -> Floats:
    """Return for each field the number of cells in the smallest region with this mass."""
    ranked = np.sort(posterior.reshape(len(posterior), -1))[:, ::-1]
    return (ranked.cumsum(axis=1) < level).sum(axis=1) + 0.5


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fields", type=int, default=800)
    parser.add_argument("--nodes", type=int, default=41, help="for each parameter; an odd number")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(argv)
    if options.nodes % 2 == 0 or options.nodes < 3 or options.fields < 1:
        parser.error("--nodes must be odd and at least 3, and --fields at least 1")

    offsets = [np.linspace(-reach, reach, options.nodes) for reach in REACH]
    cell = np.prod([axis[1] - axis[0] for axis in offsets])
    logs = log_likelihoods(options.fields, offsets, options.seed)
    print("| likelihood | 68% region | 95% region | median area of the 95% region | edge mass |")
    print("|---|---|---|---|---|")
    for name, posterior in zip(LIKELIHOODS, special.softmax(logs, axis=(2, 3)), strict=True):
        shares = [np.mean(mass_above_truth(posterior) < level) for level in LEVELS]
        covered = [f"{p:.1%} ± {np.sqrt(p * (1 - p) / options.fields):.1%}" for p in shares]
        area = cell * np.median(cells_in_region(posterior, 0.95))
        edge = 1 - posterior[:, 1:-1, 1:-1].sum(axis=(1, 2)).mean()
        print(f"| {name} | {covered[0]} | {covered[1]} | {area:.3f} | {edge:.2%} |")


if __name__ == "__main__":
    main()
