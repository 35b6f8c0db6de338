"""One case's log-likelihood over one block of cells: its fields, its terms' linear parts, and their remainders."""

from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import add_scaled, at, fill, inlined, larger, largest, reduction
from scr_models.likelihood.kernel.hazards import (
    BURSTS,
    EXPOSURE,
    HAZARD,
    VALUE,
    add_bursts,
    add_remainder,
    adds_hazard,
    burst_constant,
    is_linear,
    most_bursts,
    most_remainder,
    predict_trap,
    squared_gap,
    to_hazard,
    upper_predictor,
)
from scr_models.likelihood.kernel.layout import BLOCK, DOME, MEMO_ROWS, TERM_ROWS, routine, view_plan, view_tape

# A branch of the tree, or a term's remainder in one block, is skipped when it provably moves the integral by less.
NEGLIGIBLE = 1e-7


@routine
def set_dome(plan: Ints, tape: Reals, case: int) -> None:
    """Complete the square: the dome's top is over the mean of the detections' places, weighted by 1 / sigma²."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    top, curvature, x, y, slack = 0.0, 0.0, 0.0, 0.0, 0.0
    for term in range(p.term_start[case], p.term_start[case + 1]):
        if p.term_rule[term] > EXPOSURE:
            count, profile = p.term_count[term], at(t.profile, 4 * p.term_profile[term])
            weight = count * profile[1] * profile[1] / 2
            share = weight / max(curvature + weight, 1e-300)
            dx, dy = p.trap_x[p.term_trap[term]] - x, p.trap_y[p.term_trap[term]] - y
            top += count * profile[0] - curvature * share * (dx * dx + dy * dy)
            curvature, x, y, slack = curvature + weight, x + share * dx, y + share * dy, slack + count * profile[3]
        elif p.term_rule[term] == BURSTS:
            profile = at(t.profile, 4 * p.term_profile[term])
            slack += most_bursts(profile, p.term_count[term], p.term_effort[term], profile[0])
    dome = at(t.dome, DOME * case)
    dome[0], dome[1], dome[2], dome[3], dome[4] = top, curvature, x, y, slack


@routine_for("no domes")
def bound_of_terms(plan: Ints, tape: Reals, case: int, box: Reals) -> float:
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    bound = 0.0
    for term in range(p.term_start[case], p.term_start[case + 1]):
        if p.term_rule[term] > EXPOSURE:
            trap, profile = p.term_trap[term], at(t.profile, 4 * p.term_profile[term])
            gap = squared_gap(box, p.trap_x[trap], p.trap_y[trap])
            falloff = p.profile_falloff[p.term_profile[term]]
            bound += p.term_count[term] * (upper_predictor(falloff, profile, gap) + profile[3])
        elif p.term_rule[term] == BURSTS:
            profile = at(t.profile, 4 * p.term_profile[term])
            bound += most_bursts(profile, p.term_count[term], p.term_effort[term], profile[0])
    return bound


@inlined
def upper_bound(plan: Ints, tape: Reals, case: int, node: int) -> float:
    """At least log P(history | cell) in a branch: its detections alone, as near as they can be."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    if p.n_distances or p.case_tracked[case]:
        return 1e300  # given distances and offsets have no boxes, and a random effect's are even negative
    box, dome = at(p.tree_box, 4 * node), at(t.dome, DOME * case)
    if p.has_domes:
        return dome[0] - dome[1] * squared_gap(box, dome[2], dome[3]) + dome[4]
    return bound_of_terms(plan, tape, case, box)


@inlined
def predict_term(plan: Ints, tape: Reals, distances: Reals, term: int, node: int, rows: Reals) -> None:
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    profile, low, n = at(t.profile, 4 * p.term_profile[term]), p.tree_low[node], p.tree_high[node] - p.tree_low[node]
    predictor, by_sigma, by_shape = at(rows, 3 * BLOCK), at(rows, BLOCK), at(rows, 2 * BLOCK)
    falloff = p.profile_falloff[p.term_profile[term]]
    predict_trap(plan, distances, falloff, profile, p.term_trap[term], low, n, predictor, by_sigma, by_shape)


@reduction
def under_dome(
    log_weight: Reals, factor: float, field: Reals, dome: Reals, x: Reals, y: Reals, n: int, value: Reals
) -> float:
    """The weights, one field and the dome, in one pass. Returns the largest value."""
    top, curvature, top_x, top_y = dome[0], dome[1], dome[2], dome[3]
    most = -1e300
    for i in range(n):
        squared = (x[i] - top_x) * (x[i] - top_x) + (y[i] - top_y) * (y[i] - top_y)
        here = log_weight[i] + factor * field[i] + top - curvature * squared
        value[i] = here
        most = larger(here, most)
    return most


