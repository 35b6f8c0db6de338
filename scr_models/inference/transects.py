"""Distance sampling's further totals: individuals, strata, and the variation between transects."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

from scr_models.data.distances import Distances
from scr_models.inference.fitted import Fitted


class EncounterRate(NamedTuple):
    n: float
    transects: int
    squared_cv: float  # of the number of detections

    @property
    def dispersion(self) -> float:
        """The variance between transects, over that of a Poisson."""
        return self.squared_cv * self.n

    @property
    def matters(self) -> bool:
        return self.dispersion > 1.5 and chi2.sf(self.dispersion * (self.transects - 1), self.transects - 1) < 0.05


def encounter_rate(data: Distances, chosen: Any = slice(None)) -> EncounterRate:
    """The usual design-based estimator, R2, for transects of unequal effort."""
    counts = np.bincount(data.detections["transect"], minlength=len(data.transects))[chosen]
    effort, n, k = data.transects["effort"].to_numpy()[chosen], counts.sum(), len(counts)
    if k < 2 or not n:
        return EncounterRate(n, k, 0.0)
    return EncounterRate(n, k, k / (k - 1) * np.sum((counts - n * effort / effort.sum()) ** 2) / n**2)


def _excess(rate: EncounterRate, size: int, rng: np.random.Generator) -> np.ndarray:
    """Factors of mean 1 that add the variance beyond a Poisson's, itself estimated from few transects."""
    if not rate.squared_cv:
        return np.ones(size)
    squared_cv = rate.squared_cv * (rate.transects - 1) / rng.chisquare(rate.transects - 1, size)
    spread = np.sqrt(np.log1p(np.maximum(squared_cv - 1 / rate.n, 0)))
    return rng.lognormal(-(spread**2) / 2, spread)


def transect_totals(fitted: Fitted, N: np.ndarray, chance: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """Draws of the further totals. `chance` is each detected group's chance of detection, as (draw, group).

    Sizes and strata get a Bayesian bootstrap, in which each group stands for 1 / chance groups like it.
    """
    data = fitted.description.data
    found: dict[str, Any] = {}
    stands_for = rng.standard_exponential(chance.shape) / chance
    sizes = None
    if "size" in data.animals:
        recorded = data.animals["size"].to_numpy(dtype=float)
        sizes = np.where(np.isnan(recorded), rng.choice(recorded[~np.isnan(recorded)], chance.shape), recorded)
        like = stands_for * np.maximum(1 - chance, 1e-12)
        individuals = ((1 + rng.multinomial(N - data.n, like / like.sum(axis=1, keepdims=True))) * sizes).sum(axis=1)
        found |= {
            "N_individuals": fitted.labelled(individuals),
            "D_individuals": fitted.labelled(individuals / data.covered_area),
        }
    if len(data.transects) > 1:
        robust = fitted.expected_total * _excess(encounter_rate(data), fitted.size, rng)
        found |= {"N_robust": fitted.labelled(robust), "D_robust": fitted.labelled(robust / data.covered_area)}
    if len(data.strata) == 1 and data.strata["area"].isna().all():
        return found

    of_transect = pd.Index(data.strata["stratum"]).get_indexer(data.transects["stratum"])
    covered = np.bincount(of_transect, data.transect_areas, len(data.strata))
    member = np.eye(len(data.strata))[of_transect[data.detections["transect"]]]
    # One group's worth of prior, shared by area, leaves a stratum with no sightings an upper limit.
    unseen = rng.standard_gamma(covered / covered.sum(), (fitted.size, len(covered))) * np.mean(
        1 / chance, axis=1, keepdims=True
    )
    shares = stands_for @ member + unseen
    density = (
        fitted.expected_total[:, None]
        * shares
        / shares.sum(axis=1, keepdims=True)
        / np.where(covered > 0, covered, np.nan)
    )
    excess = np.column_stack(
        [_excess(encounter_rate(data, of_transect == at), fitted.size, rng) for at in range(len(covered))]
    )
    by_stratum = {"": density} | ({"_robust": density * excess} if len(data.transects) > 1 else {})
    if sizes is not None:
        typical = np.average(sizes, axis=1, weights=stands_for)[:, None]
        size = np.where(
            member.any(axis=0), ((stands_for * sizes) @ member + unseen * typical) / np.maximum(shares, 1e-300), typical
        )
        by_stratum |= {f"_individuals{name}": value * size for name, value in by_stratum.items()}
    labels, areas = {"stratum": list(data.strata["stratum"])}, data.strata["area"].to_numpy()
    for name, value in by_stratum.items():
        found[f"D{name}_by_stratum"] = fitted.labelled(value, "stratum", **labels)
        if not np.isnan(areas).all():
            found[f"N{name}_by_stratum"] = fitted.labelled(value * areas, "stratum", **labels)
        if len(areas) > 1 and not np.isnan(value * areas).any():
            found[f"N{name}_all_strata"] = fitted.labelled(value @ areas)
    return found
