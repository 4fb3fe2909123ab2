"""The pointwise methods behind one interface: a Job in, log-densities and their errors out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..characteristic.laws import FormLaw, Law, ModeLaw
from ..checks import Floats, Seed
from ..runtime.settings import settings
from . import (
    contour,
    form_densities,
    form_tilting,
    gamma_product,
    particles,
    saddlepoint,
    tilting,
    univariate,
)

Result = tuple[Floats, Floats]

_EPSILON = 2.0**-52
_PARTICLE_ALLOWANCE = 10  # times the limit. They know early whether they will succeed.
_OUTSIDE = (-math.inf, 0.0)


@dataclass(frozen=True)
class Job:
    """Finite points, as given (xi) and whitened (x), and what is asked of them."""

    law: Law
    xi: Floats
    x: Floats
    tol: float | None
    rng: Seed
    is_last_resort: bool

    @property
    def goal(self) -> float | None:
        """The tolerance, less a little for rounding."""
        return None if self.tol is None else 0.99 * self.tol

    def unwhiten(self, values: Floats, errors: Floats) -> Result:
        """Turn log-densities of x into those of ξ, and add the rounding errors of whitening."""
        frame = self.law.whitened[0]
        values = values - frame.log_det
        sizes = np.where(np.isfinite(values), 4 + np.abs(values), 0.0)
        return values, errors + 2 * _EPSILON * frame.condition * sizes

    def collect(self, results: Iterator[tuple[float, float]]) -> Result:
        """Gather one result per point. Stop at a miss if the whole call must then fail."""
        values, errors = np.zeros(len(self.x)), np.full(len(self.x), np.inf)
        for row, (value, error) in enumerate(results):
            values[row], errors[row] = value, error
            if self.is_last_resort and self.tol is not None and error > self.tol:
                break
        return self.unwhiten(values, errors)


def is_gamma_product(law: Law) -> bool:
    """Return whether the density has a closed form, there being as many modes as axes."""
    return isinstance(law, ModeLaw) and law.whitened[1].is_gamma_product


def _by_contour(job: Job) -> Result:
    seconds = settings().time_limit / 2  # for the last ball; the smaller ones take the rest
    if isinstance(job.law, FormLaw):
        form_tilts = (form_tilting.tilt(job.law.whitened[1], x) for x in job.x)
        return job.collect(
            form_densities.by_contour(tilt, job.goal, seconds) if tilt else _OUTSIDE
            for tilt in form_tilts
        )
    modes = job.law.whitened[1]
    if modes.k == 1:
        return job.unwhiten(*univariate.log_density(modes, job.x))
    tilts = (tilting.tilt(modes, x) for x in job.x)
    return job.collect(
        contour.log_density(tilt, job.goal, seconds) if tilt else _OUTSIDE for tilt in tilts
    )


def _by_saddlepoint(job: Job) -> Result:
    if isinstance(job.law, ModeLaw):
        return job.unwhiten(*saddlepoint.log_density(job.law.whitened[1], job.x))
    tilts = (form_tilting.tilt(job.law.whitened[1], x) for x in job.x)
    return job.collect(form_densities.by_saddlepoint(tilt) if tilt else _OUTSIDE for tilt in tilts)


def _by_particles(job: Job) -> Result:
    assert isinstance(job.law, ModeLaw)
    rng, seconds = np.random.default_rng(job.rng), _PARTICLE_ALLOWANCE * settings().time_limit
    tilts = (tilting.tilt(job.law.whitened[1], x) for x in job.x)
    return job.collect(
        particles.log_density(tilt, job.goal, seconds, rng) if tilt else _OUTSIDE for tilt in tilts
    )


def _by_formula(job: Job) -> Result:
    assert isinstance(job.law, ModeLaw)
    if is_gamma_product(job.law):
        return gamma_product.log_density(job.law, job.xi, job.tol)
    return gamma_product.by_exact_formula(job.law, job.xi)


METHODS: dict[str, Callable[[Job], Result]] = {
    "contour": _by_contour,
    "saddlepoint": _by_saddlepoint,
    "particles": _by_particles,
    "exact": _by_formula,
}
