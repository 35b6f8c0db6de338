"""The simulator of spatial capture-recapture."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.coordinates import coordinate_roles, read_coordinates
from scr_models.data.counts import Counts
from scr_models.data.layout import ONE_SESSION, Layout
from scr_models.data.plane import Plane
from scr_models.data.searches import Searches
from scr_models.data.telemetry import Telemetry
from scr_models.errors import DataError, listing, warn, whole
from scr_models.formulas.cells import cell_predictor, classes_in
from scr_models.formulas.parsing import Formulas, parse_formulas
from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.sampling import (
    MOST_VALUES,
    Cohort,
    batches,
    cohort,
    cohort_at,
    draw_histories,
    pick,
    with_places,
)
from scr_models.modelling.description import Description
from scr_models.modelling.family import Family
from scr_models.modelling.simulation import (
    NO_ANIMALS,
    Parameters,
    as_recorded,
    counts_in,
    design_for,
    draw_covariates,
    draw_kinds,
    population_size,
    settle,
)
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.progress import shows_progress
from scr_models.readers.sessions import Occasions, session_labels, sessions_in, settle_sessions
from scr_models.readers.traps import read_layouts
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import plane_of
from scr_models.tables.labels import in_order, natural
from scr_models.tables.read import read_table
from scr_models.zoo.spatial import blurring
from scr_models.zoo.spatial.discrete import SCR
from scr_models.zoo.spatial.family import Spaces, detection_parameters, words_for
from scr_models.zoo.spatial.tracks import draw_fixes

NO_DETECTIONS = (
    pd.DataFrame(columns=["animal", "trap", "occasion", "count", "removed"]).astype(int).astype({"removed": bool})
)


class Planned(NamedTuple):
    layouts: tuple[Layout, ...]
    plane: Plane
    totals: bool  # whether effort is in total


def planned_layouts(traps: object, effort: object, occasions: Occasions, space: object) -> Planned:
    """Bare traps are in the state-space's plane."""
    if isinstance(traps, Captures | Counts):
        if effort is not None or occasions is not None:
            raise DataError("A survey brings its own effort and occasions. To change them, pass its traps: data.traps.")
        return Planned(traps.layouts, traps.plane, traps.totals)
    table = read_table(traps, name="traps")
    usage = None if effort is None else read_table(effort, name="effort")
    plane = plane_of(space)
    states_its_plane = table.crs or coordinate_roles(table) == ("longitude", "latitude") or table.unit("x")
    placed = (
        read_coordinates(table, None, None) if states_its_plane else read_coordinates(table, plane.crs, plane.units)
    )
    sessions = settle_sessions(table, usage, listed=sessions_in(occasions))
    listed = [session_labels(part) for part in (table, usage) if part is not None]
    sessions += [name for labels in listed if labels is not None for name in labels]
    if effort is None and occasions is None and not table.candidates("effort") and not table.occasion_columns():
        raise DataError("Say how long the survey runs: pass occasions= or effort=.")
    array = read_layouts(table, placed, usage, in_order(sessions) or [ONE_SESSION], occasions)
    return Planned(tuple(array.layouts), array.plane, array.in_total)


def with_removals(rows: pd.DataFrame, chance: float, rng: np.random.Generator) -> pd.DataFrame:
    """Each occasion with a capture is an animal's last with this chance."""
    visits = rows.groupby(["animal", "occasion"]).ngroup()
    fatal = (rng.random(len(rows)) < chance)[visits]
    last = rows["occasion"].where(fatal).groupby(rows["animal"]).transform("min")
    return rows.assign(removed=rows["occasion"] == last)[~(rows["occasion"] > last)]


def empty_survey(planned: Planned, detector: str) -> Captures:
    layouts, plane, totals = planned
    if layouts[0].searched:
        return Searches(layouts, NO_ANIMALS, NO_DETECTIONS.assign(x=0.0, y=0.0), detector, totals, plane)
    return Captures(layouts, NO_ANIMALS, NO_DETECTIONS, detector, totals, plane)


