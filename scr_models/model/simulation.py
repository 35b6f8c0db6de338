"""What every simulator does first: settle the parameters, and draw the animals with their covariates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError, listing, positive, unknown, whole
from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.model.classes import Classes
from scr_models.model.defaults import trait_parameters
from scr_models.model.specification import Specification
from scr_models.model.states import Animals, States
from scr_models.parameters.algebra import UNCOMPILED, Values
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parameters.priors import check_distribution, fixed_value
from scr_models.tables.labels import in_order

type Parameters = Mapping[str, Any]

NO_ANIMALS = pd.DataFrame(columns=["session", "individual"], dtype=object)
SIZES = ("N", "E_N", "D", "E_D")
FEWEST = 20  # animals drawn for the design, which needs some spread in each covariate


def population_size(given: Parameters, area: float | None, rng: np.random.Generator) -> int:
    """`N` exactly, or a Poisson number with mean `E_N`, or with density `D` per km²."""
    options = SIZES if area else SIZES[:2]
    if (
        not isinstance(given, Mapping)
        or len(named := [name for name in SIZES if name in given]) != 1
        or named[0] not in options
    ):
        raise DataError(f"The parameters must be a dict with exactly one of {listing(options)}.")
    size = positive(named[0], given[named[0]], zero=True) * (area if area and "D" in named[0] else 1)
    within_limit("animals", size, "Density is per km²; check it and the area's units.")
    return whole("N", size, zero=True) if named[0] == "N" else int(rng.poisson(size))


def draw_covariates(covariates: Covariates, size: int, rng: np.random.Generator) -> pd.DataFrame:
    size = max(size, FEWEST)
    animals = pd.DataFrame({"session": ONE_SESSION, "individual": np.arange(1, size + 1).astype(str)})
    for name, law in (covariates or {}).items():
        if isinstance(law, list | tuple):
            law = dict.fromkeys(law, 1 / len(law))
        if isinstance(law, Mapping):
            levels = in_order(law)
            shares = np.array([positive(f"The share of {level}", law[level], zero=True) for level in levels])
            if not np.isclose(shares.sum(), 1):
                raise DataError(f"The shares of {name} sum to {shares.sum():g}, not 1.")
            animals[name] = pd.Categorical.from_codes(
                rng.choice(len(levels), size, p=shares / shares.sum()), list(map(str, levels))
            )
        else:
            check_distribution(f"The distribution of {name}", law)
            animals[name] = pm.draw(law, size, random_seed=int(rng.integers(2**31)), mode=UNCOMPILED).astype(float)
    return animals


def known_laws(animals: pd.DataFrame, names: Sequence[str]) -> dict[str, str]:
    """Distributions under which each of these measurements can take every value that was drawn."""
    return {
        name: "categorical" if animals[name].nunique() <= 20 else "lognormal" if (animals[name] > 0).all() else "normal"
        for name in names
        if animals[name].dtype.kind == "f"
    }


def true_values(spec: Specification, given: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The checked values of the parameters of a model whose baselines are at covariates of 0.

    A smooth or a random effect is drawn, given its sd.
    """
    hidden = f"{HIDDEN_CLASSES}_share"
    drawn = {parameter.name for parameter in trait_parameters(spec.states.classes) if parameter.name != hidden}
    wanted = {parameter.name: parameter for parameter in spec.parameters if parameter.name not in drawn}
    for name in given:
        if name not in (*wanted, *SIZES):
            raise unknown("parameter", name, [*wanted, *SIZES])
    values = {}
    for name, parameter in wanted.items():
        value = given.get(name)
        if value is None and parameter.standardised:
            value = rng.standard_normal(len(parameter.labels))
        if isinstance(value, Mapping):
            value = [value[label] for label in parameter.labels] if set(value) == set(parameter.labels) else None
        if value is None:
            each = f", with a value for each of {list(parameter.labels)}" if parameter.dim else ""
            raise DataError(f"The parameters need {name}{each}.")
        values[name] = parameter.inside(fixed_value(parameter, value))
    return values


def draw_kinds(classes: Classes, values: Mapping[str, np.ndarray], size: int, rng: np.random.Generator) -> np.ndarray:
    """Each animal's kind. Only its hidden class is still open."""
    if not classes.traits:
        return np.zeros(size, dtype=int)
    shares = values.get(f"{HIDDEN_CLASSES}_share", np.ones(1))
    hidden = rng.choice(len(shares), size, p=shares)
    return np.array([kinds[place] for kinds, place in zip(classes.kinds.of_animal, hidden, strict=False)], dtype=int)


def as_recorded(animals: pd.DataFrame) -> pd.DataFrame:
    return animals.astype(dict.fromkeys(animals.select_dtypes("category"), object)).reset_index(drop=True)


def counts_in(parameters: Parameters) -> str:
    """The distribution of counts that these parameters are of."""
    return "negative_binomial" if "dispersion" in parameters else "poisson"


def with_classes(animals: pd.DataFrame, states: States, values: Values, rng: np.random.Generator) -> pd.DataFrame:
    """The animals in the classes that the density formula gives them."""
    assert states.habitat is not None
    traits = states.classes.layered_traits
    layers = pick(states.habitat.shares(values, np).sum(axis=0), rng, len(animals))
    for trait, codes in zip(traits, np.unravel_index(layers, [trait.n_nodes for trait in traits]), strict=True):
        animals = animals.assign(**{trait.name: pd.Categorical.from_codes(codes, trait.levels)})
    return animals


def draw_animals(states: States, values: Values, size: int, rng: np.random.Generator) -> Animals:
    """The first `size` animals that the classes list, each at a place by the density of its own class."""
    classes = states.classes
    places = np.zeros(size, dtype=int)
    if states.habitat:
        layers = np.zeros(size, dtype=int)
        if classes.layered:
            layers[:] = [classes.layer_of_kind[kinds[0]] for kinds in classes.kinds.of_animal[:size]]
        for layer, weights in enumerate(np.exp(states.place_weights(values, np)).reshape(states.habitat.n_layers, -1)):
            places[layers == layer] = pick(weights, rng, int(np.sum(layers == layer)))
    sessions = np.searchsorted(states.starts, places, side="right") - 1
    return Animals(sessions, draw_kinds(classes, values, size, rng), places - states.starts[sessions])
