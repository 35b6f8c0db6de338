"""An exact draw of where an animal was in every session: backwards from its last capture, and then onwards.

A *spot* is a condition and a place: the number of that place among the grids of all the conditions.
"""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, total
from scr_models.likelihood.kernel.carrying import first_step, widest_step
from scr_models.likelihood.kernel.convolution import INDEPENDENT, NORMAL, STATIC, reach, weights_at
from scr_models.likelihood.kernel.grids import multiply, routine, run_of
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan
from scr_models.likelihood.kernel.lives import UNSEEN, weigh_ending
from scr_models.likelihood.kernel.movement import SHARED_DEPTH, next_settling, work_set

NOT_YET, DEAD = -1, -2  # in place of a cell
MODULI, MULTIPLIERS = (2147483563, 2147483399), (40014, 40692)


@routine
def uniform(state: Reals) -> float:
    """The next number of L'Ecuyer's combined generator, whose two states are the draw's own uniform numbers."""
    for k in range(2):
        whole = max(int(state[k] * MODULI[k]), 1) * MULTIPLIERS[k] % MODULI[k]
        state[k] = (whole + 0.5) / MODULI[k]
    return (state[0] - state[1]) % 1.0


@routine
def pick_place(plan: Ints, weights: Reals, box: Ints, state: Reals) -> int:
    g, left, chosen = view_lives(plan, plan), 0.0, -1
    for row in range(box[0], box[1]):
        first, n = run_of(g, row, box)
        left += total(at(weights, first), n)
    left *= uniform(state)
    for row in range(box[0], box[1]):
        first, n = run_of(g, row, box)
        in_row = total(at(weights, first), n)
        if chosen >= 0 and left > in_row:
            left -= in_row
            continue
        for place in range(first, first + n):
            if weights[place] > 0:
                chosen, left = place, left - weights[place]
                if left < 0:
                    return chosen
    return max(chosen, 0)


@routine
def box_around(plan: Ints, tape: Reals, step: int, place: int) -> Ints:
    """The places that are one move away."""
    g, box = view_lives(plan, plan), at(view_life_tape(plan, tape).box, 4 * view_lives(plan, plan).n_sessions)
    if g.movement == INDEPENDENT:
        return g.whole
    widest = widest_step(plan, tape, step, step + g.n_conditions)
    for axis in range(2):
        middle = g.row_and_column[2 * place + axis]
        beyond = 0 if g.movement == STATIC else reach(plan, tape, widest, SHARED_DEPTH, axis)
        box[2 * axis], box[2 * axis + 1] = max(middle - beyond, 0), min(middle + beyond + 1, g.whole[2 * axis + 1])
    return box


@routine
def pick_condition(plan: Ints, tape: Reals, state: Reals) -> int:
    """In proportion to `by_condition`."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    if g.n_conditions == 1:
        return 0
    left = total(t.by_condition, g.n_conditions) * uniform(state)
    chosen = 0
    for now in range(g.n_conditions):
        if t.by_condition[now] > 0 and left >= 0:
            chosen = now
            left -= t.by_condition[now]
    return chosen


@routine
def pick_spot(plan: Ints, tape: Reals, box: Ints, state: Reals) -> int:
    """By the weights in the first set of `work`, whose sums are in proportion to `by_condition`."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    grid = pick_condition(plan, tape, state) * g.n_places
    return grid + pick_place(plan, at(work_set(g, t, 0), grid), box, state)


