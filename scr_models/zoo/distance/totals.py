"""Distance sampling's further totals: individuals, strata, and intervals that allow for uneven transects.

Sizes and strata get a Bayesian bootstrap, in which each group seen stands for 1 / chance groups like it.
"""

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.distances import Distances
from scr_models.modelling.draws import Detected, Draws
from scr_models.zoo.distance.checks import EncounterRate, stratum_rates, within_strata


def _excess(rate: EncounterRate, size: int, rng: np.random.Generator) -> np.ndarray:
    """Factors of mean 1 that add the variance beyond a Poisson's, itself estimated from few transects."""
    if not rate.squared_cv:
        return np.ones(size)
    squared_cv = rate.squared_cv * rate.freedom / rng.chisquare(rate.freedom, size)
    spread = np.sqrt(np.log1p(np.maximum(squared_cv - 1 / rate.n, 0)))
    return rng.lognormal(-(spread**2) / 2, spread)


def _sizes(data: Distances, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray | None:
    """Each group's size in each draw; one that was not recorded is drawn from the others."""
    if "size" not in data.animals:
        return None
    recorded = data.animals["size"].to_numpy(dtype=float)
    return np.where(np.isnan(recorded), rng.choice(recorded[~np.isnan(recorded)], shape), recorded)


def _stratum_densities(
    draws: Draws, detected: Detected, weights: np.ndarray, sizes: np.ndarray | None, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """By the ending of their names, each as (draw, stratum)."""
    data = draws.description.data
    of_transect = pd.Index(data.strata["stratum"]).get_indexer(data.transects["stratum"])
    covered = np.bincount(of_transect, data.transect_areas, len(data.strata))
    member = np.eye(len(data.strata))[of_transect[data.detections["transect"]]]
    # One group's worth of prior, shared by area, leaves a stratum with no sightings an upper limit.
    prior = rng.standard_gamma(covered / covered.sum(), (draws.size, len(covered)))
    alike = np.where(member.any(axis=0), member, 1)
    unseen = prior * ((1 / detected.chance) @ alike / alike.sum(axis=0))
    stands_for = weights / detected.chance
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


def transect_totals(draws: Draws, detected: Detected, rng: np.random.Generator) -> dict[str, xr.DataArray]:
    data, chance = draws.description.data, detected.chance
    weights, counts = rng.standard_exponential(chance.shape), {}
    sizes = _sizes(data, chance.shape, rng)
    if sizes is not None:
        missed = weights / chance * np.maximum(1 - chance, 1e-12)
        copies = 1 + rng.multinomial(detected.N - data.n, missed / missed.sum(axis=1, keepdims=True))
        counts["individuals"] = (copies * sizes).sum(axis=1)
    if len(data.transects) > 1:
        counts["robust"] = draws.expected_total * _excess(within_strata(data), draws.size, rng)
    totals: dict[str, xr.DataArray] = {}
    for name, count in counts.items():
        totals |= {f"N_{name}": draws.labelled(count), f"D_{name}": draws.labelled(count / data.covered_area)}
    strata, areas = list(data.strata["stratum"]), data.strata["area"].to_numpy()
    if len(strata) == 1 and np.isnan(areas).all():
        return totals
    for ending, density in _stratum_densities(draws, detected, weights, sizes, rng).items():
        totals[f"D{ending}_by_stratum"] = draws.labelled(density, "stratum", stratum=strata)
        if not np.isnan(areas).all():
            totals[f"N{ending}_by_stratum"] = draws.labelled(density * areas, "stratum", stratum=strata)
        if len(areas) > 1 and not np.isnan(density * areas).any():
            totals[f"N{ending}_all_strata"] = draws.labelled(density @ areas)
    return totals
