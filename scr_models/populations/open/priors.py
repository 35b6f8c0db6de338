"""The default priors of an open population, which are the same in any unit of time.

Over an interval dt, an animal has (phi + f) ** dt - phi ** dt recruits, and that is log-normal.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from scr_models.data.seasons import Seasons
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Tensor
from scr_models.model.defaults import Default, beta, log_normal, slopes_only
from scr_models.parameters.priors import given_priors, is_fixed

USUAL_SURVIVAL = 0.6  # over an interval
BOUTS = 2  # the mean interval over the median, past which the sessions come in bouts
OVER_INTERVAL = "probability over the usual interval"


def usual_interval(times: np.ndarray) -> float:
    """That by which the default priors follow the unit of time. Most of the time passes in such."""
    between = np.diff(times)
    if np.median(between) * BOUTS > between.mean():
        return float(np.median(between))
    return float(np.quantile(between, 0.5, weights=between, method="inverted_cdf"))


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


def _recruits_given(phi: Tensor | ArrayLike, interval: float, median: float, sd: float) -> Tensor:
    """The distribution of f under which the recruits over an `interval` have this `median`, and `sd` of their log."""
    functions = {"logp": _logp, "random": _draw, "support_point": _centre}
    return pm.CustomDist.dist(phi, interval, median, sd, **functions, class_name="LogNormalOverInterval")


def _steepening(interval: float) -> float:
    """Over a longer unit of time, the same effect on survival has a steeper slope."""
    return max((1 - USUAL_SURVIVAL) / (1 - USUAL_SURVIVAL ** (1 / interval)) / interval, 1)


def _survival(interval: float) -> Default:
    """Uniform over a usual interval."""
    default = beta(interval, 1, start=USUAL_SURVIVAL ** (1 / interval), slope_sd=1.5 * _steepening(interval))
    return default._replace(may_be_zero=True, step=_steepening(interval), unit="survival per unit of time")


def _recruitment(interval: float, of_survival: str) -> Default:
    """Log-normal over a usual interval. `of_survival` names the variable that anchors phi."""
    default = log_normal(1 - USUAL_SURVIVAL, 1.25, slope_sd=1.5)
    default = default._replace(may_be_zero=True, unit="recruits per animal and unit of time")
    if interval == 1:
        return default
    start = 1 - USUAL_SURVIVAL ** (1 / interval)

    def prior() -> Tensor:
        model = pm.Model.get_context(error_if_none=False)
        phi = model.root.named_vars.get(model.name_for(of_survival), 1 - start) if model else 1 - start
        if is_fixed(stated := given_priors().get(of_survival, "")):
            phi = np.asarray(stated, dtype=float)
        return _recruits_given(phi, interval, default.start, default.spread)

    return default._replace(prior=prior, start=start, step=_steepening(interval))


def _chance(start: float, unit: str) -> Default:
    """A probability that a user may fix at 0 or 1."""
    return beta(1, 1, start=start, slope_sd=1.5)._replace(may_be_zero=True, unit=unit)


def rate_defaults(data: Seasons, predictors: Mapping[str, Predictor], typical_move: float) -> dict[str, Default]:
    interval = usual_interval(data.times)
    entry = log_normal(1 - USUAL_SURVIVAL, 1.5, slope_sd=1.5)
    has_odds = "transition" in predictors and predictors["transition"].anchor
    return {
        "phi": _survival(interval),
        "f": _recruitment(interval, predictors["phi"].anchor),
        "entry": entry._replace(may_be_zero=True, unit="odds of entry against the first session"),
        "dispersal": log_normal(typical_move, 1.25, slope_sd=1).measured_in(data.units),
        "transition": log_normal(0.3, 1.5, slope_sd=1.5).measured_in("odds against staying")
        if has_odds
        else slopes_only(1.5),
        "recovery": _chance(0.2, "probability that a death is reported"),
        "leave": _chance(0.2, OVER_INTERVAL),
        "stay_away": _chance(0.2, OVER_INTERVAL),
        "transient": _chance(0.2, "share of newly marked animals"),
        "p_classified": _chance(0.7, "probability per capture"),
        "D": slopes_only(2),
    }
