"""Which of a survey's kinds an animal of an open population is detected as.

A survey's classes are the population's, and then the terms of its detection that change through a life.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.seasons import Seasons
from scr_models.formulas.life_terms import STATE, term_values
from scr_models.model.classes import Classes
from scr_models.model.cohorts import Cohorts
from scr_models.parameters.covariates import Trait, changing_trait
from scr_models.tables.labels import natural


def changing_traits(data: Seasons, life_terms: Mapping[str, Mapping[str, str]], n_animals: int) -> tuple[Trait, ...]:
    """For the life terms of the parameters of detection."""
    values = term_values(data, life_terms)
    is_marked = data.caught.cumsum(axis=1) > 0
    traits = {}
    for named in life_terms.values():
        for variable, meaning in named.items():
            levels = data.states if meaning == STATE else sorted(set(values[meaning][is_marked]), key=_in_order)
            traits[variable] = changing_trait(variable, list(levels), n_animals)
    return tuple(traits.values())


def _in_order(value: Any) -> Any:
    return natural(value) if isinstance(value, str) else value


def guises_of(cohorts: Cohorts, of_survey: Classes) -> np.ndarray:
    """As (cohort, session, condition); -1 where it is away."""
    listed = cohorts.listed
    _, state, is_away = cohorts.conditions
    shape = len(listed.kind), len(cohorts.data.times), len(state)
    meanings = {variable: meaning for named in cohorts.life_terms.values() for variable, meaning in named.items()}
    codes = [column[:, None, None] for column in cohorts.classes.kinds.table[listed.kind].T]
    for trait in of_survey.traits[len(codes) :]:
        if meanings[trait.name] == STATE:
            codes.append(state)
            continue
        values = cohorts.terms[meanings[trait.name]][listed.example]
        codes.append(np.maximum(pd.Index(trait.values).get_indexer(values.ravel()), 0).reshape(*values.shape, 1))
    guises = np.zeros(shape, dtype=int)
    if codes:
        wanted = pd.MultiIndex.from_arrays([np.broadcast_to(one, shape).ravel() for one in codes])
        guises = pd.MultiIndex.from_arrays(list(of_survey.kinds.table.T)).get_indexer(wanted).reshape(shape)
    return np.where(is_away, -1, guises)
