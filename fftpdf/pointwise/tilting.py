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
from ..runtime.jit import kernel
from ..runtime.lanes import WIDTH, full, load, total
from ..runtime.matrices import cholesky, dot, invert_lower

INSIDE, OUTSIDE, UNDECIDED = 0, 1, 2

USUAL_STEPS = 40
_MOST_STEPS = 1000
_SUSPECT = 1e10  # a steeper tilt may rest on rounding errors in the weights
CONVERGED = 1e-7  # distance from the mean, in standard deviations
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
    status, weights, noise, point, log_factor, rounding = newton(*arguments, USUAL_STEPS)
    if status == UNDECIDED and _is_in_cone(modes, x):
        status, weights, noise, point, log_factor, rounding = newton(*arguments, _MOST_STEPS)
    if status != INSIDE:
        return None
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
    weights: Floats, multiplicity: Floats, noise: Floats, x: Floats, steps: int
) -> tuple[int, Floats, Floats, Floats, float, float]:
    """Minimise K(t) − t·x. Return the status, the tilted weights and noise, and the rest of a Tilt.

    Each step tilts the result of the last one and whitens it again. The Newton direction is then
    just x minus the mean, and 1 − t·v_n is never found by cancellation.
    """
    count, k = weights.shape
    size = -(-count // WIDTH) * WIDTH
    m, slopes = np.zeros(size), np.zeros(size)
    scaled = np.empty((count + len(noise), k))
    for n in range(count):
        m[n] = multiplicity[n]
    start, weights, noise, x = x, weights.copy(), noise.copy(), x.copy()
    whole_tilt, whole_map = np.zeros(k), np.eye(k)
    direction, log_factor = np.empty(k), 0.0
    for _ in range(steps):
        mean = np.dot(multiplicity, weights)
        distance = 0.0
        for a in range(k):
            direction[a] = x[a] - mean[a]
            distance = np.hypot(distance, direction[a])
        if distance < CONVERGED * (1 + 1e-7 * np.sqrt(dot(mean, mean))):
            steepness = reach = 0.0
            for a in range(k):
                steepness, reach = np.hypot(steepness, whole_tilt[a]), np.hypot(reach, start[a])
            if steepness > _SUSPECT and steps == USUAL_STEPS:
                break
            return INSIDE, weights, noise, x, log_factor, 2.0**-50 * steepness * reach
        if not distance < np.inf:
            break
        for a in range(k):
            direction[a] /= distance
        highest = variance = 0.0
        for n in range(count):
            slopes[n] = dot(weights[n], direction)
            highest = max(highest, slopes[n])
        for r in range(len(noise)):
            variance += dot(noise[r], direction) ** 2
        target = dot(x, direction)
        if highest == 0 and variance == 0 and target > 0:
            return OUTSIDE, weights, noise, x, log_factor, 0.0  # a plane separates x from all modes

        t = line_search(slopes, m, variance, target, distance)
        logs = full(0.0)
        for n in range(0, size, WIDTH):
            logs += load(m, n) * log1p_product(load(slopes, n), full(-t))
        log_factor += t * (t * variance / 2 - target) - total(logs)
        for a in range(k):
            for b in range(k):
                whole_tilt[b] += t * direction[a] * whole_map[a, b]
        for n in range(count):
            factor, root = 1 / (1 - t * slopes[n]), np.sqrt(m[n])
            for a in range(k):
                weights[n, a] *= factor
                scaled[n, a] = root * weights[n, a]
        for r in range(len(noise)):
            pull = t * dot(noise[r], direction)
            for a in range(k):
                x[a] -= pull * noise[r, a]
                scaled[count + r, a] = noise[r, a]

        inverse = invert_lower(cholesky(np.dot(scaled.T, scaled)))
        for a in range(k):
            log_factor += np.log(inverse[a, a])
        weights, x = np.dot(weights, inverse.T), np.dot(inverse, x)
        whole_map = np.dot(inverse, whole_map)
        if len(noise):
            noise = np.dot(noise, inverse.T)
    return UNDECIDED, weights, noise, x, log_factor, 0.0


@kernel
def line_search(slopes: Floats, m: Floats, variance: float, target: float, guess: float) -> float:
    """Return roughly the t > 0 at which Σ m s / (1 − t s) + variance t = target.

    The step stops short where it would change a weight by more than STRETCH. Arrays are padded.
    """
    limit = np.inf
    for slope in slopes:
        if slope != 0:
            limit = min(limit, (1 - 1 / STRETCH) / slope if slope > 0 else -STRETCH / slope)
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
