"""The expected abundances and densities that follow from a model's parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.notes import Fit, Quantity
from scr_models.model.states import States
from scr_models.parameters.algebra import Values, from_link


def baselines_at_zero(predictors: Mapping[str, Predictor], values: Values, xp: Backend) -> dict[str, Quantity]:
    """Each parameter that is sampled at its covariates' means, where they are 0."""
    quantities = {}
    for name, predictor in predictors.items():
        if predictor.anchor == f"{name}_centred":
            at_zero = predictor.linked(values, xp, predictor.zero_row)[0]
            quantities[name] = Quantity(from_link(predictor.link, at_zero, xp), link=predictor.link)
    return quantities


def random_effects(predictors: Mapping[str, Predictor], values: Values, xp: Backend) -> dict[str, Quantity]:
    """What each level adds, on the link scale."""
    pools = [predictor.random_effects for predictor in predictors.values()]
    return {
        f"{pool.stem}_effect": Quantity(pool.coefficients(values, xp), (pool.z_dim,), "identity")
        for pool in pools
        if pool.blocks
    }


def _of_traits(states: States, values: Values, xp: Backend) -> dict[str, Quantity]:
    """Each class's share of a session's animals, as "class"; and the shares, means and sds that are not parameters."""
    classes = states.classes
    kinds = classes.kinds
    dims = ("session",) if len(states.sessions) > 1 else ()
    by_kind = xp.exp(classes.kind_weights(values, xp))
    overall = by_kind
    if states.habitat and classes.layered:
        layers = states.habitat.shares(values, xp)
        overall = by_kind * layers.sum(axis=0)[classes.layer_of_kind]
        layers = layers / layers.sum(axis=1, keepdims=True)
        by_kind = by_kind * (layers[:, classes.layer_of_kind] if dims else layers[0, classes.layer_of_kind])
    else:
        dims = ()

    def summed(members: np.ndarray, shares: Array) -> Array:
        return (as_data(members.T * kinds.in_population, xp) * shares[..., None, :]).sum(axis=-1)

    found = {"class": Quantity(summed(classes.members, by_kind))} if classes.labels else {}
    for trait, codes in zip(classes.traits, kinds.table.T, strict=True):
        share = trait.parameter("share")
        level = trait.parameter("level")
        if trait in classes.layered_traits:
            found[share] = Quantity(summed(np.eye(trait.n_nodes)[codes], by_kind), (*dims, level), "logit")
        elif trait.is_summarised and trait.distribution == "categorical":
            found[share] = Quantity(summed(np.eye(trait.n_nodes)[codes], overall), (level,), "logit")
        elif trait.is_summarised:
            middle = np.median(trait.measured)
            moments = summed((trait.measured[codes, None] - middle) ** [1, 2], overall)
            found[trait.parameter("mu")] = Quantity(middle + moments[0], link="identity")
            found[trait.parameter("sd")] = Quantity(xp.sqrt(moments[1] - moments[0] ** 2))
    return found


def trait_summaries(states: States, values: Values, xp: Backend) -> dict[str, Quantity]:
    """The distribution of each covariate over all animals, where its parameters do not state that."""
    classes = states.classes
    if not (classes.layered_traits or any(trait.is_summarised for trait in classes.traits)):
        return {}
    return {name: quantity for name, quantity in _of_traits(states, values, xp).items() if name != "class"}


def abundances(
    states: States,
    expected: Array,
    areas: np.ndarray | None,
    class_areas: np.ndarray | None,
    values: Values,
    xp: Backend,
) -> dict[str, Quantity]:
    """The expected numbers and densities of a closed population, from the number `expected` over all sessions.

    `class_areas` is the area that each class could be found in, as (session, class); one column stands for all.
    """
    labels = states.classes.labels
    dims = ("session",) if len(states.sessions) > 1 else ()
    session = slice(None) if dims else 0
    if dims:
        expected = expected * states.session_shares(values, xp)
    quantities = {"E_N": Quantity(expected, dims)}
    if areas is not None:
        quantities["E_D"] = Quantity(expected / as_data(areas[session], xp), dims)
    if labels:
        by_class = expected[..., None] * _of_traits(states, values, xp)["class"].value
        quantities["E_N_by_class"] = Quantity(by_class, (*dims, "class"))
    if labels and class_areas is not None:
        of_classes = np.broadcast_to(class_areas, (len(states.sessions), len(labels)))
        quantities["E_D_by_class"] = Quantity(by_class / as_data(of_classes[session], xp), (*dims, "class"))
    return quantities


def quantity_coords(states: States, predictors: Mapping[str, Predictor]) -> dict[str, Sequence[str]]:
    labels: dict[str, Sequence[str]] = {"session": states.sessions if len(states.sessions) > 1 else []}
    labels["class"] = states.classes.labels
    for trait in states.classes.traits:
        if trait.distribution == "categorical":
            labels[trait.parameter("level")] = trait.levels
    for predictor in predictors.values():
        labels[predictor.random_effects.z_dim] = predictor.random_effects.labels
    return {dim: names for dim, names in labels.items() if names}


def realised_counts(draws: Fit, counts: np.ndarray, areas: np.ndarray | None, *dims: str) -> dict[str, xr.DataArray]:
    """Abundance and density, from counts by draw, session and, if `dims` names it, class."""
    ending = "".join(f"_by_{dim}" for dim in dims)
    quantities = {"N": counts} | ({} if areas is None else {"D": counts / areas})
    if counts.shape[1] > 1:
        return {name + ending: draws.labelled(values, "session", *dims) for name, values in quantities.items()}
    return {name + ending: draws.labelled(values[:, 0], *dims) for name, values in quantities.items()}
