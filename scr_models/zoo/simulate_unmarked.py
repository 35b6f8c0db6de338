"""The simulators of unmarked and partly marked populations."""

from dataclasses import replace

from scr_models.data.counts import Counts
from scr_models.data.resightings import PartlyMarked
from scr_models.formulas.parsing import Formulas
from scr_models.model.simulation import Parameters
from scr_models.parts.declaration import Spaces
from scr_models.parts.simulating_counts import Marking, of_sighting, planned_counts, resighted, watched
from scr_models.progress import shows_progress
from scr_models.readers.sessions import Occasions
from scr_models.seeds import Seed, as_generator
from scr_models.surveys.traps.blurring import no_counts
from scr_models.surveys.traps.simulate import planned_layouts


def _plan(traps: object, space: Spaces, occasions: Occasions, effort: object, detector: str | None) -> Counts:
    layouts, plane, _ = planned_layouts(traps, effort, occasions, space)
    return replace(
        no_counts(layouts, plane), detector=detector or (traps.detector if isinstance(traps, Counts) else "count")
    )


@shows_progress
def simulate_counts(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    *,
    occasions: Occasions = None,
    effort: object = None,
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    seed: Seed = None,
) -> Counts:
    """Simulate unmarked counts for `spatial_counts`.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps and effort to use.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, such as `lam0`, `sigma` and `dispersion`, and the population's size: `N`, its
            expectation `E_N`, or the expected density `D` per km².
        occasions: Their number, or one for each session.
        effort: A table of `trap`, `occasion` and `effort`.
        detector: Of the counts: `"count"` or `"presence"`.
        detection: The detection function; by default `"halfnormal_hazard"`.
        formula: Of `D` and of the detection function's parameters.
        seed: For the random numbers.

    Returns:
        The `Counts`.

    Examples:
        >>> truth = {"N": 30, "lam0": 0.5, "sigma": 700}
        >>> scr.simulate_counts(data.traps, space, truth, occasions=5, seed=1).matrix.shape
        (64, 5)
    """
    rng = as_generator(seed)
    plan = _plan(traps, space, occasions, effort, detector)
    everyone = watched(*planned_counts(plan, space, parameters, detection, formula, rng), parameters, rng)
    return everyone.all_counted(rng)


@shows_progress
def simulate_mark_resight(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    *,
    marking_traps: object = None,
    marking_occasions: int = 3,
    marking_detector: str = "proximity",
    marked: int | str | None = None,
    occasions: Occasions = None,
    effort: object = None,
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    seed: Seed = None,
) -> PartlyMarked:
    """Simulate a survey for `mark_resight`. With the parameter `p_identified`, some sightings are not identified.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps and effort to use.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, such as `lam0`, `sigma` and `dispersion`, and the population's size: `N`, its
            expectation `E_N`, or the expected density `D` per km².
        occasions: Their number, or one for each session.
        effort: A table of `trap`, `occasion` and `effort`.
        detector: Of the counts: `"count"` or `"presence"`.
        detection: The detection function; by default `"halfnormal_hazard"`.
        formula: Of `D` and of the detection function's parameters.
        marking_traps: Where animals are marked, at the baseline `lam0_marking` among the parameters.
        marking_occasions: For how long.
        marking_detector: `"proximity"`, `"count"` or `"multi"`.
        marked: Without such traps, how many animals of each session are marked at random; or `"natural"`, with
            the parameter `marked_share`.
        seed: For the random numbers.

    Returns:
        A named tuple of the `sightings`, the `counts` and any `marking`.

    Examples:
        >>> truth = {"N": 60, "lam0": 0.4, "sigma": 700}
        >>> scr.simulate_mark_resight(data, space, truth, marked=15, seed=1).sightings.n <= 15
        True
    """
    rng = as_generator(seed)
    plan = _plan(traps, space, occasions, effort, detector)
    survey, values = planned_counts(plan, space, of_sighting(parameters, formula), detection, formula, rng)
    cages = None
    if marking_traps is not None:
        cages, _, _ = planned_layouts(marking_traps, None, dict.fromkeys(plan.sessions, marking_occasions), space)
    return resighted(
        watched(survey, values, parameters, rng), parameters, Marking(marked, cages, marking_detector), rng
    )
