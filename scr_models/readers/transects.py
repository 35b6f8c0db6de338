"""The strata and transects of a distance-sampling table."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.distances import square_kilometres
from scr_models.data.plane import METRES, length_unit
from scr_models.errors import DataError, positive, warn
from scr_models.tables import meanings
from scr_models.tables.covariates import ColumnValues, read_covariates
from scr_models.tables.labels import alike, in_order, is_unknown, natural, same
from scr_models.tables.roles import key
from scr_models.tables.table import Table

MULTIPLIERS = {
    "cuerate": "cue_rate",
    "multiplier": "multiplier",
    "samplefraction": "sample_fraction",
    "samplingfraction": "sample_fraction",
}
ALL = "all"
LONG_LINE, LONG_SURVEY = 500, 40_000  # km, past which a length with no unit may be in metres


class TransectGroups(NamedTuple):
    groups: pd.DataFrame
    of_row: np.ndarray


def _one_value(table: Table, values: np.ndarray, groups: np.ndarray, message: str) -> pd.Series:
    """Each group's value, which its rows may leave out but not contradict."""
    first = pd.Series(values).groupby(groups).first()
    table.refuse(~np.isnan(values) & ~np.isclose(values, first[groups], rtol=1e-6), message, values)
    return first


def read_strata(table: Table, area_units: str | None) -> TransectGroups:
    """The strata with their areas in km², and each row's stratum by name."""
    meanings.judge(table, meanings.STRATA)
    column = table.find("stratum")
    names = np.full(len(table), ALL, dtype=object) if column is None else table.labels(column)
    if column is not None:
        unknown = table.coded(column).each(is_unknown, False, bool)
        table.warn(unknown, "the stratum is {}, which is read as a stratum of its own. Correct it.", names)
    strata = pd.DataFrame({"stratum": in_order(names) or [ALL], "area": np.nan})
    area, stated = table.find("area"), table.unit("area")
    if area_units and stated and not np.isclose(square_kilometres(area_units), square_kilometres(stated)):
        raise DataError(f"{table.name} has the column {area}, but area_units is {area_units!r}. Match them.")
    if units := area_units or stated:
        values = table.numbers(table.need("area"), gaps=True, least=0)
        areas = _one_value(
            table, values, names, f"{area} is {{}}, but this stratum has another area above. Give it one.{table.others}"
        )
        strata["area"] = areas[strata["stratum"]].replace(0, np.nan).to_numpy() * square_kilometres(units)
    elif area is not None:
        table.take([table.roles.pop("area")], "unused without area_units")
    return TransectGroups(strata, names)


def _point_out_length(what: str) -> None:
    warn(f"{what}, which is read as km. If it is in metres, pass effort_units='m'; if not, effort_units='km'.")


def _kilometres(table: Table, role: str, effort_units: str | None) -> float:
    """The length of a unit of the column that gives the lines' lengths."""
    stated = table.unit(role)
    if stated and (stated not in METRES or (effort_units and length_unit(effort_units) != stated)):
        expected = f"effort_units is {effort_units!r}" if stated in METRES else "a line's effort is its length"
        raise DataError(f"{table.name} has the column {table.roles[role]}, but {expected}. Match them.")
    lengths = table.parsed(table.roles[role])[0]
    if not (stated or effort_units) and (lengths > 0).any() and (usual := np.median(lengths[lengths > 0])) >= LONG_LINE:
        _point_out_length(
            f"{table.name}: {table.roles[role]} is about {usual:,.0f} for each line",
        )
    return METRES[stated or length_unit(effort_units or "km")] / 1000


def _efforts(table: Table, points: bool, effort_units: str | None) -> np.ndarray | None:
    """Each row's effort: km of line, counted once for each visit, or visits to a point."""

    def amounts(role: str) -> np.ndarray:
        return table.numbers(table.roles[role], gaps=True, least=0)

    if column := table.find("effort", also=["searchtime"] * (points and not table.candidates("visits"))):
        if points and table.unit("effort") in METRES:
            raise DataError(f"{table.name} has the column {column}, but a point's effort is its number of visits.")
        if visits := [name for name in table.candidates("visits") if set(table.coded(name).texts) != {"1"}]:
            warn(f"{table.name}: {column} is taken for the whole effort, and is not multiplied by {visits[0]}.")
        return amounts("effort") * (1 if points else _kilometres(table, "effort", effort_units))
    if points:
        return amounts("visits") if table.find("visits") else None
    if not table.find("length"):
        return None
    return (
        amounts("length")
        * _kilometres(table, "length", effort_units)
        * (amounts("visits") if table.find("visits") else 1)
    )


def _transect_names(table: Table, column: str, strata: np.ndarray, efforts: np.ndarray) -> np.ndarray:
    """Names that are only alike are one transect, unless their efforts or strata show them to be two."""
    exact = table.names(column, same)
    if len(set(exact)) == len({None if name is None else alike(name) for name in set(exact)}):
        return exact
    rows = pd.DataFrame({"name": exact, "stratum": strata, "effort": efforts}).dropna(subset="name")
    together = rows.groupby([rows["name"].map(alike), "stratum"])
    one = (together["effort"].transform("nunique") <= 1) & (together["name"].transform("nunique") > 1)
    joined = rows.index[one]
    exact[joined] = table.rows(joined).names(column)
    return exact


def surveys_in(table: Table) -> np.ndarray:
    """A number for each row's survey. Each brings its own effort, as a year's flat file does."""
    columns = [column for column in table.frame if column == table.roles.get("session") or key(column) == "studyarea"]
    return pd.MultiIndex.from_arrays([np.zeros(len(table)), *(table.coded(one).codes for one in columns)]).factorize()[
        0
    ]