def caught(
    survey: Encounters, detector: str, theta: np.ndarray, animals: Cohort, numbers: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """The detections of animals with these numbers."""
    if detector == "single" and len(batches(survey, animals)) > 1:
        raise DataError(
            "Animals compete for single-catch traps, and these are too many to simulate at once. Use fewer."
        )
    rows, places = draw_histories(replace(survey, detector=detector), theta, animals, rng), {}
    if survey.sessions[animals.session].searched:
        rows, xy = with_places(survey, theta, animals, rows, rng)
        places = {"x": xy[:, 0], "y": xy[:, 1]}
    return pd.DataFrame(rows, columns=["animal", "trap", "occasion", "count"]).assign(
        animal=numbers[rows[:, 0]], **places
    )


class _Population(NamedTuple):
    session: np.ndarray
    xy: np.ndarray
    kind: np.ndarray
    detections: pd.DataFrame


def _has_uneven_shares(law: object) -> bool:
    return isinstance(law, Mapping) and len(set(law.values())) > 1


def with_classes(animals: pd.DataFrame, family: Family, values: Values, rng: np.random.Generator) -> pd.DataFrame:
    """The animals in the classes that the density formula gives them."""
    traits = family.description.layered_traits
    layers = pick(family.support.habitat.shares(values, np).sum(axis=0), rng, len(animals))
    for trait, codes in zip(traits, np.unravel_index(layers, [trait.n_nodes for trait in traits]), strict=True):
        animals = animals.assign(**{trait.name: pd.Categorical.from_codes(codes, trait.levels)})
    return animals


def draw_cells(description: Description, values: Values, size: int, rng: np.random.Generator) -> np.ndarray:
    """Each animal's cell among those of all sessions, by the density of its own class."""
    cell, habitat = np.zeros(size, dtype=int), description.habitat
    layers = np.array([description.layer_of_kind[kinds[0]] for kinds in description.kinds.of_animal[:size]] or 0)
    for layer, weights in enumerate(np.exp(habitat.cell_weights(values, np)).reshape(habitat.n_layers, -1)):
        members = np.broadcast_to(layers == layer, size)
        cell[members] = pick(weights, rng, members.sum())
    return cell


def _place_and_catch(
    family: SCR, values: Values, size: int, continuous: bool, as_visits: bool, rng: np.random.Generator
) -> _Population:
    survey, theta, cells = family.support.survey, family.support.theta(values), family.support.cells(values, np)
    survey, detector = (replace(survey, bursts=False), "count") if as_visits else (survey, family.data.detector)
    cell = draw_cells(family.description, values, size, rng)
    kind = draw_kinds(family.description, values, size, rng)
    session, xy, parts = np.searchsorted(survey.cell_starts, cell, side="right") - 1, np.zeros((size, 2)), []
    for index, (space, layout) in enumerate(zip(family.description.spaces, family.support.layouts, strict=True)):
        who = np.flatnonzero(session == index)
        for some in np.array_split(who, len(who) * len(layout.traps) // MOST_VALUES + 1):
            place = cell[some] - survey.cell_starts[index]
            xy[some] = space.scatter(place, rng) if continuous else space.xy[place]
            if continuous:
                group = cohort_at(survey, index, kind[some], xy[some])
            else:
                group = cohort(survey, cells.distances, index, kind[some], place)
            parts.append(caught(survey, detector, theta, group, some, rng))
    return _Population(session, xy, kind, pd.concat(parts, ignore_index=True))


def _collared(
    family: SCR,
    values: Values,
    animals: pd.DataFrame,
    everyone: _Population,
    who: np.ndarray,
    fixes: int,
    linked: bool,
    rng: np.random.Generator,
) -> Telemetry:
    """Simulated telemetry. Animals that are not linked get other centres, anywhere."""
    description, survey, parts = family.description, family.support.survey, []
    theta, use = family.support.theta(values), description.predictors.get("use")
    for animal, session in zip(who, everyone.session[who], strict=True):
        space, here = description.spaces[session], survey.sessions[session]
        sigma = np.exp(theta[1, survey.profile(everyone.kind[animal], 0, here.setting[here.effort > 0][0])])
        centre = everyone.xy[animal] if linked else space.xy[rng.integers(len(space))]
        log_use = use.linked(values, np)[description.habitat.cells_of(session)] if use else None
        parts.append(draw_fixes(description.rule.falloff, space, centre, sigma, log_use, fixes, rng))
    return Telemetry(
        as_recorded(animals.iloc[who]), np.repeat(np.arange(len(who)), fixes), np.concatenate(parts), linked
    )


@shows_progress
def simulate_captures(
    traps: object,
    space: Spaces,
    parameters: Parameters,
    *,
    occasions: Occasions = None,
    effort: object = None,
    detector: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    covariates: Covariates = None,
    removal: float = 0,
    continuous: bool = False,
    cost: object = None,
    distances: object = None,
    collars: int = 0,
    fixes: int = 20,
    linked: bool = True,
    flanks: bool = False,
    seed: Seed = None,
    population: bool = False,
) -> Any:
    """Simulate a survey for any of the three SCR factories. It may have no captures.

    Args:
        traps: A table of traps in the state-space's coordinates, or a survey whose traps, or searches, and effort to
            use.
        space: The habitat, or a dict with one for each session.
        parameters: The model's, by the names that a fit gives them, and the population's size over all sessions: `N`,
            its expectation `E_N`, or the expected density `D` per km². With `p_identified`, the survey has unidentified
            counts; and with `dispersion`, its counts are negative binomial.
        occasions: Their number, or one for each session. By default, the last with effort or a capture.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and a column for
            each occasion. 0 is a trap switched off. By default it is 1 throughout.
        detector: `"proximity"` unless the survey says otherwise.
        detection: `"halfnormal"`, `"exponential"`, `"hazard_rate"` or `"logistic"`, with the baseline `p0`;
            `"halfnormal_hazard"` or `"exponential_hazard"`, with `lam0`. By default half-normal: in probability at
            proximity detectors, and in hazard at the others.
        formula: One or a list. Slopes such as `D_coef` are given in the parameters, as a list or a dict by term. A
            smooth or a random effect is drawn, given its sd.
        covariates: The animals' own: shares as in `{"sex": {"female": 0.6, "male": 0.4}}`, or a `pm.X.dist(...)`. For
            classes that the density formula names, list their levels: `D_coef` sets their shares.
        removal: The chance that a capture is fatal.
        continuous: Whether centres lie anywhere in their cells, as `scr0` has it, or at the cells' centres.
        cost: Fixed costs of movement: a covariate's name, or anything that `with_covariates` takes.
        distances: Your own distances, as (cell, trap); `inf` where there is no path.
        collars: How many animals have telemetry.
        fixes: The number of each.
        linked: Whether the collars are on animals that were caught, or on others.
        flanks: Whether each photograph shows one flank, so that an animal may get two IDs, such as 7L and 7R. The
            parameters may then give `both_share`, and `both_flanks_known`, the share of animals known otherwise.
        seed: For the random numbers.
        population: Whether also to return a table of all animals, with their centres and whether they were `detected`.

    Returns:
        The `Captures`; or with `population=True`, those and the table.

    Examples:
        >>> scr.simulate_captures(data.traps, space, {"N": 50, "p0": 0.2, "sigma": 600}, occasions=5, seed=1).n <= 50
        True
    """
    rng, planned = as_generator(seed), planned_layouts(traps, effort, occasions, space)
    empty = empty_survey(planned, detector or str(getattr(traps, "detector", "proximity")))
    of_identity = {name: parameters[name] for name in blurring.SHARES[: 3 if flanks else 1] if name in parameters}
    parameters, is_blurred = (
        {name: one for name, one in parameters.items() if name not in of_identity},
        bool(flanks or of_identity),
    )
    if is_blurred and (empty.fitted_as == "multi" or planned.layouts[0].searched or removal or (flanks and collars)):
        raise DataError(
            "Flanks and unidentified detections are simulated at proximity or count detectors, with no removals; and "
            "flanks with no collars."
        )
    detection = detection or ("halfnormal_hazard" if "both_share" in of_identity else None)
    detection, names = detection_parameters(empty, detection, formula)
    formulas = parse_formulas(formula, [*names, "D", "cost", "use"])
    of_cells = [formulas[name].text for name in ("cost", "use") if name in formulas]
    landscape = SCR.of(
        "simulation", empty, space, detection, of_cells, None, cost, distances, counts_in(parameters)
    ).description
    if continuous and not landscape.straight:
        raise DataError("Least-cost and given distances are between cells' centres, so continuous=True cannot apply.")
    size = population_size(parameters, sum(habitat.area for habitat in landscape.spaces), rng)
    animals = draw_covariates(covariates, size, rng)
    classes = classes_in(formulas.get("D"), empty, landscape.spaces, animals.columns[2:])

    def settled(animals: pd.DataFrame, given: Parameters) -> tuple[SCR, dict[str, np.ndarray]]:
        design = design_for(animals, list(empty.layouts), formulas, names, words_for(formulas), empty.totals, classes)
        density = cell_predictor("D", formulas.get("D"), empty, landscape.spaces, design.traits)
        design = design._replace(predictors=landscape.predictors | design.predictors | {"D": density})
        return settle(SCR(replace(landscape, **design._asdict())), given, rng)

    family, values = settled(animals, parameters)
    if classes:
        if uneven := [name for name in classes if _has_uneven_shares((covariates or {})[name])]:
            warn(f"The density formula sets the shares of {listing(uneven)}, so those given are not used.")
        animals = with_classes(animals, family, values, rng)
        family, values = settled(animals, values)

    session, xy, _, rows = everyone = _place_and_catch(family, values, size, continuous, is_blurred, rng)
    if is_blurred:
        shape = np.exp(family.support.theta(values)[2, 0]) if family.support.dispersion else None
        rows = blurring.in_streams(rows, of_identity, flanks, shape, rng)
        if "p_identified" in of_identity:
            empty = replace(empty, unidentified=blurring.unidentified_counts(rows, session, empty))
        rows = rows[rows["side"] != blurring.NOT_IDENTIFIED]
        rows = rows if empty.detector == "count" else rows.assign(count=1)
    detections = with_removals(rows, removal, rng)
    animals = as_recorded(animals.iloc[:size]).assign(session=np.array(empty.sessions, dtype=object)[session])
    seen = sorted(set(detections["animal"]), key=lambda animal: (natural(animals["session"][animal]), animal))
    detections = detections.assign(animal=pd.Index(seen, dtype=int).get_indexer(detections["animal"]))
    detections = detections.sort_values(["animal", "trap", "occasion"], ignore_index=True)
    by_side, detections = detections, blurring.merged(detections, empty.detector) if is_blurred else detections
    data = replace(empty, animals=as_recorded(animals.iloc[seen]), detections=detections)
    if flanks:
        data = blurring.split_by_flank(data, by_side, blurring.share(of_identity, "both_flanks_known", 0), rng)
    if (collars := whole("collars", collars, zero=True)) and len(pool := np.array(seen) if linked else np.arange(size)):
        who = np.sort(rng.choice(pool, min(collars, len(pool)), replace=False))
        data = replace(
            data, telemetry=_collared(family, values, animals, everyone, who, whole("fixes", fixes), linked, rng)
        )
    if population:
        return data, animals.assign(x=xy[:, 0], y=xy[:, 1], detected=np.isin(np.arange(size), seen))
    return data
