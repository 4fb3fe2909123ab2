"""A weighted sum of independent mode powers."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..characteristic.laws import ModeLaw
from ..checks import Complexes, Floats
from ..errors import InputError
from .base import Distribution

_BLOCK = 2**20  # elements in a temporary array


class ModeSum(Distribution):
    """The distribution of ξ = shift + 2 Σ_n C_n G_n + noise, with G_n ~ Gamma(m_n).

    Its characteristic function, without shift and noise, is Π_n (1 − 2i s·C_n)^(−m_n).

    Parameters
    ----------
    C
        The weights, with shape (N, k), or (N,) for k = 1. Any signs, zeros and repeats.
    multiplicity
        m_n > 0, one for all modes or one each: 1 for a complex mode, ½ for a real one.
    shift
        A constant added to ξ, one for all axes or one each.
    noise_cov
        The (k, k) covariance of added Gaussian noise, or k variances, or one for all axes.
    labels, inputs
        Names for the axes, and plain values that files should record.
    """

    _law: ModeLaw

    def __init__(
        self,
        C: ArrayLike,
        multiplicity: ArrayLike = 1.0,
        shift: ArrayLike | None = None,
        noise_cov: ArrayLike | None = None,
        *,
        labels: Sequence[str] | None = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        weights = checks.finite_array("C", C)
        if weights.ndim not in (1, 2) or weights.size == 0:
            raise InputError(f"C has shape {weights.shape}; it must be (N, k) or (N,), not empty")
        self.C = weights.reshape(len(weights), -1)
        count, k = self.C.shape
        super().__init__(k, labels, inputs)
        self.multiplicity = _one_each("multiplicity", multiplicity, count, "mode")
        if self.multiplicity.min() <= 0:
            raise InputError(f"multiplicity holds {self.multiplicity.min()}; it must be above 0")
        self.shift = np.zeros(k) if shift is None else _one_each("shift", shift, k, "axis")
        self.noise_cov = _noise_matrix(noise_cov, k)
        for array in (self.C, self.multiplicity, self.shift, self.noise_cov):
            array.flags.writeable = False
        self._law = law = ModeLaw(
            self.labels, self.C, self.multiplicity, self.shift, self.noise_cov
        )
        self._noise_factor = law.noise_rows.T

    def __repr__(self) -> str:
        return f"<ModeSum of {len(self.C)} modes, k={self.k}>"

    def as_mode_sum(self) -> Self:
        """Return this distribution itself. See `QuadraticForms.as_mode_sum`."""
        return self

    def _with_grain(self, grain: float) -> Self:
        """Note that the noise stands for modes up to this weight, and return the distribution."""
        self._law = dataclasses.replace(self._law, grain=grain)
        return self

    def _cf(self, s: Floats) -> Complexes:
        log_cf = 1j * (s @ self.shift) - 0.5 * np.square(s @ self._noise_factor).sum(axis=1)
        rows = max(1, _BLOCK // len(self.C))
        for start in range(0, len(s), rows):
            x = 2 * s[start : start + rows] @ self.C.T
            log_cf[start : start + rows] += (
                1j * np.arctan(x) - 0.5 * np.log1p(x * x)
            ) @ self.multiplicity
        return np.exp(log_cf)

    def _cumulant(self, order: int) -> Floats:
        """κ_r = (r − 1)! Σ_n m_n (2 C_n)^⊗r, plus the shift at r = 1 and the noise at r = 2."""
        total = np.zeros((self.k ** (order - 1), self.k))
        rows = max(1, _BLOCK // len(total))
        for start in range(0, len(self.C), rows):
            weights = 2 * self.C[start : start + rows]
            power = self.multiplicity[start : start + rows, None]
            for _ in range(order - 1):
                power = (power[:, :, None] * weights[:, None, :]).reshape(len(weights), -1)
            total += power.T @ weights
        tensor = float(math.factorial(order - 1)) * total.reshape((self.k,) * order)
        return tensor + {1: self.shift, 2: self.noise_cov}.get(order, 0.0)

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        samples = rng.standard_normal((count, self._noise_factor.shape[1])) @ self._noise_factor.T
        rows = max(1, _BLOCK // len(self.C))
        for start in range(0, count, rows):
            block = samples[start : start + rows]
            block += 2 * rng.standard_gamma(self.multiplicity, (len(block), len(self.C))) @ self.C
        return samples + self.shift

    def _marginal(self, axes: list[int], labels: list[str]) -> Self:
        noise = self.noise_cov[np.ix_(axes, axes)]
        return type(self)(
            self.C[:, axes],
            self.multiplicity,
            self.shift[axes],
            noise,
            labels=labels,
            inputs=self.inputs,
        )._with_grain(self._law.grain)


def _one_each(name: str, value: ArrayLike, count: int, item: str) -> Floats:
    array = checks.finite_array(name, value)
    if array.shape not in ((), (1,), (count,)):
        raise InputError(
            f"{name} has shape {array.shape}; give one number, or one per {item} ({count})"
        )
    return np.full(count, array)


def _noise_matrix(noise_cov: ArrayLike | None, k: int) -> Floats:
    if noise_cov is None:
        return np.zeros((k, k))
    matrix = checks.finite_array("noise_cov", noise_cov)
    if matrix.ndim < 2:
        matrix = np.diag(_one_each("noise_cov", matrix, k, "axis"))
    if matrix.shape != (k, k):
        raise InputError(f"noise_cov has shape {matrix.shape}; it must be ({k}, {k})")
    return matrix
