"""Coordinates in which log p is smooth in ξ and θ, right up to the edge of the support.

With a zero lag, the support is a cone with walls d_f = a_f·z > 0, and p falls like a power of d_f
at each. The map y = Σ_f a_f log d_f takes the cone onto all of space, and makes log p linear in y
towards every wall. The walls don't move with θ, so neither does the singularity. Without a cone,
y = z. Each θ then has its own placement, which takes out the mean and the covariance:

    z = (ξ − apex) basis,    x = exp(−log_scale) y shape − centre
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..characteristic.laws import Law, ModeLaw
from ..checks import Floats
from ..errors import InputError
from ..runtime.jit import inline, kernel

SLACK = 1e-10  # an angle: rounding can't tell on which side of a wall anything this close lies

_MOST_WALLS = 12
_LEAK = 1e-4  # the share of the mass that noise may carry out of a useful cone
_NEWTON_STEPS = 60


class Chart(NamedTuple):
    """The part of the coordinates that all θ share."""

    basis: Floats  # (k, k): removes units and correlations
    walls: Floats  # (F, k), or (0, k) without a cone

    @classmethod
    def enclosing(cls, laws: Sequence[Law]) -> "Chart":
        """Return the chart for the first law, with a cone that holds all of them if any does."""
        basis = np.ascontiguousarray(laws[0].whitened[0].inverse)
        walls = _walls_around(np.concatenate([_rays(law, basis) for law in laws]))
        if any(_leak(law, walls @ basis.T) > _LEAK for law in laws):
            walls = walls[:0]
        return cls(basis, walls / (walls @ (_mean(laws[0]) @ basis))[:, None])

    def holds(self, law: Law) -> bool:
        """Return whether the density is 0 everywhere outside the walls."""
        if not isinstance(law, ModeLaw) or law.noise_cov.any():
            return False
        return bool((_rays(law, self.basis) @ _unit(self.walls).T > -SLACK / 2).all())

    def placement(self, law: Law) -> Floats:
        """Return apex, centre, log_scale and shape in one row, as they are interpolated in θ."""
        frame, k = law.whitened[0], len(self.basis)
        y, root = _mean(law) @ self.basis, frame.root @ self.basis
        if len(self.walls):
            if (distances := self.walls @ y).min() <= 0:
                raise InputError(
                    "the support lies outside those at the corners of the grid, so one table "
                    "can't hold them all. Build tables over narrower ranges"
                )
            y, root = np.log(distances) @ self.walls, root @ (self.walls.T / distances) @ self.walls
        # The symmetric root turns the axes least as θ changes.
        _, spreads, axes = np.linalg.svd(root)
        whitening, log_scale = axes.T / spreads @ axes, np.log(spreads).sum() / k
        shape = np.exp(log_scale) * whitening
        return np.concatenate([frame.shift, y @ whitening, [log_scale], shape.ravel()])

    def to_xi(self, placement: Floats, x: Floats) -> Floats:
        """Return ξ for rows of x. It is NaN where doubles can't tell the point from a wall."""
        k = len(self.basis)
        apex, centre, log_scale = placement[:k], placement[k : 2 * k], placement[2 * k]
        y = np.exp(log_scale) * (x + centre) @ np.linalg.inv(placement[2 * k + 1 :].reshape(k, k))
        if len(self.walls) == k:
            with np.errstate(over="ignore", invalid="ignore"):
                y = np.exp(y @ np.linalg.inv(self.walls)) @ np.linalg.inv(self.walls).T
        elif len(self.walls):
            y = _into_cone(self.walls, y, _inner_point(self.walls))
        with np.errstate(over="ignore", invalid="ignore"):
            lengths = np.linalg.norm(y, axis=1, keepdims=True)
            y[~(y @ _unit(self.walls).T > 100 * SLACK * lengths).all(axis=1)] = np.nan
        return apex + y @ np.linalg.inv(self.basis)

    def log_volume(self, placement: Floats, xi: Floats) -> Floats:
        """Return log |∂ξ/∂x| at rows of ξ, apart from a constant."""
        if not len(self.walls):
            return np.zeros(len(xi))
        k = len(self.basis)
        distances = (xi - placement[:k]) @ self.basis @ self.walls.T
        squares = (self.walls[:, :, None] * self.walls[:, None, :]).reshape(-1, k * k)
        with np.errstate(divide="ignore", invalid="ignore"):
            return -np.linalg.slogdet((1 / distances @ squares).reshape(-1, k, k))[1]


INSIDE, ON_A_WALL, OUTSIDE = 0, 1, 2


@inline
def standardise(chart: Chart, placement: Floats, xi: Floats, x: Floats, y: Floats) -> int:
    """Write x for one ξ if that is INSIDE the walls, and return where it is. y is workspace."""
    k, place, length = len(xi), INSIDE, 0.0
    for a in range(k):
        z = 0.0
        for b in range(k):
            z += (xi[b] - placement[b]) * chart.basis[b, a]
        x[a], y[a] = z, 0.0 if len(chart.walls) else z
        length += abs(z)
    for f in range(len(chart.walls)):
        distance = size = 0.0
        for a in range(k):
            distance += chart.walls[f, a] * x[a]
            size += abs(chart.walls[f, a])
        if distance < -SLACK * size * length:
            return OUTSIDE
        if not distance > SLACK * size * length:
            place = ON_A_WALL
        logarithm = np.log(distance)
        for a in range(k):
            y[a] += chart.walls[f, a] * logarithm
    scale = np.exp(-placement[2 * k])
    for a in range(k):
        x[a] = -placement[k + a]
        for b in range(k):
            x[a] += scale * y[b] * placement[2 * k + 1 + b * k + a]
    return place


