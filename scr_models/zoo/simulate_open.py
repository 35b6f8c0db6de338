"""The simulator of open populations in space."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.distances import Distances
from scr_models.errors import DataError
from scr_models.formulas.parsing import Formulas
from scr_models.likelihood.sampling import Cohort
from scr_models.model.guises import guises_of
from scr_models.model.protocols import SurveyModel, ended
from scr_models.model.simulation import (
    NO_ANIMALS,
    Parameters,
    counts_in,
    draw_covariates,
)
from scr_models.model.states import Animals
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.parts.assembly import Request
from scr_models.parts.declaration import Declaration
from scr_models.parts.open.gathering import in_time
from scr_models.parts.open.options import life_options
from scr_models.parts.open.simulating import (
    LifeSimulation,
    as_captures_over_time,
    drawing,
    living_table,
    planned_recoveries,
    planned_states,
    released_in,
    stand_in,
    with_ends,
    with_removed,
)
from scr_models.parts.open.times import Times
from scr_models.parts.others import with_counts
from scr_models.parts.traps import Traps
from scr_models.populations.open.paths import Beginnings, Paths, draw_paths, one_of_each
from scr_models.progress import shows_progress
from scr_models.readers.sessions import Occasions
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import StateSpace
from scr_models.surveys.transects.counts import CountsOverTime, TransectCounts
from scr_models.surveys.transects.simulate import simulate_in_habitat
from scr_models.surveys.traps.following import follow
from scr_models.surveys.traps.replicates import caught
from scr_models.surveys.traps.simulate import NO_DETECTIONS, empty_survey, planned_layouts
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.surveys.user import UserSurvey
from scr_models.zoo.integrated import Detections, survey_parts
from scr_models.zoo.simulate_integrated import as_plan


def _planned_surveys(
    traps: object, space: StateSpace, parameters: Parameters, detection: Detections, **design: Any
) -> dict[str, Declaration]:
    """Each survey's part, with no records. One survey has no name."""
    is_survey = (Captures, Distances, Declaration, Mapping)
    if isinstance(traps, Mapping) and traps and all(isinstance(one, is_survey) for one in traps.values()):
        if stated := [name for name, value in design.items() if value is not None]:
            raise DataError(f"Each of several surveys brings its own design. Leave {stated[0]}= out.")
        plans = {name: as_plan(part) for name, part in survey_parts(traps, detection).items()}
        counts = {
            name: "negative_binomial" if {"dispersion", ended("dispersion", name)} & set(parameters) else "poisson"
            for name in plans
        }
        return {
            name: with_counts({name: part}, counts[name] if part.has_counts else None)[name]
            for name, part in plans.items()
        }
    planned = planned_layouts(traps, design["effort"], design["occasions"], space)
    if len(planned.layouts) < 2:
        raise DataError("An open population needs two sessions or more, as in occasions={2023: 5, 2024: 5}.")
    empty = empty_survey(planned, design["detector"] or str(getattr(traps, "detector", "proximity")))
    return {"": Traps(empty, detection=cast(str | None, detection), counts=counts_in(parameters))}


def _near_the_traps(
    drawn: LifeSimulation, first: Beginnings, guises: np.ndarray, rng: np.random.Generator
) -> Beginnings:
    """Each released animal's cell, given that it was caught."""
    survey, *others = drawn.specification.surveys
    if others or not isinstance(survey, TrapSurvey) or survey.data.detector == "single":
        raise DataError("releases= takes one survey at traps that do not fill up. Simulate the whole population.")
    assert drawn.process.ground is not None
    cells = first.cell.copy()
    for session in np.unique(first.session):
        who = np.flatnonzero(first.session == session)
        chances = -np.expm1(survey.log_missed(drawn.values, session, np)) * drawn.process.ground.settling
        cells[who] = one_of_each(chances[guises[drawn.cohort[who], session, first.condition[who]]], rng)
    return first._replace(cell=cells)


