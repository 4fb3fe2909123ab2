import numpy as np
import pytest

from validation import coverage


@pytest.mark.parametrize("offset", [0.7, 1.5, 2.5])
def test_regions_of_a_gaussian_posterior(offset):
    x = np.linspace(-8, 8, 201)
    posterior = np.exp(-0.5 * ((x[:, None] - offset) ** 2 + x**2))[None]
    posterior /= posterior.sum()
    mass = 1 - np.exp(-0.5 * offset**2)
    assert coverage.mass_above_truth(posterior) == pytest.approx([mass], abs=0.005)
    area = coverage.cells_in_region(posterior, mass) * (x[1] - x[0]) ** 2
    assert area == pytest.approx([np.pi * offset**2], rel=0.02)


def test_the_table_has_a_row_for_each_likelihood(capsys):
    coverage.main(["--fields", "5", "--nodes", "3"])
    rows = capsys.readouterr().out.splitlines()[2:]
    assert tuple(row.split(" | ")[0][2:] for row in rows) == coverage.LIKELIHOODS
