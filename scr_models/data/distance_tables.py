"""Read distances from a plain table or from Distance's flat file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.animals import UNKNOWN
from scr_models.data.coordinates import METRES, length_unit
from scr_models.data.distances import Distances, square_kilometres
from scr_models.data.layout import ONE_SESSION
from scr_models.data.names import in_order, natural
from scr_models.data.table import Columns, Table, check_columns, read_table
from scr_models.errors import DataError, choose, listing, positive, warn

ALL = "all"


def _one_value(table: Table, values: np.ndarray, groups: np.ndarray, message: str) -> pd.Series:
    """Each group's value, which its rows may leave out but not contradict."""
    first = pd.Series(values).groupby(groups).first()
    table.refuse(~np.isnan(values) & ~np.isclose(values, first[groups], rtol=1e-6), message, values)
    return first


def _strata(table: Table, area_units: str | None) -> tuple[pd.DataFrame, np.ndarray]:
    column, area = table.find("stratum"), table.find("area")
    names = np.full(len(table), ALL, dtype=object) if column is None else table.labels(column)
    strata = pd.DataFrame({"stratum": in_order(names), "area": np.nan})
    if area_units is not None:
        values = table.numbers(table.need("area"), gaps=True, least=0)
        areas = _one_value(
            table, values, names, f"{area} is {{}}, but this stratum has another area above. Give it one."
        )
        strata["area"] = areas[strata["stratum"]].replace(0, np.nan).to_numpy() * square_kilometres(area_units)
    return strata, names


