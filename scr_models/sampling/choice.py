"""Which sampler a model gets."""

import time
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from scr_models.errors import DataError
from scr_models.modelling.draws import KernelDraw
from scr_models.modelling.family import Family, Run
from scr_models.sampling.guided import MOST_PARAMETERS, sample_guided
from scr_models.sampling.nuts import sample_nuts
from scr_models.sampling.optimise import Peak, find_peak
from scr_models.sampling.posterior import Posterior
from scr_models.sampling.split import sample_split

MOST_WHITENED = 300  # parameters
FEWEST_DRAWS = 200  # for a quicker sampler than NUTS to show that it is sound


def _find_mode(posterior: Posterior) -> tuple[np.ndarray, Peak | None]:
    """A start, and the mode unless that is no guide."""
    start = next((x for x in (posterior.start, posterior.fallback) if np.isfinite(posterior.density(x)[0])), None)
    if start is None:
        raise DataError("The data are impossible under these priors, fixed values and M. Widen the priors, or raise M.")
    # A user's own model is often hierarchical, and then its mode is a spike far from the mass.
    if posterior.family.users_variables or len(start) > MOST_WHITENED:
        return start, None
    peak = find_peak(posterior.density, start)
    return start, None if peak.flat.any() or not np.isfinite(peak.root).all() else peak


def _rounded(plain: Posterior) -> tuple[Posterior, np.ndarray, Peak | None]:
    """The posterior in the coordinates to sample in, with a start and perhaps its mode."""
    if not plain.pooled() or len(plain.start) > MOST_WHITENED or not np.isfinite(plain.density(plain.start)[0]):
        return plain, *_find_mode(plain)
    draft = plain.unfunnelled(plain.start, plain)
    posterior = draft.unfunnelled(find_peak(draft.density, draft.start).x, plain)
    return posterior, *_find_mode(posterior)


def labelled_draws(model: pm.Model, variables: Mapping[str, np.ndarray], run: Run) -> xr.Dataset:
    coords, arrays = {"chain": np.arange(run.chains), "draw": np.arange(run.draws)}, {}
    for name, values in variables.items():
        named = model.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        labelled = [dim for dim in dims if model.coords.get(dim) is not None]
        coords |= {dim: pd.Index(model.coords[dim], tupleize_cols=False) for dim in labelled}
        arrays[name] = (("chain", "draw", *dims), values.reshape(run.chains, run.draws, *values.shape[1:]))
    return xr.Dataset(arrays, coords)


def sample_marked(
    model: pm.Model,
    family: Family,
    rng: np.random.Generator,
    run: Run,
    target_accept: float | None = None,
    leave_out: int | None = None,
) -> tuple[xr.DataTree, KernelDraw]:
    """Guided or split HMC where it does well, and otherwise NUTS, which `tune` or `target_accept` asks for."""
    began = time.perf_counter()
    posterior = Posterior(model, family, leave_out=leave_out)
    ready = time.perf_counter()
    with threadpool_limits(1):
        posterior, start, peak = _rounded(posterior)
    guided_rng, nuts_rng = rng.spawn(2)
    is_small = len(start) <= MOST_PARAMETERS and not posterior.pooled()
    name, quicker = ("guided HMC", sample_guided) if is_small else ("split HMC", sample_split)
    result, attrs = None, dict[str, object](sampler=name)
    if peak is not None and run.tune is None and target_accept is None and run.draws * run.chains >= FEWEST_DRAWS:
        result = quicker(posterior.machine, peak, guided_rng, run)
    if result is None:
        result = sample_nuts(posterior, start, peak, nuts_rng, run, target_accept)
        attrs = {"sampler": "NUTS", "inference_library": "nutpie"}
    variables, passes = posterior.unpack(result.rows)
    attrs |= {
        name: result.stats.attrs[name] for name in ("tuning_steps", "target_accept") if name in result.stats.attrs
    }
    attrs |= {"compile_time": ready - began, "sampling_time": time.perf_counter() - ready}
    draws = labelled_draws(model, variables, run).assign_attrs(attrs)
    return xr.DataTree.from_dict({"posterior": draws, "sample_stats": result.stats}), passes
