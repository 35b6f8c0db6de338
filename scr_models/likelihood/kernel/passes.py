"""The forward and backward passes of a closed population."""

import numpy as np

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import at, dot, exp, fill, largest, log, one_minus_exp
from scr_models.likelihood.detection import LOG_HAZARD, LOG_P
from scr_models.likelihood.kernel.animals import accumulate, draw_cell, integrate
from scr_models.likelihood.kernel.blocks import set_dome
from scr_models.likelihood.kernel.fields import run_excesses, run_sums, tabulate
from scr_models.likelihood.kernel.hazards import WORK
from scr_models.likelihood.kernel.layout import BLOCK, routine, view_plan, view_tape

# What the forward pass leaves behind, besides the likelihood. FIELDS stops at what all animals share.
VALUES, GRADIENT, SURFACE, CENTRES, FIELDS = range(5)
LEAST_DETECTABLE = 1e-200


@routine
def prepare(plan: Ints, tape: Reals, theta: Reals, cell_weights: Reals, kind_weights: Reals) -> bool:
    """Copy the inputs to the tape, clipped so that nothing overflows. False if any is NaN."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    sound = True
    for c in range(p.n_profiles):
        intercept, log_sigma, log_shape = theta[c], theta[p.n_profiles + c], theta[2 * p.n_profiles + c]
        sound &= not np.isnan(intercept + log_sigma + log_shape)
        profile, scale = at(t.profile, 4 * c), p.profile_scale[c]
        profile[0] = min(max(intercept, -1e6), 25.0 if scale == LOG_HAZARD else 1e6)
        profile[1] = exp(-min(max(log_sigma, -150.0), 150.0))
        profile[2] = exp(min(max(log_shape, -20.0), 20.0))
        profile[3] = -log(max(1 - exp(profile[0]), 0.01)) if scale == LOG_P else 0.0
    for layer in range(0, p.n_weights, p.n_cells):
        for g in range(p.n_cells):
            value = cell_weights[layer + p.cell_order[g]]
            sound &= value == value
            t.log_weight[layer + g] = max(value, -1e30)
    for g in range(p.n_weights):
        t.weight[g] = exp(t.log_weight[g])
    for k in range(p.n_kinds):
        sound &= not np.isnan(kind_weights[k])
        t.log_kind[k] = max(kind_weights[k], -1e30)
    for case in range(p.n_cases if p.has_domes and p.is_open else 0):
        set_dome(plan, tape, case)
    for entry in range(p.memo_size):
        t.memo_key[entry] = -1
    return sound


@routine
def population(plan: Ints, tape: Reals, distances: Reals, hazards: Reals, records: Reals) -> None:
    """The fields, and each stratum's share of detected animals."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    for c in range(p.n_profiles):
        if p.profile_slot[c] >= 0:
            tabulate(plan, tape, c)
    fill(t.values, 0.0, p.n_values)
    for run in range(p.n_tracked):
        fill(at(t.values, p.tracked_low[run]), -1e30, p.tracked_size[run])
    for i in range(p.n_hazards):
        t.values[p.hazard_place[i]] = hazards[i]
    for i in range(p.n_records):
        t.values[p.record_place[i]] = records[i]
    run_sums(plan, tape, distances, tape, False)
    if p.n_excesses:
        run_excesses(plan, tape, tape, False)
    hit = at(t.rows, WORK)
    for s in range(p.n_strata):
        root, factor, share = p.stratum_root[s], p.stratum_factor[s], 0.0
        for low in range(p.tree_low[root], p.tree_high[root], BLOCK):
            n, field = min(BLOCK, p.tree_high[root] - low), at(t.values, p.stratum_field[s] + low)
            for i in range(n):
                hit[i] = one_minus_exp(factor * field[i], exp(-factor * field[i]))
            share += dot(hit, at(t.weight, p.kind_layer[s % p.n_kinds] + low), n)
        t.detectable[s] = max(share, LEAST_DETECTABLE)


@routine
def log_detected_as(plan: Ints, tape: Reals, kind: int) -> float:
    """log P(of this kind, and detected in some session)."""
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    share = 0.0
    for s in range(kind, p.n_strata, p.n_kinds):
        share += t.detectable[s]
    return t.log_kind[kind] + log(share)


@routine
def log_add(a: float, b: float) -> float:
    return max(a, b) + log(1 + exp(-abs(a - b)))


