"""The totals that `mle` gives, under the names of a fit's. Each group seen stands for 1 / its chance of being seen."""

import math
from collections.abc import Sequence

import numpy as np

from scr_models.model.notes import Total
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.checks import EncounterRate, stratum_rates, within_strata
from scr_models.surveys.transects.strip import Strip


def _counted(parts: np.ndarray, rate: EncounterRate | None) -> Total:
    """With a Poisson's variance, and whatever the encounter `rate` has beyond that."""
    if not len(parts):
        return Total(0.0, math.nan)
    poisson = parts @ parts / parts.sum() ** 2
    excess = max(rate.squared_cv - 1 / rate.n, 0) if rate else 0
    return Total(parts.sum(), poisson + excess, rate.freedom if rate and excess else math.inf)


def _scaled(total: Total, factor: float) -> Total:
    return total._replace(value=total.value * factor)


def _summed(totals: Sequence[Total]) -> Total:
    """With Satterthwaite's degrees of freedom."""
    value, variance, freedom, _ = np.array([total for total in totals if total.value]).T
    variance, doubt = variance * value**2, np.sum((variance * value**2) ** 2 / freedom)
    return Total(value.sum(), variance.sum() / value.sum() ** 2, variance.sum() ** 2 / doubt if doubt else math.inf)


def mean_size(strip: Strip, values: Values) -> Total:
    """The mean size of all groups, seen or not, with its uncertainty from having measured only some."""
    sizes = strip.data.animals["size"].to_numpy(dtype=float)
    known = np.isfinite(sizes)
    weights = 1 / strip.groups.seen(values).chance[known]
    mean = np.average(sizes[known], weights=weights)
    variance = np.sum((weights * (sizes[known] / mean - 1)) ** 2) / weights.sum() ** 2
    return Total(mean * strip.size_bias(values), variance)


def horvitz_thompson(strip: Strip, values: Values, *, overdispersed: bool = False) -> dict[str, Total]:
    """`overdispersed` gives the individuals in the covered area the variance between transects too."""
    data = strip.data
    groups = 1 / strip.groups.seen(values).chance / strip.divisor(values)
    totals = dict[str, Total]()
    counted = {"": groups}
    if "size" in data.animals:
        sizes = data.animals["size"].to_numpy(dtype=float)
        known = np.isfinite(sizes)
        sizes = np.where(known, sizes, np.average(sizes[known], weights=groups[known]))
        counted["_individuals"] = groups * sizes * strip.size_bias(values)
    between = within_strata(data) if overdispersed else None
    covered = {"_individuals": _counted(counted["_individuals"], between)} if "_individuals" in counted else {}
    for what, parts in counted.items() if len(data.transects) > 1 else ():
        covered[f"{what}_robust"] = _counted(parts, within_strata(data))
    for ending, total in covered.items():
        totals |= {f"N{ending}": total, f"D{ending}": _scaled(total, 1 / data.covered_area)}
    if len(data.strata) == 1 and data.strata["area"].isna().all():
        return totals

    of_transect = data.transects["stratum"].to_numpy()
    rates = stratum_rates(data)
    for what, parts in counted.items():
        for robust in ["", "_robust"] if len(data.transects) > 1 else [""]:
            ending = what + robust
            by_stratum = []
            for stratum, area, rate in zip(data.strata["stratum"], data.strata["area"], rates, strict=True):
                if not (searched := data.transect_areas[of_transect == stratum].sum()):
                    continue
                seen = parts[of_transect[data.detections["transect"]] == stratum]
                density = _scaled(_counted(seen, rate if robust else None), 1 / searched)
                totals[f"D{ending}_by_stratum[{stratum}]"] = density
                if np.isfinite(area):
                    by_stratum.append(_scaled(density, area))
                    totals[f"N{ending}_by_stratum[{stratum}]"] = by_stratum[-1]
            if len(by_stratum) == len(data.strata):
                totals[f"N{ending}_all_strata"] = whole = _summed(by_stratum)
                totals[f"D{ending}_all_strata"] = _scaled(whole, 1 / data.strata["area"].sum())
    return totals
