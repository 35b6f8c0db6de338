"""Shortest paths over a grid from every trap at once, and their slopes in the cost coefficients."""

from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import at, reduction

UNREACHABLE = 1e30
NEIGHBOURS = 8


@reduction
def shorten(here: Reals, distance: Reals, others: Ints, steps: Reals, n_traps: int) -> bool:
    """Take each trap's path through any of four neighbours where that is shorter. Returns whether any was."""
    a, b = at(distance, others[0] * n_traps), at(distance, others[1] * n_traps)
    c, d = at(distance, others[2] * n_traps), at(distance, others[3] * n_traps)
    to_a, to_b, to_c, to_d, gain = steps[0], steps[1], steps[2], steps[3], 0.0
    for trap in range(n_traps):
        old = here[trap]
        new = min(min(min(a[trap] + to_a, b[trap] + to_b), min(c[trap] + to_c, d[trap] + to_d)), old)
        here[trap] = new
        gain += 1.0 if new < old else 0.0
    return gain > 0


@routine_for("paths")
def sweep(
    neighbour: Ints, step: Reals, orders: Ints, n_cells: int, n_traps: int, changed: Ints, steps: Reals, distance: Reals
) -> None:
    """Bellman-Ford sweeps, repeated until nothing changes. Unlike Dijkstra's method they treat all traps alike.

    `distance` is (cell, trap), and `changed` marks the traps' cells. It has room for two clocks and a list.
    """
    visited, others = at(changed, n_cells), at(changed, 2 * n_cells)
    clock, number, busy = 1, 0, True
    while busy:
        busy = False
        for position in range(n_cells):
            cell = orders[(number // 2) % 2 * n_cells + (position if number % 2 else n_cells - 1 - position)]
            clock, count = clock + 1, 0
            for edge in range(NEIGHBOURS * cell, NEIGHBOURS * (cell + 1)):
                if neighbour[edge] >= 0 and changed[neighbour[edge]] > visited[cell]:
                    others[count], steps[count] = neighbour[edge], step[edge]
                    count += 1
            for spare in range(count, (count + 3) // 4 * 4):
                others[spare], steps[spare] = others[0], steps[0]
            for first in range(0, count, 4):
                if shorten(at(distance, cell * n_traps), distance, at(others, first), at(steps, first), n_traps):
                    changed[cell], busy = clock, True
            visited[cell] = clock
        number += 1


@routine_for("paths")
def carry_back(
    neighbour: Ints, step: Reals, distance: Reals, n_cells: int, links: Ints, bar: Reals, step_bar: Reals
) -> None:
    """For one trap, pass each distance's cotangent `bar` to every step of its path. `links` is scratch."""
    last_step, waiting = links, at(links, n_cells)
    for cell in range(n_cells):
        last_step[cell], waiting[cell] = -1, 0
    for cell in range(n_cells):
        best = UNREACHABLE
        for edge in range(NEIGHBOURS * cell, NEIGHBOURS * (cell + 1)):
            other = neighbour[edge]
            if other >= 0 and distance[other] + step[edge] < best and distance[other] < distance[cell]:
                best, last_step[cell] = distance[other] + step[edge], edge
        if last_step[cell] >= 0:
            waiting[neighbour[last_step[cell]]] += 1
    # From the tree's leaves inward: a cell passes on its total once all that lie beyond it have.
    for leaf in range(n_cells):
        cell = leaf
        while waiting[cell] == 0 and last_step[cell] >= 0:
            previous = neighbour[last_step[cell]]
            step_bar[last_step[cell]] += bar[cell]
            bar[previous] += bar[cell]
            waiting[cell], waiting[previous] = -1, waiting[previous] - 1
            cell = previous
