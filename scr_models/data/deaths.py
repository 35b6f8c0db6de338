"""Read the animals that were found dead, or the fates of collared ones, and give each its interval."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from scr_models.data.fates import KnownFates
from scr_models.data.recoveries import Recoveries
from scr_models.data.survey import Survey
from scr_models.errors import DataError, listing, warn
from scr_models.tables import labels, meanings, signs
from scr_models.tables.animals import read_individuals
from scr_models.tables.covariates import read_covariate
from scr_models.tables.dates import read_moments
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.roles import key, naming
from scr_models.tables.table import YEARS, Columns, Table

YEAR = ("year", "yr")


def _calendar(data: Survey) -> pd.DataFrame:
    """A row for each session, with its `session` and whatever else is known of it."""
    if data.layouts:
        shared = [
            {name: values.iloc[0] for name, values in one.traps.iloc[:, 3:].items() if values.nunique() == 1}
            for one in data.layouts
        ]
        return pd.DataFrame(shared).assign(session=data.sessions, first_day=[one.first_day for one in data.layouts])
    table = data.occasions.assign(occasion=np.arange(1, len(data.occasions) + 1))
    if (column := data.session_column) is None:
        return table.assign(session=table["occasion"].astype(str))
    table = table[table["effort"] > 0]
    names = table[column].map(labels.as_label)
    return table.assign(session=names, occasion=table.groupby(names)["occasion"].transform("max"))[~names.duplicated()]


def _years(calendar: pd.DataFrame) -> np.ndarray | None:
    """Each session's time, where its label or a column gives that in years."""
    for name in ("session", *(name for name in calendar if key(name) in (*YEAR, "time"))):
        years = pd.to_numeric(calendar[name], errors="coerce").to_numpy(dtype=float)
        if ((years >= YEARS.start) & (years < YEARS.stop)).all() and len(set(years)) == len(years):
            return years
    return None


def _first_days(calendar: pd.DataFrame, name: str, dayfirst: bool | None) -> np.ndarray:
    """When each session began, in days since 1970."""
    if "first_day" in calendar and calendar["first_day"].notna().all():
        return calendar["first_day"].to_numpy(dtype=float)
    dated = [column for column in calendar if any(naming(column, role) for role in ("start", "date"))]
    dated += ["session"] if calendar["session"].str.fullmatch(r"\d{4}-\d\d-\d\d").all() else []
    for column in (column for column in dated if calendar[column].notna().all()):
        return read_moments(read_table(calendar[[column]], name="sessions"), {column: None}, dayfirst)[0].days
    fix = "give the sessions or occasions a column named date, or give each death the session that opens its interval"
    if (years := _years(calendar)) is None:
        raise DataError(f"{name} has dates, but the survey does not say when its sessions were. To place them, {fix}.")
    if not (years % 1).any():
        warn(
            f"{name} has dates, and the sessions only years, so each session is taken to be on 1 January. If they "
            f"were later in the year, some deaths are put one interval too late: {fix}."
        )
    return (years // 1 - 1970).astype(int).astype("datetime64[Y]").astype("datetime64[D]").astype(float) + 365 * (
        years % 1
    )


def _by_date(table: Table, column: str, names: np.ndarray, calendar: pd.DataFrame, dayfirst: bool | None) -> np.ndarray:
    days, starts = read_moments(table, {column: None}, dayfirst)[0].days, _first_days(calendar, table.name, dayfirst)
    order = np.argsort(starts)
    table.refuse(days < starts.min(), "animal {} died before the first session. Correct the date.", names)
    end = starts.max() + np.diff(starts[order])[-1] + 1
    message = "animal {} died more than one interval after the last session. Correct the date, or leave the row out."
    table.refuse(days > end, message, names)
    return order[np.searchsorted(starts[order], days, side="right") - 1]


def _by_label(table: Table, column: str, names: np.ndarray, calendar: pd.DataFrame, did: str = "died") -> np.ndarray:
    given, years = table.labels(column), _years(calendar)
    places = labels.match(given, calendar["session"]).places
    if years is not None and (places < 0).any():
        places = labels.match(given, map(labels.as_label, years)).places
    if (places < 0).any():
        known = listing(calendar["session"] if years is None else map(labels.as_label, years), 40)
        message = (
            f"animal {{}} {did} after session {given[places.argmin()]}, which is not among the survey's, {known}. Give "
            f"the last session before {'its death' if did == 'died' else 'that interval'}."
        )
        table.refuse(places < 0, message, names)
    return places


