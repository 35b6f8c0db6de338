"""secr's text files of captures, traps and masks."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.capture_tables import read_captures
from scr_models.data.captures import Captures
from scr_models.data.files import replacing
from scr_models.data.names import ALIASES, in_order, key
from scr_models.data.table import Table, as_label, from_rows, read_table
from scr_models.data.text import Rows, existing, is_workbook, read_sheet, read_text, split
from scr_models.errors import DataError, choose, expect, listing
from scr_models.formats.sessions import by_session, stack_sessions
from scr_models.space.statespace import StateSpace


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?[\d.,' ]*\d[.,]?(?:[eE][-+]?\d+)?", cell))


def _rows(source: Any, numeric: int) -> tuple[Rows, list[str], str, str]:
    """A file's rows, its header if it has one, its name and its delimiter. Column `numeric` tells data from header."""
    path = existing(source)
    if is_workbook(path):
        rows, delimiter = read_sheet(path, None), ""
    else:
        text = read_text(path)
        body = [line for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")]
        delimiter = next(
            (mark for mark in "\t;," if body and np.median([line.split("#")[0].count(mark) for line in body]) >= 2), " "
        )
        delimiter = (
            " "
            if delimiter == ","
            and np.median([len(line.replace(", ", ",").split()) for line in body]) >= 3
            and all(" " in line.split(",")[0].strip() for line in body)
            else delimiter
        )
        rows = split(re.sub(r"(?m)^([^#\n]*[^#\s][^#\n]*?)\s+#.*$", r"\1", text), delimiter, path.name)
    header: list[str] = []
    data: Rows = []
    for line, cells in rows:
        cells = cells[: max(place for place, cell in enumerate(cells) if cell) + 1]
        comment = cells[0].startswith("#")
        if not data and (comment or len(cells) <= numeric or not _is_number(cells[numeric])):
            names = (
                [cell for cell in " ".join(cells).lstrip("#").replace("/", " / ").split() if cell]
                if len(cells) == 1 or delimiter == " "
                else [cells[0].lstrip("# "), *cells[1:]]
            )
            known = sum(
                any(key(name) in ALIASES[role] for role in ("session", "individual", "occasion", "trap", "x", "y"))
                for name in names[:5]
            )
            if not comment and known < 2 and any(map(_is_number, cells[1:])) and len(cells) > numeric:
                raise DataError(
                    f"{path.name}, row {line}: {cells[numeric]!r} is not a number. "
                    "Correct it, or start the line with #."
                )
            header = names if known >= 2 else header
        elif not comment:
            data.append((line, cells))
    if not data:
        raise DataError(f"{path.name} has no rows of data, only comments. Check the file.")
    return data, header, path.name, delimiter


def _covariate_names(stated: Sequence[str] | None, header: list[str], number: int, name: str) -> list[str]:
    if stated is not None and len(stated) != number:
        raise DataError(f"{name} has {number} covariates, but {len(stated)} were named: {listing(stated)}.")
    return (
        list(stated)
        if stated is not None
        else header
        if len(header) == number
        else [f"covariate{k + 1}" for k in range(number)]
    )


def _trap_table(source: Any, covariates: Sequence[str] | None) -> Table:
    rows, header, name, delimiter = _rows(source, 1)
    parts = []
    for line, cells in rows:
        cells = [
            piece
            for cell in cells[3:]
            for piece in (re.split(r"\s*(/)\s*", cell, maxsplit=1) if "/" in cell and key(cell) != "na" else [cell])
            if piece or not cell
        ]
        cut = cells.index("/") if "/" in cells else len(cells)
        parts.append((line, cells[:cut], cells[cut + 1 :]))
    fixed = [[*cells[:2], cells[2].rstrip("/")] if len(cells) > 2 else cells for _, cells in rows]
    if any(len(cells) > 2 and cells[2].endswith("/") for _, cells in rows):
        parts = [(line, [], [*usage, *own]) for line, usage, own in parts]
    strings = [usage[0] for _, usage, _ in parts if len(usage) == 1]
    named_effort = len(header) > 3 and key(header[3]) == "effort"
    # One run of 0 and 1 for each trap is a digit for each occasion; any other number is an amount of effort.
    if len(strings) == len(parts) and not named_effort and all(re.fullmatch("[01]+", text) for text in strings):
        parts = [(line, list(usage[0]), own) for line, usage, own in parts]
    usual = int(np.median([len(usage) for _, usage, _ in parts]))
    for line, usage, _ in parts:
        if len(usage) != usual:
            raise DataError(
                f"{name}, row {line}: its usage covers {len(usage)} occasions, and most rows' {usual}. Make them equal."
            )
    names = _covariate_names(
        covariates, header[header.index("/") + 1 :] if "/" in header else [], max(len(own) for _, _, own in parts), name
    )
    place = ["y", "x"] if len(header) > 2 and key(header[1]) in ALIASES["y"] else ["x", "y"]
    full = [(line, [*start, *usage, *own]) for start, (line, usage, own) in zip(fixed, parts, strict=True)]
    return from_rows(full, ["trap", *place, *map(str, range(1, usual + 1)), *names], name, delimiter or "xlsx")


def read_secr_traps(path: Any, *, covariates: Sequence[str] | None = None) -> pd.DataFrame:
    """A secr trap file alone, as a table of `trap`, `x`, `y`, usage by occasion and covariates.

    Examples:
        >>> files = scr.write_secr(data, scratch)
        >>> list(scr.read_secr_traps(files["traps"]).columns[:4])
        ['trap', 'x', 'y', '1']
    """
    table = _trap_table(path, covariates)
    return pd.DataFrame(
        {"trap": table.labels("trap")} | {column: table.covariate(column) for column in table.frame.columns[1:]}
    )


def _traps_at(table: Table, sessions: np.ndarray, traps: dict[str, Table]) -> np.ndarray:
    """The trap at the coordinates in a capture's fourth and fifth columns, or "" where there is none."""
    found = np.full(len(table), "", dtype=object)
    if table.frame.shape[1] < 5 or not table.frame.iloc[:, 3:5].map(_is_number).all(axis=None):
        return found
    xy = np.column_stack([replace(table, used=set()).numbers(column) for column in table.frame.columns[3:5]])
    for session, own in traps.items():
        places = np.column_stack([own.numbers("x"), own.numbers("y")])
        gaps, nearest = KDTree(places).query(xy[sessions == session], k=2)
        exact = (gaps[:, 0] <= 1e-6 * max(np.ptp(places), 1e-3)) | (
            gaps[:, 0] < 0.01 * np.where(np.isinf(gaps[:, 1]), 0, gaps[:, 1])
        )
        found[sessions == session] = np.where(exact & (gaps[:, 1] > 0), own.labels("trap")[nearest[:, 0]], "")
    return found


def read_secr(
    captures: Any,
    traps: Any,
    *,
    detector: str,
    fmt: str | None = None,
    occasions: int | dict[Any, int] | None = None,
    totals: bool = False,
    covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
    crs: Any = None,
    units: str | None = None,
) -> Captures:
    """Read the text files that secr's `read.capthist` takes.

    Args:
        captures: Session, ID, occasion and detector (or X and Y), then covariates. A negative occasion is
            a removal, and the ID `NONE` marks a session with no captures.
        traps: Detector, x and y, then usage, then `/` and covariates; or a list or dict with a file for each session.
        detector: `"proximity"`, `"count"` or `"multi"`.
        fmt: `"trapID"` or `"XY"`, needed only if the captures fit both.
        occasions: Their number; by default from the usage, or each session's last.
        totals: Whether rows are detections summed over occasions, and usage the number of trials (secr's `binomN = 1`).
        covariates: Names for the animals' covariates, where no header gives them.
        trap_covariates: The same for the traps.
        crs: As for `read_captures`.
        units: As for `read_captures`.

    Examples:
        >>> files = scr.write_secr(data, scratch)
        >>> scr.read_secr(files["captures"], files["traps"], detector="proximity").n == data.n
        True
    """
    rows, header, name, delimiter = _rows(captures, 2)
    empty = from_rows(
        [(line, cells[:3]) for line, cells in rows if cells[1] == "NONE"],
        ["session", "individual", "occasion"],
        name,
        delimiter,
    )
    rows = [(line, cells) for line, cells in rows if cells[1] != "NONE"]
    if not rows:
        raise DataError(f"{name} has no captures, only NONE. A density needs at least one animal.")
    width = max(
        4,
        int(np.median([len(cells) for _, cells in rows])) if delimiter == " " else max(len(cells) for _, cells in rows),
    )
    table = from_rows(
        rows, ["session", "individual", "occasion", *(f"column {k}" for k in range(4, width + 1))], name, delimiter
    )
    sessions, numbers = table.labels("session"), table.integers("occasion", least=None)
    files = by_session(traps, in_order([*sessions, *empty.labels("session")]))
    layouts = {session: _trap_table(file, trap_covariates) for session, file in files.items()}
    table.refuse(~np.isin(sessions, list(layouts)), "session {} has no trap file. Add one.", sessions)

    by_name, by_place = table.labels("column 4"), _traps_at(table, sessions, layouts)
    known = {(session, trap) for session, own in layouts.items() for trap in own.labels("trap")}
    fits = {
        "trapID": np.mean([pair in known for pair in zip(sessions, by_name, strict=True)]),
        "XY": np.mean(by_place != ""),
    }
    fmt = fmt or (len(header) > 3 and ("XY" if key(header[3]) in ALIASES["x"] else "trapID")) or None
    if fmt is None and min(fits.values()) == 1:
        raise DataError(
            f"{name} fits both of secr's forms, by detector name and by X and Y. Pass fmt='trapID' or fmt='XY'."
        )
    first = 5 if choose("fmt", fmt or max(fits, key=fits.__getitem__), fits) == "XY" else 4
    table.refuse((by_place == "") & (first == 5), "no single trap stands at these coordinates. Correct them.")
    extra = table.frame.iloc[:, first:].set_axis(
        _covariate_names(covariates, header[first:], width - first, name), axis=1
    )
    own = {"trap": by_place if first == 5 else by_name, "occasion": np.abs(numbers), "removed": numbers < 0}
    frame = pd.concat([table.frame.iloc[:, :2].assign(**own), extra], axis=1)

    stacked, effort = stack_sessions(layouts)
    if effort is None and occasions is None:
        lasts = (
            pd.Series([*np.abs(numbers), *empty.integers("occasion")])
            .groupby(np.array([*sessions, *empty.labels("session")]))
            .max()
        )
        occasions = {session: lasts.get(session, lasts.max()) for session in layouts}
    table = replace(table, frame=frame.drop(columns=["occasion"] * totals), used=set())
    return read_captures(table, stacked, effort=effort, occasions=occasions, detector=detector, crs=crs, units=units)


def read_secr_mask(path: Any, *, spacing: float | None = None, crs: Any = None, units: str | None = None) -> StateSpace:
    """Read a secr mask file: x, y and covariates, with or without a header.

    Arguments are as for `StateSpace.from_points`.

    Examples:
        >>> len(scr.read_secr_mask(scr.write_secr(data, scratch, space=space)["mask"])) == len(space)
        True
    """
    table = read_table(path, name="mask")
    if not (table.find("x") or table.find("longitude")):
        rows, _, name, delimiter = _rows(path, 0)
        table = from_rows(rows, ["x", "y", *_covariate_names(None, [], len(rows[0][1]) - 2, name)], name, delimiter)
    return StateSpace.from_points(table, spacing=spacing, crs=crs, units=units)


def _word(value: Any) -> str:
    text = "NA" if pd.isna(value) else as_label(value)
    if re.search(r"[\s#/\"',;]|^[=+@]|^-\D", text) or text == "NONE":
        raise DataError(
            f"secr's text files cannot hold the name {text!r}. Rename it, with letters, digits, _ and . alone."
        )
    return text


def _lines(header: list[str], frame: pd.DataFrame) -> str:
    return "\n".join([" ".join(header), *(" ".join(map(_word, row)) for row in frame.itertuples(index=False))]) + "\n"


def write_secr(data: Captures, folder: str | os.PathLike[str], *, space: StateSpace | None = None) -> dict[str, Any]:
    """Write a survey as secr's text files, in metres, to cross-check a result.

    The first line of the captures gives the R call. Covariates that vary by occasion have no place in these
    files. secr reports density per hectare.

    Returns:
        The paths of `"captures"`, `"traps"` (a dict by session if there are several) and, given a space, `"mask"`.

    Examples:
        >>> scr.write_secr(data, scratch)["captures"].name
        'captures.txt'
    """
    expect("The data", data, Captures, "read_captures or another reader of captures")
    folder, metres, texts, traps = Path(folder), data.plane.metres, {}, {}
    for number, layout in enumerate(data.layouts, 1):
        traps[layout.session] = folder / ("traps.txt" if len(data.layouts) == 1 else f"traps_{number}.txt")
        own, usage = (
            layout.traps.assign(x=layout.traps["x"] * metres, y=layout.traps["y"] * metres),
            pd.DataFrame(layout.effort),
        )
        header = ["# Detector x y", "effort" if usage.shape[1] == 1 else "usage"]
        rows = _lines(header, pd.concat([own.iloc[:, :3], usage], axis=1)).splitlines()
        if own.shape[1] > 3:
            rows = [
                f"{row} / {more}"
                for row, more in zip(
                    rows, _lines([*map(_word, own.columns[3:])], own.iloc[:, 3:]).splitlines(), strict=True
                )
            ]
        texts[traps[layout.session]] = "\n".join(rows) + "\n"

    captures, names = data.captures, list(data.animals.columns[2:])
    occasion = 1 if data.totals else captures["occasion"] * (1 - 2 * captures["removed"])
    frame = captures.assign(occasion=occasion)[["session", "individual", "occasion", "trap", *names]].loc[
        captures.index.repeat(captures["count"])
    ]
    binomial = data.totals and data.detector == "proximity"
    call = (
        f'# read.capthist("captures.txt", c({", ".join(f'"{path.name}"' for path in traps.values())}), fmt = "trapID", '
        f'detector = "{"count" if binomial else data.detector}", binary.usage = FALSE)'
        f"{'; fit with binomN = 1' * binomial}\n"
    )
    quiet = [layout for layout in data.layouts if layout.session not in set(captures["session"])]
    blanks = "".join(
        f"{_word(layout.session)} NONE {layout.effort.shape[1]} 0{' NA' * len(names)}\n" for layout in quiet
    )
    files: dict[str, Any] = {
        "captures": folder / "captures.txt",
        "traps": traps if len(traps) > 1 else traps[data.sessions[0]],
    }
    texts[files["captures"]] = call + _lines(["# Session ID Occasion Detector", *map(_word, names)], frame) + blanks
    if space is not None:
        space, files["mask"] = space.in_plane(data.plane), folder / "mask.txt"
        cells = pd.concat([pd.DataFrame(space.xy * metres, columns=["x", "y"]), space.covariates], axis=1)
        texts[files["mask"]] = _lines([*map(_word, cells.columns)], cells)
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        with replacing(path) as partial:
            partial.write_text(text, encoding="utf-8")
    return files
