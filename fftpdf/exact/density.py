"""The exact density, by whichever formula fits the modes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Floats
from . import cost, gammas, poles, vertices
from .modes import Modes, Reducible, distinct_modes


def logpdf(dist: Reducible, xi: ArrayLike) -> Floats:
    """Return the log-density by residues, right to double precision.

    With w_n = 2 C_n and multiplicities 1, the density is a sum over the sets B of k modes whose
    cone holds ξ::

        p(ξ) = Σ_B exp(−t_B·ξ) / (|det w_B| Π_{n ∉ B} (1 − t_B·w_n)),    t_B·w_n = 1 for n in B

    Parameters
    ----------
    dist
        A sum of modes without noise. After equal rows of C are merged, the multiplicities must
        be whole numbers, unless only k rows remain.
    xi
        Points, with a last axis of length k; any shape for k = 1. One call for many points is
        much faster than a call for each.

    Returns
    -------
    log p at each point: −inf outside the support, and the limit from inside on its boundary.

    Raises
    ------
    InputError
        If the formula does not apply to `dist`.
    AccuracyError
        If it would take more than about a minute.
    """
    modes = distinct_modes(dist)
    if modes.is_gamma_product:
        return at_points(gammas.logpdf, modes, xi)
    return at_points(poles.logpdf if modes.k == 1 else vertices.logpdf, modes, xi)


def at_points(
    formula: Callable[[Modes, Floats, cost.Budget], Floats], modes: Modes, xi: ArrayLike
) -> Floats:
    """Apply a formula for log p to the finite points of `xi`, and fill in the others."""
    rows, shape = checks.points("xi", xi, modes.k)
    finite = np.isfinite(rows).all(axis=1)
    budget = cost.budget_for(modes, int(finite.sum()))
    result = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
    if finite.any():
        result[finite] = formula(modes, rows[finite], budget)
    return result.reshape(shape)[()]
