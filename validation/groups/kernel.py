"""One small grid through each of the kernel's two loops over modes."""

from collections.abc import Iterator

from .. import known
from ..grid_errors import grid_error
from ..results import Check, check


def checks(quick: bool) -> Iterator[Check]:
    """Yield the same two rows, quick or not."""
    whole = known.reference("gaussian, zero lag, 16 modes")
    yield check("whole multiplicities", grid_error, whole, method="fft", shape=64)
    fractional = known.two_modes(1.0, 6.5, -0.4, 4.5)
    yield check("fractional multiplicities", grid_error, fractional, method="fft", shape=64)