@routine
def linear_values(plan: Ints, tape: Reals, distances: Reals, case: int, node: int, low: int, n: int) -> float:
    """A block's log of weight x P(history | cell), but for the terms' remainders. Returns a bound on it all."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    value, first_use = at(t.rows, VALUE), p.use_start[case]
    log_weight = at(t.log_weight, p.kind_layer[p.case_kind[case]] + low)
    factor, field = p.use_factor[first_use], at(t.values, p.use_field[first_use] + low)
    most = -1e300
    if p.has_domes:
        dome = at(t.dome, DOME * case)
        most = under_dome(log_weight, factor, field, dome, at(p.cell_x, low), at(p.cell_y, low), n, value)
    else:
        for i in range(n):
            value[i] = log_weight[i] + factor * field[i]
    is_final = p.has_domes and p.use_start[case + 1] == first_use + 1
    for use in range(first_use + 1, p.use_start[case + 1]):
        add_scaled(value, p.use_factor[use], at(t.values, p.use_field[use] + low), n)
    rows, bounds, remainders = t.term_rows, t.term_bounds, 0.0
    for term in range(p.term_start[case], p.term_start[case + 1]):
        profile, trap, predictor = at(t.profile, 4 * p.term_profile[term]), p.term_trap[term], at(rows, 3 * BLOCK)
        if not p.has_domes:
            predict_term(plan, tape, distances, term, node, rows)
            if p.term_rule[term] > EXPOSURE:
                add_scaled(value, p.term_count[term], predictor, n)
        bounds[1] = 0.0
        falloff, scale = p.profile_falloff[p.term_profile[term]], p.profile_scale[p.term_profile[term]]
        if not is_linear(p.term_rule[term], scale, p.term_effort[term]):
            gap = squared_gap(at(p.tree_box, 4 * node), p.trap_x[trap], p.trap_y[trap])
            bounds[0] = largest(predictor, n) if p.n_distances else upper_predictor(falloff, profile, gap)
            times = p.term_count[term] + p.term_exposure[term]
            bounds[1] = most_remainder(scale, times, p.term_effort[term], bounds[0])
        if p.term_rule[term] == BURSTS:
            bounds[1] = most_bursts(profile, p.term_count[term], p.term_effort[term], bounds[0])
            constant = burst_constant(profile, p.term_count[term])[0]
            for i in range(n):
                value[i] += constant
            most += constant
        remainders += bounds[1]
        rows, bounds = at(rows, TERM_ROWS), at(bounds, 2)
    return remainders + (most if is_final else largest(value, n))


@inlined
def recall(plan: Ints, tape: Reals, term: int, node: int) -> tuple[Reals, bool]:
    """Where a block of the term's hazard belongs, with its slope after it; and whether another term left it there."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    source = p.term_source[term]
    if source < 0:
        return at(t.rows, HAZARD), False
    entry = p.tree_low[node] // BLOCK * p.n_sources + source
    if entry >= p.memo_size:  # a division is slow
        entry %= p.memo_size
    key = node * p.n_sources + source
    known, t.memo_key[entry] = t.memo_key[entry] == key, key
    return at(t.memo, MEMO_ROWS * entry), known


@routine
def add_remainders(plan: Ints, tape: Reals, case: int, node: int, share: float, slopes: bool) -> None:
    """Finish the values of a block that holds at most `share` of the integral, and perhaps set each term's slopes."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    rows, bounds, n = t.term_rows, t.term_bounds, p.tree_high[node] - p.tree_low[node]
    for term in range(p.term_start[case], p.term_start[case + 1]):
        rule, count, effort = p.term_rule[term], p.term_count[term], p.term_effort[term]
        if share * bounds[1] > NEGLIGIBLE:
            hazard, known = recall(plan, tape, term, node)
            scale = p.profile_scale[p.term_profile[term]]
            if p.has_domes and (slopes or not known or not adds_hazard(rule, scale, effort)):
                predict_term(plan, tape, tape, term, node, rows)
            if not known:
                to_hazard(scale, at(rows, 3 * BLOCK), n, bounds[0], hazard, at(hazard, BLOCK))
            if rule == BURSTS:
                add_bursts(at(t.profile, 4 * p.term_profile[term]), count, effort, rows, hazard, n, at(t.rows, VALUE))
            elif adds_hazard(rule, scale, effort):
                times = count + p.term_exposure[term]
                add_scaled(at(t.rows, VALUE), times, hazard, n)
                for i in range(n if slopes else 0):
                    rows[i] = hazard[BLOCK + i] * (times / count) + (rule != EXPOSURE)
            else:
                add_remainder(rule, scale, count, effort, rows, hazard, n, at(t.rows, VALUE))
        elif slopes:
            if p.has_domes:
                predict_term(plan, tape, tape, term, node, rows)
            fill(rows, 1.0 * (rule > EXPOSURE), n)
        rows, bounds = at(rows, TERM_ROWS), at(bounds, 2)
