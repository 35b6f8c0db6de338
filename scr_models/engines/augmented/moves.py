"""Compiled Metropolis moves for anonymous animals: births, deaths, shifts of centres, changes of class, sigma and lam0.

Counts pin down lam0 x (sum of nearness) far better than N, lam0 or sigma. So a move that changes
the sum rescales a free lam0 to keep the product, and travels along the ridge instead of across it.
"""

from typing import NamedTuple

import numba
import numpy as np

from scr_models.compiled.routines import kept
from scr_models.compiled.simd import exp, log
from scr_models.likelihood.detection import GAUSSIAN, LEAST_MISS, LINEAR, LOG_HAZARD, LOG_P

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
# Passing tuples of arrays costs more than most moves do. LLVM inlines them, which is quicker than numba's own way.
inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
apart = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
START, SEEN_END, SIGHTING_END, END = range(4)  # of a session's columns
LAM0, LAM0_MARKING, SIGMA = range(3)
LEAST = 1e-300


class CountProblem(NamedTuple):
    """What is the same throughout a fit. `columns.Columns` says what a column is."""

    x: np.ndarray
    y: np.ndarray
    bounds: np.ndarray  # (session, 4)
    usual: np.ndarray  # each session's column whose sigma holds for fixes
    cells: np.ndarray  # (cell, 2)
    cell_session: np.ndarray
    bases: np.ndarray  # (session, 2, 2)
    grid: np.ndarray  # (session, column, row): the cell at each place of the lattice, or -1
    place: np.ndarray  # (cell, 2)
    spread: float  # 1 where a centre lies anywhere in its cell, and 0 where it is the cell's own
    falloff: int
    scale: int
    n_marked: int
    allowed: np.ndarray  # (row, kind): the classes that each known animal may be of, and then any other
    fix_start: np.ndarray  # of each known animal's run of `fixes`
    fixes: np.ndarray
    counted: np.ndarray  # whether the survey has each pool
    relabelling: float  # the share of the moves of one animal that change its class or its marks
    log_prior_in_session: np.ndarray  # (session, the number of anonymous animals there)
    # Of the three logs: the first point, the step, then the log prior's values. Empty if it is not moved here.
    priors: tuple[np.ndarray, np.ndarray, np.ndarray]


class Given(NamedTuple):
    """What the moves hold fixed."""

    effort: np.ndarray  # (row, column), times the rates: of each known animal, and then of any other
    counts: np.ndarray  # (row, column): of each known animal, and then of each pool
    detections: np.ndarray  # in all, by sighting and by marking
    curves: np.ndarray  # (3, kind, column): the intercept, 1 / sigma and the shape
    log_weight: np.ndarray  # (kind, cell)
    cumulative: np.ndarray  # of the weights of the population's kinds
    log_pool: np.ndarray  # the chance that an anonymous animal is in each pool
    log_prior_anonymous: np.ndarray  # by their number


class Crowd(NamedTuple):
    """The known come first. The moves change these in place."""

    cell: np.ndarray
    offset: np.ndarray
    kind: np.ndarray
    pool: np.ndarray
    near: np.ndarray  # (animal, column), valid within its session
    total: np.ndarray  # (pool, column): the sum of its animals' nearness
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
def centre(p: CountProblem, cell: int, u: float, v: float) -> tuple[float, float]:
    session = p.cell_session[cell]
    x = p.cells[cell, 0] + p.spread * (u * p.bases[session, 0, 0] + v * p.bases[session, 1, 0])
    return x, p.cells[cell, 1] + p.spread * (u * p.bases[session, 0, 1] + v * p.bases[session, 1, 1])