def _transects(
    table: Table, strata: np.ndarray, seen: np.ndarray, effort: Any, points: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """The transects that were surveyed, and the one that each row is on."""
    label, column = table.find("transect"), table.find("effort", also=["length", "visits"])
    if effort is not None:
        if column is not None:
            raise DataError(f"Effort is given twice: as effort=, and in the column {column} of {table.name}. Keep one.")
        if len(set(strata)) > 1:
            raise DataError(f"{table.name} has several strata, so it needs an Effort column in place of one effort=.")
        frame = pd.DataFrame({"stratum": strata[:1], "transect": ALL, "effort": positive("effort", effort)})
        return frame, np.zeros(len(table), dtype=int)
    if column is None or label is None:
        total = "the number of visits to all points" if points else "the total length of line"
        raise DataError(
            f"{table.name} needs Sample.Label and Effort columns. Or leave both out, and pass effort=, {total}."
        )
    names, values = table.cells(label).to_numpy(dtype=object, na_value=""), table.numbers(column, gaps=True, least=0)
    table.refuse((names == "") & (seen | (values > 0)), f"{label} is missing. Name the transect.")
    keys = sorted(set(zip(strata, names, strict=True)), key=lambda pair: tuple(map(natural, pair)))
    index = pd.MultiIndex.from_tuples(keys).get_indexer(pd.MultiIndex.from_arrays([strata, names]))
    message = (
        f"{column} is {{}}, but this transect has another effort above. A transect with two efforts needs their sum."
    )
    frame = pd.DataFrame(keys, columns=["stratum", "transect"]).assign(effort=_one_value(table, values, index, message))
    efforts = frame["effort"].to_numpy()[index]
    table.refuse(
        (seen & ~(efforts > 0)) | (np.isnan(efforts) & (names != "")), "transect {} has no effort. Fill it in.", names
    )
    surveyed = (frame["effort"] > 0).to_numpy()
    return frame[surveyed].reset_index(drop=True), (np.cumsum(surveyed) - 1)[index]


def _cut_points(cuts: np.ndarray, left: float, width: float) -> np.ndarray:
    for name, limit in (("left truncation", left), ("width", width)):
        if not np.isclose(cuts, limit).any():
            raise DataError(f"The {name}, {limit:g}, must be an edge of the bins, which are {listing(cuts)}.")
    cuts = np.concatenate([[left], cuts[(cuts > left * (1 + 1e-5)) & (cuts < width * (1 - 1e-5))], [width]])
    if len(cuts) < 3:
        raise DataError("A single distance bin says nothing of how detection falls with distance. Use two or more.")
    return cuts


def _intervals(table: Table, bins: Any, left: float, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's least and greatest distance, and the cut points if distances are binned."""
    binned = table.find("distbegin") or table.find("distend")
    column = table.find("distance") if binned else table.need("distance")
    exact = np.full(len(table), np.nan) if column is None else table.numbers(column, gaps=True, least=0)
    cuts = (
        np.zeros(0) if bins is None else np.array([positive("Each of bins=", cut, zero=True) for cut in np.ravel(bins)])
    )
    if (np.diff(cuts) <= 0).any():
        raise DataError(f"bins= must be cut points in rising order, not {listing(cuts)}.")
    low = high = exact
    if binned:
        low, high = (table.numbers(table.need(role), gaps=True, least=0) for role in ("distbegin", "distend"))
        table.refuse(
            ~(low < high) & ~np.isnan([low, high, exact]).all(axis=0), "a bin needs a distbegin below its distend."
        )
        table.refuse(
            (exact < low) | (exact > high), "the distance {} disagrees with its bin. Correct one of them.", exact
        )
        if bins is None:
            cuts = np.unique(np.concatenate([low[low < high], high[low < high]]))
            if len(cuts) == 2:
                _cut_points(cuts, *cuts)
            cuts = np.unique(
                [*cuts, *[left] * int(left < cuts.min(initial=np.inf)), *[width] * int(width > cuts.max(initial=0))]
            )
        steps = np.searchsorted(cuts, high) - np.searchsorted(cuts, low)
        wrong = (low < high) & (low < width) & ((steps != 1) | ~np.isin(low, cuts) | ~np.isin(high, cuts))
        table.refuse(wrong, f"the bin from {{}} overlaps or disagrees with the bins {listing(cuts)}. Use one set.", low)
    elif bins is None:
        return low, high, cuts
    cuts = _cut_points(cuts, left, width)
    if not binned:
        place = np.clip(np.searchsorted(cuts, exact) - 1, 0, len(cuts) - 2)
        inside = (exact >= left) & (exact <= width)
        low, high = np.where(inside, cuts[place], exact), np.where(inside, cuts[place + 1], exact)
    return low, high, cuts


def read_distances(
    table: Any,
    *,
    width: float,
    transect: str = "line",
    effort: float | None = None,
    distance_units: str = "m",
    effort_units: str = "km",
    area_units: str | None = None,
    left: float = 0,
    bins: Sequence[float] | None = None,
    columns: Columns = None,
) -> Distances:
    """Read a distance-sampling survey.

    Args:
        table: A row for each group: `distance` (or `distbegin` and `distend`), then optionally `size`
            and covariates. Distance's flat file adds `Region.Label`, `Area`, `Sample.Label` and `Effort`,
            with a row of no distance for each empty transect.
        width: The right truncation, in `distance_units`. Groups beyond it are set aside.
        transect: `"line"` or `"point"`.
        effort: The total length of line, or of visits to points, where the table has no `Effort`.
        distance_units: The unit of distances, and so of sigma.
        effort_units: The unit of a line's length.
        area_units: The unit of `Area`, such as `"km2"` or `"ha"`; stratum totals need it. 0 is unknown.
        left: The left truncation.
        bins: Cut points, from `left` to `width`, to group the distances by. A bin includes its upper edge.
        columns: Your names for the columns, as in `{"distance": "perp"}`.

    Examples:
        >>> scr.read_distances({"distance": [4, 11, 25], "size": [1, 3, 1]}, width=50, effort=10).n
        3
    """
    choose("transect", transect, ("line", "point"))
    width, left, units = positive("width", width), positive("left", left, zero=True), length_unit(distance_units)
    if left >= width:
        raise DataError(f"The left truncation, {left:g}, must be below the width, {width:g}.")
    table = read_table(table, columns=columns, name="distances")
    check_columns(columns, table)
    if not len(table):
        raise DataError(f"{table.name} has no detections. An estimate needs at least one; check the file.")
    low, high, cuts = _intervals(table, bins, left, width)
    if length_unit(table.unit.get("distance", units)) != units:
        raise DataError(
            f"{table.name} has the column {table.roles['distance']}, but distance_units is {units!r}. Match them."
        )
    seen, size, label = ~np.isnan(low), table.find("size"), table.find("object")
    sizes = np.full(len(table), np.nan) if size is None else table.numbers(size, gaps=True, least=0)
    table.refuse(seen & (sizes == 0), "a group's size is 0. Correct it, or write NA if it is unknown.")
    names = table.cells(label) if label else pd.Series(np.nan, index=range(len(table)))
    claimed = names.notna().to_numpy() | (sizes > 0) | (effort is not None)
    table.refuse(
        ~seen & claimed, "a detection has no distance. Fill it in; an empty transect has no object and no size."
    )
    strata, stratum = _strata(table, area_units)
    transects, place = _transects(table, stratum, seen, effort, transect == "point")
    twice = pd.MultiIndex.from_arrays([place, names]).duplicated() & names.notna()
    table.refuse(twice, "object {} is listed twice on its transect. Keep one row for each group.", names)
    if transect == "line":
        transects["effort"] *= METRES[length_unit(effort_units)] / 1000

    keep = (low >= left) & (high <= width)
    for outside, where in ((high > width, f"beyond the width of {width:g}"), (low < left, f"nearer than {left:g}")):
        if outside.any():
            warn(f"{table.name}: {outside.sum()} of {seen.sum()} distances are {where} {units} and were set aside.")
    if not keep.any():
        raise DataError(
            f"{table.name} has no detections between {left:g} and {width:g} {units}. Check the width and units."
        )
    if transect == "point":
        fix = "No area lies at exactly 0 from a point; enter the measured distance, or use bins=."
        table.refuse(keep & (high == 0), f"the distance is 0. {fix}")
    covariates, problems = table.subset(keep).covariates(gaps=True, unknown=UNKNOWN)
    recorded = {"size": sizes[keep]} if np.isfinite(sizes[keep]).any() else {}
    recorded |= {table.roles["stratum"]: stratum[keep]} if len(strata) > 1 else {}
    # Groups are numbered by distance, so that two readings of one survey pair them whatever the row order.
    order = np.lexsort((sizes[keep], place[keep], low[keep]))
    animals = pd.DataFrame(
        {"session": ONE_SESSION, "individual": "", **recorded, **covariates}, index=range(keep.sum())
    )
    animals = animals.iloc[order].reset_index(drop=True).assign(individual=np.arange(1, keep.sum() + 1).astype(str))
    detections = pd.DataFrame({"low": low, "high": high, "transect": place})[keep].iloc[order].reset_index(drop=True)
    return Distances(detections, animals, transects, strata, transect, left, width, cuts, units, problems)
