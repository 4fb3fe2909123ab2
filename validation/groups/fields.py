"""ξ measured on simulated fields. Errors are Kolmogorov distances.

The fields are filtered white noise, and ξ is a mean of products of pixels. Neither step uses the
library, its weights, or its choice of modes.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from fftpdf import BoxEstimator, ModeSum, spectra
from fftpdf.checks import Floats

from ..results import Check, Result, check
from ..sample_errors import joint_distance, marginal_distance

_SIZE = 3.0
_SPECTRUM = spectra.PowerLaw(1.0, amplitude=2.0)

# By dimension: n_max, and the lags in pixels of a mesh with 2 n_max + 2 a side.
_BOXES = {
    1: (15, [[0], [1], [5]]),
    2: (4, [[0, 0], [1, -1], [3, 0]]),
    3: (2, [[0, 0, 0], [1, 0, 0], [1, 2, -1]]),
}


def checks(quick: bool) -> Iterator[Check]:
    """Yield marginal and joint comparisons in each dimension."""
    count = 3000 if quick else 40_000
    for ndim in _BOXES:
        for label, distance in (("each lag", marginal_distance), ("two lags", joint_distance)):
            yield check(
                f"{ndim}-D, in real space: {label}", _judge, distance, _by_pixels, ndim, count
            )
        if not quick:
            name = f"{ndim}-D, by simulate and measure: each lag"
            yield check(name, _judge, marginal_distance, _by_library, ndim, count)


def _judge(
    distance: Callable[[ModeSum, Floats], Result],
    simulate: Callable[[int, int], Floats],
    ndim: int,
    count: int,
) -> Result:
    return distance(_box(ndim).distribution(_SPECTRUM), simulate(ndim, count))


def _box(ndim: int) -> BoxEstimator:
    n_max, steps = _BOXES[ndim]
    return BoxEstimator(_SIZE, ndim, n_max, np.array(steps) * _SIZE / (2 * n_max + 2))


def _by_library(ndim: int, count: int) -> Floats:
    box = _box(ndim)
    return box.measure(box.simulate(_SPECTRUM, rng=ndim, count=count))


@cache
def _by_pixels(ndim: int, count: int) -> Floats:
    n_max, steps = _BOXES[ndim]
    side, axes = 2 * n_max + 2, tuple(range(1, ndim + 1))
    n = np.stack(np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * ndim, indexing="ij"))
    kept = (np.abs(n).max(axis=0) < n_max + 0.5) & n.any(axis=0)
    power = np.zeros(kept.shape)
    power[kept] = _SPECTRUM(2 * np.pi / _SIZE * np.linalg.norm(n, axis=0)[kept])
    # White noise of unit variance has a power equal to the volume of a pixel.
    gain = np.sqrt(power / (_SIZE / side) ** ndim)
    rng, batches = np.random.default_rng(ndim), []
    for _ in range(count // 1000):
        noise = rng.standard_normal((1000, *kept.shape))
        field = np.fft.ifftn(np.fft.fftn(noise, axes=axes) * gain, axes=axes).real
        batches.append([(field * np.roll(field, step, axes)).mean(axis=axes) for step in steps])
    return np.concatenate(batches, axis=1).T
