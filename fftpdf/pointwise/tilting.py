"""Tilt a distribution until a given point is its mean, or find that no tilt does.

p(x) = exp(K(t) − t·x) p_t(x) for any t, where p_t has the weights v_n / (1 − t·v_n). If the mean
of p_t is x, an absolute error in p_t is a relative error in p, however far out x is. Such a t
exists exactly if x is inside the support.
"""

from typing import NamedTuple

import numpy as np

from ..characteristic.modes import Modes
from ..checks import Floats
from ..runtime.elementary import log1p_product
from ..runtime.jit import inline, kernel
from ..runtime.lanes import WIDTH, full, load, store, total, where
from ..runtime.matrices import cholesky, combine, dot, gram, invert_lower, multiply_lower

INSIDE, OUTSIDE, UNDECIDED = 0, 1, 2

USUAL_STEPS = 40
_MOST_STEPS = 1000
_SUSPECT = 1e10  # a steeper tilt may rest on rounding errors in the weights
CONVERGED = 1e-11  # distance from the mean, in standard deviations. Optimisers would see more.
STRETCH = 300.0  # the most that one step changes a weight, so that whitening keeps its digits


class Tilt(NamedTuple):
    """log p(x) = log_factor + log q(point), where q is whitened and has its mean at `point`."""

    modes: Modes
    point: Floats
    log_factor: float
    rounding: float  # the effect on log p of rounding in x, which is large near the boundary


def tilt(modes: Modes, x: Floats) -> Tilt | None:
    """Return the tilt that centres the modes on x, or None if x is outside their support."""
    arguments = modes.weights, modes.multiplicity, modes.noise, x
    status, columns, _, point, log_factor, rounding = newton(*arguments, USUAL_STEPS)
    if status == UNDECIDED and _is_in_cone(modes, x):
        status, columns, _, point, log_factor, rounding = newton(*arguments, _MOST_STEPS)
    if status != INSIDE:
        return None
    count = len(modes.weights)
    weights, noise = columns.T[:count].copy(), columns.T[count : count + len(modes.noise)].copy()
    return Tilt(Modes(weights, modes.multiplicity, noise), point, log_factor, rounding)


def _is_in_cone(modes: Modes, x: Floats) -> bool:
    """Decide by non-negative least squares whether x = Σ G_n v_n + noise for some G ≥ 0."""
    from scipy.optimize import nnls

    rays = np.concatenate([modes.weights, modes.noise, -modes.noise])
    rays = rays[np.abs(rays).max(axis=1) > 0]
    rays /= np.abs(rays).max(axis=1, keepdims=True)
    return bool(nnls(rays.T, x / (np.abs(x).max() or 1.0), maxiter=100 * len(rays))[1] < 1e-11)


