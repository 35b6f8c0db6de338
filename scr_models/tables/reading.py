"""What a reader understood, kept so that a container can say it back."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps

from scr_models.errors import listening, listing
from scr_models.progress import shows_progress
from scr_models.tables.table import Table


@dataclass(frozen=True)
class Reading:
    lines: tuple[str, ...] = ()  # one for each table
    doubts: dict[str, str] = field(default_factory=dict)  # of covariates, to be told if a formula names them
    warnings: tuple[str, ...] = ()  # those that the reader gave, for a report to repeat

    def beneath(self, headline: str, *details: str) -> str:
        """A container's repr."""
        return "<" + "\n ".join([headline, *details, *self.lines]) + ">"


class Described:
    """A container that a notebook shows as a list of what its repr says."""

    def _repr_html_(self) -> str:
        headline, *details = repr(self).removeprefix("<").removesuffix(">").split("\n")
        kind, _, facts = headline.partition(": ")
        first, *others = facts.split("; ")
        items = "".join(f"<li>{html.escape(line.strip())}</li>" for line in [*others, *details])
        return f"<p><b>{html.escape(kind)}</b>: {html.escape(first)}</p><ul>{items}</ul>"


def _account(table: Table) -> str:
    roles = [
        f"{role} = {column}" + (f" (in {unit})" if (unit := table.unit(role)) else "")
        for role, column in table.roles.items()
    ]
    parts = [", ".join(roles)] if roles else []
    for use in dict.fromkeys(table.uses.values()):
        columns = table.taken(use)
        run = use in ("occasions", "usage") and len(columns) > 3
        parts.append(f"{use}: {f'{columns[0]} to {columns[-1]}' if run else listing(columns)}")
    if table.spare:
        parts.append(f"unused: {listing(table.spare)}")
    return f"{table.name}: {'; '.join(parts)}"


def reading_of(*tables: Table | None) -> Reading:
    """Which column took which role in each table, and which were left unused."""
    present = [table for table in tables if table is not None]
    doubts = {column: message for table in present for column, message in table.doubts.items()}
    return Reading(tuple(dict.fromkeys(map(_account, present))), doubts)


def reader[**Arguments, Container](read: Callable[Arguments, Container]) -> Callable[Arguments, Container]:
    """Mark a function that makes a new container, whose `reading` is to keep the warnings given on the way."""

    @wraps(read)
    def keeping_warnings(*arguments: Arguments.args, **options: Arguments.kwargs) -> Container:
        with listening() as heard:
            result = read(*arguments, **options)
        for container in (
            result.values() if isinstance(result, dict) else result if isinstance(result, tuple) else [result]
        ):
            if heard and (reading := getattr(container, "reading", None)):
                kept = replace(reading, warnings=tuple(dict.fromkeys([*reading.warnings, *heard])))
                object.__setattr__(container, "reading", kept)  # a copy would check the survey, and warn, again
        return result

    return shows_progress(keeping_warnings)
