"""Each detected animal's integral over the cells that can matter to it."""

import math

import numpy as np

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import (
    LINE,
    add_scaled,
    at,
    exp,
    exp_at_most,
    exponentials,
    fill,
    largest,
    log,
    log_at_least,
    total,
)
from scr_models.likelihood.kernel.blocks import NEGLIGIBLE, add_remainders, linear_values, upper_bound
from scr_models.likelihood.kernel.fields import add_gradients
from scr_models.likelihood.kernel.hazards import BURSTS, VALUE, burst_constant
from scr_models.likelihood.kernel.layout import BLOCK, TERM_ROWS, routine, view_plan, view_tape

LOG_SKIP = -math.log(NEGLIGIBLE)
HEADROOM = 100.0  # how far a block's values may stand above the level that they are taken relative to


@routine
def integrate(
    plan: Ints, tape: Reals, distances: Reals, case: int, root: int, heaviest: float, slopes: bool
) -> tuple[float, float, int]:
    """The log integral, the level that `term_sums` is relative to, and the number of blocks visited."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    n_terms, value = p.term_start[case + 1] - p.term_start[case], at(t.rows, VALUE)
    fill(t.term_sums, 0.0, 3 * n_terms)
    level, mass, log_integral, visits = -1e300, 0.0, -1e300, 0
    t.stack[0], t.stack_bound[0], depth = root, 1e300, 1
    while depth:
        depth -= 1
        node = t.stack[depth]
        if t.stack_bound[depth] + heaviest + p.tree_log_size[node] < log_integral - LOG_SKIP:
            continue
        child = p.tree_child[node]
        if child:
            # The likelier child goes first, which raises the bar for all the rest.
            first, second = upper_bound(plan, tape, case, child), upper_bound(plan, tape, case, child + 1)
            swap = np.int64(first < second)
            t.stack[depth], t.stack_bound[depth] = child + 1 - swap, min(first, second)
            t.stack[depth + 1], t.stack_bound[depth + 1] = child + swap, max(first, second)
            depth += 2
            continue
        low, n = p.tree_low[node], p.tree_high[node] - p.tree_low[node]
        most = linear_values(plan, tape, distances, case, node, low, n) + p.tree_log_size[node]
        if most < log_integral - LOG_SKIP:
            continue
        add_remainders(plan, tape, case, node, exp_at_most(min(most - log_integral, 0.0)), slopes)
        top = largest(value, n) if most > level + HEADROOM else level
        if top > level:
            shrink = exp(level - top)
            level = top
            mass *= shrink
            for i in range(3 * n_terms):
                t.term_sums[i] *= shrink
        posterior = at(t.posterior, low)
        t.visited[visits] = node
        t.level[visits] = level
        t.mass[visits] = exponentials(value, level, n, posterior)
        mass += t.mass[visits]
        visits += 1
        if not visits & (visits - 1):  # a bar that lags only skips less, and the next block need not wait for it
            log_integral = level + log_at_least(mass)
        for term in range(n_terms if slopes else 0):
            slope = at(t.term_rows, TERM_ROWS * term)
            by_sigma, by_shape = at(slope, BLOCK), at(slope, 2 * BLOCK)
            falloff = p.profile_falloff[p.term_profile[p.term_start[case] + term]]
            add_gradients(falloff, at(t.term_sums, 3 * term), 1.0, posterior, slope, by_sigma, by_shape, n)
            if p.n_slopes:
                target = at(t.term_slopes, term * p.n_cells + low)
                for i in range(n):
                    target[i] = posterior[i] * slope[i] * by_sigma[i]
    return level + log(mass), level, visits


@routine
def accumulate(
    plan: Ints, tape: Reals, case: int, factor: float, log_integral: float, level: float, visits: int, slopes: bool
) -> None:
    """Add `factor` times the gradient of the last integral's log. In the weights, that is its posterior."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    first, last = p.term_start[case], p.term_start[case + 1]
    for visit in range(visits):
        node, share = t.visited[visit], factor * exp(t.level[visit] - log_integral)
        low, n = p.tree_low[node], p.tree_high[node] - p.tree_low[node]
        posterior = at(t.posterior, low)
        add_scaled(at(t.weight_bar, p.kind_layer[p.case_kind[case]] + low), share, posterior, n)
        if slopes:
            for use in range(p.use_start[case], p.use_start[case + 1]):
                add_scaled(at(t.values_bar, p.use_field[use] + low), share * p.use_factor[use], posterior, n)
            for term in range(first, last if p.n_slopes else first):
                target = at(t.distance_bar, p.trap_row[p.term_trap[term]] + low)
                add_scaled(target, share * p.term_count[term], at(t.term_slopes, (term - first) * p.n_cells + low), n)
    for term in range(first, last if slopes else first):
        share = factor * exp(level - log_integral) * p.term_count[term]
        for row in range(3):
            t.theta_bar[3 * p.term_profile[term] + row] += share * t.term_sums[3 * (term - first) + row]
        if p.term_rule[term] == BURSTS:  # its shape multiplies the hazard, and sets the size of a burst
            by_size = burst_constant(at(t.profile, 4 * p.term_profile[term]), p.term_count[term])[1]
            t.theta_bar[3 * p.term_profile[term] + 2] += share * t.term_sums[3 * (term - first)] + factor * by_size


@routine
def draw_cell(plan: Ints, tape: Reals, log_integral: float, visits: int, uniform: float) -> int:
    """The cell at one quantile of the last integral."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    chosen = p.tree_low[t.visited[0]]
    for visit in range(visits):
        node, share = t.visited[visit], exp(t.level[visit] - log_integral)
        if uniform >= share * t.mass[visit]:
            uniform -= share * t.mass[visit]
            continue
        left = uniform / share
        first = p.tree_low[node]
        while first + LINE < p.tree_high[node]:
            run = total(at(t.posterior, first), LINE)
            if left < run:
                break
            left -= run
            first += LINE
        for cell in range(first, p.tree_high[node]):
            chosen = cell if t.posterior[cell] > 0 else chosen
            left -= t.posterior[cell]
            if left < 0:
                break
        break
    return p.cell_order[chosen]
