"""Records that a rate which is fixed at 0 or 1 rules out."""

from dataclasses import replace

import numpy as np

from scr_models.errors import DataError, listing
from scr_models.formulas.blocks import Fixed
from scr_models.formulas.predictors import Predictor
from scr_models.modelling.family import Family

SLACK = 1e-8
TELLING = 5.0  # the rise in log-likelihood, when a 0 or a 1 is relaxed by SLACK, that only an impossible record shows


def _relaxed(value: np.ndarray | float, link: str) -> np.ndarray:
    return np.clip(value, SLACK, np.inf if link == "log" else 1 - SLACK)


def _with_slack(predictor: Predictor) -> Predictor:
    blocks = [
        replace(block, value=float(_relaxed(block.value, predictor.link))) if isinstance(block, Fixed) else block
        for block in predictor.blocks
    ]
    return replace(predictor, blocks=tuple(blocks))


def refuse_impossible(family: Family) -> None:
    """A fixed 0 is held as 1e-100, so such a record would otherwise only shift the log-likelihood, and go unseen."""
    description = family.description
    certain = {
        one.name: one
        for one in family.parameters
        if one.may_be_zero and np.isin(description.fixed.get(one.name, ()), (0, 1)).any()
    }
    terms = [block.label for predictor in description.predictors.values() for block in predictor.blocks_of(Fixed)]
    if not (certain or terms):
        return
    values = {one.name: one.inside(family.guess()[one.name]) for one in family.all_parameters}
    relaxed = family.but(predictors={name: _with_slack(one) for name, one in description.predictors.items()})
    slack = {name: _relaxed(values[name], one.link) for name, one in certain.items()}
    with np.errstate(all="ignore"):
        strict, loose = family.support.history_terms(values, np), relaxed.support.history_terms(values | slack, np)
    ruled_out = family.support.for_each_animal(~(loose.histories - strict.histories < TELLING))
    if ruled_out.any():
        names = np.asarray(family.support.coords()["individual"])[ruled_out].tolist()
        raise DataError(
            f"What was recorded of animal {listing(map(repr, names), 5)} cannot happen under "
            f"{listing([*terms, *(f'the fixed {name}' for name in certain)])}. Correct the records, or free that rate."
        )
