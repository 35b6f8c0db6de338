"""The sums that a table is made from."""

import numpy as np

from scr_models.compiled.routines import Reals, routine_for
from scr_models.compiled.simd import at, exp, log
from scr_models.likelihood.kernel.layout import STENCIL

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


GAUSS_PLACES = (0.06943184420297371, 0.33000947820757187, 0.6699905217924281, 0.9305681557970262)
GAUSS_WEIGHTS = (0.17392742256872679, 0.3260725774312732, 0.3260725774312732, 0.17392742256872679)


@routine_for("searches")
def add_stretch(across: float, low: float, high: float, weight: float, intervals: int, out: Reals) -> None:
    """The same sums along a line from `low` to `high` past its nearest point. Lengths are in the nodes' unit."""
    interval = int(log(1 + np.sqrt(across * across + low * low)) / STEP)
    while low < high and interval < intervals:
        radius = exp(STEP * (interval + 1)) - 1
        length, sums = (
            min(np.sqrt(max(radius * radius - across * across, low * low)), high) - low,
            at(out, interval * STENCIL),
        )
        for node in range(4):
            along, power = low + length * GAUSS_PLACES[node], weight * length * GAUSS_WEIGHTS[node]
            offset = log(1 + np.sqrt(across * across + along * along)) / STEP - interval - 0.5
            for order in range(STENCIL):
                sums[order] += power
                power *= offset
        low, interval = low + length + 1e-15 * high, interval + 1


@routine_for("searches")
def add_edge_moments(
    cells: Reals, n_cells: int, edges: Reals, n_edges: int, are_plots: int, intervals: int, out: Reals
) -> None:
    """Each edge has six numbers: its start, its direction, its length and its effort."""
    for cell in range(n_cells):
        sums = at(out, cell * intervals * STENCIL)
        for number in range(n_edges):
            edge = at(edges, 6 * number)
            dx, dy = edge[0] - cells[2 * cell], edge[1] - cells[2 * cell + 1]
            start, across = dx * edge[2] + dy * edge[3], dx * edge[3] - dy * edge[2]
            end, weight = start + edge[4], edge[5] * across if are_plots else edge[5]
            if end > 0:
                add_stretch(across, max(start, 0.0), end, weight, intervals, sums)
            if start < 0:
                add_stretch(across, max(-end, 0.0), -start, weight, intervals, sums)
