"""The chains that `fit` runs where some animals are unmarked."""

import time

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.compiled.routines import require
from scr_models.engines.augmented.gibbs import CountState, Gibbs
from scr_models.engines.augmented.graph import LATENT, add_augmented
from scr_models.engines.augmented.step import CountsStep, latent_variables
from scr_models.limits import within_limit
from scr_models.model.changes import specification_of
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.samplers.target import Run
from scr_models.sampling.chains import WARMUP, run_chains


def _chains(model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
    """Chains in threads, on the natural scale, so that no graph is compiled."""
    began = time.perf_counter()
    spec = specification_of(model)
    gibbs = Gibbs(model, spec)
    names = [name for name in LATENT if name in model.named_vars and "offset" not in name]

    def kept(state: CountState) -> dict[str, np.ndarray]:
        within_limit("animal-draws", state.N * run.draws * run.chains / 2, "Ask for fewer draws, or use a smaller M.")
        latent = latent_variables(gibbs, state, state.N)
        derived = {name: quantity.value for name, quantity in spec.derived(state.values | spec.fixed, np).items()}
        return state.values | {name: latent[name].astype(np.int32) for name in names} | derived

    rngs = rng.spawn(run.chains)
    states = gibbs.first_states(rngs)
    require("anonymous animals")
    posterior = run_chains(model, list(zip(states, rngs, strict=True)), gibbs.advance, kept, run, began)
    return xr.DataTree.from_dict({"posterior": posterior.assign_attrs(sampler="Metropolis within Gibbs")})


class CountsSampler:
    latent: tuple[str, ...] = LATENT

    def add_to_model(self, spec: Specification, values: Values) -> None:
        add_augmented(spec, values)

    def step(self, model: pm.Model) -> CountsStep:
        return CountsStep(model=model)

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
        spec = specification_of(model)
        if {variable.name for variable in model.deterministics} <= set(spec.derived(spec.guess(), np)):
            return _chains(model, rng, run)
        # Only PyMC can record the user's own Deterministics.
        options = run._asdict() | {"tune": run.tune or WARMUP, "cores": 1, "compute_convergence_checks": False}
        return pm.sample(model=model, step=self.step(model), random_seed=rng, **options)
