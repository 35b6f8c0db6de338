"""What the records of uncertain identity added to a fit."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from scr_models.data.flanks import SIDES
from scr_models.engines.pilot import piloted
from scr_models.errors import DataError, silenced
from scr_models.model.draws import Draws
from scr_models.model.notes import DrawCheck, Finding, Note
from scr_models.model.specification import Specification
from scr_models.samplers.peaks import find_peak
from scr_models.sampling.coordinates import Coordinates, log_likelihood
from scr_models.surveys.traps.array import TrapArray
from scr_models.tables.signs import BOTH, LEFT, RIGHT

QUESTION = {"uncertain records": "What did the records of uncertain identity add?"}


def _error_of_log_size(spec: Specification, fixed: Mapping[str, np.ndarray]) -> float:
    """By maximum likelihood; infinite where the records do not determine it."""
    with silenced(), np.errstate(all="ignore"):
        own = {parameter.name for parameter in spec.parameters}
        coordinates = Coordinates([piloted(replace(spec, fixed={name: fixed[name] for name in own & fixed.keys()}))])
        peak = find_peak(log_likelihood(coordinates), coordinates.start, coordinates.units)
    error = float(np.linalg.norm(peak.root[-1]))  # the size is the last coordinate
    return error if peak.converged and error < 3 else math.inf


def _check_gain(
    certain: Callable[[], Specification], added: str, alone: str, draws: Draws, from_prior: Mapping[str, float]
) -> Iterator[Finding]:
    if "psi" in draws.specification.fixed:
        return
    problem = f"With {added}, the expected N has a CV of {np.std(np.log(draws.expected_total)):.0%}."
    if not any(predictor.pools for predictor in draws.specification.predictors.values()):
        try:
            error = _error_of_log_size(certain(), draws.specification.fixed)
        except DataError:
            error = math.inf
        problem += (
            f" From {alone} alone, by maximum likelihood, it would be about {error:.0%}."
            if math.isfinite(error)
            else f" From {alone} alone it could not be estimated."
        )
    yield Finding("uncertain records", problem, "Identify more of them, to narrow the interval.", serious=False)


def _of_one_side(array: TrapArray, side: int) -> TrapArray:
    """What a user would fit who kept only the photographs that show one side."""
    data = array.data
    rows = data.flanks.rows[data.flanks.rows["side"].isin([side, BOTH])]
    how = "sum" if data.detector == "count" else "max"
    rows = rows.groupby(["animal", "trap", "occasion"], as_index=False)["count"].agg(how).assign(removed=False)
    keep, place = np.unique(rows["animal"], return_inverse=True)
    animals = data.animals.iloc[keep].reset_index(drop=True)
    data = replace(data, animals=animals, detections=rows.assign(animal=place), flanks=None)
    return replace(array, data=data, states=array.states.of(keep))


def gain_notes(array: TrapArray, model_of: Callable[[TrapArray], Specification]) -> Iterator[Note]:
    """Of captures with flanks or with unidentified detections. Beside other surveys, those would add too."""
    data = array.data
    if array.name:
        return
    if data.unidentified:
        predictors = {role: one for role, one in array.predictors.items() if role != "p_identified"}
        certain = replace(array, data=replace(data, unidentified=None), detector=data.fitted_as, predictors=predictors)
        added = f"the {data.unidentified.matrix.sum()} unidentified detections"
        yield DrawCheck(
            partial(_check_gain, partial(model_of, certain), added, "the identified ones"), questions=QUESTION
        )
    else:
        counts = np.bincount(data.flanks.rows["side"], minlength=2)
        better = LEFT if counts[LEFT] >= counts[RIGHT] else RIGHT
        yield DrawCheck(
            partial(
                _check_gain,
                partial(model_of, _of_one_side(array, better)),
                "both flanks",
                f"the {SIDES[better]} flanks",
            ),
            questions=QUESTION,
        )
