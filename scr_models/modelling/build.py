"""From a family to a `pm.Model`: the steps that every factory shares."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.fgraph import fgraph_from_model, model_from_fgraph

from scr_models.errors import DataError, whole
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.op import Labelled, Likelihood, LikelihoodApart
from scr_models.likelihood.reference import reference_likelihood
from scr_models.modelling.changes import family_of, note_as_built
from scr_models.modelling.family import Family
from scr_models.modelling.impossible import refuse_impossible
from scr_models.modelling.observed import add_observed
from scr_models.modelling.pilot import piloted
from scr_models.parameters.algebra import Values, require_double_precision
from scr_models.parameters.covariates import HIDDEN_CLASSES, has_prior
from scr_models.parameters.dependence import joined
from scr_models.parameters.priors import (
    Parameter,
    Priors,
    add_parameter,
    check_names,
    fixed_value,
    is_fixed,
    minding_priors,
)

LARGEST_M = 1e12
ROOM = 1000  # an automatic M over the plausible N


class LikelihoodTerms(NamedTuple):
    log_p: dict[str, Tensor]  # of `y`, and of `covariates`, for each animal
    detected: Tensor | None  # the distribution of `n`, unless that is taken as given


def checked_M(M: float, n: int) -> float:
    if isinstance(M, float) and math.inf == M:
        return M
    M = whole("M", M)
    if n > M:
        raise DataError(f"M is {M}, below the {n} animals seen. M is an upper bound on N: raise it, or leave it out.")
    if M > LARGEST_M:
        raise DataError(f"M is {M}, more than any population. For no bound at all, use M=math.inf.")
    return M


def _with_dependence[F: Family](family: F, priors: Priors) -> F:
    """The family in which the animals' covariates go together as they were seen to."""
    description, recorded = family.description, {trait.name: trait for trait in family.recorded_traits}
    if len(description.traits) < 2 or family.users_variables:
        return family
    with minding_priors(priors):
        first = [one.name for one in description.traits if one in description.layered_traits or has_prior(one.name)]
    # Several surveys may have recorded a trait, and a formula may give it a distribution of its own.
    every = [replace(one, code=recorded.get(one.name, one).code) for one in description.traits]
    longest = max(len(one.code) for one in every)
    every = [one if len(one.code) == longest else replace(one, code=np.full(longest, -1)) for one in every]
    chosen = joined(every, first, apart=[HIDDEN_CLASSES, *description.predictors])
    return family.but(traits=tuple(replace(a, code=b.code) for a, b in zip(chosen, description.traits, strict=True)))


def with_priors[F: Family](family: F, M: float | None, priors: Priors) -> tuple[F, dict[str, Tensor]]:
    """The family with its M and fixed values, and the user's priors on its free parameters."""
    require_double_precision()
    if not family.description.n and family.support.has_histories:
        raise DataError("The survey has no captures. An estimate needs at least one animal.")
    given = dict(priors) if isinstance(priors, Mapping) else {}
    family = _with_dependence(family, given)
    predictors = family.anchored(given)
    # Until the pilot fit settles an automatic M, any finite one stands in.
    bound = LARGEST_M if M is None else checked_M(M, family.description.n)
    family = family.but(predictors=predictors, M=bound, automatic_M=M is None)
    parameters = {parameter.name: parameter for parameter in family.all_parameters}
    centred = [name for name, predictor in predictors.items() if predictor.anchor and name not in parameters]
    priors = check_names(priors, [*centred, *parameters])
    if M is None and "psi" in priors:
        raise DataError("A prior on psi has meaning only for a stated M, since N is about M x psi. Pass M= too.")
    fixed = {name: fixed_value(parameters[name], prior) for name, prior in priors.items() if is_fixed(prior)}
    return family.but(fixed=fixed), {name: prior for name, prior in priors.items() if name not in fixed}


def with_automatic_M[F: Family](family: F) -> F:
    """So many times the plausible N that its prior leaves none near it, to one significant figure."""
    description = family.description
    if not description.automatic_M:
        return family
    plausible = max(description.n / float(description.start["p_star"]), float(description.start["usual_N"]))
    wanted = min(ROOM * plausible, LARGEST_M)
    return family.but(M=int(float(f"{wanted:.0e}")))


