"""NUTS through nutpie, in coordinates that make the posterior nearly a standard normal."""

import threading
from collections import defaultdict
from contextlib import suppress

import numpy as np
import xarray as xr

from scr_models.internals import nutpie_model
from scr_models.samplers.peaks import Peak
from scr_models.samplers.target import Run, Target, Trace

SHORT_TUNE, LONG_TUNE = 200, 1000
# Near a standard normal the step size is known in advance, and needs only gentle correction.
GENTLE = {"step_size_adapt_method": "adam", "initial_step": 0.7}


class _Whitened:
    """The posterior in z, where x = centre + root @ z."""

    def __init__(self, posterior: Target, centre: np.ndarray, root: np.ndarray | None) -> None:
        self.posterior, self.centre, self.root = posterior, centre, root
        # By thread number: threading.local is emptied between calls from nutpie's own threads.
        self._recent: dict[int, dict[bytes, tuple[float, np.ndarray]]] = defaultdict(dict)

    def x(self, z: np.ndarray) -> np.ndarray:
        return self.centre + (z if self.root is None else self.root.dot(z))

    def density(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        # nutpie asks again for each draw, rounded, to start the next trajectory.
        seen, key = self._recent[threading.get_ident()], z.round(11).tobytes()
        if key not in seen:
            with np.errstate(all="ignore"):  # a divergence is no cause for NumPy's warnings
                value, gradient = self.posterior.density(self.x(z))
                seen[key] = value, gradient if self.root is None else gradient.dot(self.root)
        return seen[key]

    def stored(self, z: np.ndarray) -> np.ndarray:
        seen, key = self._recent[threading.get_ident()], z.round(11).tobytes()
        self._recent[threading.get_ident()] = {key: seen[key]} if key in seen else {}
        return self.x(z)

    def start(self, seed: int) -> np.ndarray:
        reach = 1.0 if self.root is None else 2.0
        return np.random.default_rng(seed).uniform(-reach, reach, len(self.centre))


def _run_nutpie(target: _Whitened, run: Run, **settings: object) -> xr.DataTree:
    import nutpie

    model = nutpie_model(len(target.centre), target.density, target.stored, target.start)
    options = {"draws": run.draws, "chains": run.chains, "cores": run.cores, "progress_bar": run.progressbar}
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
) -> Trace:
    """Draws of the target. `long_tailed` says that its mode may be a poor guide to the step size."""
    target = _Whitened(posterior, start, None) if peak is None else _Whitened(posterior, peak.x, peak.root)
    # Unless the user chose the step size, a run that diverges is made again with shorter steps.
    first, discarded = 0.8 if peak is not None and not long_tailed else 0.9, []
    accepts = [first, 0.95, 0.99] if target_accept is None else [target_accept]
    for attempt, accept in enumerate(accepts):
        gentle = peak is not None and not attempt and accept <= 0.8
        warmup = run.tune or (SHORT_TUNE if gentle else LONG_TUNE)
        settings = {"tune": warmup, "target_accept": accept, "seed": int(rng.integers(2**62))}
        trace = _run_nutpie(target, run, **settings, **(GENTLE if gentle else {}))
        if not (divergences := int(trace["sample_stats"]["diverging"].sum())) or accept == accepts[-1]:
            break
        discarded.append(f"NUTS with target_accept={accept}: it had {divergences} divergences")

    points = trace["posterior"]["x"].to_numpy().reshape(run.chains * run.draws, -1)
    stats = trace["sample_stats"].to_dataset().assign_attrs(tuning_steps=warmup, target_accept=accept)
    return Trace(posterior.record(points, rng, run.cores), stats, tuple(discarded))
