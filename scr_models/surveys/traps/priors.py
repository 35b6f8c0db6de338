"""The default priors of an array of traps."""

import numpy as np

from scr_models.model.defaults import Default, beta, log_normal, slopes_only
from scr_models.surveys.traps.array import TrapArray


def _typical_rate(array: TrapArray) -> float:
    """The rate that gives about one detection at a trap on the animal's centre, whatever the unit of effort."""
    effort = np.concatenate([layout.effort.sum(axis=1) for layout in array.layouts])
    if searched := array.layouts[0].searched:
        volume = np.exp(array.rule.log_volume(np.log(array.typical_sigma), 1 + searched.are_plots))
        return max(volume / searched.sizes.sum(), 1) / effort[effort > 0].mean()
    return 1 / effort[effort > 0].mean()


def trap_defaults(array: TrapArray) -> dict[str, Default]:
    """The default priors, about first guesses of the baseline rate and of sigma."""
    rate = _typical_rate(array)
    length = array.data.units + (" of cost-weighted path" if "cost" in array.predictors else "")
    by_role = {
        "p0": beta(1, 1, start=min(rate, 0.3), slope_sd=2.5).measured_in("probability per unit of effort"),
        "lam0": log_normal(rate, 2.5, slope_sd=2.5).measured_in("detections per unit of effort"),
        "sigma": log_normal(array.prior_sigma or array.typical_sigma, 1.25, slope_sd=1).measured_in(length),
        "shape": log_normal(3.0, 0.75, slope_sd=1),
        "cost": slopes_only(1),
        "use": slopes_only(1),
        "p_identified": beta(1, 1, slope_sd=2.5),
    }
    of_counts = {array.dispersion: log_normal(2.0, 2.0)} if array.dispersion else {}
    return of_counts | {predictor.name: by_role[role] for role, predictor in array.predictors.items()}
