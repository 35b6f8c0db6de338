import warnings

import numpy as np
import pandas as pd

import scr_models as scr
from scr_models.modelling.changes import family_of


def fit(model, **options):
    """A seeded fit, whose doubts a test reads from `check` where it cares."""
    with warnings.catch_warnings(action="ignore", category=scr.FitWarning):
        return scr.fit(model, **({"random_seed": 1, "progressbar": False} | options))


def topics(idata):
    return {finding.topic for finding in scr.check(idata)}


def assert_converged(idata):
    assert not topics(idata) & {"convergence", "sample size", "divergences"}, scr.check(idata)


def grid_traps(side=5, spacing=100.0):
    x, y = np.indices((side, side)).reshape(2, -1) * spacing
    return pd.DataFrame({"trap": [f"T{k}" for k in range(side * side)], "x": x, "y": y})


def pointwise(model, **values):
    """Each animal's log-likelihood, its covariates', and log p*, at the pilot's values but for those given."""
    family = family_of(model)
    values = family.guess() | {name: np.asarray(value) for name, value in values.items()}
    out = family.support.engine.forward(family.support.inputs(values)).out
    return *np.split(out[:-1], 2), out[-1]
