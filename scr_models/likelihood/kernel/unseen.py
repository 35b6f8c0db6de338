"""The stretches of a life without a capture, which all animals of a kind share."""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import add_scaled, at, dot, fill
from scr_models.likelihood.kernel.grids import multiply, routine
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan, view_tape
from scr_models.likelihood.kernel.movement import SHARED_DEPTH, add_move_gradients, move, move_back


@routine
def after_forward(plan: Ints, tape: Reals, kind: int, is_reported: bool) -> None:
    """Fill `after`, for animals whose deaths may be reported or for those whose deaths never are."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, first, missed = g.n_places, kind * g.n_sessions, t.work
    last = first + g.n_sessions - 1
    fill(at(t.after, last * n), 0.0, n)
    for step in range(last, first - 1, -1):
        after = at(t.after, step * n)
        if step < last:
            multiply(plan, missed, t.survival[step], at(t.miss, (step + 1) * n), at(after, n), g.whole, 0.0)
            move_back(plan, tape, step, SHARED_DEPTH, missed, g.whole, after, g.whole)
        add_scaled(after, 1.0, at(t.lost, step * n), n)
        if not is_reported:
            add_scaled(after, 1.0, at(t.found, step * n), n)


@routine
def before_forward(plan: Ints, tape: Reals, kind: int) -> float:
    """Fill `before`. Returns the chance that an animal of this kind is ever caught, or found without that."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, first, missed, detected = g.n_places, kind * g.n_sessions, t.work, 0.0
    fill(at(t.before, first * n), 0.0, n)
    for step in range(first, first + g.n_sessions):
        before, miss = at(t.before, step * n), at(t.miss, step * n)
        add_scaled(before, t.entry[step], at(t.settling, (step - first) * n), n)
        for place in range(n):
            missed[place] = g.habitat[place] - miss[place]
        detected += dot(before, missed, n)
        if g.finds_unmarked:
            multiply(plan, missed, 1.0, before, miss, g.whole, 0.0)
            detected += dot(missed, at(t.found, step * n), n)
        if step < first + g.n_sessions - 1:
            multiply(plan, missed, t.survival[step], before, miss, g.whole, 0.0)
            move(plan, tape, step, SHARED_DEPTH, missed, g.whole, at(before, n), g.whole)
    return detected


@routine
def after_backward(plan: Ints, tape: Reals, kind: int) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, whole, first = g.n_places, g.whole, kind * g.n_sessions
    missed, moved = t.work, at(t.work, n)
    for step in range(first, first + g.n_sessions - 1):
        bar, survival, miss = at(t.after_bar, step * n), t.survival[step], at(t.miss, (step + 1) * n)
        multiply(plan, missed, 1.0, miss, at(t.after, (step + 1) * n), whole, 0.0)
        move_back(plan, tape, step, SHARED_DEPTH, missed, whole, moved, whole)
        add_move_gradients(plan, tape, step, SHARED_DEPTH, survival, bar, whole, missed, whole, moved)
        move(plan, tape, step, SHARED_DEPTH, bar, whole, moved, whole)
        multiply(plan, at(bar, n), survival, moved, miss, whole, 1.0)
        multiply(plan, at(t.log_miss_bar, (step + 1) * n), survival, moved, missed, whole, 1.0)
    add_scaled(at(t.lost_bar, first * n), 1.0, at(t.after_bar, first * n), g.n_sessions * n)


@routine
def before_backward(plan: Ints, tape: Reals, kind: int, detected_bar: float) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, whole = g.n_places, g.whole
    missed, moved = t.work, at(t.work, n)
    for session in range(g.n_sessions - 1, -1, -1):
        step = kind * g.n_sessions + session
        bar, miss, miss_bar = at(t.before_bar, step * n), at(t.miss, step * n), at(t.log_miss_bar, step * n)
        multiply(plan, missed, 1.0, at(t.before, step * n), miss, whole, 0.0)
        add_scaled(bar, detected_bar, g.habitat, n)
        add_scaled(bar, -detected_bar, miss, n)
        add_scaled(miss_bar, -detected_bar, missed, n)
        if g.finds_unmarked:
            multiply(plan, bar, detected_bar, miss, at(t.found, step * n), whole, 1.0)
            multiply(plan, miss_bar, detected_bar, missed, at(t.found, step * n), whole, 1.0)
            add_scaled(at(t.found_bar, step * n), detected_bar, missed, n)
        if session < g.n_sessions - 1:
            survival = t.survival[step]
            move_back(plan, tape, step, SHARED_DEPTH, at(bar, n), whole, moved, whole)
            add_move_gradients(plan, tape, step, SHARED_DEPTH, survival, missed, whole, at(bar, n), whole, moved)
            multiply(plan, bar, survival, moved, miss, whole, 1.0)
            multiply(plan, miss_bar, survival, moved, missed, whole, 1.0)
        t.entry_bar[step] += dot(bar, at(t.settling, session * n), n)
        add_scaled(at(t.settling_bar, session * n), t.entry[step], bar, n)


@routine
def never_caught(plan: Ints, tape: Reals, kind: int) -> None:
    """After the strata of `detectable`: P(never recorded, and alive from one session to another), for each pair."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    n, sessions = g.n_places, g.n_sessions
    missed, alive = t.work, at(t.work, n)
    for first in range(sessions):
        out = at(view_tape(plan, tape).detectable, p.n_strata + (kind * sessions + first) * sessions)
        multiply(plan, alive, t.entry[kind * sessions + first], at(t.settling, first * n), g.habitat, g.whole, 0.0)
        scale = 1.0
        for last in range(first, sessions):
            step = kind * sessions + last
            multiply(plan, missed, scale, alive, at(t.miss, step * n), g.whole, 0.0)
            out[last], scale = dot(missed, at(t.lost, step * n), n), t.survival[step]
            if not g.finds_unmarked:
                out[last] += dot(missed, at(t.found, step * n), n)
            if last < sessions - 1:
                move(plan, tape, step, SHARED_DEPTH, missed, g.whole, alive, g.whole)
