"""The error of treating a box's weakest modes as noise, which grows towards the support's edge."""

import warnings

import numpy as np

from ..characteristic.laws import Law, ModeLaw
from ..checks import Floats
from ..errors import AccuracyWarning
from . import tilting

_HARMLESS = 1e-6  # in a logarithm, relative where that is beyond ±1


def blur_errors(law: Law, xi: Floats) -> Floats:
    """Return the error in log p at each row of xi.

    It bounds the third cumulant, at that point's tilt, of the modes that the noise stands for.
    """
    errors = np.zeros(len(xi))
    if not (isinstance(law, ModeLaw) and law.grain):
        return errors
    frame, modes = law.whitened
    with np.errstate(over="ignore", invalid="ignore"):
        x = frame.whiten(xi)
        for row in np.flatnonzero(np.isfinite(x).all(axis=1)):
            if (tilted := tilting.tilt(modes, x[row])) is not None:
                variance = np.square(modes.noise @ tilted.t).sum()
                errors[row] = law.grain * np.abs(frame.inverse @ tilted.t).sum() * variance / 3
    return errors


def describe_blur(xi: Floats, error: float) -> str:
    """Say what goes wrong at one point, and how to avoid it."""
    return (
        f"xi = {xi.tolist()} is so near the edge of the support, or beyond it, that treating weak "
        f"modes as noise errs by {error:.1e} in the logarithm. Give the estimator an n_max"
    )


def warn_of_blur(xi: Floats, logs: Floats, errors: Floats, depth: int = 4) -> None:
    """Warn if the `errors` spoil any of the `logs`, which are delivered without an error."""
    is_spoilt = errors > _HARMLESS * np.maximum(1, np.abs(logs))
    if is_spoilt.any():
        worst = np.where(is_spoilt, errors, 0).argmax()
        warnings.warn(describe_blur(xi[worst], errors[worst]), AccuracyWarning, stacklevel=depth)


def warn_of_blurred_tail(law: Law, xi: Floats, logs: Floats) -> None:
    """Like `warn_of_blur`, for log-probabilities. The outermost points are the worst."""
    finite = np.flatnonzero(np.isfinite(xi[:, 0]))
    if len(finite) and isinstance(law, ModeLaw) and law.grain:
        ends = finite[[xi[finite].argmin(), xi[finite].argmax()]]
        # A probability near 1 is as good as its complement is small.
        errors = -np.expm1(logs[ends]) * blur_errors(law, xi[ends])
        warn_of_blur(xi[ends], logs[ends], errors, depth=5)
