"""As many modes as lags: x fixes each G_n, and the density is a product of gamma densities."""

import numpy as np

from ..characteristic.modes import Modes
from ..checks import Floats

_EPSILON = 2.0**-52


def log_density(modes: Modes, x: Floats) -> tuple[Floats, Floats]:
    """Return log p = Σ_n [(m_n − 1) log G_n − G_n − log Γ(m_n)] − log|det v|, and its error."""
    from scipy.special import gammaln, xlogy

    inverse, m = np.linalg.inv(modes.weights), modes.multiplicity
    powers, rounding = x @ inverse, 8 * _EPSILON * np.abs(x) @ np.abs(inverse)
    # Points within rounding of the support's boundary are taken to be on it.
    inside = (powers >= -rounding).all(axis=1)
    powers = np.where(powers > rounding, powers, 0.0)
    logs = xlogy(m - 1, powers)
    inside &= (logs > -np.inf).all(axis=1)
    logs[~inside] = 0.0
    values = (logs - powers - gammaln(m)).sum(axis=1) - np.linalg.slogdet(modes.weights)[1]
    slopes = np.abs((m - 1) / np.where(powers > 0, powers, np.inf) - 1)
    errors = (slopes * rounding + 8 * _EPSILON * (np.abs(logs) + powers + 1)).sum(axis=1)
    return np.where(inside, values, -np.inf), np.where(inside & np.isfinite(values), errors, 0.0)
