"""One animal's life, from its first record to its last, by the forward algorithm.

What comes before the first and after the last is the same for every animal of a kind. Between them, only a box of
places around its captures can matter.
"""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, exp, log
from scr_models.likelihood.kernel.carrying import carry, carry_backward, first_step, widest_step
from scr_models.likelihood.kernel.convolution import INDEPENDENT, NORMAL, STATIC, reach
from scr_models.likelihood.kernel.emissions import emit, emit_backward, emit_within
from scr_models.likelihood.kernel.grids import clear_box, largest_in, multiply, routine
from scr_models.likelihood.kernel.layout import view_life_tape, view_lives, view_plan
from scr_models.likelihood.kernel.movement import stay, work_set

MARGIN, DEEPEST = 15.0, 550.0  # on the log scale: what is left out is this far below the animal's likelihood
TINY = 1e-290
UNSEEN, REMOVED, FOUND, DIED, OUTLIVED = range(5)  # how a life's records end; a collar shows the last two


@routine
def box_the_gaps(plan: Ints, tape: Reals, life: int, kind: int) -> None:
    """In a session without captures, an animal is between its last box and its next, or a move there and back away."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    caught, earlier = at(g.life_caught, life * g.n_sessions), g.life_first[life]
    for later in range(earlier + 1, g.life_last[life] + 1):
        if not caught[later]:
            continue
        a = at(t.box, 4 * earlier)
        b = at(t.box, 4 * later)
        widest = widest_step(plan, tape, first_step(g, kind, earlier), first_step(g, kind, later))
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
    is_anywhere = latest < g.life_first[life] or g.movement == INDEPENDENT
    for session in range(latest + 1, g.life_last[life] + 1):
        box = at(t.box, 4 * session)
        moves = session - latest
        if is_anywhere:
            box[0], box[1], box[2], box[3] = g.whole[0], g.whole[1], g.whole[2], g.whole[3]
            continue
        widest = widest_step(plan, tape, first_step(g, kind, latest), first_step(g, kind, session))
        start, depth = at(t.box, 4 * latest), t.depth[0] * moves if g.movement == NORMAL else t.depth[0] + 3 * moves
        for axis in range(2):
            beyond = 0 if g.movement == STATIC else reach(plan, tape, widest, depth, axis)
            box[2 * axis] = max(start[2 * axis] - beyond, 0)
            box[2 * axis + 1] = min(start[2 * axis + 1] + beyond, g.whole[2 * axis + 1])


@routine
def find_cases(plan: Ints, tape: Reals, life: int, option: int, session: int) -> None:
    """Fill a session's `case_here` and `is_live`. A record has a case for each cohort and condition that it allows."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    slots = session * g.n_conditions
    group = g.life_group[life * g.n_sessions + session]
    for slot in range(slots, slots + g.n_conditions):
        t.case_here[slot] = -1
        t.is_live[slot] = 1.0 - g.life_caught[life * g.n_sessions + session]
    if group < 0:
        return
    width = (p.group_start[group + 1] - p.group_start[group]) // (g.life_start[life + 1] - g.life_start[life])
    for case in range(p.group_start[group] + option * width, p.group_start[group] + (option + 1) * width):
        slot = slots + p.case_kind[case] % g.n_conditions
        t.case_here[slot] = case
        t.is_live[slot] = 1.0


