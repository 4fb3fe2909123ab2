"""Read the density at the nodes off its periodic sum."""

import numpy as np

from ..checks import Floats, Integers
from ..runtime.jit import kernel
from .lattice import Lattice


def unfold(
    lattice: Lattice, periodic: Floats, positions: list[Integers], floor: float
) -> tuple[Floats, float, float]:
    """Return the density, with the lowest and highest values that the transform gave for it.

    Nodes outside the slabs see only copies of the density, and are 0. So are values up to
    `floor`, which can't be told from 0: these include all that are negative, and all outside
    the support.
    """
    window, slabs = lattice.window, lattice.slabs
    offsets = np.zeros((len(positions), max(window.shape)), np.int64)
    for axis, position in enumerate(positions):
        offsets[axis, : len(position)] = position * (periodic.strides[axis] // periodic.itemsize)
    slopes = slabs.normals * window.spacing
    limits = slabs.limits - (slabs.normals @ window.limits[:, 0])[:, None]
    pdf = np.zeros(window.shape)
    lowest, highest = _copy(
        periodic.reshape(-1),
        offsets,
        np.array(window.shape),
        slopes,
        limits,
        float((1 / lattice.periods).prod()),
        floor,
        pdf.reshape(-1, window.shape[-1]),
    )
    return pdf, lowest, highest


@kernel
def _copy(
    periodic: Floats,
    offsets: Integers,
    shape: Integers,
    slopes: Floats,
    limits: Floats,
    scale: float,
    floor: float,
    rows: Floats,
) -> tuple[float, float]:
    """Copy the stretch of each row that has limits[:, 0] ≤ slopes @ index ≤ limits[:, 1]."""
    k = len(shape)
    index = np.zeros(k, np.int64)
    lowest = highest = 0.0
    for row in range(len(rows)):
        first, last, source = 0.0, shape[-1] - 1.0, 0
        for slab in range(k):
            start, slope = 0.0, slopes[slab, -1]
            for axis in range(k - 1):
                start += slopes[slab, axis] * index[axis]
            low, high = limits[slab, 0] - start, limits[slab, 1] - start
            if slope != 0:
                first = max(first, min(low / slope, high / slope))
                last = min(last, max(low / slope, high / slope))
            elif low > 0 or high < 0:
                last = -1.0
        for axis in range(k - 1):
            source += offsets[axis, index[axis]]
        if first <= last:
            for node in range(int(np.ceil(first)), int(last) + 1):
                value = scale * periodic[source + offsets[-1, node]]
                lowest, highest = min(lowest, value), max(highest, value)
                rows[row, node] = 0.0 if value <= floor else value
        for axis in range(k - 2, -1, -1):
            index[axis] += 1
            if index[axis] < shape[axis]:
                break
            index[axis] = 0
    return lowest, highest