@inlined
def falling(falloff: int, squared: float, shape: float) -> tuple[float, float, float]:
    """The log fall-off at a squared distance in sigmas, and its slopes in log sigma and in the log shape."""
    if falloff == GAUSSIAN:
        return -0.5 * squared, squared, 0.0
    if falloff == LINEAR:
        return -np.sqrt(squared), np.sqrt(squared), 0.0
    log_t = min(-0.5 * shape * log(max(squared, LEAST)), 6.0)
    t = exp(max(log_t, -600.0))
    hit = t * (1 - t / 2) if t < 1e-5 else 1 - exp(-t)
    ratio = t * (1 - hit) / hit
    return log(hit), shape * ratio, log_t * ratio


@inlined
def as_hazard(scale: int, value: float) -> float:
    """From the exponential of a predictor that is a log probability or a logit."""
    sign = 1.0 if scale == LOG_P else -1.0
    series = value * (1 + sign * value * (1 / 2 + sign * value / 3))
    return series if value < 1e-4 else -sign * log(max(1 - sign * value, LEAST_MISS))


@inlined
def fit_of_fixes(p: CountProblem, who: int, x: float, y: float, inverse: float) -> tuple[float, float]:
    """The log-likelihood of a known animal's fixes, and its slope in log sigma."""
    n = p.fix_start[who + 1] - p.fix_start[who]
    fit = 0.0
    slope = 0.0
    for i in range(p.fix_start[who], p.fix_start[who + 1]):
        value, by_sigma, _ = falling(p.falloff, ((p.fixes[i, 0] - x) ** 2 + (p.fixes[i, 1] - y) ** 2) * inverse**2, 1.0)
        fit = fit + value
        slope = slope + by_sigma
    return fit + 2 * n * log(inverse), slope - 2 * n


@inlined
def any_nearness(
    p: CountProblem, g: Given, who: int, kind: int, session: int, x: float, y: float, precision: float, out: np.ndarray
) -> float:
    """Fill an animal's row under any detection function. Returns the log-likelihood of its own records."""
    start = np.uint64(p.bounds[session, START])
    end = np.uint64(p.bounds[session, END])
    fit = 0.0
    for j in range(start, end):
        out[j] = ((p.x[j] - x) ** 2 + (p.y[j] - y) ** 2) * precision * g.curves[1, kind, j] ** 2
    if p.falloff == GAUSSIAN:
        for j in range(start, end):
            out[j] = g.curves[0, kind, j] - 0.5 * out[j]
    else:
        for j in range(start, end):
            out[j] = g.curves[0, kind, j] + falling(p.falloff, out[j], g.curves[2, kind, j])[0]
    if who < p.n_marked:
        for j in range(start, end):
            fit += g.counts[who, j] * out[j]
        if p.fix_start[who + 1] > p.fix_start[who]:
            fit += fit_of_fixes(p, who, x, y, np.sqrt(precision) * g.curves[1, kind, p.usual[session]])[0]
    for j in range(start, end):
        out[j] = exp(out[j])
    if p.scale != LOG_HAZARD:
        for j in range(start, np.uint64(p.bounds[session, SIGHTING_END])):
            plain, out[j] = out[j], as_hazard(p.scale, out[j])
            if who < p.n_marked and g.counts[who, j] and plain > LEAST:
                fit += g.counts[who, j] * log(out[j] / plain)
    return fit


@inlined
def nearness(
    p: CountProblem, g: Given, who: int, kind: int, cell: int, u: float, v: float, log_sigma: float, out: np.ndarray
) -> tuple[float, float, float]:
    """Fill an animal's row. Returns effort x nearness at either stage, and the log-likelihood of its own records."""
    session = p.cell_session[cell]
    row = min(who, p.n_marked)
    x, y = centre(p, cell, u, v)
    start = np.uint64(p.bounds[session, START])
    middle = np.uint64(p.bounds[session, SIGHTING_END])
    end = np.uint64(p.bounds[session, END])
    precision = exp(-2 * log_sigma)
    sighting = 0.0
    marking = 0.0
    fit = 0.0
    if who >= p.n_marked and p.falloff == GAUSSIAN and p.scale == LOG_HAZARD:  # most moves, in one pass
        for j in range(start, end):
            squared = ((p.x[j] - x) ** 2 + (p.y[j] - y) ** 2) * g.curves[1, kind, j] ** 2
            out[j] = exp(g.curves[0, kind, j] - 0.5 * precision * squared)
    else:
        fit = any_nearness(p, g, who, kind, session, x, y, precision, out)
    for j in range(start, middle):
        sighting += g.effort[row, j] * out[j]
    for j in range(middle, end):
        marking += g.effort[row, j] * out[j]
    return sighting, marking, fit


