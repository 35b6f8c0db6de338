"""The parts of the variance of density, as papers on distance sampling report them."""

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.errors import DataError
from scr_models.modelling.family import Total
from scr_models.results.fitted import Fitted, Result, single_result
from scr_models.zoo.distance.allowances import weighted_rate
from scr_models.zoo.distance.checks import within_strata
from scr_models.zoo.distance.options import DistanceOptions
from scr_models.zoo.distance.strata import over_all_strata
from scr_models.zoo.distance.support import Strip


def encounter_rate_total(data: Distances) -> Total:
    """Groups for a unit of effort. With one transect, their number is taken to be Poisson."""
    rate, value = within_strata(data), data.n / data.transects["effort"].sum()
    return Total(value, rate.squared_cv, rate.freedom) if rate.squared_cv else Total(value, 1 / data.n)


def variance_table(fitted: Fitted) -> pd.DataFrame:
    family, data = fitted.family, fitted.description.data

    def of_draws(member: Fitted, draws: np.ndarray) -> np.ndarray:
        rows = [(family.detectability(values), family.group_size(values)) for values in map(member.values, draws)]
        return np.array([[chance["p_detected"].value, size.value if size else 1] for chance, size in rows])

    (chance, chance_error, *_), (size, size_error, *_) = fitted.summarised(fitted.gathered(of_draws, 500), "log", 0.95)
    rate, whole = encounter_rate_total(data), DistanceOptions.of(fitted.description).of_all_strata
    rate = rate._replace(variance=weighted_rate(data, uneven=True).squared_cv) if whole else rate
    parts = {"detection": (chance, (chance_error / chance) ** 2), "encounter rate": (rate.value, rate.variance)}
    if sampled := family.group_size(fitted.values(0)):
        parts["group size"] = size, (size_error / size) ** 2 + sampled.variance
    parts |= {
        name: (mean, np.expm1(sd**2)) for name, (mean, sd) in DistanceOptions.of(fitted.description).multipliers.items()
    }
    estimate, variance = np.array(list(parts.values())).T
    table = pd.DataFrame(
        {"estimate": estimate, "cv": np.sqrt(variance), "share": variance / variance.sum()}, list(parts)
    )
    density = data.n / data.covered_area / chance * size / estimate[2 + bool(sampled) :].prod()
    if whole and isinstance(fitted.support, Strip):
        density *= over_all_strata(data, fitted.support.group_chances(fitted.typical(), np), np)
    table.loc["density"] = density, np.sqrt(variance.sum()), 1.0
    return table


def variance_components(fit: Result) -> pd.DataFrame:
    """How much of the variance of density comes from detection, the encounter rate, group size and each multiplier.

    The squared coefficients of variation add, as in the program Distance. That of the encounter rate is from the
    variation between transects within strata, whatever the model. So it is the larger where a formula explains some.

    Args:
        fit: Of `distance_sampling`, from `fit` or `mle`.

    Returns:
        A row for each part, with its `estimate`, its `cv` and its `share` of the variance. The estimates are the mean
        chance of detection, the groups seen for a km or a visit, and their mean size. The last row is the density per
        km², as the fit reports it, which is of individuals where groups have sizes.

    Examples:
        >>> lines = scr.simulate_distances({"N": 200, "sigma": 40}, width=100, effort=[1] * 10, seed=1)
        >>> list(scr.variance_components(scr.mle(scr.distance_sampling(lines))).index)
        ['detection', 'encounter rate', 'density']
    """
    fitted = single_result(fit)
    if not isinstance(fitted.support, Strip):
        raise DataError(f"This needs a fit of distance_sampling, not of {fitted.description.model}. Use summary.")
    return variance_table(fitted)
