"""What every distribution offers, whatever its characteristic function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Complexes, Floats
from ..errors import InputError
from ..runtime.settings import require_memory

Seed = int | np.random.Generator | None


class Distribution(ABC):
    """The joint distribution of k measured values ξ.

    Attributes
    ----------
    k
        The number of values.
    labels
        A name for each, used in messages, plots and files.
    inputs
        Where the distribution came from, as plain values. Files record it.
    """

    def __init__(
        self, k: int, labels: Sequence[str] | None, inputs: Mapping[str, Any] | None
    ) -> None:
        self.k = k
        self.labels = (
            tuple(f"xi_{i}" for i in range(k)) if labels is None else tuple(map(str, labels))
        )
        if len(self.labels) != k:
            raise InputError(
                f"labels has {len(self.labels)} entries; give one for each of {k} axes"
            )
        self.inputs = dict(inputs or {})

    @abstractmethod
    def _cf(self, s: Floats) -> Complexes:
        """Return ψ at each row of s."""

    @abstractmethod
    def _cumulant(self, order: int) -> Floats:
        """Return the cumulant tensor of an order of at least 1."""

    @abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` rows of samples."""

    @abstractmethod
    def _marginal(self, axes: list[int], labels: list[str]) -> Self:
        """Return the distribution of the given axes."""

    def cf(self, s: ArrayLike) -> Complexes:
        """Return the characteristic function ψ(s) = E[exp(i s·ξ)] at real s."""
        rows, shape = checks.points("s", s, self.k)
        return self._cf(rows).reshape(shape)[()]

    def mean(self) -> Floats:
        """Return the mean, with shape (k,)."""
        return self._cumulant(1)

    def cov(self) -> Floats:
        """Return the covariance matrix, with shape (k, k)."""
        return self._cumulant(2)

    def cumulant(self, order: int) -> Floats:
        """Return the cumulant tensor, with shape (k,) * order."""
        return self._cumulant(self._tensor_order(order, minimum=1))

    def central_moment(self, order: int) -> Floats:
        """Return E[(ξ − mean)^⊗order], with shape (k,) * order.

        The first index lies in a cumulant with some of the others, and the rest form a lower
        moment. Summing over those choices gives each moment from the earlier ones.
        """
        order = self._tensor_order(order, minimum=0)
        cumulants = {r: self._cumulant(r) for r in range(2, order + 1)}
        moments = [np.ones(()), np.zeros(self.k)]
        for r in range(2, order + 1):
            moment = np.zeros((self.k,) * r)
            for size in range(2, r + 1):
                product = np.multiply.outer(cumulants[size], moments[r - size])
                if self.k == 1:
                    moment += float(math.comb(r - 1, size - 1)) * product
                    continue
                for partners in combinations(range(1, r), size - 1):
                    moment += np.moveaxis(product, range(1, size), partners)
            moments.append(moment)
        return moments[order]

    def _tensor_order(self, order: int, minimum: int) -> int:
        order = checks.whole_number("order", order, minimum)
        if order > 64:
            raise InputError(f"order is {order}; a NumPy array has at most 64 axes")
        require_memory(32.0 * self.k**order, f"a tensor of order {order}", "Take a marginal first")
        return order

    def rvs(self, size: int | Sequence[int] = 1, rng: Seed = None) -> Floats:
        """Draw samples, with shape (*size, k), or just `size` if k = 1."""
        shape = tuple(checks.whole_number("size", n) for n in np.atleast_1d(size).tolist())
        require_memory(8.0 * self.k * math.prod(shape), "this sample", "Draw it in parts")
        samples = self._draw(math.prod(shape), np.random.default_rng(rng))
        return samples.reshape(shape if self.k == 1 else (*shape, self.k))

    def marginal(self, axes: ArrayLike) -> Self:
        """Return the distribution of the listed axes, in the listed order."""
        kept = checks.axis_numbers("axes", axes, self.k)
        return self._marginal(kept, [self.labels[axis] for axis in kept])
