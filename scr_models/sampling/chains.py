"""Run the chains of a model that has a sampler of its own."""

import threading
import time
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import xarray as xr
from tqdm import tqdm

from scr_models.samplers.target import Run
from scr_models.sampling.choice import labelled_draws
from scr_models.threads import in_threads, one_blas_thread

WARMUP = 150


def stacked_draws(draws: list[np.ndarray]) -> np.ndarray:
    """Lists of the animals differ in length, and are filled out with -1."""
    if len({np.shape(one) for one in draws}) == 1:
        return np.array(draws)
    stacked = np.full((len(draws), max(map(len, draws)), *draws[0].shape[1:]), -1, dtype=draws[0].dtype)
    for row, own in zip(stacked, draws, strict=True):
        row[: len(own)] = own
    return stacked


def run_chains[State](
    model: pm.Model,
    starts: Sequence[tuple[State, np.random.Generator]],
    advance: Callable[[State, np.random.Generator], object],
    kept: Callable[[State], dict[str, np.ndarray]],
    run: Run,
    began: float,
) -> xr.Dataset:
    """The posterior, from a thread for each chain. `began` is when the sampler's preparation did."""
    warmup = WARMUP if run.tune is None else run.tune
    stopped = threading.Event()
    ready = time.perf_counter()

    def chain(start: tuple[State, np.random.Generator]) -> list[dict[str, np.ndarray]]:
        draws = []
        for step in range(warmup + run.draws):
            if stopped.is_set():
                break
            advance(*start)
            draws += [kept(start[0])] if step >= warmup else []
            progress.update()
        return draws

    total = run.chains * (warmup + run.draws)
    with one_blas_thread(), tqdm(desc="Sampling", total=total, disable=not run.progressbar) as progress:
        draws = [draw for one in in_threads(chain, starts, run.cores, run=1, stop=stopped.set) for draw in one]
    posterior = labelled_draws(model, {name: stacked_draws([draw[name] for draw in draws]) for name in draws[0]}, run)
    return posterior.assign_attrs(
        compile_time=ready - began, sampling_time=time.perf_counter() - ready, tuning_steps=warmup
    )
