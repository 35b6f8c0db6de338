"""The grid that cells stand on, which may be rotated, and its north-up picture."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from scr_models.limits import within_limit

# How far from its place on the grid a cell may lie, in cells.
MOST_STRAY = 0.25
MOST_MOVE = 3  # pixels


@dataclass(frozen=True, eq=False)
class Lattice:
    """A cell stands near `origin + index @ basis`."""

    origin: np.ndarray  # (2,)
    basis: np.ndarray  # (2, 2): the steps to the next cell, roughly east and north
    index: np.ndarray  # (cell, 2)

    @property
    def cell_area(self) -> float:
        return float(abs(np.linalg.det(self.basis)))

    def place(self, xy: np.ndarray) -> np.ndarray:
        """Coordinates in cells."""
        return (xy - self.origin) @ np.linalg.inv(self.basis)

    def stray(self, xy: np.ndarray) -> float:
        return float(np.abs(self.place(xy) - self.index).max())

    def is_rectangular(self, xy: np.ndarray) -> bool:
        """Whether these cells each have a place of their own, on a grid with right angles."""
        square = abs(self.basis[0] @ self.basis[1]) <= 0.02 * np.linalg.norm(self.basis, axis=1).prod()
        return bool(square and len(np.unique(self.index, axis=0)) == len(xy) and self.stray(xy) < MOST_STRAY)

    def find(self, index: np.ndarray) -> np.ndarray:
        """The cell at each index, or -1."""
        gaps, cells = KDTree(self.index).query(index, distance_upper_bound=0.5)
        return np.where(np.isfinite(gaps), cells, -1)

    def pixels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's flat pixel in a north-up raster, and the raster's y and x.

        A rotation is two shears, and a rounded shear moves whole rows. So each cell gets a pixel of its
        own and of its own area, and every sum and interval survives unblurred.
        """
        (a, c), (b, d) = self.basis
        height = d - b * c / a
        column = self.index[:, 0] + np.round(self.index[:, 1] * b / a).astype(int)
        row = self.index[:, 1] + np.round(column * c / height).astype(int)
        x = self.origin[0] + a * np.arange(column.min(), column.max() + 1)
        y = self.origin[1] + height * np.arange(row.max(), row.min() - 1, -1)
        within_limit("raster pixels", len(x) * len(y), "Map distant patches as sessions of their own.")
        return _spread_out((row.max() - row) * len(x) + column - column.min(), (len(y), len(x))), y, x


def _spread_out(pixel: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Of cells that are not on a grid, two may fall in one pixel. The second moves to a free one nearby, if any is."""
    pixel, steps = pixel.copy(), np.indices((2 * MOST_MOVE + 1,) * 2).reshape(2, -1).T - MOST_MOVE
    taken, first = np.unique(pixel, return_index=True)
    extra = np.setdiff1d(np.arange(len(pixel)), first)
    for step in steps[np.argsort(np.linalg.norm(steps, axis=1), kind="stable")] if len(extra) else ():
        target = np.ravel_multi_index(
            tuple((np.transpose(np.unravel_index(pixel[extra], shape)) + step).T), shape, "clip"
        )
        wanted, movers = np.unique(target, return_index=True)
        movers = movers[~np.isin(wanted, taken)]
        pixel[extra[movers]] = target[movers]
        taken, extra = np.union1d(taken, target[movers]), np.delete(extra, movers)
    return pixel


def _upright(basis: np.ndarray) -> np.ndarray:
    """The matrix that reorders and flips a basis so that it points roughly east, then north."""
    east = np.abs(basis[:, 0]) / np.linalg.norm(basis, axis=1)
    turn = np.eye(2, dtype=int)[:: 1 if east[0] >= east[1] else -1]
    return turn * np.where(np.diag(turn @ basis) < 0, -1, 1)[:, None]


def fitted(xy: np.ndarray, index: np.ndarray, guess: np.ndarray) -> Lattice:
    """The least-squares lattice for these indices; `guess` settles a step that they leave open."""
    middle = index.mean(axis=0)
    basis = guess + np.linalg.lstsq(index - middle, xy - xy.mean(axis=0) - (index - middle) @ guess, rcond=1e-9)[0]
    basis[np.abs(basis) < 1e-9 * np.abs(basis).max()] = 0
    turn = _upright(basis)
    return Lattice(xy.mean(axis=0) - middle @ basis, turn @ basis, index @ turn.T)


def _steps(xy: np.ndarray, spacing: float | None) -> np.ndarray:
    """The usual step to the nearest cell, and the usual one across it."""
    sample = xy[:: len(xy) // 2000 + 1]
    steps = xy[KDTree(xy).query(sample, k=min(13, len(xy)))[1][:, 1:]] - sample[:, None]

    def usual(vectors: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(vectors, axis=1)
        pick = vectors[np.argsort(lengths)[len(lengths) // 4]]
        vectors = vectors * np.where(vectors @ pick < 0, -1, 1)[:, None]
        return vectors[np.linalg.norm(vectors - pick, axis=1) < 0.2 * np.linalg.norm(pick)].mean(axis=0)

    first = usual(steps[:, 0])
    across = np.abs(steps @ first) < 0.6 * np.linalg.norm(steps, axis=2) * np.linalg.norm(first)
    if across.any():
        basis = np.array([first, usual(steps[np.arange(len(steps)), across.argmax(axis=1)][across.any(axis=1)])])
    else:
        basis = np.array([first, [-first[1], first[0]]])
    # Scattered cells of a finer grid are whole numbers of its steps apart.
    return basis / np.maximum(np.round(np.linalg.norm(basis, axis=1) / (spacing or np.inf)), 1)[:, None]


def usual_cell_area(xy: np.ndarray) -> float:
    """Of distinct points that stand on a grid, which may be bent."""
    return float(abs(np.linalg.det(_steps(xy, None))))


def find_lattice(xy: np.ndarray, spacing: float | None) -> Lattice | None:
    """The grid that distinct points stand on, if there is one."""
    if len(xy) < 2:
        return None
    distance = np.linalg.norm(xy - xy[np.argmin(np.linalg.norm(xy - np.median(xy, axis=0), axis=1))], axis=1)
    basis = _steps(xy, spacing)
    lattice, radius = Lattice(xy[np.argmin(distance)], basis, np.zeros((0, 2))), 4 * np.abs(basis).max()
    # Grown from the middle, so that a small error in the first steps never adds up to a whole cell.
    while len(lattice.index) < len(xy):
        near = xy[distance <= radius]
        lattice, radius = fitted(near, lattice.place(near).round().astype(int), lattice.basis), 3 * radius
        if lattice.cell_area < 0.5 * abs(np.linalg.det(basis)):
            return None
    distinct = len(np.unique(lattice.index, axis=0)) == len(xy)
    return lattice if distinct and lattice.stray(xy) < MOST_STRAY else None


def square_lattice(xy: np.ndarray, spacing: float) -> Lattice:
    """A north-up grid to draw scattered points on. Several may share a pixel."""
    return Lattice(xy.min(axis=0), spacing * np.eye(2), np.round((xy - xy.min(axis=0)) / spacing).astype(int))
