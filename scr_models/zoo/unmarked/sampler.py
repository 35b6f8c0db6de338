"""The chains that `fit` runs where some animals are unmarked."""

import threading
import time

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from scr_models.limits import within_limit
from scr_models.modelling.changes import family_of
from scr_models.modelling.draws import Completion, Draws
from scr_models.samplers.target import Run
from scr_models.sampling.choice import labelled_draws
from scr_models.sampling.exact import realised
from scr_models.threads import in_threads
from scr_models.zoo.unmarked.gibbs import Gibbs, State
from scr_models.zoo.unmarked.step import CountsStep, as_built

WARMUP = 250
LATENT = ["N", "N_unmarked", "cell", "offset", "marked_cell", "marked_offset"]


def _chains(model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
    """Chains in threads, on the natural scale, so that no graph is compiled."""
    began, family, stopped = time.perf_counter(), as_built(model), threading.Event()
    gibbs, warmup = Gibbs(model, family), WARMUP if run.tune is None else run.tune
    within_limit("animal-draws", gibbs.M * run.draws * run.chains, "Ask for fewer draws, or use a smaller M.")

    def kept(state: State) -> dict[str, np.ndarray]:
        cell, values = state.animals.cell.astype(np.int32), state.values | family.description.fixed
        derived = {name: quantity.value for name, quantity in family.derived(values, np).items()}
        return (
            state.values
            | {"N": np.array(state.N), "cell": cell[gibbs.n_marked :], "marked_cell": cell[: gibbs.n_marked]}
            | derived
        )

    def chain(start: tuple[State, np.random.Generator]) -> list[dict[str, np.ndarray]]:
        (state, rng), draws = start, list[dict[str, np.ndarray]]()
        while len(draws) < run.draws and not stopped.is_set():
            gibbs.advance(state, rng)
            draws += [kept(state)] if state.steps > warmup else []
            progress.update()
        return draws

    rngs = rng.spawn(run.chains)
    trial, *states = gibbs.first_states([rng, *rngs])
    gibbs.advance(trial, rng)
    compiled, total = time.perf_counter(), run.chains * (warmup + run.draws)
    with threadpool_limits(1), tqdm(desc="Sampling", total=total, disable=not run.progressbar) as progress:
        chains = in_threads(chain, zip(states, rngs, strict=True), run.cores, run=1, stop=stopped.set)
        draws = [draw for one in chains for draw in one]
    timings = {
        "compile_time": compiled - began,
        "sampling_time": time.perf_counter() - compiled,
        "tuning_steps": warmup,
    }
    posterior = labelled_draws(model, {name: np.array([draw[name] for draw in draws]) for name in draws[0]}, run)
    return xr.DataTree.from_dict({"posterior": posterior.assign_attrs(timings, sampler="Metropolis within Gibbs")})


class CountsSampler:
    def step(self, model: pm.Model) -> CountsStep:
        return CountsStep(model=model)

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
        family = family_of(model)
        if {variable.name for variable in model.deterministics} <= set(family.derived(family.guess(), np)):
            return _chains(model, rng, run)
        # Only PyMC can record the user's own Deterministics.
        options = run._asdict() | {"tune": run.tune or WARMUP, "cores": 1, "compute_convergence_checks": False}
        return pm.sample(model=model, step=self.step(model), random_seed=rng, **options)

    def complete(self, draws: Draws) -> Completion:
        """The sampler drew N and the centres itself; keep the cells of the real ones, the marked first."""
        support, marked = draws.support, draws.description.n
        if "cell" not in draws.posterior:
            cells = draws.latent("cell")
        else:
            N = (draws.draws("N") if "N" in draws.posterior else draws.draws("N_unmarked") + marked).astype(int)
            cells = np.hstack([draws.draws(name) for name in ["marked_cell"] * bool(marked) + ["cell"]])[:, : N.max()]
            cells = np.where(np.arange(N.max()) < N[:, None], cells.astype(np.int32), -1)
        starts = support.habitat.starts
        in_session = (cells[..., None] >= starts[:-1]) & (cells[..., None] < starts[1:])
        totals = realised(draws, in_session.sum(axis=1))
        if marked:
            totals["N_unmarked"] = realised(draws, in_session[:, marked:].sum(axis=1))["N"]
        posterior = draws.posterior.drop_vars(LATENT, errors="ignore").assign(totals)
        observed = xr.Dataset({"y": (support.y_dims, support.observed())}, support.coords())
        return Completion(posterior, xr.Dataset({"cell": draws.labelled(cells, "animal")}), observed, None)
