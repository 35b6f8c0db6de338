"""Compiled Metropolis moves for unmarked counts: births, deaths, shifts of centres, sigma and lam0.

Counts pin down lam0 x (sum of nearness) far better than N, lam0 or sigma. So a move that changes
the sum rescales a free lam0 to keep the product, and travels along the ridge instead of across it.
"""

from typing import NamedTuple

import numba
import numpy as np

from scr_models.likelihood.kernel.simd import exp, log

compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


class Problem(NamedTuple):
    x: np.ndarray  # traps, those with detections first
    y: np.ndarray
    effort: np.ndarray
    counts: np.ndarray  # of the traps with detections
    cells: np.ndarray  # (cell, 2)
    basis: np.ndarray
    grid: np.ndarray  # the cell at each place of the lattice, or -1
    place: np.ndarray  # (cell, 2)
    log_prior_N: np.ndarray
    # Log priors of log lam0 and log sigma: the first point, the step, then the values. Empty if fixed.
    lam0_prior: np.ndarray
    sigma_prior: np.ndarray


@compiled
def log_prior(table: np.ndarray, value: float) -> float:
    if not len(table):
        return 0.0
    place = (value - table[0]) / table[1] + 2
    if not 2 <= place < len(table) - 1:
        return -1e300
    return table[int(place)] + (place % 1) * (table[int(place) + 1] - table[int(place)])


@compiled
def nearness(p: Problem, cell: int, u: float, v: float, log_sigma: float, out: np.ndarray) -> None:
    x = p.cells[cell, 0] + u * p.basis[0, 0] + v * p.basis[1, 0]
    y = p.cells[cell, 1] + u * p.basis[0, 1] + v * p.basis[1, 1]
    rate, trap_x, trap_y = -0.5 * exp(-2 * log_sigma), p.x, p.y
    for j in range(len(out)):
        out[j] = exp(rate * ((trap_x[j] - x) ** 2 + (trap_y[j] - y) ** 2))


@compiled
def score(effort: np.ndarray, counts: np.ndarray, total: np.ndarray) -> tuple[float, float]:
    """The sums of effort x nearness, and of count x log nearness."""
    exposure, fit = 1e-300, 0.0
    for j in range(len(total)):
        exposure += effort[j] * max(total[j], 0.0)
    for j in range(len(counts)):
        fit += counts[j] * log(max(total[j], 1e-300))
    return exposure, fit


@compiled
def run_moves(
    p: Problem,
    N: int,
    cell: np.ndarray,
    offset: np.ndarray,
    log_lam0: float,
    log_sigma: float,
    moves: int,
    rng: np.random.Generator,
) -> tuple[int, float, float]:
    """Update the first N centres in place, and return N, log lam0 and log sigma."""
    M, detections, free = len(cell), p.counts.sum(), len(p.lam0_prior) > 0
    near, fresh = np.zeros((M, len(p.x))), np.zeros((M, len(p.x)))
    total, proposed, row = np.zeros(len(p.x)), np.zeros(len(p.x)), np.zeros(len(p.x))
    exposure, fit, width = 1.0, 0.0, np.sqrt(abs(p.basis[0, 0] * p.basis[1, 1] - p.basis[0, 1] * p.basis[1, 0]))
    for move in range(moves):
        new_N, new_sigma, new_cell, u, v, who = N, log_sigma, 0, 0.0, 0.0, int(rng.random() * N)
        # Every 64th move is sigma's. It sums afresh, which also clears the rounding of the others.
        whole, choice = move % 64 == 0, rng.random()
        if whole:
            new_sigma += rng.standard_normal() * 0.4 * choice * choice if move and len(p.sigma_prior) else 0.0
            proposed[:] = 0.0
            for i in range(N):
                nearness(p, cell[i], offset[i, 0], offset[i, 1], new_sigma, row)
                for j in range(len(row)):
                    fresh[i, j] = row[j]
                    proposed[j] += row[j]
        else:
            if choice < 0.4:
                new_N, who, new_cell = N + 1, N, int(rng.random() * len(p.cells))
                u, v = rng.random() - 0.5, rng.random() - 0.5
            elif choice < 0.8:
                new_N = N - 1
            else:
                reach = exp(log_sigma) / width * rng.random()
                u, v = offset[who, 0] + reach * rng.standard_normal(), offset[who, 1] + reach * rng.standard_normal()
                a, b = p.place[cell[who], 0] + round(u), p.place[cell[who], 1] + round(v)
                new_cell = p.grid[a, b] if 0 <= a < p.grid.shape[0] and 0 <= b < p.grid.shape[1] else -1
                u, v = u - round(u), v - round(v)
            if new_cell < 0 or not 1 <= new_N <= M:
                continue
            comes, goes = 1.0 * (new_N >= N), 1.0 * (new_N <= N)
            if comes:
                nearness(p, new_cell, u, v, log_sigma, row)
            for j in range(len(row)):
                proposed[j] = total[j] + comes * row[j] - goes * near[who, j]

        new_exposure, new_fit = score(p.effort, p.counts, proposed)
        new_lam0 = log_lam0 + log(exposure / new_exposure) if free and move else log_lam0
        gain = new_fit - fit + p.log_prior_N[new_N] - p.log_prior_N[N] + detections * (new_lam0 - log_lam0)
        gain += exp(log_lam0) * exposure - exp(new_lam0) * new_exposure
        gain += log_prior(p.lam0_prior, new_lam0) - log_prior(p.lam0_prior, log_lam0)
        if whole:
            gain += log_prior(p.sigma_prior, new_sigma) - log_prior(p.sigma_prior, log_sigma)
        if move == 0 or gain > -rng.standard_exponential():
            total, proposed, exposure, fit, log_lam0, log_sigma = (
                proposed,
                total,
                new_exposure,
                new_fit,
                new_lam0,
                new_sigma,
            )
            if whole:
                near, fresh = fresh, near
            else:
                if new_N < N:
                    new_cell, u, v = cell[new_N], offset[new_N, 0], offset[new_N, 1]
                cell[who], offset[who, 0], offset[who, 1] = new_cell, u, v
                for j in range(len(row)):
                    near[who, j] = near[new_N, j] if new_N < N else row[j]
                N = new_N
        if whole and free:
            new_lam0 = log_lam0 + rng.standard_normal() * 3 * rng.random() / np.sqrt(detections + 1)
            gain = detections * (new_lam0 - log_lam0) + (exp(log_lam0) - exp(new_lam0)) * exposure
            if (
                gain + log_prior(p.lam0_prior, new_lam0) - log_prior(p.lam0_prior, log_lam0)
                > -rng.standard_exponential()
            ):
                log_lam0 = new_lam0
    return N, log_lam0, log_sigma
