"""Read fixes of collared animals, from a plain table or from Movebank's export."""

from dataclasses import replace
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from scr_models.data.coordinates import coordinate_roles, placed_in
from scr_models.data.fix_doubts import point_out_fixes
from scr_models.data.movebank import as_movebank
from scr_models.data.plane import stated_plane
from scr_models.data.survey import Survey
from scr_models.data.telemetry import Telemetry
from scr_models.errors import DataError, figure, listing, warn, whole
from scr_models.tables import labels, meanings, signs
from scr_models.tables.animals import identified_rows, read_animals, read_individuals
from scr_models.tables.dates import on_one_clock, read_moments
from scr_models.tables.numbers import is_number, parse
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader, reading_of
from scr_models.tables.table import Columns, Table

FARTHEST = 500_000  # metres from the traps
MOST_CORRELATION, LEFT_CORRELATION = 0.3, 0.08  # between one fix and the next, before and after they are thinned
SURELY = 3.0  # standard errors


def _sessions(table: Table, sessions: list[str]) -> np.ndarray:
    if (column := table.find("session")) is None:
        if len(sessions) > 1:
            raise DataError(
                f"{table.name} needs a session column, since the survey has the sessions {listing(sessions)}."
                f"{table.others}"
            )
        meanings.judge(table, meanings.SESSIONS)
        return np.full(len(table), sessions[0], dtype=object)
    places = labels.match(names := table.labels(column), sessions).places
    table.refuse(
        places < 0,
        f"session {{}} is not among the survey's, {listing(sessions)}. Correct it, or leave the row out.",
        names,
    )
    return np.array(sessions, dtype=object)[places]


def _times(table: Table, dayfirst: bool | None) -> pd.Series | None:
    """They serve only to order and to thin, so times that cannot be read stop nothing."""
    if not table.find("date") and sum(signs.dates(table, column) for column in table.spare) == 1:
        meanings.judge(table, meanings.DATES)
    date, time = table.find("date"), table.find("time")
    if not (date or time):
        return None
    try:
        (moments,) = on_one_clock(read_moments(table, {date: time} if date else {str(time): None}, dayfirst))
        table.refuse(np.isnan(moments.days), "the fix has no time. Fill it in.")
    except DataError as error:
        warn(f"{error} Until then, the fixes' times are not used.")
        return None
    return pd.Series(pd.to_datetime(moments.days, unit="D")).dt.round("s")


def _thinning(thin: object) -> int | pd.Timedelta:
    """One fix in so many, or the least time between two."""
    error = DataError(f"thin must be a time such as '12h' or '2D', or a whole number, not {thin!r}.")
    if isinstance(thin, str) and is_number(thin):
        thin = parse(thin)
    if thin is None or (isinstance(thin, Real) and not isinstance(thin, np.timedelta64)):
        return whole("thin", thin or 1)
    try:
        gap = pd.Timedelta(thin)
    except (TypeError, ValueError):
        raise error from None
    if not gap >= pd.Timedelta(0):
        raise error
    return gap


def _thinned(fixes: pd.DataFrame, gap: int | pd.Timedelta) -> pd.DataFrame:
    if isinstance(gap, int):
        return fixes[fixes.groupby("animal").cumcount() % gap == 0]
    if "time" not in fixes:
        raise DataError("To thin by time, the fixes need a time column. Or pass a number, to keep one fix in so many.")
    kept, last = [], dict[int, pd.Timestamp]()
    for animal, time in zip(fixes["animal"], fixes["time"], strict=True):
        kept.append(animal not in last or time - last[animal] >= gap)
        last[animal] = time if kept[-1] else last[animal]
    return fixes[kept]


