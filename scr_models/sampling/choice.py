"""Which sampler a model gets."""

import time
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from scr_models.errors import DataError, FitWarning, warn
from scr_models.model.changes import is_as_built
from scr_models.model.draws import SCORES
from scr_models.model.facts import n_confounded
from scr_models.model.protocols import Sampled
from scr_models.model.specification import Specification
from scr_models.progress import progress
from scr_models.samplers.guided import most_parameters, sample_guided
from scr_models.samplers.nuts import sample_nuts
from scr_models.samplers.peaks import Peak, find_peak, find_peaks, near_peak, shares_of_draws, shares_of_mass
from scr_models.samplers.split import sample_split
from scr_models.samplers.target import Run, Unsuited
from scr_models.sampling.detours import Untranslatable
from scr_models.sampling.posterior import SCORE, Posterior
from scr_models.threads import one_blas_thread

MOST_WHITENED = 1000  # parameters
FEW_ANIMALS = 15  # with fewer, the posterior has tails that its mode does not show
RIDGE_THINNING = 5  # NUTS turns back long before it has crossed such a ridge
QUICKER = {"guided": sample_guided, "split": sample_split}
FEWEST_DRAWS = 200  # for a quicker sampler than NUTS to show that it is sound


def _find_modes(posterior: Posterior, cores: int) -> tuple[np.ndarray, list[Peak]]:
    """A start, and the modes with the most mass first, unless they are no guide."""
    start = next((x for x in (posterior.start, posterior.fallback) if np.isfinite(posterior.density(x)[0])), None)
    if start is None:
        raise DataError("The data are impossible under these priors, fixed values and M. Widen the priors, or raise M.")
    # A user's own model is often hierarchical, and then its mode is a spike far from the mass.
    if any(spec.borrowed for spec in posterior.specs) or len(start) > MOST_WHITENED:
        return start, []
    if posterior.ways_to_peak:
        peaks = find_peaks(posterior.density, start, posterior.units, cores=cores, pairs=posterior.ways_to_peak)
    else:
        peaks = [find_peak(posterior.density, start, cores=cores)]
    peaks = [peak for peak in peaks if not peak.flat.any() and np.isfinite(peak.root).all()]
    return start, [peaks[place] for place in np.argsort(-shares_of_mass(peaks))] if peaks else []


def _rounded(plain: Posterior, cores: int) -> tuple[Posterior, np.ndarray, list[Peak]]:
    """The posterior in the coordinates to sample in, with a start and perhaps its modes."""
    if not plain.pooled() or len(plain.start) > MOST_WHITENED or not np.isfinite(plain.density(plain.start)[0]):
        return plain, *_find_modes(plain, cores)
    draft = plain.unfunnelled(plain.start, plain, cores)
    posterior = draft.unfunnelled(near_peak(draft.density, draft.start, cores), plain, cores)
    return posterior, *_find_modes(posterior, cores)


def _missed_mass(peaks: list[Peak], points: np.ndarray) -> float:
    """The share of the posterior that lies around peaks which the chains hardly visited."""
    mass = shares_of_mass(peaks)
    return float(mass[shares_of_draws(peaks, points) < mass / 5].sum())


def labelled_draws(model: pm.Model, variables: Mapping[str, np.ndarray], run: Run) -> xr.Dataset:
    coords = {"chain": np.arange(run.chains), "draw": np.arange(run.draws)}
    arrays = {}
    for name, values in variables.items():
        named = model.named_vars_to_dims.get(name) or [None] * (values.ndim - 1)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        labelled = [dim for dim in dims if model.coords.get(dim) is not None]
        coords |= {dim: pd.Index(model.coords[dim], tupleize_cols=False) for dim in labelled}
        arrays[name] = (("chain", "draw", *dims), values.reshape(run.chains, run.draws, *values.shape[1:]))
    return xr.Dataset(arrays, coords)


def sample_marked(
    model: pm.Model,
    specs: Sequence[Specification],
    rng: np.random.Generator,
    run: Run,
    target_accept: float | None = None,
    leave_out: int | None = None,
    sampler: str | None = None,
) -> tuple[xr.DataTree, list[Sampled | None]]:
    """Guided or split HMC where it does well, and otherwise NUTS, which `tune` or `target_accept` asks for.

    `sampler` chooses among them by name.

    It raises `Untranslatable` for a model that only PyMC can run.
    """
    began = time.perf_counter()
    try:
        with progress("Preparing the model", shown=run.progressbar):
            posterior = Posterior(model, specs, leave_out=leave_out)
    except (ArithmeticError, AssertionError, LookupError, NotImplementedError, TypeError, ValueError) as error:
        if isinstance(error, DataError) or is_as_built(model):
            raise
        raise Untranslatable(str(error)) from error
    ready = time.perf_counter()
    with one_blas_thread(), progress("Finding the mode", shown=run.progressbar):
        posterior, start, peaks = _rounded(posterior, run.cores)
    peak = peaks[0] if peaks else None
    guided_rng, nuts_rng = rng.spawn(2)
    is_small = len(start) <= most_parameters(posterior.machine) and not posterior.pooled()
    may_be_quick = (
        peak is not None and run.tune is None and target_accept is None and run.draws * run.chains >= FEWEST_DRAWS
    )
    name = sampler or (("guided" if is_small else "split") if may_be_quick else "nuts")
    result = None
    attrs = dict[str, object](sampler=f"{name} HMC")
    discarded = []
    if name in QUICKER:
        try:
            if peak is None or (name == "guided" and len(start) > most_parameters(posterior.machine)):
                raise Unsuited("the posterior has no clear mode, or too many parameters")
            result = QUICKER[name](posterior.machine, peak, guided_rng, run)
        except Unsuited as reason:
            discarded.append(f"{name} HMC: {reason}")
            if sampler:
                warn(f"sampler={sampler!r} gave up, since {reason}. NUTS sampled instead.", FitWarning)
    if result is None:
        is_sparse = min(spec.size.n for spec in specs) < FEW_ANIMALS
        # Few animals, or parameters that the design cannot separate, leave a narrow and curved ridge.
        has_failed = bool(discarded and peak)
        thin = RIDGE_THINNING if has_failed and not is_sparse and any(map(n_confounded, specs)) else 1
        is_stiff = (has_failed and is_sparse) or thin > 1
        result = sample_nuts(
            posterior.machine,
            start,
            peak,
            nuts_rng,
            run,
            target_accept,
            long_tailed=is_sparse,
            stiff=is_stiff,
            thin=thin,
        )
        attrs = {"sampler": "NUTS", "inference_library": "nutpie"}
    if discarded := [*discarded, *result.discarded]:
        attrs["discarded_runs"] = "; ".join(discarded)
    variables, sampled = posterior.unpack(result.rows)
    if len(peaks) > 1:
        attrs["missed_mass"] = _missed_mass(peaks, posterior.points(result.rows))
    attrs |= {
        name: result.stats.attrs[name] for name in ("tuning_steps", "target_accept") if name in result.stats.attrs
    }
    attrs |= {"compile_time": ready - began, "sampling_time": time.perf_counter() - ready}
    scores = {name.removeprefix(SCORE): variables.pop(name) for name in list(variables) if name.startswith(SCORE)}
    groups = {"posterior": labelled_draws(model, variables, run).assign_attrs(attrs), "sample_stats": result.stats}
    return xr.DataTree.from_dict(
        groups | {SCORES: xr.Dataset({name: (("sample", f"{name}_unit"), one) for name, one in scores.items()})}
    ), sampled
