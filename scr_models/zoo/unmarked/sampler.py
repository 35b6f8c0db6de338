"""The chains that `fit` runs for unmarked counts."""

import threading
import time

import numpy as np
import pymc as pm
import xarray as xr
from tqdm import tqdm

from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.modelling.changes import family_of
from scr_models.modelling.draws import Completion, Draws
from scr_models.modelling.family import Run
from scr_models.modelling.priors import prior_draws
from scr_models.sampling.exact import realised
from scr_models.threads import in_threads
from scr_models.zoo.unmarked.step import CountsStep, State

WARMUP = 250


def _chains(model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
    """Chains in threads, on the natural scale, so that no graph is compiled and idle centres are not kept."""
    began, family = time.perf_counter(), family_of(model)
    step, warmup = CountsStep(model=model), WARMUP if run.tune is None else run.tune
    within_limit("animal-draws", step.M * run.draws * run.chains, "Ask for fewer draws, or use a smaller M.")
    starts = {name: np.sort(prior_draws(model[name], 100))[25:75] for name in step.free if name != "psi"}
    stopped = threading.Event()

    def first_state(rng: np.random.Generator) -> State:
        state: State = {
            "cell": rng.integers(len(step.space), size=step.M),
            "offset": rng.uniform(-0.5, 0.5, (step.M, 2)),
        }
        log_prior = step.problem.log_prior_N[1:]
        state["N"] = 1 + pick(np.exp(log_prior - log_prior.max()), rng, 1)[0]
        return state | {name: rng.choice(options) for name, options in starts.items()}

    def chain(rng: np.random.Generator) -> list[State]:
        states = [first_state(rng)]
        while len(states) <= warmup + run.draws and not stopped.is_set():
            states.append(step.advance(states[-1], rng))
            states[-2].pop("offset")
            progress.update()
        return states[warmup + 1 :]

    step.advance(first_state(rng), rng)
    compiled = time.perf_counter()
    with tqdm(desc="Sampling", total=run.chains * (warmup + run.draws), disable=not run.progressbar) as progress:
        runs = list(in_threads(chain, rng.spawn(run.chains), run.cores, run=1, stop=stopped.set))
    values = {
        name: np.array([[state[name] for state in states] for states in runs]) for name in (*step.free, "N", "cell")
    }
    psi = np.broadcast_to(family.description.fixed.get("psi", 0), values["N"].shape)
    values |= {name: quantity.value for name, quantity in family.derived({"psi": psi} | values, np).items()}
    variables = {name: (("chain", "draw", "slot")[: value.ndim], value) for name, value in values.items()}
    timings = {
        "compile_time": compiled - began,
        "sampling_time": time.perf_counter() - compiled,
        "tuning_steps": warmup,
    }
    coords = {"chain": range(run.chains), "draw": range(run.draws)}
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords, timings)})


class CountsSampler:
    def step(self, model: pm.Model) -> CountsStep:
        return CountsStep(model=model)

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
        if {variable.name for variable in model.deterministics} <= {"E_N", "E_D"}:
            return _chains(model, rng, run)
        # Only PyMC can record the user's own Deterministics.
        options = run._asdict() | {"tune": run.tune or WARMUP, "cores": 1, "compute_convergence_checks": False}
        return pm.sample(model=model, step=self.step(model), random_seed=rng, **options)

    def complete(self, draws: Draws) -> Completion:
        """The sampler drew N and the centres itself; keep the cells of the real ones."""
        support, N = draws.support, draws.draws("N").astype(int)
        cells = np.where(np.arange(N.max()) < N[:, None], draws.draws("cell")[:, : N.max()].astype(np.int32), -1)
        posterior = draws.posterior.drop_vars(["cell", "offset"], errors="ignore").assign(realised(draws, N[:, None]))
        observed = xr.Dataset({"y": (support.y_dims, support.observed())}, support.coords())
        return Completion(posterior, xr.Dataset({"cell": draws.labelled(cells, "animal")}), observed, None)
