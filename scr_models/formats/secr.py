"""Read secr's captures, traps and masks, from its text files or its objects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from scr_models.data.captures import DETECTORS, Captures
from scr_models.data.coordinates import coordinate_roles
from scr_models.data.plane import stated_plane
from scr_models.errors import DataError, choose, listing
from scr_models.formats.capthist import SEARCHES, from_capthist, from_mask
from scr_models.formats.secr_files import Sheet, check_order, covariate_names, read_sheet_of, read_trap_file, secr_order
from scr_models.formats.secr_resight import in_stages, per_occasion, read_sightings
from scr_models.formats.spacecap import suitable_cells
from scr_models.formats.trap_files import TrapFile, by_session, captures_at, read_each
from scr_models.readers.searches import searches_from
from scr_models.readers.sessions import Occasions, last_occasion
from scr_models.readers.shapes import Shapes, stated_shapes
from scr_models.space.statespace import StateSpace
from scr_models.tables.covariates import read_covariate
from scr_models.tables.labels import match, same
from scr_models.tables.numbers import is_number
from scr_models.tables.read import from_rows, read_table
from scr_models.tables.reading import reader
from scr_models.tables.rfiles import is_r_file, read_r_object
from scr_models.tables.roles import key, naming
from scr_models.tables.table import Table
from scr_models.tables.text import Row, existing

FIRST_ROLES = ("session", "individual", "occasion")


def read_secr_traps(
    path: object, *, covariates: Sequence[str] | None = None, binary_usage: bool | None = None
) -> pd.DataFrame:
    """A secr trap file alone, as a table of `trap`, `x`, `y`, usage by occasion and covariates.

    Args:
        path: The trap file.
        covariates: Names for the traps' covariates, where no header gives them.
        binary_usage: Whether usage is a digit for each occasion, or amounts; by default from the files.

    Returns:
        A DataFrame with a row for each trap.

    Examples:
        >>> files = scr.write_secr(data, scratch)
        >>> list(scr.read_secr_traps(files["traps"]).columns[:4])
        ['trap', 'x', 'y', '1']
    """
    return _as_frame(read_trap_file(path, covariates, binary_usage))


def _as_frame(file: TrapFile) -> pd.DataFrame:
    table, usage, _ = file
    columns = {"trap": table.labels(table.roles["trap"], same)}
    for role in coordinate_roles(table) or ():
        columns[f"{role}_{unit}" if (unit := table.unit(role)) else role] = table.numbers(table.roles[role])
    columns |= {str(number): effort for number, effort in enumerate([] if usage is None else usage.effort.T, 1)}
    return pd.DataFrame(columns | {name: read_covariate(table, name) for name in table.spare})


def _capture_table(sheet: Sheet, rows: list[Row]) -> Table:
    widths = [len(row.cells) for row in rows]
    width = max(4, int(np.median(widths)) if sheet.delimiter == " " else max(widths))
    titles = [*(f"({role})" for role in FIRST_ROLES), *(f"(column {k})" for k in range(4, width + 1))]
    return from_rows(rows, titles, sheet.name, sheet.delimiter)


def _named_share(names: np.ndarray, sessions: np.ndarray, files: Mapping[str, TrapFile]) -> float:
    """The share of these names that are traps of their session."""
    known = (match(names[sessions == session], file.table.coded("(name)").texts) for session, file in files.items())
    return sum(int((matches.places >= 0).sum()) for matches in known) / len(names)


def _traps_at(table: Table, sessions: np.ndarray, files: Mapping[str, TrapFile]) -> np.ndarray:
    """The trap at the coordinates in a capture's fourth and fifth columns, or "" where there is none."""
    names, columns = np.full(len(table), "", dtype=object), table.frame.columns[3:5]
    if len(columns) < 2 or not table.frame[columns].map(is_number).all(axis=None):
        return names
    xy = np.column_stack([table.numbers(column) for column in columns])
    for session, (traps, _, _) in files.items():
        places = np.column_stack([traps.numbers(column) for column in traps.frame.columns[1:3]])
        gaps, nearest = KDTree(places).query(xy[sessions == session], k=2)
        gap, next_gap = gaps.T
        exact = (gap <= 1e-6 * max(np.ptp(places), 1e-3)) | (gap < 0.01 * np.where(np.isinf(next_gap), 0, next_gap))
        names[sessions == session] = np.where(exact & (next_gap > 0), traps.labels("(name)", same)[nearest[:, 0]], "")
    return names


