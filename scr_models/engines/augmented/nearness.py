"""An animal's *nearness* to the detectors in its reach: its hazard at each, but for the rate that all animals share."""

import numpy as np

from scr_models.compiled.lanes import WIDTH, load, same, store, summed
from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import at, dot, exp, fill, inlined, log
from scr_models.engines.augmented.layout import (
    MARKING,
    OWN,
    SIGHTING,
    SIGMA,
    view_crowd,
    view_detecting,
    view_given,
    view_land,
    view_proposed,
)
from scr_models.likelihood.detection import GAUSSIAN, HAZARD_RATE, LEAST_MISS, LINEAR, LOG_HAZARD, LOG_P
from scr_models.likelihood.kernel.hazards import squared_gap

routine = routine_for("anonymous animals")

LEAST = 1e-300
# In sigmas: a hazard is under exp(-18) of its most beyond this, and counts as 0.
REACH = {GAUSSIAN: 6.0, LINEAR: 18.0, HAZARD_RATE: 1e100}
FLOOR = 1e-12  # of a pool's nearness, far below any animal's in reach and far above their rounding


@inlined
def falling(falloff: int, squared: float, shape: float) -> tuple[float, float, float]:
    """The log fall-off at a squared distance in sigmas, and its slopes in log sigma and in the log shape."""
    if falloff == GAUSSIAN:
        return -0.5 * squared, squared, 0.0
    if falloff == LINEAR:
        return -np.sqrt(squared), np.sqrt(squared), 0.0
    log_t = min(-0.5 * shape * log(max(squared, LEAST)), 6.0)
    t = exp(max(log_t, -600.0))
    hit = t * (1 - t / 2) if t < 1e-5 else 1 - exp(-t)
    ratio = t * (1 - hit) / hit
    return log(hit), shape * ratio, log_t * ratio


@inlined
def as_hazard(scale: int, value: float) -> float:
    """From the exponential of a predictor that is a log probability or a logit."""
    sign = 1.0 if scale == LOG_P else -1.0
    series = value * (1 + sign * value * (1 / 2 + sign * value / 3))
    return series if value < 1e-4 else -sign * log(max(1 - sign * value, LEAST_MISS))


@inlined
def centre(memory: Ints, cell: int, u: float, v: float) -> tuple[float, float]:
    land = view_land(memory, memory)
    basis = at(land.bases, 4 * land.cell_session[cell])
    x = land.cells[2 * cell] + land.is_continuous * (u * basis[0] + v * basis[2])
    return x, land.cells[2 * cell + 1] + land.is_continuous * (u * basis[1] + v * basis[3])


@routine
def fit_of_fixes(
    memory: Ints, who: int, kind: int, cell: int, x: float, y: float, precision: float
) -> tuple[float, float]:
    """The log-likelihood of a known animal's fixes, and its slope in log sigma."""
    d = view_detecting(memory, memory)
    usual = d.usual[view_land(memory, memory).cell_session[cell]]
    precision *= view_given(memory, memory).curves[(3 * kind + 1) * d.n_columns + usual] ** 2
    n = d.fix_start[who + 1] - d.fix_start[who]
    fit = n * log(precision)
    slope = -2.0 * n
    for i in range(d.fix_start[who], d.fix_start[who + 1]):
        squared = (d.fixes[2 * i] - x) ** 2 + (d.fixes[2 * i + 1] - y) ** 2
        value, by_sigma, _ = falling(d.falloff, squared * precision, 1.0)
        fit += value
        slope += by_sigma
    return fit, slope


