"""An animal's captures in one session, at each place that can matter, from the closed model's terms.

A *slot* is a session and a condition.
"""

import numpy as np

from scr_models.compiled.lanes import WIDTH
from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, exp, fill, larger, largest, reduction, total
from scr_models.likelihood.kernel.animals import accumulate
from scr_models.likelihood.kernel.blocks import add_remainders, linear_values, upper_bound
from scr_models.likelihood.kernel.convolution import STATIC
from scr_models.likelihood.kernel.fields import add_gradients
from scr_models.likelihood.kernel.grids import clear_box, routine
from scr_models.likelihood.kernel.hazards import VALUE
from scr_models.likelihood.kernel.layout import BLOCK, TERM_ROWS, view_life_tape, view_lives, view_plan, view_tape


@routine
def visit_blocks(plan: Ints, tape: Reals, case: int, root: int, slot: int) -> float:
    """Leave log P(captures | cell) in `posterior`, for the blocks that come within `depth` of its most; return that."""
    p, t, g, life = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    blocks, value, most, n_blocks = at(life.blocks, slot * g.most_blocks), at(t.rows, VALUE), -1e300, 0
    t.stack[0], t.stack_bound[0], waiting = root, 1e300, 1
    while waiting:
        waiting -= 1
        node = t.stack[waiting]
        if t.stack_bound[waiting] < most - life.depth[0]:
            continue
        child = p.tree_child[node]
        if child:
            first, second = upper_bound(plan, tape, case, child), upper_bound(plan, tape, case, child + 1)
            swap = np.int64(first < second)
            t.stack[waiting], t.stack_bound[waiting] = child + 1 - swap, min(first, second)
            t.stack[waiting + 1], t.stack_bound[waiting + 1] = child + swap, max(first, second)
            waiting += 2
            continue
        low, n = p.tree_low[node], p.tree_high[node] - p.tree_low[node]
        if linear_values(plan, tape, tape, case, node, low, n) > most - life.depth[0]:
            add_remainders(plan, tape, case, node, 1.0, False)
            for i in range(n):
                t.posterior[low + i] = value[i]
            blocks[n_blocks], n_blocks, most = node, n_blocks + 1, max(most, largest(value, n))
    life.n_blocks[slot] = n_blocks
    return most


@reduction
def extent_of(lines: Reals, values: Reals, least: float, n: int) -> tuple[float, float]:
    """The first of the rows or columns with a value of at least `least`, and the one after the last."""
    before, after = -1e9, 0.0
    for i in range(n):
        penalty = 0.0 if values[i] >= least else 1e9
        before, after = larger(-lines[i] - penalty, before), larger(lines[i] + 1 - penalty, after)
    return -before, after


@routine
def emit(plan: Ints, tape: Reals, case: int, root: int, slot: int, box: Ints) -> float:
    """Fill an `emission` and its box. Returns the log of what that is relative to."""
    p, t, g, life = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    most, blocks = visit_blocks(plan, tape, case, root, slot), at(life.blocks, slot * g.most_blocks)
    emission = at(life.emission, slot * g.n_places)
    least = most - life.depth[0]
    top, bottom, left, right = 1.0 * g.n_rows, 0.0, 1.0 * g.n_columns, 0.0
    for block in range(life.n_blocks[slot]):
        low, n = p.tree_low[blocks[block]], p.tree_high[blocks[block]] - p.tree_low[blocks[block]]
        rows = extent_of(at(g.cell_row, low), at(t.posterior, low), least, n)
        columns = extent_of(at(g.cell_column, low), at(t.posterior, low), least, n)
        top, bottom, left, right = (
            min(top, rows[0]),
            max(bottom, rows[1]),
            min(left, columns[0]),
            max(right, columns[1]),
        )
    if g.movement == STATIC and g.n_columns - (right - left) < WIDTH:  # whole rows are then quicker
        left, right = 0.0, 1.0 * g.n_columns
    box[0], box[1], box[2], box[3] = min(top, bottom), bottom, min(left, right), right
    clear_box(plan, emission, box)
    for block in range(life.n_blocks[slot]):
        low, n = p.tree_low[blocks[block]], p.tree_high[blocks[block]] - p.tree_low[blocks[block]]
        chance, place = at(t.posterior, low), at(g.cell_place, low)
        for i in range(n):
            chance[i] = exp(chance[i] - most)
        for i in range(n):
            emission[place[i]] = chance[i]
    return most


