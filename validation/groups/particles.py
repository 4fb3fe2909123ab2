"""The particle method: ± 0.02 in log p when asked, and no bias in p."""

from collections.abc import Iterator

import numpy as np

from fftpdf import ModeSum
from fftpdf.checks import Floats

from .. import known
from ..known import Known
from ..point_errors import HONEST
from ..random_cases import hundred_axes
from ..reference import CASES
from ..results import Check, Result, check

_TOLERANCE = 0.02


def checks(quick: bool) -> Iterator[Check]:
    """Yield the stored cases with k ≥ 4, then k = 100, then the tests of bias."""
    for name, case in CASES.items():
        if name == "k=8" or (case.k >= 4 and not quick):
            count = 1 if len(case.C) > 100 else None  # those points take many seconds each
            stored = ModeSum(case.C), case.xi[:count], case.logpdf[:count]
            yield check(f"{name}: r.m.s. error", _asked, *stored)
    if not quick:
        yield check("k=100, even blocks: r.m.s. error", _hundred)
    bare = known.mixed([known.one_mode(1.0, 0.5), known.pure_noise(1.0)], 0)
    xi = bare.sample(3, 0)
    yield check(
        "k=2, one mode and noise of rank 1: r.m.s. error", _asked, bare.dist, xi, bare.logpdf(xi)
    )
    cases = {"k=8": known.reference("k=8")}
    if not quick:
        blocks = [
            known.two_modes(1.0, 1.5, -0.6, 0.5),
            known.noisy_mode(1.0, 0.5, 0.5, 2.0),
            known.reference("k=2 narrow, with zero lag"),
        ]
        cases["k=3 narrow"] = known.reference("k=3 narrow")
        cases["k=4, m = ½, shift and noise"] = known.mixed(blocks, 0)
    for name, case in cases.items():
        yield check(
            f"{name}: bias of p, within 4 standard errors", _bias, case, 20 if quick else 150
        )


def _asked(dist: ModeSum, xi: Floats, truth: Floats) -> Result:
    estimate = dist.estimate(xi, "particles", _TOLERANCE, rng=1)
    errors, fault = np.abs(estimate.logpdf - truth), ""
    if not (errors <= HONEST * estimate.error).all():
        fault = "error understated"
    elif estimate.error.max() > _TOLERANCE:
        fault = "reported error above the tolerance"
    spread, note = np.sqrt(np.mean(errors**2)), f"largest {errors.max():.3f}"
    return Result(estimate.method, _TOLERANCE, spread, estimate.error.max(), fault, note)


def _hundred() -> Result:
    case = hundred_axes(even=True)
    xi = case.sample(1, 0)
    return _asked(case.dist, xi, case.logpdf(xi))


def _bias(case: Known, repeats: int) -> Result:
    """Repeat one point with independent streams. The mean of p / truth should be 1."""
    xi = case.sample(1, 0)
    logs = case.dist.estimate(np.repeat(xi, repeats, axis=0), "particles", rng=2).logpdf
    ratios = np.exp(logs - case.logpdf(xi))
    return Result("particles", 4 * ratios.std(ddof=1) / repeats**0.5, abs(ratios.mean() - 1))
