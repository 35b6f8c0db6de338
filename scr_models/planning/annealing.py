"""The compiled search for a layout, by simulated annealing on a bound on its information.

Each detected animal gives a few *statistics*: 1, its recaptures, the sum of squares of its detections about their
mean, and the mean habitat at them. With C the sum over animals of their products, and G the slopes of their expected
sums in the parameters, G' inv(C) G is the information that they hold (Godambe 1960), which is never more than the
likelihood's. Both are sums over cells, of functions of a few running sums over the traps in reach. So to move a trap
touches only the cells about it.
"""

from typing import NamedTuple

import numpy as np

from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import at, copy, dot, fill, log
from scr_models.compiled.views import viewer

routine = routine_for("planning")

# A cell's sums over traps: of the rate times powers of the offset (x, y), whose squared length is r. Then the same of
# the rate's slope in log sigma, and the squared rate. After those come the traps' habitat and its products.
RATE, X, Y, XX, XY, YY, RX, RY, RR, SLOPE, SLOPE_X, SLOPE_Y, SLOPE_R, SQUARE, N_SUMS = range(15)
# Means over an animal's number of detections n, where n > 0: of 1, n - 1, (n - 1)², (n - 1)² / n, (n - 1) / n and
# 1 / n. Then the slopes of the first two in the rate.
SEEN, AGAIN, AGAIN_2, FOURTH, SECOND, INVERSE, SEEN_SLOPE, AGAIN_SLOPE, N_MEANS = range(9)
NODES, LAST_NODE = 1024, 0.95  # of those means' table, which is even in sqrt(rate) / (1 + sqrt(rate))
OWN = 3  # statistics and parameters, before those of the habitat; the parameters are log density, rate and sigma
FEWEST_MOVES, WIDEST_SIGMA = 10.0, 0.2  # a layout pays for fewer moves, and for a greater CV of sigma


class Landscape(NamedTuple):
    """Each *group* of animals has cells of its own. A *pair* is a site and a cell within its reach."""

    n_groups: int
    n_terms: int  # of the habitat
    n_parameters: int
    n_traps: int
    n_kept: int  # the first traps, which stay
    n_sites: int
    n_neighbours: int
    pair_start: Ints
    pair_cell: Ints
    pairs: Reals  # the expected detections, their slope in log sigma, and the offset in sigmas
    site_terms: Reals
    neighbours: Ints  # of each site
    cell_group: Ints
    cell_animals: Reals
    cell_terms: Reals
    means: Reals
    parameter_of: Ints  # for each group, the place among all of each of its own
    targets: Reals  # the gradient of the target, and then that of log sigma
    # What the search changes:
    traps: Ints
    is_taken: Ints
    sums: Reals
    totals: Reals  # each group's C and G, and last of all the expected moves
    saved: Reals
    work: Reals


view_landscape = viewer(Landscape)


@routine
def count_cell(land: Ints, cell: int, sign: float) -> None:
    """Add a cell's part of the totals, or take it away."""
    v = view_landscape(land, land)
    k = v.n_terms
    size = OWN + k
    sums = at(v.sums, cell * (N_SUMS + k + k * k))
    rate = sums[RATE]
    if rate < 1e-7:
        return
    root = np.sqrt(rate)
    place = min(root / (1 + root) / LAST_NODE, 1.0) * (NODES - 1.001)
    node = at(v.means, int(place) * N_MEANS)
    weight = sign * v.cell_animals[cell]
    mean = v.work
    for i in range(N_MEANS):
        mean[i] = weight * (node[i] + (place - int(place)) * (node[N_MEANS + i] - node[i]))

    # The moments of one detection's place.
    share = 1 / rate
    x = sums[X] * share
    y = sums[Y] * share
    centre = x * x + y * y
    xx = sums[XX] * share - x * x
    xy = sums[XY] * share - x * y
    yy = sums[YY] * share - y * y
    spread = xx + yy
    fourth = (sums[RR] - 4 * (x * sums[RX] + y * sums[RY])) * share
    fourth += 4 * (x * x * xx + 2 * x * y * xy + y * y * yy) + centre * (2 * spread + 3 * centre)
    widening = (sums[SLOPE_R] - 2 * (x * sums[SLOPE_X] + y * sums[SLOPE_Y]) + (centre - spread) * sums[SLOPE]) * share

    # A statistic's mean is its factor times that of 1, or of the recaptures.
    factor = at(v.work, N_MEANS)
    factor[0] = 1.0
    factor[1] = 1.0
    factor[2] = spread
    for i in range(k):
        factor[OWN + i] = sums[N_SUMS + i] * share
    products = at(v.totals, 2 * size * size * v.cell_group[cell])
    slopes = at(products, size * size)
    for i in range(size):
        power = int(0 < i < OWN)
        for j in range(i + 1):
            products[i * size + j] += factor[i] * factor[j] * mean[power + int(0 < j < OWN)]
        row = at(slopes, i * size)
        row[0] += factor[i] * mean[power]
        row[1] += factor[i] * mean[SEEN_SLOPE + power] * rate
        row[2] += factor[i] * mean[SEEN_SLOPE + power] * sums[SLOPE]
        for j in range(k):
            row[OWN + j] += factor[i] * mean[power] * v.cell_terms[cell * k + j]
    slopes[2 * size + 2] += mean[AGAIN] * widening
    products[2 * size + 2] += mean[FOURTH] * (fourth - spread * spread)
    products[2 * size + 2] += 2 * mean[SECOND] * (xx * xx + 2 * xy * xy + yy * yy)
    for i in range(k):
        for j in range(i + 1):
            covariance = sums[N_SUMS + k + i * k + j] * share - factor[OWN + i] * factor[OWN + j]
            products[(OWN + i) * size + OWN + j] += mean[INVERSE] * covariance
    v.totals[2 * size * size * v.n_groups] += mean[AGAIN] * (1 - sums[SQUARE] * share * share)


