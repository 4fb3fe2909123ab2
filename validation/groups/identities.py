"""Integrals over grids, and identities that the exact formulas must obey."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from fftpdf import ModeSum, exact
from fftpdf.checks import Floats

from .. import known
from ..grid_errors import compare, peak_of
from ..point_errors import differences, sizes
from ..reference import CASES
from ..results import Check, Result, check


def checks(quick: bool) -> Iterator[Check]:
    """Yield sums over grids, then the identities."""
    names = ["gaussian, long lag", "k=2 wide"]
    if not quick:
        names += ["power law", "k=2 narrow, with zero lag", "k=2 nearly equal lags", "k=3 wide"]
    for name in names:
        yield check(f"{name}: integral of the default grid", _normalisation, name)
    for name in ["k=2 wide"] + ["k=3 wide"] * (not quick):
        yield check(f"{name}: sum over the other axes", _summed_marginal, name)
        yield check(f"{name}: Grid.marginal", _marginal, name)
    for name in ["gaussian, zero lag, 16 modes"] + ["gaussian, long lag"] * (not quick):
        yield check(f"{name}: central moments 2 to 6 of a grid", _grid_moments, name)
        yield check(f"{name}: central_moment, 2 to 6", _tensor_moments, name)
    for method in ("product", "linear"):
        yield check("Σ a_n = 1", _weights_sum, method)
        yield check("p and N − 2 derivatives vanish at 0", _derivatives, method)
    yield check("p starts as ξ^(N − 1)", _leading_power)
    for name, case in CASES.items():
        if "mixed" not in name and (not quick or len(case.C) <= 16):
            yield check(f"{name}: stored values", _stored, name)


def _normalisation(name: str) -> Result:
    grid = ModeSum(CASES[name].C).grid()
    cell = math.prod(axis[1] - axis[0] for axis in grid.axes)
    return Result(grid.method, 1e-5, abs(grid.pdf.sum() * cell - 1))


def _summed_marginal(name: str) -> Result:
    case = CASES[name]
    grid = ModeSum(case.C).grid((48,) + (128,) * (case.k - 1), method="fft")
    cell = math.prod(axis[1] - axis[0] for axis in grid.axes[1:])
    summed = grid.pdf.reshape(48, -1).sum(axis=1) * cell
    truth = np.exp(exact.logpdf(ModeSum(case.C[:, 0]), grid.axes[0]))
    return Result(grid.method, 1e-6, np.abs(summed - truth).max() / truth.max())


def _marginal(name: str) -> Result:
    """A narrow window must not cost the marginal the mass outside it."""
    C = CASES[name].C
    dist, axes = ModeSum(C), list(range(C.shape[1]))[:0:-1]
    limits = dist.mean()[:, None] + np.outer(np.sqrt(dist.cov().diagonal()), [-1, 1])
    case = known.by_residues(C[:, axes])
    return compare(dist.grid(9, limits).marginal(axes), case.logpdf, 1e-8, peak_of(case))


def _published_moments(C: Floats) -> Floats:
    """Return the central moments 2 to 6 as Keitel & Schneider (2011) write them."""

    def unequal(p: int, q: int) -> float:
        return np.sum(C**p) * np.sum(C**q) - np.sum(C ** (p + q))

    triples = sum(map(math.prod, combinations((C**2).tolist(), 3)))
    return np.array(
        [
            4 * np.sum(C**2),
            16 * np.sum(C**3),
            48 * (3 * np.sum(C**4) + unequal(2, 2)),
            128 * (11 * np.sum(C**5) + 5 * unequal(3, 2)),
            320 * (53 * np.sum(C**6) + 27 * unequal(4, 2) + 8 * unequal(3, 3) + 18 * triples),
        ]
    )


def _moment_error(C: Floats, moments: list[float]) -> float:
    """Return the largest error, relative to the moment or to σ^order if that is larger."""
    truth = _published_moments(C)
    units = np.maximum(np.abs(truth), truth[0] ** (np.arange(2, 7) / 2))
    return float((np.abs(moments - truth) / units).max())


def _grid_moments(name: str) -> Result:
    C = CASES[name].C[:, 0]
    grid = ModeSum(C).grid(tol=1e-12, method="fft")
    x, masses = grid.axes[0], grid.pdf * (grid.axes[0][1] - grid.axes[0][0])
    moments = [masses @ (x - masses @ x) ** order for order in range(2, 7)]
    return Result(grid.method, 1e-6, _moment_error(C, moments))


def _tensor_moments(name: str) -> Result:
    C = CASES[name].C[:, 0]
    moments = [ModeSum(C).central_moment(order).item() for order in range(2, 7)]
    return Result("cumulants", 1e-13, _moment_error(C, moments))


_FEW = 1 / np.arange(1.0, 9.0) ** 2  # weights whose a_n are small enough to add up in doubles


def _weights_sum(method: str) -> Result:
    return Result(method, 1e-14, abs(math.fsum(exact.pole_weights(ModeSum(_FEW), method)) - 1))


def _derivatives(method: str) -> Result:
    """The j-th derivative is ± Σ a_n / w_n^(j + 1), here as a share of its largest term."""
    terms = exact.pole_weights(ModeSum(_FEW), method) / _FEW ** np.arange(1, len(_FEW))[:, None]
    return Result(method, 1e-14, (np.abs(terms.sum(axis=1)) / np.abs(terms).max(axis=1)).max())


def _leading_power() -> Result:
    x, count = 1e-20, len(_FEW)
    expected = (count - 1) * math.log(x) - math.lgamma(count) - np.log(2 * _FEW).sum()
    return Result("exact", 1e-12, abs(exact.logpdf(ModeSum(_FEW), x) - expected))


def _stored(name: str) -> Result:
    case = CASES[name]
    errors = differences(known.reference(name).logpdf(case.xi), case.logpdf) / sizes(case.logpdf)
    return Result("exact", 1e-12, errors.max())
