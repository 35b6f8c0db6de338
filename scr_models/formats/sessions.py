"""Trap files that come one for each session, with their effort in columns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.layout import wide_effort
from scr_models.data.table import Table, as_label
from scr_models.errors import DataError, listing, warn


def by_session(files: Any, sessions: list[str]) -> dict[str, Any]:
    """Each session's file: from one for all, a dict, or a list in the sessions' order."""
    if isinstance(files, Mapping):
        return {as_label(name): file for name, file in files.items()}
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
        warn(
            f"The trap files were paired with the sessions in the order {listing(sessions, 40)}. "
            "To choose, pass a dict."
        )
    return dict(zip(sessions, files, strict=True))


def stack_sessions(
    tables: Mapping[str, Table], by_occasion: Mapping[str, Mapping[str, np.ndarray]] | None = None
) -> tuple[Table, pd.DataFrame | None]:
    """One table of all sessions' traps, whose rows still name their file, and their effort if they give it."""
    frames, efforts, first = [], [], next(iter(tables.values()))
    alone = len({table.name for table in tables.values()}) == 1
    for session, table in tables.items():
        usage, names = table.numbered(), table.labels(table.need("trap"))
        table.refuse(pd.Index(names).duplicated(), "two traps are named {}. Give each trap its own name.", names)
        if (effort := wide_effort(table)) is not None:
            trap, occasion = np.indices(effort.shape).reshape(2, -1)
            columns = {
                name: values.ravel()
                for name, values in {"effort": effort, **(by_occasion or {}).get(session, {})}.items()
            }
            efforts.append(pd.DataFrame({"session": session, "trap": names[trap], "occasion": occasion + 1, **columns}))
        frame = table.frame.drop(columns=usage).rename(
            columns={own: first.roles.get(role, own) for role, own in table.roles.items()}
        )
        frames.append(
            frame.assign(session=session).rename(
                index=lambda row, table=table: row if alone else f"{row} of {table.name}"
            )
        )
    if 0 < len(efforts) < len(tables):
        raise DataError(
            "Some trap files give effort by occasion and others do not. Give it in all of them, or in none."
        )
    stacked = replace(first, frame=pd.concat(frames), name=first.name if alone else "the trap files", used=set())
    return stacked, pd.concat(efforts) if efforts else None
