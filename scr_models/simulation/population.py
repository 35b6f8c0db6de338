"""What every simulator does first: settle the parameters, and draw the animals with their covariates."""

from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.errors import DataError, listing, positive, unknown, whole
from scr_models.limits import within_limit
from scr_models.models.algebra import UNCOMPILED
from scr_models.models.description import Description
from scr_models.models.design import Vocabulary, detection_design
from scr_models.models.formulas import Formula
from scr_models.models.parameters import parameters
from scr_models.models.priors import check_distribution, fixed_value
from scr_models.models.traits import HIDDEN_CLASSES
from scr_models.tables.labels import in_order

type Parameters = Mapping[str, Any]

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


def draw_covariates(covariates: Mapping[str, Any] | None, size: int, rng: np.random.Generator) -> pd.DataFrame:
    size = max(size, FEWEST)
    animals = pd.DataFrame({"session": ONE_SESSION, "individual": np.arange(1, size + 1).astype(str)})
    for name, law in (covariates or {}).items():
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


def design_for(
    animals: pd.DataFrame,
    layouts: list[Layout],
    formulas: Mapping[str, Formula],
    names: list[str],
    words: Vocabulary,
    totals: bool = False,
) -> dict[str, Any]:
    """The design in which every animal of the population has its own, known, covariates."""
    used = {variable.casefold() for formula in formulas.values() for variable in formula.variables}
    measured = [name for name in animals.columns[2:] if animals[name].dtype.kind == "f" and name.casefold() in used]
    laws = {
        name: "lognormal" if (animals[name] > 0).all() else "normal"
        for name in measured
        if animals[name].nunique() > 20
    }
    laws |= {name: "categorical" for name in measured if name not in laws}
    roster = SimpleNamespace(animals=animals, n=len(animals), problems={}, totals=totals)
    return detection_design(roster, layouts, formulas, names, laws, words)


def settle(description: Description, given: Parameters) -> tuple[Description, dict[str, np.ndarray]]:
    """The description with its baselines at covariates of 0, and the checked values of its parameters."""
    predictors = {name: replace(own, centre=0 * own.centre) for name, own in description.predictors.items()}
    description = replace(description, predictors=predictors)
    of_traits = {
        f"{trait.name}_{end}"
        for trait in description.traits
        if trait.name != HIDDEN_CLASSES
        for end in ("mu", "sd", "share")
    }
    wanted, values = {own.name: own for own in parameters(description)[:-1] if own.name not in of_traits}, {}
    for name in given:
        if name not in (*wanted, *SIZES):
            raise unknown("parameter", name, [*wanted, *SIZES])
    for name, parameter in wanted.items():
        value = given.get(name)
        if isinstance(value, Mapping):
            value = [value[label] for label in parameter.labels] if set(value) == set(parameter.labels) else None
        if value is None:
            raise DataError(
                f"The parameters need {name}"
                + (f", with a value for each of {list(parameter.labels)}." if parameter.dim else ".")
            )
        values[name] = np.minimum(fixed_value(parameter, value), 1 - 1e-15 if parameter.link == "logit" else np.inf)
    return description, values


def draw_kinds(
    description: Description, values: Mapping[str, np.ndarray], size: int, rng: np.random.Generator
) -> np.ndarray:
    """Each animal's kind. Only its hidden class is still open."""
    if not description.traits:
        return np.zeros(size, dtype=int)
    shares = values.get(f"{HIDDEN_CLASSES}_share", np.ones(1))
    return np.array(
        [
            options[place]
            for options, place in zip(
                description.kinds.of_animal, rng.choice(len(shares), size, p=shares), strict=False
            )
        ],
        dtype=int,
    )


def as_recorded(animals: pd.DataFrame) -> pd.DataFrame:
    return animals.astype(dict.fromkeys(animals.select_dtypes("category"), object)).reset_index(drop=True)
