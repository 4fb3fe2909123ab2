"""Linear algebra on small matrices, inside kernels, where LAPACK's overhead would dominate."""

import numpy as np

from ..checks import Floats
from .jit import inline, kernel
from .lanes import WIDTH, full, load, total


@inline
def dot(a: Floats, b: Floats) -> float:
    """Return a·b for contiguous vectors."""
    whole = len(a) - len(a) % WIDTH
    result = 0.0
    if whole:
        partial = full(0.0)
        for i in range(0, whole, WIDTH):
            partial += load(a, i) * load(b, i)
        result = total(partial)
    for i in range(whole, len(a)):
        result += a[i] * b[i]
    return result


@kernel
def invert_lower(lower: Floats) -> Floats:
    """Return the inverse of a lower triangular matrix."""
    k = len(lower)
    inverse = np.zeros((k, k))
    for a in range(k):
        inverse[a, a] = 1.0
        for b in range(a):
            factor = lower[a, b]
            for c in range(b + 1):
                inverse[a, c] -= factor * inverse[b, c]
        for c in range(a + 1):
            inverse[a, c] /= lower[a, a]
    return inverse


@kernel
def cholesky(matrix: Floats) -> Floats:
    """Return the lower triangular L with L Lᵀ = matrix. It holds NaN if there is none."""
    k = len(matrix)
    lower = np.zeros((k, k))
    for a in range(k):
        for b in range(a + 1):
            rest = matrix[a, b] - dot(lower[a, :b], lower[b, :b])
            lower[a, b] = np.sqrt(rest) if a == b else rest / lower[b, b]
    return lower
