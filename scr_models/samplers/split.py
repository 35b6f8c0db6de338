"""Hamiltonian Monte Carlo for a posterior that is nearly normal in too many dimensions for a polynomial.

Under a standard normal a trajectory is an exact rotation. Only what the true gradient adds to that is integrated
in steps, so three or four gradients do the work of NUTS's seven or fifteen.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from tqdm import tqdm

from scr_models.progress import progress
from scr_models.samplers.guided import DIVERGENT, LONGEST_STAY, STUCK, TIMES, TrainingPoints, normal_of, require_mixing
from scr_models.samplers.peaks import Peak
from scr_models.samplers.target import Run, Target, Trace, Unsuited
from scr_models.threads import in_threads, one_blas_thread

STEPS = (2, 3, 4, 6)  # in a trajectory; the fewest that are accepted often enough are taken
GOOD_ACCEPTANCE, LONG_SHARE = 0.86, 0.1
FEWEST_POINTS, TRIAL_DRAWS = 160, 100  # over all chains
STIFF, FINER = 1.0, 4  # the error in energy that calls for finer steps, and how much finer
SETTLING = 5  # draws that each chain needs to leave the mode


class _Step(NamedTuple):
    """Its statistics are under nutpie's names."""

    x: np.ndarray
    gradient: np.ndarray
    logp: float
    energy: float = 0.0
    energy_error: float = 0.0
    mean_tree_accept: float = 1.0
    n_steps: int = 0
    step_size: float = 0.0


class Phase(NamedTuple):
    x: np.ndarray
    gradient: np.ndarray
    logp: float
    z: np.ndarray
    momentum: np.ndarray

    @property
    def energy(self) -> float:
        return float(self.momentum @ self.momentum) / 2 - self.logp

    def error_from(self, start: "Phase") -> float:
        return float(np.nan_to_num(self.energy - start.energy, nan=np.inf, neginf=np.inf))


class Dynamics(NamedTuple):
    """In z, where x = centre + root @ z."""

    target: Target
    centre: np.ndarray
    root: np.ndarray
    steps: int

    def trajectory(self, start: Phase, step: float, n_steps: int) -> Phase:
        """Its end, facing back."""
        (x, gradient, log_density, z, momentum), cos, sin = start, np.cos(step), np.sin(step)
        for _ in range(n_steps):
            momentum = momentum + step / 2 * (gradient @ self.root + z)
            z, momentum = cos * z + sin * momentum, cos * momentum - sin * z
            log_density, gradient = self.target.density(x := self.centre + self.root @ z)
            momentum = momentum + step / 2 * (gradient @ self.root + z)
        return Phase(x, gradient, log_density, z, -momentum)

    def advance(self, here: _Step, z: np.ndarray, rng: np.random.Generator) -> tuple[_Step, np.ndarray]:
        """A trajectory that is far out has met a stiff region, and is tried again in finer steps: delayed rejection."""
        step, n_steps = rng.uniform(*TIMES) / self.steps, self.steps * (2 if rng.random() < LONG_SHARE else 1)
        start = Phase(here.x, here.gradient, here.logp, z, rng.standard_normal(len(z)))
        end = self.trajectory(start, step, n_steps)
        error = first_error = end.error_from(start)
        accepted = error < rng.standard_exponential()
        if not accepted and first_error > STIFF:
            end = self.trajectory(start, step / FINER, n_steps * FINER)
            error, back = end.error_from(start), self.trajectory(end, step, n_steps).error_from(end)
            accepted = back > STIFF and rng.random() * -np.expm1(-first_error) < np.exp(-error) * -np.expm1(-back)
        kept = end if accepted else start
        return _Step(
            kept.x, kept.gradient, kept.logp, kept.energy, error, np.exp(-max(first_error, 0)), n_steps, step
        ), kept.z

    def chains(
        self, starts: Sequence[_Step], length: int, rng: np.random.Generator, cores: int, bar: tqdm | None = None
    ) -> list[list[_Step]]:
        """With a `bar`, they end early at a sign that this posterior needs NUTS."""
        stopped = threading.Event()

        def chain(start: tuple[_Step, np.random.Generator]) -> list[_Step]:
            (here, rng), draws, stay = start, list[_Step](), 0
            z = np.linalg.solve(self.root, here.x - self.centre)
            while len(draws) < length and not stopped.is_set():
                with np.errstate(all="ignore"):
                    here, moved = self.advance(here, z, rng)
                z, stay = moved, stay + 1 if moved is z else 0
                if bar is not None:
                    bar.update()
                    if stay > LONGEST_STAY or here.energy_error > DIVERGENT:
                        stopped.set()
                        break
                draws.append(here)
            return draws

        return list(in_threads(chain, zip(starts, rng.spawn(len(starts)), strict=True), cores, run=1, stop=stopped.set))


def _warmed_up(target: Target, peak: Peak, rng: np.random.Generator, run: Run) -> tuple[Dynamics, list[_Step], int]:
    log_density, gradient = target.density(peak.x)
    dynamics, length = (
        Dynamics(target, peak.x, peak.root, 4),
        max(FEWEST_POINTS, 4 * len(peak.x)) // run.chains + SETTLING,
    )
    chains = dynamics.chains([_Step(peak.x, gradient, log_density)] * run.chains, length, rng, run.cores)
    draws = [step for chain in chains for step in chain[SETTLING:]]
    training = TrainingPoints(
        *(np.array([getattr(step, name) for step in draws]) for name in ("x", "logp", "gradient"))
    )
    if len(np.unique(training.log_density)) < 2 * len(peak.x):
        raise Unsuited("its warm-up hardly moved")
    centre, root = normal_of(training, peak.x, peak.root)
    for steps in STEPS:
        dynamics, trial = Dynamics(target, centre, root, steps), TRIAL_DRAWS // run.chains + 1
        chains, length = dynamics.chains([chain[-1] for chain in chains], trial, rng, run.cores), length + trial
        if np.mean([step.mean_tree_accept for chain in chains for step in chain]) > GOOD_ACCEPTANCE:
            return dynamics, [chain[-1] for chain in chains], length
    raise Unsuited("its warm-up accepted too few of the proposals")


def sample_split(target: Target, peak: Peak, rng: np.random.Generator, run: Run) -> Trace:
    """Draws of the target. It raises `Unsuited` where that is too far from normal."""
    with one_blas_thread():
        with progress("Warming up", shown=run.progressbar):
            dynamics, starts, tuning_steps = _warmed_up(target, peak, rng, run)
        with tqdm(desc="Sampling", total=run.chains * run.draws, disable=not run.progressbar) as bar:
            chains = dynamics.chains(starts, run.draws, rng, run.cores, bar)
    if any(len(chain) < run.draws for chain in chains):
        raise Unsuited(f"a trajectory diverged, or {STUCK}")
    columns = {name: np.array([[getattr(step, name) for step in chain] for chain in chains]) for name in _Step._fields}
    x, _ = columns.pop("x"), columns.pop("gradient")
    require_mixing(x)
    columns |= dict.fromkeys(["diverging", "maxdepth_reached", "tuning"], np.zeros(x.shape[:2], dtype=bool))
    columns |= {"depth": np.ceil(np.log2(columns["n_steps"] + 1)).astype(int), "step_size_bar": columns["step_size"]}
    coords = {"chain": range(run.chains), "draw": range(run.draws)}
    stats = xr.Dataset({name: (("chain", "draw"), values) for name, values in columns.items()}, coords)
    return Trace(
        target.record(x.reshape(-1, x.shape[2]), rng, run.cores), stats.assign_attrs(tuning_steps=tuning_steps)
    )
