"""Hamiltonian Monte Carlo whose trajectories follow a polynomial, and whose acceptance uses the true posterior.

Leapfrog steps are reversible and keep volume under any force, so the draws are exact however poor the polynomial.
A draw then costs one evaluation, where NUTS needs about seven gradients and that one. Past the points that
the polynomial was fitted on, the force is the true gradient.
"""

import threading
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import eigh
from scipy.spatial import KDTree
from tqdm import tqdm

from scr_models.compiled.routines import from_python
from scr_models.compiled.views import header_of
from scr_models.polynomials import Monomials
from scr_models.progress import progress
from scr_models.samplers.chain import (
    ACCEPTED,
    ENERGY,
    ENERGY_ERROR,
    LOG_DENSITY,
    N_STATISTICS,
    TRUE_GRADIENTS,
    Force,
    run_chain,
)
from scr_models.samplers.diagnostics import ess
from scr_models.samplers.peaks import Peak
from scr_models.samplers.target import GRADIENT, RECORD, Run, Target, Trace, Unsuited
from scr_models.threads import in_threads, one_blas_thread

MOST_PARAMETERS = 24
# A costly target has many data and is nearly normal, so the polynomial is trusted further and taught less.
COSTLY, MOST_IF_COSTLY, FURTHER = 70_000, 36, 1.4
PATIENCE = 3  # true gradients in a trajectory of its warm-up, which then ends there and learns that point
FIRST_POINTS, ROUND_POINTS, ROUNDS = 64, 128, 5  # at which the true gradient is learnt
MOST_TERMS, DEGREES = 1100, range(3, 9)
STEPS, LONG_STEPS = 20, range(30, 81)
STRIDE, STRIDING_ROUNDS = 2, 2  # steps are taken two at a time, unless the warm-up needs more rounds than these
LONG_SHARE = 0.5  # of the trajectories, where the posterior is far from normal
TIMES = (0.47 * np.pi, 0.77 * np.pi)  # a little past a quarter turn, draws are slightly antithetic
# What a run must do, or NUTS samples instead.
LEAST_ACCEPTANCE, LONGEST_STAY, MOST_GRADIENTS, LEAST_EFFICIENCY = 0.8, 20, 3.0, 0.12
WORK_IN_A_BATCH = 10_000_000  # values; Ctrl-C waits for a batch
GOOD_ACCEPTANCE, GOOD_IF_COSTLY = 0.97, 0.91  # which ends the warm-up
TEMPERATURE = 1.3  # the warm-up's momenta are too large, so that it learns the tails
COOLING = 10  # draws at the right temperature, which are dropped
DIVERGENT = 1000.0
STUCK = f"a chain stayed put for over {LONGEST_STAY} draws"


def most_parameters(target: Target) -> int:
    return MOST_IF_COSTLY if target.cost > COSTLY else MOST_PARAMETERS


class TrainingPoints(NamedTuple):
    """The true posterior at some points."""

    x: np.ndarray
    log_density: np.ndarray
    gradient: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable["TrainingPoints"]) -> "TrainingPoints":
        """The points of all the parts at which the density and its gradient are finite."""
        x, log_density, gradient = map(np.concatenate, zip(*parts, strict=True))
        usable = np.isfinite(log_density) & np.isfinite(gradient).all(axis=1)
        return cls(x[usable], log_density[usable], gradient[usable])


def _matrix_power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    strengths, directions = eigh(matrix)
    return directions * np.maximum(strengths, 1e-12) ** exponent @ directions.T


