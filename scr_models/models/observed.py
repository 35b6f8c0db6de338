"""The observed variables `y` and `covariates`, whose log-probabilities the engine supplies."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.graph import Constant
from pytensor.tensor.random.op import RandomVariable

from scr_models.errors import DataError
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.sampling import pick
from scr_models.models.description import Description


class Recorded(RandomVariable):
    """A row for each detected animal. Its parameters are its log-probability and the likelihood's inputs.

    Each model has a subclass that holds its description, which so survives any copy of the graph.
    """

    description: Description
    value: np.ndarray

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int, ...]:
        return self.value.shape

    @classmethod
    def draw(cls, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return cls.description.support.replicate(inputs, rng)

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, log_p: Any, *rest: Any) -> np.ndarray:
        *inputs, size = rest
        if size or log_p.ndim > 1:
            raise NotImplementedError("A survey is drawn one at a time; use pm.sample_posterior_predictive.")
        return cls.draw(Inputs(*inputs), rng)


class RecordedCovariates(Recorded):
    @classmethod
    def draw(cls, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        return replicate_covariates(cls.description, inputs, rng)


@_logprob.register(Recorded)
def _recorded_logp(op: Recorded, values: Any, rng: Any, size: Any, log_p: Any, *inputs: Any, **kwargs: Any) -> Any:
    if not (isinstance(values[0], Constant) and np.array_equal(values[0].data, op.value, equal_nan=True)):
        raise DataError(
            "This model is compiled for its own survey. For other observations, call the factory with them."
        )
    return log_p


def covariate_values(description: Description, codes: np.ndarray) -> np.ndarray:
    """Recorded covariates as numbers: a measurement, or a level's number from 0; NaN where unknown."""
    columns = []
    for trait, code in zip(description.traits, codes.T, strict=True):
        if (trait.code >= 0).any():
            columns.append(
                np.where(trait.code < 0, np.nan, code if trait.family == "categorical" else trait.values[code])
            )
    return np.column_stack(columns).astype(float)


def replicate_covariates(description: Description, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
    """The covariates of as many new detected animals; measurements fall on the quadrature's nodes."""
    engine, kinds = description.engine, description.kinds
    shares = engine.detectable(engine.forward(inputs)).sum(axis=0) * np.exp(inputs.kind_weights) * kinds.in_population
    return covariate_values(description, kinds.table[pick(shares, rng, description.data.n)])


def recorded_traits(description: Description) -> list[str]:
    return [trait.name for trait in description.traits if (trait.code >= 0).any()]


def observations(description: Description) -> dict[str, tuple[np.ndarray, tuple[str, ...]]]:
    """The value and the dimensions of `y`, and of `covariates` if any were recorded."""
    support = description.support
    found = {"y": (support.observed().astype(support.y_dtype), support.y_dims)}
    if recorded_traits(description):
        codes = np.column_stack([trait.code for trait in description.traits])
        found["covariates"] = covariate_values(description, codes), ("individual", "covariate")
    return found


def add_observed(description: Description, inputs: Inputs, log_p: dict[str, Any]) -> None:
    model = pm.modelcontext(None)
    model.add_coords(description.support.coords())
    for name, (value, dims) in observations(description).items():
        if name == "covariates":
            model.add_coord("covariate", recorded_traits(description))
        base = Recorded if name == "y" else RecordedCovariates
        signature = f"(a),(b,c),(d),(e),(f,g)->({','.join('ij'[: value.ndim])})"
        op = type(base.__name__, (base,), {"description": description, "value": value})
        variable = op(name=name, signature=signature, dtype=str(value.dtype))(log_p[name], *inputs)
        # As a constant, a missing covariate is not taken for a value to impute.
        model.register_rv(variable, name, observed=pt.constant(value), dims=dims)


def description_of(model: Any) -> Description:
    if not isinstance(model, pm.Model):
        raise DataError(f"Expected a model from a factory, such as scr.scr0(data), but got a {type(model).__name__}.")
    variable = model.named_vars.get("y")
    found = variable is not None and (
        getattr(variable.owner.op, "description", None) or getattr(variable.tag, "description", None)
    )
    if not found:
        raise DataError(
            "This model has no survey. Build it with a factory such as scr.scr0, or with scr.observe_captures."
        )
    return found
