"""Half-normal hazards summed over traps that no table serves, where the cells lie on a north-up raster.

The half-normal is a product of one factor for the column and one for the row, so a trap needs an exponential for
each of those within its reach, and none for each cell.
"""

import numpy as np

from scr_models.compiled.lanes import WIDTH, load, same, store, summed
from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import at, exp, fill, inlined
from scr_models.likelihood.detection import LOG_HAZARD, LOG_P
from scr_models.likelihood.kernel.hazards import LOG_CUT, LOG_SMALL, to_hazard
from scr_models.likelihood.kernel.layout import view_plan, view_tape

routine = routine_for("rasters")


@routine
def exchange(plan: Ints, bars: Reals, index: int, backward: bool) -> None:
    """Add the pixels to a sum's field and clear them; or, backward, fill them with the field's cotangents."""
    p, b = view_plan(plan, plan), view_tape(plan, bars)
    root, size = p.pattern_root[p.sum_pattern[index]], at(p.raster_size, 2 * p.sum_raster[index])
    field, field_bar = at(b.values, p.sum_field[index]), at(b.values_bar, p.sum_field[index])
    for cell in range(p.tree_low[root], p.tree_low[root] if backward else p.tree_high[root]):
        field[cell] += b.pixels[p.cell_pixel[cell]]
    fill(b.pixels, 0.0, (size[0] + WIDTH) * size[1])
    for cell in range(p.tree_low[root], p.tree_high[root] if backward else p.tree_low[root]):
        b.pixels[p.cell_pixel[cell]] = field_bar[cell]


@inlined
def window(middle: float, reach: float, size: int) -> tuple[int, int]:
    """The first of the columns or rows within reach, and their number."""
    first = int(min(max(middle - reach + 1, 0.0), size))
    return first, int(min(max(middle + reach + 1, 0.0), size)) - first


@routine
def trap_on_raster(plan: Ints, tape: Reals, index: int, part: int, entry: int, bars: Reals, backward: bool) -> None:
    p, t, b = view_plan(plan, plan), view_tape(plan, tape), view_tape(plan, bars)
    profile, scale = at(t.profile, 4 * p.sum_profile[part]), p.profile_scale[p.sum_profile[part]]
    size, frame = at(p.raster_size, 2 * p.sum_raster[index]), at(p.raster_frame, 4 * p.sum_raster[index])
    trap, factor = p.pattern_trap[entry], p.pattern_effort[entry] * p.sum_factor[part]
    nearest = p.pattern_nearest[p.sum_pattern[index]] * profile[1]
    reach = np.sqrt(max(nearest * nearest, 2 * profile[0]) + 2 * LOG_CUT) / profile[1]
    x, y = (p.trap_x[trap] - frame[0]) / frame[2], (p.trap_y[trap] - frame[1]) / frame[3]
    (left, n), (top, n_rows) = window(x, reach / frame[2], size[0]), window(y, reach / frame[3], size[1])
    n, n_lines = (n + WIDTH - 1) // WIDTH * WIDTH, (n_rows + WIDTH - 1) // WIDTH * WIDTH
    length = size[0] + size[1] + 2 * WIDTH
    # The columns' squared distances in sigmas and their factors, each followed by the rows'.
    squares, bells, predictor = b.axes, at(b.axes, length), at(b.axes, 2 * length)
    hazard, slope = at(b.axes, 3 * length), at(b.axes, 4 * length)
    for i in range(n):
        squares[i] = ((left + i - x) * frame[2] * profile[1]) ** 2
        bells[i] = -0.5 * squares[i]
    for i in range(n, n + n_lines):
        squares[i] = ((top + i - n - y) * frame[3] * profile[1]) ** 2
        bells[i] = profile[0] - 0.5 * squares[i]
    for i in range(n + n_lines):
        bells[i] = exp(bells[i])
    one, sign = same(1.0), same(0.0 if scale == LOG_HAZARD else 1.0 if scale == LOG_P else -1.0)
    by_intercept = by_sigma = same(0.0)
    for row in range(n, n + n_rows):
        pixels, upper = at(b.pixels, (top + row - n) * (size[0] + WIDTH) + left), profile[0] - 0.5 * squares[row]
        is_small = upper < LOG_SMALL or scale == LOG_HAZARD
        if not is_small:
            for i in range(n):
                predictor[i] = upper - 0.5 * squares[i]
            to_hazard(scale, predictor, n, upper, hazard, slope)
        for i in range(0, n, WIDTH):
            bell, here = same(bells[row]) * load(at(bells, i)), load(at(pixels, i))
            u = sign * bell
            if backward:
                bar = here * (bell / (one - u) if is_small else load(at(slope, i)))
                by_intercept, by_sigma = (
                    by_intercept + bar,
                    by_sigma + bar * (load(at(squares, i)) + same(squares[row])),
                )
                continue
            # -log(1 - u) / u, right to 1e-10 for u under 0.07.
            u2 = u * u
            odd = one + u2 * (same(1 / 3) + u2 * (same(1 / 5) + u2 * same(1 / 7)))
            even = same(1 / 2) + u2 * (same(1 / 4) + u2 * (same(1 / 6) + u2 * same(1 / 8)))
            store(at(pixels, i), here + same(factor) * (bell * (odd + u * even) if is_small else load(at(hazard, i))))
    if backward:
        b.theta_bar[3 * p.sum_profile[part]] += factor * summed(by_intercept)
        b.theta_bar[3 * p.sum_profile[part] + 1] += factor * summed(by_sigma)


@routine
def sums_on_rasters(plan: Ints, tape: Reals, bars: Reals, backward: bool) -> None:
    """The sums of one field follow one another, and share the pixels."""
    p, last = view_plan(plan, plan), -1
    fill(view_tape(plan, bars).pixels, 0.0, p.n_pixels)
    for index in range(p.n_sums):
        if p.sum_raster[index] < 0:
            continue
        is_new = last < 0 or p.sum_field[index] != p.sum_field[last] or p.sum_raster[index] != p.sum_raster[last]
        if is_new and (backward or last >= 0):
            exchange(plan, bars, index if backward else last, backward)
        last, pattern = index, p.sum_pattern[index]
        for part in range(p.sum_start[index], p.sum_start[index + 1]):
            for entry in range(p.pattern_start[pattern], p.pattern_start[pattern + 1]):
                trap_on_raster(plan, tape, index, part, entry, bars, backward)
    if not backward:
        exchange(plan, bars, last, False)
