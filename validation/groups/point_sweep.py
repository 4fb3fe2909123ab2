"""Random cases, at typical and tail points: how often does a method understate its error?"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from fftpdf.checks import Floats

from .. import known
from ..known import Known
from ..point_errors import HONEST, differences
from ..random_cases import random_blocks, random_special, random_spectrum, typical_and_tail
from ..results import Check, Result, check, share
from ..wishart import random_wishart

_POINTS = 4  # for each case


def _one_axis(rng: np.random.Generator) -> Known:
    return random_spectrum(rng, 1, 2) if rng.random() < 0.5 else random_special(rng, 0.3)


def _few_axes(rng: np.random.Generator) -> Known:
    k = int(rng.integers(2, 4))
    if rng.random() < 0.25:
        return known.mixed([random_special(rng, 2.0) for _ in range(k)], rng)
    return random_spectrum(rng, k, 3 * k, 10 ** rng.uniform(-20, 20))


def _many_axes(rng: np.random.Generator) -> Known:
    if rng.random() < 0.5:
        return random_spectrum(rng, int(rng.integers(4, 6)), 8)
    return random_blocks(rng, int(rng.integers(4, 17)))


_FAMILIES: dict[str, Callable[[np.random.Generator], Known]] = {
    "k = 1": _one_axis,
    "k = 2, 3": _few_axes,
    "k = 4 to 16": _many_axes,
    "Wishart": random_wishart,
}

# The family, the method, the tolerance asked for, and the number of cases.
_SWEEPS = [
    ("k = 1", "contour", None, 100),
    ("k = 1", "saddlepoint", None, 100),
    ("k = 1", "particles", None, 50),
    ("k = 2, 3", "auto", None, 60),
    ("k = 2, 3", "auto", 1e-6, 60),
    ("k = 2, 3", "contour", 1e-3, 60),
    ("k = 2, 3", "saddlepoint", None, 60),
    ("k = 2, 3", "particles", None, 60),
    ("k = 4 to 16", "auto", 0.05, 40),
    ("k = 4 to 16", "saddlepoint", None, 40),
    ("k = 4 to 16", "particles", None, 40),
    ("Wishart", "saddlepoint", None, 40),
    ("Wishart", "contour", 1e-3, 10),
]


def checks(quick: bool) -> Iterator[Check]:
    """Yield one row for each method and family. Its error is a share of the points."""
    for family, method, tol, count in _SWEEPS:
        if not quick or (family == "k = 1" and method != "particles"):
            asked = "" if tol is None else f", tol={tol:g}"
            name = f"{family}, {method}{asked}: share understated"
            yield check(name, _sweep, family, method, tol, count)


@cache
def trial(family: str, seed: int) -> tuple[Known, Floats, Floats]:
    """Return a random case, its points, and the true log-density at each."""
    rng = np.random.default_rng([seed, len(family)])
    case = _FAMILIES[family](rng)
    if family == "Wishart":
        xi = case.sample(_POINTS, rng) * np.resize([1, 0.2, 1, 5], (_POINTS, 1))
    else:
        xi = typical_and_tail(case, _POINTS, rng)
    return case, xi, case.logpdf(xi)


def _sweep(family: str, method: str, tol: float | None, count: int) -> Result:
    failures, errors, past_tolerance = [], [], 0
    for seed in range(count):
        case, xi, truth = trial(family, seed)
        estimate = case.dist.estimate(xi, method, tol, rng=seed)
        true, reported = differences(np.ravel(estimate.logpdf), truth), np.ravel(estimate.error)
        errors.append(true)
        failures += [f"seed {seed}"] * np.count_nonzero(~(true <= HONEST * reported))
        # The particles' error is a confidence interval. The other methods' must hold.
        if tol is not None:
            allowed = HONEST * tol if "particles" in estimate.method else tol
            past_tolerance += np.count_nonzero(~(true <= allowed))
    result = share(method, 0.05, failures, count * _POINTS)
    note = f"median error {np.median(errors):.0e}, largest {np.max(errors):.0e}; {result.note}"
    fault = f"{past_tolerance} points past the tolerance" if past_tolerance else ""
    return replace(result, fault=fault, note=note)
