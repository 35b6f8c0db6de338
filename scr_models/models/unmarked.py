"""Density from counts of unmarked animals. Here the activity centres cannot be summed out."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scr_models.data.counts import Counts
from scr_models.errors import DataError, FitWarning, expect, warn
from scr_models.models.build import add_derived, add_parameters, with_priors
from scr_models.models.description import Description
from scr_models.models.formulas import constant
from scr_models.models.movement import check_habitat, trap_spacing
from scr_models.models.parameters import size_parameter
from scr_models.models.priors import Priors, add_parameter
from scr_models.space.statespace import StateSpace, session_spaces

MOST_ANIMALS = 20_000


def describe_counts(data: Counts, space: StateSpace) -> Description:
    expect("The data", data, Counts, "read_counts")
    spaces = session_spaces(space, data.sessions, data.plane)
    sigma = trap_spacing(data) or spaces[0].spacing
    check_habitat(data, spaces, [np.flatnonzero(data.matrix.any(axis=1))], sigma)
    predictors = {
        "lam0": constant("lam0", 1),
        "sigma": constant("sigma", 1),
        "D": constant("D", len(spaces[0]), anchored=False),
    }
    settings = (np.zeros(data.matrix.shape, dtype=int),)
    return Description("spatial_counts", data, "halfnormal_hazard", predictors, settings, sigma, spaces)


def spatial_counts(data: Counts, space: StateSpace, *, M: int | None = None, priors: Priors = None) -> pm.Model:
    """A trap's count is Poisson, with mean effort x `lam0` x the sum over centres of `exp(-d² / 2 sigma²)`.

    Counts say little about N, so give sigma an informative prior, in the data's units. Centres are
    uniform over the state-space's area, and `D` is per km². `fit` samples with `CountsStep`.

    Args:
        data: The counts.
        space: The habitat.
        M: The upper bound on N, which the posterior may well reach; by default 10 a detection, from 200 to 2,000.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for `sigma`, `lam0` or `psi`.

    Examples:
        >>> counts = scr.simulate_counts(data.traps, space, {"N": 30, "lam0": 0.5, "sigma": 700}, occasions=5, seed=1)
        >>> "N" in scr.spatial_counts(counts, space, priors={"sigma": 700}).named_vars
        True
    """
    description = describe_counts(data, space)
    if not data.matrix.any():
        raise DataError("The survey has no detections. A density needs at least one.")
    bound: Any = int(np.clip(10 * data.matrix.sum(), 200, 2000)) if M is None else M
    description, free = with_priors(description, bound, priors)
    if not math.isfinite(description.M) or description.M > MOST_ANIMALS:
        raise DataError(f"spatial_counts keeps a centre for each of M animals, so M must be at most {MOST_ANIMALS:,}.")
    if "sigma" not in (priors or {}):
        warn(
            "Unmarked counts barely identify sigma, and density depends on it. Give sigma an informative prior, from "
            "telemetry or a marked study: priors={'sigma': pm.Gamma.dist(mu=..., sigma=...)}.",
            FitWarning,
        )
    layout, space, bound = data.layouts[0], description.spaces[0], int(description.M)
    coords = {"trap": list(layout.traps["trap"]), "occasion": np.arange(1, layout.effort.shape[1] + 1)}
    with pm.Model(coords=coords, model=None) as model:
        values = add_parameters(description, free)
        if "psi" not in values:
            values["psi"] = add_parameter(size_parameter(description), free.get("psi"))
        add_derived(description, values)
        N = pm.Binomial("N", bound, values["psi"])
        # The first N of the M centres are real. Each is a cell, and a place within it.
        cell = pm.DiscreteUniform("cell", 0, len(space) - 1, shape=bound)
        centre = pt.constant(space.xy)[cell] + pm.Uniform("offset", -0.5, 0.5, shape=(bound, 2)) @ space.lattice.basis
        squares = ((centre[:, None] - layout.xy) ** 2).sum(axis=2)
        nearness = (pt.exp(-squares / (2 * values["sigma"] ** 2)) * (pt.arange(bound) < N)[:, None]).sum(axis=0)
        rate = values["lam0"] * (nearness[:, None] + 1e-300) * layout.effort
        pm.Poisson("y", rate, observed=data.matrix, dims=("trap", "occasion")).tag.description = description
    return model
