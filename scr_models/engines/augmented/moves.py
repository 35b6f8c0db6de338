"""Compiled Metropolis moves for anonymous animals: births, deaths, shifts of centres, changes of class, and the levels.

Counts pin down lam0 x (sum of nearness) far better than N, lam0 or sigma. So a move that changes
the sum rescales a free lam0 to keep the product, and travels along the ridge instead of across it.
"""

import numpy as np

from scr_models.compiled.dice import accepts, below, jitter, uniform
from scr_models.compiled.lanes import WIDTH, load, same, store, summed
from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, copy, dot, exp, inlined, log
from scr_models.engines.augmented.layout import (
    OWN,
    SHARE,
    SIGMA,
    view_crowd,
    view_detecting,
    view_given,
    view_land,
    view_proposed,
)
from scr_models.engines.augmented.nearness import FLOOR, LEAST, centre, fill_row, place_animal, routine, sum_afresh

BIRTHS_AND_DEATHS = 0.93  # their share of the anonymous animals' moves
LEAPS, RELABELLING = 0.1, 0.3  # the shares of their other moves that go anywhere, or change a class or marks
LEVELS_EVERY = 32  # moves
SIGMA_ACCEPTANCE = 0.65


@inlined
def log_prior(table: Reals, value: float) -> float:
    place = (value - table[1]) / table[2]
    if not 0 <= place < table[0] - 1:
        return -1e300
    node = at(table, 3 + int(place))
    return node[0] + (place - int(place)) * (node[1] - node[0])


@routine
def rescaled(memory: Ints, levels: Reals) -> float:
    """Set the baselines that keep the expected detections at the spare sums. Returns the gain but for the pools'."""
    g = view_given(memory, memory)
    a = view_crowd(memory, memory)
    gain = a.sums[3 + OWN] - a.sums[OWN]
    for stage in range(2):
        old = max(a.sums[stage], LEAST)
        new = max(a.sums[3 + stage], LEAST)
        prior = g.marking_prior if stage else g.lam0_prior
        levels[stage] = a.levels[stage]
        if old == new:
            continue
        if prior[0]:
            step = log(old / new)
            levels[stage] += step
            gain += g.detections[stage] * step + log_prior(prior, levels[stage]) - log_prior(prior, a.levels[stage])
        else:
            gain += exp(a.levels[stage]) * (old - new)
    return gain


@routine
def move_sigma(memory: Ints, learning: float) -> None:
    """It sums afresh, and so clears the rounding of the other moves. Its step is tuned at the rate `learning`."""
    g = view_given(memory, memory)
    a = view_crowd(memory, memory)
    size = 2 * view_detecting(memory, memory).n_columns
    levels = at(a.levels, 4)
    new = a.levels[SIGMA] + a.heading[1] * a.sigma_step[0] * exp(1 - 2 * uniform(a.random))
    gain = log_prior(g.sigma_prior, new) - log_prior(g.sigma_prior, a.levels[SIGMA])
    if gain > -1e200:
        gain += sum_afresh(memory, new, 1) - dot(g.pooled, a.log_total, size)
        gain += rescaled(memory, levels)
    is_accepted = accepts(a.random, gain)
    a.sigma_step[0] *= exp(learning * (is_accepted - SIGMA_ACCEPTANCE))
    a.heading[1] *= 1 if is_accepted else -1
    if is_accepted:
        copy(a.levels, levels, 2)
        a.levels[SIGMA] = new
        copy(a.own, at(a.own, 3 * view_land(memory, memory).M), 3 * a.N[0])
        copy(a.sums, at(a.sums, 3), 3)
        copy(a.total, at(a.total, size), size)
        copy(a.log_total, at(a.log_total, size), size)


@routine
def move_levels(memory: Ints, n_with_marks: int) -> None:
    """The baselines' own moves, and that of the share of the animals that have marks."""
    g = view_given(memory, memory)
    a = view_crowd(memory, memory)
    for stage in range(2):
        prior = g.marking_prior if stage else g.lam0_prior
        if prior[0]:
            old = a.levels[stage]
            new = old + jitter(a.random) * 3 * uniform(a.random) / np.sqrt(g.detections[stage] + 1)
            gain = g.detections[stage] * (new - old) + (exp(old) - exp(new)) * a.sums[stage]
            if accepts(a.random, gain + log_prior(prior, new) - log_prior(prior, old)):
                a.levels[stage] = new
    if g.share_prior[0]:
        old = a.levels[SHARE]
        new = old + jitter(a.random) * 8 * uniform(a.random) / np.sqrt(a.N[0] + 1)
        gain = n_with_marks * (new - old) - a.N[0] * log((1 + exp(new)) / (1 + exp(old)))
        if accepts(a.random, gain + log_prior(g.share_prior, new) - log_prior(g.share_prior, old)):
            a.levels[SHARE] = new