def _when(table: Table, names: np.ndarray, calendar: pd.DataFrame, dayfirst: bool | None) -> np.ndarray:
    """The row of the calendar that opens each animal's interval."""
    labelled = table.find("session")
    if not (labelled or table.find("date")):
        meanings.judge(table, meanings.DATES)
    dated = None if labelled else table.find("date") or table.find("time")
    column = labelled or dated or table.find("session", also=(*YEAR, "interval", "occasion"))
    fix = "Give the session that opens the interval in which it died, or the date of its death."
    if column is None:
        raise DataError(
            f"{table.name} has no session or date for animal {names[0]!r}, or for any other. {fix}{table.others}"
        )
    table.refuse(table.cells(column).isna(), f"animal {{}} has no {column}. {fix}", names)
    return _by_date(table, column, names, calendar, dayfirst) if dated else _by_label(table, column, names, calendar)


def _found_dead(table: Table) -> np.ndarray:
    """A table of fates may list the living too."""
    meanings.judge(table, meanings.FOUND_DEAD)
    if (column := table.find("removed")) is None:
        return meanings.detected_rows(table)
    if table.holds_flags(column):
        return meanings.detected_rows(table) & table.flags(column)
    is_open = signs.says(table, column, r"censored|lost|unknown|missing|emigrated|\w*(?:dropped|failed|failure)\w*")
    message = f"{column} is {{}}, which says neither dead nor alive. Leave the row out, unless it is a death."
    table.refuse(is_open | table.cells(column).isna(), message, table.cells(column).fillna(""))
    return meanings.detected_rows(table) & ~signs.says(table, column, signs.ALIVE)


