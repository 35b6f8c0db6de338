"""Exact draws of what the likelihood summed out: N, and each animal's kind and cell."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from scr_models.modelling.draws import Completion, Detected, Draws, KernelDraw, Population
from scr_models.modelling.family import Family
from scr_models.modelling.observed import observed_coords, observed_values
from scr_models.modelling.records import by_individual
from scr_models.threads import in_threads

SHORTEST_TAIL = 5  # draws, to which ArviZ's LOO fits a Pareto distribution


def undetected_numbers(
    draws: Draws, missed: np.ndarray, rng: np.random.Generator, numbers: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """How many animals were never detected in each stratum, given each one's share of the population in these draws."""
    description, p_zero = draws.description, missed.sum(axis=1)
    if math.isfinite(description.M):
        psi = draws.parameters["psi"][numbers]
        real = np.minimum(psi * p_zero / np.maximum(1 - psi + psi * p_zero, 1e-300), 1)
        total = rng.binomial(int(description.M) - description.n, real)
    else:
        total = rng.poisson(np.minimum(draws.expected_total[numbers] * p_zero, 1e15))
    return rng.multinomial(total, missed / p_zero[:, None])


def realised(draws: Draws, counts: np.ndarray, *dims: str) -> dict[str, xr.DataArray]:
    """Abundance and density, from counts by draw, session and, if `dims` names it, class."""
    ending, quantities = "".join(f"_by_{dim}" for dim in dims), {"N": counts}
    if draws.support.areas is not None:
        quantities["D"] = counts / (draws.support.class_areas if dims else draws.support.areas)
    if counts.shape[1] > 1:
        return {name + ending: draws.labelled(values, "session", *dims) for name, values in quantities.items()}
    return {name + ending: draws.labelled(values[:, 0], *dims) for name, values in quantities.items()}


def every_animal_totals(draws: Draws, cells: np.ndarray, kinds: np.ndarray | None) -> dict[str, xr.DataArray]:
    """The realised totals, from each animal's cell and kind in each draw. A cell of -1 is no animal."""
    starts, classes = draws.support.habitat.starts, draws.description.classes
    in_session = (cells[..., None] >= starts[:-1]) & (cells[..., None] < starts[1:])
    totals = realised(draws, in_session.sum(axis=1))
    if kinds is not None and classes.labels:
        of_class = classes.members.argmax(axis=1)[kinds]
        by_class = [(in_session & (of_class == place)[..., None]).sum(axis=1) for place in range(len(classes.labels))]
        totals |= realised(draws, np.stack(by_class, axis=2), "class")
    return totals


def stacked(results: Iterable[KernelDraw]) -> KernelDraw:
    return KernelDraw(*map(np.array, zip(*results, strict=True)))


def kernel_draws(draws: Draws, rng: np.random.Generator, cores: int | None) -> KernelDraw:
    """For draws that another sampler made."""
    if not draws.support.uses_kernel:
        scores = [draws.support.history_terms(draws.values(draw), np).histories for draw in range(draws.size)]
        return KernelDraw.of_scores(np.array(scores))
    engine = draws.support.engine
    uniforms = rng.random((draws.size, engine.n, 2))

    def one(draw: int) -> KernelDraw:
        inputs = draws.inputs(draw)
        result, chosen = engine.centres(inputs, uniforms[draw])
        shares = draws.support.kind_sessions(inputs.cell_weights, np)
        kind, cell, detectable = chosen[:, 0], chosen[:, 1:], engine.read(result, "detectable").copy()
        return KernelDraw(result.out[: engine.n], result.out[-1], kind, cell, shares, inputs.kind_weights, detectable)

    return stacked(in_threads(one, range(draws.size), cores, run=250))


def _closed_population(family: Family, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population:
    description, support, in_population = family.description, family.support, family.description.kinds.in_population
    detectable = passes.detectable.reshape(draws.size, len(support.sessions), -1)
    # The share of the population that is in each session, of each kind, and never detected.
    missed = ((passes.session_shares - detectable) * np.exp(passes.log_kinds[:, None]))[..., in_population]
    undetected = undetected_numbers(draws, np.maximum(missed, 1e-300).reshape(draws.size, -1), rng).reshape(
        missed.shape
    )
    in_session = np.eye(len(support.sessions), dtype=int)[[animal.session for animal in support.survey.animals]]
    copies = support.engine.copies.astype(int)
    N = copies @ in_session + undetected.sum(axis=2)
    posterior, classes = realised(draws, N), description.classes
    if classes.labels:
        of_kind, by_class = classes.members.argmax(axis=1), np.zeros((*N.shape, len(classes.labels)), dtype=int)
        np.add.at(by_class, (np.arange(draws.size)[:, None], in_session.argmax(axis=1), of_kind[passes.kind]), copies)
        posterior |= realised(draws, by_class + (undetected @ classes.members[in_population]).astype(int), "class")
    chance = np.take_along_axis(detectable[:, 0], passes.kind, axis=1)
    posterior |= family.extra_quantities(draws, Detected(N.sum(axis=1), chance, np.exp(passes.log_p_star)), rng)
    return Population(posterior, undetected)


def rippled(log_likelihood: xr.DataArray) -> xr.DataArray:
    """ArviZ's LOO refuses an animal whose least likelihoods are all alike. A ripple below rounding gets it through.

    That happens where no parameter moves its likelihood, and where a short chain stayed put.
    """
    values = log_likelihood.transpose("chain", "draw", ...).copy()
    flat = values.to_numpy().reshape(-1, *values.shape[2:])
    last = min(SHORTEST_TAIL, len(flat)) - 1
    still = np.ptp(np.partition(flat, last, axis=0)[: last + 1], axis=0) < 1e-10
    values[:, :, still] += np.random.default_rng(0).uniform(-1e-9, 1e-9, (*values.shape[:2], 1))
    return values


def complete_marked(family: Family, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Completion:
    description, support, coords = family.description, family.support, observed_coords(family.support)
    posterior, undetected, left = family.population(draws, passes, rng) or _closed_population(
        family, draws, passes, rng
    )

    def by_animal(values: np.ndarray, **others: object) -> xr.DataArray:
        if values.shape[1] < description.n:
            return draws.labelled(values, "record")
        return draws.labelled(values, "individual", *others, individual=coords["individual"], **others)

    latent = {"undetected": draws.labelled(undetected, "session_number", "kind_number")}
    if left is not None:
        latent["left"] = draws.labelled(left.astype(np.int32), "every_kind", "place")
    if support.uses_kernel:
        cells, latent["kind"] = passes.cell.astype(np.int32, copy=False), by_animal(passes.kind.astype(np.int32))
        spans = support.spans_sessions
        latent["cell"] = by_animal(cells, session=support.sessions) if spans else by_animal(cells[..., 0])
    observed = xr.Dataset(
        {**{name: tuple(y) for name, y in observed_values(support).items()}, "n": description.n}, coords
    )
    scores = rippled(draws.labelled(passes.histories, "record"))
    pointwise = draws.log_likelihood(by_individual(scores, support.record_of_animal, coords["individual"]))
    return Completion(
        draws.posterior.assign(family.finished(draws, posterior)), xr.Dataset(latent), observed, pointwise
    )
