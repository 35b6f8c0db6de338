"""The sum of a grid's values times the weights of the moves from them, as products of small matrices.

A *band* is BAND rows, and a *tile* is WIDTH columns of a band, whose sums stay in registers. Tiles are made on a
*sheet*, a full rectangle with a margin, so that one may run past the edge of its box.
"""

import numpy as np

from scr_models.compiled.lanes import WIDTH, load, same, store
from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, exp, inlined
from scr_models.likelihood.kernel.grids import clear_run, routine, run_of, set_run
from scr_models.likelihood.kernel.layout import LifePlan, view_life_tape, view_lives

MOVEMENTS = ("static", "independent", "normal", "exponential")
STATIC, INDEPENDENT, NORMAL, EXPONENTIAL = range(4)
BAND = 4


@routine
def reach(plan: Ints, tape: Reals, step: int, depth: float, axis: int) -> int:
    """The rows or the columns to where a move's weight is `depth` below its most, on the log scale."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    distance = exp(t.log_dispersal[step]) * (np.sqrt(2 * depth) if g.movement == NORMAL else depth)
    return int(min(distance / g.spacing[axis] + 1, g.n_rows + g.n_columns))


@inlined
def weights_at(plan: Ints, tape: Reals, step: int, part: int, rows_apart: int) -> Reals:
    """Those of the moves so many rows away, by the columns apart. Part 1 has their slopes in log dispersal.

    The normal's are of the columns alone, and its parts 2 and 3 are the same of the rows.
    """
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    line = part if g.movement == NORMAL else part * (g.n_rows + BAND) + abs(rows_apart)
    return at(t.table, t.slot[step] * g.table_size + (2 * line + 1) * g.table_half)


@inlined
def tile(
    left: Reals, down: int, along: int, right: Reals, stride: int, n: int, out: Reals, pitch: int, keep: bool
) -> None:
    """out[i, j] is the sum over k < n of left[i down + k along] x right[k stride + j]. With `keep`, add that."""
    a = b = c = d = same(0.0)
    if keep:
        a, b, c, d = load(out), load(at(out, pitch)), load(at(out, 2 * pitch)), load(at(out, 3 * pitch))
    for _ in range(n):
        line = load(right)
        a, b = a + same(left[0]) * line, b + same(left[down]) * line
        c, d = c + same(left[2 * down]) * line, d + same(left[3 * down]) * line
        left, right = at(left, along), at(right, stride)
    store(out, a)
    store(at(out, pitch), b)
    store(at(out, 2 * pitch), c)
    store(at(out, 3 * pitch), d)


@inlined
def columns_of(g: LifePlan, top: int, bottom: int, box: Ints) -> tuple[int, int]:
    """The columns of the box in which any of these rows has a place."""
    low, high = g.n_columns, 0
    for row in range(max(top, box[0]), min(bottom, box[1])):
        low, high = min(low, g.row_low[row]), max(high, g.row_high[row])
    return max(low, box[2]), min(high, box[3])


@routine
def onto_sheet(plan: Ints, source: Reals, box: Ints, top: int, bottom: int, low: int, high: int, sheet: Reals) -> None:
    """Copy these rows and columns, with zeros where the box has no place. The sheet begins at row `top`."""
    g = view_lives(plan, plan)
    for row in range(top, bottom):
        line, place, n = at(sheet, (row - top) * g.pitch), 0, 0
        if box[0] <= row < box[1]:
            place, n = run_of(g, row, box)
        if n < high - low:
            clear_run(at(line, low), high - low)
        if n > 0:
            set_run(at(line, place - g.row_start[row]), at(source, place), n, False)


@routine
def from_band(plan: Ints, band: Reals, top: int, out: Reals, box: Ints, keep: bool) -> None:
    g = view_lives(plan, plan)
    for row in range(top, min(top + BAND, box[1])):
        place, n = run_of(g, row, box)
        set_run(at(out, place), at(band, (row - top) * g.pitch + place - g.row_start[row]), n, keep)


@routine
def along_rows(
    plan: Ints, tape: Reals, weights: Reals, rows: int, columns: int, source: Reals, source_box: Ints, box: Ints
) -> None:
    """Leave on the sheet the source's rows, convolved, in the columns that `down_columns` will read."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    for top in range(max(source_box[0], box[0] - rows), min(source_box[1], box[1] + rows), BAND):
        low, high = columns_of(g, top, top + BAND, source_box)
        onto_sheet(plan, source, source_box, top, top + BAND, low, high, t.band)
        left, right = columns_of(g, top - rows - BAND, top + rows + 2 * BAND, box)
        for column in range(left, right, WIDTH):
            first, last = max(low, column - columns), min(high, column + WIDTH + columns)
            out = at(t.sheet, top * g.pitch + column)
            tile(at(t.band, first), g.pitch, 1, at(weights, column - first), -1, last - first, out, g.pitch, False)


@routine
def down_columns(
    plan: Ints, tape: Reals, weights: Reals, rows: int, source_box: Ints, out: Reals, box: Ints, keep: bool
) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    for top in range(box[0], box[1], BAND):
        first, last = max(source_box[0], top - rows), min(source_box[1], min(top + BAND, box[1]) + rows)
        left, right = columns_of(g, top, top + BAND, box)
        for column in range(left, right, WIDTH):
            sheet = at(t.sheet, first * g.pitch + column)
            tile(at(weights, top - first), 1, -1, sheet, g.pitch, last - first, at(t.band, column), g.pitch, False)
        from_band(plan, t.band, top, out, box, keep)


@routine
def spread_exponential(
    plan: Ints, tape: Reals, step: int, depth: float, slope: int, source: Reals, source_box: Ints, out: Reals, box: Ints
) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    rows, columns = reach(plan, tape, step, depth, 0), reach(plan, tape, step, depth, 1)
    start, (low, high) = source_box[0] - BAND + 1, columns_of(g, 0, g.n_rows, source_box)
    onto_sheet(plan, source, source_box, start, source_box[1] + BAND - 1, low, high, t.sheet)
    for top in range(box[0], box[1], BAND):
        left, right = columns_of(g, top, top + BAND, box)
        for column in range(left, right, WIDTH):
            first, last, sums = max(low, column - columns), min(high, column + WIDTH + columns), at(t.band, column)
            for row in range(BAND):
                store(at(sums, row * g.pitch), same(0.0))
            for other in range(max(start, top - rows), min(source_box[1], top + rows + 1)):
                weights = at(weights_at(plan, tape, step, slope, top - other), column - first)
                sheet = at(t.sheet, (other - start) * g.pitch + first)
                tile(sheet, g.pitch, 1, weights, -1, last - first, sums, g.pitch, True)
        from_band(plan, t.band, top, out, box, False)


@routine
def spread(
    plan: Ints, tape: Reals, step: int, depth: float, slope: int, source: Reals, source_box: Ints, out: Reals, box: Ints
) -> None:
    """Convolve with the moves' weights, or with their slopes."""
    if view_lives(plan, plan).movement == EXPONENTIAL:
        spread_exponential(plan, tape, step, depth, slope, source, source_box, out, box)
        return
    # The normal separates, and its slope is that of the rows plus that of the columns.
    rows, columns = reach(plan, tape, step, depth, 0), reach(plan, tape, step, depth, 1)
    for of_columns in range(slope + 1):
        across, down = (
            weights_at(plan, tape, step, of_columns, 0),
            weights_at(plan, tape, step, 2 + slope - of_columns, 0),
        )
        along_rows(plan, tape, across, rows, columns, source, source_box, box)
        down_columns(plan, tape, down, rows, source_box, out, box, of_columns > 0)
