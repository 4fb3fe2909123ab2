"""Add lattice lines into the bins of a discrete transform.

Indices j that differ by a transform's length have equal phases at every node, so their values can
be summed first. The result is exact at the nodes, however coarse they are.

Only planes j_0 ≥ 0 are known, and only bins up to half the first length are kept. Since
ψ(−s) is the conjugate of ψ(s), a line that falls in the other half is replaced by its mirror image.
"""

import math
from typing import NamedTuple

import numpy as np

from ..characteristic.factors import (
    Factors,
    integrand,
    phase_steps,
    rotate,
    start_line,
    workspace_size,
)
from ..checks import Complexes, Floats, Integers
from ..runtime.jit import inline, kernel
from ..runtime.lanes import WIDTH, add_complex, ramp


class Bins(NamedTuple):
    """The bins for some consecutive planes of the first axis."""

    values: Complexes  # flat. Rows have WIDTH spare bins, so that a vector never has to wrap.
    sizes: Integers  # of the whole transform, with a leading 1 if k = 1
    first_plane: int


@inline
def _locate(bins: Bins, line: Integers) -> tuple[int, float, int]:
    """Return a line's sign (−1 if it is mirrored), its weight, and the start of its row."""
    sizes = bins.sizes
    j = line[0] if len(line) > 2 else 0
    plane, sign = j % sizes[0], 1
    if 2 * plane > sizes[0]:
        plane, sign = sizes[0] - plane, -1
    # The real transform doubles all planes but these two, which are their own mirror images.
    weight = 2.0 if j > 0 and (plane == 0 or 2 * plane == sizes[0]) else 1.0
    row = plane - bins.first_plane
    for axis in range(1, len(sizes) - 1):
        row = row * sizes[axis] + (sign * line[axis]) % sizes[axis]
    return sign, weight, row * (sizes[-1] + WIDTH)


@kernel
def fold_factors(
    factors: Factors, basis: Floats, turns: Floats, lines: Integers, bins: Bins
) -> None:
    """Evaluate ψ(−u) exp(i turns·j) at u = basis @ j along the lines, and fold it."""
    k, size = len(basis), bins.sizes[-1]
    u, workspace = np.empty(k), np.empty(workspace_size(factors))
    lane_re, lane_im, step_re, step_im = phase_steps(turns[-1])
    advance = WIDTH % size
    for i in range(len(lines)):
        sign, weight, row = _locate(bins, lines[i])
        length = lines[i, k]
        first = lines[i, k - 1] if sign > 0 else 1 - length - lines[i, k - 1]
        u[:], angle = 0.0, 0.0
        for axis in range(k):
            j = sign * lines[i, axis] if axis < k - 1 else first
            angle += turns[axis] * j
            for later in range(axis, k):
                u[later] += basis[later, axis] * j
        start_line(factors, u, workspace)
        phase_re, phase_im = rotate(lane_re, lane_im, math.cos(angle), math.sin(angle))
        position = first % size
        for done in range(0, length, WIDTH):
            t = u[-1] + basis[-1, -1] * (done + ramp())
            re, im = integrand(factors, workspace, t, phase_re, phase_im)
            add_complex(bins.values, row + position, weight * re, weight * im)
            phase_re, phase_im = rotate(phase_re, phase_im, step_re, step_im)
            position += advance - (size if position + advance >= size else 0)


@kernel
def fold_values(values: Complexes, lines: Integers, bins: Bins) -> None:
    """Fold values that are already known, one row of them per line."""
    for i in range(len(lines)):
        sign, weight, row = _locate(bins, lines[i])
        for step in range(values.shape[1]):
            value = values[i, step] if sign > 0 else values[i, step].conjugate()
            bins.values[row + (sign * (lines[i, -2] + step)) % bins.sizes[-1]] += weight * value


@kernel
def wrap_spare_bins(bins: Bins) -> None:
    """Move what was added past the end of each row to where it belongs."""
    size = bins.sizes[-1]
    for row in range(0, len(bins.values), size + WIDTH):
        for spare in range(WIDTH - 1, -1, -1):
            bins.values[row + spare] += bins.values[row + size + spare]
