"""Exact draws of what the likelihood summed out: N, and each animal's kind and cell."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from scr_models.data.distances import Distances
from scr_models.inference.fitted import Fitted, in_threads
from scr_models.inference.transects import transect_totals
from scr_models.models.observed import observations, recorded_traits


class Completion(NamedTuple):
    posterior: dict[str, Any]
    latent: xr.Dataset
    log_likelihood: xr.Dataset
    observed: xr.Dataset


def _undetected(fitted: Fitted, missed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many animals were never detected in each stratum, given each one's share of the population."""
    description, p_zero = fitted.description, missed.sum(axis=1)
    if math.isfinite(description.M):
        psi = fitted.parameters["psi"]
        real = np.minimum(psi * p_zero / np.maximum(1 - psi + psi * p_zero, 1e-300), 1)
        total = rng.binomial(int(description.M) - description.data.n, real)
    else:
        total = rng.poisson(np.minimum(fitted.expected_total * p_zero, 1e15))
    return rng.multinomial(total, missed / p_zero[:, None])


def _realised(fitted: Fitted, N: np.ndarray, by_class: np.ndarray | None = None) -> dict[str, Any]:
    """Abundance and density, from counts by (draw, session) and (draw, session, class)."""
    areas, several, found = fitted.description.support.areas, N.shape[1] > 1, {}
    for name, counts, dims in (("", N, ()), ("_by_class", by_class, ("class",))):
        if counts is not None:
            along, which = (("session", *dims), slice(None)) if several else (dims, 0)
            found[f"N{name}"] = fitted.labelled(counts[:, which], *along)
            if areas is not None:
                found[f"D{name}"] = fitted.labelled((counts.swapaxes(1, -1) / areas).swapaxes(1, -1)[:, which], *along)
    return found


def marked(fitted: Fitted, rng: np.random.Generator, cores: int | None) -> Completion:
    description = fitted.description
    engine, support, n = description.engine, description.support, description.data.n
    n_sessions, n_kinds = len(description.sessions), int(description.kinds.in_population.sum())
    uniforms, starts = rng.random((fitted.size, n, 2)), description.survey.cell_starts

    def one(draw: int) -> tuple[np.ndarray, ...]:
        inputs = fitted.inputs(draw)
        result, chosen = engine.centres(inputs, uniforms[draw])
        shares = np.add.reduceat(np.exp(inputs.cell_weights), starts[:-1])[:, None] if n_sessions > 1 else 1.0
        detectable = engine.detectable(result)
        missed = (shares - detectable[:, :n_kinds]) * np.exp(inputs.kind_weights[:n_kinds])
        return result.out, chosen, missed.ravel(), detectable[0, chosen[:, 0]]

    out, chosen, missed, chance = map(np.array, zip(*in_threads(one, range(fitted.size), cores, run=250), strict=True))
    undetected = _undetected(fitted, np.maximum(missed, 1e-300), rng).reshape(fitted.size, n_sessions, n_kinds)
    in_session = np.eye(n_sessions)[[animal.session for animal in description.survey.animals]]
    N, by_class = in_session.sum(axis=0).astype(int) + undetected.sum(axis=2), None
    labels, member = description.classes
    if labels:
        by_class = (
            np.einsum("is,dic->dsc", in_session, member[chosen[:, :, 0]]) + undetected @ member[:n_kinds]
        ).astype(int)
    posterior = _realised(fitted, N, by_class)
    if isinstance(description.data, Distances):
        posterior |= transect_totals(fitted, N[:, 0], chance, rng)

    coords = support.coords() | ({"covariate": recorded_traits(description)} if recorded_traits(description) else {})
    animals = {"individual": coords["individual"]}
    latent = {
        name: fitted.labelled(chosen[:, :, at].astype(np.int32), "individual", **animals)
        for at, name in enumerate(("kind", "cell"))
    }
    latent["undetected"] = fitted.labelled(undetected, "session_number", "kind_number")
    observed = {name: (dims, value) for name, (value, dims) in observations(description).items()}
    pointwise = xr.Dataset({"y": fitted.labelled(out[:, :n], "individual", **animals)})
    return Completion(posterior, xr.Dataset(latent), pointwise, xr.Dataset({**observed, "n": n}, coords))


def unmarked(fitted: Fitted) -> Completion:
    """The sampler drew N and the centres itself; keep the cells of the real ones."""
    data, N = fitted.description.data, fitted.draws("N").astype(int)
    cells = fitted.draws("cell")[:, : N.max()].astype(np.int32)
    latent = xr.Dataset({"cell": fitted.labelled(np.where(np.arange(N.max()) < N[:, None], cells, -1), "animal")})
    coords = {"trap": list(data.traps["trap"]), "occasion": np.arange(1, data.matrix.shape[1] + 1)}
    return Completion(
        _realised(fitted, N[:, None]),
        latent,
        xr.Dataset(),
        xr.Dataset({"y": (("trap", "occasion"), data.matrix)}, coords),
    )
