"""The expected abundances and densities that follow from a model's parameters."""

from typing import NamedTuple

import numpy as np

from scr_models.likelihood.arrays import Array, Backend
from scr_models.modelling.algebra import Values, as_data, from_link
from scr_models.modelling.description import Description
from scr_models.modelling.support import Support


class Quantity(NamedTuple):
    value: Array
    dims: tuple[str, ...] = ()
    link: str = "log"  # the scale that its interval is symmetric on


def baselines_at_zero(description: Description, values: Values, xp: Backend) -> dict[str, Quantity]:
    """Each parameter that is sampled at its covariates' means, where they are 0."""
    quantities = {}
    for name, predictor in description.predictors.items():
        if predictor.anchor == f"{name}_centred":
            at_zero = predictor.linked(values, xp, np.zeros((1, len(predictor.terms))))[0]
            quantities[name] = Quantity(from_link(predictor.link, at_zero, xp), link=predictor.link)
    return quantities


def abundances(support: Support, values: Values, xp: Backend) -> dict[str, Quantity]:
    description, quantities = support.description, {}
    expected = total = description.expected_total(values, xp)
    dims = ("session",) if len(support.sessions) > 1 else ()
    if description.spaces:
        if dims:
            expected = total * support.habitat.session_shares(values, xp)
        if support.habitat.density.terms:
            quantities["D0"] = Quantity(support.habitat.density_at_zero(total, values, xp))
    if description.size_name != "E_N":
        quantities["E_N"] = Quantity(expected, dims)
    area = None if support.areas is None else as_data(support.areas if dims else support.areas[0], xp)
    if area is not None:
        quantities["E_D"] = Quantity(expected / area, dims)
    if description.traits and description.classes.labels:
        members = description.classes.members * description.kinds.in_population[:, None]
        shares = (as_data(members.T, xp) * xp.exp(description.kind_weights(values, xp))).sum(axis=1)
        quantities["E_N_by_class"] = Quantity(expected[..., None] * shares, (*dims, "class"))
        if area is not None:
            quantities["E_D_by_class"] = Quantity((expected / area)[..., None] * shares, (*dims, "class"))
    return quantities


def quantity_coords(support: Support) -> dict[str, list[str]]:
    labels = {"session": support.sessions if len(support.sessions) > 1 else []}
    labels["class"] = support.description.classes.labels if support.description.traits else []
    return {dim: names for dim, names in labels.items() if names}
