"""Negative binomial counts, as visits that each give a burst of photographs.

Visits are Poisson, and the size of a burst is logarithmic. A count then has the variance mean + mean / dispersion, and
the counts of several animals or occasions add up to one of the same kind. The likelihood takes the visits' hazard, and
as its shape the number that turns expected visits into the negative binomial's size.
"""

import numpy as np
from scipy import special

from scr_models.likelihood.arrays import Array, Backend

COUNTS = {"poisson": "Poisson", "negative_binomial": "negative binomial"}


def log_shape(dispersion: Array, xp: Backend) -> Array:
    return -xp.log(xp.log1p(1 / dispersion))


def log_visits_per_count(dispersion: Array, xp: Backend) -> Array:
    return xp.log(dispersion) - log_shape(dispersion, xp)


def mean_burst(shape: Array) -> Array:
    return shape * np.expm1(1 / shape)


def log_probability(y: np.ndarray, visits: Array, shape: Array, xp: Backend) -> Array:
    """Of counts, given the expected visits."""
    size, gammaln = shape * visits, special.gammaln if xp is np else xp.gammaln
    return gammaln(y + size) - gammaln(size) - special.gammaln(y + 1) + y * xp.log(-xp.expm1(-1 / shape)) - visits


def draw_counts(visits: np.ndarray, shape: float, rng: np.random.Generator) -> np.ndarray:
    """From the numbers of visits."""
    sizes = rng.logseries(min(-np.expm1(-1 / shape), 1 - 1e-9), visits.sum())
    owner = np.repeat(np.arange(visits.size), visits.ravel())
    return np.bincount(owner, sizes, visits.size).astype(int).reshape(visits.shape)


def draw_visits(counts: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Given counts above 0: each photograph begins a new visit with the chance size / (size + those before it)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    before = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    return np.bincount(owner, rng.random(len(owner)) * (size[owner] + before) <= size[owner], len(counts))
