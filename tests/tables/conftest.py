import numpy as np
import pytest

import fftpdf
from fftpdf import spectra


@pytest.fixture(scope="session")
def gaussian_model():
    def make(lags, n_max=16):
        box = fftpdf.BoxEstimator(size=1.0, ndim=1, n_max=n_max, lags=lags)
        return lambda width, amplitude=1.0: box.distribution(spectra.Gaussian(width, amplitude))

    return make


@pytest.fixture(scope="session")
def broad_model(gaussian_model):
    return gaussian_model([0.15, 0.0], n_max=24)


@pytest.fixture(scope="session")
def broad_table(broad_model, tmp_path_factory):
    nodes = {"width": np.linspace(50, 60, 5), "amplitude": [0.5, 2.0]}
    path = tmp_path_factory.mktemp("tables") / "broad.h5"
    return fftpdf.DensityTable.build(broad_model, nodes, path, inputs={"note": "$\\x ξ"})
