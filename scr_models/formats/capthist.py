"""secr's and openCR's `capthist` and `mask` objects, from R's data files."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.captures import DETECTORS, Captures
from scr_models.data.histories import SESSION_TIME, Histories
from scr_models.data.resightings import PartlyMarked
from scr_models.errors import DataError, listing, warn
from scr_models.formats.r_objects import (
    RTables,
    animal_names,
    as_read,
    covariates_of,
    in_sessions,
    sessions_of,
    tables_of,
    whole_object,
)
from scr_models.formats.secr_resight import in_stages, per_occasion
from scr_models.limits import within_limit
from scr_models.readers.captures import read_captures
from scr_models.readers.histories import read_histories
from scr_models.readers.searches import read_searches
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import as_label
from scr_models.tables.read import read_table
from scr_models.tables.rfiles import RValue

SEARCHES = {
    "polygon": ("polygon", "count"),
    "polygonX": ("polygon", "multi"),
    "transect": ("line", "count"),
    "transectX": ("line", "multi"),
}
REFUSED = {
    "Tn": "sightings whose mark could not be seen",
    "nontarget": "catches of other species",
    "n.mash": "clusters of traps that were mashed into one, whose density would be that of them all",
}
TELEMETRY = "telemetry"


def _detectors(history: RValue) -> np.ndarray:
    return history.attributes["traps"].attributes["detector"].value


def _varying(owner: RValue) -> dict[str, pd.DataFrame]:
    """Each time-varying covariate, with a column for each occasion or session."""
    if (named := owner.attributes.get("timevaryingcov")) is None:
        return {}
    table = owner.attributes["covariates"].frame()
    return {
        name: table[list(one.value)] if one.value.dtype == object else table.iloc[:, one.value.astype(int) - 1]
        for name, one in named.parts().items()
    }


def _animals(history: RValue) -> pd.DataFrame:
    animals = pd.DataFrame({"individual": animal_names(history)}).join(
        covariates_of(history.attributes.get("covariates"))
    )
    for name, table in _varying(history).items():
        animals = animals.assign(**{f"{name}_{k}": table.iloc[:, k - 1] for k in range(1, table.shape[1] + 1)})
    return animals


def _fixes(history: RValue) -> dict[str, RValue]:
    fixes = history.attributes.get("telemetryxy") or history.attributes.get("xylist")
    return fixes.parts() if fixes and fixes.value else {}


def _unsqueezed(captures: pd.DataFrame) -> pd.DataFrame:
    """openCR keeps each distinct history once, with the number of its animals in freq."""
    if "freq_covariate" not in captures:
        return captures
    if not ((times := captures["freq_covariate"]) >= 0).all() or (times % 1).any():
        raise DataError("Its covariate freq is not how many animals have each history. Rename it in R.")
    within_limit("animal-occasions", times.sum(), "Check freq.")
    rows = np.repeat(np.arange(len(captures)), times.astype(int))
    copies, number = captures.drop(columns="freq_covariate").iloc[rows], pd.Series(rows).groupby(rows).cumcount() + 1
    names = zip(map(as_label, copies["individual"]), number, strict=True)
    return copies.assign(individual=[name if k == 1 else f"{name}#{k}" for name, k in names])


def _of_session(history: RValue) -> RTables:
    places, counts = history.attributes["traps"], np.nan_to_num(history.array())
    shape, usage = places.attributes.get("polyID"), places.attributes.get("usage")
    labels = places.row_names() if shape is None else shape.array()
    in_turn = shape.attributes["levels"].value if shape and "levels" in shape.attributes else pd.unique(labels)
    traps = pd.DataFrame({"trap": in_turn[np.isin(in_turn, labels)]})
    traps = traps.join(covariates_of(places.attributes.get("covariates")))
    if counts.ndim == 2:  # before secr 3.0, each entry was the number of a trap
        counts = np.sign(counts)[..., None] * (np.abs(counts)[..., None] == np.arange(1, len(traps) + 1))
    effort = np.ones((len(traps), counts.shape[1])) if usage is None else usage.array().reshape(len(traps), -1)
    if not (trapping := np.broadcast_to(_detectors(history) != TELEMETRY, counts.shape[1])).all():
        # Fixes have occasions of their own, at a last detector that stands for no place.
        counts, effort, traps = counts[:, trapping, :-1], effort[:-1, trapping], traps[:-1]
    captures, _, by_occasion = tables_of(counts, _animals(history), traps, effort, _fixes(history))
    for name, table in _varying(places).items():
        by_occasion[name] = table.to_numpy()[: len(traps), trapping].ravel()
        traps = traps.drop(columns=name, errors="ignore")
    x, y = places.frame().to_numpy(dtype=float).T[:2]
    traps = pd.DataFrame({"trap": labels, "x": x, "y": y}).merge(traps)
    if shape is not None:
        # secr lists the places by detector, then by occasion, then by animal.
        captures = captures.iloc[np.argsort(pd.Index(in_turn).get_indexer(captures["trap"]), kind="stable")]
        x, y = history.attributes["detectedXY"].array().astype(float).T
        captures = captures.iloc[np.repeat(np.arange(len(captures)), captures["count"].astype(int))]
        captures = captures.drop(columns="count").assign(x=x, y=y)
    return RTables(_unsqueezed(captures), traps, by_occasion)


def _primaries(value: RValue) -> tuple[list[str], np.ndarray] | None:
    """The sessions that join() made one array of, and that of each occasion. Within one, the intervals are 0."""
    intervals, named = value.attributes.get("intervals"), value.attributes.get("sessionlabels")
    if isinstance(value.value, list) or intervals is None or not intervals.value.any():
        return None
    session = np.append(0, np.cumsum(intervals.value > 0))
    names = [*map(as_label, named.value)] if named else []
    return names if len(set(names)) == session[-1] + 1 else [str(k + 1) for k in range(session[-1] + 1)], session


def _by_session(value: RValue) -> dict[str, RTables]:
    if (primaries := _primaries(value)) is None:
        return {session: _of_session(history) for session, history in sessions_of(value).items()}
    (names, session), (captures, traps, effort) = primaries, _of_session(value)

    def part(table: pd.DataFrame, number: int) -> pd.DataFrame:
        table = table[session[table["occasion"] - 1] == number]
        return table.assign(occasion=table["occasion"] - np.argmax(session == number))

    return {name: RTables(part(captures, k), traps, part(effort, k)) for k, name in enumerate(names)}


def capthist_tables(value: RValue) -> RTables:
    return in_sessions(_by_session(value))


def _with_times(tables: RTables, value: RValue, sessions: list[str]) -> RTables:
    if (intervals := value.attributes.get("intervals")) is None or len(sessions) < 2:
        return tables
    times = dict(zip(sessions, np.cumsum([0, *intervals.value[intervals.value > 0]]), strict=False))
    if len(times) < len(sessions):  # sessions at one time, such as several grids
        return tables
    return tables._replace(traps=tables.traps.assign(**{SESSION_TIME: tables.traps["session"].map(times)}))


def _without_traps(value: RValue) -> Histories:
    """openCR keeps a survey with no places as a list of sessions, or as one array with intervals of 0 within each."""
    parts, animals, lengths = [], [], []
    for history in sessions_of(value).values():
        counts = np.nan_to_num(history.array()).reshape(*history.array().shape[:2], -1)
        parts.append(pd.DataFrame(1 * counts.any(axis=2), animal_names(history)))
        animals.append(_animals(history).assign(removed=(counts < 0).any(axis=(1, 2))))
        lengths.append(counts.shape[1])
    intervals = value.attributes["intervals"].value if "intervals" in value.attributes else None
    table, matrix = animals[0], parts[0]
    if len(parts) > 1:
        grouped = pd.concat(animals).groupby("individual", sort=False)
        table = grouped.first().assign(removed=grouped["removed"].any()).reset_index()
        matrix = pd.concat([part.reindex(table["individual"], fill_value=0) for part in parts], axis=1)
        between, intervals = 1.0 if intervals is None else intervals, np.zeros(sum(lengths) - 1)
        intervals[np.cumsum(lengths)[:-1] - 1] = between
    table = table.assign(history=["".join(row) for row in matrix.to_numpy(dtype=str)])
    return read_histories(table.rename(columns={"freq_covariate": "freq"}), intervals=intervals)


def _sightings(histories: dict[str, RValue], attribute: str) -> list[np.ndarray] | None:
    found = [history.attributes.get(attribute) for history in histories.values()]
    return None if any(one is None for one in found) else [one.array() for one in found if one]


def _with_fixes(data: Captures, histories: dict[str, RValue]) -> Captures:
    tables = [
        pd.DataFrame(xy.array()[:, :2].astype(float), columns=["x", "y"]).assign(individual=animal, session=session)
        for session, history in histories.items()
        for animal, xy in _fixes(history).items()
    ]
    if not tables:
        return data
    covariates = pd.concat([_animals(history).assign(session=session) for session, history in histories.items()])
    fixes = pd.concat(tables).merge(covariates.assign(individual=covariates["individual"].map(as_label)), how="left")
    kinds = [history.attributes["traps"].attributes.get("telemetrytype") for history in histories.values()]
    are_caught = fixes["individual"].isin(data.animals["individual"])
    is_apart = any(kind and "independent" in kind.value for kind in kinds)
    return data.with_telemetry(fixes, linked=are_caught.any() and not is_apart)


def _refuse_what_is_not_modelled(name: str, objects: list[RValue]) -> None:
    for attribute, what in REFUSED.items():
        if any(np.any(one.attributes[attribute].value) for one in objects if attribute in one.attributes):
            raise DataError(
                f"{name} has {what} ({attribute}), which no model here takes. To do without that, set the attribute "
                f"{attribute} to NULL in R."
            )


def from_capthist(
    name: str, value: RValue, detector: str | None, options: dict[str, Any]
) -> Captures | Histories | PartlyMarked:
    """`options` are the `crs`, `units` and `sessions` of `read_captures`."""
    with whole_object(name):
        histories = sessions_of(value)
        _refuse_what_is_not_modelled(name, [value, *histories.values()])
        if "traps" not in next(iter(histories.values())).attributes:
            return _without_traps(value)
        kinds = {str(kind) for history in histories.values() for kind in _detectors(history)}
        kinds = kinds - {TELEMETRY} or kinds
        if strange := kinds - {*DETECTORS, *SEARCHES}:
            raise DataError(
                f"{name} has detectors of the kind {listing(strange)}, which are not read. Take a subset in R."
            )
        marks = [history.attributes["traps"].attributes.get("markocc") for history in histories.values()]
        is_resighted = any(markocc is not None and not markocc.value.all() for markocc in marks)
        if len(kinds) > 1 and not is_resighted:
            raise DataError(f"{name} mixes the detectors {listing(sorted(kinds))}. Split it in R, and use integrated.")
        if detector is not None and {detector} != kinds:
            warn(f"{name} states the detector {listing(sorted(kinds))}, but it is read as {detector}, as was asked.")
        by_session, kind = _by_session(value), detector or min(kinds)
        tables = _with_times(in_sessions(by_session), value, list(by_session))
        captures, traps, effort = as_read(tables, name, list(by_session))
        if kind in SEARCHES:
            if is_resighted:
                raise DataError(f"{name} is of mark-resight in searches, which mark_resight does not take.")
            shape, kind = SEARCHES[kind]
            searches = read_searches(captures, traps, shape=shape, detector=kind, effort=effort, **options)
            return _with_fixes(searches, histories)
        data = read_captures(captures, traps, effort=effort, detector="count" if is_resighted else kind, **options)
        if not is_resighted:
            return _with_fixes(data, histories)
        stages = []
        for history, markocc in zip(histories.values(), marks, strict=True):
            codes, each = np.ones(1) if markocc is None else markocc.value, _detectors(history)
            trapping = np.broadcast_to(each != TELEMETRY, len(codes))
            stages.append(per_occasion(detector or list(each[each != TELEMETRY]), codes[trapping]))
        survey = in_stages(data, stages, _sightings(histories, "Tu"), _sightings(histories, "Tm"))
        return survey._replace(sightings=_with_fixes(survey.sightings, histories))


def from_mask(name: str, value: RValue, options: dict[str, Any]) -> StateSpace | dict[str, StateSpace]:
    """One state-space, unless its sessions have different masks."""
    with whole_object(name):
        masks, spaces = sessions_of(value), {}
        if any(mask.is_a("linearmask") for mask in masks.values()):
            raise DataError(f"{name} is a linear mask, and state-spaces here are areas.")
        tables = {
            session: mask.frame()
            .iloc[:, :2]
            .set_axis(["x", "y"], axis=1)
            .join(covariates_of(mask.attributes.get("covariates")))
            for session, mask in masks.items()
        }
        first = next(iter(tables.values()))
        for session in list(masks)[: 1 if all(table.equals(first) for table in tables.values()) else None]:
            stated = masks[session].attributes.get("spacing")
            own: dict[str, Any] = options | {"spacing": options["spacing"] or (stated and float(stated.value[0]))}
            spaces[session] = StateSpace.from_points(replace(read_table(tables[session]), name=name), **own)
    return spaces if len(spaces) > 1 else spaces.popitem()[1]
