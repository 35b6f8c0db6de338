"""Sample a model and complete the result."""

import itertools
import json
import os
import platform
import secrets
import time
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from scr_models.compiled.routines import DAMAGED
from scr_models.errors import DataError, FitWarning, choose, positive, warn, whole
from scr_models.limits import within_limit
from scr_models.model.changes import specifications_of
from scr_models.model.protocols import Sampled, Sampler
from scr_models.model.specification import Specification
from scr_models.progress import progress, shows_progress
from scr_models.results.checks import doubts, prior_records
from scr_models.results.completion import completed_groups, of_population, side_by_side
from scr_models.samplers.target import Run
from scr_models.sampling.choice import QUICKER, sample_marked
from scr_models.sampling.detours import Untranslatable
from scr_models.seeds import Seed, as_generator, seed_text
from scr_models.storage.archive import require_fit
from scr_models.threads import available_cores


@cache
def versions() -> dict[str, str]:
    names = ("scr-models", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
    return {name: version(name) for name in names} | {"python": platform.python_version()}


def _completed(
    idata: xr.DataTree,
    model: pm.Model,
    specs: Sequence[Specification],
    rng: np.random.Generator,
    cores: int | None,
    sampled: Sequence[Sampled | None] = (),
) -> xr.DataTree:
    began = time.perf_counter()
    require_fit(idata)
    each = {}
    for spec, kept in itertools.zip_longest(specs, sampled):
        own = of_population(idata, spec, [other.scope for other in specs])
        each[spec.scope] = completed_groups(own, spec, kept, rng, cores)
        each[spec.scope]["posterior"].attrs |= prior_records(model, spec) | {"versions": json.dumps(versions())}
    result = xr.DataTree.from_dict(each[""] if list(each) == [""] else side_by_side(idata, each))
    result["posterior"].attrs["completion_time"] = time.perf_counter() - began
    doubts(result).warn()
    return result


@shows_progress
def complete(idata: xr.DataTree, model: pm.Model, *, random_seed: Seed = None, cores: int | None = None) -> xr.DataTree:
    """Make the result of your own `pm.sample` into what `fit` returns, and `check` it.

    It adds exact draws of `N`, `D` (per km²) and the activity centres, each animal's log-likelihood, and
    the survey and model that the other calls need. `idata` itself is left as it is.

    Args:
        idata: What `pm.sample` returned.
        model: The model that was sampled.
        random_seed: For the random numbers.
        cores: How many threads to use; by default all.

    Returns:
        The fit, with N, the activity centres, the log-likelihood and the model's description.

    Examples:
        >>> "N" in scr.complete(idata, model, random_seed=1).posterior
        True
    """
    return _completed(idata, model, specifications_of(model), as_generator(random_seed), cores)


def _with_pymc(
    model: pm.Model,
    specs: Sequence[Specification],
    rng: np.random.Generator,
    run: Run,
    target_accept: float | None,
    options: dict[str, Any],
) -> xr.DataTree:
    own = specs[0].engines.lead.sampler
    method = {"step": own.step(model)} if own else {"target_accept": target_accept}
    if options.get("var_names") is not None:
        # N and the maps are drawn from the parameters, so those are always kept.
        needed = {
            spec.in_model(name) for spec in specs for name in [*(one.name for one in spec.all_parameters), "E_N", "E_D"]
        }
        kept = [
            variable.name for variable in model.unobserved_RVs if variable.name in needed or variable in model.free_RVs
        ]
        options["var_names"] = list(dict.fromkeys([*options["var_names"], *kept]))
    if options.get("return_inferencedata") is False:
        raise DataError("fit returns a DataTree, so return_inferencedata=False cannot apply. Leave it out.")
    options = run._asdict() | {"random_seed": rng} | method | options
    try:
        idata = pm.sample(model=model, **{name: value for name, value in options.items() if value is not None})
    except DAMAGED:
        raise DataError(
            f"PyTensor's compiled code is damaged. Delete {pytensor.config.base_compiledir}, and fit again."
        ) from None
    if idata["posterior"].sizes["draw"] < run.draws or idata["posterior"].sizes["chain"] < run.chains:
        warn("Sampling was interrupted, so this fit has fewer draws than were asked for.", FitWarning)
    return idata


def _checked_sampler(name: str | None, own: Sampler | None, needs_pymc: bool, *, is_tuned: bool) -> str | None:
    if name is None:
        return None
    name = choose("sampler for this model", name, ("gibbs", "pymc") if own else (*QUICKER, "nuts", "pymc"))
    if needs_pymc and name != "pymc":
        raise DataError(
            f"Arguments of pm.sample, and discrete variables of your own, need sampler='pymc', not {name!r}."
        )
    if name in QUICKER and is_tuned:
        raise DataError(f"tune= and target_accept= are for NUTS, and sampler={name!r} tunes itself. Leave them out.")
    return name


def fit(
    model: pm.Model,
    draws: int = 1000,
    *,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Seed = None,
    target_accept: float | None = None,
    progressbar: bool = True,
    sampler: str | None = None,
    **sample_kwargs: Any,
) -> xr.DataTree:
    """Sample the posterior, draw `N`, `D` (per km²) and the activity centres, and warn of what `check` finds.

    Args:
        model: From a factory, or your own with `observe_captures`.
        draws: For each chain.
        tune: Warm-up draws for each chain of NUTS; by default 200 from the posterior's mode, and otherwise 1,000.
            To give this or `target_accept` is to ask for NUTS, where most models would get a quicker sampler.
        chains: Their number.
        cores: By default all.
        random_seed: The same seed gives the same result, with any number of cores.
        target_accept: By default 0.8, or 0.9 for a harder posterior. A run that diverges is made again with more.
        progressbar: Whether to show one.
        sampler: `"guided"` or `"split"` HMC, `"nuts"`, or `"pymc"` for `pm.sample` with PyMC's own NUTS; and `"gibbs"`
            where some animals are unmarked. By default, the quickest that does well. The posterior's `attrs` name the
            `sampler` that ran, and any `discarded_runs` with their reasons.
        **sample_kwargs: Any other argument of `pm.sample`, which then does the sampling.

    Returns:
        An ArviZ `DataTree` that also carries the survey and the model's description.

    Examples:
        >>> result = scr.fit(model, random_seed=1, progressbar=False)
        >>> result.posterior["D"].attrs["units"]
        'animals per km²'
    """
    seed = sample_kwargs.pop("seed", random_seed)
    seed = secrets.randbits(32) if seed is None else seed  # recorded, so that any fit can be made again
    specs = specifications_of(model)
    own = specs[0].engines.lead.sampler
    rng = as_generator(seed)
    quiet = sample_kwargs.pop("quiet", False)
    run = Run(
        draws=whole("draws", draws),
        tune=None if tune is None else whole("tune", tune),
        chains=whole("chains", chains),
        cores=whole("cores", available_cores() if cores is None else cores),
        progressbar=bool(progressbar) and not quiet and not os.environ.get("TQDM_DISABLE"),
    )
    if target_accept is not None and not positive("target_accept", target_accept) < 1:
        raise DataError(f"target_accept must be between 0 and 1, not {target_accept}.")
    if not model.free_RVs:
        raise DataError("Every parameter is fixed, so there is nothing to sample. Leave at least one free.")
    draw_size = sum(spec.engines.lead.draw_size for spec in specs)
    within_limit("animal-draws", draw_size * run.draws * run.chains, "Ask for fewer draws.")

    needs_pymc = bool(sample_kwargs or (model.discrete_value_vars and not own))
    sampler = _checked_sampler(sampler, own, needs_pymc, is_tuned=(tune, target_accept) != (None, None))
    sampled: list[Sampled | None] = []
    if sampler == "pymc" or needs_pymc:
        named = {"nuts_sampler": "pymc"} if sampler and not own else {}
        idata = _with_pymc(model, specs, rng, run, target_accept, named | sample_kwargs)
        idata["posterior"].attrs["sampler"] = "pm.sample"
    elif own:
        idata = own.sample(model, rng, run)
    else:
        try:
            idata, sampled = sample_marked(model, specs, rng, run, target_accept, sampler=sampler)
        except Untranslatable as reason:
            if sampler:
                warn(
                    f"sampler={sampler!r} cannot take this model, since {reason}. pm.sample sampled instead.",
                    FitWarning,
                )
            idata = _with_pymc(model, specs, rng, run, target_accept, {})
            idata["posterior"].attrs["sampler"] = f"pm.sample, since {reason}"
    idata["posterior"].attrs["random_seed"] = seed_text(seed)
    with progress("Drawing N and checking the fit", shown=run.progressbar):
        return _completed(idata, model, specs, rng, run.cores, sampled)
