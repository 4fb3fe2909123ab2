"""Choose a method for each point, and hold the result to its tolerance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..characteristic.laws import FormLaw, Law, ModeLaw, simplest
from ..characteristic.modes import Modes
from ..checks import Floats
from ..errors import AccuracyError, InputError
from ..runtime.settings import settings
from . import (
    contour,
    form_densities,
    form_tilting,
    gamma_product,
    particles,
    saddlepoint,
    tilting,
    univariate,
)

METHODS = ("auto", "contour", "saddlepoint", "particles", "exact")

_DEFAULT_CONTOUR_AXES = 3  # up to this k, the fixed contour rule is quick enough for a sampler
_SADDLEPOINT_MARGIN = 10  # its error is only an estimate, so it must beat a tolerance by this
_EPSILON = 2.0**-52


@dataclass(frozen=True)
class Estimate:
    """Log-densities, each with its estimated absolute error, and the method that gave them."""

    logpdf: Floats
    error: Floats
    method: str


Result = tuple[Floats, Floats]  # log-densities of the whitened x, and their errors


def estimate(law: Law, xi: Floats, method: str, tol: float | None, seed: Any) -> Estimate:
    """Return the log-density at each row of xi, within `tol` if there is one."""
    if method not in METHODS:
        raise InputError(f"method is {method!r}; it must be one of {', '.join(METHODS)}")
    law = simplest(law)
    frame = law.whitened[0]
    values, errors = np.full(len(xi), -np.inf), np.zeros(len(xi))
    with np.errstate(over="ignore", invalid="ignore"):
        x = frame.whiten(xi)
    pending = np.flatnonzero(np.isfinite(x).all(axis=1))
    if len(pending) < len(xi):
        is_nan = np.isnan(xi).any(axis=1)
        values[is_nan] = errors[is_nan] = np.nan
    errors[pending] = np.inf

    used = []
    for name in _candidates(law, method, tol, len(pending)):
        if name == "exact" and not _is_gamma_product(law):
            new_values, new_errors = _by_residues(law, xi[pending], method == "auto")
        else:
            new_values, new_errors = _run(name, law, x[pending], tol, seed)
            new_values -= frame.log_det
            new_errors += _rounding(frame.condition, x[pending], new_values)
        margin = _SADDLEPOINT_MARGIN if name == "saddlepoint" and tol is not None else 1
        accepted = margin * new_errors <= (math.inf if tol is None else tol)
        if tol is None:
            accepted &= new_errors < math.inf
        errors[pending] = np.minimum(errors[pending], margin * new_errors)
        values[pending[accepted]], errors[pending[accepted]] = (
            new_values[accepted],
            new_errors[accepted],
        )
        if accepted.any() or not len(pending):
            used.append(name)
        pending = pending[~accepted]
        if not len(pending):
            return Estimate(values, errors, "+".join(used))
    raise _out_of_reach(xi[pending], errors[pending], method, tol)


def _rounding(condition: float, x: Floats, values: Floats) -> Floats:
    """Return the effect of rounding in x and in the weights, for which whitening is to blame."""
    sizes = np.where(np.isfinite(values), 4 + np.abs(values) + np.abs(x).max(axis=1), 0.0)
    return 2 * _EPSILON * condition * sizes


def _is_gamma_product(law: Law) -> bool:
    return isinstance(law, ModeLaw) and law.whitened[1].is_gamma_product


def _candidates(law: Law, method: str, tol: float | None, count: int) -> Iterator[str]:
    """Yield the methods to try, in order. Each takes the points that the earlier ones left."""
    k = len(law.labels)
    if method != "auto":
        _require_applicable(law, method)
        yield method
    elif isinstance(law, FormLaw):
        yield "saddlepoint"
        if k <= form_densities.MAX_CONTOUR_AXES:
            yield "contour"
    elif _is_gamma_product(law):
        yield "exact"
    elif k == 1:
        yield from ("contour", "exact")
    elif tol is None:
        yield from ["contour"] * (k <= _DEFAULT_CONTOUR_AXES) + ["saddlepoint"]
    else:
        yield "saddlepoint"
        yield from _by_cost(law, tol, count)


def _by_cost(law: ModeLaw, tol: float, count: int) -> list[str]:
    """Rank the methods that can meet a tolerance by a rough guess at their time per point."""
    k, modes = len(law.labels), len(law.C)
    seconds = {"particles": 1e-3 + 1e-8 * k * modes**1.5 / tol**2}
    if k <= contour.MAX_AXES:
        seconds["contour"] = 1e-9 * min(modes, 1000) * (-5 * math.log(min(tol, 0.1))) ** k
    if modes <= 1000:
        from ..exact import cost

        seconds["exact"] = cost.seconds(law, count) / max(count, 1)
    return sorted((name for name in seconds if seconds[name] < math.inf), key=seconds.__getitem__)


def _require_applicable(law: Law, method: str) -> None:
    k, is_forms = len(law.labels), isinstance(law, FormLaw)
    most = form_densities.MAX_CONTOUR_AXES if is_forms else contour.MAX_AXES
    if method == "contour" and k > most:
        raise InputError(f"method 'contour' serves k ≤ {most} here, and k is {k}; use 'auto'")
    if is_forms and method in ("particles", "exact"):
        raise InputError(
            f"method {method!r} needs independent modes, and these forms don't commute; use "
            f"'saddlepoint', or 'contour' for k ≤ {most}"
        )


def _by_residues(law: Law, xi: Floats, may_decline: bool) -> Result:
    from .. import exact

    try:
        values = np.ravel(exact.logpdf(law, xi))
    except (InputError, AccuracyError):
        if not may_decline:
            raise
        return np.zeros(len(xi)), np.full(len(xi), np.inf)
    return values, np.where(np.isfinite(values), _EPSILON * np.maximum(np.abs(values), 1), 0.0)


def _run(method: str, law: Law, x: Floats, tol: float | None, seed: Any) -> Result:
    # Leave a little of the tolerance for rounding.
    tol, seconds = None if tol is None else 0.99 * tol, settings().time_limit
    if isinstance(law, FormLaw):
        forms = law.whitened[1]

        def of_forms(row: int) -> tuple[float, float]:
            if (tilted := form_tilting.tilt(forms, x[row])) is None:
                return -math.inf, 0.0
            if method == "contour":
                return form_densities.by_contour(tilted, tol, seconds / 2)
            return form_densities.by_saddlepoint(tilted)

        return _each(of_forms, len(x))

    modes: Modes = law.whitened[1]
    if method == "exact":
        return gamma_product.log_density(modes, x)
    if method == "saddlepoint":
        return saddlepoint.log_density(modes, x)
    if method == "contour" and modes.k == 1:
        return univariate.log_density(modes, x)
    streams = np.random.default_rng(seed).spawn(len(x)) if method == "particles" else []

    def of_modes(row: int) -> tuple[float, float]:
        if (tilted := tilting.tilt(modes, x[row])) is None:
            return -math.inf, 0.0
        if method == "contour":
            return contour.log_density(tilted, tol, seconds / 2)
        return particles.log_density(tilted, tol, seconds, streams[row])

    return _each(of_modes, len(x))


def _each(function: Callable[[int], tuple[float, float]], count: int) -> Result:
    """Evaluate the points one by one."""
    values, errors = np.empty(count), np.empty(count)
    for row in range(count):
        values[row], errors[row] = function(row)
    return values, errors


def _out_of_reach(xi: Floats, errors: Floats, method: str, tol: float | None) -> AccuracyError:
    worst = int(errors.argmax())
    goal = "give a finite error" if tol is None else f"meet tol={tol:g}"
    reached = f"; it reached {errors[worst]:.1e}" if errors[worst] < math.inf else ""
    other = "" if method == "auto" else ", use method='auto'"
    return AccuracyError(
        f"method {method!r} cannot {goal} at xi = {xi[worst].tolist()}{reached}. Raise tol{other}, "
        f"or allow more than {settings().time_limit:g} s with fftpdf.configure(time_limit=seconds)"
    )
