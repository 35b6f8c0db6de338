"""Distance sampling's further totals: individuals, strata, and intervals that allow for uneven transects.

Sizes and strata get a Bayesian bootstrap, in which each group seen stands for 1 / chance groups like it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.distances import Distances
from scr_models.model.draws import Draws
from scr_models.model.protocols import Drawn
from scr_models.surveys.transects.checks import EncounterRate, stratum_rates, within_strata


def _excess(rate: EncounterRate, size: int, rng: np.random.Generator) -> np.ndarray:
    """Factors of mean 1 that add the variance beyond a Poisson's, itself estimated from few transects."""
    if not rate.squared_cv:
        return np.ones(size)
    squared_cv = rate.squared_cv * rate.freedom / rng.chisquare(rate.freedom, size)
    spread = np.sqrt(np.log1p(np.maximum(squared_cv - 1 / rate.n, 0)))
    return rng.lognormal(-(spread**2) / 2, spread)


class _Alike(NamedTuple):
    """Groups that stand for the same: one of each set, and their number."""

    group: np.ndarray
    copies: np.ndarray
    chance: np.ndarray  # (draw, set)


def _alike(data: Distances, records: np.ndarray | None, detected: Drawn) -> _Alike:
    assert detected.chance is not None
    if records is None:
        return _Alike(np.arange(data.n), np.ones(data.n, dtype=int), detected.chance)
    sizes = data.animals.get("size", pd.Series(np.ones(data.n))).fillna(pd.Series(-np.arange(data.n)))
    strata = pd.factorize(data.transects["stratum"])[0][data.detections["transect"]]
    _, group, copies = np.unique(
        np.column_stack([records, sizes, strata]), axis=0, return_index=True, return_counts=True
    )
    return _Alike(group, copies, detected.chance[:, records[group]])


def _sizes(data: Distances, alike: _Alike, rng: np.random.Generator) -> np.ndarray | None:
    """Each group's size in each draw; one that was not recorded is drawn from the others."""
    if "size" not in data.animals:
        return None
    recorded = data.animals["size"].to_numpy(dtype=float)
    return np.where(
        np.isnan(recorded[alike.group]),
        rng.choice(recorded[~np.isnan(recorded)], alike.chance.shape),
        recorded[alike.group],
    )


def _stratum_densities(
    draws: Draws,
    detected: Drawn,
    alike: _Alike,
    weights: np.ndarray,
    sizes: np.ndarray | None,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """By the ending of their names, each as (draw, stratum)."""
    data = draws.specification.data
    of_transect = data.stratum_of_transect
    covered = np.bincount(of_transect, data.transect_areas, len(data.strata))
    member = np.eye(len(data.strata))[of_transect[data.detections["transect"]][alike.group]]
    # One group's worth of prior, shared by area, leaves a stratum with no sightings an upper limit.
    prior = rng.standard_gamma(covered / covered.sum(), (draws.size, len(covered)))
    models = np.where(member.any(axis=0), member, 1) * alike.copies[:, None]
    unseen = prior * ((1 / alike.chance) @ models / models.sum(axis=0))
    stands_for = weights / alike.chance
    groups = stands_for @ member + unseen
    # The number expected to be seen is shared out first, so that one stratum's detection adds no doubt to another's.
    scale = draws.expected_total * detected.p_star / (weights.sum(axis=1) + prior.sum(axis=1))
    densities = {"": scale[:, None] * groups / np.where(covered > 0, covered, np.nan)}
    excess = np.column_stack([_excess(rate, draws.size, rng) for rate in stratum_rates(data)])
    if len(data.transects) > 1:
        densities["_robust"] = densities[""] * excess
    if sizes is not None:
        typical = np.average(sizes, axis=1, weights=stands_for)[:, None]
        mean_size = ((stands_for * sizes) @ member + unseen * typical) / np.maximum(groups, 1e-300)
        mean_size = np.where(member.any(axis=0), mean_size, typical)
        densities |= {f"_individuals{ending}": density * mean_size for ending, density in densities.items()}
    return densities


def transect_totals(draws: Draws, detected: Drawn, rng: np.random.Generator) -> dict[str, xr.DataArray]:
    """Before any multiplier."""
    data = draws.specification.data
    alike = _alike(data, draws.specification.engines.lead.records, detected)
    chance = alike.chance
    counts = {}
    weights = rng.standard_gamma(alike.copies, chance.shape)
    sizes = _sizes(data, alike, rng)
    if sizes is not None and data.visits is not None:  # nobody knows which sightings were of one group
        counts["individuals"] = detected.N[:, 0] * np.average(sizes, axis=1, weights=weights / chance)
    elif sizes is not None:
        missed = weights / chance * np.maximum(1 - chance, 1e-12)
        copies = alike.copies + rng.multinomial(detected.N[:, 0] - data.n, missed / missed.sum(axis=1, keepdims=True))
        counts["individuals"] = (copies * sizes).sum(axis=1)
    if len(data.transects) > 1:
        counts["robust"] = draws.expected_total * _excess(within_strata(data), draws.size, rng)
        if sizes is not None:
            counts["individuals_robust"] = counts["robust"] * np.average(sizes, axis=1, weights=weights / chance)
    totals: dict[str, xr.DataArray] = {}
    for name, count in counts.items():
        totals |= {f"N_{name}": draws.labelled(count), f"D_{name}": draws.labelled(count / data.covered_area)}
    strata = list(data.strata["stratum"])
    areas = data.strata["area"].to_numpy()
    if len(strata) == 1 and np.isnan(areas).all():
        return totals
    for ending, density in _stratum_densities(draws, detected, alike, weights, sizes, rng).items():
        totals[f"D{ending}_by_stratum"] = draws.labelled(density, "stratum", stratum=strata)
        if not np.isnan(areas).all():
            totals[f"N{ending}_by_stratum"] = draws.labelled(density * areas, "stratum", stratum=strata)
        if not np.isnan(density * areas).any():
            totals[f"N{ending}_all_strata"] = draws.labelled(density @ areas)
            totals[f"D{ending}_all_strata"] = draws.labelled(density @ areas / areas.sum())
    return totals


def with_leading[Value](totals: Mapping[str, Value], ending: str | None) -> dict[str, Value]:
    """The totals with N, D and their individuals replaced by those of this ending. If robust, so are the strata."""
    ending = ending or ""
    named = dict(totals)
    if "_robust" in ending:
        robust = [name for name in totals if "_robust" in name.partition("[")[0]]
        named |= {name.replace("_robust", "", 1): totals[name] for name in robust}
    plain = ("N", "D", "N_individuals", "D_individuals")
    return named | {name: totals[name + ending] for name in plain if name + ending in totals}
