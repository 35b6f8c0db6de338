"""A survivor's move between sessions, from a box of the grid to a box. No matrix of cells by cells is ever made."""

import numpy as np

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, exp, inlined
from scr_models.likelihood.kernel.convolution import BAND, INDEPENDENT, NORMAL, STATIC, spread, weights_at
from scr_models.likelihood.kernel.grids import clear_box, multiply, routine
from scr_models.likelihood.kernel.layout import LifePlan, LifeTape, view_life_tape, view_lives

SHARED_DEPTH = 22.0  # on the log scale; longer moves than these are left out of what all animals share
# The grids of scratch. After these come two sets, each with a grid for every condition.
PRODUCT, MIXED, MOVED, MOVING, N_WORK = range(5)


@inlined
def work_set(g: LifePlan, t: LifeTape, number: int) -> Reals:
    return at(t.work, (N_WORK + number * g.n_conditions) * g.n_places)


@inlined
def next_settling(g: LifePlan, step: int) -> int:
    """Where the grid of the session after a step begins."""
    return (step // g.n_conditions + 1) % g.n_sessions * g.n_places


@routine
def tabulate_moves(plan: Ints, tape: Reals, step: int) -> None:
    """The weights of a step's moves, and what scales them to sum to 1 over the habitat."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    t.slot[step] = step
    for earlier in range(step):
        if t.log_dispersal[earlier] == t.log_dispersal[step] and next_settling(g, earlier):
            t.slot[step] = earlier
            return
    per_row, per_column = g.spacing[0] * exp(-t.log_dispersal[step]), g.spacing[1] * exp(-t.log_dispersal[step])
    for line in range(2 if g.movement == NORMAL else g.n_rows + BAND):
        part = 2 * line if g.movement == NORMAL else 0
        weights, slopes = weights_at(plan, tape, step, part, line), weights_at(plan, tape, step, part + 1, line)
        width = per_row if part else per_column
        for apart in range(-g.table_half, g.table_half):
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
def stay(plan: Ints, tape: Reals, source: Reals, weights: Reals, source_box: Ints, out: Reals, box: Ints) -> None:
    both = at(view_life_tape(plan, tape).box, 4 * view_lives(plan, plan).n_sessions)
    for low in range(0, 4, 2):
        both[low], both[low + 1] = max(box[low], source_box[low]), min(box[low + 1], source_box[low + 1])
    clear_box(plan, out, box)
    multiply(plan, out, 1.0, source, weights, both, 0.0)


@routine
def move(plan: Ints, tape: Reals, step: int, depth: float, here: Reals, box: Ints, out: Reals, next_box: Ints) -> None:
    """From where animals are to where the survivors will be. The step's highest survival is left to the caller."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    scratch, leaving = at(t.work, MOVING * g.n_places), at(t.leaving, step * g.n_places)
    if g.movement == STATIC:
        stay(plan, tape, here, leaving, box, out, next_box)
    elif g.movement == INDEPENDENT:
        total = multiply(plan, scratch, 1.0, here, leaving, box, 0.0)
        multiply(plan, out, total, at(t.settling, next_settling(g, step)), g.habitat, next_box, 0.0)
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
        stay(plan, tape, there, leaving, next_box, out, box)
    elif g.movement == INDEPENDENT:
        settling = at(t.settling, next_settling(g, step))
        scratch = at(t.work, MOVING * g.n_places)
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
        total = multiply(plan, scratch, 1.0, here, leaving, box, 0.0)
        multiply(plan, at(t.settling_bar, next_settling(g, step)), factor * total, there, g.habitat, next_box, 1.0)
    elif g.movement != STATIC:
        spread(plan, tape, step, depth, 1, there, next_box, scratch, box)
        multiply(plan, scratch, 1.0, scratch, leaving, box, 0.0)
        multiply(plan, scratch, -1.0, moved_back, at(t.stretch, t.slot[step] * g.n_places), box, 1.0)
        t.log_dispersal_bar[step] += factor * multiply(plan, scratch, 1.0, scratch, here, box, 0.0)