@routine
def emit_captures(plan: Ints, tape: Reals, life: int, kind: int, session: int) -> float:
    """Fill the `emission` of each condition, over one box. Returns the log of what they are relative to."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    slots = session * g.n_conditions
    box = at(t.box, 4 * session)
    root = p.group_root[g.life_group[life * g.n_sessions + session]]
    captures = at(g.life_classified, 2 * (life * g.n_sessions + session))
    most = -1e300
    n_cases = 0
    for now in range(g.n_conditions):
        if t.is_live[slots + now]:
            own = at(t.case_box, 4 * now)
            logs = at(t.log_classified, 2 * (first_step(g, kind, session) + now))
            t.by_condition[now] = emit(plan, tape, t.case_here[slots + now], root, slots + now, own)
            t.by_condition[now] += captures[0] * logs[0] + captures[1] * logs[1]
            most = max(most, t.by_condition[now])
            for low in range(0, 4, 2):
                box[low] = min(box[low], own[low]) if n_cases else own[low]
                box[low + 1] = max(box[low + 1], own[low + 1]) if n_cases else own[low + 1]
            n_cases += 1
    for now in range(g.n_conditions if n_cases > 1 else 0):
        if t.is_live[slots + now]:
            emission = at(t.emission, (slots + now) * g.n_places)
            stay(plan, tape, emission, g.habitat, at(t.case_box, 4 * now), t.work, box)
            multiply(plan, emission, exp(t.by_condition[now] - most), t.work, g.habitat, box, 0.0)
    return most


@routine
def emission_of(plan: Ints, tape: Reals, kind: int, slot: int) -> Reals:
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    if t.case_here[slot] < 0:
        return at(t.miss, (first_step(g, kind, 0) + slot) * g.n_places)
    return at(t.emission, slot * g.n_places)


@routine
def ending_of(plan: Ints, tape: Reals, life: int, kind: int, slot: int, of_bars: bool) -> Reals:
    """The chance of all that follows, if this is the last session that the filter follows the animal to."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    grid = (first_step(g, kind, 0) + slot) * g.n_places
    ending = g.life_ending[life]
    if slot // g.n_conditions < g.life_last[life]:
        return at(t.lost_bar if of_bars else t.lost, grid)
    if ending == REMOVED:
        return t.work if of_bars else g.habitat
    if ending == FOUND:
        return at(t.found_bar if of_bars else t.found, grid)
    if ending == UNSEEN:
        return at(t.after_bar if of_bars else t.after, grid)
    return at(t.fate_bar if of_bars else t.fate, grid + (ending - DIED) * p.n_strata * g.n_places)


@routine
def weigh_ending(plan: Ints, tape: Reals, life: int, kind: int, session: int) -> float:
    """Leave each condition's message times its ending in the first set of `work`, and its sum in `by_condition`."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    chance = 0.0
    for now in range(g.n_conditions):
        slot = session * g.n_conditions + now
        product = at(work_set(g, t, 0), now * g.n_places)
        ending = ending_of(plan, tape, life, kind, slot, False)
        message = at(t.message, slot * g.n_places)
        t.by_condition[now] = multiply(plan, product, 1.0, message, ending, at(t.box, 4 * session), 0.0)
        chance += t.by_condition[now]
    return chance


@routine
def weigh_endings(plan: Ints, tape: Reals, life: int, kind: int) -> float:
    """Fill `end_weight`. Returns the chance of all that follows the last session in which it is known to be alive."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    known = g.life_known[life]
    scale = 1.0
    chance = TINY
    for session in range(known, g.life_last[life] + 1):
        if session > known:
            scale *= t.survival[first_step(g, kind, session - 1)] * t.mass_kept[session]
        t.end_weight[session] = scale
        chance += scale * weigh_ending(plan, tape, life, kind, session)
    for session in range(known, g.life_last[life] + 1):
        t.end_weight[session] /= chance
    return chance


@routine
def take_in(plan: Ints, tape: Reals, life: int, kind: int, session: int, prior: Reals) -> None:
    """Make a session's messages from the chances before its record, and note in `mass_kept` what they summed to."""
    p, g, t = view_plan(plan, plan), view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    box = at(t.box, 4 * session)
    slots = session * g.n_conditions
    mass = 0.0
    for slot in range(slots, slots + g.n_conditions):
        if not t.is_live[slot]:
            clear_box(plan, at(t.message, slot * n), box)
            continue
        if t.case_here[slot] >= 0 and not g.life_caught[life * g.n_sessions + session]:
            emit_within(plan, tape, t.case_here[slot], p.group_root[g.life_group[life * g.n_sessions + session]], slot)
        emission = emission_of(plan, tape, kind, slot)
        mass += multiply(plan, at(t.message, slot * n), 1.0, at(prior, (slot - slots) * n), emission, box, 0.0)
    t.mass_kept[session] = max(mass, TINY)
    for slot in range(slots, slots + g.n_conditions):
        message = at(t.message, slot * n)
        multiply(plan, message, 1 / t.mass_kept[session], message, g.habitat, box, 0.0)


