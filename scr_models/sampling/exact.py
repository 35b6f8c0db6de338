"""Exact draws of what the likelihood summed out: N, and each animal's kind and cell."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from scr_models.modelling.draws import Completion, Detected, Draws
from scr_models.modelling.family import Family
from scr_models.modelling.observed import observed_coords, observed_values
from scr_models.threads import in_threads


def _undetected(draws: Draws, missed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many animals were never detected in each stratum, given each one's share of the population."""
    description, p_zero = draws.description, missed.sum(axis=1)
    if math.isfinite(description.M):
        psi = draws.parameters["psi"]
        real = np.minimum(psi * p_zero / np.maximum(1 - psi + psi * p_zero, 1e-300), 1)
        total = rng.binomial(int(description.M) - description.n, real)
    else:
        total = rng.poisson(np.minimum(draws.expected_total * p_zero, 1e15))
    return rng.multinomial(total, missed / p_zero[:, None])


def realised(draws: Draws, counts: np.ndarray, *dims: str) -> dict[str, xr.DataArray]:
    """Abundance and density, from counts by draw, session and any further `dims`."""
    ending, quantities = "".join(f"_by_{dim}" for dim in dims), {"N": counts}
    if draws.support.areas is not None:
        quantities["D"] = counts / draws.support.areas.reshape(-1, *[1] * len(dims))
    if counts.shape[1] > 1:
        return {name + ending: draws.labelled(values, "session", *dims) for name, values in quantities.items()}
    return {name + ending: draws.labelled(values[:, 0], *dims) for name, values in quantities.items()}


class _Pass(NamedTuple):
    """The kernel's results for one draw, or for each."""

    out: np.ndarray
    kind: np.ndarray  # of each animal
    cell: np.ndarray
    missed: np.ndarray  # the share of the population that is in each session, of each kind, and never detected
    chance: np.ndarray


def _passes(draws: Draws, rng: np.random.Generator, cores: int | None) -> _Pass:
    engine, starts = draws.support.engine, draws.support.survey.cell_starts
    n_kinds, uniforms = int(draws.description.kinds.in_population.sum()), rng.random((draws.size, engine.n, 2))

    def one(draw: int) -> _Pass:
        inputs = draws.inputs(draw)
        result, chosen = engine.centres(inputs, uniforms[draw])
        shares = np.add.reduceat(np.exp(inputs.cell_weights), starts[:-1])[:, None] if len(starts) > 2 else 1.0
        detectable, (kind, cell) = engine.detectable(result), chosen.T
        missed = (shares - detectable[:, :n_kinds]) * np.exp(inputs.kind_weights[:n_kinds])
        return _Pass(result.out, kind, cell, missed, detectable[0, kind])

    return _Pass(*map(np.array, zip(*in_threads(one, range(draws.size), cores, run=250), strict=True)))


def complete_marked(family: Family, draws: Draws, rng: np.random.Generator, cores: int | None) -> Completion:
    description, support, passes = family.description, family.support, _passes(draws, rng, cores)
    missed = np.maximum(passes.missed, 1e-300).reshape(draws.size, -1)
    undetected = _undetected(draws, missed, rng).reshape(passes.missed.shape)
    in_session = np.eye(len(support.sessions), dtype=int)[[animal.session for animal in support.survey.animals]]
    N = in_session.sum(axis=0) + undetected.sum(axis=2)
    posterior, classes = realised(draws, N), description.classes
    if classes.labels:
        of_kind, by_class = classes.members.argmax(axis=1), np.zeros((*N.shape, len(classes.labels)), dtype=int)
        np.add.at(by_class, (np.arange(draws.size)[:, None], in_session.argmax(axis=1), of_kind[passes.kind]), 1)
        posterior |= realised(
            draws, by_class + (undetected @ classes.members[description.kinds.in_population]).astype(int), "class"
        )
    posterior |= family.extra_quantities(draws, Detected(N.sum(axis=1), passes.chance, np.exp(passes.out[:, -1])), rng)

    coords = observed_coords(support)

    def by_animal(values: np.ndarray) -> xr.DataArray:
        return draws.labelled(values, "individual", individual=coords["individual"])

    latent = {"kind": by_animal(passes.kind.astype(np.int32)), "cell": by_animal(passes.cell.astype(np.int32))}
    latent["undetected"] = draws.labelled(undetected, "session_number", "kind_number")
    observed = xr.Dataset(
        {**{name: tuple(y) for name, y in observed_values(support).items()}, "n": description.n}, coords
    )
    pointwise = xr.Dataset({"y": by_animal(passes.out[:, : description.n])})
    return Completion(draws.posterior.assign(posterior), xr.Dataset(latent), observed, pointwise)
