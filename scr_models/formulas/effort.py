"""Effort in the models without places, where it is one number for each occasion."""

from collections.abc import Sequence

import numpy as np

from scr_models.data.layout import Schedule
from scr_models.formulas.parsing import Formula
from scr_models.formulas.predictors import Predictor

EVEN = 1e-6  # on the log scale


def is_unaccounted(
    layouts: Sequence[Schedule], settings: Sequence[np.ndarray], baseline: Predictor, formula: Formula | None
) -> bool:
    """Whether effort differs between occasions in a way that the formula of detection neither names nor can follow."""
    if any("effort" not in layout.covariates for layout in layouts):
        return False
    running = [layout.effort > 0 for layout in layouts]
    log_effort = np.log(
        np.concatenate([one.covariates["effort"][on] for one, on in zip(layouts, running, strict=True)])
    )
    # The first rows of a design are those of the first kind of animal, before any capture.
    rows = np.concatenate([setting[on] for setting, on in zip(settings, running, strict=True)])
    return cannot_follow(log_effort, rows, baseline, formula)


def cannot_follow(log_effort: np.ndarray, rows: np.ndarray, baseline: Predictor, formula: Formula | None) -> bool:
    """As `is_unaccounted`, from each occasion's log effort and its row of the design."""
    if formula and "effort" in map(str.casefold, formula.variables):
        return False
    is_free = np.isnan(baseline.fixed_at(baseline.matrix[rows]))
    log_effort, rows = log_effort[is_free], rows[is_free]
    terms = (baseline.matrix[rows, : len(baseline.terms)] - baseline.matrix[0, : len(baseline.terms)]) / baseline.spread
    design = np.column_stack([np.ones(len(rows)), terms])
    return bool(np.abs(log_effort - design @ np.linalg.lstsq(design, log_effort)[0]).max(initial=0) > EVEN)