def _correlation(fixes: pd.DataFrame, lag: int) -> float:
    """Between an animal's fixes that are so many apart, pooled over the animals; 0 where chance could give it."""
    animal = fixes["animal"].to_numpy()
    residuals = (fixes[["x", "y"]] - fixes[["x", "y"]].groupby(animal).transform("mean")).to_numpy()
    pairs = animal[lag:] == animal[:-lag]
    later, earlier = residuals[lag:][pairs], residuals[:-lag][pairs]
    correlation = np.sum(later * earlier) / max(np.sum(later**2 + earlier**2) / 2, 1e-300)
    # Measuring from each animal's own mean lowers it.
    correlation += (1 + 3 * correlation) * len(set(animal[lag:][pairs])) / max(pairs.sum(), 1)
    return float(correlation) if correlation * np.sqrt(2 * pairs.sum()) > SURELY else 0.0


def _independent(fixes: pd.DataFrame) -> pd.DataFrame:
    """Those far enough apart that an animal could have crossed its range between them."""
    while (first := _correlation(fixes, 1)) > MOST_CORRELATION:
        longest = int(fixes["animal"].value_counts().max())
        lag = int(np.clip(np.ceil(np.log(LEFT_CORRELATION) / np.log(min(first, 1 - 1e-9))), 2, longest))
        # Error in the fixes lowers the first correlation and not the later ones.
        while lag < longest and _correlation(fixes, lag) > 2 * LEFT_CORRELATION:
            lag = int(np.ceil(1.25 * lag))
        thinned = _thinned(fixes, lag)
        if "time" in fixes:  # collars may have different schedules
            by_time = _thinned(fixes, (lag - 0.5) * fixes.groupby("animal")["time"].diff().median())
            thinned = by_time if len(by_time) < len(fixes) else thinned
        fixes = thinned
    return fixes


def _spelt_as_caught(table: Table, names: np.ndarray, caught: pd.Series) -> np.ndarray:
    known = caught.unique()
    places, respelt = labels.match(names, list(known), keys=(labels.same, labels.alike, labels.unpadded))
    if respelt:
        warn(
            f"{table.name} and the captures spell some IDs differently. Each pair is read as one: "
            f"{labels.spelt(respelt)}."
        )
    if (places < 0).all():
        warn(
            f"{table.name}: none of the IDs {listing(pd.unique(names), 4)} was caught, so no fix is linked. If "
            "that is right, pass linked=False."
        )
    return np.array(
        [name if place < 0 else known[place] for name, place in zip(names, places, strict=True)], dtype=object
    )


def _failed(table: Table, axes: tuple[str, str], data: Survey) -> np.ndarray:
    blank = np.all([table.cells(table.need(axis)).isna() for axis in axes], axis=0)
    table.warn(blank, "it has no coordinates, as when a fix fails, so it is set aside.")
    # On a local grid, the origin is a place like any other.
    is_local = not data.plane.crs and np.linalg.norm(data.ground(), axis=1).min() * data.plane.metres < FARTHEST
    zero = np.all([table.parsed(table.roles[axis])[0] == 0 for axis in axes], axis=0) & (not is_local)
    table.warn(zero, "it is at 0, 0, as some collars write a fix that failed, so it is set aside.")
    return blank | zero