@kernel
def _into_cone(walls: Floats, targets: Floats, start: Floats) -> Floats:
    """Solve Σ_f a_f log(a_f·z) = y for each row y, in three dimensions, by Newton's method.

    Each row starts from the last one's solution, which on a lattice is close.
    """
    result, z = np.full(targets.shape, np.nan), start.copy()
    distances, slope, rest, step = np.empty(len(walls)), np.empty((3, 3)), np.empty(3), np.empty(3)
    for row in range(len(targets)):
        for _ in range(_NEWTON_STEPS):
            slope[:], rest[:] = 0.0, targets[row]
            for f in range(len(walls)):
                distances[f] = walls[f, 0] * z[0] + walls[f, 1] * z[1] + walls[f, 2] * z[2]
                logarithm, inverse = np.log(distances[f]), 1 / distances[f]
                for a in range(3):
                    rest[a] -= walls[f, a] * logarithm
                    for b in range(3):
                        slope[a, b] += walls[f, a] * walls[f, b] * inverse
            _solve(slope, rest, step)
            largest = 0.0
            for f in range(len(walls)):
                change = walls[f, 0] * step[0] + walls[f, 1] * step[1] + walls[f, 2] * step[2]
                largest = max(largest, -change / distances[f] / 0.9, change / distances[f] / 4)
            for a in range(3):
                z[a] += step[a] / max(1.0, largest)
            if not distances.min() > SLACK * distances.max() or not np.isfinite(z[0]):
                break
            if largest < 1e-5:  # so the step just taken left 1e-10
                result[row] = z
                break
        if np.isnan(result[row, 0]):
            z[:] = start
    return result


@inline
def _solve(matrix: Floats, right: Floats, solution: Floats) -> None:
    """Solve a positive definite system by elimination, which destroys it."""
    k = len(right)
    for a in range(k):
        for b in range(a + 1, k):
            factor = matrix[b, a] / matrix[a, a]
            right[b] -= factor * right[a]
            for c in range(a, k):
                matrix[b, c] -= factor * matrix[a, c]
    for a in range(k - 1, -1, -1):
        for b in range(a + 1, k):
            right[a] -= matrix[a, b] * solution[b]
        solution[a] = right[a] / matrix[a, a]


def _inner_point(walls: Floats) -> Floats:
    """Return the point at distance 1 from all walls. They are scaled so that there is one."""
    return np.linalg.lstsq(walls, np.ones(len(walls)))[0]


def _unit(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _mean(law: Law) -> Floats:
    """Return the mean of ξ − apex."""
    if isinstance(law, ModeLaw):
        return 2 * law.multiplicity @ law.C
    return np.einsum("kii->k", law.forms)


def _rays(law: Law, basis: Floats) -> Floats:
    """Return unit vectors in z that span the support. For forms, they nearly do."""
    if isinstance(law, ModeLaw):
        rays = law.C @ basis
    else:
        forms, rays = np.tensordot(basis.T, law.forms, 1), np.zeros((0, len(basis)))
        for direction in np.random.default_rng(0).standard_normal((16, len(basis))):
            vectors = np.linalg.eigh(np.tensordot(direction, forms, 1))[1]
            rays = np.concatenate([rays, ((forms @ vectors) * vectors).sum(axis=1).T])
        rays = rays[np.abs(rays).max(axis=1) > 1e-6 * np.abs(rays).max()]
    # Weights near underflow have lost their direction, and any say in log p.
    sizes = np.abs(rays).max(axis=1)
    return _unit(rays[sizes > 1e-200] / sizes[sizes > 1e-200, None])


def _walls_around(rays: Floats) -> Floats:
    """Return the inward normals of the cone that the rays span, or none unless it has a tip."""
    from scipy.spatial import ConvexHull

    k = rays.shape[1]
    if k == 1:
        return rays[:1] if (rays == rays[0]).all() else rays[:0]
    planes = ConvexHull(np.concatenate([np.zeros((1, k)), rays])).equations
    normals = -planes[np.abs(planes[:, -1]) < SLACK / 4, :-1]
    if not len(normals):
        return normals
    # Any of the walls still enclose the cone. Take the most different ones.
    chosen = [int((normals @ normals.mean(axis=0)).argmin())]
    while len(chosen) < _MOST_WALLS:
        gaps = 1 - (normals @ normals[chosen].T).max(axis=1)
        if gaps.max() < 1e-8:
            break
        chosen.append(int(gaps.argmax()))
    walls = normals[chosen]
    return walls if np.linalg.matrix_rank(walls, 1e-4) == k else walls[:0]


def _leak(law: Law, walls: Floats) -> float:
    """Estimate the mass that noise carries over the walls, as for a gamma variable at each."""
    from scipy.special import gammainc

    if not isinstance(law, ModeLaw) or not law.noise_cov.any() or not len(walls):
        return 0.0
    weights = 2 * law.C @ walls.T
    mean, variance = law.multiplicity @ weights, law.multiplicity @ weights**2
    noise = np.linalg.norm(law.noise_rows @ walls.T, axis=0)
    return float(gammainc(mean**2 / variance, 2 * noise * mean / variance).sum())
