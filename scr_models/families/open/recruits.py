"""The default prior of recruitment, which is the same in any unit of time.

Over an interval dt, an animal has (phi + f) ** dt - phi ** dt recruits, and that is log-normal.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from scr_models.likelihood.arrays import Tensor


def _logp(f: Tensor, phi: Tensor, interval: Tensor, median: Tensor, sd: Tensor) -> Tensor:
    log_growth = pt.log(phi + f)
    log_recruits = interval * log_growth + pt.log(-pt.expm1(-interval * pt.log1p(f / (phi + 1e-100))))
    log_slope = pt.log(interval) + (interval - 1) * log_growth
    return pm.logp(pm.Normal.dist(pt.log(median), sd), log_recruits) - log_recruits + log_slope


def _draw(
    phi: np.ndarray, interval: float, median: float, sd: float, rng: np.random.Generator, size: tuple[int, ...] | None
) -> np.ndarray:
    return (phi**interval + rng.lognormal(np.log(median), sd, size)) ** (1 / interval) - phi


def _centre(variable: Tensor, size: Tensor, phi: Tensor, interval: Tensor, median: Tensor, sd: Tensor) -> Tensor:
    return variable.zeros_like() + (phi**interval + median) ** (1 / interval) - phi


def recruits_given(phi: Tensor | ArrayLike, interval: float, median: float, sd: float) -> Tensor:
    """The distribution of f under which the recruits over an `interval` have this `median`, and `sd` of their log."""
    functions = {"logp": _logp, "random": _draw, "support_point": _centre}
    return pm.CustomDist.dist(phi, interval, median, sd, **functions, class_name="LogNormalOverInterval")
