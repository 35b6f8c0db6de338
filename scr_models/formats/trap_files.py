"""Trap files that come one for each session, and whose columns go by position."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.coordinates import coordinate_roles, read_coordinates
from scr_models.errors import DataError, listing, warn
from scr_models.readers.captures import captures_from
from scr_models.readers.sessions import Occasions
from scr_models.readers.traps import Usage
from scr_models.tables.labels import find_label
from scr_models.tables.table import Table

SESSION_COLUMN = "(its file)"


class TrapFile(NamedTuple):
    table: Table
    usage: Usage | None
    problems: dict[str, str]


def by_session(files: object, sessions: list[str]) -> dict[str, object]:
    """Each session's file: from one for all, a dict, or a list in the order of `sessions`."""
    if isinstance(files, Mapping):
        return {find_label(name, sessions): file for name, file in files.items()}
    if not isinstance(files, list | tuple):
        return dict.fromkeys(sessions, files)
    numbers = [str(number + 1) for number in range(len(files))]
    if set(sessions) <= set(numbers):
        return dict(zip(numbers, files, strict=True))
    if len(files) != len(sessions):
        raise DataError(
            f"There are {len(files)} trap files for the sessions {listing(sessions)}. Pass a dict of session to file."
        )
    if len(files) > 1:
        warn(f"The trap files were paired with sessions in the order {listing(sessions, 40)}. To choose, pass a dict.")
    return dict(zip(sessions, files, strict=True))


def read_each(files: Mapping[str, object], read: Callable[[object], TrapFile]) -> dict[str, TrapFile]:
    """A file that serves several sessions is read once."""
    if not files:
        raise DataError("There is no trap file. Pass one, or one for each session.")
    distinct = {id(file): file for file in files.values()}
    contents = {identity: read(file) for identity, file in distinct.items()}
    return {session: contents[id(file)] for session, file in files.items()}


def place_roles(table: Table, titles: list[str], crs: object) -> list[str]:
    """Settle the trap's name and coordinates among `titles`, and return the titles that follow them.

    The name is the first column. The coordinates are the next two, unless headers name them.
    """
    front = replace(table, frame=table.frame[list(dict.fromkeys([*titles, *table.roles.values()]))])
    roles = coordinate_roles(front, crs)
    if roles is None:
        if len(titles) < 3:
            raise DataError(f"{table.name} needs a trap's name, its X and its Y; it has {listing(titles)}.")
        roles = "x", "y"
        table.roles.update(x=titles[1], y=titles[2])
    first = min(titles.index(table.roles[role]) for role in roles if table.roles[role] in titles)
    if names := titles[:first]:
        table.roles.setdefault("trap", names[1] if len(names) > 1 and table.holds_row_numbers(names[0]) else names[0])
    front.need("trap", also=["id", "name"])
    table.take([title for title in names if title in table.spare], "unused")
    return [title for title in titles if title in table.spare]


def operation_columns(table: Table, titles: list[str]) -> list[str]:
    """Of the columns after the coordinates, the run that says when each trap ran, where nothing marks its end."""
    if numbered := replace(table, frame=table.frame[titles], uses={}).occasion_columns():
        return numbered
    binary = [title for title in titles if set(table.coded(title).texts) <= {"0", "1"}]
    dated = [title for title in titles if re.search(r"\d", title) and not table.parsed(title)[1].all()]
    if len(binary) < 2 and not set(binary) & set(dated):
        return []
    places = [titles.index(title) for title in (*binary, *dated)]
    return titles[min(places) : max(places) + 1]


def _stacked(tables: Mapping[str, Table]) -> Table:
    """One table of all sessions' traps, whose rows still name their file."""
    first, frames = next(iter(tables.values())), []
    alone = len({table.name for table in tables.values()}) == 1
    for session, table in tables.items():
        if set(table.roles) != set(first.roles) or table.unit("x") != first.unit("x"):
            raise DataError(
                f"{first.name} and {table.name} give their coordinates or effort in different ways. Use one."
            )
        titles = {title: first.roles[role] for role, title in table.roles.items()}
        frame = table.frame[[*titles, *table.spare]].rename(columns=titles).assign(**{SESSION_COLUMN: session})
        frames.append(frame if alone else frame.set_axis([f"{row} of {table.name}" for row in frame.index]))
    uses = {title: "usage" if use == "occasions" else use for title, use in first.uses.items()}
    roles, name = first.roles | {"session": SESSION_COLUMN}, first.name if alone else "the trap files"
    return replace(first, frame=pd.concat(frames), name=name, roles=roles, uses=uses, by_position=True)


def captures_at(
    captures: Table,
    files: Mapping[str, TrapFile],
    *,
    detector: str,
    occasions: Occasions,
    crs: object,
    units: str | None,
    sessions: Table | None = None,
) -> Captures:
    """The survey of these captures at each session's traps."""
    if not files:
        raise DataError(f"{captures.name} has no captures. An estimate needs at least one; check the file.")
    usage = {session: file.usage for session, file in files.items() if file.usage is not None}
    if 0 < len(usage) < len(files):
        raise DataError(
            "Some trap files give effort by occasion and others do not. Give it in all of them, or in none."
        )
    traps = _stacked({session: file.table for session, file in files.items()})
    placed = read_coordinates(traps, crs, units)
    survey = captures_from(
        captures, traps, placed, usage or None, detector=detector, occasions=occasions, by_session=sessions
    )
    problems = {name: message for file in files.values() for name, message in file.problems.items()}
    return replace(survey, problems=survey.problems | problems) if problems else survey
