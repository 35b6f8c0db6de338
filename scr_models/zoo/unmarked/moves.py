"""Compiled Metropolis moves for unmarked counts: births, deaths, shifts of centres, sigma and lam0.

Counts pin down lam0 x (sum of nearness) far better than N, lam0 or sigma. So a move that changes
the sum rescales a free lam0 to keep the product, and travels along the ridge instead of across it.
"""

from typing import NamedTuple

import numba
import numpy as np

from scr_models.compiled.routines import kept
from scr_models.compiled.simd import exp, log

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
# Passing tuples of arrays costs more than most moves do. LLVM inlines them, which is quicker than numba's own way.
inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
START, SEEN_END, SIGHTING_END, END = range(4)  # of a session's detectors
LAM0, LAM0_MARKING, SIGMA = range(3)
LEAST = 1e-300


class Problem(NamedTuple):
    """A session's detectors are those that counted something, then the rest, and then the marking's traps."""

    x: np.ndarray
    y: np.ndarray
    bounds: np.ndarray  # (session, 4)
    cells: np.ndarray  # (cell, 2)
    cell_session: np.ndarray
    bases: np.ndarray  # (session, 2, 2)
    grid: np.ndarray  # (session, column, row): the cell at each place of the lattice, or -1
    place: np.ndarray  # (cell, 2)
    n_marked: int
    log_prior_unmarked: np.ndarray  # by their number
    log_prior_in_session: np.ndarray  # (session, their number there)
    # Of the three logs: the first point, the step, then the log prior's values. Empty if it is fixed.
    priors: tuple[np.ndarray, np.ndarray, np.ndarray]


class Given(NamedTuple):
    """What the moves hold fixed. A row is a marked animal's, and the last is that of all the unmarked."""

    effort: np.ndarray  # (row, detector), times lam0's terms
    counts: np.ndarray
    detections: np.ndarray  # in all, by sighting and by marking
    log_weight: np.ndarray  # (cell,)
    cumulative: np.ndarray  # of the weights


class Animals(NamedTuple):
    """The marked come first. The moves change these in place."""

    cell: np.ndarray
    offset: np.ndarray
    near: np.ndarray  # (animal, detector), valid within its session
    total: np.ndarray  # of the unmarked animals' nearness
    logs: np.ndarray  # of lam0, lam0_marking and sigma


@inlined
def copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def log_prior(table: np.ndarray, value: float) -> float:
    if not len(table):
        return 0.0
    place = (value - table[0]) / table[1] + 2
    if not 2 <= place < len(table) - 1:
        return -1e300
    return table[int(place)] + (place % 1) * (table[int(place) + 1] - table[int(place)])


@inlined
def nearness(
    p: Problem, g: Given, who: int, cell: int, u: float, v: float, log_sigma: float, out: np.ndarray, sums: np.ndarray
) -> None:
    """Fill an animal's row, and its sums: effort x nearness at either stage, and its counts x log nearness."""
    session, row = p.cell_session[cell], min(who, p.n_marked)
    x = p.cells[cell, 0] + u * p.bases[session, 0, 0] + v * p.bases[session, 1, 0]
    y = p.cells[cell, 1] + u * p.bases[session, 0, 1] + v * p.bases[session, 1, 1]
    start, middle, end = (
        np.uint64(p.bounds[session, START]),
        np.uint64(p.bounds[session, SIGHTING_END]),
        np.uint64(p.bounds[session, END]),
    )
    rate, sighting, marking, fit = -0.5 * exp(-2 * log_sigma), 0.0, 0.0, 0.0
    for j in range(start, end):
        out[j] = exp(rate * ((p.x[j] - x) ** 2 + (p.y[j] - y) ** 2))
    for j in range(start, middle):
        sighting += g.effort[row, j] * out[j]
    for j in range(middle, end):
        marking += g.effort[row, j] * out[j]
    if who < p.n_marked:
        for j in range(start, end):
            fit += g.counts[row, j] * rate * ((p.x[j] - x) ** 2 + (p.y[j] - y) ** 2)
    sums[0], sums[1], sums[2] = sighting, marking, fit


