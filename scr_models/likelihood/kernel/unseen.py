"""The stretches of a life without a capture, which all animals of a kind share."""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import add_scaled, at, dot, fill
from scr_models.likelihood.kernel.carrying import carry, carry_backward, first_step
from scr_models.likelihood.kernel.grids import multiply, routine
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan, view_tape
from scr_models.likelihood.kernel.movement import SHARED_DEPTH, work_set


@routine
def products(plan: Ints, out: Reals, factor: float, a: Reals, b: Reals, keep: float) -> float:
    """As `multiply`, over the whole grid of every condition."""
    g = view_lives(plan, plan)
    total = 0.0
    for first in range(0, g.n_conditions * g.n_places, g.n_places):
        total += multiply(plan, at(out, first), factor, at(a, first), at(b, first), g.whole, keep)
    return total


@routine
def carry_all(plan: Ints, tape: Reals, step: int, here: Reals, out: Reals) -> None:
    g = view_lives(plan, plan)
    carry(plan, tape, step, SHARED_DEPTH, g.every_condition, here, g.whole, out, g.whole)


@routine
def carry_all_back(plan: Ints, tape: Reals, step: int, there: Reals, out: Reals, here: Reals, factor: float) -> None:
    g = view_lives(plan, plan)
    carry_backward(plan, tape, step, SHARED_DEPTH, g.every_condition, there, g.whole, out, g.whole, here, factor)


@routine
def after_forward(plan: Ints, tape: Reals, kind: int, is_reported: bool) -> None:
    """Fill `after`, for animals whose deaths may be reported or for those whose deaths never are."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    size = g.n_conditions * g.n_places
    missed = work_set(g, t, 0)
    for session in range(g.n_sessions - 1, -1, -1):
        step = first_step(g, kind, session)
        grid = step * g.n_places
        after = at(t.after, grid)
        if session < g.n_sessions - 1:
            products(plan, missed, t.survival[step], at(t.miss, grid + size), at(after, size), 0.0)
            carry_all_back(plan, tape, step, missed, after, after, 0.0)
        else:
            fill(after, 0.0, size)
        add_scaled(after, 1.0, at(t.lost, grid), size)
        if not is_reported:
            add_scaled(after, 1.0, at(t.found, grid), size)


@routine
def before_forward(plan: Ints, tape: Reals, kind: int) -> float:
    """Fill `before`. Returns the chance that an animal of this cohort is ever caught, or found without that."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    size = g.n_conditions * n
    missed = work_set(g, t, 0)
    detected = 0.0
    fill(at(t.before, first_step(g, kind, 0) * n), 0.0, size)
    for session in range(g.n_sessions):
        first = first_step(g, kind, session)
        for step in range(first, first + g.n_conditions):
            add_scaled(at(t.before, step * n), t.entry[step], at(t.settling, session * n), n)
            for place in range(n):
                missed[place] = g.habitat[place] - t.miss[step * n + place]
            detected += dot(at(t.before, step * n), missed, n)
        before = at(t.before, first * n)
        miss = at(t.miss, first * n)
        if g.finds_unmarked:
            products(plan, missed, 1.0, before, miss, 0.0)
            detected += dot(missed, at(t.found, first * n), size)
        if session < g.n_sessions - 1:
            products(plan, missed, t.survival[first], before, miss, 0.0)
            carry_all(plan, tape, first, missed, at(before, size))
    return detected


