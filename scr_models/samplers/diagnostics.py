"""ArviZ's summaries of draws, for arrays whose last two axes are the chain and the draw."""

import warnings
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri


@cache
def array_stats() -> Any:
    """Imported only when it is needed, since `mle` has no draws."""
    import arviz_base  # noqa: F401  (it inspects every frame that imports it, so by itself it loads far sooner)
    from arviz_stats.base import array_stats

    return array_stats


def _in_halves(draws: np.ndarray) -> np.ndarray:
    """Without the middle draw of an odd chain, which is in neither half."""
    n = draws.shape[-1]
    return np.delete(draws, n // 2, axis=-1) if n % 2 and n > 1 else draws


@lru_cache(1)
def _scores_of_half_ranks(n: int) -> np.ndarray:
    return ndtri((np.arange(2 * n + 1) / 2 - 3 / 8) / (n + 1 / 4))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Of the ranks among all chains, with ties at their mean. ArviZ's own ranking takes four times as long."""
    flat = draws.reshape(-1, draws.shape[-2] * draws.shape[-1])
    of_rank = _scores_of_half_ranks(flat.shape[1])
    scores = np.full(flat.shape, np.nan)
    for row in np.flatnonzero(~np.isnan(flat).any(axis=1)):
        _, place, counts = np.unique(flat[row], return_inverse=True, return_counts=True)
        scores[row] = of_rank[2 * np.cumsum(counts) - counts + 1][place]
    return scores.reshape(draws.shape)


def ess(draws: np.ndarray) -> np.ndarray:
    """The bulk effective sample size."""
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(array_stats().ess(_normal_scores(_in_halves(draws)), method="mean"))


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The rank-normalised R-hat, which is the greater of those of the bulk and of the tails."""
    draws = _in_halves(draws)
    with warnings.catch_warnings(action="ignore"):
        folded = np.abs(draws - np.median(draws, axis=(-2, -1), keepdims=True))
        return np.fmax(*(array_stats().rhat(_normal_scores(one), method="split") for one in (draws, folded)))