@routine
def at_column(
    memory: Ints, kind: int, column: int, x: float, y: float, precision: float
) -> tuple[float, float, float, float]:
    """The log nearness at any distance, and its slopes in the intercept, log sigma and the log shape."""
    d = view_detecting(memory, memory)
    curve = at(view_given(memory, memory).curves, 3 * kind * d.n_columns + column)
    squared = ((d.x[column] - x) ** 2 + (d.y[column] - y) ** 2) * precision * curve[d.n_columns] ** 2
    value, by_sigma, by_shape = falling(d.falloff, squared, curve[2 * d.n_columns])
    value += curve[0]
    if d.scale == LOG_HAZARD or d.block_stage[column // WIDTH] == MARKING or value < -35:
        return value, 1.0, by_sigma, by_shape
    plain = exp(value)
    hazard = as_hazard(d.scale, plain)
    slope = plain / max(1 - plain if d.scale == LOG_P else 1 + plain, LEAST_MISS) / hazard
    return log(hazard), slope, slope * by_sigma, slope * by_shape


@routine
def fill_row(memory: Ints, kind: int, cell: int, x: float, y: float, precision: float) -> tuple[int, int]:
    """List the blocks in reach, and fill the row. Returns how many are of the sighting, and how many in all."""
    d = view_detecting(memory, memory)
    g = view_given(memory, memory)
    s = view_proposed(memory, memory)
    reach = g.reach[0] * g.reach[0] / precision
    starts = at(d.tile_start, 2 * view_land(memory, memory).cell_tile[cell])
    n = 0
    n_sighting = 0
    for stage in range(2):
        n_sighting = n
        for place in range(starts[stage], starts[stage + 1]):
            if d.tile_gap[place] >= reach:
                break
            s.blocks[n] = d.tile_block[place]
            n += squared_gap(at(d.block_box, 4 * s.blocks[n]), x, y) < reach
    curves = at(g.curves, 3 * kind * d.n_columns)
    for k in range(n):
        first = WIDTH * s.blocks[k]
        inverse = load(at(curves, d.n_columns + first))
        dx = (load(at(d.x, first)) - same(x)) * inverse
        dy = (load(at(d.y, first)) - same(y)) * inverse
        squared = (dx * dx + dy * dy) * same(precision)
        if d.falloff == GAUSSIAN:
            store(at(s.row, WIDTH * k), load(at(curves, first)) - same(0.5) * squared)
        else:
            store(at(s.row, WIDTH * k), squared)
            store(at(s.spare, WIDTH * k), load(at(curves, first)))
            store(at(s.spare, d.n_columns + WIDTH * k), load(at(curves, 2 * d.n_columns + first)))
    if d.falloff != GAUSSIAN:
        fall_away(d.falloff, s.row, s.spare, at(s.spare, d.n_columns), WIDTH * n)
    row = s.row
    for j in range(WIDTH * n):
        row[j] = exp(row[j])
    for j in range(0 if d.scale == LOG_HAZARD else WIDTH * n_sighting):
        row[j] = as_hazard(d.scale, row[j])
    return n_sighting, n


@routine
def fall_away(falloff: int, row: Reals, intercepts: Reals, shapes: Reals, n: int) -> None:
    """From squared distances to predictors."""
    if falloff == LINEAR:
        for j in range(n):
            row[j] = intercepts[j] + falling(LINEAR, row[j], 1.0)[0]
    else:
        for j in range(n):
            row[j] = intercepts[j] + falling(HAZARD_RATE, row[j], shapes[j])[0]


@inlined
def effort_of(memory: Ints, who: int) -> Reals:
    d = view_detecting(memory, memory)
    g = view_given(memory, memory)
    return at(g.effort, (who + 1) * d.n_columns if g.has_own_effort and who < d.n_known else 0)


@routine
def place_animal(memory: Ints, who: int, kind: int, cell: int, u: float, v: float, precision: float, own: Reals) -> int:
    """Fill the row and the `own` of an animal that would be here. Returns the number of blocks in its reach."""
    d = view_detecting(memory, memory)
    s = view_proposed(memory, memory)
    x, y = centre(memory, cell, u, v)
    n_sighting, n = fill_row(memory, kind, cell, x, y, precision)
    effort = effort_of(memory, who)
    for stage in range(2):
        exposure = same(0.0)
        for k in range(n_sighting * stage, n if stage else n_sighting):
            exposure = exposure + load(at(effort, WIDTH * s.blocks[k])) * load(at(s.row, WIDTH * k))
        own[stage] = summed(exposure)
    own[OWN] = 0.0
    if who < d.n_known:
        counts = view_given(memory, memory).record_counts
        for record in range(d.record_start[who], d.record_start[who + 1]):
            own[OWN] += counts[record] * at_column(memory, kind, d.record_column[record], x, y, precision)[0]
        if d.fix_start[who + 1] > d.fix_start[who]:
            own[OWN] += fit_of_fixes(memory, who, kind, cell, x, y, precision)[0]
    return n


@routine
def sum_afresh(memory: Ints, log_sigma: float, copy: int) -> float:
    """Fill one copy of all that follows from the animals. Returns the sum of the pools' counts x log nearness."""
    d = view_detecting(memory, memory)
    a = view_crowd(memory, memory)
    s = view_proposed(memory, memory)
    size = 2 * d.n_columns
    total = at(a.total, copy * size)
    log_total = at(a.log_total, copy * size)
    sums = at(a.sums, 3 * copy)
    precision = exp(-2 * log_sigma)
    fill(total, FLOOR, size)
    fill(sums, 0.0, 3)
    for i in range(a.N[0]):
        own = at(a.own, 3 * (copy * view_land(memory, memory).M + i))
        n = place_animal(memory, i, a.kind[i], a.cell[i], a.offset[2 * i], a.offset[2 * i + 1], precision, own)
        for k in range(3):
            sums[k] += own[k]
        for k in range(n):
            block = at(total, a.pool[i] * d.n_columns + WIDTH * s.blocks[k])
            store(block, load(block) + load(at(s.row, WIDTH * k)))
    for j in range(size):
        log_total[j] = log(total[j])
    return dot(view_given(memory, memory).pooled, log_total, size)


@routine
def nearness_at(memory: Ints, rows: Ints, columns: Ints, n: int, out: Reals) -> None:
    """A row is a known animal, or after those a pool."""
    d = view_detecting(memory, memory)
    a = view_crowd(memory, memory)
    for k in range(n):
        who = rows[k]
        if who >= d.n_known:
            out[k] = a.total[(who - d.n_known) * d.n_columns + columns[k]]
            continue
        x, y = centre(memory, a.cell[who], a.offset[2 * who], a.offset[2 * who + 1])
        out[k] = exp(at_column(memory, a.kind[who], columns[k], x, y, exp(-2 * a.levels[SIGMA]))[0])


@inlined
def add_slopes(gradient: Reals, stride: int, weight: float, slopes: tuple[float, float, float, float]) -> None:
    gradient[0] += weight * slopes[1]
    gradient[stride] += weight * slopes[2]
    gradient[2 * stride] += weight * slopes[3]


@routine
def curve_gradient(memory: Ints, gradient: Reals) -> None:
    """Add that of the log-likelihood in the curves' intercepts, log sigmas and log shapes, given fresh totals."""
    d = view_detecting(memory, memory)
    g = view_given(memory, memory)
    a = view_crowd(memory, memory)
    s = view_proposed(memory, memory)
    precision = exp(-2 * a.levels[SIGMA])
    for i in range(a.N[0]):
        kind = a.kind[i]
        own = at(gradient, 3 * kind * d.n_columns)
        x, y = centre(memory, a.cell[i], a.offset[2 * i], a.offset[2 * i + 1])
        n_sighting, n = fill_row(memory, kind, a.cell[i], x, y, precision)
        effort = effort_of(memory, i)
        for j in range(WIDTH * n):
            column = WIDTH * s.blocks[j // WIDTH] + j % WIDTH
            if s.row[j] < 1e-9 * a.total[a.pool[i] * d.n_columns + column] or not effort[column]:
                continue
            pooled = g.pooled[a.pool[i] * d.n_columns + column] / a.total[a.pool[i] * d.n_columns + column]
            weight = (pooled - exp(a.levels[SIGHTING if j < WIDTH * n_sighting else MARKING]) * effort[column]) * s.row[
                j
            ]
            add_slopes(at(own, column), d.n_columns, weight, at_column(memory, kind, column, x, y, precision))
        if i >= d.n_known:
            continue
        for record in range(d.record_start[i], d.record_start[i + 1]):
            column = d.record_column[record]
            add_slopes(
                at(own, column), d.n_columns, g.record_counts[record], at_column(memory, kind, column, x, y, precision)
            )
        usual = d.usual[view_land(memory, memory).cell_session[a.cell[i]]]
        own[d.n_columns + usual] += fit_of_fixes(memory, i, kind, a.cell[i], x, y, precision)[1]
