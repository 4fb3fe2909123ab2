"""Error against time for every way to a univariate density, on one case."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fftpdf
from fftpdf.checks import Floats

from . import recipes
from .grids import limits_of
from .timing import Row, best_time, duration, gaussian_box

_NODES = 256
_PICTURE = Path(__file__).parents[2] / "docs" / "images" / "error-against-time.png"
_GOAL = 1e-8

Attempt = Callable[[], tuple[Floats, Floats]]  # returns nodes, and the density there


def _attempts(C: Floats, limits: Floats) -> dict[str, list[Attempt]]:
    """Return each method at several settings. All start from the weights."""
    x = np.linspace(*limits[0], _NODES)

    def at_nodes(function: Callable[..., Floats], *arguments: object, **options: float) -> Attempt:
        return lambda: (x, function(*arguments, **options))

    def plain(size: int) -> tuple[Floats, Floats]:
        return np.linspace(*limits[0], size), recipes.numpy_grid(C, limits, size)

    def histogram(draws: int) -> tuple[Floats, Floats]:
        edges = np.linspace(*limits[0], int(12 * draws**0.2))
        return (edges[1:] + edges[:-1]) / 2, recipes.histogram(C, edges, draws)

    def grid(tol: float) -> Floats:
        return fftpdf.ModeSum(C).grid(_NODES, limits, tol).pdf

    return {
        "fftpdf grid": [at_nodes(grid, 10.0**-digits) for digits in (2, 5, 8, 11)],
        "fftpdf pdf": [at_nodes(lambda: fftpdf.ModeSum(C).pdf(x))],
        "exact residues": [at_nodes(lambda: np.exp(fftpdf.exact.logpdf(fftpdf.ModeSum(C), x)))],
        "plain NumPy": [partial(plain, size) for size in (256, 1024, 4096, 16384)],
        "gx2, default": [at_nodes(recipes.gx2_pdf, C, x)],
        "gx2, ifft": [
            at_nodes(recipes.gx2_pdf, C, x, "ifft", span=np.ptp(x), n_grid=10**digits + 1)
            for digits in (3, 4, 5, 6)
        ],
        "Monte Carlo histogram": [partial(histogram, 10**digits) for digits in (4, 5, 6)],
        "Gaussian": [at_nodes(lambda: np.exp(recipes.gaussian_logpdf(C, x)))],
    }


def measure() -> Iterator[Row]:
    """Draw the picture. Report each method's time for an error of 1e-8, or its least error."""
    dist = gaussian_box(40.0, 32, [0.1])
    figure = Figure((7.2, 4.2), layout="constrained")
    axes, reference = figure.subplots(), None
    for name, attempts in _attempts(dist.C, limits_of(dist.grid(tol=1e-11))).items():
        points = []
        for attempt in attempts:
            x, pdf = (values[:: max(1, len(values) // _NODES)] for values in attempt())
            truth = np.exp(fftpdf.exact.logpdf(dist, x))
            error = max(np.abs(pdf - truth).max() / truth.max(), 2.0**-53)
            points.append((best_time(attempt, 0.3, warm_up=False), error))
        axes.loglog(*np.transpose(points), "o-" if "fftpdf" in name else "s--", label=name)
        good = [point for point in points if point[1] <= _GOAL]
        seconds, error = min(good) if good else min(points, key=lambda point: point[1])
        reference = reference or seconds
        yield (
            f"k = 1: {name}",
            f"error {error:.0e} in {duration(seconds)} ({seconds / reference:.1f}×)",
            "",
        )
    axes.set(xlabel="time / s", ylabel="largest error / peak", title="32 modes, Lσ_P = 40, lag 0.1")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(_PICTURE, dpi=100)