def walks_in(table: Table) -> np.ndarray:
    """A number for each row's survey and repeat visit."""
    visits = (table.coded(column).codes for column in table.taken("visits"))
    return pd.MultiIndex.from_arrays([surveys_in(table), *visits]).factorize()[0]


def read_transects(
    table: Table,
    strata: np.ndarray,
    seen: np.ndarray,
    *,
    missed: np.ndarray,
    points: bool,
    effort: float | None,
    effort_units: str | None,
) -> TransectGroups:
    """The transects that were surveyed, and the one that each row is on."""
    if effort is not None:
        if column := table.find("effort") or table.find("visits"):
            raise DataError(f"Effort is given twice: as effort=, and in the column {column} of {table.name}. Keep one.")
        if len(set(strata)) > 1:
            raise DataError(f"{table.name} has several strata, so it needs an Effort column in place of one effort=.")
        table.take([label] if (label := table.find("transect")) else [], "unused with effort=")
        table.roles.pop("transect", None)
        total = positive("effort", effort) * (1 if points else METRES[length_unit(effort_units or "km")] / 1000)
        if not (points or effort_units) and total >= LONG_SURVEY:
            _point_out_length(f"effort= is {total:,.0f}")
        frame = pd.DataFrame({"stratum": [*strata, ALL][:1], "transect": ALL, "effort": total})
        return TransectGroups(frame, np.zeros(len(table), dtype=int))
    label, values = table.find("transect"), _efforts(table, points, effort_units)
    if values is None or label is None:
        meaning = "the number of visits to all points" if points else "the total length of line"
        raise DataError(
            f"{table.name} needs Sample.Label and Effort columns. Or leave both out, and pass effort=, {meaning}."
            f"{table.others}"
        )
    names = _transect_names(table, label, strata, values)
    names[pd.isna(names)] = ""
    table.refuse((names == "") & (seen | (values > 0)), f"{label} is missing. Name the transect.")
    keys = sorted(set(zip(strata, names, strict=True)), key=lambda pair: tuple(map(natural, pair)))
    index = pd.MultiIndex.from_tuples(keys).get_indexer(pd.MultiIndex.from_arrays([strata, names]))
    message = "this transect has another effort above. A transect with two efforts needs their sum."
    walk, walks = pd.MultiIndex.from_arrays([index, surveys_in(table)]).factorize()
    of_walks = _one_value(table, values, walk, message + table.others)
    efforts, totals = of_walks.to_numpy()[walk], of_walks.groupby(walks.get_level_values(0)).sum(min_count=1)
    frame = pd.DataFrame(keys, columns=["stratum", "transect"]).assign(effort=totals.to_numpy())
    lacking = (seen & ~(efforts > 0)) | (np.isnan(efforts) & (names != ""))
    table.refuse(lacking, "transect {} has no effort. Fill it in.", names)
    table.warn(
        ~seen & ~missed & np.isin(walk, walk[seen]) & (not table.taken("visits")),
        "it has no distance, though transect {} has sightings, so it is left out. If it is a sighting, fill in its "
        "distance: without it, density is too low.",
        names,
    )
    surveyed = (frame["effort"] > 0).to_numpy()
    return TransectGroups(
        frame[surveyed].reset_index(drop=True), np.where(surveyed, np.cumsum(surveyed) - 1, -1)[index]
    )


def transect_covariates(table: Table, transects: TransectGroups) -> ColumnValues:
    """The columns with one value on every transect, the empty ones too; and why each other is no such covariate."""
    surveyed, names = transects.of_row >= 0, transects.groups["transect"].to_numpy()
    rows, of_row = table.copy().subset(surveyed), transects.of_row[surveyed]
    columns = read_covariates(
        rows, reserved=("session", "individual", "size", *transects.groups), gaps=True, may_be_unknown=True
    )
    covariates = ColumnValues({}, columns.problems)
    for name, values in columns.values.items():
        first = pd.Series(values, dtype=values.dtype).groupby(of_row).first().to_numpy()
        if len(clashes := np.flatnonzero(pd.notna(values) & (values != first[of_row]))):
            covariates.problems[name] = (
                f"{rows.where(clashes[0])}: {name} changes within transect {names[of_row[clashes[0]]]!r}, so "
                "density cannot "
                "follow it. Give each transect one value, or cut it into segments with their own labels and effort."
            )
        elif pd.isna(first).any():
            covariates.problems[name] = (
                f"{table.name}: {name} is missing for transect {names[pd.isna(first).argmax()]!r}. Density "
                "needs it for "
                "every transect, the empty ones too."
            )
        else:
            covariates.values[name] = first
    return covariates


def stated_multipliers(table: Table) -> dict[str, tuple[float, float]]:
    """The multipliers that have one positive value throughout, each with its standard error or 0."""
    titles, multipliers = {key(column): column for column in table.spare}, {}

    def only_value(title: str) -> float:
        values = table.parsed(titles[title])[0] if title in titles else np.zeros(1)
        distinct = np.unique(values[np.isfinite(values)])
        return float(distinct[0]) if len(distinct) == 1 else np.nan

    for title in (title for title in MULTIPLIERS if title in titles):
        if only_value(title) > 0 and only_value(f"{title}se") >= 0:
            multipliers[MULTIPLIERS[title]] = only_value(title), only_value(f"{title}se")
        else:
            warn(
                f"{table.name}: {titles[title]} is not one positive number, so it is not applied. "
                "If it differs by transect, multiply Effort by it."
            )
    return multipliers
