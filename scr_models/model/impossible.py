"""Records that a rate which is fixed at 0 or 1 rules out."""

import numpy as np

from scr_models.errors import DataError, listing
from scr_models.formulas.blocks import Fixed
from scr_models.formulas.predictors import FIXED_LIMIT
from scr_models.model.specification import Specification

SLACK = 1e-8
TELLING = 5.0  # the rise in log-likelihood, when a 0 or a 1 is relaxed by SLACK, that only an impossible record shows


def refuse_impossible(spec: Specification) -> None:
    """A fixed 0 is held as 1e-100, so such a record would otherwise only shift the log-likelihood, and go unseen."""
    certain = [
        one for one in spec.parameters if one.may_be_zero and np.isin(spec.fixed.get(one.name, ()), (0, 1)).any()
    ]
    terms = [block.label for predictor in spec.predictors.values() for block in predictor.blocks_of(Fixed)]
    if not (certain or terms):
        return
    guess = spec.guess()
    values = {one.name: one.inside(guess[one.name]) for one in spec.all_parameters}
    slack = {one.name: np.clip(values[one.name], SLACK, np.inf if one.link == "log" else 1 - SLACK) for one in certain}
    slack[FIXED_LIMIT] = -np.log(SLACK)
    engine = spec.engines.lead
    with np.errstate(all="ignore"):
        strict, loose = (engine.terms(spec.total(values), one, np).log_p["y"] for one in (values, values | slack))
        ruled_out = ~(loose - strict < TELLING)
    if ruled_out.any():
        names = np.asarray(engine.units["y"])[ruled_out].tolist()
        causes = [*terms, *(f"the fixed {one.name}" for one in certain)]
        raise DataError(
            f"What was recorded of animal {listing(map(repr, names), 5)} cannot happen under {listing(causes)}. "
            "Correct the records, or free that rate."
        )
