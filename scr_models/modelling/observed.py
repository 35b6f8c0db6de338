"""The observed variables `y` and `covariates`, whose log-probabilities the engine supplies."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Constant
from pytensor.tensor.random.op import RandomVariable

from scr_models.errors import DataError
from scr_models.internals import register_logp
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.sampling import pick
from scr_models.modelling.description import Description
from scr_models.modelling.family import Family
from scr_models.modelling.support import Observed, Support
from scr_models.parameters.algebra import Values

ONE_AT_A_TIME = "A survey is drawn one at a time; use pm.sample_posterior_predictive."
OTHER_SURVEY = "This model is built for its own survey. For other observations, call the factory with them."


class Recorded(RandomVariable):
    """What a survey recorded. Its parameters are its log-probability, and then the model's own parameters.

    Each observed variable has a subclass that holds its family, which so survives any copy of the graph.
    """

    family: Family
    variable: str
    value: np.ndarray

    def _supp_shape_from_params(self, dist_params: object, param_shapes: object = None) -> tuple[int, ...]:
        return self.value.shape

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, log_p: np.ndarray, *rest: Array) -> np.ndarray:
        *parameters, size = rest
        if size or log_p.ndim > 1:
            raise NotImplementedError(ONE_AT_A_TIME)
        values = {one.name: value for one, value in zip(cls.family.all_parameters, parameters, strict=True)}
        return redrawn(cls.family.support, cls.variable, values, rng)


def redrawn(support: Support, name: str, values: Values, rng: np.random.Generator) -> np.ndarray:
    """A replicate of one observed variable, with as many detected animals. Measurements fall on quadrature nodes."""
    if name in support.further_observed():
        return support.further_replicate(name, values, rng)
    if name == "y":
        return support.replicate_at(values, rng)
    description = support.description
    shares = support.detectable(values).sum(axis=0) * description.layer_shares(values)
    return covariate_values(description, description.kinds.table[pick(shares, rng, description.n)])


@register_logp(Recorded)
def _recorded_logp(
    op: Recorded, values: list[Tensor], rng: Tensor, size: Tensor, log_p: Tensor, *inputs: Tensor, **kwargs: object
) -> Tensor:
    if not (isinstance(values[0], Constant) and np.array_equal(values[0].data, op.value, equal_nan=True)):
        raise DataError(OTHER_SURVEY)
    return log_p


def covariate_values(description: Description, codes: np.ndarray) -> np.ndarray:
    """Recorded covariates as numbers: a measurement, or a level's number from 0; NaN where unknown."""
    columns = []
    for trait, code in zip(description.traits, codes.T, strict=True):
        if trait in description.recorded_traits:
            values = code if trait.distribution == "categorical" else trait.values[code]
            columns.append(np.where(trait.code < 0, np.nan, values))
    return np.column_stack(columns).astype(float)


def observed_values(support: Support) -> dict[str, Observed]:
    """`y`, and `covariates` if any were recorded."""
    description, observed = (
        support.description,
        {"y": Observed(support.y_dims, support.observed().astype(support.y_dtype))},
    )
    if description.recorded_traits and support.scores_covariates:
        codes = np.column_stack([trait.code for trait in description.traits])
        observed["covariates"] = Observed(("individual", "covariate"), covariate_values(description, codes))
    return observed | support.further_observed()


def observed_coords(support: Support) -> dict[str, ArrayLike]:
    names = [trait.name for trait in support.description.recorded_traits]
    return support.coords() | ({"covariate": names} if names else {})


def add_observed(family: Family, values: Values, log_p: dict[str, Tensor]) -> None:
    model = pm.modelcontext(None)
    model.add_coords(observed_coords(family.support))
    parameters = [pt.as_tensor(values[one.name]) for one in family.all_parameters]
    for name, (dims, value) in observed_values(family.support).items():
        cores = [
            ",".join(f"a{place}_{axis}" for axis in range(one.ndim))
            for place, one in enumerate([log_p[name], *parameters])
        ]
        signature = f"({'),('.join(cores)})->({','.join('ij'[: value.ndim])})"
        shown = {"y": family.likelihood_name, "covariates": "CovariatesOfDetected"}.get(
            name, name.title().replace("_", "")
        )
        contents = {
            "family": family,
            "variable": name,
            "value": value,
            "_print_name": (shown, rf"\operatorname{{{shown}}}"),
        }
        op = type("Recorded", (Recorded,), contents)(name, signature=signature, dtype=str(value.dtype))
        rng = pytensor.shared(np.random.default_rng())
        _, variable = op(log_p[name], *parameters, rng=rng, return_next_rng=True)
        # As a constant, a missing covariate is not taken for a value to impute.
        model.register_rv(variable, name, observed=pt.constant(value), dims=dims)
