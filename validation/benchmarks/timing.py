"""What all benchmarks share. Each module's `measure` yields rows of (name, value, target)."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

import fftpdf

Row = tuple[str, str, str]


def best_time(function: Callable[[], object], seconds: float = 1.0, warm_up: bool = True) -> float:
    """Return the shortest time of the calls that fit into `seconds`, at least one."""
    if warm_up:
        function()
    best, deadline = math.inf, time.perf_counter() + seconds
    while best == math.inf or time.perf_counter() < deadline:
        start = time.perf_counter()
        function()
        best = min(best, time.perf_counter() - start)
    return best


def duration(seconds: float) -> str:
    """Return a time with a fitting unit."""
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms")
    return f"{seconds * scale:.3g} {unit}"


def ratio(slow: float, fast: float) -> str:
    """Return slow / fast, with both times."""
    factor = f"{slow / fast:.0f}" if slow > 10 * fast else f"{slow / fast:.2f}"
    return f"{factor}× ({duration(slow)} / {duration(fast)})"


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use this many threads inside the block."""
    before = fftpdf.configure().threads
    fftpdf.configure(threads=count)
    try:
        yield
    finally:
        fftpdf.configure(threads=before)


def gaussian_box(width: float, modes: int, lags: list[float] | np.ndarray) -> fftpdf.ModeSum:
    """Return the distribution for a one-dimensional box of size 1 and a Gaussian spectrum."""
    box = fftpdf.BoxEstimator(size=1.0, n_max=modes, lags=lags)
    return box.distribution(fftpdf.spectra.Gaussian(width))


def in_new_process(code: str) -> list[float]:
    """Run code in a fresh interpreter, and return the numbers that it prints."""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    return [float(word) for word in result.stdout.split()]
