"""What the records of uncertain identity added to a fit."""

import math
from collections.abc import Iterator

import numpy as np

from scr_models.errors import DataError, silenced
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draws
from scr_models.modelling.findings import Finding
from scr_models.modelling.pilot import piloted
from scr_models.samplers.peaks import find_peak
from scr_models.sampling.coordinates import Coordinates, log_likelihood
from scr_models.zoo.spatial.discrete import SCR

QUESTION = {"uncertain records": "What did the records of uncertain identity add?"}


def _error_of_log_size(description: Description) -> float:
    """By maximum likelihood; infinite where the records do not determine it."""
    family = SCR(description).but(M=math.inf)
    own = {parameter.name for parameter in family.parameters}
    with silenced(), np.errstate(all="ignore"):
        fixed = {name: value for name, value in description.fixed.items() if name in own}
        coordinates = Coordinates(piloted(family.but(fixed=fixed, start={})))
        peak = find_peak(log_likelihood(coordinates), coordinates.start, coordinates.units)
    error = float(np.linalg.norm(peak.root[-1]))  # the size is the last coordinate
    return error if peak.converged and error < 3 else math.inf


def check_gain(draws: Draws, certain: Description, added: str, alone: str) -> Iterator[Finding]:
    """`certain` is the same model of the other records. `added` and `alone` are words for the two sets."""
    if "psi" in draws.description.fixed:
        return
    problem = f"With {added}, the expected N has a CV of {np.std(np.log(draws.expected_total)):.0%}."
    if not any(predictor.pools for predictor in certain.predictors.values()):
        try:
            error = _error_of_log_size(certain)
        except DataError:
            error = math.inf
        problem += (
            f" From {alone} alone, by maximum likelihood, it would be about {error:.0%}."
            if math.isfinite(error)
            else f" From {alone} alone it could not be estimated."
        )
    yield Finding("uncertain records", problem, "Identify more of them, to narrow the interval.", serious=False)
