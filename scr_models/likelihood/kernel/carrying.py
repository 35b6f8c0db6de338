"""From one session to the next: a survivor moves as its condition does, and then may switch to another.

Each routine takes the first of a session's steps, and a grid for every condition.
"""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, inlined
from scr_models.likelihood.kernel.grids import clear_box, multiply, routine
from scr_models.likelihood.kernel.layout import LifePlan, view_life_tape, view_lives
from scr_models.likelihood.kernel.movement import MIXED, MOVED, add_move_gradients, move, move_back


@routine
def carry(
    plan: Ints, tape: Reals, first: int, depth: float, is_live: Reals, here: Reals, box: Ints, out: Reals, onto: Ints
) -> None:
    """From where animals are to where the survivors will be. The highest survival is left to the caller."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    if g.n_conditions == 1:
        move(plan, tape, first, depth, here, box, out, onto)
        return
    n = g.n_places
    moved = at(t.work, MOVED * n)
    for later in range(g.n_conditions):
        clear_box(plan, at(out, later * n), onto)
    for now in range(g.n_conditions):
        if is_live[now]:
            move(plan, tape, first + now, depth, at(here, now * n), box, moved, onto)
            switching = at(t.switching, (first + now) * g.n_conditions)
            for later in range(g.n_conditions):
                multiply(plan, at(out, later * n), switching[later], moved, g.habitat, onto, 1.0)


@routine
def carry_backward(
    plan: Ints,
    tape: Reals,
    first: int,
    depth: float,
    is_live: Reals,
    there: Reals,
    onto: Ints,
    out: Reals,
    box: Ints,
    here: Reals,
    factor: float,
) -> None:
    """The mean of `there` over what a survivor comes to. It adds `factor` times the gradient of `here` x that."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    mixed = there if g.n_conditions == 1 else at(t.work, MIXED * n)
    moved = at(t.work, MOVED * n)
    for now in range(g.n_conditions):
        step = first + now
        if not is_live[now]:
            clear_box(plan, at(out, now * n), box)
            continue
        for later in range(g.n_conditions if g.n_conditions > 1 else 0):
            chance = t.switching[step * g.n_conditions + later]
            multiply(plan, mixed, chance, at(there, later * n), g.habitat, onto, 1.0 * (later > 0))
        move_back(plan, tape, step, depth, mixed, onto, at(out, now * n), box)
        if factor == 0:
            continue
        add_move_gradients(plan, tape, step, depth, factor, at(here, now * n), box, mixed, onto, at(out, now * n))
        if g.n_conditions > 1:
            move(plan, tape, step, depth, at(here, now * n), box, moved, onto)
            for later in range(g.n_conditions):
                slope = multiply(plan, mixed, 1.0, moved, at(there, later * n), onto, 0.0)
                t.switching_bar[step * g.n_conditions + later] += factor * slope


@inlined
def first_step(g: LifePlan, kind: int, session: int) -> int:
    """That of a cohort, whose first kind this is, in a session."""
    return kind * g.n_sessions + session * g.n_conditions


@routine
def widest_step(plan: Ints, tape: Reals, first: int, end: int) -> int:
    """The one among these whose moves are longest."""
    t = view_life_tape(plan, tape)
    widest = first
    for step in range(first, end):
        widest = step if t.log_dispersal[step] > t.log_dispersal[widest] else widest
    return widest
