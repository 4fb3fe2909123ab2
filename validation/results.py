"""What a check returns, when that counts as a miss, and how it is printed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Result:
    """A measured error, beside what was required and what the library claimed."""

    method: str
    tol: float
    true: float
    reported: float | None = None
    fault: str = ""  # a reason to fail, other than true > tol
    note: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.true <= self.tol) and not self.fault  # NaN fails


class Check(NamedTuple):
    """One row of the table, not yet measured."""

    case: str
    measure: Callable[[], Result]

    def run(self) -> Result:
        """Measure. An exception is a miss, and must not hide the rows after it."""
        try:
            return self.measure()
        except Exception as error:
            return Result("-", math.nan, math.nan, fault=f"{type(error).__name__}: {error}")


def check(case: str, measure: Callable[..., Result], *args: Any, **options: Any) -> Check:
    """Return the check that calls `measure` with these arguments."""
    return Check(case, partial(measure, *args, **options))


def share(method: str, allowed: float, failures: Sequence[str], count: int) -> Result:
    """Return the result of `count` trials, of which a share `allowed` may fail."""
    note = f"{len(failures)} of {count}"
    if not count:
        return Result(method, allowed, math.nan, fault="no trials")
    if len(failures) > allowed * count:
        note += ": " + "; ".join(failures[:8])
    return Result(method, allowed, len(failures) / count, note=note)


_LINE = "{:<66} {:<19} {:>9} {:>9} {:>9}  {}"
HEADER = _LINE.format("case", "method", "tolerance", "reported", "true", "verdict")


def line(case: str, result: Result) -> str:
    """Return a row of the table."""
    numbers = (result.tol, result.reported, result.true)
    cells = ["-" if number is None else f"{number:.1e}" for number in numbers]
    words = ("ok" if result.passed else "MISS", result.fault, result.note)
    return _LINE.format(case, result.method, *cells, "  ".join(filter(None, words)))
