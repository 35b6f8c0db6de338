"""The choice of a series' orders by AIC, from the distances alone."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scr_models.errors import DataError, choose, chose, listing, noting_choices, silenced
from scr_models.formulas.parsing import formula_texts, has_formula, split_formulas
from scr_models.model.specification import Specification
from scr_models.parameters.priors import minding_priors
from scr_models.parts.assembly import Request
from scr_models.parts.declaration import changed
from scr_models.parts.transects import Transects
from scr_models.sampling.coordinates import Coordinates, log_likelihood
from scr_models.sampling.search import highest_peak
from scr_models.surveys.transects.adjustments import orders_to_try


def with_chosen_orders(name: str, part: Transects, specify: Callable[[Request], Specification]) -> Transects:
    """As Distance does: from the key alone, add one order after another while AIC falls."""
    choose("adjustments", part.adjustments, ("aic",))
    texts = formula_texts(part.formula)
    if part.given or any(has_formula(texts, role) for role in ("sigma", "shape")):
        raise DataError(
            "adjustments='aic' chooses one curve for all groups, so it takes no formula or variable of sigma or shape. "
            "Leave one of the two out, and compare the fits."
        )
    alone = changed(
        part,
        data=replace(part.data, visits=None),
        formula=split_formulas(texts, "p0")[0],
        counts="poisson",
        multipliers={},
        covariates=None,
        landscape=None,
    )

    def aic(orders: tuple[int, ...]) -> float:
        with silenced(), noting_choices(), minding_priors(None):
            spec = specify(Request({"": changed(alone, adjustments=orders)}))
        coordinates = Coordinates([spec])
        peak, _ = highest_peak(coordinates, log_likelihood(coordinates))
        return 2 * len(peak.x) - 2 * peak.value if np.isfinite(peak.value) else math.inf

    kept: tuple[int, ...] = ()
    least = aic(kept)
    for orders in orders_to_try(part.key, part.kind_of_series):
        if not (score := aic(orders)) < least:
            break
        kept = orders
        least = score
    terms = f"{part.kind_of_series} adjustments of order {listing(kept)}" if kept else "no adjustment"
    chose(f"By AIC, the key{f' of {name}' * bool(name)} kept {terms}. The intervals take that choice as given.")
    return changed(part, adjustments=kept)
