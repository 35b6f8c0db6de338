"""Tables that turn a hazard at a few dozen radii into its sum over all traps, for every cell.

The hazard at any distance is a 12-point Lagrange interpolation between radial nodes, which is
linear in its values there. Nodes are even in log(1 + d / d0), so one table serves a wide range of
sigma. The kernel checks the interpolation at every call and sums trap by trap where it is poor.
"""

import hashlib
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial
from scipy.interpolate import BarycentricInterpolator
from scipy.spatial import KDTree

from scr_models.compiled.routines import from_python
from scr_models.data.searched import Searched
from scr_models.likelihood.detection import GAUSSIAN, LINEAR
from scr_models.likelihood.kernel.hazards import LOG_CUT
from scr_models.likelihood.kernel.layout import BLOCK, MAX_NODES, STENCIL
from scr_models.likelihood.kernel.moments import STEP, add_edge_moments, add_moments
from scr_models.limits import within_limit

# A table leaves out the pairs too far apart to matter until sigma is this many times its typical value.
HEADROOM = 2.2
ALL_PAIRS = 2e7  # up to here it leaves out none
FEWEST_TRAPS = 8
MOST_BYTES = 6e8


@cache
def _lagrange_basis(inside: int) -> np.ndarray:
    """The coefficients of each node's polynomial, for the interval that has so many of the nodes before its own."""
    places = np.arange(STENCIL) - inside - 0.5
    pairs = ((node, np.delete(places, k)) for k, node in enumerate(places))
    return np.column_stack([polynomial.polyfromroots(rest) / np.prod(node - rest) for node, rest in pairs])


