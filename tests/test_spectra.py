import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

from fftpdf import InputError, spectra

DATA = Path(__file__).parents[1] / "docs" / "examples" / "data"


def test_gaussian_has_its_amplitude_as_area_and_its_width_as_deviation():
    spectrum = spectra.Gaussian(3.0, amplitude=5.0)
    assert integrate.quad(spectrum, -40, 40)[0] == pytest.approx(5.0)
    assert integrate.quad(lambda k: k * k * spectrum(k), -40, 40)[0] == pytest.approx(45.0)


def test_power_law_falls_for_a_positive_index():
    assert spectra.PowerLaw(2, amplitude=8)([1, 2, 4]).tolist() == [8, 2, 0.5]


@pytest.mark.parametrize("rows", [2, 3, 4, 30])
def test_table_of_a_power_law_is_exact(rows):
    nodes = np.random.default_rng(0).permutation(np.linspace(0.1, 9, rows))
    k = np.linspace(0.1, 9, 200)
    np.testing.assert_allclose(spectra.Tabulated(nodes, nodes**-2.5)(k), k**-2.5, rtol=1e-13)


def test_interpolation_is_of_fourth_order_across_peaks():
    def power(k):
        return k / (1 + k**4) * np.exp(0.3 * np.sin(3 * np.log(k)))

    k = np.geomspace(0.01, 100, 5000)
    errors = []
    for rows in (150, 600):
        nodes = np.geomspace(0.01, 100, rows)
        errors.append(np.abs(spectra.Tabulated(nodes, power(nodes))(k) / power(k) - 1).max())
    assert errors[1] < 1e-7
    assert errors[0] / errors[1] > 4**3.5


def test_a_step_does_not_ring():
    table = spectra.Tabulated(np.arange(1, 9), [1, 1, 1, 1, 1e-30, 1e-30, 1e-30, 1e-30])
    np.testing.assert_allclose(table(np.linspace(1, 4, 50)), 1, rtol=1e-12)
    np.testing.assert_allclose(table(np.linspace(5, 8, 50)), 1e-30, rtol=1e-12)


def test_zeros_are_joined_by_straight_lines():
    table = spectra.Tabulated([0, 1, 2, 3, 4, 5], [3, 1, 4, 0, 0, 2])
    np.testing.assert_allclose(table([0, 0.5, 1.5, 2.5, 3.5, 4.5]), [3, 2, 2.25, 2, 0, 1])
    assert table(3.5) == 0


def test_a_table_is_not_extrapolated():
    table = spectra.Tabulated([1, 2], [1, 1])
    assert table(2 + 1e-9) == 1
    for k in (0.999, 2.001):
        with pytest.raises(InputError, match="covers k = 1 to 2"):
            table([1.5, k])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: spectra.Gaussian(0), "width is 0"),
        (lambda: spectra.Gaussian(1, -1), "amplitude is -1"),
        (lambda: spectra.PowerLaw(np.nan), "index is nan"),
        (lambda: spectra.Tabulated([1, 2], [1, -1]), r"power\[1\] is -1"),
        (lambda: spectra.Tabulated([1, 2], [1, np.nan]), r"power\[1\] is nan"),
        (lambda: spectra.Tabulated([-1, 2], [1, 1]), r"k\[0\] is -1"),
        (lambda: spectra.Tabulated([1, 2, 1], [1, 1, 1]), "k holds 1 twice"),
        (lambda: spectra.Tabulated([1, 2], [1]), "one length"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_table_keeps_its_own_arrays():
    k, power = np.array([1.0, 2.0]), np.array([3.0, 4.0])
    table = spectra.Tabulated(k, power)
    power[:] = 0
    assert table(1.0) == pytest.approx(3)


def test_camb_table_is_read_and_pickled():
    k, power = np.loadtxt(DATA / "lcdm_matterpower.dat", unpack=True)
    table = pickle.loads(pickle.dumps(spectra.Tabulated.read(DATA / "lcdm_matterpower.dat")))
    np.testing.assert_allclose(table(k), power, rtol=1e-13)
    assert "300 rows" in repr(table)
    assert "lcdm_matterpower.dat" in repr(table)
