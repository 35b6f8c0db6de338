"""The simulators of spatial capture-recapture in a closed population."""

from dataclasses import replace
from numbers import Real
from typing import Any, cast

import numpy as np

from scr_models.data.layout import ONE_SESSION, stacked
from scr_models.data.searched import SHAPES
from scr_models.errors import DataError, choose, whole
from scr_models.formulas.parsing import Formulas, has_formula
from scr_models.model.simulation import Parameters, as_recorded, counts_in
from scr_models.parameters.covariates import Covariates
from scr_models.parts.assembly import Request
from scr_models.parts.declaration import Spaces, require_space
from scr_models.parts.simulating import simulated_population
from scr_models.parts.traps import Traps
from scr_models.progress import shows_progress
from scr_models.readers.searches import with_outlines
from scr_models.readers.sessions import Occasions, session_labels, sessions_in, settle_sessions
from scr_models.readers.shapes import stated_shapes, with_usage
from scr_models.readers.traps import read_layouts
from scr_models.seeds import Seed, as_generator
from scr_models.space.statespace import plane_of
from scr_models.surveys.traps import blurring
from scr_models.surveys.traps.replicates import with_removals
from scr_models.surveys.traps.simulate import (
    Planned,
    catch,
    collar,
    empty_survey,
    of_detected,
    planned_layouts,
)
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.tables.labels import in_order
from scr_models.tables.read import read_table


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
    rng = as_generator(seed)
    planned = planned_layouts(traps, effort, occasions, space)
    empty = empty_survey(planned, detector or str(getattr(traps, "detector", "proximity")))
    of_identity = {name: parameters[name] for name in blurring.SHARES[: 3 if flanks else 1] if name in parameters}
    is_modelled = has_formula(formula, "p_identified")
    parameters = {
        name: value
        for name, value in parameters.items()
        if name not in of_identity or (is_modelled and name == "p_identified")
    }
    is_blurred = bool(flanks or of_identity or is_modelled)
    if is_blurred and (empty.fitted_as == "multi" or planned.layouts[0].searched or removal or (flanks and collars)):
        raise DataError(
            "Flanks and unidentified detections are simulated at proximity or count detectors, with no removals; and "
            "flanks with no collars."
        )
    detection = detection or ("halfnormal_hazard" if "both_share" in of_identity else None)
    if is_modelled or "p_identified" in of_identity:
        empty = replace(empty, unidentified=blurring.no_counts(empty.layouts, empty.plane))
    part = Traps(empty, detection=detection, cost=cost, distances=distances, counts=counts_in(parameters))
    request = Request({"": part}, require_space(space), formula, covariates, continuous=continuous)
    spec, values, table, animals = simulated_population(request, parameters, rng)
    array = cast(TrapSurvey, spec.surveys[0]).array
    if continuous and array.measure != "straight":
        raise DataError("Least-cost and given distances are between cells' centres, so continuous=True cannot apply.")

    xy, rows = catch(array, values, animals, rng, as_visits=is_blurred)
    if is_blurred:
        shape = np.exp(array.theta(values)[2, 0]) if array.dispersion else None
        stated = {"p_identified": blurring.share(of_identity, "p_identified", 1)}
        settings = stacked(array.settings)[blurring.trap_rows(rows, animals.session, empty), rows["occasion"]]
        identified = blurring.identified_by_setting(array, stated | values, np)[settings]
        both = blurring.share(of_identity, "both_share", 0) if flanks else 1
        rows = blurring.in_streams(rows, identified, both, shape, rng)
        if empty.unidentified:
            empty = replace(empty, unidentified=blurring.unidentified_counts(rows, animals.session, empty))
        rows = rows[rows["side"] != blurring.NOT_IDENTIFIED]
        rows = rows if empty.detector == "count" else rows.assign(count=1)
    by_side, seen = of_detected(table, with_removals(rows, removal, rng))
    rows = blurring.merged(by_side, empty.detector) if is_blurred else by_side
    data = replace(empty, animals=as_recorded(table.iloc[seen]), detections=rows)
    if flanks:
        data = blurring.split_by_flank(data, by_side, blurring.share(of_identity, "both_flanks_known", 0), rng)
    pool = seen if linked else np.arange(len(table))
    if (collars := whole("collars", collars, zero=True)) and len(pool):
        who = np.sort(rng.choice(pool, min(collars, len(pool)), replace=False))
        collared = animals._replace(xy=xy).some(who)
        data = replace(
            data, telemetry=collar(array, values, table.iloc[who], collared, whole("fixes", fixes), rng, linked=linked)
        )
    if population:
        return data, table.assign(x=xy[:, 0], y=xy[:, 1], detected=np.isin(np.arange(len(table)), seen))
    return data


@shows_progress
def simulate_searches(
    searched: object,
    space: Spaces,
    parameters: Parameters,
    *,
    shape: str = "polygon",
    detector: str = "count",
    occasions: Occasions = None,
    effort: object = None,
    **options: Any,
) -> Any:
    """Simulate a search of plots or lines.

    The other arguments are those of `simulate_captures`. It and `simulate_open` take the result as their traps.

    Args:
        searched: The plots or lines: a GIS file, shapely shapes or a table of vertices.
        space: The habitat, or a dict with one for each session.
        parameters: `lam0`, `sigma` and any slopes, and the population's size: `N`, `E_N` or `D`.
        shape: `"polygon"` or `"line"`, for a table of vertices.
        detector: `"count"`, or `"multi"` where an animal is found at most once an occasion.
        occasions: Their number, or one for each session. By default, the last with effort or a capture.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and a column for
            each occasion. 0 is a trap switched off. By default it is 1 throughout.
        **options: The other arguments of `simulate_captures`, such as `formula`, `covariates` and `seed`.

    Returns:
        The `Searches`.

    Examples:
        >>> plot = {"trap": "A", "x": [0, 300, 300, 0], "y": [0, 0, 200, 200]}
        >>> cells = scr.StateSpace.from_buffer(dict(plot, trap=list("abcd")), 150, spacing=20)
        >>> scr.simulate_searches(plot, cells, {"N": 40, "lam0": 1, "sigma": 40}, occasions=3, seed=1).detector
        'count'
    """
    plane = plane_of(space)
    shapes = stated_shapes(searched, choose("shape", shape, SHAPES), plane.crs, plane.units, None).in_plane(plane)
    usage = None if effort is None else read_table(effort, name="effort")
    sessions = settle_sessions(shapes.table, usage, listed=sessions_in(occasions))
    for names in (session_labels(table) for table in (shapes.table, usage) if table is not None):
        sessions += [] if names is None else list(names)
    shapes = with_usage(shapes, whole("occasions", occasions) if isinstance(occasions, Real) else 1)
    array = read_layouts(shapes.table, shapes.placed, usage, in_order(sessions) or [ONE_SESSION], occasions, fallback=1)
    layouts = tuple(with_outlines(layout, shapes, shape) for layout in array.layouts)
    return simulate_captures(
        empty_survey(Planned(layouts, plane, array.in_total), detector), space, parameters, **options
    )
