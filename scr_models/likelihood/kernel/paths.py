"""Shortest paths over a grid from every trap at once, and their slopes in the cost coefficients."""

from scr_models.compiled.lanes import WIDTH, Lanes, any_less, if_less, load, same, store, trailing_zeros
from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import at, inlined

UNREACHABLE = 1e30
NEIGHBOURS = 8


@inlined
def lesser(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, a, b)


@inlined
def shorten(here: Reals, distance: Reals, others: Ints, steps: Reals, n_traps: int) -> bool:
    """Take the paths of WIDTH traps through any neighbour where that is shorter. Returns whether any was."""
    old = load(here)
    first, second = old, old
    for edge in range(0, NEIGHBOURS, 2):
        first = lesser(first, load(at(distance, others[edge] * n_traps)) + same(steps[edge]))
        second = lesser(second, load(at(distance, others[edge + 1] * n_traps)) + same(steps[edge + 1]))
    new = lesser(first, second)
    store(here, new)
    return any_less(new, old)


@routine_for("paths")
def sweep(neighbour: Ints, step: Reals, orders: Ints, n_cells: int, n_traps: int, stale: Ints, distance: Reals) -> None:
    """Bellman-Ford sweeps, repeated until nothing changes. Unlike Dijkstra's method they treat all traps alike.

    `distance` is (cell, trap), for a multiple of WIDTH traps. A bit of `stale` marks a group of WIDTH traps whose
    distance from one of the cell's neighbours has changed.
    """
    number, busy = 0, True
    while busy:
        busy = False
        for position in range(n_cells):
            cell = orders[(number // 2) % 2 * n_cells + (position if number % 2 else n_cells - 1 - position)]
            groups, changed, others = stale[cell], 0, at(neighbour, NEIGHBOURS * cell)
            while groups:
                lowest = groups & -groups
                columns, groups = at(distance, WIDTH * trailing_zeros(lowest)), groups ^ lowest
                changed |= lowest * shorten(
                    at(columns, cell * n_traps), columns, others, at(step, NEIGHBOURS * cell), n_traps
                )
            for edge in range(NEIGHBOURS if changed else 0):
                stale[others[edge]] |= changed
            stale[cell], busy = 0, busy or changed != 0
        number += 1


@routine_for("paths")
def last_steps(neighbour: Ints, step: Reals, distance: Reals, n_cells: int, n_traps: int, out: Reals) -> None:
    """The edge by which each path ends, or -1, as (cell, trap) like `distance`."""
    for cell in range(n_cells):
        for trap in range(0, n_traps, WIDTH):
            here, best, last = load(at(distance, cell * n_traps + trap)), same(UNREACHABLE), same(-1.0)
            for edge in range(NEIGHBOURS * cell, NEIGHBOURS * (cell + 1)):
                there = load(at(distance, neighbour[edge] * n_traps + trap))
                through = if_less(there, here, there + same(step[edge]), same(UNREACHABLE))
                best, last = lesser(through, best), if_less(through, best, same(edge), last)
            store(at(out, cell * n_traps + trap), last)


@routine_for("paths")
def carry_back(
    neighbour: Ints, last: Reals, n_cells: int, n_traps: int, links: Ints, bar: Reals, step_bar: Reals
) -> None:
    """For one trap, pass each distance's cotangent `bar` to every step of its path. `links` is scratch."""
    edges, waiting, queue, n_queued = links, at(links, n_cells), at(links, 2 * n_cells), 0
    for cell in range(n_cells):
        edges[cell], waiting[cell] = int(last[cell * n_traps]), 0
    for cell in range(n_cells):
        if edges[cell] >= 0:
            waiting[neighbour[edges[cell]]] += 1
    # From the tree's leaves inward: a cell passes on its total once all that lie beyond it have.
    for cell in range(n_cells):
        queue[n_queued] = cell
        n_queued += waiting[cell] == 0
    for place in range(n_cells):
        cell = queue[place]
        if edges[cell] >= 0:
            previous = neighbour[edges[cell]]
            step_bar[edges[cell]] += bar[cell]
            bar[previous] += bar[cell]
            waiting[previous] -= 1
            queue[n_queued] = previous
            n_queued += waiting[previous] == 0