@reader
def with_fixes(
    data: Survey,
    source: object,
    *,
    linked: bool,
    thin: str | int | None,
    dayfirst: bool | None,
    crs: object,
    units: str | None,
    columns: Columns,
) -> Survey:
    if data.telemetry:
        raise DataError("This survey has telemetry already. Put all the fixes in one table.")
    linked = bool(linked) and data.n > 0
    table = read_table(source, columns=columns, name="fixes")
    check_columns(columns, table)
    table, assumed = (
        as_movebank(table),
        stated_plane(crs, units)
        if crs
        else replace(data.plane, units=stated_plane(None, units).units or data.plane.units),
    )
    individual, axes = table.need("individual"), coordinate_roles(table, assumed.crs) or ("x", "y")
    meanings.judge(table, *meanings.unused("hidden fixes"))
    table = table.subset(~_failed(table, axes, data) & identified_rows(table, individual))
    if not len(table):
        raise DataError(f"{table.name} has no fixes. Check the file.")
    xy, names = placed_in(table, data.plane, assumed), read_individuals(table, individual)
    away = np.linalg.norm(xy - np.median(data.ground(), axis=0), axis=1) - np.hypot(*np.ptp(data.ground(), axis=0))
    message = (
        f"the fix of animal {{}} is over {FARTHEST // 1000} km outside the survey. Correct it, or state the fixes' "
        "crs=."
    )
    table.refuse(away * data.plane.metres > FARTHEST, message, names)
    times, sessions = _times(table, dayfirst), _sessions(table, data.sessions)
    roster = read_animals(
        table, sessions, _spelt_as_caught(table, names, data.animals["individual"]) if linked else names
    )
    fixes = pd.DataFrame(
        {"animal": roster.of_row, "x": xy[:, 0], "y": xy[:, 1]} | ({} if times is None else {"time": times})
    )
    if times is not None:
        table.warn(
            repeats := fixes.duplicated(["animal", "time", "x", "y"]), "it repeats an earlier fix, so it is set aside."
        )
        fixes = fixes[~repeats]
    fixes = _thinned(fixes.sort_values(["animal", *fixes.columns[3:]], kind="stable"), _thinning(thin))
    telemetry = Telemetry(roster.animals, fixes["animal"].to_numpy(), fixes[["x", "y"]].to_numpy(), bool(linked))
    point_out_fixes(telemetry, fixes, table.name)
    if thin is None and len(apart := _independent(fixes)) < len(fixes):
        every = fixes[["animal", "x", "y"]].to_numpy(dtype=float)
        telemetry = replace(telemetry, animal=apart["animal"].to_numpy(), xy=apart[["x", "y"]].to_numpy(), every=every)
    reading = replace(data.reading, lines=(*data.reading.lines, *reading_of(table).lines))
    return replace(data, telemetry=telemetry, reading=reading)


class WithTelemetry:
    """A survey at traps that may have collared animals too."""

    telemetry: Telemetry | None

    def with_telemetry(
        self,
        fixes: object,
        *,
        linked: bool = True,
        thin: str | int | None = None,
        dayfirst: bool | None = None,
        crs: object = None,
        units: str | None = None,
        columns: Columns = None,
    ) -> Self:
        """The survey with fixes of collared animals, as draws from their home ranges.

        Args:
            fixes: `individual`, `x` and `y`, then optionally `session`, `time` and the animal's covariates; a GIS
                file of points; or Movebank's CSV export.
            linked: Whether an ID here and among the captures is one animal. Counts have no IDs to link.
            thin: The least time between an animal's fixes, such as `"12h"`; or a number, to keep one fix in so many.
                By default, a model uses only fixes far enough apart to be independent; `1` uses them all.
            dayfirst: Whether 03/04/2024 is in April, where the dates do not show it.
            crs: The fixes' CRS, if they state none and it is not the survey's.
            units: The same for their units.
            columns: Your names for the columns.

        Returns:
            A new survey.

        Examples:
            >>> fixes = data.traps[:6].assign(individual="collar 1")[["individual", "x", "y"]]
            >>> len(data.with_telemetry(fixes[::2], linked=False).telemetry.fixes)
            3
        """
        return with_fixes(
            self, fixes, linked=linked, thin=thin, dayfirst=dayfirst, crs=crs, units=units, columns=columns
        )

    def _collars(self, caught: pd.DataFrame, units: str) -> list[str]:
        if not (fixes := self.telemetry):
            return []
        among = "" if fixes.every is None else f" independent ones among {len(fixes.every)}"
        return [
            f"telemetry: {len(fixes.xy)}{among} fixes of {len(fixes.animals)} animals, "
            f"{np.sum(fixes.among(caught) >= 0)} of them linked to captures; they spread {figure(fixes.spread)} "
            f"{units} about their means"
        ]
