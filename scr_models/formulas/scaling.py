"""Where a design is centred and how it is scaled, so that no default prior depends on a covariate's zero or unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular


class Scaling(NamedTuple):
    centre: np.ndarray
    spread: np.ndarray
    basis: np.ndarray | None  # slopes = basis @ (slopes of orthogonal columns with an sd of 1)


class Makeup(NamedTuple):
    """What each column of a design is made of."""

    numeric: bool  # whether a number with a zero and a unit enters it
    plain: bool  # whether it is that number itself, and no power, function or interaction of it
    interaction: bool


def _orthogonalised(sample: np.ndarray, steps: np.ndarray, scaling: Scaling) -> Scaling:
    """Take out of the other columns what the intercept and the `steps` explain, and make the rest orthonormal."""
    centre, spread, _ = scaling
    scaled = (sample - centre) / spread
    groups = np.column_stack([np.ones(len(sample)), scaled[:, steps]])
    explained = np.linalg.lstsq(groups, scaled[:, ~steps])[0]
    triangle = np.linalg.qr(scaled[:, ~steps] - groups @ explained, mode="r") / np.sqrt(len(sample))
    if len(triangle) < triangle.shape[1] or np.abs(np.diag(triangle)).min() < 1e-9:
        return scaling  # too few animals were measured to tell the columns apart
    whitening, basis = solve_triangular(triangle, np.eye(len(triangle))), np.eye(len(steps))
    basis[np.ix_(~steps, ~steps)] = whitening
    basis[np.ix_(steps, ~steps)] = -explained[1:] @ whitening
    centre = centre.copy()
    centre[~steps] += explained[0] * spread[~steps]
    return Scaling(centre, spread, basis / spread[:, None])


def scaling_of(sample: np.ndarray, terms: Sequence[Makeup]) -> Scaling:
    """A step, such as a factor's level, is measured from its lower value, and any other column from its mean.

    That is enough for plain covariates. Moving a covariate's zero mixes its powers and interactions with one
    another, so a design that has those is orthogonalised too.
    """
    numeric, plain, interaction = np.array(terms, dtype=bool).T
    low, high = sample.min(axis=0), sample.max(axis=0)
    two_valued = numeric & plain & ((sample == low) | (sample == high)).all(axis=0) & (low < high)
    indicator = ~numeric & np.isin(sample, (0, 1)).all(axis=0)
    centre = np.select([indicator, two_valued], [0, low], sample.mean(axis=0))
    spread = np.select([indicator, two_valued], [1, high - low], sample.std(axis=0))
    scaling, steps = Scaling(centre, np.where(spread > 0, spread, 1), None), ~numeric | two_valued
    mixes = (numeric & interaction).any() or ((numeric & ~plain).any() and np.sum(~steps) > 1)
    return _orthogonalised(sample, steps, scaling) if mixes else scaling