def normal_of(draws: TrainingPoints, centre: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A better centre and root. The draws' spread and their gradients' together give a normal's exactly."""
    z, slopes = np.linalg.solve(root, (draws.x - centre).T).T, draws.gradient @ root
    spread = _matrix_power(np.atleast_2d(np.cov(z.T)), 0.5)
    covariance = spread @ _matrix_power(spread @ np.atleast_2d(np.cov(slopes.T)) @ spread, -0.5) @ spread
    middle = z.mean(axis=0) + covariance @ slopes.mean(axis=0)
    return centre + root @ middle, root @ _matrix_power(covariance, 0.5)


class Guide:
    """A polynomial in z, where x = centre + root @ z. Compiled code takes it as `header`."""

    def __init__(self, training: TrainingPoints, centre: np.ndarray, root: np.ndarray) -> None:
        self.centre, self.root, size = centre, np.ascontiguousarray(root), len(centre)
        z, drop = self.whitened(training.x), training.log_density.max() - training.log_density
        monomials = Monomials.at_most(size, min(MOST_TERMS, len(z) * (size + 1) // 4), DEGREES)
        # Points that the posterior hardly visits must not bend the fit where it does.
        coefficients = monomials.fit(z, -drop, training.gradient @ root, 1 / (1 + (drop / (size + 4)) ** 3))
        points = np.ascontiguousarray(z[drop < 2 * size + 10])
        gaps, _ = KDTree(points).query(points, k=[2])
        inner = min(np.quantile(np.linalg.norm(points, axis=1), 0.9), np.sqrt(size) + 1.5)
        polynomial = (size, len(monomials), monomials.parent, monomials.axis, coefficients, centre, self.root)
        reach = np.array([inner, np.quantile(gaps, 0.97)])
        self.force = Force(*polynomial, reach, np.array([np.inf]), len(points), points)
        self.header = header_of(self.force)

    def whitened(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, (x - self.centre).T).T

    def rescaled(self, training: TrainingPoints, draws: TrainingPoints) -> "Guide":
        return Guide(training, *normal_of(draws, self.centre, self.root))


class Chain:
    """Under GRADIENT it learns the gradient at each proposal, and under RECORD it records what the target keeps."""

    def __init__(self, target: Target, guide: Guide, x: np.ndarray, rng: np.random.Generator, mode: int) -> None:
        self.target, self.guide, self.rng, self.mode, self.size = target, guide, rng, mode, len(x)
        log_density, gradient = target.density(x)
        self._state = np.concatenate([[log_density], guide.whitened(x), np.zeros(self.size + 2 * guide.force.n_terms)])
        # The first row is the start, which stands for any draws before the first that is accepted.
        start = np.concatenate([np.zeros(N_STATISTICS), x, gradient, target.record(x[None], rng)[0]])
        start[[LOG_DENSITY, ACCEPTED]] = log_density, 1
        self.width = len(start)
        self._rows, self.step_sizes, self.steps = [start[None]], np.zeros(0), np.zeros(0, dtype=int)

    def advance(self, n_draws: int, temperature: float = 1.0, long_share: float = 0.0, stride: int = 1) -> None:
        rng = self.rng
        step_sizes, momenta = (
            rng.uniform(*TIMES, n_draws) / STEPS * stride,
            temperature * rng.standard_normal((n_draws, self.size)),
        )
        steps = np.where(rng.random(n_draws) < long_share, rng.choice(LONG_STEPS, n_draws), STEPS) // stride
        uniforms = rng.random((n_draws, self.target.n_uniforms))
        randoms = np.column_stack([step_sizes, steps, rng.standard_exponential(n_draws), momenta, uniforms])
        rows = np.zeros((n_draws, self.width))
        addresses = (array.ctypes.data for array in (self.guide.header, self._state, randoms))
        with self.target.evaluator() as evaluator:
            from_python(run_chain)(evaluator, *addresses, n_draws, self.mode, rows.ctypes.data)
        self._rows.append(rows)
        self.step_sizes, self.steps = np.append(self.step_sizes, step_sizes), np.append(self.steps, steps)

    def statistic(self, column: int) -> np.ndarray:
        return np.concatenate([rows[:, column] for rows in self._rows])[1:]

    @property
    def acceptance(self) -> np.ndarray:
        return np.nan_to_num(np.exp(np.minimum(-self.statistic(ENERGY_ERROR), 0)))

    def proposals(self) -> np.ndarray:
        return np.concatenate(self._rows)[1:]

    def draws(self, out: np.ndarray | None = None) -> np.ndarray:
        """The row of the last proposal that was accepted, at each step."""
        rows = np.concatenate(self._rows[1:], out=out)
        for step in np.flatnonzero(rows[:, ACCEPTED] == 0):
            rows[step] = rows[step - 1] if step else self._rows[0][0]
        return rows

    def training_points(self, rows: np.ndarray) -> TrainingPoints:
        x, gradient = np.split(rows[:, N_STATISTICS : N_STATISTICS + 2 * self.size], 2, axis=1)
        return TrainingPoints(x, rows[:, LOG_DENSITY], gradient)

    def fault(self) -> str:
        """What has gone wrong so far, if anything. A long stay marks a region where the polynomial is far out."""
        stays, length = (
            np.diff(np.flatnonzero(np.concatenate([[1], self.statistic(ACCEPTED), [1]]))),
            len(self.step_sizes),
        )
        if not (np.abs(self.statistic(ENERGY_ERROR)) < DIVERGENT).all():
            return "a trajectory diverged"
        if self.acceptance.mean() <= LEAST_ACCEPTANCE - 1.5 / np.sqrt(length):
            return "it accepted too few of its proposals"
        if stays.max() > LONGEST_STAY:
            return STUCK
        if self.statistic(TRUE_GRADIENTS).mean() >= MOST_GRADIENTS + 40 / length:
            return "it needed the true gradient too often"
        return ""


class _Learnt(NamedTuple):
    guide: Guide
    starts: list[np.ndarray]
    steps: int  # of each chain
    long_share: float
    stride: int


def _learn(target: Target, peak: Peak, rng: np.random.Generator, run: Run) -> _Learnt:
    """The warm-up."""
    size, length, is_costly = len(peak.x), max(ROUND_POINTS // run.chains, 20), target.cost > COSTLY
    good = GOOD_IF_COSTLY if is_costly else GOOD_ACCEPTANCE

    def explore(start: tuple[np.ndarray, np.random.Generator]) -> Chain:
        chain = Chain(target, guide, *start, GRADIENT)
        chain.advance(length, TEMPERATURE, LONG_SHARE if steps else 0, stride)
        return chain

    points = peak.x + 1.2 * rng.standard_normal((max(FIRST_POINTS, 8 * size, run.chains), size)) @ peak.root.T
    training = TrainingPoints.joined(
        [TrainingPoints(points, *map(np.array, zip(*in_threads(target.density, points, run.cores), strict=True)))]
    )
    if len(training.x) < len(points):
        raise Unsuited("the log density is not finite near its mode")
    guide, starts, steps, acceptance = Guide(training, peak.x, peak.root), list(points[: run.chains]), 0, 0.0
    fewest = 0  # steps
    while (acceptance < good or steps < fewest) and steps < ROUNDS * length:
        stride = STRIDE if steps < STRIDING_ROUNDS * length and not is_costly else 1
        guide.force.reach[0] *= FURTHER if is_costly else 1
        guide.force.patience[0] = PATIENCE if is_costly else np.inf
        chains = list(in_threads(explore, zip(starts, rng.spawn(run.chains), strict=True), run.cores, run=1))
        steps, acceptance = steps + length, float(np.mean([chain.acceptance for chain in chains]))
        if is_costly and acceptance < good:  # the posterior is skewed, and its tails need more than its bulk
            fewest = ROUNDS * length
        if acceptance < LEAST_ACCEPTANCE / 2:
            raise Unsuited(f"its warm-up accepted only {acceptance:.0%} of the proposals")
        draws = [chain.training_points(chain.draws()) for chain in chains]
        training = TrainingPoints.joined([training, *(chain.training_points(chain.proposals()) for chain in chains)])
        guide, starts = guide.rescaled(training, TrainingPoints.joined(draws)), [visited.x[-1] for visited in draws]
    guide.force.reach[0] *= np.sqrt(FURTHER) if is_costly else 1  # not so far, since a divergence now ends the run
    return _Learnt(guide, starts, steps, LONG_SHARE if acceptance < good else 0, stride)


def require_mixing(x: np.ndarray) -> None:
    """Trajectories of one length suit a posterior of one scale. NUTS does better on a long tail or a funnel."""
    folded = np.abs(x - np.median(x, axis=(0, 1)))
    least = ess(np.moveaxis(np.concatenate([x, folded], axis=2), 2, 0)).min()
    if not least > LEAST_EFFICIENCY * x.shape[0] * x.shape[1]:
        raise Unsuited(f"it mixed slowly, with an effective sample size of {least:.0f}")


def _statistics(chains: Sequence[Chain], draws: np.ndarray) -> xr.Dataset:
    """Under nutpie's names."""
    never, step_size = np.zeros(draws.shape[:2], dtype=bool), [chain.step_sizes for chain in chains]
    steps = np.array([chain.steps for chain in chains])
    stats = {"logp": draws[..., LOG_DENSITY], "mean_tree_accept": [chain.acceptance for chain in chains]}
    for name, column in {"energy": ENERGY, "energy_error": ENERGY_ERROR, "true_gradients": TRUE_GRADIENTS}.items():
        stats[name] = [chain.statistic(column) for chain in chains]
    stats |= {"diverging": never, "maxdepth_reached": never, "tuning": never, "step_size": step_size}
    stats |= {"n_steps": steps, "depth": np.ceil(np.log2(steps + 1)).astype(int), "step_size_bar": step_size}
    coords = {"chain": range(len(chains)), "draw": range(draws.shape[1])}
    return xr.Dataset({name: (("chain", "draw"), np.array(values)) for name, values in stats.items()}, coords)


def sample_guided(target: Target, peak: Peak, rng: np.random.Generator, run: Run) -> Trace:
    """Draws of the target. It raises `Unsuited` where no polynomial follows that well enough."""
    with one_blas_thread(), progress("Warming up", shown=run.progressbar):
        learnt = _learn(target, peak, rng, run)
    faults: list[str] = []
    stopped, batch = threading.Event(), int(np.clip(WORK_IN_A_BATCH // target.cost, 10, 250))

    def sample(start: tuple[np.ndarray, np.random.Generator]) -> Chain | None:
        (_, rng), cooling = start, Chain(target, learnt.guide, *start, RECORD)
        cooling.advance(COOLING)
        chain = Chain(target, learnt.guide, cooling.training_points(cooling.draws()).x[-1], rng, RECORD)
        for done in range(0, run.draws, batch):
            chain.advance(min(batch, run.draws - done), long_share=learnt.long_share, stride=learnt.stride)
            bar.update(len(chain.step_sizes) - done)
            if fault := chain.fault():
                faults.append(fault)
            if stopped.is_set() or fault:
                stopped.set()
                return None
        return chain

    starts = zip(learnt.starts, rng.spawn(run.chains), strict=True)
    with tqdm(desc="Sampling", total=run.chains * run.draws, disable=not run.progressbar) as bar:
        chains = [chain for chain in in_threads(sample, starts, run.cores, run=1, stop=stopped.set) if chain]
    if len(chains) < run.chains:
        raise Unsuited(min(faults))
    draws = np.empty((run.chains, run.draws, chains[0].width))
    for chain, own in zip(chains, draws, strict=True):
        chain.draws(out=own)
    _, x, _, kept = np.split(draws, N_STATISTICS + len(peak.x) * np.arange(3), axis=2)
    require_mixing(x)
    return Trace(
        kept.reshape(run.chains * run.draws, -1),
        _statistics(chains, draws).assign_attrs(tuning_steps=learnt.steps + COOLING),
    )
