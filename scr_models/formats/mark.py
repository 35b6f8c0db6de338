"""Program MARK's input files of live encounters."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scr_models.data.histories import Histories
from scr_models.errors import DataError, listing, warn
from scr_models.readers.histories import read_histories
from scr_models.tables.numbers import parse
from scr_models.tables.read import from_rows
from scr_models.tables.reading import reader
from scr_models.tables.table import Table
from scr_models.tables.text import Row, existing, read_text

COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)
GROUP_LABEL = re.compile(r"glabel\s*\(\s*(\d{1,9})\s*\)\s*=\s*(.*?)\s*", re.IGNORECASE)
STATEMENT = re.compile(r"(proc|time\s+interval|icovariates|strata|mixtures)\b(.*)", re.IGNORECASE | re.DOTALL)
OTHER_DATA = re.compile(
    r"etype\s*=\s*(\w*(?:dead|known|both|burnham|barker|brownie|recover|nest|occup)\w*)", re.IGNORECASE
)
NAME_THEM = "Name them all with groups= and covariates=."


class _Records(NamedTuple):
    rows: list[Row]
    labels: list[str]  # the comment that stands before each record on its line
    groups: list[str]  # from glabel statements
    statements: dict[str, list[str]]  # the words of the others, by their first


def _records(text: str, name: str) -> _Records:
    lines, bare = text.split("\n"), COMMENT.sub(lambda match: " " + "\n" * match[0].count("\n"), text)
    rows: list[Row] = []
    labels, groups, first_lines, line, start = [], {}, [], 1, 0
    statements: dict[str, list[str]] = {}
    for match in re.finditer(r"([^;\s][^;]*)(;|\Z)", bare):
        line, start = line + bare.count("\n", start, match.start()), match.start()
        if not match[2] or "/*" in match[1]:
            raise DataError(f"{name}, row {line}: a record lacks its closing semicolon, or a comment its */. Add it.")
        if group := GROUP_LABEL.fullmatch(match[1]):
            groups[int(group[1])] = group[2]
            continue
        if statement := STATEMENT.fullmatch(match[1]):
            if other := OTHER_DATA.search(statement[2]):
                raise DataError(
                    f"{name} is of MARK's type {other[1]}. Only live recaptures are read, and not dead recoveries, "
                    "known fates or occupancy."
                )
            if rows:  # the models follow the data
                break
            statements[statement[1].split()[0].lower()] = statement[2].replace("=", " ").split()
            continue
        rows.append(Row(line, match[1].split()))
        first_lines.append(match[1].split("\n")[0].split())
        label = COMMENT.match(lines[line - 1].strip())
        labels.append(label[1].strip() if label else "")
    if not rows:
        raise DataError(f"{name} has no records. Each is a history, a frequency and a semicolon: 0101 1;")
    for row, first in zip(rows, first_lines, strict=True):
        following = row.cells[len(first) :]
        if len(first) > 1 and len(following) >= len(first) and _are_histories(first[0], following[0]):
            raise DataError(f"{name}, row {row.line}: a record lacks its closing semicolon. Add it.")
    return _Records(rows, labels, [groups[number] for number in sorted(groups)], statements)


def _are_histories(first: str, second: str) -> bool:
    return len(first) == len(second) > 1 and set(first + second) <= {"0", "1", "."}


def _occasions(intervals: list[str], name: str) -> dict[str, np.ndarray] | None:
    """From a `time interval` statement, in which 0 joins two occasions into one session."""
    gaps = np.array([parse(text) for text in intervals])
    if not (gaps >= 0).all():
        raise DataError(f"{name}: its time interval statement must hold numbers, 0 or more. Correct it.")
    if (gaps == 1).all() or not gaps.any():
        return None
    return {"occasion": np.arange(1, len(gaps) + 2), "session": 1 + np.append(0, gaps.cumsum())}


def _number_of_groups(name: str, width: int, groups: Sequence[str] | None, covariates: Sequence[str] | None) -> int:
    """`width` is the number of columns after the history."""
    if width > 1 and not groups and covariates is None:
        raise DataError(
            f"{name} has {width} columns after each history, which may be groups or covariates. {NAME_THEM}"
        )
    n_groups = len(groups) if groups else max(width - len(covariates or ()), 1)
    named = n_groups + len(covariates or ())
    if named > width or (covariates is not None and named < width):
        raise DataError(
            f"{name} has {width} columns after each history, but needs {named}: a frequency for each group, then "
            f"the covariates. {NAME_THEM}"
        )
    return n_groups


def _check_unnamed(table: Table, frequency: np.ndarray, groups: Sequence[str] | None, unnamed: list[str]) -> None:
    """A frequency taken for a covariate loses animals, and a covariate taken for a frequency makes them up."""
    if not groups:
        several = np.count_nonzero(frequency, axis=1) > 1
        table.refuse(several, f"its unnamed columns may be several groups' frequencies, or covariates. {NAME_THEM}")
    if unnamed:
        message = f"no named group has an animal here, so a later column may be another group's. {NAME_THEM}"
        table.refuse(~frequency.any(axis=1), message)
        warn(f"{table.name}: the columns after the groups' are read as the covariates {listing(unnamed)}. {NAME_THEM}")


@reader
def read_mark(
    path: object, *, groups: Sequence[str] | None = None, covariates: Sequence[str] | None = None
) -> Histories:
    """Read a MARK `.inp` file. A negative frequency means removed at the last capture, and a dot not surveyed.

    The statements that RMark writes are skipped, but for the groups, the covariates' names and the time intervals.

    Args:
        path: Records of a history, a frequency for each group, then covariates.
        groups: The groups' names, which become the covariate `group`; by default from `glabel` statements. The
            file does not say which columns are frequencies, so with more than one column, name them.
        covariates: The covariates' names.

    Examples:
        >>> _ = (scratch / "voles.inp").write_text("/* a */ 0101 2 0; /* b */ 1100 0 1;")
        >>> scr.read_mark(scratch / "voles.inp", groups=["female", "male"]).n
        3
    """
    file = existing(path)
    rows, labels, labelled, statements = _records(read_text(file), file.name)
    covariates = statements.get("icovariates") if covariates is None else covariates
    groups, covariates = ([names] if isinstance(names, str) else names for names in (groups or labelled, covariates))
    width = max(Counter(len(row.cells) - 1 for row in rows).most_common(1)[0][0], 1)
    n_groups = _number_of_groups(file.name, width, groups, covariates)
    unnamed = [f"covariate{k + 1}" for k in range(width - n_groups)] if covariates is None else []
    names, frequencies = list(covariates or unnamed), [f"frequency {k + 1}" for k in range(n_groups)]
    table = from_rows(rows, ["(history)", *frequencies, *names], file.name, " ")
    frequency = np.column_stack([table.integers(column, least=None) for column in frequencies])
    if covariates or unnamed:
        _check_unnamed(table, frequency, groups, unnamed)

    row, group = np.nonzero(frequency)
    by_role = {"frequency": np.abs(frequency[row, group]), "removed": frequency[row, group] < 0}
    if all(labels) and len(set(labels)) == len(labels) == len(row) == len(set(row)):
        by_role["individual"] = np.array(labels, dtype=object)
    frame = table.frame.drop(columns=frequencies).iloc[row].assign(**{f"({role})": by_role[role] for role in by_role})
    if n_groups > 1:
        frame["group"] = np.array(groups or [f"group {k + 1}" for k in range(n_groups)], dtype=object)[group]
    roles = {role: f"({role})" for role in ("history", *by_role)}
    occasions = _occasions(statements.get("time", []), file.name)
    return read_histories(replace(table, frame=frame, roles=roles, by_position=True), occasions=occasions)
