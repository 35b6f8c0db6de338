"""What every simulator does first: settle the parameters, and draw the animals with their covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.data.survey import Roster
from scr_models.errors import DataError, listing, positive, unknown, whole
from scr_models.formulas.parsing import Formula
from scr_models.formulas.profiles import DetectionDesign, Vocabulary, detection_design
from scr_models.limits import within_limit
from scr_models.modelling.defaults import trait_parameters
from scr_models.modelling.description import Description
from scr_models.modelling.family import Family
from scr_models.parameters.algebra import UNCOMPILED
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parameters.priors import check_distribution, fixed_value
from scr_models.tables.labels import in_order
from scr_models.tables.reading import Reading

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


def laws_for(animals: pd.DataFrame, formulas: Mapping[str, Formula]) -> dict[str, str]:
    used = {variable.casefold() for formula in formulas.values() for variable in formula.variables}
    return known_laws(animals, [name for name in animals.columns[2:] if name.casefold() in used])


def design_for(
    animals: pd.DataFrame,
    layouts: list[Layout],
    formulas: Mapping[str, Formula],
    names: list[str],
    words: Vocabulary,
    totals: bool = False,
    classes: Mapping[str, str | None] = {},
) -> DetectionDesign:
    """The design in which every animal of the population has its own, known, covariates."""
    laws, roster = laws_for(animals, formulas), Roster(animals, {}, Reading(), totals)
    return detection_design(roster, layouts, formulas, names, laws, words, classes)


def settle[F: Family](family: F, given: Parameters, rng: np.random.Generator) -> tuple[F, dict[str, np.ndarray]]:
    """The family with its baselines at covariates of 0, and the checked values of its parameters.

    A smooth or a random effect is drawn, given its sd.
    """
    description = family.description
    predictors = {name: predictor.at_zero() for name, predictor in description.predictors.items()}
    family = type(family)(replace(description, predictors=predictors))
    hidden = f"{HIDDEN_CLASSES}_share"
    drawn = {parameter.name for parameter in trait_parameters(description) if parameter.name != hidden}
    wanted = {parameter.name: parameter for parameter in family.parameters if parameter.name not in drawn}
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
    return family, values


def draw_kinds(
    description: Description, values: Mapping[str, np.ndarray], size: int, rng: np.random.Generator
) -> np.ndarray:
    """Each animal's kind. Only its hidden class is still open."""
    if not description.traits:
        return np.zeros(size, dtype=int)
    shares = values.get(f"{HIDDEN_CLASSES}_share", np.ones(1))
    hidden = rng.choice(len(shares), size, p=shares)
    return np.array(
        [kinds[place] for kinds, place in zip(description.kinds.of_animal, hidden, strict=False)], dtype=int
    )


def as_recorded(animals: pd.DataFrame) -> pd.DataFrame:
    return animals.astype(dict.fromkeys(animals.select_dtypes("category"), object)).reset_index(drop=True)


def counts_in(parameters: Parameters) -> str:
    """The distribution of counts that these parameters are of."""
    return "negative_binomial" if "dispersion" in parameters else "poisson"
