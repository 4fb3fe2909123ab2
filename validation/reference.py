"""The stored exact log-densities, by name."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fftpdf.checks import Floats


@dataclass(frozen=True)
class Case:
    """Weights C (N × k), points xi (P × k), and the exact log-density at each."""

    name: str
    C: Floats
    xi: Floats
    logpdf: Floats

    @property
    def k(self) -> int:
        return self.C.shape[1]


CASES = {
    case["name"]: Case(case["name"], *(np.array(case[key]) for key in ("C", "xi", "logpdf")))
    for case in json.loads((Path(__file__).parent / "data" / "reference.json").read_text())
}