@routine
def newly_caught_forward(plan: Ints, tape: Reals, kind: int) -> None:
    """Fill `before` where a life begins with its first capture, and is given that."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    for session in range(g.n_sessions):
        settling = at(t.settling, session * n)
        for step in range(first_step(g, kind, session), first_step(g, kind, session + 1)):
            multiply(plan, at(t.before, step * n), t.entry[step] / t.reached[step], settling, g.habitat, g.whole, 0.0)


@routine
def newly_caught_backward(plan: Ints, tape: Reals, kind: int) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    for session in range(g.n_sessions):
        settling = at(t.settling, session * n)
        settling_bar = at(t.settling_bar, session * n)
        for step in range(first_step(g, kind, session), first_step(g, kind, session + 1)):
            share = t.entry[step] / t.reached[step]
            t.entry_bar[step] = dot(at(t.before_bar, step * n), settling, n) / t.reached[step]
            reached_bar = -share * t.entry_bar[step]
            add_scaled(settling_bar, share, at(t.before_bar, step * n), n)
            add_scaled(settling_bar, reached_bar, g.habitat, n)
            add_scaled(settling_bar, -reached_bar, at(t.miss, step * n), n)
            multiply(plan, at(t.log_miss_bar, step * n), -reached_bar, settling, at(t.miss, step * n), g.whole, 1.0)


@routine
def after_backward(plan: Ints, tape: Reals, kind: int) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    size = g.n_conditions * g.n_places
    missed = work_set(g, t, 0)
    moved = work_set(g, t, 1)
    for session in range(g.n_sessions - 1):
        step = first_step(g, kind, session)
        grid = step * g.n_places
        bar = at(t.after_bar, grid)
        miss = at(t.miss, grid + size)
        products(plan, missed, 1.0, miss, at(t.after, grid + size), 0.0)
        carry_all_back(plan, tape, step, missed, moved, bar, t.survival[step])
        carry_all(plan, tape, step, bar, moved)
        products(plan, at(bar, size), t.survival[step], moved, miss, 1.0)
        products(plan, at(t.log_miss_bar, grid + size), t.survival[step], moved, missed, 1.0)
    grid = first_step(g, kind, 0) * g.n_places
    add_scaled(at(t.lost_bar, grid), 1.0, at(t.after_bar, grid), g.n_sessions * size)


@routine
def before_backward(plan: Ints, tape: Reals, kind: int, detected_bar: float) -> None:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    size = g.n_conditions * n
    missed = work_set(g, t, 0)
    moved = work_set(g, t, 1)
    for session in range(g.n_sessions - 1, -1, -1):
        first = first_step(g, kind, session)
        bar = at(t.before_bar, first * n)
        miss = at(t.miss, first * n)
        miss_bar = at(t.log_miss_bar, first * n)
        products(plan, missed, 1.0, at(t.before, first * n), miss, 0.0)
        for grid in range(0, size, n):
            add_scaled(at(bar, grid), detected_bar, g.habitat, n)
        add_scaled(bar, -detected_bar, miss, size)
        add_scaled(miss_bar, -detected_bar, missed, size)
        if g.finds_unmarked:
            products(plan, bar, detected_bar, miss, at(t.found, first * n), 1.0)
            products(plan, miss_bar, detected_bar, missed, at(t.found, first * n), 1.0)
            add_scaled(at(t.found_bar, first * n), detected_bar, missed, size)
        if session < g.n_sessions - 1:
            carry_all_back(plan, tape, first, at(bar, size), moved, missed, t.survival[first])
            products(plan, bar, t.survival[first], moved, miss, 1.0)
            products(plan, miss_bar, t.survival[first], moved, missed, 1.0)
        for step in range(first, first + g.n_conditions):
            t.entry_bar[step] += dot(at(t.before_bar, step * n), at(t.settling, session * n), n)
            add_scaled(at(t.settling_bar, session * n), t.entry[step], at(t.before_bar, step * n), n)


@routine
def never_caught(plan: Ints, tape: Reals, kind: int) -> None:
    """After the strata of `detectable`: P(never recorded, and alive from one session to another), for each pair."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    size = g.n_conditions * n
    missed = work_set(g, t, 0)
    alive = work_set(g, t, 1)
    for first in range(g.n_sessions):
        step = first_step(g, kind, first)
        out = at(view_tape(plan, tape).detectable, p.n_strata + step // g.n_conditions * g.n_sessions)
        for now in range(g.n_conditions):
            multiply(plan, at(alive, now * n), t.entry[step + now], at(t.settling, first * n), g.habitat, g.whole, 0.0)
        scale = 1.0
        for last in range(first, g.n_sessions):
            step = first_step(g, kind, last)
            products(plan, missed, scale, alive, at(t.miss, step * n), 0.0)
            out[last] = dot(missed, at(t.lost, step * n), size)
            scale = t.survival[step]
            if not g.finds_unmarked:
                out[last] += dot(missed, at(t.found, step * n), size)
            if last < g.n_sessions - 1:
                carry_all(plan, tape, step, missed, alive)