@inlined
def pooled_fit(p: CountProblem, g: Given, pool: int, session: int, total: np.ndarray) -> float:
    """The sum of a pool's counts x log nearness."""
    fit = 0.0
    if p.counted[pool]:
        for j in range(np.uint64(p.bounds[session, START]), np.uint64(p.bounds[session, SEEN_END])):
            fit += g.counts[p.n_marked + pool, j] * log(max(total[pool, j], LEAST))
    return fit


@inlined
def rescaled(
    p: CountProblem, g: Given, logs: np.ndarray, sums: np.ndarray, new_sums: np.ndarray, new_logs: np.ndarray
) -> float:
    """Set the baselines that keep the expected detections. Returns the gain from all but the pooled fit."""
    gain = new_sums[2] - sums[2]
    for stage in range(2):
        old = max(sums[stage], LEAST)
        new = max(new_sums[stage], LEAST)
        if len(p.priors[stage]):
            new_logs[stage] = logs[stage] + log(old / new)
            gain += g.detections[stage] * (new_logs[stage] - logs[stage])
            gain += log_prior(p.priors[stage], new_logs[stage]) - log_prior(p.priors[stage], logs[stage])
        else:
            new_logs[stage] = logs[stage]
            gain += exp(logs[stage]) * (old - new)
    return gain


@apart
def move_parameters(
    p: CountProblem,
    g: Given,
    a: Crowd,
    N: int,
    own: np.ndarray,
    sums: np.ndarray,
    fits: np.ndarray,
    spare: np.ndarray,
    first: bool,
    rng: np.random.Generator,
) -> None:
    """Sigma's move, which sums afresh and so clears the rounding of the others; and then the baselines' own."""
    new_logs = a.logs.copy()
    new_own = np.zeros((N, 3))
    new_sums = np.zeros(3)
    total = np.zeros(a.total.shape)
    new_fits = np.zeros(fits.shape)
    gain = 0.0
    if len(p.priors[SIGMA]) and not first:
        new_logs[SIGMA] += rng.standard_normal() * 0.4 * rng.random() ** 2
    for i in range(N):
        row = spare[i]
        session = p.cell_session[a.cell[i]]
        pool = a.pool[i]
        parts = nearness(p, g, i, a.kind[i], a.cell[i], a.offset[i, 0], a.offset[i, 1], new_logs[SIGMA], row)
        for k in range(3):
            new_own[i, k], new_sums[k] = parts[k], new_sums[k] + parts[k]
        for j in range(np.uint64(p.bounds[session, START]), np.uint64(p.bounds[session, END])):
            total[pool, j] += row[j]
    for pool in range(2):
        for session in range(len(p.bounds)):
            new_fits[pool, session] = pooled_fit(p, g, pool, session, total)
            gain += new_fits[pool, session] - fits[pool, session]
    if not first:
        gain += rescaled(p, g, a.logs, sums, new_sums, new_logs)
        gain += log_prior(p.priors[SIGMA], new_logs[SIGMA]) - log_prior(p.priors[SIGMA], a.logs[SIGMA])
    if first or gain > -rng.standard_exponential():
        for i in range(N):
            copy(a.near[i], spare[i])
            copy(own[i], new_own[i])
        for pool in range(2):
            copy(a.total[pool], total[pool])
            copy(fits[pool], new_fits[pool])
        copy(a.logs, new_logs)
        copy(sums, new_sums)
    for stage in range(0 if first else 2):
        if len(p.priors[stage]):
            old = a.logs[stage]
            new = old + rng.standard_normal() * 3 * rng.random() / np.sqrt(g.detections[stage] + 1)
            gain = g.detections[stage] * (new - old) + (exp(old) - exp(new)) * sums[stage]
            if gain + log_prior(p.priors[stage], new) - log_prior(p.priors[stage], old) > -rng.standard_exponential():
                a.logs[stage] = new


