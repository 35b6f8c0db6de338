"""An exact draw of where an animal was in every session: backwards from its last capture, and then onwards."""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, total
from scr_models.likelihood.kernel.convolution import INDEPENDENT, NORMAL, STATIC, reach, weights_at
from scr_models.likelihood.kernel.grids import multiply, routine, run_of
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan
from scr_models.likelihood.kernel.lives import UNSEEN, ending_of
from scr_models.likelihood.kernel.movement import SHARED_DEPTH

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
    if g.movement <= INDEPENDENT:
        return g.whole
    for axis in range(2):
        middle, beyond = g.row_and_column[2 * place + axis], reach(plan, tape, step, SHARED_DEPTH, axis)
        box[2 * axis], box[2 * axis + 1] = max(middle - beyond, 0), min(middle + beyond + 1, g.whole[2 * axis + 1])
    return box


@routine
def other_end(
    plan: Ints, tape: Reals, step: int, place: int, a: Reals, b: Reals, box: Ints, onward: bool, state: Reals
) -> int:
    """The place that a step's move leads to from this one, or else came from, in proportion to a x b too."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    if g.movement == STATIC:
        return place
    multiply(plan, t.work, 1.0, a, b, box, 0.0)
    if not onward:
        multiply(plan, t.work, 1.0, t.work, at(t.leaving, step * g.n_places), box, 0.0)
    if g.movement == INDEPENDENT:
        if onward:
            multiply(plan, t.work, 1.0, t.work, at(t.settling, (step + 1) % g.n_sessions * g.n_places), box, 0.0)
        return pick_place(plan, t.work, box, state)
    for row in range(box[0], box[1]):
        apart, (first, n) = row - g.row_and_column[2 * place], run_of(g, row, box)
        down = weights_at(plan, tape, step, 2, 0)[apart] if g.movement == NORMAL else 1.0
        across = at(weights_at(plan, tape, step, 0, apart), first - g.row_start[row] - g.row_and_column[2 * place + 1])
        for i in range(n):
            t.work[first + i] *= down * across[i]
    return pick_place(plan, t.work, box, state)


@routine
def draw_end(plan: Ints, tape: Reals, life: int, kind: int, state: Reals) -> int:
    """The last session that the filter follows the animal to. It leaves the weights of its places then in `work`."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    left = uniform(state) if g.life_known[life] < g.life_last[life] else 0.0
    for session in range(g.life_known[life], g.life_last[life] + 1):
        message, ending = at(t.message, session * g.n_places), ending_of(plan, tape, life, kind, session)
        left -= t.end_weight[session] * multiply(plan, t.work, 1.0, message, ending, at(t.box, 4 * session), 0.0)
        if left < 0:
            return session
    return g.life_last[life]


@routine
def draw_life(plan: Ints, tape: Reals, life: int, kind: int, draw: Reals) -> None:
    """Of the life that was last filtered."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n, first, base, places = g.n_places, g.life_first[life], kind * g.n_sessions, at(draw, 3)
    last = draw_end(plan, tape, life, kind, draw)
    for session in range(g.n_sessions):
        places[session] = NOT_YET if session < last else DEAD
    draw[2], places[last] = kind, pick_place(plan, t.work, at(t.box, 4 * last), draw)
    for session in range(last - 1, -1, -1):
        step, place = base + session, int(places[session + 1])
        if session >= first:
            message, box = at(t.message, session * n), at(t.box, 4 * session)
            places[session] = other_end(plan, tape, step, place, message, g.habitat, box, False, draw)
            continue
        entrants = t.entry[step + 1] * t.settling[(session + 1) * n + place]
        if uniform(draw) * t.before[(step + 1) * n + place] <= entrants:
            break
        before, miss, box = at(t.before, step * n), at(t.miss, step * n), box_around(plan, tape, step, place)
        places[session] = other_end(plan, tape, step, place, before, miss, box, False, draw)
    may_live_on = last == g.life_last[life] and g.life_ending[life] == UNSEEN
    for session in range(last, g.n_sessions - 1 if may_live_on else last):
        step, place = base + session, int(places[session])
        if uniform(draw) * t.after[step * n + place] <= t.lost[step * n + place]:
            break
        after, miss, box = at(t.after, (step + 1) * n), at(t.miss, (step + 1) * n), box_around(plan, tape, step, place)
        places[session + 1] = other_end(plan, tape, step, place, after, miss, box, True, draw)
    for session in range(g.n_sessions):
        if places[session] >= 0:
            places[session] = (
                session * (view_plan(plan, plan).n_cells // g.n_sessions) + g.cell_at[int(places[session])]
            )
