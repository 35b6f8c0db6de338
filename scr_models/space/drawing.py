"""The north-up raster that shows a state-space."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.spatial import KDTree

from scr_models.space.lattice import Lattice, square_lattice

REACH = 0.8  # in its own widths, of a cell that is not square
FINENESS = 3  # pixels across a cell that stands on no grid


class Drawing(NamedTuple):
    pixel: np.ndarray  # each cell's own, as a flat index
    y: np.ndarray
    x: np.ndarray
    width: float  # of a pixel
    height: float
    covered: np.ndarray  # the pixels of habitat
    cell: np.ndarray  # that each of those shows

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The west, east, south and north edges."""
        x, y = self.x, self.y
        return x[0] - self.width / 2, x[-1] + self.width / 2, y[-1] - self.height / 2, y[0] + self.height / 2

    def paint(self, by_cell: np.ndarray) -> np.ndarray:
        """From values along a last axis of cells to images, with NaN outside the habitat."""
        image = np.full(
            (*by_cell.shape[:-1], len(self.y) * len(self.x)), np.nan, dtype=np.result_type(by_cell, np.float32)
        )
        image[..., self.covered] = by_cell[..., self.cell]
        return image.reshape(*by_cell.shape[:-1], len(self.y), len(self.x))


def pixel_for_each_cell(lattice: Lattice) -> Drawing:
    (pixel, y, x), width = lattice.pixels(), lattice.basis[0, 0]
    return Drawing(pixel, y, x, width, lattice.cell_area / width, pixel, np.arange(len(pixel)))


def by_nearest_cell(xy: np.ndarray, sizes: np.ndarray) -> Drawing:
    """For cells of these areas on a bent grid. Finer pixels show the nearest, and cover the same area in all."""
    step, margin = np.sqrt(np.median(sizes)) / FINENESS, np.sqrt(sizes.max())
    lattice = square_lattice(np.vstack([xy, xy.min(axis=0) - margin, xy.max(axis=0) + margin]), step)
    own = pixel_for_each_cell(lattice)
    gaps, cell = KDTree(xy).query(np.dstack(np.meshgrid(own.x, own.y)).reshape(-1, 2))
    away = gaps / np.sqrt(sizes[cell])
    is_inland = binary_erosion((away < REACH).reshape(len(own.y), -1), iterations=2).ravel()
    order = np.argsort(np.where(is_inland, 0, away), kind="stable")
    covered = np.union1d(order[: max(round(sizes.sum() / step**2), is_inland.sum())], own.pixel[:-2])
    cell[own.pixel[:-2]] = np.arange(len(xy))
    return own._replace(pixel=own.pixel[:-2], covered=covered, cell=cell[covered])
