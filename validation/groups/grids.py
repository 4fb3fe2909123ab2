"""Grids against exact densities. Errors are shares of the peak."""

from collections.abc import Iterator

import numpy as np

from fftpdf import AccuracyError, BoxEstimator, exact, spectra

from .. import known
from ..grid_errors import compare, grid_error
from ..known import Known
from ..reference import CASES
from ..results import Check, Result, check

_TOLERANCES = {"k=3 wide": 1e-8, "k=3 narrow": 1e-4, "k=4": 1e-6}
_FEW_MODES = [f"gaussian, zero lag, {count} modes" for count in (1, 2, 4)]
_QUICK = (*_FEW_MODES[:2], "power law", "k=2 narrow, with zero lag", "k=2 nearly equal lags")


def checks(quick: bool) -> Iterator[Check]:
    """Yield the stored cases, then changes to their nodes and units, then awkward modes."""
    for name, case in CASES.items():
        if (case.k <= 2 or name in _TOLERANCES) and (name in _QUICK or not quick):
            method = "auto" if name in _FEW_MODES else "fft"
            tol = _TOLERANCES.get(name, 1e-8)
            yield check(name, grid_error, known.reference(name), tol, method)
    yield check("P ∝ k⁻², all modes, against the theta function", _theta)
    yield check(
        "k=2 wide, against the bivariate formula", _bivariate, "k=2 wide", 4 if quick else 8
    )
    yield from _nodes_and_units(["power law"] if quick else ["power law", "k=2 wide", "k=3 narrow"])
    for gap in (1e-9, 1e-10, 1e-11):
        yield check(f"k=2, lags {gap:g} apart: right, or refused", _nearly_singular, gap)
    if not quick:
        yield check("k=5, 3 nodes a side", _coarse_five_axes)
        for name, (case, tol) in _awkward().items():
            yield check(name, grid_error, case, tol, shape=(512, 96, 24)[case.dist.k - 1])


def _theta() -> Result:
    box = BoxEstimator(size=2.0, n_max=None, lags=[0.0])
    grid = box.distribution(spectra.PowerLaw(2, amplitude=3.0)).grid(method="fft")
    with np.errstate(divide="ignore"):
        return compare(grid, lambda xi: np.log(exact.theta_pdf(xi.ravel(), 2.0, 3.0)), 1e-8, 0.0)


def _bivariate(name: str, nodes: int) -> Result:
    dist = known.reference(name).dist
    case = Known(dist, lambda xi: exact.bivariate_logpdf(dist, xi))
    return grid_error(case, method="fft", shape=nodes, limits=_window(case, -2, 3))


def _nearly_singular(gap: float) -> Result:
    n = np.arange(1, 25)
    C = np.exp(-((n / 15) ** 2))[:, None] * np.cos(2 * np.pi * np.outer(n, [0.1, 0.1 + gap]))
    try:
        return grid_error(known.by_residues(C), 1e-4, shape=64)
    except AccuracyError:
        return Result("refused", 1e-4, 0.0)


def _coarse_five_axes() -> Result:
    case = known.reference("k=5")
    return grid_error(case, 1e-2, shape=3, limits=_window(case, -1, 0.5))


def _window(case: Known, low: float, high: float) -> np.ndarray:
    """Return limits in standard deviations from the mean."""
    return case.dist.mean()[:, None] + np.outer(np.sqrt(case.dist.cov().diagonal()), [low, high])


def _nodes_and_units(names: list[str]) -> Iterator[Check]:
    windows = {
        "window of ± 1σ": (-1, 1),
        "window of 1e-4 σ": (0.3, 0.3001),
        "window in the tail": (4, 7),
        "window of ± 300σ": (-300, 300),
    }
    for name in names:
        case = known.reference(name)
        tol = _TOLERANCES.get(name, 1e-8)
        options = {"tol": tol, "method": "fft", "shape": (101, 11, 5)[case.dist.k - 1]}
        for label, ends in windows.items():
            limits = _window(case, *ends)
            yield check(f"{name}, {label}", grid_error, case, limits=limits, **options)
        coarse = options | {"shape": (3, 7, 2)[: case.dist.k]}
        limits = _window(case, -0.5, 3)
        yield check(f"{name}, coarse shape", grid_error, case, limits=limits, **coarse)
        for scale in (1e-30, 1e30):
            yield check(f"{name}, C × {scale:g}", _rescaled, name, scale, tol)


def _rescaled(name: str, scale: float, tol: float) -> Result:
    """Compare with the grid in the first units, which other rows compare with the truth."""
    first, second = (
        known.reference(name, s).dist.grid(32, tol=tol, method="fft") for s in (1.0, scale)
    )
    change = np.abs(second.pdf * scale**first.pdf.ndim - first.pdf).max() / first.pdf.max()
    moved = np.abs(np.divide(second.axes, scale) - first.axes).max() / np.ptp(first.axes)
    return Result(second.method, tol, float(np.max([change, moved])), second.error)


def _awkward() -> dict[str, tuple[Known, float]]:
    """Return densities with jumps, kinks, ties, fractional multiplicities or degenerate noise."""
    n = np.arange(1, 7)
    ties = np.cos(2 * np.pi * np.outer(n, [0.0, 0.25, 0.5])).round(12) / n[:, None]
    smooth, noisy = known.two_modes(1.0, 4.5, -0.6, 3.3), known.noisy_mode(1.0, 0.5, 0.5, 2.0)
    return {
        "two modes of opposite sign": (known.by_residues([1.0, -0.3]), 1e-8),
        "two modes, 1e6 apart": (known.by_residues([1.0, 1e-6]), 1e-8),
        "two real modes, m = ½": (known.two_modes(1.0, 0.5, 0.3, 0.5), 1e-8),
        "opposite modes, m = 1.5 and 0.7": (known.two_modes(1.0, 1.5, -2.0, 0.7), 1e-8),
        "m = 1e6": (known.one_mode(-1.0, 1e6), 1e-8),
        "m = ½, with shift and weak noise": (known.noisy_mode(1.0, 0.5, 1e-2, -3.0), 1e-8),
        "k=2, N = k": (known.by_residues([[1.0, 0.7], [0.5, -0.2]], shift=[0.1, 0.2]), 1e-8),
        "k=2, three modes": (known.by_residues([[1.0, 0.7], [0.5, -0.2], [0.2, -0.19]]), 1e-8),
        "k=2, modes on all sides": (known.by_residues([[1, 0], [-1, 1], [-0.5, -1]]), 1e-8),
        "k=2, few modes with ties": (known.by_residues(ties[:, :2], [2, 1, 1, 3, 1, 1]), 1e-8),
        "k=3, few modes with ties": (known.by_residues(ties), 1e-8),
        "k=2, fractional, noise of rank 1": (known.mixed([smooth, noisy], 1), 1e-8),
        "k=3, fractional, noise of rank 2": (
            known.mixed([smooth, noisy, known.pure_noise(1.0)], 2),
            1e-6,
        ),
    }