@routine
def weigh_moves(plan: Ints, tape: Reals, step: int, place: int, weights: Reals, box: Ints, onward: bool) -> float:
    """Multiply the weights by those of a step's move from this place, or else to it. Returns their sum."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    if not onward:
        multiply(plan, weights, 1.0, weights, at(t.leaving, step * g.n_places), box, 0.0)
    elif g.movement == INDEPENDENT:
        multiply(plan, weights, 1.0, weights, at(t.settling, next_settling(g, step)), box, 0.0)
    for row in range(box[0], box[1] if g.movement >= NORMAL else box[0]):
        apart = row - g.row_and_column[2 * place]
        first, n = run_of(g, row, box)
        down = weights_at(plan, tape, step, 2, 0)[apart] if g.movement == NORMAL else 1.0
        across = at(weights_at(plan, tape, step, 0, apart), first - g.row_start[row] - g.row_and_column[2 * place + 1])
        for i in range(n):
            weights[first + i] *= down * across[i]
    return multiply(plan, weights, 1.0, weights, g.habitat, box, 0.0)


@routine
def other_end(
    plan: Ints,
    tape: Reals,
    first: int,
    spot: int,
    chances: Reals,
    box: Ints,
    is_missed: bool,
    onward: bool,
    state: Reals,
) -> int:
    """The spot that a session's survivor at this one goes to, or else that it came from.

    It is in proportion to `chances` too: within their `box`, or, where it `is_missed` there, within one move.
    """
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    known = spot // n
    if g.movement == STATIC and g.n_conditions == 1:
        return spot
    if is_missed or g.movement == STATIC:
        box = box_around(plan, tape, first, spot % n)
    for other in range(g.n_conditions):
        step = first + (known if onward else other)
        weights = at(work_set(g, t, 0), other * n)
        miss = at(t.miss, (first + g.n_conditions * onward + other) * n) if is_missed else g.habitat
        multiply(plan, weights, 1.0, at(chances, other * n), miss, box, 0.0)
        switching = t.switching[step * g.n_conditions + (other if onward else known)]
        t.by_condition[other] = switching * weigh_moves(plan, tape, step, spot % n, weights, box, onward)
    return pick_spot(plan, tape, box, state)


@routine
def draw_end(plan: Ints, tape: Reals, life: int, kind: int, state: Reals) -> int:
    """The last session that the filter follows the animal to. It leaves the weights of its spots for `pick_spot`."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    left = uniform(state) if g.life_known[life] < g.life_last[life] else 0.0
    for session in range(g.life_known[life], g.life_last[life] + 1):
        left -= t.end_weight[session] * weigh_ending(plan, tape, life, kind, session)
        if left < 0:
            return session
    return g.life_last[life]


@routine
def draw_life(plan: Ints, tape: Reals, life: int, kind: int, draw: Reals) -> None:
    """Of the life that was last filtered. It gives each session's condition x the cells of all sessions + its cell."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    size = g.n_conditions * n
    spots = at(draw, 3)
    last = draw_end(plan, tape, life, kind, draw)
    for session in range(g.n_sessions):
        spots[session] = NOT_YET if session < last else DEAD
    draw[2] = kind
    spots[last] = pick_spot(plan, tape, at(t.box, 4 * last), draw)
    for session in range(last - 1, (g.life_first[life] if g.is_conditional else 0) - 1, -1):
        step = first_step(g, kind, session)
        spot = int(spots[session + 1])
        if session >= g.life_first[life]:
            message = at(t.message, session * size)
            spots[session] = other_end(plan, tape, step, spot, message, at(t.box, 4 * session), False, False, draw)
            continue
        entrants = t.entry[step + g.n_conditions + spot // n] * t.settling[(session + 1) * n + spot % n]
        if uniform(draw) * t.before[step * n + size + spot] <= entrants:
            break
        spots[session] = other_end(plan, tape, step, spot, at(t.before, step * n), g.whole, True, False, draw)
    may_live_on = last == g.life_last[life] and g.life_ending[life] == UNSEEN
    for session in range(last, g.n_sessions - 1 if may_live_on else last):
        step = first_step(g, kind, session)
        spot = int(spots[session])
        if uniform(draw) * t.after[step * n + spot] <= t.lost[step * n + spot]:
            break
        spots[session + 1] = other_end(plan, tape, step, spot, at(t.after, step * n + size), g.whole, True, True, draw)
    for session in range(g.n_sessions):
        if spots[session] >= 0:
            spot = int(spots[session])
            spots[session] = spot // n * p.n_cells + session * (p.n_cells // g.n_sessions) + g.cell_at[spot % n]
