"""NUTS through nutpie, in coordinates that make the posterior nearly a standard normal."""

import threading
import time
from collections import defaultdict
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from scr_models.errors import DataError
from scr_models.modelling.family import Family, Run
from scr_models.sampling.compiled import Posterior
from scr_models.sampling.optimise import find_peak

MOST_WHITENED = 300  # parameters
FEW_ANIMALS = 15  # with fewer, the posterior has tails that its mode does not show
FEWEST_FOR_SERIES = 200  # draws
SHORT_TUNE, LONG_TUNE = 200, 1000
# Near a standard normal the step size is known in advance, and needs only gentle correction.
GENTLE = {"step_size_adapt_method": "adam", "initial_step": 0.7}


def _whitening(posterior: Posterior, family: Family) -> tuple[np.ndarray, np.ndarray | None]:
    """The mode and a root of the covariance there, or a start and None where the mode is no guide."""
    start = next((x for x in (posterior.start, posterior.fallback) if np.isfinite(posterior.density(x)[0])), None)
    if start is None:
        raise DataError("The data are impossible under these priors, fixed values and M. Widen the priors, or raise M.")
    # A user's own model is often hierarchical, and then its mode is a spike far from the mass.
    if family.users_variables or len(start) > MOST_WHITENED:
        return start, None
    peak = find_peak(posterior.density, start)
    return (start, None) if peak.flat.any() or not np.isfinite(peak.root).all() else (peak.x, peak.root)


def _for_nutpie(model: pm.Model, posterior: Posterior, centre: np.ndarray, root: np.ndarray | None) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    # By thread number: threading.local is emptied between calls from nutpie's own threads.
    recent: dict[int, dict[bytes, tuple[Any, ...]]] = defaultdict(dict)

    def evaluate(z: np.ndarray) -> tuple[Any, ...]:
        # nutpie asks for each draw thrice: in its trajectory, to store it, and (rounded) to start the next.
        seen, key = recent[threading.get_ident()], z.round(11).tobytes()
        if key not in seen:
            seen[key] = posterior(centre + (z if root is None else root.dot(z)))
        return seen[key]

    def logp(z: np.ndarray) -> tuple[float, np.ndarray]:
        result = evaluate(z)
        return float(result[0]), result[1] if root is None else result[1].dot(root)

    def expand(z: np.ndarray) -> dict[str, np.ndarray]:
        result = evaluate(z)
        recent[threading.get_ident()] = {z.round(11).tobytes(): result}
        return {
            name: np.array(value, dtype=float, order="C")
            for name, value in zip(posterior.names, result[2:], strict=False)
        }

    dims = {
        name: model.named_vars_to_dims[name]
        for name in posterior.names
        if all(model.named_vars_to_dims.get(name, [None]))
    }
    reach = 1.0 if root is None else 2.0
    return from_pyfunc(
        len(centre),
        lambda: logp,
        lambda *seeds: expand,
        [np.dtype(float)] * len(posterior.names),
        posterior.shapes,
        posterior.names,
        coords={
            dim: list(model.coords[dim]) for own in dims.values() for dim in own if model.coords.get(dim) is not None
        },
        dims=dims,
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-reach, reach, len(centre)),
    )


def sample_nuts(
    model: pm.Model,
    family: Family,
    rng: np.random.Generator,
    run: Run,
    target_accept: float | None,
) -> xr.DataTree:
    import nutpie

    began = time.perf_counter()
    posterior = Posterior(model, family)
    compiled = time.perf_counter()
    centre, root = _whitening(posterior, family)
    worthwhile = posterior.suits_series and run.draws * run.chains >= FEWEST_FOR_SERIES
    interpolated = worthwhile and root is not None and posterior.use_series(centre, root, run.cores)
    target = _for_nutpie(model, posterior, centre, root)
    # Unless the user chose the step size, a run that diverges is made again with shorter steps.
    first = 0.8 if root is not None and family.description.n >= FEW_ANIMALS else 0.9
    for attempt, accept in enumerate([first, 0.95, 0.99] if target_accept is None else [target_accept]):
        gentle = root is not None and not attempt and accept <= 0.8
        warmup = (SHORT_TUNE if gentle else LONG_TUNE) if run.tune is None else run.tune
        seed = int(rng.integers(2**62))
        idata = nutpie.sample(
            target,
            tune=warmup,
            target_accept=accept,
            seed=seed,
            progress_bar=run.progressbar,
            save_warmup=False,
            draws=run.draws,
            chains=run.chains,
            cores=run.cores,
            **(GENTLE if gentle else {}),
        )
        if not idata["sample_stats"]["diverging"].any():
            break
    timings = {"compile_time": compiled - began, "sampling_time": time.perf_counter() - compiled}
    idata["posterior"].attrs["likelihood"] = "series" if interpolated else "kernel"
    idata["posterior"].attrs.update(timings, tuning_steps=warmup, target_accept=accept, inference_library="nutpie")
    return idata