def fixed_tensors(family: Family) -> dict[str, Tensor]:
    fixed = family.description.fixed
    return {
        parameter.name: pt.constant(parameter.inside(fixed[parameter.name]))
        for parameter in family.all_parameters
        if parameter.name in fixed
    }


def likelihood(family: Family, values: Values) -> LikelihoodTerms:
    description, support = family.description, family.support
    if not support.has_histories:
        return LikelihoodTerms(support.further_log_p(values, pt), None)
    terms = support.history_terms(values, pt)
    histories, covariates, log_p_star = (Labelled(name)(term) for name, term in terms._asdict().items())
    histories, covariates = (support.for_each_animal(part, pt) for part in (histories, covariates))
    log_p = {"y": histories} | ({"covariates": covariates} if description.recorded_traits else {})
    log_p |= support.further_log_p(values, pt)
    if not family.whole_population:
        return LikelihoodTerms(log_p, None)
    if math.isfinite(description.M):
        return LikelihoodTerms(log_p, pm.Binomial.dist(np.int64(description.M), values["psi"] * pt.exp(log_p_star)))
    return LikelihoodTerms(log_p, pm.Poisson.dist(description.expected_total(values, pt) * pt.exp(log_p_star)))


def add_parameters(family: Family, parameters: list[Parameter], priors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Add those of these that are free to the current model. Returns them with all the fixed values."""
    free = [parameter for parameter in parameters if parameter.name not in family.description.fixed]
    added = {parameter.name: add_parameter(parameter, priors.get(parameter.name)) for parameter in free}
    return fixed_tensors(family) | added


def add_derived(family: Family, values: Values) -> None:
    pm.modelcontext(None).add_coords(family.coords())
    for name, quantity in family.derived(values, pt).items():
        pm.Deterministic(name, quantity.value, dims=quantity.dims or None)


def add_survey(family: Family, values: Values) -> None:
    """Add the derived quantities and the observed variables to the current model."""
    add_derived(family, values)
    log_p, detected = likelihood(family, values)
    if detected is not None:
        pm.modelcontext(None).register_rv(detected, "n", observed=np.int64(family.description.n))
    add_observed(family, values, log_p)


def to_model(family: Family, priors: Mapping[str, Tensor]) -> pm.Model:
    with pm.Model(model=None) as model:
        add_survey(family, add_parameters(family, family.all_parameters, priors))
    if not priors:
        note_as_built(model)
    return model


def build(family: Family, M: float | None, priors: Priors) -> pm.Model:
    family, free = with_priors(family, M, priors)
    if family.support.has_histories:
        refuse_impossible(family)
        family = with_automatic_M(piloted(family)) if family.whole_population else family
    return to_model(family, free)


def _in_order_of(model: pm.Model, copy: pm.Model) -> pm.Model:
    """PyMC's copy lists the variables in another order, and so would its gradient."""
    names = list(model.named_vars)
    for variables in (copy.free_RVs, copy.observed_RVs, copy.deterministics, copy.potentials):
        variables.sort(key=lambda variable: names.index(variable.name))
    for name in names:
        copy.named_vars[name] = copy.named_vars.pop(name)
    return copy


def reference_model(model: pm.Model) -> pm.Model:
    """The same model on the dense, readable PyTensor likelihood in place of the kernel. It is slow.

    Your own priors, variables and observations are kept.

    Args:
        model: The model, from a factory.

    Returns:
        A new `pm.Model`.

    Examples:
        >>> list(scr.reference_model(model).named_vars) == list(model.named_vars)
        True
    """
    family = family_of(model)
    family.require("reference_model")
    supports = [one for one in (family.support, *family.support.members) if one.uses_kernel]
    graph, _ = fgraph_from_model(model)
    for node in [node for node in graph.toposort() if isinstance(node.op, Likelihood | LikelihoodApart)]:
        plan, *inputs = node.inputs
        survey = next(one.survey for one in supports if np.array_equal(one.engine.plan, plan.get_value(borrow=True)))
        parts = reference_likelihood(survey, Inputs(*inputs))
        outputs = parts if isinstance(node.op, Likelihood) else [pt.concatenate([*parts[:2], parts[2][None]])]
        graph.replace_all(list(zip(node.outputs, outputs, strict=False)), import_missing=True)
    return _in_order_of(model, model_from_fgraph(graph, mutate_fgraph=True))
