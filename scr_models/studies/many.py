"""Fit a set of candidate models at once."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.errors import DataError, FitWarning, warn, whole_if_so
from scr_models.fitting import fit
from scr_models.model.changes import specifications_of
from scr_models.parameters.priors import prior_draws
from scr_models.storage.archive import INCIDENTAL, model_checksum
from scr_models.storage.files import load, save
from scr_models.storage.upgrade import earlier_identities
from scr_models.studies.jobs import IN_A_JOB, run_jobs


class Fits(dict[Any, xr.DataTree]):
    """The fits that succeeded, by name. `failures` says why each other one did not."""

    failures: dict[Any, str]


def _with_priors(model: pm.Model, checksums: Sequence[str], variables: Sequence[str]) -> str:
    free = [model.named_vars[name] for name in variables if model.named_vars[name] in model.free_RVs]
    draws = [f"{value:.6g}" for variable in free for value in prior_draws(variable, 2).ravel()[:20]]
    return hashlib.sha256(repr([*checksums, *variables, *draws]).encode()).hexdigest()


def fingerprint(model: pm.Model) -> str:
    """The same for two models with the same data, structure and priors."""
    return _with_priors(model, [model_checksum(spec) for spec in specifications_of(model)], list(model.named_vars))


def old_fingerprints(model: pm.Model) -> list[str]:
    """Those by which the folders of earlier releases know the model, if they can be worked out."""
    spec, *others = specifications_of(model)
    identities = () if others else earlier_identities(spec, list(model.named_vars), INCIDENTAL)
    return [_with_priors(model, [checksum], variables) for checksum, variables in identities]


def _file_of(folder: Path, name: object, model: pm.Model, settings: Sequence[object]) -> Path:
    """The file of a model's fit, which may have the name that an earlier release gave it."""

    def named(digest: str) -> Path:
        return folder / f"{hashlib.sha256(repr([str(name), digest, *settings]).encode()).hexdigest()[:20]}.nc"

    file = named(fingerprint(model))
    if file.exists() or not any(folder.glob("*.nc")):
        return file
    return next((earlier for earlier in map(named, old_fingerprints(model)) if earlier.exists()), file)


def fit_many(
    models: Mapping[Any, pm.Model],
    *,
    executor: object = None,
    random_seed: int | None = None,
    path: str | os.PathLike[str] | None = None,
    **fit_kwargs: Any,
) -> Fits:
    """`fit` each of `{name: model}`, side by side. The result goes straight into `compare`.

    A model that fails is warned of and listed in the result's `failures`; the others still finish.

    Args:
        models: The candidates.
        executor: Any `concurrent.futures` executor or a Dask client; by default local processes.
        random_seed: With a seed, each fit depends on its own name, and not on the executor or the other models.
        path: A folder that keeps each fit as it finishes. Called again, only new or changed models are fitted.
        **fit_kwargs: For `fit`.

    Returns:
        A dict of the fits, by name.

    Examples:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> list(scr.fit_many({"flat": model}, executor=ThreadPoolExecutor(1), random_seed=1))
        ['flat']
    """
    if not isinstance(models, Mapping):
        raise DataError("fit_many takes a dict of named models, as in {'flat': scr.scr0(data)}.")
    done = {}
    files = {}
    jobs = {}
    failures = {}
    for name, model in models.items():
        specifications_of(model)
        tag = hashlib.sha256(str(name).encode()).digest()
        if path is not None:
            Path(path).mkdir(parents=True, exist_ok=True)
            files[name] = _file_of(Path(path), name, model, [whole_if_so(random_seed), sorted(fit_kwargs.items())])
        if name in files and files[name].exists():
            done[name] = load(files[name])
        else:
            seed = None if random_seed is None else np.random.SeedSequence([whole_if_so(random_seed), *tag[:8]])
            jobs[name] = partial(fit, model, random_seed=seed, **(IN_A_JOB | fit_kwargs))
    messages = []
    for name, outcome in run_jobs(jobs, executor):
        if outcome.error:
            failures[name] = outcome.error
        else:
            done[name] = outcome.value
            if name in files:
                save(outcome.value, files[name])
        messages += [
            f"{name}: {text}" for text in ([f"the fit failed. {outcome.error}"] if outcome.error else outcome.warnings)
        ]
    for message in messages:
        warn(message, FitWarning)
    fits = Fits({name: done[name] for name in models if name in done})
    fits.failures = failures
    return fits
