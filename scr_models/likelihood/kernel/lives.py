"""One animal's life, from its first record to its last, by the forward algorithm.

What comes before the first and after the last is the same for every animal of a kind. Between them, only a box of
places around its captures can matter.
"""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, log
from scr_models.likelihood.kernel.convolution import INDEPENDENT, NORMAL, STATIC, reach
from scr_models.likelihood.kernel.emissions import emit, emit_backward, emit_within
from scr_models.likelihood.kernel.grids import largest_in, multiply, routine
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan
from scr_models.likelihood.kernel.movement import add_move_gradients, move, move_back

MARGIN, DEEPEST = 15.0, 550.0  # on the log scale: what is left out is this far below the animal's likelihood
TINY = 1e-290
UNSEEN, REMOVED, FOUND = range(3)  # how a life's records end


@routine
def box_the_gaps(plan: Ints, tape: Reals, life: int, kind: int) -> None:
    """In a session without captures, an animal is between its last box and its next, or a move there and back away."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    caught, earlier = at(g.life_caught, life * g.n_sessions), g.life_first[life]
    for later in range(earlier + 1, g.life_last[life] + 1):
        if not caught[later]:
            continue
        a, b, widest = at(t.box, 4 * earlier), at(t.box, 4 * later), kind * g.n_sessions + earlier
        for step in range(widest, widest + later - earlier):
            widest = step if t.log_dispersal[step] > t.log_dispersal[widest] else widest
        depth = t.depth[0] * ((later - earlier) / 4 if g.movement == NORMAL else 0.5)
        for session in range(earlier + 1, later):
            box = at(t.box, 4 * session)
            for axis in range(2):
                low, high, size = 2 * axis, 2 * axis + 1, g.whole[2 * axis + 1]
                if g.movement == STATIC:
                    box[low], box[high] = a[low], a[high]
                else:
                    beyond = size if g.movement == INDEPENDENT else reach(plan, tape, widest, depth, axis)
                    box[low], box[high] = (
                        max(min(a[low], b[low]) - beyond, 0),
                        min(max(a[high], b[high]) + beyond, size),
                    )
        earlier = later


@routine
def box_the_tail(plan: Ints, tape: Reals, life: int, kind: int) -> None:
    """After its last capture, an animal is within some moves of that. With no capture, it is anywhere."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    caught, latest = at(g.life_caught, life * g.n_sessions), g.life_last[life]
    while latest >= g.life_first[life] and not caught[latest]:
        latest -= 1
    is_anywhere, widest = latest < g.life_first[life] or g.movement == INDEPENDENT, kind * g.n_sessions + max(latest, 0)
    for session in range(latest + 1, g.life_last[life] + 1):
        box, moves, step = at(t.box, 4 * session), session - latest, kind * g.n_sessions + session - 1
        if is_anywhere:
            box[0], box[1], box[2], box[3] = g.whole[0], g.whole[1], g.whole[2], g.whole[3]
            continue
        widest = step if t.log_dispersal[step] > t.log_dispersal[widest] else widest
        start, depth = at(t.box, 4 * latest), t.depth[0] * moves if g.movement == NORMAL else t.depth[0] + 3 * moves
        for axis in range(2):
            beyond = 0 if g.movement == STATIC else reach(plan, tape, widest, depth, axis)
            box[2 * axis] = max(start[2 * axis] - beyond, 0)
            box[2 * axis + 1] = min(start[2 * axis + 1] + beyond, g.whole[2 * axis + 1])


@routine
def emission_of(plan: Ints, tape: Reals, life: int, kind: int, session: int) -> Reals:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    if g.life_group[life * g.n_sessions + session] < 0:
        return at(t.miss, (kind * g.n_sessions + session) * g.n_places)
    return at(t.emission, session * g.n_places)


@routine
def ending_of(plan: Ints, tape: Reals, life: int, kind: int, session: int) -> Reals:
    """The chance of all that follows, if this is the last session that the filter follows the animal to."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    grid = (kind * g.n_sessions + session) * g.n_places
    if session < g.life_last[life]:
        return at(t.lost, grid)
    if g.life_ending[life] == REMOVED:
        return g.habitat
    return at(t.found if g.life_ending[life] == FOUND else t.after, grid)


@routine
def weigh_endings(plan: Ints, tape: Reals, life: int, kind: int) -> float:
    """Fill `end_weight`. Returns the chance of all that follows the last session in which it is known to be alive."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    known, last, scale, chance = g.life_known[life], g.life_last[life], 1.0, TINY
    for session in range(known, last + 1):
        if session > known:
            scale *= t.survival[kind * g.n_sessions + session - 1] * t.mass_kept[session]
        message, ending = at(t.message, session * g.n_places), ending_of(plan, tape, life, kind, session)
        t.end_weight[session] = scale
        chance += scale * multiply(plan, t.work, 1.0, message, ending, at(t.box, 4 * session), 0.0)
    for session in range(known, last + 1):
        t.end_weight[session] /= chance
    return chance


