"""The saddlepoint and contour methods, for quadratic forms that don't commute."""

import math

import numpy as np

from ..characteristic import forms as characteristic
from ..characteristic import polar
from ..checks import Floats
from . import contour
from .form_tilting import FormTilt, is_large
from .saddlepoint import next_order

MAX_CONTOUR_AXES = 3

_SECONDS_PER_POINT = 1.5e-7  # of handling, beside ψ itself


def by_saddlepoint(tilted: FormTilt) -> tuple[float, float]:
    """Return log p and its estimated error, by the formula of `saddlepoint`.

    For whitened forms, κ_abc = 8 tr(B_a B_b B_c) and κ_aabb = 16 tr(2 B_a² B_b² + (B_a B_b)²).
    """
    k, n, _ = tilted.forms.shape
    # In large problems these products are most of the work, for only a small correction.
    forms = tilted.forms.astype(np.float32 if is_large(tilted.forms) else np.float64)
    rows, third = forms.reshape(k, -1), np.zeros((k, k, k))
    squares, alternating = np.zeros((n, n)), 0.0
    for a in range(k):
        products = (forms[a:].reshape(-1, n) @ forms[a]).reshape(-1, n, n)
        third[a, a:] = third[a:, a] = 8 * (products.reshape(k - a, -1) @ rows.T)
        # In single precision these terms can be subnormal, which is ten times slower.
        traces = np.einsum("bij,bji->b", products, products, dtype=float)
        alternating += 2 * traces.sum() - traces[0]
        squares += products[0]
    fourth = 16 * (2 * np.vdot(squares, squares) + alternating)
    pull = np.einsum("aac->c", third)
    correction = fourth / 8 - pull @ pull / 8 - np.vdot(third, third) / 12
    error = next_order(32 * np.vdot(squares @ squares, squares), k) + tilted.rounding
    return tilted.log_factor + correction - k / 2 * math.log(2 * math.pi), error


def by_contour(tilted: FormTilt, tol: float | None, seconds: float) -> tuple[float, float]:
    """Return log p and its error, by the rule of `contour`."""
    k = len(tilted.forms)
    rule = contour.Rule.of(k, tol)
    limits = characteristic.extent(tilted.forms, np.eye(k), rule.aliasing / (2 * k))
    steps = contour.lattice_steps(limits, tilted.point)

    def integrate(radius: float) -> tuple[Floats, float, float]:
        psi = polar.evaluator(tilted.forms, rule.aliasing, radius, 2 * np.prod(radius / steps))
        axes = [step * np.arange(-int(radius / step), int(radius / step) + 1) for step in steps]
        plane = np.stack(np.meshgrid([0.0], *axes[1:], indexing="ij"), axis=-1).reshape(-1, k)
        sums, count = np.zeros(len(contour.FILTER_POWERS)), 0
        for first in axes[0][axes[0] >= 0]:
            plane[:, 0] = first
            u = plane[(squares := np.square(plane / radius).sum(axis=1)) < 1]
            terms = (psi.cf(u) * np.exp(-1j * (u @ tilted.point))).real * (2 if first else 1)
            sums += terms @ rule.filters(squares[squares < 1])
            count += len(u)
        return sums, psi.error, count * (psi.seconds_per_point + _SECONDS_PER_POINT)

    value, error = rule.converge(integrate, steps, seconds)
    return tilted.log_factor + value, error + tilted.rounding