@inlined
def shifted(p: CountProblem, g: Given, a: Crowd, who: int, rng: np.random.Generator) -> tuple[int, float, float]:
    """A cell nearby, which is -1 outside the habitat, and a place in it."""
    cell = a.cell[who]
    session = p.cell_session[cell]
    sigma = exp(a.logs[SIGMA]) / g.curves[1, a.kind[who], p.usual[session]]
    if who < p.n_marked:  # fixes pin a centre down
        sigma /= np.sqrt(1 + (p.fix_start[who + 1] - p.fix_start[who]) / 4)
    reach = max(sigma / np.hypot(p.bases[session, 0, 0], p.bases[session, 0, 1]), 1 - p.spread) * rng.random()
    u = a.offset[who, 0] + reach * rng.standard_normal()
    v = a.offset[who, 1] + reach * rng.standard_normal()
    column = p.place[cell, 0] + round(u)
    row = p.place[cell, 1] + round(v)
    inside = 0 <= column < p.grid.shape[1] and 0 <= row < p.grid.shape[2]
    return p.grid[session, column, row] if inside else -1, u - round(u), v - round(v)


@kept(nogil=True, **_OPTIONS)
def run_moves(p: CountProblem, g: Given, a: Crowd, N: int, moves: int, rng: np.random.Generator) -> tuple[int, float]:
    """Update the first N animals and the logs. With no moves, it only fills in their nearness.

    Returns N, and the part of the log-likelihood that is of counts x log nearness, and of fixes.
    """
    M = len(a.cell)
    marked = p.n_marked
    n_cells = len(p.cells)
    share = exp(g.log_pool[1])
    own = np.zeros((M, 3))
    sums = np.zeros(3)
    fits = np.zeros((2, len(p.bounds)))
    spare = np.zeros((min(M, N + moves), len(p.x)))
    row = np.zeros(len(p.x))
    proposed = np.zeros(a.total.shape)
    new_fits = np.zeros(2)
    new_sums = np.zeros(3)
    new_logs = np.zeros(3)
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
        who = N if change > 0 else marked + int(rng.random() * (N - marked)) if change else int(rng.random() * N)
        kind = a.kind[who]
        pool = a.pool[who]
        cell = a.cell[who]
        u = a.offset[who, 0]
        v = a.offset[who, 1]
        gain = 0.0
        if change > 0:
            kind, cell = divmod(min(int(np.searchsorted(g.cumulative, rng.random())), len(g.cumulative) - 1), n_cells)
            pool = int(rng.random() < share)
            u = rng.random() - 0.5
            v = rng.random() - 0.5
        elif not change:
            if choice < 0.8 + 0.2 * p.relabelling:
                kind = int(rng.random() * p.allowed.shape[1])
                pool = pool if who < marked else int(rng.random() < share)
            else:
                cell, u, v = shifted(p, g, a, who, rng)
            if cell < 0 or not p.allowed[min(who, marked), kind]:
                continue
            gain = g.log_weight[kind, cell] - g.log_weight[a.kind[who], a.cell[who]]
        session = p.cell_session[cell]
        comes = change >= 0
        goes = change <= 0
        left = a.pool[who]
        start = np.uint64(p.bounds[session, START])
        end = np.uint64(p.bounds[session, END])
        here = in_session[session]
        parts = nearness(p, g, who, kind, cell, u, v, a.logs[SIGMA], row) if comes else (0.0, 0.0, 0.0)
        for k in range(3):
            new_sums[k] = sums[k] + parts[k] - (own[who, k] if goes else 0.0)
        for one in range(2):
            adds, takes, new_fits[one] = 1.0 * (comes and one == pool), 1.0 * (goes and one == left), fits[one, session]
            if adds or takes:
                for j in range(start, end):
                    proposed[one, j] = a.total[one, j] + adds * row[j] - takes * a.near[who, j]
                new_fits[one] = pooled_fit(p, g, one, session, proposed)
                gain += new_fits[one] - fits[one, session]
        gain += rescaled(p, g, a.logs, sums, new_sums, new_logs)
        gain += g.log_prior_anonymous[N + change - marked] - g.log_prior_anonymous[N - marked]
        gain += p.log_prior_in_session[session, here + change] - p.log_prior_in_session[session, here]
        if not gain > -rng.standard_exponential():
            continue
        N, in_session[session] = N + change, here + change
        a.logs[LAM0], a.logs[LAM0_MARKING] = new_logs[LAM0], new_logs[LAM0_MARKING]
        for one in range(2):
            if (comes and one == pool) or (goes and one == left):
                fits[one, session] = new_fits[one]
                for j in range(start, end):
                    a.total[one, j] = proposed[one, j]
        for k in range(3):
            sums[k], own[who, k] = new_sums[k], parts[k] if comes else own[N, k]
        if comes:
            for j in range(start, end):
                a.near[who, j] = row[j]
        else:  # the last animal takes its place
            kind = a.kind[N]
            pool = a.pool[N]
            cell = a.cell[N]
            u = a.offset[N, 0]
            v = a.offset[N, 1]
            for j in range(len(row)):
                a.near[who, j] = a.near[N, j]
        a.kind[who], a.pool[who], a.cell[who], a.offset[who, 0], a.offset[who, 1] = kind, pool, cell, u, v
    return N, sums[2] + fits.sum()


