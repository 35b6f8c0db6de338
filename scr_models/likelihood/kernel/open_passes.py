"""The forward and backward passes of an open population."""

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import LINE, at, exp, fill, inlined, largest
from scr_models.likelihood.kernel.convolution import NORMAL
from scr_models.likelihood.kernel.fields import run_sums
from scr_models.likelihood.kernel.grids import multiply, routine
from scr_models.likelihood.kernel.layout import LifePlan, Plan, view_life_tape, view_lives, view_plan, view_tape
from scr_models.likelihood.kernel.life_draws import draw_life
from scr_models.likelihood.kernel.lives import TINY, filter_life, smooth_life
from scr_models.likelihood.kernel.movement import tabulate_moves
from scr_models.likelihood.kernel.passes import (
    CENTRES,
    FIELDS,
    GRADIENT,
    LEAST_DETECTABLE,
    SURFACE,
    VALUES,
    log_add,
    log_detected_as,
    log_p_star,
    population_backward,
    spread_over_kind,
)
from scr_models.likelihood.kernel.unseen import (
    after_backward,
    after_forward,
    before_backward,
    before_forward,
    never_caught,
    newly_caught_backward,
    newly_caught_forward,
)


@routine
def fate_of(plan: Ints, step: int, cell: int) -> int:
    """Where in the dynamics a cell's survival is. The chance of being found dead is `fates_apart` further."""
    p, g = view_plan(plan, plan), view_lives(plan, plan)
    cells = p.n_cells // g.n_sessions
    return (4 + g.n_conditions) * p.n_strata + (step * cells + p.cell_order[cell] % cells if g.by_cell else step)