def _as_caught(table: Table, marked: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The IDs as the captures spell them, and whether each is among those."""
    names = read_individuals(table, table.need("individual"))
    known = marked.drop_duplicates().to_numpy()
    places, respelt = labels.match(names, known, keys=(labels.same, labels.alike, labels.unpadded))
    if respelt:
        warn(f"{table.name}: some IDs are read as those of the captures that they look like: {labels.spelt(respelt)}.")
    return np.where(places < 0, names, known[places]), places >= 0


def _identified(table: Table, marked: pd.Series, unmarked: bool) -> np.ndarray:
    names, was_caught = _as_caught(table, marked)
    fix = "Correct the ID. If animals that were never caught are found too, pass unmarked=True."
    table.refuse(~was_caught & (not unmarked), f"animal {{}} was never caught. {fix}", names)
    table.refuse(pd.Index(names).duplicated(), "animal {} was found dead twice. Keep one row.", names)
    return names


def _covariates(table: Table, animals: pd.DataFrame) -> dict[str, np.ndarray]:
    """Those that the captures have too, in the captures' spellings."""
    covariates = {}
    for name in animals.columns[2:]:
        for column in [column for column in table.spare if key(column) == key(name)][:1]:
            values = read_covariate(table, column, may_be_unknown=True)
            if animals[name].dtype.kind != "f":
                levels = animals[name].dropna().unique()
                values = np.array([None if pd.isna(one) else labels.find_label(one, levels) for one in values])
            elif values.dtype.kind != "f":
                table.refuse(pd.notna(values), f"{column} is {{}}, but in the captures it is a number.", values)
                continue
            covariates[name] = values
            table.take([column], "covariates")
    return covariates


def _opened(data: Survey, name: str, source: object, columns: Columns, *, has_them: bool) -> tuple[Table, pd.DataFrame]:
    """A table of what became of the survey's animals, and the survey's calendar."""
    if has_them:
        raise DataError(f"This survey has its {name} already. Give all of them in one table.")
    table: Table = read_table(source, columns=columns, name=name)
    calendar = _calendar(data)
    check_columns(columns, table)
    if len(calendar) < 2:
        raise DataError(
            f"{name.capitalize()} need two sessions or more, and this survey has one. Give it a session column."
        )
    table.need("individual")
    return table, calendar


@reader
def with_recoveries(
    data: Survey, source: object, *, unmarked: bool, after_last: bool | None, dayfirst: bool | None, columns: Columns
) -> Survey:
    table, calendar = _opened(data, "recoveries", source, columns, has_them=bool(data.recoveries))
    if not len(table := table.subset(_found_dead(table))):
        raise DataError(f"{table.name} has no rows of a death. With no animal found dead, leave with_recoveries out.")
    names = _identified(table, data.animals["individual"], bool(unmarked))
    when, period = _when(table, names, calendar, dayfirst), "session" if data.layouts else "occasion"
    animals = pd.DataFrame({"individual": names, period: calendar[period].to_numpy()[when]})
    animals = animals.assign(**_covariates(table, data.animals))
    # Names such as spring and autumn do not say which is last. The model settles that, once it has their times.
    years = _years(calendar)
    is_known = not data.layouts or years is not None or calendar["session"].str.isdecimal().all()
    is_last = (when == (len(calendar) - 1 if years is None else years.argmax())) & is_known
    if after_last is not None and not after_last:
        table.refuse(is_last, "animal {} died after the last session, but after_last=False. Leave the row out.", names)
    recoveries = Recoveries(animals, bool(unmarked), float(bool(after_last) or is_last.any()))
    reading = replace(data.reading, lines=(*data.reading.lines, *reading_of(table).lines))
    return replace(data, recoveries=recoveries, reading=reading)


def _survived(table: Table, names: np.ndarray) -> np.ndarray:
    """From a column of survival, or from one of death."""
    lived = [column for column in table.spare if key(column) in ("survived", "survival", "survive", "alive")]
    column = lived[0] if lived else table.find("removed")
    if column is None:
        raise DataError(f"{table.name} needs a column survived, with 1 or 0 for each interval.{table.others}")
    table.take(lived[:1], "survived")
    fix = "Write 1 or 0; or leave the row out, if its collar was lost before the interval ended."
    table.refuse(table.cells(column).isna(), f"animal {{}} has no {column}. {fix}", names)
    return table.flags(column) if lived else ~table.flags(column)


@reader
def with_fates(data: Survey, source: object, *, columns: Columns) -> Survey:
    table, calendar = _opened(data, "fates", source, columns, has_them=bool(data.fates))
    if not len(table):
        raise DataError(f"{table.name} has no rows. With no fate known, leave with_fates out.")
    names, _ = _as_caught(table, data.animals["individual"])
    column = table.find("session") or table.need("session", also=(*YEAR, "interval", "occasion"))
    table.refuse(
        table.cells(column).isna(), f"animal {{}} has no {column}. Give the one that opens the interval.", names
    )
    when = _by_label(table, column, names, calendar, "has a fate")
    period = "session" if data.layouts else "occasion"
    rows = pd.DataFrame(
        {"individual": names, period: calendar[period].to_numpy()[when], "survived": _survived(table, names)}
    )
    table.refuse(rows.duplicated(["individual", period]), "animal {} has two fates for one interval. Keep one.", names)
    years = _years(calendar)
    if years is not None or not data.layouts or calendar["session"].str.isdecimal().all():
        order = pd.Series(when if years is None else years[when])
        death = order.where(~rows["survived"]).groupby(names).transform("min")
        table.refuse(
            order > death, "animal {} has a fate after its death. Correct the ID, or leave the row out.", names
        )
    rows = rows.assign(**_covariates(table, data.animals))
    reading = replace(data.reading, lines=(*data.reading.lines, *reading_of(table).lines))
    return replace(data, fates=KnownFates(rows), reading=reading)


class WithRecoveries:
    """A survey of marked animals, to which those found dead, and the fates of collared ones, can be added."""

    def with_fates(self, table: object, *, columns: Columns = None) -> Self:
        """Add the known fates of collared animals, for `cjs`, `jolly_seber` or `scr_open`.

        A row joins its animal's history if the animal was caught in that session, or if its row of the session before
        joined. Any other row informs only survival, and an animal that was never caught is not counted as detected.

        Args:
            table: `individual`, `session` and `survived`: 1 or 0, over the interval that the session opens. Covariates
                such as sex are read too.
            columns: Your names for the columns.

        Returns:
            The same survey, with its `fates`.

        Examples:
            >>> histories = scr.read_histories({"individual": ["a", "b"], "history": ["110", "011"]})
            >>> len(histories.with_fates({"individual": ["a"], "session": [2], "survived": [0]}).fates.rows)
            1
        """
        return with_fates(self, table, columns=columns)

    def with_recoveries(
        self,
        table: object,
        *,
        unmarked: bool = False,
        after_last: bool | None = None,
        dayfirst: bool | None = None,
        columns: Columns = None,
    ) -> Self:
        """Add the animals that were found dead, for `cjs`, `jolly_seber` or `scr_open`.

        Args:
            table: `individual`, and either the `session` that opens the interval in which it died, or a `date`.
                Covariates such as sex are read too.
            unmarked: Whether animals that were never caught are found and recorded as the marked ones are, as with DNA.
            after_last: Whether deaths were recorded after the last session, for as long as the interval before it.
                By default they were if the table has any.
            dayfirst: Whether 03/04/2024 is in April, where the dates do not show it.
            columns: Your names for the columns.

        Returns:
            The same survey, with its `recoveries`.

        Examples:
            >>> histories = scr.read_histories({"individual": ["a", "b"], "history": ["110", "011"]})
            >>> len(histories.with_recoveries({"individual": ["a"], "session": [2]}).recoveries.animals)
            1
        """
        return with_recoveries(
            self, table, unmarked=unmarked, after_last=after_last, dayfirst=dayfirst, columns=columns
        )