@routine
def set_trap(land: Ints, site: int, sign: float, counts: bool) -> None:
    """Add a trap to its cells' sums, or take it away; and if it `counts`, update the totals too."""
    v = view_landscape(land, land)
    k = v.n_terms
    terms = at(v.site_terms, site * k)
    for pair in range(v.pair_start[site], v.pair_start[site + 1]):
        cell = v.pair_cell[pair]
        if counts:
            count_cell(land, cell, -1.0)
        sums = at(v.sums, cell * (N_SUMS + k + k * k))
        rate = sign * v.pairs[4 * pair]
        slope = sign * v.pairs[4 * pair + 1]
        x = v.pairs[4 * pair + 2]
        y = v.pairs[4 * pair + 3]
        r = x * x + y * y
        sums[RATE] += rate
        sums[X] += rate * x
        sums[Y] += rate * y
        sums[XX] += rate * x * x
        sums[XY] += rate * x * y
        sums[YY] += rate * y * y
        sums[RX] += rate * r * x
        sums[RY] += rate * r * y
        sums[RR] += rate * r * r
        sums[SLOPE] += slope
        sums[SLOPE_X] += slope * x
        sums[SLOPE_Y] += slope * y
        sums[SLOPE_R] += slope * r
        sums[SQUARE] += sign * rate * rate
        for i in range(k):
            sums[N_SUMS + i] += rate * terms[i]
            for j in range(i + 1):
                sums[N_SUMS + k + i * k + j] += rate * terms[i] * terms[j]
        if counts:
            count_cell(land, cell, 1.0)
    v.is_taken[site] = int(sign > 0)


@routine
def factorise(matrix: Reals, size: int, ridge: float, root: Reals) -> None:
    """Cholesky's factor of the lower triangle, with `ridge` added to its diagonal."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i * size + j] - dot(at(root, i * size), at(root, j * size), j)
            root[i * size + j] = rest / root[j * size + j] if j < i else np.sqrt(max(rest, 0.0) + ridge)


@routine
def whiten(root: Reals, size: int, vector: Reals, stride: int, result: Reals) -> float:
    """Solve root @ result = vector. Returns the result's squared length."""
    for i in range(size):
        result[i] = (vector[i * stride] - dot(at(root, i * size), result, i)) / root[i * size + i]
    return dot(result, result, size)


@routine
def score(land: Ints) -> float:
    """The log of the target's variance, and what the layout pays for telling little of how far animals range."""
    v = view_landscape(land, land)
    size = OWN + v.n_terms
    n = v.n_parameters
    information = v.work
    root = at(information, n * n)
    white = at(root, n * n)
    fill(information, 0.0, n * n)
    for group in range(v.n_groups):
        products = at(v.totals, 2 * size * size * group)
        factorise(products, size, 1e-4, root)
        for i in range(size):
            whiten(root, size, at(products, size * size + i), size, at(white, i * size))
        own = at(v.parameter_of, group * size)
        for i in range(size):
            for j in range(size):
                information[own[i] * n + own[j]] += dot(at(white, i * size), at(white, j * size), size)
    factorise(information, n, 0.01, root)
    moves = max(v.totals[2 * size * size * v.n_groups], 1e-6)
    shortfall = max(whiten(root, n, at(v.targets, n), 1, white) / WIDEST_SIGMA**2, FEWEST_MOVES / moves, 1.0)
    return log(whiten(root, n, v.targets, 1, white) * shortfall)


@routine
def anneal(land: Ints, uniforms: Reals, temperatures: Reals, n_steps: int) -> float:
    """Each step offers to move one trap: nearby, beside another trap, or anywhere. Returns the last score."""
    v = view_landscape(land, land)
    n_totals = 2 * (OWN + v.n_terms) ** 2 * v.n_groups + 1
    best = score(land)
    for step in range(n_steps):
        dice = at(uniforms, 4 * step)
        trap = v.n_kept + int(dice[0] * (v.n_traps - v.n_kept))
        old = v.traps[trap]
        beside = old if dice[1] < 0.5 else v.traps[int(dice[1] * 1e6) % v.n_traps]
        new = v.neighbours[beside * v.n_neighbours + int(dice[2] * dice[2] * v.n_neighbours)]
        new = int(dice[2] * v.n_sites) if dice[1] > 0.9 else new
        if v.is_taken[new]:
            continue
        copy(v.saved, v.totals, n_totals)
        set_trap(land, old, -1.0, True)
        set_trap(land, new, 1.0, True)
        offered = score(land)
        if offered < best - temperatures[step] * log(dice[3] + 1e-300):
            best = offered
            v.traps[trap] = new
            continue
        set_trap(land, new, -1.0, False)
        set_trap(land, old, 1.0, False)
        copy(v.totals, v.saved, n_totals)
    return best


@routine
def set_all(land: Ints) -> None:
    v = view_landscape(land, land)
    for trap in range(v.n_traps):
        set_trap(land, v.traps[trap], 1.0, True)
