"""The likelihood of the animals' covariates on their own, which puts the AICs of unlike models on one footing."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from scr_models.modelling.defaults import trait_parameters
from scr_models.modelling.family import Family
from scr_models.parameters.covariates import Trait
from scr_models.parameters.priors import Parameter
from scr_models.sampling.coordinates import Coordinates


class _Covariates(Family):
    whole_population = None

    @property
    def all_parameters(self) -> list[Parameter]:
        return trait_parameters(self.description)


def _renumbered(trait: Trait, names: list[str], kept: list[str]) -> Trait:
    """The trait as one of those `kept`, where it was one of `names`."""
    if trait.follows is None:
        return trait
    if trait.name not in names:
        return replace(trait, follows=None)
    places = np.array([*(kept.index(name) if name in kept else -1 for name in names), -1])
    return replace(trait, follows=np.column_stack([places[trait.follows[:, :2]], trait.follows[:, 2]]))


def fitted_alone(family: Family, traits: Mapping[str, Trait]) -> np.ndarray:
    """The highest log-likelihood of these traits where nothing depends on them, and its number of parameters."""
    total, names = np.zeros(2), [trait.name for trait in family.description.traits]
    # Several surveys each have animals of their own.
    for n in {len(trait.code) for trait in traits.values()}:
        kept = [name for name, trait in traits.items() if len(trait.code) == n]
        own = tuple(_renumbered(traits[name], names, kept) for name in kept)
        total += _highest(_Covariates(replace(family.description, predictors={}, traits=own, fixed={}, start={})))
    return total


def _highest(family: _Covariates) -> tuple[float, int]:
    kinds = family.description.kinds.of_animal
    options, starts = np.concatenate(kinds), np.cumsum([0, *map(len, kinds)])[:-1]

    def loglik(values: Mapping[str, np.ndarray]) -> float:
        return float(np.logaddexp.reduceat(family.description.kind_weights(values, np)[options], starts).sum())

    if not family.all_parameters:
        return loglik({}), 0
    space = Coordinates(family)

    def loss(steps: np.ndarray) -> float:
        x = space.start + steps * space.units
        return (space.penalty(x) - loglik(space.natural(x, np))) / len(kinds)

    best = space.start + minimize(loss, 0 * space.start, tol=1e-7).x * space.units
    return loglik(space.natural(best, np)), len(best)
