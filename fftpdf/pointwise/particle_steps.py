"""The three moves of the particle filter: draw, reweigh and resample.

A particle's state y holds the basis modes' standardised powers, if all modes still to come took
their means. The guess at its future is a Gaussian exp(−½ y·Λy), corrected for the shape of each
basis mode. States have the shape (blocks, k, WIDTH), so that sixteen particles move as one.
"""

import numpy as np

from ..checks import Floats
from ..runtime.elementary import exp, log
from ..runtime.jit import inline, kernel
from ..runtime.lanes import WIDTH, Lanes, full, load, sqrt, store, total, where
from ..runtime.matrices import dot

_LOWEST_EFFICIENCY = 0.7  # of the weights, before resampling
_LARGEST_CORRECTION = 4.0  # per basis mode. Uncapped, correlated modes would count one tail twice.
_DEAD = -1e30


@inline
def _project(y: Floats, block: int, vector: Floats) -> Lanes:
    result = full(0.0)
    for a in range(len(vector)):
        result += vector[a] * load(y, (block * len(vector) + a) * WIDTH)
    return result


@kernel
def draw_modes(
    effects: Floats,
    steering: Floats,
    multiplicity: Floats,
    draws: Floats,
    y: Floats,
    log_weights: Floats,
) -> None:
    """Move the particles by some modes. `draws` holds standard gamma variates, mode by mode.

    The Gaussian guess favours δ = G − m by exp(β δ − ½ α δ²). Each draw is stretched by the ρ that
    puts it at the peak of that factor times its prior, which keeps the weights bounded.
    """
    blocks, k, _ = y.shape
    alphas = np.empty(len(effects))
    for n in range(len(effects)):
        alphas[n] = dot(effects[n], steering[n])
    for block in range(blocks):
        log_weight = load(log_weights, block * WIDTH)
        for n in range(len(effects)):
            m, alpha, beta = multiplicity[n], alphas[n], _project(y, block, steering[n])
            rho = 1.0 / _positive_root(beta + (alpha * m - 1.0), full(alpha * m))
            draw = load(draws, (n * blocks + block) * WIDTH)
            delta = rho * draw - m
            log_weight += m * log(rho) + draw * (1.0 - rho) + delta * (beta - 0.5 * alpha * delta)
            log_weight -= beta * beta * (0.5 * m / (1 + m * alpha))
            for a in range(k):
                at = (block * k + a) * WIDTH
                store(y, at, load(y, at) - effects[n, a] * delta)
        store(log_weights, block * WIDTH, log_weight)


@inline
def _positive_root(b: Lanes, c: Lanes) -> Lanes:
    """Return the larger root of x² + b x − c, for c ≥ 0, without cancellation."""
    half_sum = 0.5 * (abs(b) + sqrt(b * b + 4.0 * c))
    return where(b > 0.0, c / half_sum, half_sum)


@kernel
def reweigh(
    multiplicity: Floats,
    precision: Floats,
    is_final: bool,
    y: Floats,
    guesses: Floats,
    log_weights: Floats,
) -> None:
    """Replace each particle's correction to the Gaussian guess by the current one.

    Given the other basis modes, z = (Λy)_b / Λ_bb is mode b plus a Gaussian of variance τ² =
    1/Λ_bb − 1. The correction is its saddlepoint density over its Gaussian one. After the last
    mode τ = 0, and that density is the exact gamma density, up to a constant.
    """
    cap = np.inf if is_final else _LARGEST_CORRECTION
    for block in range(len(y)):
        guess = full(0.0)
        for b in range(len(multiplicity)):
            m, variance = multiplicity[b], 1 / precision[b, b]
            blur = 0.0 if is_final else max(variance - 1, 1e-6)
            z = variance * _project(y, block, precision[b])
            rho = _positive_root((blur - 1) - z * (1 / np.sqrt(m)), full(blur))
            term = m * (log(rho) - (rho - 1.0)) + z * z * (0.5 / variance)
            tilt = 1.0 - 1.0 / rho
            term -= (0.5 * m * blur) * tilt * tilt + 0.5 * log((rho * rho + blur) * (1 / variance))
            guess += where(rho > 1e-150, where(term < cap, term, cap), _DEAD)
        at = block * WIDTH
        store(log_weights, at, load(log_weights, at) + (guess - load(guesses, at)))
        store(guesses, at, guess)


@kernel
def resample(
    offset: float, y: Floats, spare: Floats, guesses: Floats, log_weights: Floats
) -> tuple[float, bool]:
    """Normalise the weights, and resample systematically into `spare` if they are uneven.

    Return the logarithm of their former mean, and whether the particles moved.
    """
    count, k = len(log_weights), y.shape[1]
    largest = _DEAD
    for value in log_weights:
        largest = max(largest, value)
    if largest < _DEAD / 2:
        return -np.inf, False
    weights, first, second = np.empty(count), full(0.0), full(0.0)
    for at in range(0, count, WIDTH):
        weight = exp(load(log_weights, at) - largest)
        store(weights, at, weight)
        first, second = first + weight, second + weight * weight
    mean = total(first) / count
    gain = largest + np.log(mean)
    if count * mean**2 > _LOWEST_EFFICIENCY * total(second):
        for at in range(0, count, WIDTH):
            store(log_weights, at, load(log_weights, at) - gain)
        return gain, False

    old_guesses, source, reached = guesses.copy(), 0, weights[0]
    for target in range(count):
        while reached < (target + offset) * mean and source < count - 1:
            source += 1
            reached += weights[source]
        log_weights[target], guesses[target] = 0.0, old_guesses[source]
        for a in range(k):
            spare[target // WIDTH, a, target % WIDTH] = y[source // WIDTH, a, source % WIDTH]
    return gain, True
