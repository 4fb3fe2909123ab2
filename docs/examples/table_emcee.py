"""Tabulate p(ξ | width, amplitude) once, and sample a posterior with emcee in a process pool.

Run ``python table_emcee.py``, or add ``--quick`` for a short chain.
"""

import argparse
import multiprocessing
import tempfile
from pathlib import Path

import emcee
import numpy as np

import fftpdf
from fftpdf import spectra

BOX = fftpdf.BoxEstimator(size=1.0, ndim=1, n_max=100, lags=[0.01, 0.0])
TRUTH = {"width": 160.0, "amplitude": 1.0}
WALKERS = 16


def model(width, amplitude):
    return BOX.distribution(spectra.Gaussian(width, amplitude))


def log_posterior(theta, table, measurements):
    """Return the log-likelihood of independent measurements, under a flat prior."""
    theta = dict(zip(table.parameters, theta, strict=True))
    if not all(nodes[0] <= theta[name] <= nodes[-1] for name, nodes in table.parameters.items()):
        return -np.inf
    return table.logpdf(measurements, **theta).sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="run a short chain")
    steps = 60 if parser.parse_args().quick else 400

    # The correlation functions of 20 simulated fields stand in for data.
    rng = np.random.default_rng(1)
    fields = [BOX.simulate(spectra.Gaussian(**TRUTH), rng=rng) for _ in range(20)]
    measurements = BOX.measure(fields)

    with tempfile.TemporaryDirectory() as folder:
        # Two nodes are enough for an amplitude, which only scales ξ.
        nodes = {"width": np.geomspace(140, 185, 7), "amplitude": [0.5, 2.0]}
        table = fftpdf.DensityTable.build(model, nodes, Path(folder) / "table.h5")
        print(table)

        # The table pickles as its path, and the workers share its pages in memory.
        start = emcee.State(
            [160.0, 1.0] * rng.uniform(0.95, 1.05, (WALKERS, 2)),
            random_state=np.random.RandomState(1).get_state(),
        )
        with multiprocessing.Pool(2) as pool:
            arguments = table, measurements
            sampler = emcee.EnsembleSampler(WALKERS, 2, log_posterior, args=arguments, pool=pool)
            sampler.run_mcmc(start, steps)

    chain = sampler.get_chain(discard=steps // 3, flat=True)
    for (name, truth), samples in zip(TRUTH.items(), chain.T, strict=True):
        print(f"{name} = {samples.mean():.3f} ± {samples.std():.3f} (true value {truth:g})")


if __name__ == "__main__":
    main()
