"""Many modes, memory and start-up, each in a fresh process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .timing import Row, best_time, duration, in_new_process, ratio

_SPECTRUM = Path(__file__).parents[2] / "docs" / "examples" / "data" / "lcdm_matterpower.dat"

# Prints the seconds and the peak bytes of a job, once a small one has loaded all code.
_PROBE = """
import re, time, numpy as np, fftpdf
from pathlib import Path
def status(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
def line(width, modes, lags):
    return fftpdf.BoxEstimator(1.0, 1, modes, lags).distribution(fftpdf.spectra.Gaussian(width))
def cube(n_max):
    box = fftpdf.BoxEstimator(500.0, 3, n_max, [[20, 0, 0], [0, 40, 30], [60, 70, 40]])
    return box.distribution(fftpdf.spectra.Tabulated.read({spectrum!r}))
cube(8).grid(8), line(80.0, 40, [0.0, 0.1]).grid(4, [(0.1, 0.1001)] * 2)
Path("/proc/self/clear_refs").write_text("5")
before, start = status("VmRSS"), time.perf_counter()
grid = {job}
print(time.perf_counter() - start, status("VmHWM") - before, grid.pdf.nbytes)
"""

_MEMORY_JOBS = {
    "256³ nodes": "line(80.0, 40, [0, 0.05, 0.12]).grid(256)",
    "200³ nodes in a narrow window": (
        "line(80.0, 40, [0, 0.05, 0.12]).grid(200, [(0.14, 0.16), (0, 0.02), (-0.02, 0)])"
    ),
    "24⁵ nodes": "line(150.0, 75, [0, 0.02, 0.05, 0.11, 0.19]).grid(24, tol=1e-4)",
    "6⁵ nodes": "line(150.0, 75, [0, 0.02, 0.05, 0.11, 0.19]).grid(6, tol=1e-4)",
}


def _probe(job: str) -> list[float]:
    return in_new_process(_PROBE.format(spectrum=str(_SPECTRUM), job=job))


def measure() -> Iterator[Row]:
    """Measure memory as Linux reports it, and the README's job from the shell."""
    if sys.platform == "linux":
        small, large = _probe("cube(29).grid()"), _probe("cube(64).grid()")
        yield (
            "3-D box, 1.07e6 against 1.03e5 modes: time",
            ratio(large[0], small[0]),
            "≤ 10×, seconds",
        )
        yield "… memory", f"{large[1] / 1e6:.0f} MB / {small[1] / 1e6:.0f} MB", "≤ 10×"
        larger = _probe("cube(101).grid()")
        yield "… 4.18e6 against 1.07e6, both beyond the cache", ratio(larger[0], large[0]), "≤ 3.9×"
        for name, job in _MEMORY_JOBS.items():
            _, peak, output = _probe(job)
            yield (
                f"peak memory, {name}",
                f"{peak / 1e6:.0f} MB",
                f"≤ {4 * output / 1e6 + 100:.0f} MB",
            )

    options = "--size 500 --ndim 3 --n-max 32 --lags 20 50 100 --output pdf.h5 --plot pdf.png"
    command = [sys.executable, "-m", "fftpdf", "pdf", "--spectrum", _SPECTRUM, *options.split()]
    with tempfile.TemporaryDirectory() as folder:
        seconds = best_time(
            lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True), 5
        )
    yield "the README's job, from the shell", duration(seconds), "≤ 3 s"
