"""Moves between sessions on the grid of cells: of single animals at random, and of a whole population's density."""

from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend, as_data, take
from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.space.statespace import StateSpace


class CellMoves(NamedTuple):
    movement: str
    grid: np.ndarray  # (cell, 2): its row and column
    spacing: np.ndarray  # between rows, and between columns


def cell_moves(space: StateSpace, movement: str) -> CellMoves:
    index = space.lattice.index[:, ::-1]
    basis = space.lattice.basis[::-1]
    spacing = np.linalg.norm(basis, axis=1)
    if movement in ("static", "independent"):
        # No distance is needed, so any grid will do that is full and keeps neighbours near.
        side = int(np.ceil(np.sqrt(len(space))))
        row = np.argsort(np.lexsort(space.xy.T)) // side
        return CellMoves(
            movement, np.column_stack([row, np.argsort(np.lexsort([space.xy[:, 0], row])) % side]), spacing
        )
    space.require_equal_cells(f"{movement!r} movement")
    if not space.lattice.is_rectangular(space.xy):
        raise DataError(
            f"{movement!r} movement needs cells on a regular grid with right angles. Make the state-space with "
            "StateSpace.from_buffer, from_raster or from_polygon."
        )
    return CellMoves(movement, index - index.min(axis=0), spacing)


def _dispersed(moves: CellMoves, cells: np.ndarray, dispersal: float, rng: np.random.Generator) -> np.ndarray:
    """A move that would leave the habitat is drawn again."""
    shape = moves.grid.max(axis=0) + 1
    reach = np.minimum(shape - 1, 25 * dispersal // moves.spacing + 1).astype(int)
    steps = np.indices(2 * reach + 1).reshape(2, -1).T - reach
    away = np.linalg.norm(steps * moves.spacing, axis=1) / dispersal
    weights = np.exp(-(away**2) / 2 if moves.movement == "normal" else -away)
    cell_at = np.full(shape + 2 * reach, -1)
    cell_at[*(moves.grid + reach).T] = np.arange(len(moves.grid))
    moved = np.full(len(cells), -1)
    while len(waiting := np.flatnonzero(moved < 0)):
        moved[waiting] = cell_at[*(moves.grid[cells[waiting]] + reach + steps[pick(weights, rng, len(waiting))]).T]
    return moved


def next_cells(
    moves: CellMoves, cells: np.ndarray, log_dispersal: np.ndarray, settling: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Where survivors go, each with its own dispersal."""
    if moves.movement == "independent":
        return pick(settling, rng, len(cells))
    cells = cells.copy()
    for value in np.unique(log_dispersal) if moves.movement in ("normal", "exponential") else ():
        cells[log_dispersal == value] = _dispersed(moves, cells[log_dispersal == value], np.exp(value), rng)
    return cells


def _convolved(moves: CellMoves, by_cell: Array, log_dispersal: Array, xp: Backend) -> Array:
    """The sum over all cells of a value times the weight of the move from there, as products of matrices."""
    n_rows, n_columns = moves.grid.max(axis=0) + 1
    scale = xp.exp(-log_dispersal)
    cell_at = np.zeros((3 * n_rows, n_columns), dtype=int)
    cell_at[n_rows:][*moves.grid.T] = 1 + np.arange(len(moves.grid))
    padded = xp.concatenate([np.zeros(1), by_cell])
    rows = np.arange(n_rows)
    columns = np.arange(n_columns)
    rows_apart, columns_apart = (np.abs(np.subtract.outer(one, one)) for one in (rows, columns))
    if moves.movement == "normal":
        down, across = (
            xp.exp(-((as_data(one * step, xp) * scale) ** 2) / 2)
            for one, step in zip((rows, columns), moves.spacing, strict=True)
        )
        grid = xp.dot(take(down, rows_apart, xp), take(padded, cell_at[n_rows:-n_rows], xp))
        grid = xp.dot(grid, take(across, columns_apart, xp))
    elif xp is np:
        apart = np.hypot.outer(
            *(np.arange(1 - n, n) * step for n, step in zip((n_rows, n_columns), moves.spacing, strict=True))
        )
        grid = np.maximum(fftconvolve(np.exp(-apart * scale), padded[cell_at[n_rows:-n_rows]], "valid"), 0)
    else:
        fix = "Use larger cells, or normal movement, where survival follows the habitat."
        within_limit("design values", 20.0 * n_rows * n_columns * (n_rows + n_columns), fix)
        weights = xp.exp(-as_data(np.hypot.outer(rows * moves.spacing[0], columns * moves.spacing[1]), xp) * scale)
        shifts = np.arange(1 - n_rows, n_rows)
        shifted = take(padded, cell_at[n_rows + rows[:, None] + shifts].reshape(n_rows, -1), xp)
        index = (np.abs(shifts)[:, None, None] * n_columns + columns_apart).reshape(-1, n_columns)
        grid = xp.dot(shifted, take(weights, index, xp, axes=2))
    return take(grid, moves.grid @ [n_columns, 1], xp, axes=2)


def moved_density(moves: CellMoves, density: Array, log_dispersal: Array, settling: Array, xp: Backend) -> Array:
    """Where the survivors of one kind will be, from where they are."""
    if moves.movement in ("static", "independent"):
        return density if moves.movement == "static" else density.sum() * settling
    totals = _convolved(moves, np.ones(len(moves.grid)), log_dispersal, xp)
    return _convolved(moves, density / totals, log_dispersal, xp)
