"""The chains that `fit` runs where some animals are unmarked."""

import time

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.limits import within_limit
from scr_models.modelling.changes import family_of
from scr_models.modelling.draws import Completion, Draws
from scr_models.samplers.target import Run
from scr_models.sampling.chains import WARMUP, run_chains
from scr_models.sampling.exact import every_animal_totals
from scr_models.zoo.unmarked.gibbs import Gibbs, State
from scr_models.zoo.unmarked.graph import LATENT
from scr_models.zoo.unmarked.step import CountsStep, latent_variables
from scr_models.zoo.unmarked.support import UNMARKED


def _chains(model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
    """Chains in threads, on the natural scale, so that no graph is compiled."""
    began, family = time.perf_counter(), family_of(model)
    gibbs = Gibbs(model, family)
    within_limit("animal-draws", gibbs.M * run.draws * run.chains, "Ask for fewer draws, or use a smaller M.")

    def kept(state: State) -> dict[str, np.ndarray]:
        values, latent = state.values | family.description.fixed, latent_variables(gibbs, state)
        derived = {name: quantity.value for name, quantity in family.derived(values, np).items()}
        names = [name for name in LATENT if name in model.named_vars and "offset" not in name]
        return state.values | {name: latent[name].astype(np.int32) for name in names} | derived

    rngs = rng.spawn(run.chains)
    trial, *states = gibbs.first_states([rng, *rngs])
    gibbs.advance(trial, rng)
    posterior = run_chains(model, list(zip(states, rngs, strict=True)), gibbs.advance, kept, run, began)
    return xr.DataTree.from_dict({"posterior": posterior.assign_attrs(sampler="Metropolis within Gibbs")})


class CountsSampler:
    latent: tuple[str, ...] = LATENT

    def step(self, model: pm.Model) -> CountsStep:
        return CountsStep(model=model)

    def sample(self, model: pm.Model, rng: np.random.Generator, run: Run) -> xr.DataTree:
        family = family_of(model)
        if {variable.name for variable in model.deterministics} <= set(family.derived(family.guess(), np)):
            return _chains(model, rng, run)
        # Only PyMC can record the user's own Deterministics.
        options = run._asdict() | {"tune": run.tune or WARMUP, "cores": 1, "compute_convergence_checks": False}
        return pm.sample(model=model, step=self.step(model), random_seed=rng, **options)

    def complete(self, draws: Draws, rng: np.random.Generator, cores: int | None) -> Completion:
        """The sampler drew N and the centres itself; keep the real animals, the known first."""
        support, known = draws.support, draws.description.n
        if "cell" not in draws.posterior:
            latent = {str(name): draws.latent(str(name)) for name in draws.idata["latent"].data_vars}
        else:
            N = (draws.draws("N") if "N" in draws.posterior else draws.draws("N_unmarked") + known).astype(int)
            real, latent = np.arange(N.max()) < N[:, None], {}
            for name in (name for name in ("cell", "kind", "has_marks") if name in draws.posterior):
                first = (
                    draws.draws(own) if (own := f"marked_{name}") in draws.posterior else np.ones((draws.size, known))
                )
                latent[name] = np.where(real, np.hstack([first, draws.draws(name)])[:, : N.max()], -1).astype(np.int32)
        totals = every_animal_totals(draws, latent["cell"], latent.get("kind"))
        if known and UNMARKED in support.pools:  # type: ignore[attr-defined]
            unmarked = np.where(latent.get("has_marks", 0) == 0, latent["cell"], -1)[:, known:]
            totals["N_unmarked"] = every_animal_totals(draws, unmarked, None)["N"]
        posterior = draws.posterior.drop_vars(LATENT, errors="ignore").assign(totals)
        observed = xr.Dataset({"y": (support.y_dims, support.observed())}, support.coords())
        animals = xr.Dataset({name: draws.labelled(values, "animal") for name, values in latent.items()})
        return Completion(posterior, animals, observed, None)