@routine
def filter_once(plan: Ints, tape: Reals, life: int, option: int) -> tuple[float, float]:
    """The log-likelihood in its `option`-th cohort, and how far that is below the most that a path could give."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    kind = g.life_kind[g.life_start[life] + option]
    first = g.life_first[life]
    size = g.n_conditions * g.n_places
    most = 0.0
    for session in range(first, g.life_last[life] + 1):
        find_cases(plan, tape, life, option, session)
        if g.life_caught[life * g.n_sessions + session]:
            most += emit_captures(plan, tape, life, kind, session)
    box_the_gaps(plan, tape, life, kind)
    box_the_tail(plan, tape, life, kind)
    before = at(t.before, first_step(g, kind, first) * g.n_places)
    heaviest = TINY
    for grid in range(0, size, g.n_places):
        heaviest = max(largest_in(plan, at(before, grid), at(t.box, 4 * first)), heaviest)
    take_in(plan, tape, life, kind, first, before)
    most += log(heaviest)
    below = log(heaviest) - log(t.mass_kept[first])
    for session in range(first + 1, g.life_last[life] + 1):
        step = first_step(g, kind, session - 1)
        box = at(t.box, 4 * session)
        message = at(t.message, session * size)
        was_live = at(t.is_live, (session - 1) * g.n_conditions)
        carry(plan, tape, step, t.depth[0], was_live, at(message, -size), at(box, -4), message, box)
        take_in(plan, tape, life, kind, session, message)
        if session <= g.life_known[life]:
            most += log(t.survival[step])
            below -= log(t.mass_kept[session])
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
def smooth_slot(plan: Ints, tape: Reals, life: int, kind: int, slot: int, factor: float) -> None:
    """The slopes of one session and condition. The first set of `work` has the future, and the second gets the rest."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    session = slot // g.n_conditions
    step = first_step(g, kind, 0) + slot
    box = at(t.box, 4 * session)
    message = at(t.message, slot * n)
    future = at(work_set(g, t, 0), slot % g.n_conditions * n)
    onward = at(work_set(g, t, 1), slot % g.n_conditions * n)
    if not t.is_live[slot]:
        clear_box(plan, onward, box)
        return
    if session >= g.life_known[life]:
        weight = t.end_weight[session]
        keep = 1.0 * (session < g.life_last[life])
        multiply(plan, future, weight, ending_of(plan, tape, life, kind, slot, False), g.habitat, box, keep)
        multiply(plan, ending_of(plan, tape, life, kind, slot, True), factor * weight, message, g.habitat, box, 1.0)
    if t.case_here[slot] >= 0:
        share = multiply(plan, t.work, 1.0, message, future, box, 0.0)
        emit_backward(plan, tape, t.case_here[slot], slot, factor, t.work)
        for side in range(2):
            captures = g.life_classified[2 * (life * g.n_sessions + session) + side]
            t.log_classified_bar[2 * step + side] += factor * share * captures
    else:
        multiply(plan, at(t.log_miss_bar, step * n), factor, message, future, box, 1.0)
    multiply(plan, onward, 1 / t.mass_kept[session], emission_of(plan, tape, kind, slot), future, box, 0.0)
    if session == g.life_first[life]:
        multiply(plan, at(t.before_bar, step * n), factor, onward, g.habitat, box, 1.0)


@routine
def smooth_life(plan: Ints, tape: Reals, life: int, option: int, factor: float) -> None:
    """Add `factor` times the slopes of the log-likelihood that was last filtered."""
    g, t = view_lives(plan, plan), view_life_tape(plan, tape)
    kind = g.life_kind[g.life_start[life] + option]
    future = work_set(g, t, 0)
    onward = work_set(g, t, 1)
    for session in range(g.life_last[life], g.life_first[life] - 1, -1):
        for slot in range(session * g.n_conditions, (session + 1) * g.n_conditions):
            smooth_slot(plan, tape, life, kind, slot, factor)
        if session > g.life_first[life]:
            step = first_step(g, kind, session - 1)
            slots = (session - 1) * g.n_conditions
            box = at(t.box, 4 * session)
            earlier = at(t.message, slots * g.n_places)
            was_live = at(t.is_live, slots)
            carry_backward(plan, tape, step, t.depth[0], was_live, onward, box, future, at(box, -4), earlier, factor)
