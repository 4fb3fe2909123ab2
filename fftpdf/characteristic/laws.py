"""The numbers that define a distribution, already checked. Grids keep them and files store them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..checks import Floats, covariance_factor
from .forms import common_eigenvalues
from .frame import Frame
from .modes import Modes, whiten


@dataclass(frozen=True, eq=False)
class ModeLaw:
    """ξ = shift + 2 Σ_n C_n G_n + noise, with G_n ~ Gamma(multiplicity_n)."""

    labels: tuple[str, ...]
    C: Floats
    multiplicity: Floats
    shift: Floats
    noise_cov: Floats
    grain: float = 0.0  # if the noise stands for many weak modes: their largest weight

    @cached_property
    def noise_rows(self) -> Floats:
        """Rows f_r with Σ f_r f_rᵀ = noise_cov."""
        if not self.noise_cov.any():
            return np.zeros((0, len(self.labels)))
        return covariance_factor("noise_cov", self.noise_cov).T

    @cached_property
    def whitened(self) -> tuple[Frame, Modes]:
        """The frame, and the modes in it. Raises InputError if there is no density."""
        shift = self.shift.copy()
        return whiten(2 * self.C, self.multiplicity, shift, self.noise_rows, self.labels)

    def as_mode_sum(self) -> Self:
        """Return this law."""
        return self

    def marginal(self, axes: list[int]) -> "ModeLaw":
        """Return the law of some axes."""
        labels, noise_cov = tuple(self.labels[a] for a in axes), self.noise_cov[np.ix_(axes, axes)]
        return ModeLaw(
            labels, self.C[:, axes], self.multiplicity, self.shift[axes], noise_cov, self.grain
        )


@dataclass(frozen=True, eq=False)
class FormLaw:
    """ξ_a = zᵀ A_a z, for symmetric forms A_a and a standard normal vector z."""

    labels: tuple[str, ...]
    forms: Floats

    @cached_property
    def whitened(self) -> tuple[Frame, Floats]:
        """The frame, and the forms B_a in it, for which 2 tr(B_a B_b) = δ_ab."""
        k, n, _ = self.forms.shape
        rows, columns = np.triu_indices(n)
        entries = self.forms[:, rows, columns] * np.where(rows == columns, 2**0.5, 2.0)
        frame = Frame.of(entries.T, np.zeros(k), self.labels)
        return frame, np.tensordot(frame.inverse.T, self.forms, 1)

    @cached_property
    def _modes(self) -> ModeLaw | None:
        values, k = common_eigenvalues(self.forms), len(self.forms)
        if values is None:
            return None
        return ModeLaw(
            self.labels, values, np.full(len(values), 0.5), np.zeros(k), np.zeros((k, k))
        )

    def as_mode_sum(self) -> ModeLaw | None:
        """Return the equal sum of real modes if the forms commute, or None."""
        return self._modes

    def marginal(self, axes: list[int]) -> "FormLaw":
        """Return the law of some axes."""
        return FormLaw(tuple(self.labels[a] for a in axes), self.forms[axes])


Law = ModeLaw | FormLaw


def simplest(law: Law) -> Law:
    """Return the law as a sum of modes, if it is one."""
    return law.as_mode_sum() or law
