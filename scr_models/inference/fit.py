"""Sample a model and complete the result."""

import json
import time
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.errors import DataError, FitWarning, positive, warn, whole
from scr_models.inference import exact
from scr_models.inference.archive import GROUP, to_group
from scr_models.inference.checks import check, prior_spreads
from scr_models.inference.counts_step import CountsStep, sample_counts
from scr_models.inference.fitted import Fitted, available_cores, remember
from scr_models.inference.nuts import sample_nuts
from scr_models.inference.units import unit_of
from scr_models.models.observed import description_of


def complete(idata: xr.DataTree, model: pm.Model, *, random_seed: Any = None, cores: int | None = None) -> xr.DataTree:
    """Make the result of your own `pm.sample` into what `fit` returns, and `check` it.

    It adds exact draws of `N`, `D` (per km²) and the activity centres, each animal's log-likelihood, and
    the survey and model that the other calls need. `idata` itself is left as it is.

    Examples:
        >>> "N" in scr.complete(idata, model, random_seed=1).posterior
        True
    """
    began, description, rng = time.perf_counter(), description_of(model), np.random.default_rng(random_seed)
    fitted = Fitted(idata, description)
    counts = description.model == "spatial_counts"
    parts = exact.unmarked(fitted) if counts else exact.marked(fitted, rng, cores)
    posterior = fitted.posterior.drop_vars(["cell", "offset"] * counts, errors="ignore").assign(parts.posterior)
    posterior = posterior.drop_vars(
        [dim for dim in posterior.coords if not any(dim in v.dims for v in posterior.values())]
    ).copy()
    for name, variable in posterior.items():
        variable.attrs.update({"units": unit} if (unit := unit_of(str(name), description)) else {})
    posterior.attrs["prior_spreads"] = json.dumps(prior_spreads(model, description))
    groups = {name: node.to_dataset() for name, node in idata.children.items() if name != "log_likelihood"}
    groups |= {
        "posterior": posterior,
        "latent": parts.latent.assign_attrs(seed=int(rng.integers(2**62))),
        GROUP: to_group(description),
    }
    groups |= {"observed_data": parts.observed} | ({} if counts else {"log_likelihood": parts.log_likelihood})
    remember(groups[GROUP], description)
    result = xr.DataTree.from_dict(groups)
    result["posterior"].attrs["completion_time"] = time.perf_counter() - began
    for finding in check(result):
        if finding.serious:
            warn(str(finding), FitWarning)
    return result


def fit(
    model: pm.Model,
    draws: int = 1000,
    *,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    target_accept: float | None = None,
    progressbar: bool = True,
    **sample_kwargs: Any,
) -> xr.DataTree:
    """Sample the posterior, draw `N`, `D` (per km²) and the activity centres, and warn of what `check` finds.

    Args:
        model: From a factory, or your own with `observe_captures`.
        draws: For each chain.
        tune: Warm-up draws for each chain; by default 200 from the posterior's mode, and otherwise 1,000.
        chains: Their number.
        cores: By default all.
        random_seed: The same seed gives the same result, with any number of cores.
        target_accept: By default 0.8, or 0.9 for a harder posterior. A run that diverges is made again with more.
        progressbar: Whether to show one.
        **sample_kwargs: Any other argument of `pm.sample`, which then does the sampling.

    Returns:
        An ArviZ `DataTree` that also carries the survey and the model's description.

    Examples:
        >>> result = scr.fit(model, random_seed=1, progressbar=False)
        >>> result.posterior["D"].attrs["units"]
        'animals per km²'
    """
    description = description_of(model)
    if "seed" in sample_kwargs:
        random_seed = sample_kwargs.pop("seed")
    rng, cores = np.random.default_rng(random_seed), whole("cores", available_cores() if cores is None else cores)
    options: dict[str, Any] = {"draws": whole("draws", draws), "chains": whole("chains", chains), "cores": cores}
    options["progressbar"] = bool(progressbar) and not sample_kwargs.pop("quiet", False)
    tune = None if tune is None else whole("tune", tune)
    if target_accept is not None and not positive("target_accept", target_accept) < 1:
        raise DataError(f"target_accept must be between 0 and 1, not {target_accept}.")
    counts = description.model == "spatial_counts"
    if not model.free_RVs:
        raise DataError("Every parameter is fixed, so there is nothing to sample. Leave at least one free.")

    if sample_kwargs or (model.discrete_value_vars and not counts):
        own = {"step": CountsStep(model=model)} if counts else {"target_accept": target_accept} if target_accept else {}
        options |= {"tune": tune, "random_seed": rng, **own, **sample_kwargs}
        idata = pm.sample(model=model, **{name: value for name, value in options.items() if value is not None})
    elif counts:
        idata = sample_counts(model, rng, tune=tune, **options)
    else:
        idata = sample_nuts(model, description, rng, tune=tune, target_accept=target_accept, **options)
    return complete(idata, model, random_seed=rng, cores=cores)