class Tables:
    def __init__(self, falloff: int, typical_sigma: float, farthest: float, nearest: float, pairs: float) -> None:
        sigmas = {GAUSSIAN: np.sqrt(2 * LOG_CUT), LINEAR: LOG_CUT}.get(falloff, np.inf)
        reach = farthest if pairs <= ALL_PAIRS else min(farthest, nearest + sigmas * HEADROOM * typical_sigma)
        self.unit = typical_sigma / 3
        wanted = int(np.log1p(reach / self.unit) / STEP) + 1
        self.intervals = int(np.clip(wanted, STENCIL, MAX_NODES - STENCIL // 2))
        self.distances = self.unit * np.expm1(STEP * np.arange(self.intervals + STENCIL // 2))
        self.complete = self.distances[self.intervals] > farthest
        self.near_node = min(int(np.searchsorted(self.distances, nearest)), self.intervals)
        self.first_nodes: list[int] = []
        self.blocks: list[np.ndarray] = []
        self.bytes = 0
        self._made: dict[bytes, int] = {}

    @cached_property
    def _from_moments(self) -> np.ndarray:
        matrix = np.zeros((self.intervals, STENCIL, len(self.distances)))
        for interval in range(self.intervals):
            inside = min(interval, STENCIL // 2 - 1)
            matrix[interval, :, interval - inside : interval - inside + STENCIL] = _lagrange_basis(inside)
        return matrix.reshape(-1, len(self.distances))

    def add(self, cells: np.ndarray, traps: np.ndarray, effort: np.ndarray) -> int:
        """Make a table and return its first block, or -1 where summing trap by trap is the better way."""
        if len(traps) < FEWEST_TRAPS:
            return -1
        key = hashlib.sha1(np.concatenate([[len(cells)], cells.ravel(), traps.ravel(), effort]).data).digest()
        if key not in self._made:  # sessions often repeat their traps
            self._made[key] = self._add(cells, traps, effort)
        return self._made[key]

    def _add(self, cells: np.ndarray, traps: np.ndarray, effort: np.ndarray) -> int:
        if self.bytes + 4 * len(cells) * len(self.distances) > MOST_BYTES:
            return -1
        start, finder = len(self.blocks), KDTree(traps)
        for low in range(0, len(cells), BLOCK):
            block = cells[low : low + BLOCK]
            radius = self.distances[self.intervals] + np.linalg.norm(block - block.mean(axis=0), axis=1).max()
            near = np.array(finder.query_ball_point(block.mean(axis=0), radius), dtype=int)
            moments = np.zeros((BLOCK, self.intervals, STENCIL))
            xy, rows = (
                np.ascontiguousarray(block, dtype=float),
                np.array([*traps[near].T, effort[near], effort[near]], dtype=float),
            )
            sizes = len(xy), rows.ctypes.data, len(near), self.unit, self.intervals
            from_python(add_moments)(xy.ctypes.data, *sizes, moments.ctypes.data)
            table = np.zeros((len(self.distances), BLOCK), dtype=np.float32)
            for interval in np.flatnonzero(moments[:, :, 0].any(axis=0))[:1]:
                rest = moments[:, interval:].reshape(BLOCK, -1)
                table[:] = (rest @ self._from_moments[interval * STENCIL :]).T
            self._keep(table)
        return start

    def _keep(self, table: np.ndarray) -> None:
        used = np.flatnonzero(table.any(axis=1))
        self.first_nodes.append(used[0] if len(used) else len(table))
        self.blocks.append(table[self.first_nodes[-1] :].astype(np.float32).ravel())
        self.bytes += self.blocks[-1].nbytes

    @cached_property
    def _enclosed(self) -> np.ndarray:
        """From a function's values at the nodes to those of its integral times the radius, over the radius squared."""
        size, (places, weights) = len(self.distances), np.polynomial.legendre.leggauss(STENCIL)
        # Unseeded, SciPy's shuffle of the nodes would change the last digit, and so a seeded fit's draws.
        rings, basis = np.zeros((size, size)), BarycentricInterpolator(np.arange(STENCIL), np.eye(STENCIL), rng=0)
        for interval in range(size - 1):
            first, place = np.clip(interval + 1 - STENCIL // 2, 0, size - STENCIL), interval + (1 + places) / 2
            radius = self.unit * np.expm1(STEP * place)
            rings[interval + 1, first : first + STENCIL] = (weights / 2 * radius * STEP * (radius + self.unit)) @ basis(
                place - first
            )
        return np.vstack([np.eye(size)[0] / 2, rings.cumsum(axis=0)[1:] / self.distances[1:, None] ** 2])

    def add_searched(self, cells: np.ndarray, searched: Searched, effort: np.ndarray) -> int:
        """A table of the integral over plots or lines, with this effort in each. Returns its first block."""
        start, edges, are_plots = len(self.blocks), searched.edges, searched.are_plots
        rows = np.column_stack([edges.start / self.unit, edges.direction, edges.length / self.unit, effort[edges.trap]])
        rows = np.ascontiguousarray(rows[rows[:, 5] != 0])
        to_table = self._from_moments @ self._enclosed * self.unit**2 if are_plots else self._from_moments * self.unit
        rings, add = self._enclosed[-1] * self.distances[-1] ** 2, from_python(add_edge_moments)
        for low in range(0, len(cells), BLOCK):
            xy, moments = (
                np.ascontiguousarray(cells[low : low + BLOCK] / self.unit),
                np.zeros((BLOCK, self.intervals, STENCIL)),
            )
            add(
                xy.ctypes.data,
                len(xy),
                rows.ctypes.data,
                len(rows),
                int(are_plots),
                self.intervals,
                moments.ctypes.data,
            )
            table = moments.reshape(BLOCK, -1) @ to_table
            # Nearer than any edge, a ring is wholly inside a plot or wholly outside, where all but rounding cancels.
            clear = np.arange(len(rings)) < moments[:, :, 0].astype(bool).argmax(axis=1)[:, None] - STENCIL
            self._keep(np.where(clear & (np.abs(table) < 1e-6 * np.abs(rings)), 0, table).T)
            within_limit(
                "hazard values", self.bytes / 4, "Use larger cells, or fewer covariates of the plots or lines."
            )
        return start

    def contents(self) -> dict[str, object]:
        return {
            "n_tables": len(self.blocks),
            "n_nodes": len(self.distances),
            "near_node": self.near_node,
            "tables_complete": self.complete,
            "node_distance": self.distances,
            "block_first_node": self.first_nodes,
            "block_table": np.cumsum([0, *map(len, self.blocks)]),
            "tables": np.concatenate([np.zeros(0, dtype=np.float32), *self.blocks]),
        }
