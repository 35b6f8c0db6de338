"""A model's parameters, from the default priors that its parts state."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm

from scr_models.formulas.predictors import Pool, Predictor
from scr_models.likelihood.arrays import Tensor
from scr_models.model.classes import Classes
from scr_models.parameters.covariates import CHANGING, SECOND_CLASS, Trait
from scr_models.parameters.priors import Parameter, normal_along


class Default(NamedTuple):
    """A parameter's link and default prior.

    One with a `slope_sd` takes a formula, and exists where the model has a predictor of its name.
    """

    link: str
    prior: Callable[[], Tensor]
    start: float
    spread: float = 2.5  # about the prior's sd, on the link scale
    slope_sd: float | None = None  # of the normal prior on a slope, for one sd of its covariate
    may_be_zero: bool = False  # whether a user may fix it there
    step: float = 1.0  # the size of a telling change, on the link scale
    unit: str | None = None  # where its name alone does not give it

    def measured_in(self, unit: str) -> "Default":
        return self._replace(unit=unit)

    def parameter(self, name: str) -> Parameter:
        return Parameter(
            name,
            self.link,
            self.prior,
            self.start,
            spread=self.spread,
            may_be_zero=self.may_be_zero,
            step=self.step,
            unit=self.unit,
        )


def beta(a: float, b: float, *, start: float = 0.5, slope_sd: float | None = None) -> Default:
    """A probability, on the logit link."""
    return Default("logit", partial(pm.Beta.dist, float(a), float(b)), start, slope_sd=slope_sd)


def log_normal(median: float, sd: float, *, slope_sd: float | None = None) -> Default:
    """A positive number, on the log link."""
    return Default("log", partial(pm.LogNormal.dist, np.log(median), sd), median, sd, slope_sd)


def half_normal(sd: float) -> Default:
    """A positive number, on the log link."""
    return Default("log", partial(pm.HalfNormal.dist, float(sd)), sd / 2)


def slopes_only(slope_sd: float) -> Default:
    """Slopes on the log link, with no intercept of their own."""
    return Default("identity", pm.Flat.dist, 0.0, slope_sd=slope_sd)


def _slopes(predictor: Predictor, slope_sd: float, ordered: bool) -> Parameter:
    spread = slope_sd / predictor.spread
    start = np.zeros(len(predictor.terms))
    basis = None if predictor.basis is None else slope_sd * predictor.basis
    prior = partial(pm.Normal.dist, 0 * spread, spread) if basis is None else partial(normal_along, basis)
    if ordered:
        # Hidden classes could swap their labels, so the second is the one with the higher value.
        second = np.arange(len(start)) == predictor.terms.index(SECOND_CLASS)
        prior = partial(pm.TruncatedNormal.dist, 0 * spread, spread, lower=np.where(second, 0, -np.inf))
        start = 0.7 * second
    return Parameter(
        predictor.slopes, "identity", prior, start, f"{predictor.name}_term", predictor.terms, spread, basis
    )


def _pooled(pool: Pool, slope_sd: float) -> list[Parameter]:
    """The sd of each block, and the standard normals that it scales."""
    labels = [block.label for block in pool.blocks] if len(pool.blocks) > 1 else []
    scale = slope_sd / 2
    scales = np.full(len(labels), scale) if labels else np.array(scale)
    sd = Parameter(
        pool.sd, "log", partial(pm.HalfNormal.dist, scales), scales / 2, pool.sd_dim if labels else None, labels
    )
    zeros = np.zeros(len(pool.labels))
    z = Parameter(pool.z, "identity", partial(pm.Normal.dist, zeros, 1.0), zeros, pool.z_dim, pool.labels)
    rho = [Parameter(pool.rho, "arctanh", partial(pm.Uniform.dist, -1.0, 1.0), 0.0)] if pool.rho else []
    return [replace(sd, may_vanish=True), replace(z, standardised=True), *rho]


def _coefficients(trait: Trait, ending: str, labels: list[str], spread: np.ndarray) -> Parameter:
    name = trait.parameter(ending)
    prior = partial(pm.Normal.dist, 0 * spread, spread)
    return Parameter(name, "identity", prior, 0 * spread, f"{name}_term", labels, spread, inner=True, ridge=True)


def _own_parameters(trait: Trait) -> list[Parameter]:
    known = trait.code[trait.code >= 0]
    if trait.distribution == "categorical":
        counts = np.bincount(known, minlength=trait.n_nodes) + 1
        # Two animals' worth of prior in all, however many levels there are.
        prior = partial(pm.Dirichlet.dist, np.full(trait.n_nodes, 2 / trait.n_nodes))
        start = counts / counts.sum()
        return [Parameter(trait.sampled("share"), "simplex", prior, start, trait.parameter("level"), trait.levels)]
    if trait.distribution in ("given", CHANGING):
        return []
    if trait.tilts is not None:
        degrees = [str(degree + 1) for degree in range(trait.tilts.shape[1])]
        return [_coefficients(trait, "tilt", degrees, np.full(len(degrees), 2.0))]
    measured = trait.measured[known] if len(known) > 1 else trait.measured  # another survey has the animals
    mean = measured.mean()
    sd = measured.std()
    return [
        Parameter(trait.sampled("mu"), "identity", partial(pm.Normal.dist, mean, 3 * sd), mean, spread=3 * sd),
        log_normal(sd, 0.75 if trait.follows is None else 1.5).parameter(trait.sampled("sd")),
    ]


def trait_parameters(classes: Classes) -> list[Parameter]:
    """The parameters of the distribution of the animals' covariates."""
    parameters = []
    for trait in classes.free_traits:
        parameters += [replace(one, inner=trait.is_summarised) for one in _own_parameters(trait)]
        if given := classes.conditionals.get(trait.name):
            spread = given.targets @ [2.0, 1.0] if trait.is_normal else np.full(len(given.labels), 5.0)
            parameters.append(_coefficients(trait, "given", given.labels, spread))
    return parameters


def model_parameters(predictors: Mapping[str, Predictor], defaults: Mapping[str, Default]) -> list[Parameter]:
    """Those of the predictors, and then those that take no formula."""
    parameters = list[Parameter]()
    ordered = False
    for name, predictor in predictors.items():
        if predictor.anchor and predictor.anchor not in (parameter.name for parameter in parameters):
            parameters.append(defaults[name].parameter(predictor.anchor))
        if predictor.terms:
            orders_classes = not ordered and SECOND_CLASS in predictor.terms
            parameters.append(_slopes(predictor, defaults[name].slope_sd or 1.0, orders_classes))
            ordered |= orders_classes
        for pool in predictor.pools:
            parameters += _pooled(pool, defaults[name].slope_sd or 1.0)
    parameters += [default.parameter(name) for name, default in defaults.items() if default.slope_sd is None]
    return parameters
