"""The default priors of a survey of distances, and its parameters that take no formula."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm

from scr_models.model.defaults import Default, beta, log_normal, slopes_only
from scr_models.parameters.priors import Parameter
from scr_models.surveys.transects.sizes import size_defaults
from scr_models.surveys.transects.strip import Strip


class Factor(NamedTuple):
    median: float
    sd: float  # of its log
    freedom: float = math.inf  # the degrees of freedom of that
    prior_sd: float = 0.0  # any wider one for `fit`, in place of those

    def parameter(self, name: str) -> Parameter:
        prior = partial(pm.LogNormal.dist, np.log(self.median), self.prior_sd or self.sd)
        return Parameter(
            name, "log", prior, self.median, spread=self.sd, from_elsewhere=True, freedom=self.freedom, unit="ratio"
        )


def strip_defaults(strip: Strip) -> dict[str, Default]:
    by_role = {
        "sigma": log_normal(strip.data.width / 2, 1.25, slope_sd=1).measured_in(strip.data.units),
        "shape": log_normal(3.0, 0.75, slope_sd=1),
        "p0": beta(1, 1, slope_sd=2.5).measured_in("probability that one observer sees a group"),
        "available": beta(1, 1, slope_sd=1.5).measured_in("probability that a group can be seen on a visit"),
        "D": slopes_only(2),
    }
    defaults = {one.name: by_role[role] for role, one in strip.predictors.items() if role in by_role}
    return defaults | (size_defaults(strip.data, strip.name) if strip.sizes else {})


def strip_parameters(strip: Strip) -> list[Parameter]:
    parameters = [strip.adjusting.parameter] if strip.adjusting else []
    for name, (mean, sd) in strip.multipliers.items():
        parameters.append(replace(log_normal(mean, sd).parameter(name), from_elsewhere=True))
    return parameters + [Factor(*numbers).parameter(name) for name, numbers in strip.factors.items()]
