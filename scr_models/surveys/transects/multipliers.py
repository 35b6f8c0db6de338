"""What stands between the things counted and the animals: cue rates, decay rates, a camera's share of the circle."""

import re
from collections.abc import Mapping

import numpy as np
from pytensor.graph import Variable

from scr_models.errors import DataError, positive
from scr_models.parameters.priors import Prior, check_distribution, prior_draws

type Multipliers = Mapping[str, Prior] | None
TAKEN = r"(?:E_)?[ND]0?(?:_.*)?|(?:sigma|shape|cosine|polynomial|hermite|p0)(?:_.*)?|.*_(?:share|mu|sd|level)"
TAKEN += "|psi|dispersion|companions|size_coef|size_dispersion|trials|(?:transect|size)_factor"
TAKEN += "|n|y|covariates?|individual|class|stratum|transect|chain|draw"


def means_and_errors(multipliers: Multipliers) -> dict[str, tuple[float, float]]:
    """Each one's mean, and the sd on the log scale of a log-normal with its coefficient of variation."""
    if multipliers is not None and not isinstance(multipliers, Mapping):
        raise DataError("multipliers must be a dict, as in multipliers={'cue_rate': 1.46}.")
    known = {}
    for name, value in (multipliers or {}).items():
        if not isinstance(name, str) or re.fullmatch(TAKEN, name) or not re.fullmatch(r"[\w .-]+", name):
            raise DataError(f"A multiplier cannot be named {name!r}, since a fit keeps it as a variable. Rename it.")
        if not isinstance(value, Variable):
            known[name] = positive(f"The multiplier {name}", value), 0.0
            continue
        check_distribution(f"The multiplier {name}", value)
        draws = prior_draws(value, 200_000)
        if draws.ndim > 1 or np.quantile(draws, 1e-4) <= 0:
            raise DataError(
                f"The multiplier {name} must be one positive number, but its distribution is not. Use a "
                "pm.Gamma.dist(mu=..., sigma=...)."
            )
        known[name] = float(draws.mean()), float(np.sqrt(np.log1p(draws.var() / draws.mean() ** 2)))
    return known
