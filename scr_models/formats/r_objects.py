"""secr's `capthist` and `mask` objects and oSCR's `scrFrame`, from R's data files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import DETECTORS, Captures
from scr_models.data.histories import Histories
from scr_models.data.layout import ONE_SESSION
from scr_models.data.resightings import PartlyMarked
from scr_models.errors import DataError, listing, warn
from scr_models.formats.secr_resight import in_stages, per_occasion
from scr_models.readers.captures import read_captures
from scr_models.readers.histories import read_histories
from scr_models.readers.searches import read_searches
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import as_label
from scr_models.tables.read import read_table
from scr_models.tables.rfiles import RValue
from scr_models.tables.roles import KNOWN, key
from scr_models.tables.table import Table

SEARCHES = {
    "polygon": ("polygon", "count"),
    "polygonX": ("polygon", "multi"),
    "transect": ("line", "count"),
    "transectX": ("line", "multi"),
}
NOT_READ = {
    "Tn": "sightings whose mark could not be seen",
    "nontarget": "catches of other species",
    "telemetryxy": "telemetry fixes, which with_telemetry takes as a table",
    "xylist": "telemetry fixes, which with_telemetry takes as a table",
}


class Tables(NamedTuple):
    captures: pd.DataFrame
    traps: pd.DataFrame
    effort: pd.DataFrame


@contextmanager
def _whole(name: str) -> Iterator[None]:
    """R lets anything be given any class."""
    try:
        yield
    except DataError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise DataError(
            f"{name} is not whole ({error!r}). Check it in R, or export its tables with write.csv."
        ) from None


def _covariates(frame: RValue | None) -> pd.DataFrame:
    """A column that is named as a role is only a covariate here."""
    table = pd.DataFrame() if frame is None or not frame.value else frame.frame()
    return table.rename(columns=lambda name: f"{name}_covariate" if key(name) in KNOWN - {"size", "area"} else name)


def _by_session(value: RValue) -> dict[str, RValue]:
    if value.is_a("data.frame") or not isinstance(value.value, list):
        stated = value.attributes.get("session")
        return {as_label(stated.value[0]) if stated else ONE_SESSION: value}
    names = value.attributes["names"].value if "names" in value.attributes else range(1, len(value.value) + 1)
    return dict(zip(map(as_label, names), value.value, strict=True))


def _animal_names(array: RValue) -> np.ndarray:
    names = array.attributes["dimnames"].value[0].value if "dimnames" in array.attributes else None
    return np.arange(1, array.array().shape[0] + 1) if names is None else names


def _tables(counts: np.ndarray, animals: pd.DataFrame, traps: pd.DataFrame, usage: np.ndarray | None) -> Tables:
    """`counts` is (animal, occasion, trap). A negative one is a death."""
    if unseen := int(np.sum(~counts.any(axis=(1, 2)))):
        warn(
            f"{unseen} of its {len(counts)} animals were never detected, and are left out. "
            "If they had marks, count them in marked=."
        )
    occasion, animal, trap = np.nonzero(counts.transpose(1, 0, 2))
    number, names = counts[animal, occasion, trap], traps["trap"].to_numpy()
    captures = animals.iloc[animal].assign(
        trap=names[trap], occasion=occasion + 1, count=np.abs(number), removed=number < 0
    )
    usage = np.ones((len(traps), counts.shape[1])) if usage is None else usage.reshape(len(traps), -1)
    trap, occasion = np.indices(usage.shape).reshape(2, -1)
    return Tables(
        captures, traps, pd.DataFrame({"trap": names[trap], "occasion": occasion + 1, "effort": usage.ravel()})
    )


def _stacked(sessions: dict[str, Tables]) -> Tables:
    each = ([table.assign(session=name) for table in tables] for name, tables in sessions.items())
    return Tables(*(pd.concat(parts, ignore_index=True) for parts in zip(*each, strict=True)))


def _named(tables: Tables, name: str) -> list[Table]:
    return [replace(read_table(table), name=f"{name}'s {part}") for part, table in tables._asdict().items()]


def _detectors(history: RValue) -> np.ndarray:
    return history.attributes["traps"].attributes["detector"].value


def _of_session(history: RValue) -> Tables:
    places, counts = history.attributes["traps"], np.nan_to_num(history.array())
    shape = places.attributes.get("polyID")
    labels = places.row_names() if shape is None else shape.array()
    traps = pd.DataFrame({"trap": pd.unique(labels)}).join(_covariates(places.attributes.get("covariates")))
    if counts.ndim == 2:  # before secr 3.0, each entry was the number of a trap
        counts = np.sign(counts)[..., None] * (np.abs(counts)[..., None] == np.arange(1, len(traps) + 1))
    animals = pd.DataFrame({"individual": _animal_names(history)}).join(
        _covariates(history.attributes.get("covariates"))
    )
    usage = places.attributes.get("usage")
    tables = _tables(counts, animals, traps, usage and usage.array())
    x, y = places.frame().to_numpy(dtype=float).T[:2]
    tables = tables._replace(traps=pd.DataFrame({"trap": labels, "x": x, "y": y}).merge(traps))
    if shape is None:
        return tables
    # secr lists the places by detector within animal within occasion, as `_tables` lists the detections.
    found = tables.captures.iloc[np.repeat(np.arange(len(tables.captures)), tables.captures["count"].astype(int))]
    x, y = history.attributes["detectedXY"].array().astype(float).T
    return tables._replace(captures=found.drop(columns="count").assign(x=x, y=y))


def capthist_tables(value: RValue) -> Tables:
    return _stacked({session: _of_session(history) for session, history in _by_session(value).items()})


def _without_traps(value: RValue) -> Histories:
    """openCR keeps a survey with no places as one array, with 0 for the interval within a session."""
    if isinstance(value.value, list):
        raise DataError("This capthist has several sessions and no traps. In R, make it one with join().")
    counts = np.nan_to_num(value.array()).reshape(*value.array().shape[:2], -1)
    table = pd.DataFrame(
        {
            "individual": _animal_names(value),
            "history": ["".join(row) for row in np.where(counts.any(axis=2), "1", "0")],
        }
    )
    covariates = value.attributes.get("covariates")
    table = table.join(_covariates(covariates)).rename(columns={"freq_covariate": "freq"})
    intervals = value.attributes.get("intervals")
    return read_histories(table.assign(removed=(counts < 0).any(axis=(1, 2))), intervals=intervals and intervals.value)


def _sightings(histories: dict[str, RValue], attribute: str, data: Captures) -> list[np.ndarray] | None:
    found = [histories[session].attributes.get(attribute) for session in data.sessions]
    return None if None in found else [one.array() for one in found if one]


def from_capthist(
    name: str, value: RValue, detector: str | None, options: dict[str, Any]
) -> Captures | Histories | PartlyMarked:
    """`options` are the `crs`, `units` and `sessions` of `read_captures`."""
    with _whole(name):
        histories = _by_session(value)
        first = next(iter(histories.values()))
        for attribute in {one for history in histories.values() for one in history.attributes} & set(NOT_READ):
            warn(f"{name} has {NOT_READ[attribute]}. Those ({attribute}) are not read.")
        if "traps" not in first.attributes:
            return _without_traps(value)
        kinds = {str(kind) for history in histories.values() for kind in _detectors(history)}
        if strange := kinds - {*DETECTORS, *SEARCHES}:
            raise DataError(
                f"{name} has detectors of the kind {listing(strange)}, which are not read. Take a subset in R."
            )
        markocc = first.attributes["traps"].attributes.get("markocc")
        is_resighted = markocc is not None and not markocc.value.all()
        if len(kinds) > 1 and not is_resighted:
            raise DataError(f"{name} mixes the detectors {listing(sorted(kinds))}. Split it in R, and use integrated.")
        if detector is not None and {detector} != kinds:
            warn(f"{name} states the detector {listing(sorted(kinds))}, but it is read as {detector}, as was asked.")
        tables, kind = capthist_tables(value), detector or kinds.pop()
        if "intervals" in value.attributes and options["sessions"] is None and len(histories) > 1:
            options["sessions"] = {
                "session": list(histories),
                "time": np.cumsum([0, *value.attributes["intervals"].value]),
            }
    captures, traps, effort = _named(tables, name)
    if kind in SEARCHES:
        if is_resighted:
            raise DataError(f"{name} is of mark-resight in searches, which mark_resight does not take.")
        return read_searches(
            captures, traps, shape=SEARCHES[kind][0], detector=SEARCHES[kind][1], effort=effort, **options
        )
    if markocc is None or not is_resighted:
        return read_captures(captures, traps, effort=effort, detector=kind, **options)
    stages = per_occasion(detector or list(_detectors(first)), markocc.value)
    data = read_captures(captures, traps, effort=effort, detector="count", **options)
    return in_stages(data, *stages, *(_sightings(histories, attribute, data) for attribute in ("Tu", "Tm")))


def from_mask(name: str, value: RValue, options: dict[str, Any]) -> StateSpace | dict[str, StateSpace]:
    """One state-space, unless its sessions have different masks."""
    with _whole(name):
        masks, spaces = _by_session(value), {}
        if any(mask.is_a("linearmask") for mask in masks.values()):
            raise DataError(f"{name} is a linear mask, and state-spaces here are areas.")
        tables = {
            session: mask.frame()
            .iloc[:, :2]
            .set_axis(["x", "y"], axis=1)
            .join(_covariates(mask.attributes.get("covariates")))
            for session, mask in masks.items()
        }
        first = next(iter(tables.values()))
        for session in list(masks)[: 1 if all(table.equals(first) for table in tables.values()) else None]:
            stated = masks[session].attributes.get("spacing")
            own: dict[str, Any] = options | {"spacing": options["spacing"] or (stated and float(stated.value[0]))}
            spaces[session] = StateSpace.from_points(replace(read_table(tables[session]), name=name), **own)
    return spaces if len(spaces) > 1 else spaces.popitem()[1]


def _of_oscr_session(frame: RValue, number: int) -> Tables:
    def part(name: str) -> RValue | None:
        found = frame.get(name)
        return found.value[number] if found and found.value[number].value is not None else None

    history, places, running = (
        frame.part("caphist").value[number],
        frame.part("traps").value[number],
        part("trapOperation"),
    )
    counts = np.atleast_3d(np.nan_to_num(history.array())).transpose(0, 2, 1)
    xy = places.frame()[["X", "Y"]].to_numpy() if isinstance(places.value, list) else places.array()
    traps = pd.DataFrame({"trap": np.arange(1, len(xy) + 1), "x": xy[:, 0], "y": xy[:, 1]})
    covariates = _covariates(part("indCovs"))
    last = covariates.pop("removed_covariate") if "removed_covariate" in covariates else None
    animals = pd.DataFrame({"individual": _animal_names(history)}).join(covariates)
    if last is not None:  # the last occasion on which each animal was there, where that is before the end
        ends = np.where(last < counts.shape[1], last, 0)
        counts = counts * np.where(np.arange(1, counts.shape[1] + 1) == ends[:, None], -1, 1)[..., None]
    tables = _tables(counts, animals, traps, running and running.array().astype(float))
    if varying := part("trapCovs"):
        each = [_covariates(one).assign(trap=traps["trap"], occasion=k + 1) for k, one in enumerate(varying.value)]
        tables = tables._replace(effort=tables.effort.merge(pd.concat(each), how="left"))
    return tables


def from_scr_frame(name: str, frame: RValue, options: dict[str, Any]) -> Captures:
    """`options` are the `detector`, `crs` and `units` of `read_captures`."""
    with _whole(name):
        for unread in (part for part in ("telemetry", "rsfDF", "sigCovs") if frame.get(part)):
            warn(
                f"{name} has {unread}, which is not read. Give fixes to with_telemetry, and habitat to the state-space."
            )
        tables = _stacked({str(k + 1): _of_oscr_session(frame, k) for k in range(len(frame.part("caphist").value))})
    captures, traps, effort = _named(tables, name)
    return read_captures(captures, traps, effort=effort, **options)