@routine
def anywhere(memory: Ints) -> tuple[int, int]:
    """A kind and a cell from the prior. The search widens from where even weights would put them."""
    g = view_given(memory, memory)
    share = uniform(view_crowd(memory, memory).random)
    low = high = int(share * g.n_places)
    width = 1
    while (low > 0 and g.cumulative[low - 1] > share) or (high < g.n_places - 1 and g.cumulative[high] <= share):
        low = max(low - width, 0)
        high = min(high + width, g.n_places - 1)
        width *= 8
    while low < high:
        middle = (low + high) >> 1
        is_above = g.cumulative[middle] > share
        low = low if is_above else middle + 1
        high = middle if is_above else high
    n_cells = view_land(memory, memory).n_cells
    return (0, low) if low < n_cells else (low // n_cells, low % n_cells)


@routine
def shifted(memory: Ints, who: int) -> tuple[int, float, float]:
    """A cell nearby, which is -1 outside the habitat, and a place in it."""
    d = view_detecting(memory, memory)
    land = view_land(memory, memory)
    a = view_crowd(memory, memory)
    cell = a.cell[who]
    session = land.cell_session[cell]
    sigma = (
        exp(a.levels[SIGMA]) / view_given(memory, memory).curves[(3 * a.kind[who] + 1) * d.n_columns + d.usual[session]]
    )
    if who < d.n_known:  # its records and fixes pin a centre down
        sigma /= np.sqrt(
            max(d.record_start[who + 1] - d.record_start[who] + d.fix_start[who + 1] - d.fix_start[who], 1)
        )
    width = np.sqrt(land.bases[4 * session] ** 2 + land.bases[4 * session + 1] ** 2)
    reach = max(sigma / width, 0.6 * (1 - land.is_continuous)) * (0.2 + 1.8 * uniform(a.random))
    u = a.offset[2 * who] + reach * jitter(a.random)
    v = a.offset[2 * who + 1] + reach * jitter(a.random)
    across = np.floor(u + 0.5)
    along = np.floor(v + 0.5)
    column = land.place[2 * cell] + int(across)
    row = land.place[2 * cell + 1] + int(along)
    if not (0 <= column < land.grid_shape[1] and 0 <= row < land.grid_shape[2]):
        return -1, 0.0, 0.0
    return land.grid[(session * land.grid_shape[1] + column) * land.grid_shape[2] + row], u - across, v - along


@routine
def propose(memory: Ints, pool: int, sign: float, n_blocks: int, n_touched: int) -> int:
    """Add the row to a pool's proposed nearness, or take it away. Returns the number of blocks now touched."""
    s = view_proposed(memory, memory)
    is_counted = view_given(memory, memory).is_counted
    first = pool * view_detecting(memory, memory).n_columns // WIDTH
    for k in range(n_blocks):
        block = first + s.blocks[k]
        if not is_counted[block]:
            continue
        before = at(s.proposed, WIDTH * s.slot[block])
        if s.slot[block] < 0:
            before = at(view_crowd(memory, memory).total, WIDTH * block)
            s.slot[block] = n_touched
            s.touched[n_touched] = block
            n_touched += 1
        store(at(s.proposed, WIDTH * s.slot[block]), load(before) + same(sign) * load(at(s.row, WIDTH * k)))
    return n_touched


@routine
def pooled_gain(memory: Ints, n_touched: int) -> float:
    s = view_proposed(memory, memory)
    pooled = view_given(memory, memory).pooled
    log_total = view_crowd(memory, memory).log_total
    proposed = s.proposed
    proposed_log = s.proposed_log
    for j in range(WIDTH * n_touched):
        proposed_log[j] = log(proposed[j] if proposed[j] > FLOOR else FLOOR)
    gain = same(0.0)
    for k in range(n_touched):
        first = WIDTH * s.touched[k]
        gain = gain + load(at(pooled, first)) * (load(at(proposed_log, WIDTH * k)) - load(at(log_total, first)))
        s.slot[s.touched[k]] = -1
    return summed(gain)


@routine
def try_move(
    memory: Ints, who: int, change: int, kind: int, pool: int, cell: int, u: float, v: float, gain: float
) -> bool:
    """Add an animal here, take `who` away, or with no `change` move it here. `gain` is that in the prior."""
    a = view_crowd(memory, memory)
    s = view_proposed(memory, memory)
    own = at(a.own, 3 * view_land(memory, memory).M)
    levels = at(a.levels, 4)
    precision = exp(-2 * a.levels[SIGMA])
    n_touched = 0
    copy(at(a.sums, 3), a.sums, 3)
    if change <= 0:
        x, y = centre(memory, a.cell[who], a.offset[2 * who], a.offset[2 * who + 1])
        n_touched = propose(
            memory, a.pool[who], -1.0, fill_row(memory, a.kind[who], a.cell[who], x, y, precision)[1], 0
        )
        for k in range(3):
            a.sums[3 + k] -= a.own[3 * who + k]
    if change >= 0:
        n_touched = propose(memory, pool, 1.0, place_animal(memory, who, kind, cell, u, v, precision, own), n_touched)
        for k in range(3):
            a.sums[3 + k] += own[k]
    if not accepts(a.random, gain + pooled_gain(memory, n_touched) + rescaled(memory, levels)):
        return False
    for k in range(n_touched):
        store(at(a.total, WIDTH * s.touched[k]), load(at(s.proposed, WIDTH * k)))
        store(at(a.log_total, WIDTH * s.touched[k]), load(at(s.proposed_log, WIDTH * k)))
    copy(a.levels, levels, 2)
    copy(a.sums, at(a.sums, 3), 3)
    a.N[0] += change
    a.in_session[view_land(memory, memory).cell_session[cell]] += change
    if change < 0:  # the last animal takes its place
        last = a.N[0]
        kind = a.kind[last]
        pool = a.pool[last]
        cell = a.cell[last]
        u = a.offset[2 * last]
        v = a.offset[2 * last + 1]
        own = at(a.own, 3 * last)
    a.kind[who] = kind
    a.pool[who] = pool
    a.cell[who] = cell
    a.offset[2 * who] = u
    a.offset[2 * who + 1] = v
    copy(at(a.own, 3 * who), own, 3)
    return True


@routine
def birth_or_death(memory: Ints, change: int, share: float) -> int:
    """Returns the change in the number of animals that have marks."""
    land = view_land(memory, memory)
    a = view_crowd(memory, memory)
    n_known = view_detecting(memory, memory).n_known
    N = a.N[0]
    if not max(n_known, 1) <= N + change <= land.M:
        return 0
    who = N if change > 0 else n_known + below(a.random, N - n_known)
    kind, cell = anywhere(memory) if change > 0 else (a.kind[who], a.cell[who])
    pool = int(uniform(a.random) < share) if change > 0 else a.pool[who]
    of_all = at(view_given(memory, memory).log_prior_anonymous, N - n_known)
    session = land.cell_session[cell]
    of_session = at(land.log_prior_in_session, session * (land.M - n_known + 1) + a.in_session[session])
    gain = of_all[change] - of_all[0] + of_session[change] - of_session[0]
    if gain < -1e200:
        return 0
    u = uniform(a.random) - 0.5
    return change * pool * try_move(memory, who, change, kind, pool, cell, u, uniform(a.random) - 0.5, gain)


@routine
def alter(memory: Ints, who: int, share: float) -> int:
    """Shift an animal, or change its class or marks. Returns the change in the number of animals that have marks."""
    land = view_land(memory, memory)
    a = view_crowd(memory, memory)
    log_weight = view_given(memory, memory).log_weight
    n_known = view_detecting(memory, memory).n_known
    kind = a.kind[who]
    pool = before = a.pool[who]
    cell = a.cell[who]
    u = a.offset[2 * who]
    v = a.offset[2 * who + 1]
    choice = uniform(a.random)
    from_prior = who >= n_known and choice > 1 - LEAPS
    if from_prior:
        kind, cell = anywhere(memory)
    elif choice < RELABELLING and (land.n_kinds > 1 or (who >= n_known and 1e-100 < share < 1)):
        kind = below(a.random, land.n_kinds)
        pool = pool if who < n_known else int(uniform(a.random) < share)
    else:
        cell, u, v = shifted(memory, who)
    if cell < 0 or land.cell_session[cell] != land.cell_session[a.cell[who]]:
        return 0
    if not land.allowed[min(who, n_known) * land.n_kinds + kind]:
        return 0
    gain = log_weight[kind * land.n_cells + cell] - log_weight[a.kind[who] * land.n_cells + a.cell[who]]
    return (pool - before) * try_move(memory, who, 0, kind, pool, cell, u, v, 0.0 if from_prior else gain)


@routine
def run_moves(memory: Ints, moves: int, of_known: float, sigma_every: int, learning: float) -> float:
    """So many moves, of which the share `of_known` are of the known animals. It leaves the totals fresh.

    Returns the part of the log-likelihood that is of counts x log nearness, and of fixes.
    """
    land = view_land(memory, memory)
    a = view_crowd(memory, memory)
    n_known = view_detecting(memory, memory).n_known
    n_with_marks = 0
    for i in range(a.N[0]):
        n_with_marks += a.pool[i]
        a.in_session[land.cell_session[a.cell[i]]] = 0
    for i in range(n_known, a.N[0]):
        a.in_session[land.cell_session[a.cell[i]]] += 1
    if moves:
        sum_afresh(memory, a.levels[SIGMA], 0)
    share = 0.0
    for move in range(moves):
        if move % LEVELS_EVERY == 0:
            move_levels(memory, n_with_marks)
            share = 1 / (1 + exp(-a.levels[SHARE]))
        if move % sigma_every == sigma_every // 2 and view_given(memory, memory).sigma_prior[0]:
            move_sigma(memory, learning)
        choice = uniform(a.random)
        if uniform(a.random) < of_known:
            alter(memory, int(choice * n_known), share)
        elif choice < BIRTHS_AND_DEATHS:
            before = a.N[0]
            n_with_marks += birth_or_death(memory, a.heading[0], share)
            a.heading[0] *= -1 if a.N[0] == before else 1
        elif a.N[0] > n_known:
            n_with_marks += alter(memory, n_known + below(a.random, a.N[0] - n_known), share)
    return sum_afresh(memory, a.levels[SIGMA], 0) + a.sums[OWN]