@inlined
def pooled_fit(p: Problem, g: Given, session: int, total: np.ndarray) -> float:
    """The sum of the unmarked counts x log nearness."""
    fit = 0.0
    for j in range(np.uint64(p.bounds[session, START]), np.uint64(p.bounds[session, SEEN_END])):
        fit += g.counts[p.n_marked, j] * log(max(total[j], LEAST))
    return fit


@inlined
def rescaled(
    p: Problem, g: Given, logs: np.ndarray, sums: np.ndarray, new_sums: np.ndarray, new_logs: np.ndarray
) -> float:
    """Set the baselines that keep the expected detections. Returns the gain from all but the pooled fit."""
    gain = new_sums[2] - sums[2]
    for stage in range(2):
        old, new = max(sums[stage], LEAST), max(new_sums[stage], LEAST)
        if len(p.priors[stage]):
            new_logs[stage] = logs[stage] + log(old / new)
            gain += g.detections[stage] * (new_logs[stage] - logs[stage])
            gain += log_prior(p.priors[stage], new_logs[stage]) - log_prior(p.priors[stage], logs[stage])
        else:
            new_logs[stage] = logs[stage]
            gain += exp(logs[stage]) * (old - new)
    return gain


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
def move_parameters(
    p: Problem,
    g: Given,
    a: Animals,
    N: int,
    own: np.ndarray,
    sums: np.ndarray,
    fits: np.ndarray,
    spare: np.ndarray,
    first: bool,
    rng: np.random.Generator,
) -> None:
    """Sigma's move, which sums afresh and so clears the rounding of the others; and then the baselines' own."""
    new_logs, new_own, total, new_fits = a.logs.copy(), np.zeros((N, 3)), np.zeros(len(p.x)), np.zeros(len(fits))
    if len(p.priors[SIGMA]) and not first:
        new_logs[SIGMA] += rng.standard_normal() * 0.4 * rng.random() ** 2
    for i in range(N):
        row, session = spare[i], p.cell_session[a.cell[i]]
        nearness(p, g, i, a.cell[i], a.offset[i, 0], a.offset[i, 1], new_logs[SIGMA], row, new_own[i])
        if i >= p.n_marked:
            for j in range(np.uint64(p.bounds[session, START]), np.uint64(p.bounds[session, END])):
                total[j] += row[j]
    gain, new_sums = 0.0, np.zeros(3)
    for i in range(N):
        for k in range(3):
            new_sums[k] += new_own[i, k]
    for session in range(len(fits)):
        new_fits[session] = pooled_fit(p, g, session, total)
        gain += new_fits[session] - fits[session]
    if not first:
        gain += rescaled(p, g, a.logs, sums, new_sums, new_logs)
        gain += log_prior(p.priors[SIGMA], new_logs[SIGMA]) - log_prior(p.priors[SIGMA], a.logs[SIGMA])
    if first or gain > -rng.standard_exponential():
        for i in range(N):
            copy(a.near[i], spare[i])
            copy(own[i], new_own[i])
        for target, source in ((a.total, total), (a.logs, new_logs), (sums, new_sums), (fits, new_fits)):
            copy(target, source)
    for stage in range(0 if first else 2):
        if len(p.priors[stage]):
            old = a.logs[stage]
            new = old + rng.standard_normal() * 3 * rng.random() / np.sqrt(g.detections[stage] + 1)
            gain = g.detections[stage] * (new - old) + (exp(old) - exp(new)) * sums[stage]
            if gain + log_prior(p.priors[stage], new) - log_prior(p.priors[stage], old) > -rng.standard_exponential():
                a.logs[stage] = new


