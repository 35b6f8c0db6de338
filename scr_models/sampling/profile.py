"""Profile-likelihood intervals: how far a quantity can move while the likelihood stays within reach of its peak."""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import chi2

from scr_models.errors import FitWarning, warn
from scr_models.parameters.algebra import from_link, to_link
from scr_models.samplers.peaks import Density, Peak
from scr_models.sampling.coordinates import Coordinates

DROP = chi2.ppf(0.95, 1) / 2
FARTHEST = 20.0  # on the link scale, in units of a telling change; an end that far out is no end
ABSURD = 15.0  # nor is one this far from the pilot fit's value, on a log or logit scale


def profile_interval(coordinates: Coordinates, density: Density, peak: Peak, row: str) -> np.ndarray:
    link = coordinates.rows(peak.x)[row].link
    widths = np.linalg.norm(peak.root / coordinates.units[:, None], axis=0)
    root = peak.root / np.maximum(widths, 1)

    def quantity(z: np.ndarray) -> float:
        return float(
            np.nan_to_num(to_link(link, coordinates.rows(peak.x + root @ z)[row].value), posinf=1e3, neginf=-1e3)
        )

    def slack(z: np.ndarray) -> float:
        return float(np.nan_to_num(density(peak.x + root @ z)[0] - peak.value + DROP, nan=-1e6, neginf=-1e6))

    def slack_slopes(z: np.ndarray) -> np.ndarray:
        return np.nan_to_num(density(peak.x + root @ z)[1] @ root)

    steps = 1e-4 * np.eye(len(peak.x))
    slopes = np.array([quantity(step) - quantity(-step) for step in steps]) / 2e-4
    if not (error := np.linalg.norm(slopes)):
        return from_link(link, np.full(2, quantity(0 * slopes)))
    plausible = to_link(link, coordinates.rows(coordinates.start)[row].value)
    reach = FARTHEST / np.minimum(widths, 1)
    ends = []
    for sign in (-1, 1):
        result = minimize(
            lambda z, sign=sign: -sign * quantity(z) / error,
            sign * slopes / error,
            method="SLSQP",
            bounds=np.column_stack([-reach, reach]),
            constraints={"type": "ineq", "fun": slack, "jac": slack_slopes},
            options={"ftol": 1e-7, "maxiter": 200},
        )
        moved = abs(quantity(result.x) - quantity(0 * slopes))
        absurd = link != "identity" and sign * (quantity(result.x) - plausible) > ABSURD
        if absurd or (slack(result.x) > 0.01 and moved > 3 * error):
            ends.append(sign * np.inf)
        elif abs(slack(result.x)) < 0.01:
            ends.append(quantity(result.x))
        else:
            warn(f"An end of the profile interval of {row} was not found, and is NaN. Use scr.fit.", FitWarning)
            ends.append(np.nan)
    return from_link(link, np.array(ends))
