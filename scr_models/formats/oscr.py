"""oSCR's encounter data file (edf) and trap deployment files (tdf)."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError, listing, warn
from scr_models.formats.scr_frame import from_scr_frame
from scr_models.formats.trap_files import TrapFile, by_session, captures_at, operation_columns, place_roles, read_each
from scr_models.readers.sessions import Occasions
from scr_models.readers.traps import Usage, effort_columns
from scr_models.tables import meanings
from scr_models.tables.covariates import read_covariate
from scr_models.tables.labels import as_label, in_order
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader
from scr_models.tables.rfiles import is_r_file, read_r_object
from scr_models.tables.roles import key
from scr_models.tables.table import Columns, Table
from scr_models.tables.text import existing


def _choose_session_column(edf: Table, tdf: object) -> None:
    """Of columns such as SESSION and SESSION2, take the one whose values the trap files go by."""
    options = [column for column in edf.frame.columns if key(column).startswith("session")]
    if "session" in edf.roles or len(options) < 2 or not isinstance(tdf, Mapping | list | tuple):
        return
    names = {as_label(name) for name in (tdf if isinstance(tdf, Mapping) else range(1, len(tdf) + 1))}
    column = next((column for column in options if set(edf.coded(column).texts) <= names), None)
    if column is not None:
        edf.roles["session"] = column
        edf.take([other for other in options if other != column], "unused")
        if column != options[0]:
            warn(
                f"{edf.name}: the sessions were taken from {column}, whose values match the trap files, "
                f"and not from {options[0]}."
            )


def _runs(titles: list[str]) -> dict[str, list[str]]:
    """The covariates that come as name.1, name.2 and so on, with their columns in order."""
    runs: dict[str, dict[int, str]] = {}
    for title in titles:
        if parts := re.fullmatch(r"(.+)\.(\d{1,9})", title):
            runs.setdefault(parts[1], {})[int(parts[2])] = title
    return {name: [run[number] for number in sorted(run)] for name, run in runs.items()}


def _with_varying(table: Table, effort: np.ndarray | None, titles: list[str]) -> TrapFile:
    covariates, problems = {}, {}
    for name, columns in _runs(titles).items():
        if len(columns) == 1:
            table.frame = table.frame.rename(columns={} if name in table.frame else {columns[0]: name})
            continue
        effort = np.ones((len(table), len(columns))) if effort is None else effort
        if len(columns) != effort.shape[1]:
            raise DataError(
                f"{table.name} has {len(columns)} columns of {name} but {effort.shape[1]} occasions. "
                "Give each a column for every occasion."
            )
        table.take(columns, "covariates by occasion")
        name = f"{name}_covariate" if name in ("effort", "trap", "occasion", "session") else name
        try:
            values = np.column_stack([read_covariate(table, column) for column in columns])
            table.refuse((pd.isna(values) & (effort > 0)).any(axis=1), f"the covariate {name} is missing. Fill it in.")
        except DataError as error:
            problems[name] = str(error)
        else:
            covariates[name] = values
    return TrapFile(table, None if effort is None else Usage(effort, covariates), problems)


def read_tdf(source: object, columns: Columns, crs: object, name: str = "tdf") -> TrapFile:
    """Name, X, Y and a column for each occasion; then, after a column of "/", covariates."""
    table = read_table(source, columns=columns, name=name)
    titles = list(table.frame.columns)
    separators = [title for title in titles if title == "/" or table.coded(title).texts == ["/"]]
    cut = titles.index(separators[0]) if separators else len(titles)
    table.take(separators, "separator")
    rest = place_roles(table, titles[:cut], crs)
    if total := [title for title in table.candidates("effort") if title in rest]:
        rest.remove(table.choose("effort", total))
    operation = rest if separators else operation_columns(table, rest)
    table.take(operation, "occasions")
    if not separators:
        meanings.judge(table, *meanings.unused("effort") * (not (operation or total)))
        if operation and (numeric := [title for title in table.spare if not table.parsed(title)[1].any()]):
            warn(f"{table.name}: {listing(numeric)} stands among the occasions' columns, but is read as a covariate.")
    table.by_position = True
    return _with_varying(table, effort_columns(table), titles[cut + 1 :])


@reader
def read_oscr(
    edf: object,
    tdf: object = None,
    *,
    occasions: Occasions | Sequence[int] = None,
    detector: str = "proximity",
    crs: object = None,
    units: str | None = None,
    columns: Columns = None,
    name: str | None = None,
) -> Captures:
    """Read oSCR's files, or its `scrFrame` from an R data file.

    oSCR's coordinates are often in kilometres. If so, pass `units="km"`.

    Args:
        edf: Session, individual, occasion and trap, then covariates such as sex. Or, with no `tdf`, an `.RData` or
            `.rds` file that holds an `scrFrame`.
        tdf: The traps; or a list in the order of the sessions' numbers, or a dict of session to file.
        occasions: oSCR's `K`, where the trap files have no column for each occasion: one number, or one for each file.
        detector: `"proximity"`, `"count"`, `"multi"` or `"single"`.
        crs: The coordinates' CRS.
        units: The coordinates' unit; metres unless this or the CRS says otherwise.
        columns: Your names for the columns, as in `{"session": "SESSION2"}`.
        name: The object to read, where an R file holds several.

    Returns:
        The survey.

    Examples:
        >>> tdf = {"name": ["A", "B"], "X": [0, 500], "Y": [0, 0], "1": [1, 1], "2": [1, 0]}
        >>> edf = {"session": [1], "id": [7], "occasion": [2], "trap": ["A"]}
        >>> scr.read_oscr(edf, [tdf]).effort["effort"].tolist()
        [1.0, 1.0, 1.0, 0.0]
    """
    if tdf is None:
        if not is_r_file(edf) or occasions is not None or columns is not None:
            raise DataError(
                "read_oscr takes an edf and a tdf; or an R file with an scrFrame, and no occasions= or columns=."
            )
        return from_scr_frame(
            *read_r_object(existing(edf), "scrFrame", name), {"detector": detector, "crs": crs, "units": units}
        )
    if name is not None:
        raise DataError("name= chooses an scrFrame, which needs no tdf. Leave one of them out.")
    captures = read_table(edf, columns=columns, name="edf")
    _choose_session_column(captures, tdf)
    column = captures.find("session")
    sources = by_session(tdf, [ONE_SESSION] if column is None else in_order(captures.labels(column)))
    files = read_each(sources, lambda source: read_tdf(source, columns, crs))
    check_columns(columns, captures, *(file.table for file in files.values()))
    if isinstance(occasions, Sequence | np.ndarray):
        if len(occasions) != len(files):
            raise DataError(f"occasions= has {len(occasions)} numbers, but the sessions are {listing(files)}.")
        occasions = dict(zip(files, occasions, strict=True))
    return captures_at(captures, files, detector=detector, occasions=occasions, crs=crs, units=units)
