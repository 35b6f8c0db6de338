"""oSCR's `scrFrame`, from R's data files."""

from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.errors import DataError, warn
from scr_models.formats.r_objects import (
    RTables,
    animal_names,
    as_read,
    covariates_of,
    in_sessions,
    tables_of,
    whole_object,
)
from scr_models.readers.captures import read_captures
from scr_models.tables.rfiles import RValue


def _of_oscr_session(frame: RValue, number: int) -> RTables:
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
    covariates = covariates_of(part("indCovs"))
    last = covariates.pop("removed_covariate") if "removed_covariate" in covariates else None
    animals = pd.DataFrame({"individual": animal_names(history)}).join(covariates)
    if last is not None:  # the last occasion on which each animal was there, where that is before the end
        ends = np.where(last < counts.shape[1], last, 0)
        counts = counts * np.where(np.arange(1, counts.shape[1] + 1) == ends[:, None], -1, 1)[..., None]
    tables = tables_of(counts, animals, traps, running and running.array().astype(float))
    if varying := part("trapCovs"):
        each = [covariates_of(one).assign(trap=traps["trap"], occasion=k + 1) for k, one in enumerate(varying.value)]
        tables = tables._replace(effort=tables.effort.merge(pd.concat(each), how="left"))
    return tables


def _of_sessions(name: str, given: RValue | None, sessions: list[str]) -> pd.DataFrame:
    """sigCovs has a row for each session, and all of them again for the second sex."""
    table = covariates_of(given).drop(columns=["session_covariate", "sex"], errors="ignore")
    table = table.assign(session=np.resize(sessions, len(table))).drop_duplicates()
    if table.shape[1] > 1 and len(table) != len(sessions):
        raise DataError(f"{name} has sigCovs that are not one row for each session. Give those to the animals in R.")
    return table if table.shape[1] > 1 else pd.DataFrame({"session": sessions})


def from_scr_frame(name: str, frame: RValue, options: dict[str, Any]) -> Captures:
    """`options` are the `detector`, `crs` and `units` of `read_captures`."""
    with whole_object(name):
        for unread in (part for part in ("telemetry", "rsfDF") if frame.get(part)):
            warn(
                f"{name} has {unread}, which is not read. Give fixes to with_telemetry, and habitat to the state-space."
            )
        tables = in_sessions({str(k + 1): _of_oscr_session(frame, k) for k in range(len(frame.part("caphist").value))})
        sessions = list(tables.traps["session"].unique())
        tables = tables._replace(traps=tables.traps.merge(_of_sessions(name, frame.get("sigCovs"), sessions)))
    captures, traps, effort = as_read(tables, name, sessions)
    return read_captures(captures, traps, effort=effort, **options)