def _at_traps(
    survey: TrapSurvey,
    values: Values,
    guises: np.ndarray,
    cells: np.ndarray,
    released: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The detections, each with its `session`. An animal is certain to be caught in that of its release."""
    theta = survey.array.theta(values)
    parts = []

    def catch(animals: Cohort, numbers: np.ndarray) -> np.ndarray:
        is_new = released[numbers] == animals.session
        each = []
        for some, detected in [(~is_new, False), *([(is_new, True)] if is_new.any() else [])]:
            group = Cohort(animals.session, *(part[some] for part in animals[1:]))
            each.append(
                caught(
                    survey.array.encounters, survey.data.detector, theta, group, numbers[some], rng, detected=detected
                )
            )
        parts.append(pd.concat(each).assign(session=animals.session))
        return parts[-1][["animal", "trap"]].to_numpy()

    follow(survey, guises, cells, catch)
    return pd.concat(parts, ignore_index=True)


def _elsewhere(
    drawn: LifeSimulation, survey: SurveyModel, guises: np.ndarray, paths: Paths, total: float, rng: np.random.Generator
) -> Any:
    """Transects, or a survey of the user's own kind."""
    spec = drawn.specification
    if isinstance(survey, TransectCounts):
        totals = CountsOverTime(survey, spec.population, spec.data).totals(total, drawn.values, np)
        return simulate_in_habitat(survey, totals, drawn.values, rng)
    animal, session = np.nonzero(guises >= 0)
    animals = Animals(session, guises[animal, session], paths.cell[animal, session])
    return cast(UserSurvey, survey).simulate(drawn.values, animals, spec.data.animals.iloc[animal], rng)


@shows_progress
def simulate_open(
    traps: object,
    space: StateSpace,
    parameters: Parameters,
    *,
    occasions: Occasions = None,
    effort: object = None,
    releases: Sequence[int] | None = None,
    times: Times = None,
    movement: str = "static",
    detector: str | None = None,
    detection: Detections = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    states: Sequence[object] | None = None,
    emigration: str | None = None,
    collars: float = 0,
    removal: float = 0,
    unmarked: bool = False,
    after_last: bool = False,
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate a survey for `scr_open`.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps, or searches, and effort to
            use. Or a dict of named surveys, as `scr_open` takes them.
        space: The habitat of all the sessions.
        parameters: The model's, with `N_super` or its expectation `E_N_super`. With `recovery`, animals are found dead;
            with `entry` they enter in POPAN's form; and with `p_classified` some states go unrecorded, as U.
        occasions: `{session: its number of occasions}`, unless the traps or the effort have sessions.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and a column for
            each occasion. 0 is a trap switched off. By default it is 1 throughout.
        releases: For `given="first_capture"`, the number of animals that are first caught in each session, in place
            of `N_super` and `f`. With the parameter `transient`, some only pass through.
        times: The time of each session; by default from their names.
        movement: `"static"`, `"independent"`, `"normal"` or `"exponential"`.
        detector: `"proximity"` unless the survey says otherwise.
        detection: `"halfnormal"`, `"exponential"`, `"hazard_rate"` or `"logistic"`, with the baseline `p0`;
            `"halfnormal_hazard"` or `"exponential_hazard"`, with `lam0`. By default half-normal: in probability at
            proximity detectors, and in hazard at the others.
        formula: One or a list, of the parameters of detection, density, `phi`, `f` and `dispersal`.
        covariates: The animals' own: shares as in `{"sex": {"female": 0.6, "male": 0.4}}`, or a `pm.X.dist(...)`. For
            classes that the density formula names, list their levels: `D_coef` sets their shares.
        states: Their names. The parameters then need the matrix `transition`, and may give the shares `entry_state`.
        emigration: `"random"`, with the parameter `leave`; or `"markov"`, with `stay_away` too.
        collars: The share of the animals whose fates are known from their first capture on.
        removal: The chance that a capture is fatal. Recruits follow the animals left, so fewer than `N_super` enter.
        unmarked: Whether animals that were never caught are found dead too.
        after_last: Whether deaths are recorded after the last session too.
        seed: For the random numbers.
        population: Whether also to return a table of each animal in each session that it was alive in.

    Returns:
        The `Captures`, or a dict of the surveys; or with `population=True`, those and a table of the living animals
        in each session.

    Examples:
        >>> truth = {"N_super": 150, "p0": 0.2, "sigma": 700, "phi": 0.7, "f": 0.3, "dispersal": 500}
        >>> scr.simulate_open(data.traps, space, truth, occasions={1: 5, 2: 5}, movement="normal", seed=1).sessions
        ['1', '2']
    """
    rng = as_generator(seed)
    parts = _planned_surveys(traps, space, parameters, detection, effort=effort, occasions=occasions, detector=detector)
    if removal and len(parts) > 1:
        raise DataError("removal= takes one survey, since nothing says when each of several ran. Leave it out.")
    data, when = in_time(parts, space, times, linked=True)
    released = released_in(parameters, releases, len(when), unmarked, rng)
    empty = (
        data.data
        if data.together is None
        else Captures(data.data.layouts, NO_ANIMALS, NO_DETECTIONS, "proximity", False, data.data.plane)
    )
    animals = draw_covariates(covariates, len(released), rng)
    recoveries = planned_recoveries(parameters, unmarked, after_last)
    seasons = stand_in(
        empty, animals, when, released, has_places=True, recoveries=recoveries, **planned_states(states, parameters)
    )
    life = life_options(times, None if releases is None else "first_capture", movement, emigration, False, "per_animal")
    drawn = drawing(Request(parts, space, formula, life=life._replace(seasons=seasons)), parameters, len(released), rng)
    spec = drawn.specification
    marked = next(one for one in spec.surveys if not isinstance(one, TransectCounts))
    of_cohorts = guises_of(drawn.process.rates.design.cohorts, marked.states.classes)
    first = drawn.beginnings(released, rng)
    first = _near_the_traps(drawn, first, of_cohorts, rng) if life.is_conditional else first
    paths = draw_paths(drawn.process, drawn.cohort, first, rng)
    guises = np.where(paths.condition >= 0, of_cohorts[drawn.cohort[:, None], range(len(when)), paths.condition], -1)
    is_caught = np.zeros(guises.shape, dtype=bool)
    surveys: dict[str, Any] = {}
    for survey in spec.surveys:
        if isinstance(survey, TrapSurvey):
            rows = with_removed(
                drawn, _at_traps(survey, drawn.values, guises, paths.cell, released, rng), paths, removal, rng
            )
            surveys[survey.name] = as_captures_over_time(drawn, survey.data, rows, paths, rng)
            is_caught[rows["animal"], rows["session"]] = True
            continue
        surveys[survey.name] = _elsewhere(drawn, survey, guises, paths, parameters.get("E_N_super", len(released)), rng)
        for session, part in surveys[survey.name].items() if isinstance(survey, UserSurvey) else ():
            is_caught[
                animals["individual"][: len(released)].isin(part.individuals), spec.data.sessions.index(session)
            ] = True
    at_traps = [name for name, one in surveys.items() if isinstance(one, Captures)]
    if (recoveries or collars) and not at_traps:
        raise DataError("Recoveries and fates are kept with a survey at traps, and there is none. Leave them out.")
    for name in at_traps[:1]:
        surveys[name] = with_ends(drawn, surveys[name], paths, is_caught, collars, rng)
    result = surveys.get("", surveys)
    return (result, living_table(drawn, paths, is_caught)) if population else result
