"""One animal's life, from its first capture to its last, by the forward algorithm.

What comes before the first and after the last is the same for every animal of a kind. Between them the animal is
alive, and only a box of places around its captures can matter.
"""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, largest, log
from scr_models.likelihood.kernel.emissions import emit, emit_backward
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan
from scr_models.likelihood.kernel.movement import (
    INDEPENDENT,
    NORMAL,
    STATIC,
    add_move_slopes,
    move,
    move_back,
    multiply,
    reach,
    routine,
)

MARGIN, DEEPEST = 15.0, 550.0  # on the log scale: what is left out is this far below the animal's likelihood
TINY = 1e-290


@routine
def box_the_gaps(plan: Ints, tape: Reals, life: int, kind: int) -> None:
    """In a session without captures, an animal is between its last box and its next, or a move there and back away."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    groups, earlier = at(g.life_group, life * g.n_sessions), g.life_first[life]
    for later in range(earlier + 1, g.life_last[life] + 1):
        if groups[later] < 0:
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
def emission_of(plan: Ints, tape: Reals, life: int, kind: int, session: int) -> Reals:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    if g.life_group[life * g.n_sessions + session] < 0:
        return at(t.miss, (kind * g.n_sessions + session) * g.n_places)
    return at(t.emission, session * g.n_places)


@routine
def ending_of(plan: Ints, tape: Reals, life: int, kind: int) -> Reals:
    """The chance of no capture after its last, which is 1 if it was removed."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    return g.habitat if g.life_removed[life] else at(t.after, (kind * g.n_sessions + g.life_last[life]) * g.n_places)


@routine
def filter_once(plan: Ints, tape: Reals, life: int, option: int) -> tuple[float, float]:
    """The log-likelihood as its `option`-th kind, and how far that is below the most that a path could give."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    kind, first, last = g.life_kind[g.life_start[life] + option], g.life_first[life], g.life_last[life]
    most, below = 0.0, 0.0
    for session in range(first, last + 1):
        group = g.life_group[life * g.n_sessions + session]
        if group >= 0:
            most += emit(plan, tape, p.group_start[group] + option, p.group_root[group], session)
    box_the_gaps(plan, tape, life, kind)
    for session in range(first, last + 1):
        step, box, message = kind * g.n_sessions + session, at(t.box, 4 * session), at(t.message, session * g.n_places)
        prior = message
        if session == first:
            prior, heaviest = g.habitat if g.conditional else at(t.before, step * g.n_places), TINY
            for row in range(box[0], box[1]):
                heaviest = max(heaviest, largest(at(prior, row * g.n_columns + box[2]), box[3] - box[2]))
            most, below = most + log(heaviest), log(heaviest)
        else:
            move(plan, tape, step - 1, t.depth[0], at(message, -g.n_places), at(box, -4), message, box)
            most += log(t.survival[step - 1])
        emission = emission_of(plan, tape, life, kind, session)
        t.mass_kept[session] = max(multiply(plan, message, 1.0, prior, emission, box, 0.0), TINY)
        multiply(plan, message, 1 / t.mass_kept[session], message, g.habitat, box, 0.0)
        below -= log(t.mass_kept[session])
    ending, box = ending_of(plan, tape, life, kind), at(t.box, 4 * last)
    t.mass_kept[g.n_sessions] = max(
        multiply(plan, t.work, 1.0, at(t.message, last * g.n_places), ending, box, 0.0), TINY
    )
    below -= log(t.mass_kept[g.n_sessions])
    return most - below, below


@routine
def filter_life(plan: Ints, tape: Reals, life: int, option: int) -> float:
    """The log-likelihood. An animal that jumped lies in the tails of its sessions, so it is done again, deeper."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    t.depth[0] = MARGIN + 3 + 4 * min(g.life_last[life] - g.life_first[life], 3)
    while True:
        value, below = filter_once(plan, tape, life, option)
        if below + MARGIN <= t.depth[0] or t.depth[0] >= DEEPEST or g.n_places == 1 or below != below:
            return value
        t.depth[0] = min(min(below + MARGIN + 1, 3 * t.depth[0]), DEEPEST)


@routine
def smooth_life(plan: Ints, tape: Reals, life: int, option: int, factor: float) -> None:
    """Add `factor` times the slopes of the log-likelihood that was last filtered."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    kind, first, last = g.life_kind[g.life_start[life] + option], g.life_first[life], g.life_last[life]
    future, onward, where = t.work, at(t.work, g.n_places), at(t.work, 2 * g.n_places)
    box, share = at(t.box, 4 * last), 1 / t.mass_kept[g.n_sessions]
    multiply(plan, future, share, ending_of(plan, tape, life, kind), g.habitat, box, 0.0)
    if not g.life_removed[life]:
        after_bar = at(t.after_bar, (kind * g.n_sessions + last) * g.n_places)
        multiply(plan, after_bar, factor * share, at(t.message, last * g.n_places), g.habitat, box, 1.0)
    for session in range(last, first - 1, -1):
        step, box, message = kind * g.n_sessions + session, at(t.box, 4 * session), at(t.message, session * g.n_places)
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
        t.survival_bar[step - 1] += factor / t.survival[step - 1]
        earlier, earlier_box = at(message, -g.n_places), at(box, -4)
        move_back(plan, tape, step - 1, t.depth[0], onward, box, future, earlier_box)
        add_move_slopes(plan, tape, step - 1, t.depth[0], factor, earlier, earlier_box, onward, box, future)