@routine
def emit_within(plan: Ints, tape: Reals, case: int, root: int, slot: int) -> None:
    """For a record without captures, which says little of the place: fill the `emission` over the session's box."""
    p, t, g, life = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    box, emission, value = (
        at(life.box, 4 * (slot // g.n_conditions)),
        at(life.emission, slot * g.n_places),
        at(t.rows, VALUE),
    )
    clear_box(plan, emission, box)
    t.stack[0], waiting, n_blocks = root, 1, 0
    while waiting:
        waiting -= 1
        node = t.stack[waiting]
        extent, child, low = at(g.node_box, 4 * node), p.tree_child[node], p.tree_low[node]
        if extent[0] >= box[1] or extent[1] <= box[0] or extent[2] >= box[3] or extent[3] <= box[2]:
            continue
        if child:
            t.stack[waiting], t.stack[waiting + 1], waiting = child, child + 1, waiting + 2
            continue
        linear_values(plan, tape, tape, case, node, low, p.tree_high[node] - low)
        add_remainders(plan, tape, case, node, 1.0, False)
        for cell in range(low, p.tree_high[node]):
            emission[g.cell_place[cell]] = exp(value[cell - low])
        life.blocks[slot * g.most_blocks + n_blocks], n_blocks = node, n_blocks + 1
    life.n_blocks[slot] = n_blocks


@routine
def emit_backward(plan: Ints, tape: Reals, case: int, slot: int, factor: float, where: Reals) -> None:
    """Add the mean of the slopes of log P(captures | cell), under the posterior of `where` the animal was."""
    p, t, g, life = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    box, n_terms, visits = at(life.box, 4 * (slot // g.n_conditions)), p.term_start[case + 1] - p.term_start[case], 0
    top, bottom, left, right = 1.0 * box[0], 1.0 * box[1], 1.0 * box[2], 1.0 * box[3]
    fill(t.term_sums, 0.0, 3 * n_terms)
    for block in range(life.n_blocks[slot]):
        node = life.blocks[slot * g.most_blocks + block]
        low, n = p.tree_low[node], p.tree_high[node] - p.tree_low[node]
        posterior, place, rows, columns = (
            at(t.posterior, low),
            at(g.cell_place, low),
            at(g.cell_row, low),
            at(g.cell_column, low),
        )
        for i in range(n):
            posterior[i] = where[place[i]]
        for i in range(n):
            inside = (top <= rows[i]) & (rows[i] < bottom) & (left <= columns[i]) & (columns[i] < right)
            posterior[i] = posterior[i] if inside else 0.0
        share = total(posterior, n)
        if share < 1e-10:
            continue
        linear_values(plan, tape, tape, case, node, low, n)
        add_remainders(plan, tape, case, node, share, True)
        for term in range(n_terms):
            slope = at(t.term_rows, TERM_ROWS * term)
            by_sigma, by_shape = at(slope, BLOCK), at(slope, 2 * BLOCK)
            falloff = p.profile_falloff[p.term_profile[p.term_start[case] + term]]
            add_gradients(falloff, at(t.term_sums, 3 * term), 1.0, posterior, slope, by_sigma, by_shape, n)
        t.visited[visits], t.level[visits], visits = node, 0.0, visits + 1
    accumulate(plan, tape, case, factor, 0.0, 0.0, visits, True)
