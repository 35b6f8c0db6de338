"""A first guess at the number of animals behind some counts, from which an automatic M and its prior follow."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scr_models.data.counts import Counts
from scr_models.data.layout import stacked
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Tensor
from scr_models.limits import LIMITS, within_limit
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.parameters.priors import prior_draws
from scr_models.surveys.counts.survey import CountSurvey, pooled_surveys

MOST_ANIMALS = 20_000
SPREAD_OF_N = 1.5  # of its prior on the log scale; the counts may not bound N, and M must
ROOM = 20  # an automatic M over the plausible N; each animal of it takes memory
FEWEST_AT_CENTRE = 0.5  # detections of an animal at a trap on its centre, over the whole survey


def _hazards(counts: Counts, effort: np.ndarray) -> np.ndarray:
    """Each trap's detections, with presence turned into the counts that it stands for."""
    totals = counts.matrix.sum(axis=1)
    if counts.detector != "presence":
        return totals
    occasions = np.count_nonzero(effort, axis=1)
    return -occasions * np.log1p(-totals / (occasions + 0.5))


def _at_centre(counts: Counts, effort: np.ndarray) -> float:
    """An animal's detections at a trap on its centre. Few animals, often seen, make the same traps busy each time."""
    totals = counts.matrix.sum(axis=1)
    expected = totals.sum() * effort.sum(axis=1) / effort.sum()
    # Pairs within an occasion may be one burst of photographs, so they count only where there are no others.
    is_repeated = np.count_nonzero(effort, axis=1).max() > 1
    within = (counts.matrix**2).sum() if is_repeated else totals.sum()
    share_between = 1 - (effort**2).sum() / (effort.sum(axis=1) ** 2).sum() if is_repeated else 1
    excess = (totals @ totals - within) / share_between - expected @ expected
    return max(2 * excess / max(totals.sum(), 1), FEWEST_AT_CENTRE)


def counted_N(survey: CountSurvey, fixed: Values, priors: Mapping[str, Tensor]) -> float:
    """The animals that would give these counts, by their moments and by what the user knows of detection."""
    counts = survey.counts
    effort = stacked([layout.effort for layout in counts.layouts])
    names = {role: survey.predictors[role].name for role in ("sigma", "lam0") if role in survey.predictors}
    stated = {role: np.median(prior_draws(priors[name], 201)) for role, name in names.items() if name in priors}
    stated |= {role: fixed[name] for role, name in names.items() if name in fixed}
    fixes = survey.data.telemetry
    sigma = float(stated.get("sigma", fixes.spread if fixes and fixes.freedom else survey.array.typical_sigma))
    running = effort.sum(axis=1) > 0
    at_centre = float(stated["lam0"]) * effort.sum() / running.sum() if "lam0" in stated else _at_centre(counts, effort)
    area = sum(len(space) * space.cell_size for space in survey.states.spaces)
    reach = min(2 * np.pi * sigma**2, area / len(survey.states.spaces))
    near_a_trap = max(_hazards(counts, effort).sum(), 1) / running.sum() / at_centre
    return float(survey.data.n + max(near_a_trap * area / reach, 1))


def automatic_M(plausible: float, most: int) -> int:
    """A bound that leaves N room, within the `most` animals that the sampler can hold."""
    if 2 * plausible > most:
        raise DataError(
            f"The state-space seems to hold about {float(f'{plausible:.1e}'):,.0f} animals, and this model keeps a "
            f"centre for each, up to {most:,}. Use a smaller state-space, or fit fewer sessions together."
        )
    return int(np.clip(float(f"{ROOM * plausible:.0e}"), min(200, most), most))


def with_room(spec: Specification, plausible: float) -> Specification:
    """With an automatic M about the plausible N, or with the user's M checked."""
    size = spec.size
    surveys = pooled_surveys(spec)
    n_traps = sum(len(survey.visiting.cameras.xy) for survey in surveys)
    if size.automatic:
        M = automatic_M(plausible, min(MOST_ANIMALS, LIMITS["animal-traps"] // n_traps))
        spec = replace(spec, size=replace(size, M=M), start=spec.start | {"usual_N": np.asarray(plausible)})
    if math.isinf(size.M) and surveys[0].all_have_marks:
        raise DataError(
            "With unidentified detections each of M animals has a centre, so M must be finite. Leave it out."
        )
    if not size.n < spec.size.M <= MOST_ANIMALS:
        raise DataError(
            f"This model keeps a centre for each of M animals, so M must be at most {MOST_ANIMALS:,}, and above the "
            "number marked."
        )
    within_limit("animal-traps", spec.size.M * n_traps, "Use a smaller M.")
    return spec
