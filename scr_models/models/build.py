"""From a description to a `pm.Model`: the steps that every factory shares."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scr_models.errors import DataError, whole
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.op import kernel_likelihood
from scr_models.likelihood.reference import reference_likelihood
from scr_models.models.algebra import Values
from scr_models.models.description import Description
from scr_models.models.observed import add_observed, description_of, recorded_traits
from scr_models.models.parameters import derived, expected_total, label_coords, parameters, size_name, size_parameter
from scr_models.models.pilot import piloted
from scr_models.models.priors import Priors, add_parameter, check_names, fixed_value, is_fixed

LARGEST_M = 1e12


def checked_M(M: Any, n: int) -> float:
    if isinstance(M, float) and math.inf == M:
        return M
    M = whole("M", M)
    if n > M:
        raise DataError(f"M is {M}, below the {n} animals seen. M is an upper bound on N: raise it, or leave it out.")
    if M > LARGEST_M:
        raise DataError(f"M is {M}, more than any population. For no bound at all, use M=math.inf.")
    return M


def with_priors(description: Description, M: Any, priors: Priors) -> tuple[Description, dict[str, Any]]:
    """The description with its M and fixed values, and the priors of its free parameters."""
    n = getattr(description.data, "n", 1)
    if not n:
        raise DataError("The survey has no captures. An estimate needs at least one animal.")
    given = dict(priors) if isinstance(priors, dict) else {}
    predictors = {}
    for name, predictor in description.predictors.items():
        # A vague prior on the value at covariates of 0 would pin the slope of one far from 0, such as
        # elevation. So the default sits at the covariates' means, and only a user's own prior sits at 0.
        if predictor.anchor and predictor.centre.any():
            at_zero = {"centre": 0 * predictor.centre}
            predictor = replace(predictor, **at_zero) if name in given else replace(predictor, anchor=f"{name}_centred")
        predictors[name] = predictor
    # Until the pilot fit settles an automatic M, any finite one stands in.
    description = description.but(
        predictors=predictors, M=LARGEST_M if M is None else checked_M(M, n), automatic_M=M is None
    )
    if size_name(description) == "E_N_total" and "E_N" in given:
        priors = {"E_N_total" if name == "E_N" else name: prior for name, prior in given.items()}
    own = {parameter.name: parameter for parameter in parameters(description)}
    known = [*(name for name, predictor in predictors.items() if predictor.anchor and name not in own), *own]
    priors = check_names(priors, known)
    if M is None and "psi" in priors:
        raise DataError("A prior on psi has meaning only for a stated M, since N is about M x psi. Pass M= too.")
    fixed = {name: fixed_value(own[name], prior) for name, prior in priors.items() if is_fixed(prior)}
    return description.but(fixed=fixed), {name: prior for name, prior in priors.items() if name not in fixed}


def with_automatic_M(description: Description) -> Description:
    """About 100 times the plausible N, to one significant figure."""
    if not description.automatic_M:
        return description
    wanted = min(100 * description.data.n / float(description.start["p_star"]), LARGEST_M)
    return description.but(M=int(float(f"{wanted:.0e}")))


def fixed_tensors(description: Description) -> dict[str, Any]:
    # Just inside 1, a probability keeps a finite logit.
    bounded = {parameter.name for parameter in parameters(description) if parameter.link == "logit"} - {"psi"}
    return {
        name: pt.constant(np.minimum(value, 1 - 1e-15) if name in bounded else value)
        for name, value in description.fixed.items()
    }


def likelihood(
    description: Description, values: Values, *, reference: bool = False
) -> tuple[Inputs, dict[str, Any], Any]:
    """The engine's inputs, the log-probabilities of `y` and `covariates`, and the distribution of `n`."""
    inputs = description.inputs(values, pt)
    parts = (
        reference_likelihood(description.survey, inputs)
        if reference
        else kernel_likelihood(description.engine.plan, inputs)
    )
    log_p = {"y": parts[0]} | ({"covariates": parts[1]} if recorded_traits(description) else {})
    if math.isfinite(description.M):
        return inputs, log_p, pm.Binomial.dist(np.int64(description.M), values["psi"] * pt.exp(parts[2]))
    return inputs, log_p, pm.Poisson.dist(expected_total(description, values, pt) * pt.exp(parts[2]))


def add_derived(description: Description, values: Values) -> None:
    pm.modelcontext(None).add_coords(label_coords(description))
    for name, (value, dims, _) in derived(description, values, pt).items():
        pm.Deterministic(name, value, dims=dims or None)


def add_population(description: Description, values: Values, prior: Any = None, *, reference: bool = False) -> None:
    """Add `psi` (or `E_N`), the derived quantities and the observed variables to the current model."""
    size = size_parameter(description)
    values = {**values, **({} if size.name in description.fixed else {size.name: add_parameter(size, prior)})}
    add_derived(description, values)
    inputs, log_p, detected = likelihood(description, values, reference=reference)
    pm.modelcontext(None).register_rv(detected, "n", observed=np.int64(description.data.n))
    add_observed(description, inputs, log_p)


def add_parameters(description: Description, priors: dict[str, Any]) -> dict[str, Any]:
    """Add all but the population's size to the current model."""
    free = [parameter for parameter in parameters(description)[:-1] if parameter.name not in description.fixed]
    return fixed_tensors(description) | {own.name: add_parameter(own, priors.get(own.name)) for own in free}


def to_model(description: Description, priors: dict[str, Any], *, reference: bool = False) -> pm.Model:
    with pm.Model(model=None) as model:
        values = add_parameters(description, priors)
        add_population(description, values, priors.get(size_name(description)), reference=reference)
    return model


def build(description: Description, M: Any, priors: Priors) -> pm.Model:
    description, free = with_priors(description, M, priors)
    return to_model(with_automatic_M(piloted(description)), free)


def reference_model(model: pm.Model) -> pm.Model:
    """The same model on the dense, readable PyTensor likelihood in place of the kernel. It is slow.

    Examples:
        >>> list(scr.reference_model(model).named_vars) == list(model.named_vars)
        True
    """
    description = description_of(model)
    if description.model in ("custom", "spatial_counts"):
        raise DataError("Only the factories that sum out the activity centres have a reference model.")
    priors = {variable.name: variable.owner.clone().default_output() for variable in model.free_RVs}
    for prior in priors.values():
        prior.name = None
    return to_model(description, priors, reference=True)
