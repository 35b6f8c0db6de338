"""A survivor's move between sessions, from a box of the grid to a box. No matrix of cells by cells is ever made."""

import numpy as np

from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import add_scaled, at, dot, exp, fill
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives

routine = routine_for("open")

MOVEMENTS = ("static", "independent", "normal", "exponential")
STATIC, INDEPENDENT, NORMAL, EXPONENTIAL = range(4)
SHARED_DEPTH = 22.0  # on the log scale; longer moves than these are left out of what all animals share
N_WORK = 6  # grids of scratch; those from MOVING on are this module's
MOVING, LINE_OF_CELLS = 4, 5


@routine
def multiply(plan: Ints, out: Reals, factor: float, a: Reals, b: Reals, box: Ints, keep: float) -> float:
    """Within a box, out = keep x out + factor x a x b, where `keep` is 0 or 1. Returns the sum of a x b."""
    columns, n, total = view_lives(plan, plan).n_columns, box[3] - box[2], 0.0
    for row in range(box[0], box[1]):
        first = row * columns + box[2]
        target, left, right = at(out, first), at(a, first), at(b, first)
        total += dot(left, right, n)
        if keep:
            for i in range(n):
                target[i] += factor * left[i] * right[i]
        else:
            for i in range(n):
                target[i] = factor * left[i] * right[i]
    return total


@routine
def set_box(plan: Ints, out: Reals, value: float, box: Ints) -> None:
    for row in range(box[0], box[1]):
        fill(at(out, row * view_lives(plan, plan).n_columns + box[2]), value, box[3] - box[2])


@routine
def reach(plan: Ints, tape: Reals, step: int, depth: float, axis: int) -> int:
    """The rows or the columns to where a move's weight is `depth` below its most, on the log scale."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    distance = exp(t.log_dispersal[step]) * (np.sqrt(2 * depth) if g.movement == NORMAL else depth)
    return int(min(distance / g.spacing[axis] + 1, g.n_rows + g.n_columns))


@routine
def weights_at(plan: Ints, tape: Reals, step: int, part: int, rows_apart: int) -> Reals:
    """Those of the moves so many rows away, by the columns apart. Part 1 has their slopes in log dispersal.

    The normal's are of the columns alone, and its parts 2 and 3 are the same of the rows.
    """
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    table, half = at(t.table, t.slot[step] * g.table_size), max(g.n_rows, g.n_columns)
    if g.movement == NORMAL:
        return at(table, (2 * part + 1) * half)
    return at(table, (2 * (part * g.n_rows + abs(rows_apart)) + 1) * g.n_columns)


@routine
def along_row(weights: Reals, most: int, source: Reals, source_box: Ints, out: Reals, box: Ints) -> None:
    for apart in range(max(-most, box[2] - source_box[3] + 1), min(most + 1, box[3] - source_box[2])):
        low, high = max(box[2], source_box[2] + apart), min(box[3], source_box[3] + apart)
        add_scaled(at(out, low), weights[apart], at(source, low - apart), high - low)


@routine
def spread(
    plan: Ints, tape: Reals, step: int, depth: float, slope: int, source: Reals, source_box: Ints, out: Reals, box: Ints
) -> None:
    """Convolve with the moves' weights, or with their slopes."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    rows, columns = reach(plan, tape, step, depth, 0), reach(plan, tape, step, depth, 1)
    line, left, width = at(t.work, LINE_OF_CELLS * g.n_places), source_box[2], source_box[3] - source_box[2]
    set_box(plan, out, 0.0, box)
    for row in range(box[0], box[1]):
        low, high, target = (
            max(source_box[0], row - rows),
            min(source_box[1], row + rows + 1),
            at(out, row * g.n_columns),
        )
        if g.movement == EXPONENTIAL:
            for other in range(low, high):
                weights = weights_at(plan, tape, step, slope, row - other)
                along_row(weights, columns, at(source, other * g.n_columns), source_box, target, box)
            continue
        # The normal separates, and its slope is that of the rows plus that of the columns.
        for of_columns in range(slope + 1):
            down = weights_at(plan, tape, step, 2 + slope - of_columns, 0)
            fill(at(line, left), 0.0, width)
            for other in range(low, high):
                add_scaled(at(line, left), down[row - other], at(source, other * g.n_columns + left), width)
            along_row(weights_at(plan, tape, step, of_columns, 0), columns, line, source_box, target, box)


