"""Least-cost paths over a grid from WIDTH traps at a time, and their slopes in each cell's log cost.

A *sweep* goes through the cells line by line, and shortens each one's paths through the four neighbours that it has
passed. The four sweeps are quarter turns of one another, so one of them follows any path that bends little.
"""

from typing import NamedTuple

from scr_models.compiled.lanes import WIDTH, any_less, if_less, lesser, load, same, store, transpose
from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import aligned, at, exp, fill
from scr_models.compiled.views import viewer
from scr_models.likelihood.kernel.grids import set_run

UNREACHABLE = 1e30
SWEEPS = 4  # the second is the first backwards, and the fourth the third
EDGES = 4  # of a cell in one sweep; the first comes from the cell before it in its line

routine = routine_for("paths")


class Network(NamedTuple):
    n_cells: int
    n_traps: int
    scratch_size: int
    source: Ints  # each trap's nearest cell
    order: Ints  # the cell of each column of the distances
    cell: Ints  # (sweep, position)
    neighbour: Ints  # (sweep, position, edge); the cell itself for none
    length: Reals  # the same; infinite for none


class Scratch(NamedTuple):
    cost: Reals
    step: Reals  # an edge's length times the mean of its two cells' costs
    lanes: Reals  # distances as (cell, WIDTH traps)
    last_cell: Reals  # the same shape: the cell before this one on its path, or n_cells for none
    last_length: Reals
    square: Reals  # WIDTH by WIDTH
    cost_bar: Reals
    flow: Reals  # the cotangent of the distance to a cell, and to all that lie beyond it
    previous: Ints
    waiting: Ints
    queue: Ints


view_network, view_scratch = viewer(Network), viewer(Scratch, len(Network._fields))


@routine
def price_steps(network: Ints, log_cost: Reals, scratch: Reals) -> None:
    g, s = view_network(network, network), view_scratch(network, scratch)
    for cell in range(g.n_cells):
        s.cost[cell] = exp(min(max(log_cost[cell], -40.0), 40.0) if log_cost[cell] == log_cost[cell] else 0.0)
    for position in range(SWEEPS * g.n_cells):
        here = s.cost[g.cell[position]]
        for edge in range(EDGES * position, EDGES * (position + 1)):
            s.step[edge] = g.length[edge] * (here + s.cost[g.neighbour[edge]]) / 2


@routine
def sweep(network: Ints, scratch: Reals, number: int) -> bool:
    """Returns whether any path became shorter."""
    g, s = view_network(network, network), view_scratch(network, scratch)
    new, gain = same(UNREACHABLE), same(0.0)
    for position in range(number * g.n_cells, (number + 1) * g.n_cells):
        here, others, steps = (
            at(s.lanes, WIDTH * g.cell[position]),
            at(g.neighbour, EDGES * position),
            at(s.step, EDGES * position),
        )
        best = old = load(here)
        for edge in range(1, EDGES):
            best = lesser(best, load(at(s.lanes, WIDTH * others[edge])) + same(steps[edge]))
        new = lesser(best, new + same(steps[0]))
        store(here, new)
        gain = gain + (old - new)
    return any_less(same(0.0), gain)


@routine
def out_of_lanes(network: Ints, scratch: Reals, n_lanes: int, rows: Reals) -> None:
    """From (cell, lane) to (lane, column), a square at a time."""
    g, s = view_network(network, network), view_scratch(network, scratch)
    for low in range(0, g.n_cells, WIDTH):
        for i in range(WIDTH):
            store(at(s.square, WIDTH * i), load(at(s.lanes, WIDTH * g.order[min(low + i, g.n_cells - 1)])))
        transpose(s.square)
        for lane in range(n_lanes):
            set_run(at(rows, lane * g.n_cells + low), at(s.square, WIDTH * lane), min(WIDTH, g.n_cells - low), False)


