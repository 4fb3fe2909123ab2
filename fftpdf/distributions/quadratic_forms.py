"""Several quadratic forms in one Gaussian vector."""

from collections.abc import Mapping, Sequence, Sized
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..characteristic.forms import log_cf
from ..characteristic.laws import FormLaw
from ..checks import Complexes, Floats
from ..errors import InputError
from ..runtime.settings import require_memory
from .base import Distribution
from .mode_sum import ModeSum

MAX_SIZE = 5000  # the largest n: one decomposition then takes about ten seconds


class QuadraticForms(Distribution):
    """The distribution of ξ_m = yᵀ M_m y, for a Gaussian vector y with mean 0.

    Its characteristic function is det(I − 2i Σ_m s_m M_m cov)^(−½).

    Parameters
    ----------
    matrices
        The M_m, with shape (k, n, n), or (n, n) for k = 1. Only their symmetric parts matter.
    cov
        The (n, n) covariance of y. It may be singular.
    labels, inputs
        Names for the axes, and plain values that files should record.
    """

    def __init__(
        self,
        matrices: ArrayLike,
        cov: ArrayLike,
        *,
        labels: Sequence[str] | None = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> None:
        self._forms = _whitened_forms(matrices, cov)
        super().__init__(len(self._forms), labels, inputs)
        self._law = FormLaw(self.labels, self._forms)

    def __repr__(self) -> str:
        return f"<QuadraticForms in {self._forms.shape[1]} variables, k={self.k}>"

    def as_mode_sum(self) -> ModeSum | None:
        """Return the equal `ModeSum` if the forms commute, as one form always does, or None."""
        if (law := self._law.as_mode_sum()) is None:
            return None
        return ModeSum(law.C, law.multiplicity, labels=self.labels, inputs=self.inputs)

    def _cf(self, s: Floats) -> Complexes:
        if (modes := self.as_mode_sum()) is not None:
            return modes._cf(s)
        return np.exp(log_cf(self._forms, s))

    def _cumulant(self, order: int) -> Floats:
        """κ_r = 2^(r−1) tr(A_a A_b …), summed over the orders of all indices but the first."""
        k, n, _ = self._forms.shape
        half = (order + 1) // 2
        require_memory(16.0 * k**half * n * n, f"a cumulant of order {order}", "Take a marginal")
        products = [np.eye(n)[None], self._forms]
        while len(products) <= half:
            products.append((products[-1][:, None] @ self._forms).reshape(-1, n, n))
        traces = np.tensordot(products[half], products[order - half], ([1, 2], [2, 1]))
        tensor = traces.reshape((k,) * order)
        # Each pass inserts one more index at every place among those that are already symmetric.
        for last in range(2, order):
            tensor = np.sum([tensor.swapaxes(i, last) for i in range(1, last + 1)], axis=0)
        return 2.0 ** (order - 1) * tensor

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        samples = np.empty((count, self.k))
        for start in range(0, count, 1024):
            block = samples[start : start + 1024]
            z = rng.standard_normal((len(block), self._forms.shape[1]))
            for axis, form in enumerate(self._forms):
                block[:, axis] = np.einsum("ij,ij->i", z @ form, z)
        return samples

    def _marginal(self, axes: list[int], labels: list[str]) -> Self:
        identity = np.eye(self._forms.shape[1])
        return type(self)(self._forms[axes], identity, labels=labels, inputs=self.inputs)


def _whitened_forms(matrices: ArrayLike, cov: ArrayLike) -> Floats:
    """Return symmetric A_m such that ξ_m = zᵀ A_m z, with z standard normal."""
    if isinstance(cov, Sized) and np.iterable(cov) and len(cov) > MAX_SIZE:
        raise InputError(
            f"cov has {len(cov)} rows, and the limit is {MAX_SIZE}; bin the data first"
        )
    covariance = checks.finite_array("cov", cov)
    if covariance.ndim != 2 or not 0 < len(covariance) == covariance.shape[1]:
        raise InputError(f"cov has shape {covariance.shape}; it must be a square matrix")
    n = len(covariance)
    forms = checks.finite_array("matrices", matrices)
    if forms.ndim not in (2, 3) or forms.shape[-2:] != (n, n) or forms.size == 0:
        raise InputError(f"matrices has shape {forms.shape}; to match cov it must be (k, {n}, {n})")
    require_memory(4.0 * forms.nbytes, "this set of forms", "Use fewer forms or variables")
    factor = checks.covariance_factor("cov", covariance)
    if factor.size == 0:
        raise InputError("cov is 0 everywhere, so ξ is not random")
    forms = factor.T @ forms.reshape(-1, n, n) @ factor
    return (forms + forms.swapaxes(1, 2)) / 2
