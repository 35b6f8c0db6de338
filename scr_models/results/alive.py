"""Which of the marked animals were alive when."""

from typing import cast

import numpy as np
import pandas as pd

from scr_models.errors import DataError
from scr_models.model.protocols import FollowsLives
from scr_models.progress import shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import fit_or_average
from scr_models.results.populations import Result


@shows_progress
def probability_alive(idata: Result) -> pd.DataFrame:
    """Each marked animal's probability of being alive, and in the population, in each session of an open model.

    `cjs` knows nothing of an animal before its first capture, so there it is NaN.

    Args:
        idata: A fit, from `fit` or `load`.

    Returns:
        A table with a row for each animal and a column for each session.

    Examples:
        >>> truth = {"N_super": 300, "p": 0.6, "phi": 0.7, "f": 0.3}
        >>> histories = scr.simulate_open_histories(truth, sessions=5, seed=1)
        >>> scr.probability_alive(scr.fit(scr.cjs(histories), random_seed=1, progressbar=False)).shape[1]
        5
    """
    fitted = fit_or_average(with_draws(idata))
    data = fitted.specification.data
    if not fitted.specification.population.timeline:
        raise DataError(f"{fitted.specification.name} is closed. For survival, use cjs, jolly_seber or scr_open.")
    numbers = [np.flatnonzero(fitted.source == place) for place in range(len(fitted.members))]
    members = [(member, some) for member, some in zip(fitted.members, numbers, strict=True) if len(some)]
    alive = np.sum(
        [
            len(some) / fitted.size * cast(FollowsLives, one.specification.engines.lead).chances_alive(one, some)
            for one, some in members
        ],
        axis=0,
    )
    table = pd.DataFrame(
        np.clip(alive, data.known_alive, 1),
        pd.Index(data.animals["individual"]),
        pd.Index(fitted.states.sessions, name="session"),
    )
    return table if fitted.specification.population.extent.bounded else table.where(data.caught.cumsum(axis=1) > 0)