@routine
def groups(plan: Ints, tape: Reals, distances: Reals, mode: int, factors: Reals, extra: Reals) -> None:
    """Each group's log P(history, covariates), summed over the kinds that it may be.

    `extra` holds a multiplier for each kind under SURFACE. Under CENTRES it holds four numbers
    for each animal: two uniform ones, and places for the kind and the cell that they choose.
    """
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    heaviest, slopes = largest(t.log_weight, p.n_weights), mode == GRADIENT
    if mode in (GRADIENT, SURFACE):
        fill(t.kind_bar, 0.0, p.n_kinds)
        fill(t.weight_bar, 0.0, p.n_weights)
    if slopes:
        fill(t.theta_bar, 0.0, 3 * p.n_profiles)
        fill(t.values_bar, 0.0, p.n_values)
        fill(t.distance_bar, 0.0, p.n_slopes)
    for group in range(p.n_groups):
        first, last, root = p.group_start[group], p.group_start[group + 1], p.group_root[group]
        if not factors[group]:  # such as a pair of flanks that is not matched just now
            t.joint[group], t.recorded[group] = 0.0, 0.0
            continue
        alone = last - first == 1
        joint, recorded, log_integral, level, visits = -1e300, -1e300, 0.0, 0.0, 0
        for case in range(first, last):
            if p.has_domes:
                set_dome(plan, tape, case)
            log_integral, level, visits = integrate(plan, tape, distances, case, root, heaviest, slopes and alone)
            t.case_value[case] = t.log_kind[p.case_kind[case]] + log_integral
            joint = log_add(joint, t.case_value[case])
            recorded = log_add(recorded, log_detected_as(plan, tape, p.case_kind[case]))
        t.joint[group], t.recorded[group] = joint, recorded
        for case in range(first, first if mode == VALUES else last):
            kind, share = p.case_kind[case], exp(t.case_value[case] - joint)
            # Shares are known only once all cases are, so an animal of unknown kind is visited twice.
            if not alone:
                log_integral, level, visits = integrate(plan, tape, distances, case, root, heaviest, slopes)
            if mode != CENTRES:
                factor = share * factors[group] * (extra[kind] if mode == SURFACE else 1.0)
                t.kind_bar[kind] += factor
                accumulate(plan, tape, case, factor, log_integral, level, visits, slopes)
                continue
            for member in range(p.member_start[group], p.member_start[group + 1]):
                draw = at(extra, 4 * p.member_animal[member])
                if draw[0] >= 0 and (draw[0] < share or case == last - 1):
                    draw[2], draw[3] = kind, draw_cell(plan, tape, log_integral, visits, draw[1])
                draw[0] -= share


@routine
def log_p_star(plan: Ints, tape: Reals) -> float:
    p = view_plan(plan, plan)
    result = -1e300
    for kind in range(p.n_kinds):
        if p.in_population[kind]:
            result = log_add(result, log_detected_as(plan, tape, kind))
    return min(result, 0.0)


@routine
def closed_forward(plan: Ints, tape: Reals, distances: Reals, out: Reals, extra: Reals, mode: int) -> None:
    p, t = view_plan(plan, plan), view_tape(plan, tape)
    out[2 * p.n_animals] = overall = log_p_star(plan, tape)
    if mode == FIELDS:
        return
    groups(plan, tape, distances, mode, p.group_size, extra)
    for group in range(p.n_groups):
        for member in range(p.member_start[group], p.member_start[group + 1]):
            animal = p.member_animal[member]
            out[animal] = t.joint[group] - t.recorded[group] + p.animal_constant[animal]
            out[p.n_animals + animal] = t.recorded[group] - overall


@routine
def population_backward(plan: Ints, tape: Reals, bars: Reals) -> None:
    """From the cotangent of each kind's detectable share to those of the weights and the fields."""
    p, t, b = view_plan(plan, plan), view_tape(plan, tape), view_tape(plan, bars)
    for s in range(p.n_strata):
        root, factor, bar = p.stratum_root[s], p.stratum_factor[s], b.detectable_bar[s % p.n_kinds]
        low = p.tree_low[root]
        field, field_bar = at(t.values, p.stratum_field[s] + low), at(b.values_bar, p.stratum_field[s] + low)
        first = p.kind_layer[s % p.n_kinds] + low
        weight, weight_bar = at(t.weight, first), at(b.weight_bar, first)
        for i in range(p.tree_high[root] - low):
            miss = exp(-factor * field[i])
            field_bar[i] += bar * weight[i] * miss * factor
            weight_bar[i] += bar * weight[i] * one_minus_exp(factor * field[i], miss)
    if p.n_excesses:
        run_excesses(plan, tape, bars, True)


@routine
def spread_over_kind(plan: Ints, tape: Reals, bars: Reals, kind: int, log_total: float, bar: float) -> None:
    """Pass on the cotangent of a log-sum that has this kind's detected share among its parts."""
    t, b = view_tape(plan, tape), view_tape(plan, bars)
    b.kind_bar[kind] += bar * exp(log_detected_as(plan, tape, kind) - log_total)
    b.detectable_bar[kind] += bar * exp(t.log_kind[kind] - log_total)


@routine
def closed_backward(plan: Ints, distances: Reals, tape: Reals, out_bar: Reals, bars: Reals) -> None:
    p, t, b = view_plan(plan, plan), view_tape(plan, tape), view_tape(plan, bars)
    n = p.n_animals
    # The forward pass took the gradient of the plain sum over animals. Other weights need it anew.
    plain, overall_bar = True, out_bar[2 * n]
    for group in range(p.n_groups):
        b.group_bar[group] = 0.0
        for member in range(p.member_start[group], p.member_start[group + 1]):
            b.group_bar[group] += out_bar[p.member_animal[member]]
        plain &= b.group_bar[group] == p.group_size[group]
    for i in range(p.bars_start if plain else 0, p.bars_end):
        bars[i] = tape[i]
    if not plain:
        groups(plan, bars, distances, GRADIENT, b.group_bar, b.rows)

    fill(b.detectable_bar, 0.0, p.n_kinds)
    for group in range(p.n_groups):
        bar = -b.group_bar[group]
        for member in range(p.member_start[group], p.member_start[group + 1]):
            bar += out_bar[n + p.member_animal[member]]
            overall_bar -= out_bar[n + p.member_animal[member]]
        for case in range(p.group_start[group], p.group_start[group + 1] if bar else 0):
            spread_over_kind(plan, tape, bars, p.case_kind[case], t.recorded[group], bar)
    overall = log_p_star(plan, tape)
    for kind in range(p.n_kinds):
        if p.in_population[kind]:
            spread_over_kind(plan, tape, bars, kind, overall, overall_bar)
    population_backward(plan, tape, bars)
    run_sums(plan, tape, distances, bars, True)