@inlined
def shifted(p: Problem, a: Animals, who: int, rng: np.random.Generator) -> tuple[int, float, float]:
    """A cell nearby, which is -1 outside the habitat, and a place in it."""
    cell = a.cell[who]
    session = p.cell_session[cell]
    reach = exp(a.logs[SIGMA]) / np.hypot(p.bases[session, 0, 0], p.bases[session, 0, 1]) * rng.random()
    u, v = a.offset[who, 0] + reach * rng.standard_normal(), a.offset[who, 1] + reach * rng.standard_normal()
    column, row = p.place[cell, 0] + round(u), p.place[cell, 1] + round(v)
    inside = 0 <= column < p.grid.shape[1] and 0 <= row < p.grid.shape[2]
    return p.grid[session, column, row] if inside else -1, u - round(u), v - round(v)


@kept(nogil=True, **_OPTIONS)
def run_moves(p: Problem, g: Given, a: Animals, N: int, moves: int, rng: np.random.Generator) -> int:
    """Update the first N animals and the logs, and return N. With no moves, it only fills in their nearness."""
    M, marked = len(a.cell), p.n_marked
    own, sums, fits, spare = np.zeros((M, 3)), np.zeros(3), np.zeros(len(p.bounds)), np.zeros(a.near.shape)
    row, proposed, new_own, new_sums, new_logs = (
        np.zeros(len(p.x)),
        np.zeros(len(p.x)),
        np.zeros(3),
        np.zeros(3),
        np.zeros(3),
    )
    in_session = np.zeros(len(p.bounds), dtype=np.int64)
    for i in range(marked, N):
        in_session[p.cell_session[a.cell[i]]] += 1
    move_parameters(p, g, a, N, own, sums, fits, spare, True, rng)
    for move in range(1, moves + 1):
        if move % 64 == 0:
            move_parameters(p, g, a, N, own, sums, fits, spare, False, rng)
        choice = rng.random()
        change = 1 if choice < 0.4 else -1 if choice < 0.8 else 0
        if not marked <= N + change <= M or N + change == 0:
            continue
        if change > 0:
            who, cell = N, min(int(np.searchsorted(g.cumulative, rng.random())), len(p.cells) - 1)
            u, v, gain = rng.random() - 0.5, rng.random() - 0.5, 0.0
        elif change < 0:
            who = marked + int(rng.random() * (N - marked))
            cell, u, v, gain = a.cell[who], 0.0, 0.0, 0.0
        else:
            who = int(rng.random() * N)
            cell, u, v = shifted(p, a, who, rng)
            if cell < 0:
                continue
            gain = g.log_weight[cell] - g.log_weight[a.cell[who]]
        session, comes, goes = p.cell_session[cell], change >= 0, change <= 0
        start, end, here = np.uint64(p.bounds[session, START]), np.uint64(p.bounds[session, END]), in_session[session]
        if comes:
            nearness(p, g, who, cell, u, v, a.logs[SIGMA], row, new_own)
        for k in range(3):
            new_sums[k] = sums[k] + (new_own[k] if comes else 0.0) - (own[who, k] if goes else 0.0)
        for j in range(start, end):
            proposed[j] = a.total[j] + (who >= marked) * (comes * row[j] - goes * a.near[who, j])
        fit = pooled_fit(p, g, session, proposed)
        gain += fit - fits[session] + rescaled(p, g, a.logs, sums, new_sums, new_logs)
        gain += p.log_prior_unmarked[N + change - marked] - p.log_prior_unmarked[N - marked]
        gain += p.log_prior_in_session[session, here + change] - p.log_prior_in_session[session, here]
        if not gain > -rng.standard_exponential():
            continue
        N, in_session[session], fits[session] = N + change, here + change, fit
        a.logs[LAM0], a.logs[LAM0_MARKING] = new_logs[LAM0], new_logs[LAM0_MARKING]
        for j in range(start, end):
            a.total[j] = proposed[j]
        for k in range(3):
            sums[k], own[who, k] = new_sums[k], new_own[k] if comes else own[N, k]
        if comes:
            for j in range(start, end):
                a.near[who, j] = row[j]
        else:  # the last animal takes its place
            cell, u, v = a.cell[N], a.offset[N, 0], a.offset[N, 1]
            for j in range(len(row)):
                a.near[who, j] = a.near[N, j]
        a.cell[who], a.offset[who, 0], a.offset[who, 1] = cell, u, v
    return N
