"""Invert a ψ that is only known as a function: grow the lattice from the origin, tile by tile."""

import math
from collections.abc import Callable

import numpy as np

from ..checks import Complexes, Floats, Integers
from ..runtime.settings import settings
from .density import TRUNCATION, Density, by_fft, out_of_reach
from .folding import Bins, fold_values
from .lattice import Lattice

_TILE_EDGES = (32, 4, 4, 2)  # points along each axis, by k; 2 beyond that
_BATCH = 2**16  # points in one call of ψ
_SECONDS_PER_POINT = 1e-7  # of handling, beside ψ itself
_BYTES_PER_POINT = 56


def sampled_density(
    cf: Callable[[Floats], Complexes],
    seconds_per_point: float,
    lattice: Lattice,
    tol: float,
    other_errors: float,
    peak: float,
) -> tuple[Density, float]:
    """Return the density of cf(s), and a lower bound on its peak that is at least `peak`.

    `other_errors` are those of aliasing, rounding and of cf itself, as a share of the peak.
    """
    tiles = _Tiles(cf, lattice)
    most_points = min(
        settings().time_limit / (seconds_per_point + _SECONDS_PER_POINT),
        settings().memory_limit / _BYTES_PER_POINT,
    )
    while True:
        peak = max(peak, tiles.square_mass)
        missing, exponent = tiles.missing_mass()
        if missing <= TRUNCATION * tol * peak:
            break
        points = tiles.masses.size * tiles.size
        # Once the decay is an established power law, it says where this would end.
        growth = math.log(missing / (TRUNCATION * tol * peak)) / max(exponent - 1, 1e-3)
        room = math.log(most_points / points)
        if room < 0.3 or (points > min(most_points / 30, 2e6) and growth > 1.5 * room + 1):
            reachable = missing / peak / TRUNCATION * math.exp(-max(exponent - 1, 0) * room / 2)
            reason = "ψ decays too slowly for the time and memory limits of fftpdf.configure"
            raise out_of_reach(tol, reason, 2 * reachable)
        tiles.grow()

    lines, values = np.concatenate(tiles.lines), np.concatenate(tiles.values)
    del tiles

    def fold(chosen: Integers, bins: Bins) -> None:
        fold_values(values[chosen], lines[chosen], bins)

    return by_fft(lattice, lines, fold, 1e-8, missing + other_errors * peak, peak), peak


class _Tiles:
    """Cubes of lattice points, sheared to follow the whitened axes, and ψ on them."""

    def __init__(self, cf: Callable[[Floats], Complexes], lattice: Lattice) -> None:
        self._cf, self._lattice = cf, lattice
        self._k = k = len(lattice.sizes)
        self._edge = _TILE_EDGES[min(k, len(_TILE_EDGES)) - 1]
        self.size = self._edge**k
        # Each point of the half-space j_0 ≥ 0 stands for its mirror image too.
        self._weight = (2 if k > 1 else 1) / float(lattice.periods.prod())
        self._known: set[bytes] = set()
        self._places, self._is_open = np.empty((0, k), np.int32), np.empty(0, bool)
        self.masses = np.empty(0)  # Σ|ψ| per tile, in units of density
        self.square_mass = 0.0  # ∫p², which is at most the peak
        self.lines: list[Integers] = []
        self.values: list[Complexes] = []
        self._add(np.indices((2,) * k).reshape(k, -1).T - 1)

    def missing_mass(self) -> tuple[float, float]:
        """Extrapolate the masses of the tiles, ranked, by a power law. Return the rest and power.

        The ranking is complete down to the heaviest tile whose neighbours are unknown.
        """
        lightest = self.masses[self._is_open].max()
        ranked = np.sort(self.masses[self.masses >= lightest])
        if lightest == 0:
            return 0.0, math.inf
        exponent = math.log(ranked[len(ranked) // 2] / lightest) / math.log(2)
        if exponent <= 1.05:
            return math.inf, exponent
        return 2 * lightest * max(len(ranked) / (exponent - 1), 2 * self._k), exponent

    def grow(self) -> None:
        """Add the neighbours of the heaviest tiles on the rim, and some further out."""
        chosen = self._is_open & (self.masses >= self.masses[self._is_open].max() / 2)
        self._is_open &= ~chosen
        places, units = self._places[chosen], np.eye(self._k, dtype=np.int32)
        candidates = [places + step for step in (*units, *-units)]
        reach = int(np.abs(places).max())
        if self._k == 1:  # one tile per round would take too long
            candidates.append(np.arange(-reach * 9 // 8 - 1, reach * 9 // 8 + 1)[:, None])
            self._is_open[:] = False
        self._add(np.concatenate(candidates))

    def _add(self, places: Integers) -> None:
        places = np.ascontiguousarray(
            places[places[:, 0] >= 0] if self._k > 1 else places, np.int32
        )
        fresh = sorted(set(places.view(f"V{4 * self._k}").ravel().tolist()) - self._known)
        self._known.update(fresh)
        places = np.frombuffer(b"".join(fresh), np.int32).reshape(-1, self._k)
        batch = max(1, _BATCH // self.size)
        masses = [self._evaluate(places[at : at + batch]) for at in range(0, len(places), batch)]
        self.masses = np.concatenate([self.masses, *masses])
        self._places = np.concatenate([self._places, places])
        self._is_open = np.concatenate([self._is_open, np.ones(len(places), bool)])

    def _evaluate(self, places: Integers) -> Floats:
        """Store ψ(−s) exp(i s·ξ) on these tiles, where ξ is the first node. Return their masses."""
        k, edge, lattice = self._k, self._edge, self._lattice
        j = (edge * places[:, None] + np.indices((edge,) * k).reshape(k, -1).T).reshape(-1, k)
        for axis, row in enumerate(lattice.basis):
            j[:, axis] -= np.rint(j[:, :axis] @ row[:axis] / row[axis]).astype(int)
        s = j * (2 * np.pi / lattice.periods)
        values = self._cf(s).conj() * np.exp(1j * (s @ lattice.window.limits[:, 0]))
        self.lines.append(
            np.column_stack([j[::edge], np.full(len(j) // edge, edge)]).astype(np.int32)
        )
        self.values.append(values.reshape(-1, edge))
        sizes = np.abs(values)
        counted_once = (j[:, 0] == 0) & (k > 1)
        self.square_mass += self._weight * float(sizes**2 @ np.where(counted_once, 0.5, 1.0))
        return self._weight * sizes.reshape(len(places), -1).sum(axis=1)