@kept(nogil=True, **_OPTIONS)
def curve_gradient(p: CountProblem, g: Given, a: Crowd, N: int) -> np.ndarray:
    """That of the log-likelihood in each intercept, log sigma and log shape, once the nearness is filled in."""
    gradient = np.zeros(g.curves.shape)
    precision = exp(-2 * a.logs[SIGMA])
    for i in range(N):
        kind = a.kind[i]
        session = p.cell_session[a.cell[i]]
        row = min(i, p.n_marked)
        x, y = centre(p, a.cell[i], a.offset[i, 0], a.offset[i, 1])
        for j in range(p.bounds[session, START], p.bounds[session, END]):
            is_camera = j < p.bounds[session, SIGHTING_END]
            near = a.near[i, j]
            squared = ((p.x[j] - x) ** 2 + (p.y[j] - y) ** 2) * precision * g.curves[1, kind, j] ** 2
            value, by_sigma, by_shape = falling(p.falloff, squared, g.curves[2, kind, j])
            weight = g.counts[p.n_marked + a.pool[i], j] * near / max(a.total[a.pool[i], j], LEAST)
            weight += (g.counts[i, j] if i < p.n_marked else 0.0) - exp(a.logs[0 if is_camera else 1]) * g.effort[
                row, j
            ] * near
            if is_camera and p.scale != LOG_HAZARD and near > 1e-100:
                plain = exp(g.curves[0, kind, j] + value)
                weight *= plain / max(1 - plain if p.scale == LOG_P else 1 + plain, LEAST_MISS) / near
            gradient[0, kind, j] += weight
            gradient[1, kind, j] += weight * by_sigma
            gradient[2, kind, j] += weight * by_shape
        if i < p.n_marked:
            usual = p.usual[session]
            gradient[1, kind, usual] += fit_of_fixes(p, i, x, y, np.sqrt(precision) * g.curves[1, kind, usual])[1]
    return gradient