@routine
def find_paths(network: Ints, log_cost: Reals, memory: Reals, distances: Reals) -> None:
    """Fill `distances`, as (trap, column). They are exact, since no edge of two opposite sweeps shortens any."""
    scratch = aligned(memory)
    g, s = view_network(network, network), view_scratch(network, scratch)
    price_steps(network, log_cost, scratch)
    for first in range(0, g.n_traps, WIDTH):
        n_lanes, number = min(WIDTH, g.n_traps - first), 0
        fill(s.lanes, UNREACHABLE, WIDTH * g.n_cells)
        for lane in range(n_lanes):
            s.lanes[WIDTH * g.source[first + lane] + lane] = 0.0
        while True:
            sweep(network, scratch, number)
            if not sweep(network, scratch, number + 1):
                break
            number = (number + 2) % SWEEPS
        out_of_lanes(network, scratch, n_lanes, at(distances, first * g.n_cells))


@routine
def find_last_steps(network: Ints, scratch: Reals) -> None:
    """The step by which each path ends. The first two sweeps hold all eight edges of a cell."""
    g, s = view_network(network, network), view_scratch(network, scratch)
    for position in range(g.n_cells):
        place, best, cell, length = WIDTH * g.cell[position], same(UNREACHABLE), same(g.n_cells), same(0.0)
        here = load(at(s.lanes, place))
        for first in (EDGES * position, EDGES * (2 * g.n_cells - 1 - position)):
            for edge in range(first, first + EDGES):
                there = load(at(s.lanes, WIDTH * g.neighbour[edge]))
                through = if_less(there, here, there + same(s.step[edge]), same(UNREACHABLE))
                cell = if_less(through, best, same(g.neighbour[edge]), cell)
                length, best = if_less(through, best, same(g.length[edge]), length), lesser(through, best)
        store(at(s.last_cell, place), cell)
        store(at(s.last_length, place), length)


@routine
def carry_back(network: Ints, scratch: Reals, lane: int, bar: Reals) -> None:
    """For one trap, pass each distance's cotangent `bar` to the cost of every cell on its path."""
    g, s = view_network(network, network), view_scratch(network, scratch)
    n = g.n_cells
    for cell in range(n):
        s.previous[cell], s.waiting[cell] = int(s.last_cell[WIDTH * cell + lane]), 0
        s.flow[g.order[cell]] = bar[cell]
    s.waiting[n], n_queued = 1, 0  # so that it is never queued
    for cell in range(n):
        s.waiting[s.previous[cell]] += 1
    # From the tree's leaves inward: a cell passes on its total once all that lie beyond it have.
    for cell in range(n):
        s.queue[n_queued] = cell
        n_queued += s.waiting[cell] == 0
    for place in range(n):
        cell = s.queue[place]
        previous = s.previous[cell]
        s.flow[previous] += s.flow[cell]
        s.waiting[previous] -= 1
        s.queue[n_queued] = previous
        n_queued += s.waiting[previous] == 0
    for cell in range(n):
        half = s.flow[cell] * s.last_length[WIDTH * cell + lane] / 2
        s.cost_bar[cell] += half
        s.cost_bar[s.previous[cell]] += half


@routine
def paths_backward(
    network: Ints, log_cost: Reals, memory: Reals, distances: Reals, distance_bar: Reals, log_cost_bar: Reals
) -> None:
    """Add the exact slope of the sum of `distance_bar` x `distances` in each cell's log cost."""
    scratch = aligned(memory)
    g, s = view_network(network, network), view_scratch(network, scratch)
    price_steps(network, log_cost, scratch)
    fill(s.cost_bar, 0.0, g.n_cells + 1)
    s.flow[g.n_cells] = 0.0
    for first in range(0, g.n_traps, WIDTH):
        for column in range(g.n_cells):
            lanes = at(s.lanes, WIDTH * g.order[column])
            for lane in range(WIDTH):
                lanes[lane] = distances[min(first + lane, g.n_traps - 1) * g.n_cells + column]
        find_last_steps(network, scratch)
        for trap in range(first, min(first + WIDTH, g.n_traps)):
            carry_back(network, scratch, trap - first, at(distance_bar, trap * g.n_cells))
    for cell in range(g.n_cells):
        log_cost_bar[cell] += s.cost_bar[cell] * s.cost[cell]
