"""Several files as one table, as when each year has its own."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.tables.labels import as_label
from scr_models.tables.roles import key
from scr_models.tables.table import Table


def parts_of(source: object) -> list[object]:
    """The files or tables of a list or a dict of them; none if it is anything else."""
    parts = list(source.values() if isinstance(source, Mapping) else source if isinstance(source, list | tuple) else ())
    return parts if all(isinstance(part, str | Path | pd.DataFrame | Table) for part in parts) else []


def _years(parts: Sequence[object]) -> list[str] | None:
    """The year in each file's name, or else in its folder's, if each has one and they are not all the same."""
    paths = [Path(part) for part in parts if isinstance(part, str | Path)]
    for names in ([path.stem for path in paths], [path.parent.name for path in paths]):
        found = [re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name) for name in names]
        if len(found) == len(parts) and {len(years) for years in found} == {1} and len({*map(tuple, found)}) > 1:
            return [years[0] for years in found]
    return None


def sessions_of(source: object, have_own: Sequence[bool], what: str) -> list[str] | None:
    """Each part's session, from its key or its name; None where the parts name their own, or are all of one."""
    parts = parts_of(source)
    if any(have_own):
        if not all(have_own) or isinstance(source, Mapping):
            raise DataError(f"Some of {what} have a session column. Give all of them one, and pass them as a list.")
        return None
    if isinstance(source, Mapping):
        return [as_label(name) for name in source]
    fix = "To name their sessions yourself, pass a dict, as in {2023: first, 2024: second}."
    if years := _years(parts):
        warn(f"Each of {what} is read as of the session in its name: {listing(years, 40)}. {fix}")
    elif len(parts) > 1:
        warn(f"The rows of {what} are joined as one session, since they name none. {fix}")
    return years


def stacked(source: object, tables: Sequence[Table], what: str) -> Table:
    """Headers that differ only in case or spacing are one column. Each row still names its file."""
    first, what = tables[0], f"the {what} files"
    if len({str(table.crs) for table in tables}) > 1:
        raise DataError(f"The coordinates of {what} have different CRSs. Convert them to one.")
    paths = [Path(part).resolve() for part in parts_of(source) if isinstance(part, str | Path)]
    if len(set(paths)) < len(paths) and not isinstance(source, Mapping):
        raise DataError(f"One of {what} is listed twice. Keep one.")
    sessions = sessions_of(source, [bool(table.copy().find("session")) for table in tables], what)
    titles = {key(title): title for table in reversed(tables) for title in table.frame}
    frames = []
    for number, table in enumerate(tables):
        name = table.name if [one.name for one in tables].count(table.name) == 1 else f"part {number + 1}"
        own = {key(title) for title in table.frame}
        if lacking := [title for plain, title in titles.items() if plain not in own]:
            warn(f"Among {what}, {name} has no column {listing(lacking)}, so its rows have no value there.")
        frame = table.frame.astype(object)
        frame = frame.rename(columns=lambda title: titles[key(title)]) if len(own) == frame.shape[1] else frame
        frame = frame.assign(session=sessions[number]) if sessions else frame
        frames.append(frame.set_axis([f"{row} of {name}" for row in frame.index]))
    roles = {role: titles[key(title)] for table in tables for role, title in table.roles.items()}
    roles |= {"session": "session"} if sessions else {}
    whole = pd.concat(frames)
    if sessions and not any(re.search(r"\d", name) for name in sessions):  # only the dict says which came first
        whole["session"] = pd.Categorical(whole["session"], list(dict.fromkeys(sessions)), ordered=True)
    return replace(first, frame=whole, name=what, roles=roles)
