"""A model's parameters with their default priors, and the quantities derived from them."""

import math
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from scr_models.models.algebra import Values, from_link, held, logsumexp
from scr_models.models.description import Description
from scr_models.models.formulas import Predictor
from scr_models.models.priors import Parameter
from scr_models.models.supports.spatial import Habitat
from scr_models.models.traits import HIDDEN_CLASSES, Trait

# The prior sd of a log baseline, and of a slope for one sd of its covariate.
BASELINE_SPREAD = {"lam0": 2.5, "sigma": 1.25, "shape": 0.75}
SLOPE_SPREAD = {"p": 2.5, "p0": 2.5, "lam0": 2.5, "sigma": 1.0, "shape": 1.0, "D": 2.0, "cost": 1.0}


def _log_normal(name: str, median: float, spread: float) -> Parameter:
    return Parameter(name, "log", partial(pm.LogNormal.dist, np.log(median), spread), median)


def _probability(name: str, start: float) -> Parameter:
    return Parameter(name, "logit", partial(pm.Beta.dist, 1.0, 1.0), start)


def _baseline(description: Description, predictor: Predictor) -> Parameter:
    if predictor.link == "identity":  # a user's own log density
        return Parameter(predictor.anchor, "identity", pm.Flat.dist, 0.0)
    effort = np.concatenate([layout.effort.sum(axis=1) for layout in description.support.layouts])
    # About one detection at a trap on the animal's centre, whatever the unit of effort.
    rate = 1 / effort[effort > 0].mean()
    if predictor.link == "logit":
        return _probability(predictor.anchor, min(rate, 0.3))
    median = {"lam0": rate, "sigma": description.typical_sigma, "shape": 3.0}[predictor.name]
    return _log_normal(predictor.anchor, median, BASELINE_SPREAD[predictor.name])


def _slopes(predictor: Predictor, ordered: bool) -> Parameter:
    spread, start = SLOPE_SPREAD[predictor.name] / predictor.spread, np.zeros(len(predictor.terms))
    default = partial(pm.Normal.dist, 0 * spread, spread)
    if ordered:
        # Hidden classes could swap their labels, so the second is the one with the higher value.
        first = np.arange(len(start)) == predictor.terms.index(f"{HIDDEN_CLASSES}[T.2]")
        default, start = (
            partial(pm.TruncatedNormal.dist, 0 * spread, spread, lower=np.where(first, 0, -np.inf)),
            0.7 * first,
        )
    return Parameter(predictor.slopes, "identity", default, start, f"{predictor.name}_term", predictor.terms)


def _trait_parameters(trait: Trait) -> list[Parameter]:
    known = trait.code[trait.code >= 0]
    if trait.family == "categorical":
        counts = np.bincount(known, minlength=trait.n_nodes) + 1
        # Two animals' worth of prior in all, however many levels there are.
        default = partial(pm.Dirichlet.dist, np.full(trait.n_nodes, 2 / trait.n_nodes))
        return [
            Parameter(
                f"{trait.name}_share", "simplex", default, counts / counts.sum(), f"{trait.name}_level", trait.levels
            )
        ]
    if trait.family == "given":
        return []
    mean, sd = trait.measured[known].mean(), trait.measured[known].std()
    return [
        Parameter(f"{trait.name}_mu", "identity", partial(pm.Normal.dist, mean, 3 * sd), mean),
        _log_normal(f"{trait.name}_sd", sd, 0.75),
    ]


def size_name(description: Description) -> str:
    """The parameter that sets the population's size."""
    if math.isfinite(description.M):
        return "psi"
    return "E_N" if len(description.sessions) == 1 else "E_N_total"


def size_parameter(description: Description) -> Parameter:
    plausible = max(getattr(description.data, "n", 1), 1) / float(description.start.get("p_star", 0.5))
    if math.isfinite(description.M):
        return _probability("psi", min(plausible / description.M, 0.9))
    return _log_normal(size_name(description), plausible, 2.5)


def parameters(description: Description) -> list[Parameter]:
    """All of them, fixed or free, with that of the population's size last."""
    found, ordered = [], False
    for predictor in description.predictors.values():
        if predictor.anchor:
            found.append(_baseline(description, predictor))
        if predictor.terms:
            hidden = not ordered and f"{HIDDEN_CLASSES}[T.2]" in predictor.terms
            found.append(_slopes(predictor, hidden))
            ordered |= hidden
    if description.mixture:
        found.append(Parameter("sigma_p", "log", partial(pm.HalfNormal.dist, 2.0), 1.0))
    if description.mixture == "finite":
        found.append(_probability("share", 0.5))
    return [
        *found,
        *(parameter for trait in description.traits for parameter in _trait_parameters(trait)),
        size_parameter(description),
    ]


def expected_total(description: Description, values: Values, xp: Any = np) -> Any:
    size = values[size_name(description)]
    return size * held(float(description.M), xp) if math.isfinite(description.M) else size


def derived(description: Description, values: Values, xp: Any) -> dict[str, tuple[Any, tuple[str, ...], str]]:
    """Each derived quantity, with its dimensions and the link that its interval is taken on."""
    found: dict[str, tuple[Any, tuple[str, ...], str]] = {}
    for name, predictor in description.predictors.items():
        if predictor.anchor == f"{name}_centred" and description.model != "custom":
            at_zero = predictor.linked(values, xp, np.zeros((1, len(predictor.terms))))[0]
            found[name] = from_link(predictor.link, at_zero, xp), (), predictor.link
    support, total = description.support, expected_total(description, values, xp)
    several = len(description.sessions) > 1
    expected, dims = total, ("session",) * several
    if isinstance(support, Habitat):
        if several and support.uniform:
            expected = total * held(support.areas / support.areas.sum(), xp)
        elif several:
            in_session = np.repeat(np.eye(len(support.areas)), np.diff(support.starts), axis=1)
            expected = total * (held(in_session, xp) * xp.exp(support.cell_weights(values, xp))).sum(axis=1)
        if (density := description.predictors["D"]).terms:
            at_zero = density.linked(values, xp, np.zeros((1, len(density.terms))))[0]
            found["D0"] = total * xp.exp(at_zero - logsumexp(support.log_mass(values, xp), xp)), (), "log"
    if size_name(description) != "E_N":
        found["E_N"] = expected, dims, "log"
    area = None if support.areas is None else held(support.areas if several else support.areas[0], xp)
    if area is not None:
        found["E_D"] = expected / area, dims, "log"
    if description.traits and description.classes[0]:
        members = description.classes[1] * description.kinds.in_population[:, None]
        shares = (held(members.T, xp) * xp.exp(description.kind_weights(values, xp))).sum(axis=1)
        found["E_N_by_class"] = expected[..., None] * shares, (*dims, "class"), "log"
        if area is not None:
            found["E_D_by_class"] = (expected / area)[..., None] * shares, (*dims, "class"), "log"
    return found


def label_coords(description: Description) -> dict[str, list[str]]:
    """The dimensions of the derived quantities."""
    labels = {"session": description.sessions if len(description.sessions) > 1 else []}
    labels["class"] = description.classes[0] if description.traits else []
    return {dim: names for dim, names in labels.items() if names}
