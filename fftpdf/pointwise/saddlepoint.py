"""The saddlepoint approximation with its first correction, for any k.

At the mean of a whitened distribution,

    log p ≈ −(k/2) log 2π + κ_aabb / 8 − κ_aac κ_bbc / 8 − κ_abc² / 12.

Here κ₃ = 2 Σ m v⊗³ and κ₄ = 6 Σ m v⊗⁴. The next order is left out, and sets the error.
"""

import numpy as np

from ..characteristic.modes import Modes
from ..checks import Floats
from ..runtime import threads
from ..runtime.jit import kernel
from ..runtime.matrices import dot
from .tilting import INSIDE, UNDECIDED, USUAL_STEPS, newton, tilt

_BLOCK = 256  # modes


def log_density(modes: Modes, x: Floats) -> tuple[Floats, Floats]:
    """Return log p at each row of x, and its estimated error."""
    values, errors = np.empty(len(x)), np.empty(len(x))
    count, k = modes.weights.shape

    def process(part: slice) -> None:
        arrays = modes.weights, modes.multiplicity, modes.noise
        _approximate(*arrays, x[part], values[part], errors[part])

    seconds = 5e-6 + count * (1e-7 + 2e-9 * k * k + 3e-11 * k * min(count, k * k))
    threads.run_in_parts(process, len(x), seconds, "Saddle points")
    for i in np.flatnonzero(np.isnan(values)):
        values[i], errors[i] = -np.inf, 0.0
        if (tilted := tilt(modes, x[i])) is not None:
            value, error = at_mean(tilted.modes.weights, modes.multiplicity)
            values[i], errors[i] = tilted.log_factor + value, error + tilted.rounding
    return values, errors


@kernel
def _approximate(
    weights: Floats, multiplicity: Floats, noise: Floats, x: Floats, values: Floats, errors: Floats
) -> None:
    """Fill in values and errors. NaN marks the rare points that need more care."""
    for i in range(len(x)):
        status, tilted, _, _, log_factor, rounding = newton(
            weights, multiplicity, noise, x[i], USUAL_STEPS
        )
        values[i], errors[i] = np.nan if status == UNDECIDED else -np.inf, 0.0
        if status == INSIDE:
            value, error = at_mean(tilted, multiplicity)
            values[i], errors[i] = log_factor + value, error + rounding


@kernel
def at_mean(weights: Floats, multiplicity: Floats) -> tuple[float, float]:
    """Return log p at the mean of whitened modes, and its estimated error."""
    count, k = weights.shape
    pull, fourth, sixth = np.zeros(k), 0.0, 0.0
    for n in range(count):
        square = dot(weights[n], weights[n])
        fourth += multiplicity[n] * square**2
        sixth += multiplicity[n] * square**3
        for a in range(k):
            pull[a] += multiplicity[n] * square * weights[n, a]
    cubes = (
        _sum_by_pairs(weights, multiplicity)
        if count <= k * k
        else _sum_by_tensor(weights, multiplicity)
    )
    correction = 0.75 * fourth - 0.5 * dot(pull, pull) - cubes / 3
    return correction - k / 2 * np.log(2 * np.pi), next_order(sixth)


@kernel
def next_order(sixth: float) -> float:
    """Return the likely size of the omitted terms, which are of the order of Σ m |v|⁶.

    They partly cancel, the more so the more directions contribute. The constants are fitted to
    random spectra with k up to 16, and the validation suite checks them on others.
    """
    return 0.25 * sixth / (1 + 4 * np.sqrt(sixth))


@kernel
def _sum_by_pairs(weights: Floats, multiplicity: Floats) -> float:
    """Return Σ m_n m_l (v_n·v_l)³ in O(N² k), from the blocks on and below the diagonal."""
    result, rows = 0.0, _BLOCK // 4
    for start in range(0, len(weights), rows):
        stop = min(start + rows, len(weights))
        products = np.dot(weights[start:stop], weights[:stop].T)
        for i in range(stop - start):
            row = products[i]
            for n in range(stop):
                row[n] *= row[n] * row[n]
            below = dot(row[:start], multiplicity[:start])
            result += multiplicity[start + i] * (below + dot(row, multiplicity[:stop]))
    return result


@kernel
def _sum_by_tensor(weights: Floats, multiplicity: Floats) -> float:
    """Return the same sum in O(N k³), as the squared norm of Σ m v⊗³."""
    count, k = weights.shape
    pairs = np.empty((min(count, _BLOCK), k * (k + 1) // 2))
    tensor = np.zeros(pairs.shape[1] * k)
    for start in range(0, count, _BLOCK):
        block = weights[start : start + _BLOCK]
        for i in range(len(block)):
            v, column = block[i], 0
            for a in range(k):
                # Pairs with b < a stand for two entries of the tensor.
                factor = multiplicity[start + i] * v[a]
                for b in range(a):
                    pairs[i, column + b] = np.sqrt(2.0) * factor * v[b]
                pairs[i, column + a] = factor * v[a]
                column += a + 1
        tensor += np.dot(pairs[: len(block)].T, block).ravel()
    return dot(tensor, tensor)
