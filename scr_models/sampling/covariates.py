"""The likelihood of the animals' covariates on their own, which puts the AICs of unlike models on one footing."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from scr_models.model.classes import Classes
from scr_models.model.defaults import trait_parameters
from scr_models.model.specification import Specification
from scr_models.parameters.covariates import Trait
from scr_models.sampling.coordinates import Coordinates


def _renumbered(trait: Trait, names: list[str], kept: list[str]) -> Trait:
    """The trait as one of those `kept`, where it was one of `names`."""
    if trait.follows is None:
        return trait
    if trait.name not in names:
        return replace(trait, follows=None)
    places = np.array([*(kept.index(name) if name in kept else -1 for name in names), -1])
    return replace(trait, follows=np.column_stack([places[trait.follows[:, :2]], trait.follows[:, 2]]))


def fitted_alone(spec: Specification, traits: Mapping[str, Trait]) -> np.ndarray:
    """The highest log-likelihood of these traits where nothing depends on them, and its number of parameters."""
    total = np.zeros(2)
    # Several surveys each have animals of their own.
    for n in {len(trait.code) for trait in traits.values()}:
        kept = [name for name, trait in traits.items() if len(trait.code) == n]
        lists = ([trait.name for trait in part.states.classes.traits] for part in spec.parts)
        names = next(own for own in lists if kept[0] in own)
        total += _highest(Classes(tuple(_renumbered(traits[name], names, kept) for name in kept), n))
    return total


def _highest(classes: Classes) -> tuple[float, int]:
    kinds = classes.kinds.of_animal
    options = np.concatenate(kinds)
    starts = np.cumsum([0, *map(len, kinds)])[:-1]

    def loglik(values: Mapping[str, np.ndarray]) -> float:
        return float(np.logaddexp.reduceat(classes.kind_weights(values, np)[options], starts).sum())

    if not (parameters := trait_parameters(classes)):
        return loglik({}), 0
    space = Coordinates([], parameters)
    guess = {parameter.name: parameter.start for parameter in parameters}
    for trait in classes.traits:
        if trait.sampled("mu") in space.spans:
            space.units[space.spans[trait.sampled("mu")]] = guess[trait.sampled("sd")]

    def loss(steps: np.ndarray) -> float:
        x = space.start + steps * space.units
        return (space.penalty(x) - loglik(space.natural(x, np))) / len(kinds)

    best = space.start + minimize(loss, 0 * space.start, tol=1e-7).x * space.units
    return loglik(space.natural(best, np)), len(best)
