"""Sigma and lam0 as they are reported, where cost or use scales them."""

import numpy as np

from scr_models.likelihood.arrays import Array, Backend
from scr_models.model.notes import Quantity
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.array import TrapArray

# Cost and use have no intercept. Moving their covariates' zero scales another parameter, to this power.
STRETCHED = {"cost": ("sigma", -1), "use": ("lam0", 1)}


def at_zero(array: TrapArray, role: str, values: Values, matrix: np.ndarray, xp: Backend = np) -> Array:
    """A parameter on its link scale, with cost and use measured against a cell whose covariates are 0."""
    linked = array.predictors[role].linked(values, xp, matrix)
    for name, (scaled, power) in STRETCHED.items():
        if name in array.predictors and role in (name, scaled):
            shift = array.predictors[name].linked(values, xp, array.predictors[name].zero_row)[0]
            linked = linked + (power if role == scaled else -1) * shift
    return linked


def stretched_to_zero(array: TrapArray, total: Array, values: Values, xp: Backend) -> dict[str, Quantity]:
    """Sigma or lam0 where the covariates of cost or of use are 0."""
    quantities = {}
    for name, (scaled, _) in STRETCHED.items():
        if name in array.predictors and array.predictors[name].centre.any():
            predictor = array.predictors[scaled]
            quantities[predictor.name] = Quantity(xp.exp(at_zero(array, scaled, values, predictor.zero_row, xp)[0]))
    return quantities