def _with_traps(
    sheet: Sheet, table: Table, sessions: np.ndarray, files: Mapping[str, TrapFile], fmt: str | None
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each capture's trap, and the columns that follow it."""
    by_name, by_place = table.labels("(column 4)", same), _traps_at(table, sessions, files)
    fits = {"trapID": _named_share(by_name, sessions, files), "XY": float(np.mean(by_place != ""))}
    if not any(fits.values()) and sheet.delimiter == "\t" and all(" " in name for name in by_name):
        # The line mixes tabs and spaces.
        rows = [
            Row(line, " ".join(cells).split())
            for line, cells in zip(table.frame.index, table.frame.to_numpy(), strict=True)
        ]
        spaced = sheet._replace(delimiter=" ")
        return _with_traps(spaced, _capture_table(spaced, rows), sessions, files, fmt)
    if fmt is None and len(sheet.header) > 3:
        fmt = "XY" if any(naming(sheet.header[3], role) for role in ("x", "y", "longitude", "latitude")) else "trapID"
    if fmt is None and min(fits.values()) == 1:
        raise DataError(
            f"{sheet.name} fits both of secr's forms, by detector name and by X and Y. Pass fmt='trapID' or fmt='XY'."
        )
    if choose("fmt", fmt or max(fits, key=fits.__getitem__), fits) == "trapID":
        return by_name, table.frame.iloc[:, 4:]
    table.refuse(by_place == "", "no single trap stands at these coordinates. Correct them.")
    return by_place, table.frame.iloc[:, 5:]


def _searched(files: Mapping[str, TrapFile], shape: str, crs: object, units: str | None) -> Shapes:
    """Each row is a vertex. A shape's usage and covariates are those of its first."""
    frames = []
    for session, file in files.items():
        frame = _as_frame(file)
        of_shape = frame.columns[3:]
        frames.append(frame.assign(**frame.groupby("trap")[of_shape].transform("first"), session=session))
    if len({len(frame.columns) for frame in frames}) > 1:
        raise DataError(
            "These files differ in their occasions or covariates. Use read_searches, with a table of effort."
        )
    return stated_shapes(pd.concat(frames), shape, crs, units, None)


def _from_text(
    captures: object,
    traps: object,
    detector: str,
    *,
    fmt: str | None,
    occasions: Occasions,
    totals: bool,
    binary_usage: bool | None,
    covariates: Sequence[str] | None,
    trap_covariates: Sequence[str] | None,
    crs: object,
    units: str | None,
    sessions: object,
) -> Captures:
    sheet, detector = read_sheet_of(captures, 2, "captures"), choose("detector", detector, (*DETECTORS, *SEARCHES))
    of_sessions = None if sessions is None else read_table(sessions, name="sessions")
    check_order(sheet, (*FIRST_ROLES, "trap"))
    caught = np.array([row.cells[1:2] != ["NONE"] for row in sheet.rows])
    if not caught.any():
        raise DataError(f"{sheet.name} has no captures, only NONE. A density needs at least one animal.")
    every = from_rows(
        [Row(line, cells[:3]) for line, cells in sheet.rows], list(FIRST_ROLES), sheet.name, sheet.delimiter
    )
    session_of, signed = every.labels("session"), every.integers("occasion", least=None)
    lasts = pd.Series(np.abs(signed)).groupby(session_of).max()

    binary = False if binary_usage is None and sheet.says_amounts else binary_usage
    sources, last_capture = by_session(traps, secr_order(list(lasts.index))), None if totals else int(lasts.max())
    every.refuse(~pd.Index(session_of).isin(sources), "session {} has no trap file. Add one.", session_of)

    def read(source: object) -> TrapFile:
        served = [lasts.get(session, 0) for session, other in sources.items() if other is source]
        return read_trap_file(source, trap_covariates, binary, last_capture=last_capture and max(served), totals=totals)

    files = read_each(sources, read)
    if occasions is None and all(file.usage is None for file in files.values()):
        last_occasion(every, np.abs(signed))
        occasions = {session: lasts.get(session, lasts.max()) for session in files}

    table = _capture_table(sheet, [row for row, keep in zip(sheet.rows, caught, strict=True) if keep])
    if detector in SEARCHES:
        if table.frame.shape[1] < 5 or fmt == "trapID":
            raise DataError(f"{sheet.name} needs the X and Y of each detection, since {detector!r} is a search.")
        places, rest = {"x": table.frame.iloc[:, 3], "y": table.frame.iloc[:, 4]}, table.frame.iloc[:, 5:]
    else:
        trap, rest = _with_traps(sheet, table, session_of[caught], files, fmt)
        places = {"trap": trap}
    titles = sheet.header[-rest.shape[1] :] if len(sheet.header) - rest.shape[1] in (4, 5) and rest.shape[1] else []
    rest = rest.set_axis(covariate_names(covariates, titles, rest.shape[1], sheet.name), axis=1)
    if rest.columns.has_duplicates:
        raise DataError(
            f"{sheet.name} has two covariates named {rest.columns[rest.columns.duplicated()][0]}. Rename one."
        )
    by_role = {"session": session_of[caught], "individual": table.frame["(individual)"], **places}
    by_role |= {"removed": signed[caught] < 0} | ({} if totals else {"occasion": np.abs(signed[caught])})
    frame = rest.assign(**{f"({role})": values for role, values in by_role.items()})
    table = replace(table, frame=frame, roles={role: f"({role})" for role in by_role}, by_position=True)
    if detector in SEARCHES:
        shape, detector = SEARCHES[detector]
        shapes, given = _searched(files, shape, crs, units), stated_plane(crs, units)
        return searches_from(
            table, shapes, shape=shape, detector=detector, occasions=occasions, given=given, by_session=of_sessions
        )
    return captures_at(table, files, detector=detector, occasions=occasions, crs=crs, units=units, sessions=of_sessions)


@reader
def read_secr(
    captures: object,
    traps: object = None,
    *,
    detector: str | Sequence[str] | None = None,
    fmt: str | None = None,
    occasions: Occasions = None,
    totals: bool = False,
    binary_usage: bool | None = None,
    covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
    crs: object = None,
    units: str | None = None,
    sessions: object = None,
    markocc: ArrayLike | None = None,
    unmarked: object = None,
    non_id: object = None,
    name: str | None = None,
) -> Any:
    """Read a `capthist` object from an `.RData` or `.rds` file, or the text files that secr's `read.capthist` takes.

    Args:
        captures: The R file. Or a text file of session, ID, occasion and detector (or X and Y), then covariates; there
            a negative occasion is a removal, and the ID `NONE` marks a session with no captures.
        traps: Detector, x and y, then usage, then `/` and covariates; or a list or dict with a file for each session.
        detector: `"proximity"`, `"count"`, `"multi"` or `"single"`; or for a search, whose trap file holds vertices,
            `"polygon"`, `"polygonX"`, `"transect"` or `"transectX"`. With `markocc`, each occasion may have one.
        fmt: `"trapID"` or `"XY"`, needed only if the captures fit both.
        occasions: Their number; by default from the usage, or each session's last.
        totals: Whether rows are detections summed over occasions, and usage the number of trials (secr's `binomN = 1`).
        binary_usage: Whether usage is a digit for each occasion, or amounts; by default from the files.
        covariates: Names for the animals' covariates, where no header gives them.
        trap_covariates: The same for the traps.
        crs: The coordinates' CRS.
        units: The coordinates' unit; metres unless this or the CRS says otherwise.
        sessions: A table of `session` and its covariates, which is secr's `sessioncov`.
        markocc: For mark-resight, 1 for each occasion of marking and 0 for each of sighting.
        unmarked: The file of sightings of unmarked animals, secr's `Tu`: the session, then a count for each occasion.
        non_id: The same of marked animals that were not identified, secr's `Tm`.
        name: The object to read, where an R file holds several.

    Returns:
        `Captures` or `Searches`; or `Histories` for an object with no traps. For mark-resight, a named tuple of the
        `sightings`, the `counts` and any `marking`, which `mark_resight` takes.

    Examples:
        >>> files = scr.write_secr(data, scratch)
        >>> scr.read_secr(files["captures"], files["traps"], detector="proximity").n == data.n
        True
    """
    of_any: dict[str, Any] = {"crs": crs, "units": units, "sessions": sessions}
    of_text: dict[str, Any] = {"fmt": fmt, "occasions": occasions, "totals": totals, "binary_usage": binary_usage}
    of_text |= {"covariates": covariates, "trap_covariates": trap_covariates}
    if is_r_file(captures):
        given = of_text | {
            "traps": traps,
            "totals": totals or None,
            "markocc": markocc,
            "unmarked": unmarked,
            "non_id": non_id,
        }
        if needless := [option for option, value in given.items() if value is not None]:
            raise DataError(
                f"{listing(needless)} is for secr's text files, and a capthist object holds its own. Leave it out; "
                "or, to use other traps, write the captures as text with write.capthist in R."
            )
        kind = None if detector is None else choose("detector", detector, (*DETECTORS, *SEARCHES))
        return from_capthist(*read_r_object(existing(captures), "capthist", name), kind, of_any)
    if traps is None or detector is None or name is not None:
        raise DataError("secr's text files need the file of traps and detector=. Only an R data file takes name=.")
    if markocc is None:
        if unmarked is not None or non_id is not None or not isinstance(detector, str):
            raise DataError(
                "unmarked=, non_id= and a detector for each occasion are of mark-resight. Pass markocc= too."
            )
        return _from_text(captures, traps, detector, **of_text, **of_any)
    stages = per_occasion(detector, markocc)
    for kind in stages.detectors.values():
        choose("detector of mark-resight", kind, DETECTORS)
    of_text["occasions"] = occasions or len(stages.is_marking)
    data = _from_text(captures, traps, "count", **of_text, **of_any)
    counts = (None if file is None else read_sightings(file, data, "sightings") for file in (unmarked, non_id))
    return in_stages(data, [stages] * len(data.sessions), *counts)


@reader
def read_secr_mask(
    path: object, *, spacing: float | None = None, crs: object = None, units: str | None = None, name: str | None = None
) -> Any:
    """Read a secr `mask` object from an `.RData` or `.rds` file, or a text file of x, y and covariates.

    Args:
        path: The file. From a `.csv` with a `HABITAT` column, only the rows of 1 are kept.
        spacing: The cells' width, where the points are not on a regular grid.
        crs: The coordinates' CRS.
        units: The coordinates' unit; by default the survey's.
        name: The object to read, where an R file holds several. That of a fitted model is named as in `"fit$mask"`.

    Returns:
        The `StateSpace`; or a dict with one for each session, where an object's sessions have different masks.

    Examples:
        >>> len(scr.read_secr_mask(scr.write_secr(data, scratch, space=space)["mask"])) == len(space)
        True
    """
    if is_r_file(path):
        return from_mask(*read_r_object(existing(path), "mask", name), {"spacing": spacing, "crs": crs, "units": units})
    if name is not None:
        raise DataError("Only an R data file takes name=. Leave it out.")
    table = read_table(path, name="mask")
    if coordinate_roles(table, crs) is None:
        sheet = read_sheet_of(path, 0, "mask")
        names = covariate_names(None, [], len(sheet.rows[0].cells) - 2, sheet.name)
        table = from_rows(sheet.rows, ["x", "y", *names], sheet.name, sheet.delimiter)
    elif Path(table.name).suffix.lower() == ".csv":
        for column in [title for title in table.spare if key(title) == "habitat" and table.holds_flags(title)]:
            table = suitable_cells(table, column)
    return StateSpace.from_points(table, spacing=spacing, crs=crs, units=units)
