"""An unbiased estimate of the density by sequential Monte Carlo, for any k.

Given all other modes, x fixes the powers of k basis modes. The density is the mean, over the other
modes, of the basis modes' gamma densities at those values. Particles draw the other modes one by
one, and are steered and resampled by a guess at what the rest will contribute. A poor guess adds
variance, never bias.

Each island of particles gives one independent estimate, and their scatter gives the error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..checks import Floats
from ..runtime import threads
from ..runtime.lanes import WIDTH
from .particle_steps import draw_modes, resample, reweigh
from .tilting import Tilt

SIGMAS = 2.5  # the reported error, in standard errors

_FIRST_ISLANDS = 24
_FIRST_SIZE = 1024
_WIDEST_SCATTER = (
    0.6  # of log p between islands. Past it their mean is skewed, and its error unsure.
)
# The summed leverage of the modes in a stage, per unit of blur. Stages shorten towards the end,
# where the edges of the basis modes' densities come into focus.
_STAGE_LENGTH = 2.5
_STAGE_MODES = 256

# Noise enters as gamma variables of this shape, whose skewness of 2e-5 bounds the bias.
_NOISE_MULTIPLICITY = 1e10
_NOISE_BIAS = 1e-4


@dataclass(frozen=True)
class _Plan:
    """The basis modes' standardised powers are y = start − Σ_n a_n (G_n − m_n)."""

    start: Floats
    basis_multiplicity: Floats
    effects: Floats  # a_n, in the order of drawing
    multiplicity: Floats
    steering: Floats  # a_n times the precision of y, given the modes up to n
    stages: list[tuple[int, int, Floats]]  # modes from, to, and the precision after them
    log_factor: float

    @property
    def seconds_per_particle(self) -> float:
        count, k = self.effects.shape
        draws = np.where(self.multiplicity == 1, 8e-9, 4e-8).sum()
        return draws + 2e-10 * count * k + len(self.stages) * (2e-8 + 7e-9 * k + 1.2e-10 * k * k)