@routine
def fates_apart(plan: Ints) -> int:
    p, g = view_plan(plan, plan), view_lives(plan, plan)
    return p.n_strata * (p.n_cells // g.n_sessions if g.by_cell else 1)


@inlined
def session_of(g: LifePlan, step: int) -> int:
    return step // g.n_conditions % g.n_sessions


@inlined
def stratum_of(p: Plan, g: LifePlan, step: int) -> int:
    cohort = step // (g.n_conditions * g.n_sessions)
    return session_of(g, step) * p.n_kinds + cohort * g.n_conditions + step % g.n_conditions


@routine
def step_onto_the_grid(plan: Ints, tape: Reals, dynamics: Reals, step: int) -> None:
    p, closed, g, t = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    cells = p.n_cells // g.n_sessions
    n = g.n_places
    found = at(dynamics, fates_apart(plan))
    session = session_of(g, step)
    goes_on = session < g.n_sessions - 1
    stratum = stratum_of(p, g, step)
    field = at(closed.values, p.stratum_field[stratum])
    factor = p.stratum_factor[stratum]
    fate = fate_of(plan, step, 0)
    t.entry[step] = dynamics[step]
    t.log_dispersal[step] = min(max(dynamics[p.n_strata + step], -100.0), 100.0)
    t.reached[step] = g.n_sessions * closed.detectable[stratum]
    for cell in range(session * cells, (session + 1) * cells):
        place = step * n + g.cell_place[cell]
        fate = fate_of(plan, step, cell) if g.by_cell else fate
        t.miss[place] = exp(-max(factor * field[cell], 0.0))
        t.settling[session * n + g.cell_place[cell]] = g.n_sessions * closed.weight[cell]
        t.leaving[place] = dynamics[fate]
        t.found[place] = found[fate]
        t.lost[place] = max(1 - goes_on * dynamics[fate] - found[fate], 0.0)
        if g.has_fates:
            t.fate[place] = 1 - dynamics[fate]
            t.fate[p.n_strata * n + place] = dynamics[fate]


@routine
def onto_the_grid(plan: Ints, tape: Reals, dynamics: Reals) -> None:
    """The dynamics, the chances of being missed, and where entrants settle."""
    p, closed, g, t = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    n = g.n_places
    for grids in (t.miss, t.leaving, t.lost, t.found):
        fill(grids, 0.0, p.n_strata * n)
    fill(t.fate, 0.0, 2 * p.n_strata * n * g.has_fates)
    fill(t.settling, 0.0, g.n_sessions * n)
    for i in range(2 * p.n_strata):
        t.log_classified[i] = dynamics[2 * p.n_strata + i]
    for i in range(p.n_strata * g.n_conditions):
        t.switching[i] = dynamics[4 * p.n_strata + i]
    for first in range(0, p.n_strata, g.n_conditions):
        for step in range(first, first + g.n_conditions):
            step_onto_the_grid(plan, tape, dynamics, step)
        highest = max(largest(at(t.leaving, first * n), g.n_conditions * n), TINY)
        for step in range(first, first + g.n_conditions):
            t.survival[step] = highest
            inverse = g.habitat
            if g.movement >= NORMAL and session_of(g, step) < g.n_sessions - 1:
                tabulate_moves(plan, tape, step)
                inverse = at(t.inverse, t.slot[step] * n)
            multiply(plan, at(t.leaving, step * n), 1 / highest, at(t.leaving, step * n), inverse, g.whole, 0.0)
    fill(closed.log_weight, 0.0, p.n_weights)


@routine
def each_life(plan: Ints, tape: Reals, mode: int, factors: Reals, draws: Reals) -> None:
    """Each life's log P(history, covariates), summed over the cohorts that it may be in."""
    p, closed, g, t = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    if mode == GRADIENT:
        fill(at(tape, p.bars_start), 0.0, p.bars_end - p.bars_start)
        for bar in (t.entry_bar, t.log_dispersal_bar):
            fill(bar, 0.0, p.n_strata)
        for bar in (t.log_miss_bar, t.before_bar, t.after_bar, t.log_survival_bar, t.lost_bar, t.found_bar):
            fill(bar, 0.0, p.n_strata * g.n_places)
        fill(t.settling_bar, 0.0, g.n_sessions * g.n_places)
        fill(t.fate_bar, 0.0, 2 * p.n_strata * g.n_places * g.has_fates)
        fill(t.switching_bar, 0.0, p.n_strata * g.n_conditions)
        fill(t.log_classified_bar, 0.0, 2 * p.n_strata)
    for life in range(g.n_lives):
        kinds, n_options = at(g.life_kind, g.life_start[life]), g.life_start[life + 1] - g.life_start[life]
        joint, recorded = -1e300, -1e300
        for option in range(n_options):
            t.kind_value[option] = closed.log_kind[kinds[option]] + filter_life(plan, tape, life, option)
            joint = log_add(joint, t.kind_value[option])
            recorded = log_add(recorded, log_detected_as(plan, tape, kinds[option]))
        t.life_joint[life], t.life_recorded[life] = joint, recorded
        for member in range(g.alike_start[life], g.alike_start[life + 1] if mode == CENTRES else 0):
            draw = at(draws, p.draw_width * g.alike_animal[member])
            draw[2], left = n_options - 1, draw[0]
            for option in range(n_options - 1):
                left -= exp(t.kind_value[option] - joint)
                draw[2] = min(draw[2], option) if left < 0 else draw[2]
            draw[2] = -1 - draw[2]  # until it is drawn
        for option in range(0 if mode == VALUES else n_options):
            if n_options > 1:
                filter_life(plan, tape, life, option)
            if mode == GRADIENT:
                factor = factors[life] * exp(t.kind_value[option] - joint)
                closed.kind_bar[kinds[option]] += factor
                smooth_life(plan, tape, life, option, factor)
            for member in range(g.alike_start[life], g.alike_start[life + 1] if mode == CENTRES else 0):
                draw = at(draws, p.draw_width * g.alike_animal[member])
                if draw[2] == -1 - option:
                    draw_life(plan, tape, life, kinds[option], draw)


@routine
def open_forward(plan: Ints, tape: Reals, dynamics: Reals, out: Reals, draws: Reals, mode: int) -> None:
    """Given the closed model's fields. Under SURFACE it stops at what the animals never caught share."""
    p, closed, g, t = view_plan(plan, plan), view_tape(plan, tape), view_lives(plan, plan), view_life_tape(plan, tape)
    onto_the_grid(plan, tape, dynamics)
    fill(closed.detectable, 0.0, p.n_shares)
    for kind in range(0, p.n_kinds, g.n_conditions):
        after_forward(plan, tape, kind, mode != SURFACE or g.finds_unmarked > 0)
        if g.is_conditional:
            newly_caught_forward(plan, tape, kind)
            closed.detectable[kind] = 1.0
            continue
        closed.detectable[kind] = max(before_forward(plan, tape, kind), LEAST_DETECTABLE)
        if mode == CENTRES and p.in_population[kind]:
            never_caught(plan, tape, kind)
    out[2 * p.n_animals] = overall = 0.0 if g.is_conditional else log_p_star(plan, tape)
    if mode in (SURFACE, FIELDS):
        return
    each_life(plan, tape, mode, g.life_size, draws)
    for life in range(g.n_lives):
        for member in range(g.alike_start[life], g.alike_start[life + 1]):
            animal = g.alike_animal[member]
            out[animal] = t.life_joint[life] - t.life_recorded[life] + g.alike_constant[member]
            out[p.n_animals + animal] = t.life_recorded[life] - overall


@routine
def detected_backward(plan: Ints, bars: Reals, out_bar: Reals) -> None:
    """The animals' slopes at these weights, and those of the chances of being caught."""
    p, closed, g, t = view_plan(plan, plan), view_tape(plan, bars), view_lives(plan, plan), view_life_tape(plan, bars)
    plain, overall_bar = True, out_bar[2 * p.n_animals]
    for life in range(g.n_lives):
        t.life_bar[life] = 0.0
        for member in range(g.alike_start[life], g.alike_start[life + 1]):
            t.life_bar[life] += out_bar[g.alike_animal[member]]
        plain &= t.life_bar[life] == g.life_size[life]
    if not plain:
        each_life(plan, bars, GRADIENT, t.life_bar, t.work)
    fill(closed.detectable_bar, 0.0, p.n_kinds)
    for life in range(g.n_lives):
        bar = -t.life_bar[life]
        for member in range(g.alike_start[life], g.alike_start[life + 1]):
            bar += out_bar[p.n_animals + g.alike_animal[member]]
            overall_bar -= out_bar[p.n_animals + g.alike_animal[member]]
        for option in range(g.life_start[life], g.life_start[life + 1]):
            spread_over_kind(plan, bars, bars, g.life_kind[option], t.life_recorded[life], bar)
    overall = log_p_star(plan, bars)
    for kind in range(p.n_kinds):
        if p.in_population[kind]:
            spread_over_kind(plan, bars, bars, kind, overall, overall_bar)


@routine
def step_backward(plan: Ints, bars: Reals, dynamics: Reals, dynamics_bar: Reals, step: int) -> None:
    p, closed, g, t = view_plan(plan, plan), view_tape(plan, bars), view_lives(plan, plan), view_life_tape(plan, bars)
    cells = p.n_cells // g.n_sessions
    n = g.n_places
    found_bar = at(dynamics_bar, fates_apart(plan))
    session = session_of(g, step)
    goes_on = session < g.n_sessions - 1
    stratum = stratum_of(p, g, step)
    field_bar = at(closed.values_bar, p.stratum_field[stratum])
    factor = p.stratum_factor[stratum]
    fate = fate_of(plan, step, 0)
    dynamics_bar[step] = t.entry_bar[step]
    dynamics_bar[p.n_strata + step] = t.log_dispersal_bar[step]
    for cell in range(session * cells, (session + 1) * cells):
        place = step * n + g.cell_place[cell]
        fate = fate_of(plan, step, cell) if g.by_cell else fate
        field_bar[cell] -= factor * t.log_miss_bar[place]
        closed.weight_bar[cell] = t.settling_bar[session * n + g.cell_place[cell]] * g.n_sessions * closed.weight[cell]
        dynamics_bar[fate] += t.log_survival_bar[place] / max(dynamics[fate], TINY) - goes_on * t.lost_bar[place]
        found_bar[fate] += t.found_bar[place] - t.lost_bar[place]
        if g.has_fates:
            dynamics_bar[fate] += t.fate_bar[p.n_strata * n + place] - t.fate_bar[place]


@routine
def open_backward(plan: Ints, tape: Reals, dynamics: Reals, out_bar: Reals, bars: Reals, dynamics_bar: Reals) -> None:
    """Leave on `bars` what the closed model's pass leaves there."""
    p, closed, g, t = view_plan(plan, plan), view_tape(plan, bars), view_lives(plan, plan), view_life_tape(plan, bars)
    for i in range(p.tape_size - LINE):
        bars[i] = tape[i]
    detected_backward(plan, bars, out_bar)
    for kind in range(0, p.n_kinds, g.n_conditions):
        after_backward(plan, bars, kind)
        if g.is_conditional:
            newly_caught_backward(plan, bars, kind)
        else:
            before_backward(plan, bars, kind, closed.detectable_bar[kind])
    fill(dynamics_bar, 0.0, p.n_dynamics)
    for step in range(p.n_strata):
        step_backward(plan, bars, dynamics, dynamics_bar, step)
    for i in range(2 * p.n_strata):
        dynamics_bar[2 * p.n_strata + i] = t.log_classified_bar[i]
    for i in range(p.n_strata * g.n_conditions):
        dynamics_bar[4 * p.n_strata + i] = t.switching_bar[i]
    fill(closed.detectable_bar, 0.0, p.n_kinds)
    population_backward(plan, bars, bars)
    run_sums(plan, bars, bars, bars, True)
