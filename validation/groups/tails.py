"""Probabilities and quantiles for k = 1. Errors in log P are in units of max(1, |log P|)."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from flint import arb, ctx
from scipy.integrate import quad

from fftpdf import ModeSum, exact
from fftpdf.checks import Floats

from .. import known
from ..known import Known, log_of
from ..point_errors import differences, sizes
from ..reference import CASES
from ..results import Check, Result, check

_LEVELS = np.array([1e-300, 1e-150, 1e-40, 1e-12, 1e-3, 0.2, 0.5, 0.9, 1 - 1e-9])
_TOLERANCE = 1e-9


class _Tails(NamedTuple):
    dist: ModeSum
    logcdf: Callable[[Floats], Floats]
    logsf: Callable[[Floats], Floats]


def checks(quick: bool) -> Iterator[Check]:
    """Yield two rows for each case, from the median out to 1e-300 on both sides."""
    cases = {name: _by_residues(case.C) for name, case in CASES.items() if case.k == 1}
    if quick:
        cases = {name: cases[name] for name in ("narrow gaussian, zero lag", "power law")}
    cases |= {f"one mode, m = {m:g}": _gamma(m) for m in (0.5, 0.05, 2000.5)}
    cases |= {f"shift and noise of {sigma:g}": _noisy(sigma) for sigma in (1e-3, 0.5, 30.0)}
    if not quick:
        cases["two real modes"] = _by_quadrature(known.two_modes(1.0, 0.5, 0.3, 0.5))
        cases["two opposite real modes"] = _by_quadrature(known.two_modes(1.0, 0.5, -0.3, 0.5))
    for name, case in cases.items():
        yield check(f"{name}: logcdf, logsf", _probabilities, case)
        yield check(f"{name}: ppf, isf", _quantiles, case)


def _probabilities(case: _Tails) -> Result:
    x = np.r_[case.dist.ppf(_LEVELS), case.dist.isf(_LEVELS)]
    values = np.r_[case.dist.logcdf(x), case.dist.logsf(x)]
    truth = np.r_[case.logcdf(x), case.logsf(x)]
    return Result("contour", _TOLERANCE, (differences(values, truth) / sizes(truth)).max())


def _quantiles(case: _Tails) -> Result:
    """Return how far log q lies outside the true values at the doubles beside the quantile.

    That serves also where the quantile underflows, as that of 1e-300 does for m = ½.
    """
    errors, goal = [], np.log(_LEVELS)
    for quantile, truth in ((case.dist.ppf, case.logcdf), (case.dist.isf, case.logsf)):
        x = quantile(_LEVELS)
        ends = [truth(np.nextafter(x, side)) for side in (-np.inf, np.inf)]
        errors.append(np.abs(goal - np.clip(goal, np.minimum(*ends), np.maximum(*ends))))
    return Result("contour", _TOLERANCE, (errors / sizes(goal)).max())


def _by_residues(C: Floats) -> _Tails:
    dist = ModeSum(C)

    def log(probabilities: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(probabilities)

    return _Tails(dist, lambda x: log(exact.cdf(dist, x)), lambda x: log(exact.sf(dist, x)))


def _gamma(m: float) -> _Tails:
    def lower(x: arb) -> arb:
        if x <= 0:
            return arb(0)
        # flint's own incomplete gamma function takes minutes at large m.
        term = total = x**m * (-x).exp() / (arb(m) + 1).gamma()
        order, negligible = arb(m), arb(2) ** -ctx.prec
        while order < 2 * x or term > total * negligible:
            order += 1
            term *= x / order
            total += term
        return total + term * arb(0, 1)  # the terms at least halve, so the rest is below the last

    return _Tails(ModeSum([0.5], m), log_of(lower), log_of(lambda x: 1 - lower(x)))


def _noisy(sigma: float, shift: float = -2.0) -> _Tails:
    """Return a unit exponential plus a Gaussian."""

    def probability(x: arb, side: int) -> arb:
        z, root = (x - shift) / sigma, arb(2).sqrt()
        moved = (sigma * (arb(sigma) / 2 - z)).exp() * ((sigma - z) / root).erfc()
        return ((side * z / root).erfc() + side * moved) / 2

    dist = ModeSum([0.5], 1.0, shift, sigma**2)
    return _Tails(dist, log_of(lambda x: probability(x, -1)), log_of(lambda x: probability(x, 1)))


def _by_quadrature(case: Known) -> _Tails:
    """Integrate a closed density outwards from x. Its only singular point must be 0."""

    def log_integral(start: float, length: float) -> float:
        """Integrate over `length` from `start`, in u² to soften the singular point."""
        base = case.logpdf(np.array([start + min(1, abs(length)) * math.copysign(1, length)]))[0]
        if base == -math.inf:
            return base

        def ratio(u: float) -> float:
            return 2 * u * math.exp(case.logpdf(np.array([start + length * u * u]))[0] - base)

        return base + math.log(abs(length)) + math.log(quad(ratio, 0, 1, epsabs=0, epsrel=1e-10)[0])

    def log_probability(x: float, side: int) -> float:
        if side * x >= 0:
            return log_integral(x, 60.0 * side)
        if abs(x) > 1:
            return math.log1p(-math.exp(log_integral(x, -60.0 * side)))
        return float(np.logaddexp(log_integral(0.0, x), log_integral(0.0, 60.0 * side)))

    each = np.vectorize(log_probability)
    return _Tails(case.dist, lambda x: each(x, -1), lambda x: each(x, 1))
