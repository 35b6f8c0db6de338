"""Exact draws of the numbers of animals, and the pieces of a fit that every engine makes alike."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.model.draws import Draws
from scr_models.model.protocols import Drawn, Sampled, SumsOut
from scr_models.model.records import by_individual, rippled
from scr_models.model.states import States
from scr_models.threads import in_threads


def undetected_numbers(
    draws: Draws, missed: np.ndarray, rng: np.random.Generator, numbers: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """How many animals were never detected in each stratum, given each one's share of the population in these draws."""
    size = draws.specification.size
    p_zero = missed.sum(axis=1)
    if math.isfinite(size.M):
        psi = draws.parameters["psi"][numbers]
        real = np.minimum(psi * p_zero / np.maximum(1 - psi + psi * p_zero, 1e-300), 1)
        total = rng.binomial(int(size.M) - size.n, real)
    else:
        total = rng.poisson(np.minimum(draws.expected_total[numbers] * p_zero, 1e15))
    return rng.multinomial(total, missed / p_zero[:, None])


def states_of_draws(engine: SumsOut, draws: Draws, n: int, rng: np.random.Generator, cores: int | None) -> Sampled:
    """What a sampler would have kept of each draw of `n` records, for the draws of one that kept nothing."""
    uniforms = rng.random((draws.size, n, 2))
    rows = list(
        in_threads(lambda k: engine.drawn_states(draws.values(k), uniforms[k]), range(draws.size), cores, run=250)
    )
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def pointwise(draws: Draws, histories: np.ndarray, records: np.ndarray | None, names: ArrayLike) -> xr.DataArray:
    """Each animal's log-likelihood, from that of each record."""
    return by_individual(rippled(draws.labelled(histories, "record")), records, names)


def counted_in(states: States, cells: np.ndarray, kinds: np.ndarray | None) -> Drawn:
    """The numbers of animals, from each one's cell and kind in each draw. A cell of -1 is no animal."""
    in_session = (cells[..., None] >= states.starts[:-1]) & (cells[..., None] < states.starts[1:])
    if kinds is None or not states.classes.labels:
        return Drawn(in_session.sum(axis=1))
    of_class = states.classes.members.argmax(axis=1)[kinds]
    by_class = [
        (in_session & (of_class == place)[..., None]).sum(axis=1) for place in range(len(states.classes.labels))
    ]
    return Drawn(in_session.sum(axis=1), np.stack(by_class, axis=2))


def in_drawn_cells(draws: Draws, draw: int, cells: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The animals of the kinds marked 1 in each cell, where a draw has every animal's own cell."""
    kinds = draws.latent("kind")[draw] if draws.states.classes.traits else 0 * cells
    return np.bincount(cells[cells >= 0], chosen[kinds[cells >= 0]], draws.states.starts[-1])
