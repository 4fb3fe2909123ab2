"""Look log p up in a density table's file: from its lattice if possible, and else directly."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..checks import Floats, Integers
from ..errors import AccuracyError
from ..io.density_file import DensityFile
from ..pointwise.estimate import estimate
from ..runtime import threads
from ..runtime.jit import inline, kernel
from .chart import INSIDE, OUTSIDE, Chart, standardise
from .parameters import describe
from .slab import Lattice
from .stencils import Stencils, fill_stencil, stencil_at, stencils_of

WIDTH = 4  # nodes in a stencil, on each axis of θ and x

_DIRECT_SHARE = 0.2  # of the tolerance
_KEPT_LAWS = WIDTH**2  # few, since one may hold a million modes


class _Arrays(NamedTuple):
    """The table as kernels need it."""

    stencils: Stencils
    chart: Chart
    lattice: Lattice
    placements: Floats
    values: Floats
    verified: np.ndarray
    closed: bool


class Lookup:
    """Interpolates log p at fixed x between the nodes around θ."""

    def __init__(self, file: DensityFile, logarithmic: Sequence[bool]) -> None:
        self._file, self._law = file, lru_cache(_KEPT_LAWS)(file.law)
        stencils = stencils_of(list(file.header.parameters.values()), logarithmic, WIDTH)
        chart, lattice = Chart(file.basis, file.walls), Lattice.of(file.axes)
        self._arrays = _Arrays(
            stencils, chart, lattice, file.placements, file.values, file.verified, file.closed
        )
        # Plain tuples pass into a kernel several times faster than named ones.
        self._plain = (tuple(stencils), tuple(chart), tuple(lattice), *self._arrays[3:])
        self._seconds = 5e-8 + 1e-9 * WIDTH ** (len(logarithmic) + len(file.axes))

    def __call__(self, xi: Floats, theta: Floats) -> Floats:
        """Return log p for rows of ξ, at one row of θ or at one each."""
        self._file.require_unchanged()
        result = self._tabulated(xi, theta)
        if len(missing := np.flatnonzero(np.isnan(result))):
            xi, theta = xi[missing], theta if len(theta) == 1 else theta[missing]
            result[missing] = self._remaining(xi, theta)
        return result

    def _tabulated(self, xi: Floats, theta: Floats) -> Floats:
        result = np.empty(len(xi))

        def process(part: slice) -> None:
            own = theta if len(theta) == 1 else theta[part]
            _interpolate(self._plain, xi[part], own, result[part])

        threads.run_in_parts(process, len(xi), self._seconds, "Looking up")
        return result

    def _remaining(self, xi: Floats, theta: Floats) -> Floats:
        """Serve the rows that needed nodes not yet verified, and then those off the lattice."""
        for node in np.flatnonzero(_unverified(self._arrays.stencils, theta, self._file.verified)):
            self._file.verify(int(node))
        result = self._tabulated(xi, theta)
        is_finite = np.isfinite(xi).all(axis=1)
        result[~is_finite] = np.where(np.isnan(xi[~is_finite]).any(axis=1), np.nan, -np.inf)
        rows = np.flatnonzero(np.isnan(result) & is_finite)
        if len(theta) > 1:
            for row in rows:
                result[row] = self._direct(xi[row : row + 1], theta[row])[0]
        elif len(rows):
            result[rows] = self._direct(xi[rows], theta[0])
        return result

    def _direct(self, xi: Floats, theta: Floats) -> Floats:
        """Interpolate in θ as the lattice does, between values from the stored distributions.

        Points that have no x, or whose x leaves the support at a node, move along their ray instead.
        """
        chart, placements = self._arrays.chart, self._arrays.placements
        nodes, weights = stencil_at(self._arrays.stencils, theta)
        placement = placements[nodes[0]] + weights @ (placements[nodes] - placements[nodes[0]])
        x, k = _standardised(chart, placement, xi), xi.shape[1]
        logs = np.full((len(nodes), len(xi)), np.nan)
        if len(nodes) > 1:
            logs[:] = [self._at_node(node, chart.to_xi(placements[node], x)) for node in nodes]
        if (rest := ~np.isfinite(logs).all(axis=0)).any():
            sizes = np.array([chart.log_size(placements[node]) for node in nodes])
            for i, (node, ratio) in enumerate(
                zip(nodes, np.exp(sizes - weights @ sizes), strict=True)
            ):
                moved = placements[node, :k] + ratio * (xi[rest] - placement[:k])
                logs[i, rest] = self._at_node(node, moved)
        agreed, smooth = (logs == logs[0]).all(axis=0), np.isfinite(logs).all(axis=0)
        if (torn := ~agreed & ~smooth).any():
            where = describe(dict(zip(self._file.header.parameters, theta, strict=True)))
            raise AccuracyError(
                f"xi = {xi[torn][0].tolist()} is inside the support at only some nodes around "
                f"{where}, so the table can't interpolate. Use the model's logpdf there"
            )
        return np.where(agreed, logs[0], weights @ np.where(smooth, logs, 0.0))

    def _at_node(self, node: int, xi: Floats) -> Floats:
        tol = _DIRECT_SHARE * self._file.header.tol
        return estimate(self._law(int(node)), xi, "auto", tol, 0).logpdf


@kernel
def _interpolate(plain: tuple, xi: Floats, theta: Floats, result: Floats) -> None:
    """Write log p for each row, or NaN if the lattice can't serve it.

    The innermost loop is over θ's nodes, for four adjacent values in x: one vector operation each.
    """
    stencils, chart, lattice = Stencils(*plain[0]), Chart(*plain[1]), Lattice(*plain[2])
    placements, values, verified, closed = plain[3:]
    k, most = xi.shape[1], stencils.widths.prod()
    nodes, weights = np.empty(most, np.int64), np.empty(most)
    lines, shares = np.empty(WIDTH**2, np.int64), np.empty(WIDTH**2)
    placement, x, y, cubic = (
        np.empty(placements.shape[1]),
        np.empty(k),
        np.empty(k),
        np.empty(WIDTH),
    )
    flat, size, is_ready = values.ravel(), 0, False
    for row in range(len(xi)):
        if row < len(theta):
            size, is_ready = fill_stencil(stencils, theta[row], nodes, weights), True
            _place(placements, nodes, weights, size, placement)
            for i in range(size):
                is_ready &= verified[nodes[i]]
                nodes[i] *= values.shape[1]
        place = standardise(chart, placement, xi[row], x, y)
        result[row] = -np.inf if place == OUTSIDE and closed else np.nan
        if place != INSIDE or not is_ready:
            continue
        count = _fill_lines(lattice, x, lines, shares, cubic)
        if count == 0:
            continue
        s0 = s1 = s2 = s3 = 0.0
        for line in range(count):
            t0 = t1 = t2 = t3 = 0.0
            for i in range(size):
                # Unsigned, which spares the test for a negative index.
                at, weight = np.uint64(nodes[i] + lines[line]), weights[i]
                t0, t1 = t0 + weight * flat[at], t1 + weight * flat[at + np.uint64(1)]
                t2 += weight * flat[at + np.uint64(2)]
                t3 += weight * flat[at + np.uint64(3)]
            share = shares[line]
            s0, s1, s2, s3 = s0 + share * t0, s1 + share * t1, s2 + share * t2, s3 + share * t3
        result[row] = cubic[0] * s0 + cubic[1] * s1 + cubic[2] * s2 + cubic[3] * s3


@inline
def _place(placements: Floats, nodes: Integers, weights: Floats, size: int, result: Floats) -> None:
    """Interpolate the placement, as changes from one node, so that a constant stays exact."""
    for entry in range(len(result)):
        first, change = placements[nodes[0], entry], 0.0
        for i in range(1, size):
            change += weights[i] * (placements[np.uint64(nodes[i]), entry] - first)
        result[entry] = first + change


@inline
def _fill_lines(lattice: Lattice, x: Floats, lines: Integers, shares: Floats, cubic: Floats) -> int:
    """Write where each line of x's stencil starts, its weight, and the weights along a line.

    Return the number of lines, or 0 if the stencil leaves the lattice.
    """
    count, lines[0], shares[0] = 1, 0, 1.0
    for a in range(len(x)):
        position = (x[a] - lattice.low[a]) / lattice.step[a]
        if not 1 <= position < lattice.shape[a] - 2:
            return 0
        cell = int(position)
        t = position - cell
        inner, outer = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) / 2
        cubic[0], cubic[1] = inner * (2 - t), outer * (t - 1)
        cubic[2], cubic[3] = -outer * t, inner * (t + 1)
        spread = 1 if a == len(x) - 1 else WIDTH
        for j in range(spread - 1, -1, -1):
            for i in range(count):
                lines[j * count + i] = lines[i] * lattice.shape[a] + cell - 1 + j
                shares[j * count + i] = shares[i] * (cubic[j] if spread > 1 else 1.0)
        count *= spread
    return count


@kernel
def _unverified(stencils: Stencils, theta: Floats, verified: np.ndarray) -> np.ndarray:
    """Mark the nodes that these θ need, and that are not yet verified."""
    nodes, weights = np.empty(stencils.widths.prod(), np.int64), np.empty(stencils.widths.prod())
    marks = np.zeros(len(verified), np.bool_)
    for row in range(len(theta)):
        for i in range(fill_stencil(stencils, theta[row], nodes, weights)):
            marks[nodes[i]] = not verified[nodes[i]]
    return marks


@kernel
def _standardised(chart: Chart, placement: Floats, xi: Floats) -> Floats:
    """Return x for rows of ξ, with NaN for those that are not inside the walls."""
    x, y = np.empty(xi.shape), np.empty(xi.shape[1])
    for row in range(len(xi)):
        if standardise(chart, placement, xi[row], x[row], y) != INSIDE:
            for a in range(len(y)):
                x[row, a] = np.nan
    return x
