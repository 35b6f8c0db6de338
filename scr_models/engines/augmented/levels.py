"""lam0, lam0_marking, sigma and marked_share are the *levels*, which compiled code moves if their priors stand alone.

The baselines of several surveys it moves by one common factor. Each also has a move of its own, here.
"""

from collections.abc import Sequence

import numpy as np

from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Tensor
from scr_models.parameters.algebra import from_link, link_slope, to_link
from scr_models.parameters.covariates import log_density
from scr_models.parameters.priors import prior_draws

NOT_MOVED = np.zeros(1)  # in place of a level's table
FACTORS = np.linspace(-6, 6, 2401)  # the logs of those that one round of moves may reach


def level_of(predictor: Predictor) -> str:
    """The variable that scales all its values. There is none where some of them are fixed."""
    return predictor.anchor if np.isnan(predictor.fixed_at(predictor.matrix)).all() else ""


def _table(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Its length, its first point and its step, and then the values."""
    return np.concatenate(
        [[len(grid), grid[0], grid[1] - grid[0]], np.maximum(np.nan_to_num(values, nan=-np.inf), -1e300)]
    )


def prior_table(variable: Tensor, link: str = "log") -> np.ndarray:
    """A prior's log density on its link scale, tabled so that compiled code can use any prior."""
    draws = to_link(link, prior_draws(variable, 4000))
    draws = draws[np.isfinite(draws)]
    grid = np.linspace(draws.min() - 8, draws.max() + 4, 40_001)
    natural = from_link(link, grid)
    with np.errstate(divide="ignore"):
        return _table(grid, log_density(variable)(natural) + np.log(link_slope(link, natural)))


def _log_prior(table: np.ndarray, logs: np.ndarray) -> np.ndarray:
    place = np.clip((logs - table[1]) / table[2] + 3, 3, len(table) - 2)
    below = place.astype(int)
    inside = (place > 3) & (place < len(table) - 2)
    return np.where(inside, table[below] + place % 1 * (table[below + 1] - table[below]), -1e300)


def common_prior(tables: Sequence[np.ndarray], logs: np.ndarray) -> np.ndarray:
    """The table of the factor that multiplies all these baselines."""
    values = np.sum([_log_prior(table, log + FACTORS) for table, log in zip(tables, logs, strict=True)], axis=0)
    return _table(FACTORS, values)


def redrawn(
    tables: Sequence[np.ndarray], logs: np.ndarray, visits: np.ndarray, exposure: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each log baseline, proposed from the likelihood of its own survey's visits and accepted by its prior."""
    pairs = np.column_stack([logs, np.log(rng.gamma(visits + 1) / np.maximum(exposure, 1e-300))])
    gains = np.diff([_log_prior(table, pair) - pair for table, pair in zip(tables, pairs, strict=True)])[:, 0]
    return np.where(gains > -rng.standard_exponential(len(logs)), pairs[:, 1], logs)
