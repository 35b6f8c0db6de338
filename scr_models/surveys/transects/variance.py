"""The parts of the variance of density, as papers on distance sampling report them."""

import math

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.model.draws import Draws
from scr_models.model.notes import Total
from scr_models.model.protocols import Groups
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.allowances import weighted_rate
from scr_models.surveys.transects.checks import within_strata
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.sightings import Sightings
from scr_models.surveys.transects.strata import over_all_strata


def encounter_rate_total(data: Distances) -> Total:
    """Groups for a unit of effort. With one transect, their number is taken to be Poisson."""
    rate = within_strata(data)
    value = data.n / data.whole_effort.sum()
    return Total(value, rate.squared_cv, rate.freedom) if rate.squared_cv else Total(value, 1 / data.n)


def variance_table(
    survey: Sightings | TransectCounts, groups: Groups | None, fitted: Draws, *, of_all_strata: bool
) -> pd.DataFrame:
    data = survey.data
    strip = survey.strip

    def mean_chance(values: Values) -> np.ndarray:
        """With repeat visits, that of each, which takes in the chance of being available."""
        return survey.mean_chance(values) * (strip.revisits.available(values).mean() if strip.revisits else 1)

    def of_draws(member: Draws, draws: np.ndarray) -> np.ndarray:
        each = map(member.values, draws)
        return np.array([[mean_chance(values), groups.mean(values).value if groups else 1] for values in each])

    (chance, chance_error, *_), (size, size_error, *_) = fitted.summarised(fitted.gathered(of_draws, 500), "log", 0.95)
    rate = encounter_rate_total(data)
    if of_all_strata:
        rate = rate._replace(variance=weighted_rate(data, uneven=True).squared_cv)
    parts = {"detection": (chance, (chance_error / chance) ** 2), "encounter rate": (rate.value, rate.variance)}
    if groups:
        parts["group size"] = size, (size_error / size) ** 2 + groups.mean(fitted.values(0)).variance
    parts |= {name: (mean, np.expm1(sd**2)) for name, (mean, sd) in strip.multipliers.items()}
    estimate, variance = np.array(list(parts.values())).T
    table = pd.DataFrame(
        {"estimate": estimate, "cv": np.sqrt(variance), "share": variance / variance.sum()}, list(parts)
    )
    searched = data.covered_area * data.whole_effort.sum() / data.transects["effort"].sum()
    density = data.n / searched / chance * size / math.prod(mean for mean, _ in strip.multipliers.values())
    if of_all_strata:
        density *= over_all_strata(data, strip.groups.group_chances(fitted.typical(), np), np)
    table.loc["density"] = density, np.sqrt(variance.sum()), 1.0
    return table
