"""The stretches of a life without a capture, which all animals of a kind share."""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import add_scaled, at, dot, fill, total
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan, view_tape
from scr_models.likelihood.kernel.movement import SHARED_DEPTH, add_move_slopes, move, move_back, multiply, routine


@routine
def unseen_forward(plan: Ints, tape: Reals, kind: int) -> float:
    """Fill `before` and `after`. Returns the chance that an animal of this kind is ever caught."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, first, caught = g.n_places, kind * g.n_sessions, 0.0
    last, missed = first + g.n_sessions - 1, t.work
    fill(at(t.after, last * n), 1.0, n)
    for step in range(last - 1, first - 1, -1):
        after, survival = at(t.after, step * n), t.survival[step]
        multiply(plan, missed, survival, at(t.miss, (step + 1) * n), at(after, n), g.whole, 0.0)
        move_back(plan, tape, step, SHARED_DEPTH, missed, g.whole, after, g.whole)
        add_scaled(after, 1 - survival, g.habitat, n)
    if g.conditional:
        return 1.0
    fill(at(t.before, first * n), 0.0, n)
    for step in range(first, last + 1):
        before, miss = at(t.before, step * n), at(t.miss, step * n)
        add_scaled(before, t.entry[step], at(t.settling, (step - first) * n), n)
        for place in range(n):
            missed[place] = g.habitat[place] - miss[place]
        caught += dot(before, missed, n)
        if step < last:
            multiply(plan, missed, t.survival[step], before, miss, g.whole, 0.0)
            move(plan, tape, step, SHARED_DEPTH, missed, g.whole, at(before, n), g.whole)
    return caught


@routine
def after_backward(plan: Ints, tape: Reals, kind: int) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, whole = g.n_places, g.whole
    missed, moved = t.work, at(t.work, n)
    for step in range(kind * g.n_sessions, (kind + 1) * g.n_sessions - 1):
        bar, survival, miss = at(t.after_bar, step * n), t.survival[step], at(t.miss, (step + 1) * n)
        multiply(plan, missed, 1.0, miss, at(t.after, (step + 1) * n), whole, 0.0)
        move_back(plan, tape, step, SHARED_DEPTH, missed, whole, moved, whole)
        t.survival_bar[step] += dot(bar, moved, n) - total(bar, n)
        add_move_slopes(plan, tape, step, SHARED_DEPTH, survival, bar, whole, missed, whole, moved)
        move(plan, tape, step, SHARED_DEPTH, bar, whole, moved, whole)
        multiply(plan, at(bar, n), survival, moved, miss, whole, 1.0)
        multiply(plan, at(t.log_miss_bar, (step + 1) * n), survival, moved, missed, whole, 1.0)


@routine
def before_backward(plan: Ints, tape: Reals, kind: int, caught_bar: float) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, whole = g.n_places, g.whole
    missed, moved = t.work, at(t.work, n)
    for session in range(g.n_sessions - 1, -1, -1):
        step = kind * g.n_sessions + session
        bar, miss, miss_bar = at(t.before_bar, step * n), at(t.miss, step * n), at(t.log_miss_bar, step * n)
        multiply(plan, missed, 1.0, at(t.before, step * n), miss, whole, 0.0)
        add_scaled(bar, caught_bar, g.habitat, n)
        add_scaled(bar, -caught_bar, miss, n)
        add_scaled(miss_bar, -caught_bar, missed, n)
        if session < g.n_sessions - 1:
            survival = t.survival[step]
            move_back(plan, tape, step, SHARED_DEPTH, at(bar, n), whole, moved, whole)
            add_move_slopes(plan, tape, step, SHARED_DEPTH, survival, missed, whole, at(bar, n), whole, moved)
            multiply(plan, bar, survival, moved, miss, whole, 1.0)
            t.survival_bar[step] += multiply(plan, miss_bar, survival, moved, missed, whole, 1.0)
        t.entry_bar[step] += dot(bar, at(t.settling, session * n), n)
        add_scaled(at(t.settling_bar, session * n), t.entry[step], bar, n)


@routine
def never_caught(plan: Ints, tape: Reals, kind: int) -> None:
    """After the strata of `detectable`: P(never caught, and alive from one session to another), for each pair."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    n, sessions = g.n_places, g.n_sessions
    missed, alive = t.work, at(t.work, n)
    for first in range(sessions):
        out = at(view_tape(plan, tape).detectable, p.n_strata + (kind * sessions + first) * sessions)
        multiply(plan, alive, t.entry[kind * sessions + first], at(t.settling, first * n), g.habitat, g.whole, 0.0)
        for last in range(first, sessions):
            step = kind * sessions + last
            survival = t.survival[step] if last < sessions - 1 else 0.0
            out[last] = (1 - survival) * multiply(plan, missed, survival, alive, at(t.miss, step * n), g.whole, 0.0)
            if last < sessions - 1:
                move(plan, tape, step, SHARED_DEPTH, missed, g.whole, alive, g.whole)