@routine
def tabulate_moves(plan: Ints, tape: Reals, step: int) -> None:
    """The weights of a step's moves, and what scales them to sum to 1 over the habitat."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    t.slot[step] = step
    for earlier in range(step):
        if t.log_dispersal[earlier] == t.log_dispersal[step] and (earlier + 1) % g.n_sessions:
            t.slot[step] = earlier
            return
    per_row, per_column = g.spacing[0] * exp(-t.log_dispersal[step]), g.spacing[1] * exp(-t.log_dispersal[step])
    for line in range(2 if g.movement == NORMAL else g.n_rows):
        part = 2 * line if g.movement == NORMAL else 0
        weights, slopes = weights_at(plan, tape, step, part, line), weights_at(plan, tape, step, part + 1, line)
        size, width = (g.n_rows, per_row) if part else (g.n_columns, per_column)
        for apart in range(1 - size, size):
            squared = apart * width * apart * width
            power = squared if g.movement == NORMAL else np.sqrt(squared + line * per_row * line * per_row)
            weights[apart] = exp(-power / 2 if g.movement == NORMAL else -power)
            slopes[apart] = power * weights[apart]
    inverse, stretch = at(t.inverse, step * g.n_places), at(t.stretch, step * g.n_places)
    spread(plan, tape, step, SHARED_DEPTH, 0, g.habitat, g.whole, inverse, g.whole)
    spread(plan, tape, step, SHARED_DEPTH, 1, g.habitat, g.whole, stretch, g.whole)
    for place in range(g.n_places):
        inverse[place] = g.habitat[place] / max(inverse[place], 1.0)
        stretch[place] *= inverse[place]


@routine
def stay(plan: Ints, source: Reals, weights: Reals, source_box: Ints, out: Reals, box: Ints) -> None:
    columns, low, high = view_lives(plan, plan).n_columns, max(box[2], source_box[2]), min(box[3], source_box[3])
    set_box(plan, out, 0.0, box)
    for row in range(max(box[0], source_box[0]), min(box[1], source_box[1])):
        target, left, right = (
            at(out, row * columns + low),
            at(source, row * columns + low),
            at(weights, row * columns + low),
        )
        for i in range(high - low):
            target[i] = left[i] * right[i]


@routine
def move(plan: Ints, tape: Reals, step: int, depth: float, here: Reals, box: Ints, out: Reals, next_box: Ints) -> None:
    """From where animals are to where the survivors will be. The step's highest survival is left to the caller."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    scratch, leaving = at(t.work, MOVING * g.n_places), at(t.leaving, step * g.n_places)
    if g.movement == STATIC:
        stay(plan, here, leaving, box, out, next_box)
    elif g.movement == INDEPENDENT:
        total, settling = multiply(plan, scratch, 1.0, here, leaving, box, 0.0), (step + 1) % g.n_sessions
        multiply(plan, out, total, at(t.settling, settling * g.n_places), g.habitat, next_box, 0.0)
    else:
        multiply(plan, scratch, 1.0, here, leaving, box, 0.0)
        spread(plan, tape, step, depth, 0, scratch, box, out, next_box)


@routine
def move_back(
    plan: Ints, tape: Reals, step: int, depth: float, there: Reals, next_box: Ints, out: Reals, box: Ints
) -> None:
    """At each place, the mean of `there` over the places that a survivor moves to, times survival as in `move`."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    leaving = at(t.leaving, step * g.n_places)
    if g.movement == STATIC:
        stay(plan, there, leaving, next_box, out, box)
    elif g.movement == INDEPENDENT:
        settling, scratch = at(t.settling, (step + 1) % g.n_sessions * g.n_places), at(t.work, MOVING * g.n_places)
        multiply(plan, out, multiply(plan, scratch, 1.0, there, settling, next_box, 0.0), leaving, g.habitat, box, 0.0)
    else:
        spread(plan, tape, step, depth, 0, there, next_box, out, box)
        multiply(plan, out, 1.0, out, leaving, box, 0.0)


@routine
def add_move_gradients(
    plan: Ints,
    tape: Reals,
    step: int,
    depth: float,
    factor: float,
    here: Reals,
    box: Ints,
    there: Reals,
    next_box: Ints,
    moved_back: Reals,
) -> None:
    """`factor` times the gradient of the sum of `here` x `moved_back`, in survival and in dispersal or settling."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    scratch, leaving = at(t.work, MOVING * g.n_places), at(t.leaving, step * g.n_places)
    multiply(plan, at(t.log_survival_bar, step * g.n_places), factor, here, moved_back, box, 1.0)
    if g.movement == INDEPENDENT:
        total, settling = multiply(plan, scratch, 1.0, here, leaving, box, 0.0), (step + 1) % g.n_sessions
        multiply(plan, at(t.settling_bar, settling * g.n_places), factor * total, there, g.habitat, next_box, 1.0)
    elif g.movement != STATIC:
        spread(plan, tape, step, depth, 1, there, next_box, scratch, box)
        multiply(plan, scratch, 1.0, scratch, leaving, box, 0.0)
        multiply(plan, scratch, -1.0, moved_back, at(t.stretch, t.slot[step] * g.n_places), box, 1.0)
        t.log_dispersal_bar[step] += factor * multiply(plan, scratch, 1.0, scratch, here, box, 0.0)
