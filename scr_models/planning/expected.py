"""The animals, recaptures and moves that a survey is expected to have."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.distances import Distances
from scr_models.engines.kernel import Kernel
from scr_models.likelihood.sampling import expected_counts, neighbourhoods, unit_hazard
from scr_models.model.graph import observables
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.survey import TrapSurvey


def surveys_in(data: object) -> list[object]:
    """Those that a simulator returned, one by one."""
    return [one for part in data.values() for one in surveys_in(part)] if isinstance(data, dict) else [data]


def tallied(data: object, rng: np.random.Generator) -> Counter[str]:
    """Those of a simulated survey. Detections on one occasion come in any order."""
    tally = Counter[str]()
    tables = []
    for survey in surveys_in(data):
        if isinstance(survey, Captures):
            rows = survey.detections
            x, y = survey.detection_xy.T
            who = survey.animals["individual"].to_numpy()[rows["animal"]]
            table = rows[["occasion"]].assign(who=who, session=survey.animal_sessions[rows["animal"]], x=x, y=y)
            tables.append(table.loc[table.index.repeat(rows["count"])])
        elif isinstance(survey, Distances):
            tally["animals"] += survey.n
        else:
            counts = getattr(survey, "matrix", None)
            counts = survey.counts if counts is None else counts  # type: ignore[attr-defined]
            tally.update(animals=len(counts), recaptures=counts.sum() - len(counts))
    if tables:
        rows = pd.concat(tables).sample(frac=1, random_state=rng).sort_values(["who", "session", "occasion"])
        is_again = rows["who"].duplicated()
        has_moved = is_again & rows[["x", "y"]].diff().any(axis=1)
        tally.update(animals=np.sum(~is_again), recaptures=is_again.sum(), moves=has_moved.sum())
    return tally


def detected_share(spec: Specification, values: Values) -> tuple[int, float]:
    """The animals with IDs that were detected, and the share of the population that would be on average."""
    n = 0
    share = 0.0
    for _, observable in observables(spec):
        if "n" in observable.observed:
            n += int(observable.observed["n"].value)
            share += float(np.exp(observable.terms(spec.total(values), values, np).log_p_star))
    return n, share


def exact_recaptures(spec: Specification, values: Values) -> dict[str, float]:
    """The recaptures and moves for each animal of the population; none unless the occasions are all alike.

    Each detection is taken to fall at a trap in proportion to its hazard. That slightly understates the moves at
    proximity detectors, where two on one occasion are always at different traps.
    """
    survey, *others = spec.surveys
    engine = spec.engines.lead
    if others or not (isinstance(survey, TrapSurvey) and isinstance(engine, Kernel)):
        return {}
    array = survey.array
    sessions = array.encounters.sessions
    are_alike = not any(np.ptp(one.effort, axis=1).any() or np.ptp(one.setting, axis=1).any() for one in sessions)
    if not are_alike or array.behaviours or array.dispersion or array.availability or sessions[0].searched:
        return {}
    if survey.data.detections["removed"].any():
        return {}
    once = [replace(one, effort=one.effort[:, :1], setting=one.setting[:, :1]) for one in sessions]
    encounters = replace(array.encounters, sessions=once)
    theta = array.theta(values)
    distances = array.cell_distances(values)
    exposure = engine.exposure(values)
    classes = spec.states.classes
    weights = np.exp(spec.states.place_weights(values, np))
    totals = np.zeros(2)
    for session, whole in enumerate(sessions):
        n_occasions = whole.effort.shape[1]
        for kind in np.flatnonzero(classes.kinds.in_population).tolist():
            layer = weights[array.habitat.cells_of(session, classes.layer_of_kind[kind])]
            shares = classes.layer_shares(values)[kind] * layer
            hazard = exposure.hazard(session, kind)
            cells = np.flatnonzero(hazard > 1e-5 * hazard.max())
            for near in neighbourhoods(encounters, theta, distances, session, np.full(len(cells), kind), cells):
                here = cells[near.who]
                detections = expected_counts(near.survey, theta, near.animals).sum(axis=1)
                again = n_occasions * detections * -np.expm1(-hazard[here] / n_occasions) + np.expm1(-hazard[here])
                by_trap = unit_hazard(near.survey, theta, near.animals)[..., 0] * near.survey.sessions[session].effort.T
                same_trap = (by_trap**2).sum(axis=1) / by_trap.sum(axis=1) ** 2
                totals += np.array([again, again * (1 - same_trap)]) @ shares[here]
    return dict(zip(("recaptures", "moves"), totals.tolist(), strict=True))
