"""oSCR's encounter data file (edf) and trap deployment files (tdf)."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from scr_models.data.capture_tables import read_captures
from scr_models.data.captures import Captures
from scr_models.data.layout import ONE_SESSION
from scr_models.data.names import in_order, key
from scr_models.data.table import Columns, Table, as_label, check_columns, read_table
from scr_models.errors import DataError, warn
from scr_models.formats.sessions import by_session, stack_sessions


def _choose_session_column(edf: Table, tdf: Any) -> None:
    """Of columns such as SESSION and SESSION2, take the one whose values the trap files go by."""
    options = [column for column in edf.frame.columns if key(column).startswith("session")]
    if "session" in edf.roles or len(options) < 2 or not isinstance(tdf, Mapping | list | tuple):
        return
    names = {as_label(name) for name in (tdf if isinstance(tdf, Mapping) else range(1, len(tdf) + 1))}
    for column in [column for column in options if set(edf.cells_unmarked(column)) <= names][:1]:
        edf.roles["session"] = column
        edf.frame = edf.frame.drop(columns=[other for other in options if other != column])
        if column != options[0]:
            warn(
                f"{edf.name}: the sessions were taken from {column}, whose values match the trap files, "
                f"and not from {options[0]}."
            )


def _trap_table(source: Any, columns: Columns) -> tuple[Table, dict[str, np.ndarray]]:
    """Name, X, Y and effort by occasion; then, after a column of "/", covariates, as name.1, name.2 if they vary."""
    table = read_table(source, columns=columns, name="tdf")
    titles = list(table.frame.columns)
    if not table.find("longitude"):
        for role, place in (("trap", 0), ("x", 1), ("y", 2)):
            if not table.find(role) and len(titles) > place and titles[place] not in table.roles.values():
                table.roles[role] = titles[place]
    cut = next(
        (place for place, title in enumerate(titles) if title == "/" or (table.frame[title] == "/").all()), len(titles)
    )
    runs: dict[str, dict[int, str]] = {}
    for title in titles[cut + 1 :]:
        if match := re.fullmatch(r"(.+)\.(\d+)", title):
            runs.setdefault(match[1], {})[int(match[2])] = title
    varying = {name: np.column_stack([table.covariate(run[k]) for k in sorted(run)]) for name, run in runs.items()}
    frame = table.frame.drop(
        columns=[*titles[cut : cut + 1], *(title for run in runs.values() for title in run.values())]
    )
    table = replace(table, frame=frame, used=set(table.roles.values()))
    if not table.numbered():
        # Whatever they are called, the columns of 0 and 1 before the "/" say when each trap ran.
        usage = [
            title
            for title in titles[:cut]
            if title not in table.used and table.cells_unmarked(title).isin(["0", "1"]).all()
        ]
        table.frame = frame.rename(
            columns={title: str(number) for number, title in enumerate(usage, 1)} if len(usage) > 1 else {}
        )
    for name, values in varying.items():
        if values.shape[1] != len(table.numbered()):
            raise DataError(
                f"{table.name} has {values.shape[1]} columns of {name} but {len(table.numbered())} of effort. "
                "Give each a column for every occasion."
            )
    return table, varying


def read_oscr(
    edf: Any,
    tdf: Any,
    *,
    occasions: int | dict[Any, int] | None = None,
    detector: str = "proximity",
    crs: Any = None,
    units: str | None = None,
    columns: Columns = None,
) -> Captures:
    """Read oSCR's files. oSCR's coordinates are often in kilometres: if so, pass `units="km"`.

    Args:
        edf: Session, individual, occasion and trap, then covariates such as sex.
        tdf: The traps; or a list in the order of the sessions' numbers, or a dict of session to file.
        occasions: oSCR's `K`, where the trap files have no column for each occasion.
        detector: As for `read_captures`.
        crs: As for `read_captures`.
        units: As for `read_captures`.
        columns: Your names for the columns, as in `{"session": "SESSION2"}`.

    Examples:
        >>> tdf = {"name": ["A", "B"], "X": [0, 500], "Y": [0, 0], "1": [1, 1], "2": [1, 0]}
        >>> edf = {"session": [1], "id": [7], "occasion": [2], "trap": ["A"]}
        >>> scr.read_oscr(edf, [tdf]).effort["effort"].tolist()
        [1.0, 1.0, 1.0, 0.0]
    """
    edf = read_table(edf, columns=columns, name="edf")
    _choose_session_column(edf, tdf)
    column = edf.find("session")
    files = by_session(tdf, [ONE_SESSION] if column is None else in_order(edf.labels(column)))
    read = {session: _trap_table(file, columns) for session, file in files.items()}
    check_columns(columns, edf, *(table for table, _ in read.values()))
    traps, effort = stack_sessions(
        {name: own[0] for name, own in read.items()}, {name: own[1] for name, own in read.items()}
    )
    return read_captures(edf, traps, effort=effort, occasions=occasions, detector=detector, crs=crs, units=units)
