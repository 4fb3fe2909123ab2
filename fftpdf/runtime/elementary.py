"""Elementary functions on `Lanes`, good to a few units in the last place.

libm takes one number at a time, and numba has no vector version unless Intel's SVML is installed.
Each function reduces its argument and sums a Taylor series.
"""

import math

from .jit import inline
from .lanes import Lanes, binary_exponent, fma, polynomial, power_of_two, rint, where

_LOG2, _LOG2_REST = math.log(2), 2.3190468138462996e-17
_PI_REST = math.sin(math.pi)  # π − float(π)

_EXP = tuple(1 / math.factorial(i) for i in range(14))
_SIN = tuple((-1) ** i / math.factorial(2 * i + 1) for i in range(11))
_COS = tuple((-1) ** i / math.factorial(2 * i) for i in range(11))
_ARTANH = tuple(1 / (2 * i + 1) for i in range(10))
_ARCTAN = tuple((-1) ** i / (2 * i + 1) for i in range(19))


@inline
def exp(x: Lanes) -> Lanes:
    """Return eˣ. It is 0 below −708, and infinite above 709."""
    n = rint(x * (1 / _LOG2))
    value = polynomial(fma(n, -_LOG2, x) - n * _LOG2_REST, _EXP) * power_of_two(n)
    return where(x < -708.0, 0.0, where(x > 709.0, math.inf, value))


@inline
def complex_exp(re: Lanes, im: Lanes) -> tuple[Lanes, Lanes]:
    """Return the real and imaginary parts of exp(re + i im)."""
    half_turns = rint(im * (1 / math.pi))
    angle = fma(half_turns, -math.pi, im) - half_turns * _PI_REST
    is_odd = abs(half_turns - 2.0 * rint(0.5 * half_turns))
    size = exp(re) * (1.0 - 2.0 * is_odd)
    return size * polynomial(angle * angle, _COS), size * angle * polynomial(angle * angle, _SIN)


@inline
def _log_of_sum(x: Lanes, rest: Lanes) -> Lanes:
    """Return log(x + rest), where rest is the rounding error of x."""
    n = binary_exponent(x * math.sqrt(2))
    scale = power_of_two(-n)
    mantissa = x * scale
    ratio = (mantissa - 1.0 + rest * scale) / (mantissa + 1.0)
    value = n * _LOG2 + 2.0 * ratio * polynomial(ratio * ratio, _ARTANH)
    return where(x > 1e307, math.inf, value)


@inline
def log(x: Lanes) -> Lanes:
    """Return log x for x above 1e-307. It is infinite above 1e307."""
    return _log_of_sum(x, 0.0)


@inline
def log1p_product(a: Lanes, b: Lanes) -> Lanes:
    """Return log(1 + a b), accurate where a b is near 0, and where it is near −1."""
    x = fma(a, b, 1.0)
    return _log_of_sum(x, fma(a, b, 1.0 - x))


@inline
def arctan2(y: Lanes, x: Lanes) -> Lanes:
    """Return the angle of x + i y, from −π to π."""
    steep = abs(y) > abs(x)
    small, large = where(steep, abs(x), abs(y)), where(steep, abs(y), abs(x))
    turned = small > math.tan(math.pi / 8) * large
    tangent = where(turned, small - large, small) / where(turned, small + large, large)
    angle = tangent * polynomial(tangent * tangent, _ARCTAN) + where(turned, math.pi / 4, 0.0)
    angle = where(steep, math.pi / 2 - angle, angle)
    angle = where(x < 0.0, math.pi - angle, angle)
    return where(y < 0.0, -angle, angle)