@kernel
def newton(
    weights: Floats, multiplicity: Floats, noise: Floats, start: Floats, steps: int
) -> tuple[int, Floats, Floats, Floats, float, float]:
    """Minimise K(t) − t·x for x = start.

    Each step tilts the result of the last one and whitens it again. The Newton direction is then
    just x minus the mean, and 1 − t·v_n is never found by cancellation.

    Return the status; the tilted weights and noise, as padded columns; the multiplicities of those
    columns, with 0 for the noise; and the point, log_factor and rounding of a `Tilt`.
    """
    count, k = weights.shape
    columns, m, variances = as_columns(weights, multiplicity, noise)
    size = len(m)
    # Carried along by the same maps: x, and the identity that becomes the map from the start.
    carried = np.zeros((k, (k // WIDTH + 1) * WIDTH))
    for a in range(k):
        carried[a, a], carried[a, k] = 1.0, start[a]
    x, direction, whole_tilt, slopes = start.copy(), np.empty(k), np.zeros(k), np.empty(size)
    status, log_factor = UNDECIDED, 0.0
    for _ in range(steps):
        for a in range(k):
            x[a] = carried[a, k]
            direction[a] = x[a] - dot(m, columns[a])
        distance = _norm(direction)
        if distance < CONVERGED * (1 + 0.01 * _norm(x)):
            status = UNDECIDED if _norm(whole_tilt) > _SUSPECT and steps == USUAL_STEPS else INSIDE
        if not CONVERGED * (1 + 0.01 * _norm(x)) <= distance < np.inf:
            break
        for a in range(k):
            direction[a] /= distance
        rising = full(0.0)
        for n in range(0, size, WIDTH):
            slope = combine(columns, direction, n)
            store(slopes, n, slope)
            rising += where(slope > 0.0, load(m, n), 0.0)
        pulls = slopes[count : count + len(noise)].copy()
        slopes[count:] = 0.0
        variance, target = dot(pulls, pulls), dot(x, direction)
        if total(rising) == 0 and variance == 0 and target > 0:
            status = OUTSIDE  # a plane separates x from all modes
            break

        t = line_search(slopes, m, variance, target, distance)
        logs = full(0.0)
        for n in range(0, size, WIDTH):
            logs += load(m, n) * log1p_product(load(slopes, n), full(-t))
            factor = 1.0 / (1.0 - t * load(slopes, n))
            for a in range(k):
                store(columns, a * size + n, factor * load(columns, a * size + n))
        log_factor += t * (t * variance / 2 - target) - total(logs)
        for a in range(k):
            carried[a, k] -= t * dot(pulls, columns[a, count:])
            for b in range(k):
                whole_tilt[b] += t * direction[a] * carried[a, b]

        whitening = invert_lower(cholesky(gram(columns, variances)))
        multiply_lower(whitening, columns)
        multiply_lower(whitening, carried)
        for a in range(k):
            log_factor += np.log(whitening[a, a])
    return status, columns, m, x, log_factor, 2.0**-50 * _norm(whole_tilt) * _norm(start)


@kernel
def as_columns(
    weights: Floats, multiplicity: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the weights and then the noise as padded columns, with their means and variances."""
    count, k = weights.shape
    # An odd number of vectors per row keeps the rows out of each other's way in the cache.
    size = (-(-(count + len(noise)) // WIDTH) | 1) * WIDTH
    columns, means, variances = np.zeros((k, size)), np.zeros(size), np.zeros(size)
    for n in range(count + len(noise)):
        means[n], variances[n] = (multiplicity[n], multiplicity[n]) if n < count else (0.0, 1.0)
        for a in range(k):
            columns[a, n] = weights[n, a] if n < count else noise[n - count, a]
    return columns, means, variances


@inline
def _norm(vector: Floats) -> float:
    """Return the length, also where its square would overflow or underflow."""
    largest, squares = 1e-300, 0.0
    for value in vector:
        largest = max(largest, abs(value))
    for value in vector:
        squares += (value / largest) ** 2
    return largest * np.sqrt(squares)


@kernel
def line_search(slopes: Floats, m: Floats, variance: float, target: float, guess: float) -> float:
    """Return roughly the t > 0 at which Σ m s / (1 − t s) + variance t = target.

    The step stops short where it would change a weight by more than STRETCH. Arrays are padded.
    """
    steepest = 1e-300
    for slope in slopes:
        steepest = max(steepest, slope * (STRETCH / (STRETCH - 1)), slope * (-1 / STRETCH))
    limit = 1 / steepest
    t, low, high = min(guess, limit), 0.0, np.inf
    for _ in range(30):
        first = second = full(0.0)
        for n in range(0, len(slopes), WIDTH):
            tilted = load(slopes, n) / (1.0 - t * load(slopes, n))
            first, second = first + load(m, n) * tilted, second + load(m, n) * tilted * tilted
        change = (target - total(first) - variance * t) / (total(second) + variance)
        if abs(change) < 1e-3 * t or (change > 0 and t == limit):
            break
        low, high = (t, high) if change > 0 else (low, t)
        t = min(t + change, limit) if low < t + change < high else (low + high) / 2
    return t
