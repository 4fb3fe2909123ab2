import itertools
import json
import math
import pickle

import numpy as np
import pytest
from scipy import integrate

from fftpdf import BoxEstimator, InputError, spectra

SPECTRUM = spectra.Gaussian(6.0)
STEPS = {1: [[0], [3], [-5]], 2: [[0, 0], [1, -2], [0, 5]], 3: [[0, 0, 0], [1, 2, -3], [4, 0, 0]]}


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("resolution", [7, 12])
def test_measure_equals_the_sum_over_pairs_of_points(ndim, resolution):
    steps = np.array(STEPS[ndim])
    box = BoxEstimator(2.5, ndim, 3, steps * 2.5 / resolution)
    field = box.simulate(SPECTRUM, rng=1, resolution=resolution)
    pairs = [np.mean(field * np.roll(field, step, axis=range(ndim))) for step in steps]
    np.testing.assert_allclose(box.measure(field), pairs, atol=1e-14 * pairs[0])


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_filtered_white_noise_has_the_predicted_cumulants(ndim):
    # These fields and their pair sums use none of the library's code.
    size, side, count = 2.5, 5, 20_000
    n = np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * ndim)
    k = 2 * np.pi / size * np.sqrt(np.sum(np.square(n), axis=0))
    gain = np.sqrt(np.exp(-k) * (k > 0) * (side / size) ** ndim)
    axes = range(1, ndim + 1)
    white = np.random.default_rng(2).standard_normal((count, *k.shape))
    fields = np.fft.ifftn(np.fft.fftn(white, axes=axes) * gain, axes=axes).real
    steps = np.array(STEPS[ndim][:2])
    xi = np.stack([(fields * np.roll(fields, s, axes)).mean(axis=tuple(axes)) for s in steps], 1)

    dist = BoxEstimator(size, ndim, 2, steps * size / side).distribution(lambda k: np.exp(-k))
    d = xi - dist.mean()
    for sample, expected in [
        (d, 0.0),
        (np.einsum("ni,nj->nij", d, d), dist.cov()),
        (np.einsum("ni,nj,nk->nijk", d, d, d), dist.cumulant(3)),
    ]:
        assert (np.abs(sample.mean(0) - expected) < 4 * sample.std(0) / count**0.5).all()


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("quadrant", [False, True])
@pytest.mark.parametrize("where", [{"lags": [0.0, 0.4]}, {"bins": [0, 0.3, 0.9]}])
def test_simulated_fields_have_the_predicted_moments(ndim, quadrant, where):
    box = BoxEstimator(2.5, ndim, 2, quadrant=quadrant, **where)
    xi = box.measure(box.simulate(SPECTRUM, rng=3, count=4000))
    dist = box.distribution(SPECTRUM)
    deviation = np.sqrt(np.diag(dist.cov()))
    assert (np.abs(xi.mean(axis=0) - dist.mean()) < 4 * deviation / 4000**0.5).all()
    np.testing.assert_allclose(xi.std(axis=0), deviation, rtol=0.08)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_distance_is_the_mean_over_directions(ndim):
    phi = np.arange(24) * 2 * np.pi / 24
    z, weights = np.polynomial.legendre.leggauss(16) if ndim == 3 else (np.zeros(1), np.ones(1))
    ring = np.sqrt(1 - z * z)[:, None]
    directions = np.stack(np.broadcast_arrays(ring * np.cos(phi), ring * np.sin(phi), z[:, None]))
    vectors = BoxEstimator(2.5, ndim, 2, 0.4 * directions[:ndim].reshape(ndim, -1).T)
    field = vectors.simulate(SPECTRUM, rng=4)
    expected = np.average(vectors.measure(field), weights=np.repeat(weights, 24))
    assert BoxEstimator(2.5, ndim, 2, 0.4).measure(field)[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_bin_is_the_mean_over_its_volume(ndim):
    r = np.linspace(0.2, 0.7, 401)
    at_distances = BoxEstimator(2.5, ndim, 3, r).distribution(SPECTRUM).C
    weights = r ** (ndim - 1)
    expected = integrate.simpson(at_distances * weights, x=r) / integrate.simpson(weights, x=r)
    binned = BoxEstimator(2.5, ndim, 3, bins=[0.2, 0.7]).distribution(SPECTRUM)
    np.testing.assert_allclose(binned.C[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize("quadrant", [False, True])
def test_modes_are_half_of_the_cube_or_its_quadrant(quadrant):
    lag = np.array([0.3, math.sqrt(2), -0.7])
    modes = [n for n in itertools.product(range(-3, 4), repeat=3) if n > (0, 0, 0)]
    k = 2 * np.pi / 2.5 * np.array([n for n in modes if min(n) >= 0 or not quadrant])
    variances = SPECTRUM(np.linalg.norm(k, axis=1)) / 2.5**3
    dist = BoxEstimator(2.5, 3, 3, [lag], quadrant=quadrant).distribution(SPECTRUM)
    expected = np.sort(variances * np.cos(k @ lag))
    np.testing.assert_allclose(np.sort(dist.C[:, 0]), expected, atol=1e-16)
    shells = BoxEstimator(2.5, 3, 3, [0.0], quadrant=quadrant).distribution(SPECTRUM)
    assert shells.multiplicity.sum() == len(k)
    assert shells.mean()[0] == pytest.approx(2 * variances.sum())


def test_cosines_are_exact_where_they_should_be():
    x = 1 / math.sqrt(7)
    C = BoxEstimator(3, 1, 500, [0.75, 0.45, 2.55, x, 3 - x]).distribution(lambda k: 3.0).C
    assert C[:, 0].tolist() == [0, -1, 0, 1] * 125
    assert (C[:, 1] == C[:, 2]).all()
    assert (C[:, 3] == C[:, 4]).all()
    slanted = BoxEstimator(1, 2, 1, [[1 / 12, 1 / 6]]).distribution(SPECTRUM).C
    assert np.count_nonzero(slanted == 0) == 1
    assert BoxEstimator(0.6, 3, 1, [0.3]).distribution(SPECTRUM).C[0, 0] == 0


def test_measure_ignores_the_mesh_the_mean_and_higher_modes():
    box = BoxEstimator(2.5, 2, 3, [0.0, 0.4])
    coarse = box.simulate(SPECTRUM, rng=5, count=6).reshape(2, 3, 8, 8)
    fine = box.simulate(SPECTRUM, rng=5, count=6, resolution=24).reshape(2, 3, 24, 24)
    disturbed = fine[..., ::2] + 7 + np.cos(2 * np.pi * 4 * np.arange(12) / 12)
    assert box.measure(coarse).shape == (2, 3, 2)
    np.testing.assert_allclose(box.measure(disturbed), box.measure(coarse), rtol=1e-11)


def in_place(k):
    k *= -1
    return np.exp(k)


@pytest.mark.parametrize(
    "spectrum",
    [lambda k: math.exp(-k), lambda k: np.exp(-k) if k > 0 else 0, in_place],
)
def test_any_callable_serves(spectrum):
    box = BoxEstimator(2 * np.pi, 1, 4, [0.0])
    for _ in range(2):
        C = box.distribution(spectrum).C[:, 0]
        np.testing.assert_allclose(C, np.exp(-np.arange(1, 5)) / (2 * np.pi))


def test_labels_inputs_and_pickling():
    lags = np.array([20.0, 50.0, 50.00001])
    box = BoxEstimator(500, 3, 2, lags)
    lags[0] = 1
    dist = pickle.loads(pickle.dumps(box)).distribution(spectra.PowerLaw(2))
    assert dist.labels == ("xi(20)", "xi(50)", "xi(50.00001)")
    assert json.loads(json.dumps(dist.inputs))["spectrum"] == "PowerLaw(index=2.0, amplitude=1.0)"
    assert repr(box) == "BoxEstimator(size=500.0, ndim=3, n_max=2, lags=[20.0, 50.0, 50.00001])"
    assert BoxEstimator(1, 2, 2, [[0.1, 0.2]]).labels == ("xi(0.1, 0.2)",)
    assert BoxEstimator(50, 2, 2, bins=[10, 20]).labels == ("xi(10..20)",)


BOX = BoxEstimator(1, 2, 4, [0.1])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: BoxEstimator(-1, 1, 4, [0]), "size is -1"),
        (lambda: BoxEstimator(1, 4, 4, [0]), "ndim is 4"),
        (lambda: BoxEstimator(1, 1, 0, [0]), "n_max is 0"),
        (lambda: BoxEstimator(1, 1, 4), "neither"),
        (lambda: BoxEstimator(1, 1, 4, [0], bins=[0, 1]), "both"),
        (lambda: BoxEstimator(1, 3, 4, [[0, 0]]), r"\(k, 3\)"),
        (lambda: BoxEstimator(1, 3, 4, [-0.1]), r"lags\[0\] is -0.1"),
        (lambda: BoxEstimator(1, 1, 4, [np.nan]), r"lags\[0\] is nan"),
        (lambda: BoxEstimator(1, 1, 4, bins=[0.2, 0.1]), "must rise"),
        (lambda: BoxEstimator(1, 1, 4, bins=10), "edges"),
        (lambda: BoxEstimator(1, 3, 10**4, [[0, 0, 0]]), "memory limit"),
        (lambda: BoxEstimator(1, 3, 10**5, [0]), "memory limit"),
        (lambda: BoxEstimator(1, 1, None, [0]).simulate(SPECTRUM), "n_max is None"),
        (lambda: BOX.distribution(lambda k: 10 - k), "spectrum is -2.56637 at k = 12.5664"),
        (lambda: BOX.distribution(lambda k: np.sqrt(10 - k)), "spectrum is nan"),
        (lambda: BOX.distribution(lambda k: math.sqrt(10 - k)), "fails at k = 12.5664"),
        (lambda: BOX.distribution(lambda k: 1j * k), "complex"),
        (lambda: BOX.distribution(lambda k: (k, k)), "2 values"),
        (lambda: BOX.distribution(np.ones(4)), "Tabulated"),
        (lambda: BOX.distribution(spectra.Gaussian(0.01)), "0 at every mode"),
        (lambda: BOX.distribution(spectra.Tabulated([1, 30], [1, 1])), "to 35.5431 is needed"),
        (lambda: BOX.measure(np.zeros((9, 8))), "9 or more"),
        (lambda: BOX.simulate(SPECTRUM, resolution=8), "at least 9"),
        (lambda: BOX.simulate(SPECTRUM, resolution=10**5), "memory limit"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(InputError, match=message):
        action()
