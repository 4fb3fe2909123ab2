"""Fit a spectrum's amplitude and width to 16 lags of one simulated field, with three likelihoods.

Writes fit_spectrum.png. Needs emcee.
"""

import argparse

import emcee
import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, stats

import fftpdf
from fftpdf import spectra

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="take too few steps to converge")
steps = 40 if parser.parse_args().quick else 2000

# The parameters are log amplitude and log width, with flat priors.
truth = np.log([1.0, 100.0])
low, high = np.log([0.25, 60.0]), np.log([4.0, 200.0])
box = fftpdf.BoxEstimator(size=1.0, n_max=48, lags=np.arange(16) / 80)


def spectrum(theta):
    return spectra.Gaussian(amplitude=np.exp(theta[0]), width=np.exp(theta[1]))


xi = box.measure(box.simulate(spectrum(truth), rng=0))
true_cov = box.distribution(spectrum(truth)).cov()
gaussian = stats.multivariate_normal.logpdf
likelihoods = {
    "fftpdf": lambda dist: dist.logpdf(xi),
    "Gaussian, varying covariance": lambda dist: gaussian(xi, dist.mean(), dist.cov()),
    "Gaussian, true covariance": lambda dist: gaussian(xi, dist.mean(), true_cov),
}


def log_posterior(theta, likelihood):
    if (theta < low).any() or (theta > high).any():
        return -np.inf
    return likelihood(box.distribution(spectrum(theta)))


def sample(likelihood):
    start = truth + 0.02 * np.random.default_rng(0).standard_normal((12, 2))
    sampler = emcee.EnsembleSampler(*start.shape, log_posterior, args=[likelihood])
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), steps)
    return sampler.get_chain(discard=steps // 10, flat=True)


def draw_regions(axes, chain):
    """Shade the smallest regions that hold 68% and 95% of the samples."""
    counts, *edges = np.histogram2d(*chain.T, bins=120, range=np.c_[low, high])
    density = ndimage.gaussian_filter(counts, 1.8)
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() * np.array([0.95, 0.68]))]
    centres = [np.exp((edge[1:] + edge[:-1]) / 2) for edge in edges]
    axes.contourf(*centres, density.T, [*levels, np.inf], colors=["#c3d8ec", "#4f8bc4"])


figure, panels = plt.subplots(1, 3, figsize=(9, 3.2), sharey=True, layout="constrained")
for axes, (name, likelihood) in zip(panels, likelihoods.items(), strict=True):
    chain = sample(likelihood)
    mean, std = np.exp(chain).mean(axis=0), np.exp(chain).std(axis=0)
    print(f"{name}: amplitude {mean[0]:.2f} +- {std[0]:.2f}, width {mean[1]:.1f} +- {std[1]:.1f}")
    draw_regions(axes, chain)
    axes.plot(*np.exp(truth), "k+", markersize=12)
    axes.set(title=name, xlabel="amplitude", xlim=(0.3, 1.6), ylim=(70, 170))
panels[0].set_ylabel("width")
figure.savefig("fit_spectrum.png", dpi=90)
