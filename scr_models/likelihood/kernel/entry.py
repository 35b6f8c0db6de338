"""The kernel's two entry points."""

import numpy as np

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.simd import LINE, aligned, at, fill, inlined
from scr_models.likelihood.kernel.layout import routine, view_plan, view_tape
from scr_models.likelihood.kernel.open_passes import open_backward, open_forward
from scr_models.likelihood.kernel.passes import closed_backward, closed_forward, population, prepare


@inlined
def are_finite(values: Reals, n: int) -> bool:
    sound = True
    for i in range(n):
        sound &= np.isfinite(values[i])
    return sound


@routine
def forward(
    plan: Ints,
    theta: Reals,
    cell_weights: Reals,
    kind_weights: Reals,
    distances: Reals,
    hazards: Reals,
    records: Reals,
    dynamics: Reals,
    tape: Reals,
    out: Reals,
    extra: Reals,
    mode: int,
) -> None:
    """Write to `out` the log-likelihoods of the histories, those of the covariates, and log p*."""
    p, tape = view_plan(plan, plan), aligned(tape)
    sound = prepare(plan, tape, theta, cell_weights, kind_weights)
    sound &= are_finite(hazards, p.n_hazards) & are_finite(records, p.n_records) & are_finite(dynamics, p.n_dynamics)
    if not sound:
        fill(tape, np.nan, p.tape_size - LINE)
        fill(out, np.nan, 2 * p.n_animals + 1)
        return
    population(plan, tape, distances, hazards, records)
    if p.is_open:
        open_forward(plan, tape, dynamics, out, extra, mode)
    else:
        closed_forward(plan, tape, distances, out, extra, mode)


@routine
def backward(
    plan: Ints, distances: Reals, dynamics: Reals, tape: Reals, out_bar: Reals, bars: Reals, gradient: Reals
) -> None:
    """Write the cotangents of the inputs, end to end, to `gradient`.

    `tape` comes from a forward pass under GRADIENT and is only read; `bars` is a spare tape.
    """
    tape, bars = at(tape, int(tape[0])), aligned(bars)
    p, b = view_plan(plan, plan), view_tape(plan, bars)
    weights_bar = at(gradient, 3 * p.n_profiles)
    kinds_bar = at(weights_bar, p.n_weights)
    distances_bar = at(kinds_bar, p.n_kinds)
    hazards_bar = at(distances_bar, p.n_slopes)
    records_bar = at(hazards_bar, p.n_hazards)
    dynamics_bar = at(records_bar, p.n_records)
    if np.isnan(view_tape(plan, tape).profile[0]):
        fill(gradient, np.nan, 3 * p.n_profiles + p.n_weights + p.n_kinds + p.n_slopes)
        fill(hazards_bar, np.nan, p.n_hazards + p.n_records + p.n_dynamics)
        return
    if p.is_open:
        open_backward(plan, tape, dynamics, out_bar, bars, dynamics_bar)
    else:
        closed_backward(plan, distances, tape, out_bar, bars)
    for i in range(3 * p.n_profiles):
        gradient[(i % 3) * p.n_profiles + i // 3] = b.theta_bar[i]
    for layer in range(0, p.n_weights, p.n_cells):
        for g in range(p.n_cells):
            weights_bar[layer + p.cell_order[g]] = b.weight_bar[layer + g]
    for k in range(p.n_kinds):
        kinds_bar[k] = b.kind_bar[k]
    for i in range(p.n_hazards):
        hazards_bar[i] = b.values_bar[p.hazard_place[i]]
    for i in range(p.n_records):
        records_bar[i] = b.values_bar[p.record_place[i]]
    # Hazards depend on distance / sigma alone. A distance of exactly 0 never moves in any model.
    for i in range(p.n_slopes):
        distances_bar[i] = -b.distance_bar[i] / distances[i] if distances[i] != 0 else 0.0