def log_density(
    tilted: Tilt, tol: float | None, seconds: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return log p and its error, which is at most `tol` if `seconds` are enough for that."""
    plan = _plan(tilted)
    floor = _NOISE_BIAS if len(tilted.modes.noise) else 1e-12
    size, islands, logs = _FIRST_SIZE, _FIRST_ISLANDS, np.empty(0)
    while True:
        seconds -= islands * size * plan.seconds_per_particle
        logs = np.concatenate([logs, _run_islands(plan, size, rng.spawn(islands))])
        value, scatter = _mean_of_logs(logs)
        error = SIGMAS * scatter / math.sqrt(len(logs)) + floor
        affordable = seconds / (size * plan.seconds_per_particle)
        if scatter > _WIDEST_SCATTER and affordable > 4 * _FIRST_ISLANDS and size < 2**18:
            size, islands, logs = 4 * size, _FIRST_ISLANDS, np.empty(0)
            continue
        if scatter > 2 * _WIDEST_SCATTER:
            error = max(error, float(np.std(logs)) if np.isfinite(logs).all() else math.inf)
        if tol is None or error <= tol:
            break
        needed = len(logs) * (1.05 * (error / tol) ** 2 - 1) if tol > floor else math.inf
        if needed > 2 * affordable or affordable < 1:
            break
        # The scatter of a few islands is itself uncertain, so approach the goal in steps.
        islands = math.ceil(min(max(needed, 8), 4 * len(logs), affordable))
    return tilted.log_factor + plan.log_factor + value, error + tilted.rounding


def _mean_of_logs(logs: Floats) -> tuple[float, float]:
    """Return the logarithm of the mean, and the relative standard deviation."""
    if not np.isfinite(largest := logs.max()):
        return 0.0, math.inf
    values = np.exp(logs - largest)
    return largest + math.log(values.mean()), values.std(ddof=1) / values.mean()


def _plan(tilted: Tilt) -> _Plan:
    modes = tilted.modes
    m = np.concatenate([modes.multiplicity, np.full(len(modes.noise), _NOISE_MULTIPLICITY)])
    rows = np.concatenate([np.sqrt(modes.multiplicity)[:, None] * modes.weights, modes.noise])
    basis = _choose_basis(rows)
    inverse = np.linalg.inv(rows[basis])
    effects, rest = np.delete(rows, basis, axis=0) @ inverse, np.delete(m, basis)
    order = np.argsort(-np.einsum("nk,nk->n", effects, effects), kind="stable")
    effects, rest = effects[order], rest[order]

    # Going backwards, each mode widens the covariance of y by one Sherman–Morrison step.
    precision, steering = np.eye(modes.k), np.empty_like(effects)
    ends, precisions, length = [len(rest)], [precision], 0.0
    for n in reversed(range(len(rest))):
        steering[n] = precision @ effects[n]
        leverage = steering[n] @ effects[n]
        precision = precision - np.outer(steering[n], steering[n] / (1 + leverage))
        length += leverage
        blur = 1 / precision.diagonal().mean() - 1
        if n and (length > _STAGE_LENGTH * (0.1 + blur) or ends[-1] - n == _STAGE_MODES):
            ends.append(n)
            precisions.append(precision)
            length = 0.0
    bounds = pairwise([0, *reversed(ends)])
    stages = [(*pair, after) for pair, after in zip(bounds, reversed(precisions), strict=True)]

    start = (tilted.point - modes.mean()) @ inverse
    log_factor = np.linalg.slogdet(inverse)[1] - start @ precision @ start / 2
    log_factor += sum(map(_log_gamma_at_mean, m[basis].tolist()))
    scale = 1 / np.sqrt(rest)[:, None]
    return _Plan(start, m[basis], effects * scale, rest, steering * scale, stages, log_factor)


def _choose_basis(rows: Floats) -> np.ndarray:
    """Return k rows that span nearly the largest volume: by pivoted QR, then by exchanges."""
    from scipy.linalg import qr

    k = rows.shape[1]
    basis = qr(rows.T, mode="r", pivoting=True)[1][:k]
    for _ in range(k):
        gains = np.abs(rows @ np.linalg.inv(rows[basis]))
        row, member = np.unravel_index(gains.argmax(), gains.shape)
        if gains[row, member] < 1.02:
            break
        basis[member] = row
    return basis


def _log_gamma_at_mean(m: float) -> float:
    """Return the log-density at 0 of a standardised Gamma(m) variable."""
    if m > 1e4:
        return -math.log(2 * math.pi) / 2 - 1 / (12 * m)
    return (m - 0.5) * math.log(m) - m - math.lgamma(m)


def _run_islands(plan: _Plan, size: int, streams: list[np.random.Generator]) -> Floats:
    logs = np.zeros(len(streams))

    def run(island: int, rng: np.random.Generator) -> Iterator[float]:
        y = np.tile(np.append(plan.start, 0 * plan.start)[:, None], (size // WIDTH, 1, WIDTH))
        spare, log_weights, guesses = np.empty_like(y), np.zeros(size), np.zeros(size)
        for first, last, precision in plan.stages:
            m = plan.multiplicity[first:last]
            draws = rng.standard_gamma(
                m[0] if len(set(m.tolist())) == 1 else m[:, None], (len(m), size)
            )
            draw_modes(
                plan.effects[first:last], plan.steering[first:last], m, draws, y, log_weights
            )
            is_final = last == len(plan.multiplicity)
            reweigh(plan.basis_multiplicity, precision, is_final, y, guesses, log_weights)
            gain, moved = resample(rng.random(), y, spare, guesses, log_weights)
            logs[island] += gain
            if moved:
                y, spare = spare, y
            yield 1 / len(streams) / len(plan.stages)

    seconds = len(streams) * size * plan.seconds_per_particle
    threads.run([run(*pair) for pair in enumerate(streams)], seconds, "Particles")
    return logs
