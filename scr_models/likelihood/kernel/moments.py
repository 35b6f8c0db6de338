"""The sums that a table is made from."""

import numpy as np

from scr_models.likelihood.kernel.layout import STENCIL
from scr_models.likelihood.kernel.routines import Reals, routine_for
from scr_models.likelihood.kernel.simd import at, log

STEP = 0.08  # between nodes, in log(1 + distance / unit)


@routine_for("traps")
def add_moments(
    cells: Reals, n_cells: int, traps: Reals, n_traps: int, unit: float, intervals: int, out: Reals
) -> None:
    """For each cell and interval between nodes, sum effort times powers of the place in the interval.

    `traps` has four rows: x, y, effort and scratch.
    """
    x, y, effort, place = traps, at(traps, n_traps), at(traps, 2 * n_traps), at(traps, 3 * n_traps)
    for cell in range(n_cells):
        cell_x, cell_y = cells[2 * cell], cells[2 * cell + 1]
        for j in range(n_traps):
            dx, dy = x[j] - cell_x, y[j] - cell_y
            place[j] = log(1 + np.sqrt(dx * dx + dy * dy) / unit) / STEP
        for j in range(n_traps):
            if place[j] < intervals:
                interval = int(place[j])
                sums, offset, power = (
                    at(out, (cell * intervals + interval) * STENCIL),
                    place[j] - interval - 0.5,
                    effort[j],
                )
                for order in range(STENCIL):
                    sums[order] += power
                    power *= offset
