"""The expected abundances and densities that follow from a model's parameters."""

from typing import NamedTuple

import numpy as np

from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.modelling.description import Description
from scr_models.modelling.support import Support
from scr_models.parameters.algebra import Values, from_link


class Quantity(NamedTuple):
    value: Array
    dims: tuple[str, ...] = ()
    link: str = "log"  # the scale that its interval is symmetric on


def baselines_at_zero(description: Description, values: Values, xp: Backend) -> dict[str, Quantity]:
    """Each parameter that is sampled at its covariates' means, where they are 0."""
    quantities = {}
    for name, predictor in description.predictors.items():
        if predictor.anchor == f"{name}_centred":
            at_zero = predictor.linked(values, xp, predictor.zero_row)[0]
            quantities[name] = Quantity(from_link(predictor.link, at_zero, xp), link=predictor.link)
    return quantities


def random_effects(description: Description, values: Values, xp: Backend) -> dict[str, Quantity]:
    """What each level adds, on the link scale."""
    pools = [predictor.random_effects for predictor in description.predictors.values()]
    return {
        f"{pool.stem}_effect": Quantity(pool.coefficients(values, xp), (pool.z_dim,), "identity")
        for pool in pools
        if pool.blocks
    }


def _of_traits(support: Support, values: Values, xp: Backend) -> dict[str, Quantity]:
    """Each class's share of a session's animals, as "class"; and the shares, means and sds that are not parameters."""
    description, dims = support.description, ("session",) if len(support.sessions) > 1 else ()
    by_kind, kinds = xp.exp(description.kind_weights(values, xp)), description.kinds
    overall = by_kind
    if description.layered_traits:
        layers = support.habitat.shares(values, xp)
        overall = by_kind * layers.sum(axis=0)[description.layer_of_kind]
        layers = layers / layers.sum(axis=1, keepdims=True)
        by_kind = by_kind * (layers[:, description.layer_of_kind] if dims else layers[0, description.layer_of_kind])
    else:
        dims = ()

    def summed(members: np.ndarray, shares: Array) -> Array:
        return (as_data(members.T * kinds.in_population, xp) * shares[..., None, :]).sum(axis=-1)

    found = {"class": Quantity(summed(description.classes.members, by_kind))} if description.classes.labels else {}
    for trait, codes in zip(description.traits, kinds.table.T, strict=True):
        share, level = trait.parameter("share"), trait.parameter("level")
        if trait in description.layered_traits:
            found[share] = Quantity(summed(np.eye(trait.n_nodes)[codes], by_kind), (*dims, level), "logit")
        elif trait.is_summarised and trait.distribution == "categorical":
            found[share] = Quantity(summed(np.eye(trait.n_nodes)[codes], overall), (level,), "logit")
        elif trait.is_summarised:
            middle = np.median(trait.measured)
            moments = summed((trait.measured[codes, None] - middle) ** [1, 2], overall)
            found[trait.parameter("mu")] = Quantity(middle + moments[0], link="identity")
            found[trait.parameter("sd")] = Quantity(xp.sqrt(moments[1] - moments[0] ** 2))
    return found


def trait_summaries(support: Support, values: Values, xp: Backend) -> dict[str, Quantity]:
    """The distribution of each covariate over all animals, where its parameters do not state that."""
    description = support.description
    if not (description.layered_traits or any(trait.is_summarised for trait in description.traits)):
        return {}
    return {name: quantity for name, quantity in _of_traits(support, values, xp).items() if name != "class"}


def abundances(support: Support, values: Values, xp: Backend) -> dict[str, Quantity]:
    description, quantities = support.description, {}
    expected = total = description.expected_total(values, xp)
    expected = expected / description.divisor(values) if description.options.divisors else expected
    dims = ("session",) if len(support.sessions) > 1 else ()
    if dims:
        expected = total * support.session_shares(values, xp)
    if description.spaces:
        habitat = support.habitat
        if habitat.density.width:
            quantities["D0"] = Quantity(xp.exp(habitat.log_density(total, values, xp, habitat.density.zero_row)[0]))
    if description.size_name != "E_N":
        quantities["E_N"] = Quantity(expected, dims)
    area = None if support.areas is None else as_data(support.areas if dims else support.areas[0], xp)
    if area is not None:
        quantities["E_D"] = Quantity(expected / area, dims)
    if description.traits and description.classes.labels:
        shares = _of_traits(support, values, xp)["class"].value
        quantities["E_N_by_class"] = Quantity(expected[..., None] * shares, (*dims, "class"))
        if area is not None:
            by_class = np.broadcast_to(support.class_areas, (len(support.sessions), len(description.classes.labels)))
            areas = as_data(by_class if dims else by_class[0], xp)
            quantities["E_D_by_class"] = Quantity(expected[..., None] * shares / areas, (*dims, "class"))
    return quantities


def quantity_coords(support: Support) -> dict[str, list[str]]:
    description, labels = support.description, {"session": support.sessions if len(support.sessions) > 1 else []}
    labels["class"] = description.classes.labels if description.traits else []
    labels |= {
        trait.parameter("level"): trait.levels for trait in description.traits if trait.distribution == "categorical"
    }
    for predictor in description.predictors.values():
        labels[predictor.random_effects.z_dim] = predictor.random_effects.labels
    return {dim: names for dim, names in labels.items() if names}
