"""Whether a survey's counts come in bursts, and so which distribution they get."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import gamma

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.layout import stacked
from scr_models.engines.choice import of_one_survey
from scr_models.engines.pilot import piloted
from scr_models.errors import DataError, choose, chose, warn
from scr_models.likelihood.bursts import COUNTS
from scr_models.likelihood.detection import DETECTIONS, LOG_HAZARD
from scr_models.model.protocols import ended
from scr_models.model.specification import Specification
from scr_models.parameters.priors import is_given
from scr_models.surveys.traps.array import TrapArray

CLUMPED = 0.01  # the p-value below which counts are taken to come in bursts
CLEAR_GAIN = 2.7  # in log-likelihood, which is as rare

type AtCameras = Captures | Counts


def _is_counting(data: AtCameras) -> bool:
    return data.detector == "count" and not data.layouts[0].searched


def _cells(data: AtCameras) -> pd.DataFrame:
    """The counts above 0, each with its trap, its occasion, and the series of one animal's at one trap."""
    if isinstance(data, Counts):
        trap, occasion = np.nonzero(data.matrix)
        return pd.DataFrame({"series": trap, "trap": trap, "occasion": occasion, "count": data.matrix[trap, occasion]})
    rows = data.detections.assign(trap=data.trap_rows)
    rows = rows.groupby(["animal", "trap", "occasion"], as_index=False)["count"].sum()
    return rows.assign(series=rows.groupby(["animal", "trap"]).ngroup())


def _pairs(data: AtCameras) -> np.ndarray:
    """The pairs of a series' detections that share an occasion; and for Poisson counts, their mean and variance."""
    cells = _cells(data)
    effort = stacked([layout.effort for layout in data.layouts])
    if cells.empty:
        return np.zeros(3)
    # Some occasions suit all animals better.
    busy = (np.bincount(cells["occasion"], minlength=effort.shape[1]) + 10) / (
        len(cells) * effort.sum(axis=0) / effort.sum() + 10
    )
    series = cells.groupby("series").agg(trap=("trap", "first"), total=("count", "sum"))
    shares = (effort * busy)[series["trap"]]
    shares = shares / shares.sum(axis=1, keepdims=True)
    total = series["total"].to_numpy(dtype=float)
    two = (shares**2).sum(axis=1)
    three = (shares**3).sum(axis=1)
    pairs = total * (total - 1) / 2
    variance = pairs @ (two - two**2) + 2 * (pairs * (total - 2)) @ (three - two**2)
    return np.array([np.sum(cells["count"] * (cells["count"] - 1.0) / 2), pairs @ two, variance])


def _fits_better_in_bursts(array: TrapArray) -> bool:
    """Where there is one count for each animal and trap, only a model can say how large it should be."""
    poisson, bursty = (of_one_survey(replace(array, counts=counts)) for counts in COUNTS)
    values = piloted(poisson).guess()

    def loglik(spec: Specification, dispersion: float) -> float:
        with_dispersion = values | {ended("dispersion", array.name): dispersion}
        return float(spec.engines.lead.terms(None, with_dispersion, np).log_p["y"].sum())

    return max(loglik(bursty, size) for size in (0.1, 0.4, 1.5, 6)) > loglik(poisson, math.inf) + CLEAR_GAIN


def _has_bursts(surveys: Sequence[AtCameras], plain: TrapArray | None) -> bool:
    found, mean, variance = np.sum([_pairs(data) for data in surveys], axis=0)
    if variance > 1e-9:
        return bool(gamma.sf(found - 0.5, mean**2 / variance, scale=variance / mean) < CLUMPED)
    return bool(found and plain and _fits_better_in_bursts(plain))


def checked_counts(
    counts: str | None,
    surveys: Sequence[AtCameras],
    detection: str,
    plain: TrapArray | None = None,
    name: str = "",
) -> str | None:
    """The distribution of some surveys' counts, or None for Poisson. With no `counts`, they choose it.

    `plain` is the array of any identified captures, and `name` is theirs among several.
    """
    are_counted = all(map(_is_counting, surveys))
    of_hazard = DETECTIONS[detection].scale == LOG_HAZARD
    if counts is None and are_counted and is_given(ended("dispersion", name)):
        counts = "negative_binomial"
    if counts is None:
        if not (are_counted and _has_bursts(surveys, plain)):
            return None
        if not of_hazard:
            warn(f"The detections come in bursts, which detection={detection!r} cannot allow for. Leave that out.")
            return None
        chose(f"The detections{f' of {name}' * bool(name)} came in bursts, so their counts were negative binomial.")
        return "negative_binomial"
    if choose("counts", counts, COUNTS) == "poisson":
        return None
    if not are_counted:
        raise DataError(
            "counts='negative_binomial' is for count detectors at points, which record every photograph. Read the "
            "survey with detector='count', or leave counts= out."
        )
    if not of_hazard:
        raise DataError(
            f"counts='negative_binomial' needs a detection function of the hazard, not {detection!r}. Use "
            "'halfnormal_hazard' or 'exponential_hazard'."
        )
    return counts