@routine
def filter_once(plan: Ints, tape: Reals, life: int, option: int) -> tuple[float, float]:
    """The log-likelihood as its `option`-th kind, and how far that is below the most that a path could give."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    kind, first, last = g.life_kind[g.life_start[life] + option], g.life_first[life], g.life_last[life]
    groups, caught = at(g.life_group, life * g.n_sessions), at(g.life_caught, life * g.n_sessions)
    most, below = 0.0, 0.0
    for session in range(first, last + 1):
        if caught[session]:
            most += emit(plan, tape, p.group_start[groups[session]] + option, p.group_root[groups[session]], session)
    box_the_gaps(plan, tape, life, kind)
    box_the_tail(plan, tape, life, kind)
    for session in range(first, last + 1):
        step, box, message = kind * g.n_sessions + session, at(t.box, 4 * session), at(t.message, session * g.n_places)
        prior, is_known = message, session <= g.life_known[life]
        if groups[session] >= 0 and not caught[session]:
            emit_within(plan, tape, p.group_start[groups[session]] + option, p.group_root[groups[session]], session)
        if session == first:
            prior = at(t.before, step * g.n_places)
            heaviest = max(largest_in(plan, prior, box), TINY)
            most, below = most + log(heaviest), log(heaviest)
        else:
            move(plan, tape, step - 1, t.depth[0], at(message, -g.n_places), at(box, -4), message, box)
            most += log(t.survival[step - 1]) if is_known else 0.0
        emission = emission_of(plan, tape, life, kind, session)
        t.mass_kept[session] = max(multiply(plan, message, 1.0, prior, emission, box, 0.0), TINY)
        multiply(plan, message, 1 / t.mass_kept[session], message, g.habitat, box, 0.0)
        below -= log(t.mass_kept[session]) if is_known else 0.0
    below -= log(weigh_endings(plan, tape, life, kind))
    return most - below, below


@routine
def filter_life(plan: Ints, tape: Reals, life: int, option: int) -> float:
    """The log-likelihood. An animal that jumped lies in the tails of its sessions, so it is done again, deeper."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    t.depth[0] = MARGIN + 3 + 4 * min(g.life_last[life] - g.life_first[life], 3)
    while True:
        value, below = filter_once(plan, tape, life, option)
        if below + MARGIN <= t.depth[0] or t.depth[0] >= DEEPEST or below != below:
            return value
        t.depth[0] = min(min(below + MARGIN + 1, 3 * t.depth[0]), DEEPEST)


@routine
def smooth_life(plan: Ints, tape: Reals, life: int, option: int, factor: float) -> None:
    """Add `factor` times the slopes of the log-likelihood that was last filtered."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    kind, first, last = g.life_kind[g.life_start[life] + option], g.life_first[life], g.life_last[life]
    future, onward, where = t.work, at(t.work, g.n_places), at(t.work, 2 * g.n_places)
    for session in range(last, first - 1, -1):
        step, box, message = kind * g.n_sessions + session, at(t.box, 4 * session), at(t.message, session * g.n_places)
        if session >= g.life_known[life]:
            ending, weight = ending_of(plan, tape, life, kind, session), t.end_weight[session]
            multiply(plan, future, weight, ending, g.habitat, box, 1.0 * (session < last))
            if g.life_ending[life] != REMOVED:
                bars = t.lost_bar if session < last else t.found_bar if g.life_ending[life] == FOUND else t.after_bar
                multiply(plan, at(bars, step * g.n_places), factor * weight, message, g.habitat, box, 1.0)
        group = g.life_group[life * g.n_sessions + session]
        if group >= 0:
            multiply(plan, where, 1.0, message, future, box, 0.0)
            emit_backward(plan, tape, p.group_start[group] + option, session, factor, where)
        else:
            multiply(plan, at(t.log_miss_bar, step * g.n_places), factor, message, future, box, 1.0)
        multiply(plan, onward, 1 / t.mass_kept[session], emission_of(plan, tape, life, kind, session), future, box, 0.0)
        if session == first:
            multiply(plan, at(t.before_bar, step * g.n_places), factor, onward, g.habitat, box, 1.0)
            return
        earlier, earlier_box = at(message, -g.n_places), at(box, -4)
        move_back(plan, tape, step - 1, t.depth[0], onward, box, future, earlier_box)
        add_move_gradients(plan, tape, step - 1, t.depth[0], factor, earlier, earlier_box, onward, box, future)
