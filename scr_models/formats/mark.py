"""Program MARK's input files of live encounters and dead recoveries."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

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
OTHER_DATA = re.compile(r"etype\s*=\s*(\w*(?:barker|nest|occup)\w*)", re.IGNORECASE)
LIVE_DEAD = re.compile(r"\betype \w*(?:dead|both|burnham|brownie|recover)", re.IGNORECASE)
KNOWN_FATE = re.compile(r"\betype \w*known", re.IGNORECASE)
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
                    f"{name} is of MARK's type {other[1]}. Live recaptures, dead recoveries and known fates are read, "
                    "and not Barker's resightings, nests or occupancy."
                )
            if rows:  # the models follow the data
                break
            statements.setdefault(statement[1].split()[0].lower(), []).extend(statement[2].replace("=", " ").split())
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


def _stated_states(statements: dict[str, list[str]], histories: pd.Series, unknown: object) -> list[str] | None:
    """The states' codes, where the file has a strata statement. That may hold their labels instead."""
    if "strata" not in statements:
        return None
    used = set("".join(histories)) - {"0", ".", str(unknown)}
    stated = [code for code in statements["strata"] if len(code) == 1 and code != str(unknown)]
    return stated if used - {"1"} <= set(stated) else sorted(used - {"1"} if any(map(str.isalpha, used)) else used)


def _from_recovery_matrices(text: str, name: str) -> str:
    """The same file with live-dead pairs. A matrix has a row of recoveries for each cohort, then the numbers ringed."""
    before, *matrices = re.split(r"recovery\s+matrix[^;]*;", COMMENT.sub(" ", text), flags=re.IGNORECASE)
    records, statements = [], [before]
    for group, matrix in enumerate(matrices):
        lines = [line.strip() for line in matrix.split(";") if line.strip()]
        statements += [f"{line};" for line in lines if GROUP_LABEL.fullmatch(line)]
        *cohorts, ringed = [
            [int(cell) for cell in line.split()] for line in lines if re.fullmatch(r"[\d\s]+", line)
        ] or [[]]
        years = len(cohorts[0]) if cohorts else 0
        if not cohorts or len(ringed) != len(cohorts) or any(len(row) != years - k for k, row in enumerate(cohorts)):
            raise DataError(
                f"{name}: recovery matrix {group + 1} needs a row for each cohort, each one shorter than the last, and "
                "then a row of the numbers ringed. Correct it."
            )
        for first, (found, number) in enumerate(zip(cohorts, ringed, strict=True)):
            if sum(found) > number:
                raise DataError(f"{name}: cohort {first + 1} has more recoveries than rings. Correct the matrix.")
            for after, count in enumerate([*found, number - sum(found)], first):
                pairs = "".join(f"{int(year == first)}{int(year == after)}" for year in range(years))
                counts = (str(count * (other == group)) for other in range(len(matrices)))
                records += [f"{pairs} {' '.join(counts)};"] if count else []
    if len(matrices) > 1 and not any(GROUP_LABEL.search(statement) for statement in statements):
        statements += [f"glabel({group + 1}) = group {group + 1};" for group in range(len(matrices))]
    return "\n".join([*statements, *records])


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
    path: object,
    *,
    groups: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    occasions: object = None,
    states: Sequence[object] | None = None,
    unknown_state: object = None,
    layout: str = "live",
    intervals: Sequence[float] | None = None,
) -> Histories:
    """Read a MARK `.inp` file. A negative frequency means removed at the last capture, and a dot not surveyed.

    Of the statements that RMark writes, it reads the type of data, the groups, the covariates' names, the states and
    the time intervals. It reads recovery matrices too.

    Args:
        path: Records of a history, a frequency for each group, then covariates.
        groups: The groups' names, which become the covariate `group`; by default from `glabel` statements. The
            file does not say which columns are frequencies, so with more than one column, name them.
        covariates: The covariates' names.
        occasions: A table of `occasion` and optionally `effort`, `session`, `year` and covariates.
        states: The letters of the sites or stages, such as `["A", "B"]`.
        unknown_state: The letter of a capture whose state was not recorded.
        layout: `"live_dead"` for pairs of marks: seen on the occasion, and found dead in the interval after it.
            `"known_fate"` for pairs of collared animals: watched over the interval, and died in it.
        intervals: The time from each occasion to the next. A 0 joins two occasions into one session.

    Returns:
        The histories. Print them to see how the file was understood.

    Examples:
        >>> _ = (scratch / "voles.inp").write_text("/* a */ 0101 2 0; /* b */ 1100 0 1;")
        >>> scr.read_mark(scratch / "voles.inp", groups=["female", "male"]).n
        3
    """
    file = existing(path)
    text = read_text(file)
    if re.search(r"^\s*recovery\s+matrix", text, re.IGNORECASE | re.MULTILINE):
        text, layout = _from_recovery_matrices(text, file.name), "live_dead"
    rows, labels, labelled, statements = _records(text, file.name)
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
    if intervals is None and occasions is None and "time" in statements:
        intervals = [parse(text) for text in statements["time"]]
    kind = " ".join(statements.get("proc", []))
    return read_histories(
        replace(table, frame=frame, roles=roles, by_position=True),
        occasions=occasions,
        states=_stated_states(statements, frame["(history)"], unknown_state) if states is None else states,
        unknown_state=unknown_state,
        layout="known_fate" if KNOWN_FATE.search(kind) else "live_dead" if LIVE_DEAD.search(kind) else layout,
        intervals=intervals,
    )
