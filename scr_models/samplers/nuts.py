"""NUTS through nutpie, in coordinates that make the posterior nearly a standard normal."""

import ctypes
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numba
import numpy as np
import xarray as xr
from numba.extending import intrinsic

from scr_models.compiled.routines import Ints, Reals, from_python, routine_for
from scr_models.compiled.simd import add_scaled, at, call_back, dot
from scr_models.compiled.views import header_of, viewer
from scr_models.internals import nutpie_model
from scr_models.samplers.peaks import Peak
from scr_models.samplers.target import GRADIENT, Run, Target, Trace, view_evaluator

routine = routine_for("nuts")

SHORT_TUNE, STIFF_TUNE, LONG_TUNE = 200, 300, 1000
# Near a standard normal the step size is known in advance, and needs only gentle correction.
GENTLE = {"step_size_adapt_method": "adam", "initial_step": 0.7}


class Whitened(NamedTuple):
    """A target in z, where x = centre + root @ z, with an evaluator for each thread."""

    has_root: int
    n_evaluators: int
    evaluators: Ints  # where each is, in words from this header
    in_use: Ints
    centre: Reals
    root: Reals


view_whitened = viewer(Whitened)


@intrinsic
def _swap(context: Any, place: Any, value: Any) -> Any:
    """Write a number and return the one before it, in one step that no other thread can come between."""
    return numba.int64(place, numba.int64), lambda _c, builder, _s, args: builder.atomic_rmw("xchg", *args, "seq_cst")


@routine
def to_x(size: int, n_stored: int, z: Reals, x: Reals, whitened: Ints) -> int:
    w = view_whitened(whitened, whitened)
    for k in range(size):
        x[k] = w.centre[k] + (dot(at(w.root, k * size), z, size) if w.has_root else z[k])
    return 0


@routine
def density_at(size: int, z: Reals, gradient: Reals, value: Reals, whitened: Ints) -> int:
    """nutpie calls this from its own threads, which therefore never wait for Python."""
    w, own = view_whitened(whitened, whitened), 0
    while _swap(at(w.in_use, own), 1):
        own = (own + 1) % w.n_evaluators
    evaluator = at(whitened, w.evaluators[own])
    e = view_evaluator(evaluator, evaluator)
    to_x(size, size, z, e.x, whitened)
    call_back(e.function, e.context, GRADIENT)
    for k in range(size):
        gradient[k] = 0.0 if w.has_root else e.gradient[k]
    for k in range(size * w.has_root):
        add_scaled(gradient, e.gradient[k], at(w.root, k * size), size)
    value[0] = check = e.log_density[0]
    _swap(at(w.in_use, own), 0)
    for k in range(size):
        check += gradient[k]
    return 0 if np.isfinite(check) else 3


def _run_nutpie(
    target: Target, centre: np.ndarray, root: np.ndarray | None, run: Run, **settings: object
) -> xr.DataTree:
    import nutpie

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-1, 1, len(centre)) * (1 if root is None else 2)

    places, in_use = np.zeros((2, min(run.cores, run.chains)), dtype=np.int64)
    arrays = (np.array(part, dtype=float, order="C") for part in (centre, np.zeros(0) if root is None else root))
    header = header_of(whitened := Whitened(root is not None, len(places), places, in_use, *arrays))
    density, stored = (ctypes.cast(from_python(one), ctypes.c_void_p).value or 0 for one in (density_at, to_x))  # type: ignore[arg-type]
    model = nutpie_model(len(centre), density, stored, header.ctypes.data, start, (target, whitened, header))
    options = {"draws": run.draws, "chains": run.chains, "cores": run.cores, "progress_bar": run.progressbar}
    with ExitStack() as borrowed:
        places[:] = [(borrowed.enter_context(target.evaluator()) - header.ctypes.data) // 8 for _ in places]
        # A blocking call would swallow Ctrl-C, and return draws that were never made.
        sampler = nutpie.sample(model, save_warmup=False, blocking=False, **options, **settings)
        try:
            return sampler.wait()
        except BaseException:
            with suppress(Exception):
                sampler.cancel()
            raise


def sample_nuts(
    posterior: Target,
    start: np.ndarray,
    peak: Peak | None,
    rng: np.random.Generator,
    run: Run,
    target_accept: float | None,
    *,
    long_tailed: bool = False,
    stiff: bool = False,
    thin: int = 1,
) -> Trace:
    """Draws of the target. `long_tailed` says that its mode may be a poor guide to the step size.

    `stiff` says that longer steps are known to fail, so that it takes its shortest at once.
    It keeps one draw in `thin`.
    """
    centre, root = (start, None) if peak is None else (peak.x, peak.root)
    # Unless the user chose the step size, a run that diverges is made again with shorter steps.
    first, discarded = 0.8 if peak is not None and not long_tailed else 0.9, []
    accepts = [target_accept] if target_accept else [0.99] if stiff else [first, 0.95, 0.99]
    for attempt, accept in enumerate(accepts):
        gentle = peak is not None and not attempt and accept <= 0.8
        warmup = run.tune or (SHORT_TUNE if gentle else STIFF_TUNE if stiff else LONG_TUNE)
        settings = {"tune": warmup, "target_accept": accept, "seed": int(rng.integers(2**62))}
        trace = _run_nutpie(
            posterior, centre, root, run._replace(draws=thin * run.draws), **settings, **(GENTLE if gentle else {})
        )
        if not (divergences := int(trace["sample_stats"]["diverging"].sum())) or accept == accepts[-1]:
            break
        discarded.append(f"NUTS with target_accept={accept}: it had {divergences} divergences")

    points = trace["posterior"]["x"].to_numpy()[:, ::thin].reshape(run.chains * run.draws, -1)
    every = trace["sample_stats"].to_dataset()
    stats = every.isel(draw=slice(None, None, thin)).assign_coords(draw=range(run.draws))
    stats["diverging"] = stats["diverging"].copy(
        data=every["diverging"].to_numpy().reshape(run.chains, -1, thin).any(axis=2)
    )
    stats = stats.assign_attrs(tuning_steps=warmup, target_accept=accept)
    return Trace(posterior.record(points, rng, run.cores), stats, tuple(discarded))
