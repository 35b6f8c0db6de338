"""Fields: hazards summed over traps and occasions, for every cell, shared between animals."""

import math

from scr_models.compiled.lanes import smallest
from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import add_scaled, at, dot, excess, fill, weighted_sums
from scr_models.likelihood.detection import HAZARD_RATE
from scr_models.likelihood.kernel.hazards import (
    BY_SHAPE,
    BY_SIGMA,
    HAZARD,
    LOG_CUT,
    PREDICTOR,
    SLOPE,
    SPARE,
    SUM,
    predict,
    predict_trap,
    squared_gap,
    to_hazard,
    upper_predictor,
)
from scr_models.likelihood.kernel.layout import BLOCK, STENCIL, routine, view_plan, view_tape
from scr_models.likelihood.kernel.rasters import sums_on_rasters

# The interpolation error allowed in a tabled hazard, relative to the survey's largest.
TABLE_TOLERANCE = 1e-6
# Lagrange's remainder is a 12th difference times at most these, at the table's end and inside it.
END_REMAINDER, INNER_REMAINDER = 0.0105, 2.3e-4
# Above this, a table's single-precision rounding would show against the exact terms.
MOST_TABLED_HAZARD = 50.0


@routine_for("traps")
def tabulate(plan: Ints, tape: Reals, profile: int) -> None:
    """A profile's hazard and slopes at the radial nodes, and how many of the nodes matter."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    n, slot = p.n_nodes, p.profile_slot[profile]
    hazard = at(t.radial, 4 * n * slot)
    slope, by_sigma, by_shape = at(hazard, n), at(hazard, 2 * n), at(hazard, 3 * n)
    falloff, scale = p.profile_falloff[profile], p.profile_scale[profile]
    predict(falloff, at(t.profile, 4 * profile), p.node_distance, n, at(t.rows, PREDICTOR), by_sigma, by_shape)
    to_hazard(scale, at(t.rows, PREDICTOR), n, 0.0, at(t.rows, HAZARD), slope)
    difference = at(t.rows, HAZARD)
    peak, end = difference[p.near_node], 0
    for k in range(n):
        hazard[k] = difference[k]
        if hazard[k] > peak * math.exp(-LOG_CUT):
            end = k + 1
    for order in range(1, STENCIL + 1):
        for k in range(n - order):
            difference[k] = difference[k + 1] - difference[k]
    error = abs(difference[0]) * END_REMAINDER
    for k in range(n - STENCIL):
        error = max(error, abs(difference[k]) * INNER_REMAINDER)
    reaches = p.tables_complete or end <= n - STENCIL // 2
    sound = reaches and error <= TABLE_TOLERANCE * peak and hazard[0] < MOST_TABLED_HAZARD
    t.radial_end[slot] = end if sound or p.profile_searched[profile] else 0


@routine_for("traps")
def through_table(plan: Ints, tape: Reals, index: int, end: int, bars: Reals, backward: bool) -> None:
    """One sum as a fixed matrix times its radial function, whatever the number of traps."""
    p, t, b = view_plan(plan, plan), view_tape(plan, tape), view_tape(plan, bars)
    pattern, radial = p.sum_pattern[index], at(b.rows, SUM)
    fill(radial, 0.0, end)
    if not backward:
        for part in range(p.sum_start[index], p.sum_start[index + 1]):
            hazard = at(t.radial, 4 * p.n_nodes * p.profile_slot[p.sum_profile[part]])
            add_scaled(radial, p.sum_factor[part], hazard, end)
    root, block = p.pattern_root[pattern], p.pattern_table[pattern]
    for low in range(p.tree_low[root], p.tree_high[root], BLOCK):
        n, first = min(BLOCK, p.tree_high[root] - low), p.block_first_node[block]
        table = at(p.tables, p.block_table[block] - first * BLOCK)
        block += 1
        if first >= end:
            continue
        # Tables are padded to whole blocks, so these loops have a fixed length.
        row = at(b.rows, SPARE)
        fill(row, 0.0, BLOCK)
        if backward:
            add_scaled(row, 1.0, at(b.values_bar, p.sum_field[index] + low), n)
            for k in range(first, end):
                radial[k] += dot(row, at(table, k * BLOCK), BLOCK)
        else:
            for k in range(first, end):
                add_scaled(row, radial[k], at(table, k * BLOCK), BLOCK)
            add_scaled(at(t.values, p.sum_field[index] + low), 1.0, row, n)
    if backward:
        for part in range(p.sum_start[index], p.sum_start[index + 1]):
            slope = at(t.radial, p.n_nodes * (4 * p.profile_slot[p.sum_profile[part]] + 1))
            by_sigma, by_shape = at(slope, p.n_nodes), at(slope, 2 * p.n_nodes)
            target = at(b.theta_bar, 3 * p.sum_profile[part])
            falloff = p.profile_falloff[p.sum_profile[part]]
            add_gradients(falloff, target, p.sum_factor[part], radial, slope, by_sigma, by_shape, end)


@routine
def add_gradients(
    falloff: int, target: Reals, factor: float, weight: Reals, slope: Reals, by_sigma: Reals, by_shape: Reals, n: int
) -> None:
    """Add weighted slopes in the intercept, log sigma and log shape to `target`."""
    intercept_sum, sigma_sum = weighted_sums(weight, slope, by_sigma, n)
    target[0] += factor * intercept_sum
    target[1] += factor * sigma_sum
    if falloff == HAZARD_RATE:
        target[2] += factor * weighted_sums(weight, slope, by_shape, n)[1]


@routine_for("distances")
def least_squared(distances: Reals, n: int) -> float:
    least = max(smallest(distances, n), 0.0)
    return least * least


@routine
def trap_by_trap(plan: Ints, tape: Reals, distances: Reals, index: int, part: int, bars: Reals, backward: bool) -> None:
    """One profile of one sum, over the blocks that each trap can reach."""
    p, t, b = view_plan(plan, plan), view_tape(plan, tape), view_tape(plan, bars)
    pattern, profile = p.sum_pattern[index], at(t.profile, 4 * p.sum_profile[part])
    slope, by_sigma, by_shape = at(b.rows, SLOPE), at(b.rows, BY_SIGMA), at(b.rows, BY_SHAPE)
    falloff, scale = p.profile_falloff[p.sum_profile[part]], p.profile_scale[p.sum_profile[part]]
    root, least_gap = p.pattern_root[pattern], p.pattern_nearest[pattern] * p.pattern_nearest[pattern]
    for entry in range(p.pattern_start[pattern], p.pattern_start[pattern + 1]):
        trap, factor = p.pattern_trap[entry], p.pattern_effort[entry] * p.sum_factor[part]
        if p.n_distances:
            row = at(distances, p.trap_row[trap] + p.tree_low[root])
            least_gap = least_squared(row, p.tree_high[root] - p.tree_low[root])
        floor = min(upper_predictor(falloff, profile, least_gap), 0.0) - LOG_CUT
        b.stack[0], depth = root, 1
        while depth:
            depth -= 1
            node = b.stack[depth]
            low, n = p.tree_low[node], p.tree_high[node] - p.tree_low[node]
            gap = squared_gap(at(p.tree_box, 4 * node), p.trap_x[trap], p.trap_y[trap])
            if p.n_distances and not p.tree_child[node]:
                gap = least_squared(at(distances, p.trap_row[trap] + low), n)
            upper = upper_predictor(falloff, profile, gap)
            if upper < floor:
                continue
            if p.tree_child[node]:
                b.stack[depth], b.stack[depth + 1] = p.tree_child[node], p.tree_child[node] + 1
                depth += 2
                continue
            predict_trap(plan, distances, falloff, profile, trap, low, n, at(b.rows, PREDICTOR), by_sigma, by_shape)
            to_hazard(scale, at(b.rows, PREDICTOR), n, upper, at(b.rows, HAZARD), slope)
            if not backward:
                add_scaled(at(t.values, p.sum_field[index] + low), factor, at(b.rows, HAZARD), n)
                continue
            bar = at(b.values_bar, p.sum_field[index] + low)
            target = at(b.theta_bar, 3 * p.sum_profile[part])
            add_gradients(falloff, target, factor, bar, slope, by_sigma, by_shape, n)
            if p.n_slopes:
                target = at(b.distance_bar, p.trap_row[trap] + low)
                for i in range(n):
                    target[i] += factor * bar[i] * slope[i] * by_sigma[i]


@routine
def run_sums(plan: Ints, tape: Reals, distances: Reals, bars: Reals, backward: bool) -> None:
    """Fill the fields on `tape`, or carry their cotangents on `bars` back to the parameters."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    if p.n_pixels:
        sums_on_rasters(plan, tape, bars, backward)
    for index in range(p.n_sums):
        if p.n_pixels and p.sum_raster[index] >= 0:
            continue
        tabled, end = p.pattern_table[p.sum_pattern[index]] >= 0, 0
        for part in range(p.sum_start[index], p.sum_start[index + 1]):
            if tabled:
                nodes = t.radial_end[p.profile_slot[p.sum_profile[part]]]
                tabled, end = nodes > 0, max(end, nodes)
        if tabled:
            through_table(plan, tape, index, end, bars, backward)
        else:
            for part in range(p.sum_start[index], p.sum_start[index + 1]):
                trap_by_trap(plan, tape, distances, index, part, bars, backward)


@routine_for("competing")
def run_excesses(plan: Ints, tape: Reals, bars: Reals, backward: bool) -> None:
    """Fill the fields of what competing traps add to a capture, or carry their cotangents back to the hazards'."""
    p, t, b = view_plan(plan, plan), view_tape(plan, tape), view_tape(plan, bars)
    for index in range(p.n_excesses):
        root = p.excess_root[index]
        n = p.tree_high[root] - p.tree_low[root]
        source, target = p.excess_source[index] + p.tree_low[root], p.excess_field[index] + p.tree_low[root]
        for i in range(0 if backward else n):
            t.values[target + i] = excess(t.values[source + i])[0]
        for i in range(n if backward else 0):
            b.values_bar[source + i] += b.values_bar[target + i] * excess(t.values[source + i])[1]
