"""From a row for each object and observer to a row for each object."""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.readers.transects import walks_in
from scr_models.tables import meanings
from scr_models.tables.labels import in_order
from scr_models.tables.roles import key
from scr_models.tables.table import Table

OBSERVER = r"(observer|obs|platform|team)(id|no)?"
OBJECT = r"(object|sighting|group|school)(id|no|number)?"
MEASURED = ("distance", "radial", "angle", "distbegin", "distend", "size")
FEWEST_ALONE = 10  # groups that one observer alone saw, for it to be no chance that the other saw none alone
TWO_OBSERVERS = "For two observers, pass observers='independent', 'removal' or 'trial'."


class Paired(NamedTuple):
    table: Table  # a row for each object that either saw, and for each empty transect
    names: tuple[str, str]
    saw: np.ndarray  # (row, observer)
    problems: dict[str, str]  # of the covariates that the two rows of an object disagree on


def _like(table: Table, pattern: str) -> list[str]:
    return [column for column in table.spare if re.fullmatch(pattern, key(column))]


def refuse_two_observers(rows: Table, transect: np.ndarray, detected: np.ndarray) -> None:
    """A survey with two observers has a row for each, and so lists a group that both saw twice."""
    observers, names = _like(rows, OBSERVER), _like(rows, OBJECT)
    if not observers:
        return
    observer = pd.Series(rows.coded(observers[0]).codes).where(detected)
    for column in [rows.roles["object"]] if "object" in rows.roles else names:
        groups = rows.cells(column)
        sets = observer.groupby([transect, groups])
        twice = (sets.transform("nunique") == 2) & (sets.transform("size") == 2)
        if twice[detected & groups.notna()].mean() > 0.1:
            rows.refuse(twice, f"{column} {{}} is listed twice, once for each {observers[0]}. {TWO_OBSERVERS}", groups)
    sizes = np.bincount(rows.coded(observers[0]).codes + 1)[1:]
    if "detected" in rows.roles and not names and "object" not in rows.roles and len(sizes) == 2 and not np.ptp(sizes):
        warn(
            f"{rows.name} seems to have a row for each of two observers, so what both saw counts twice. {TWO_OBSERVERS}"
        )


def _observers(rows: Table, is_object: np.ndarray, design: str) -> tuple[tuple[str, str], np.ndarray]:
    """The two names, and each row's observer as 0 or 1."""
    column = rows.need("observer", also=[key(name) for name in _like(rows, OBSERVER)])
    labels = rows.names(column)
    rows.refuse(is_object & pd.isna(labels), f"{column} is missing. Say which observer this row is of.")
    if len(names := in_order(labels[is_object])) != 2:
        raise DataError(
            f"{rows.name}: {column} must name two observers, but it has {listing(names)}. Where people change places, "
            "name the places, as 1 and 2."
        )
    if design == "trial" and list(names) != ["1", "2"]:
        warn(f"{rows.name}: {names[1]} is taken to set trials for {names[0]}. If not, name the tested observer 1.")
    if design == "removal" and list(names) != ["1", "2"]:
        warn(f"{rows.name}: {names[1]} is taken to add what {names[0]} missed. If not, name the first observer 1.")
    return (names[0], names[1]), 1 * (labels == names[1])


def _object_numbers(rows: Table, objects: np.ndarray) -> np.ndarray:
    """Objects may be numbered anew on each transect. A row with no object has a number of its own."""
    places = [rows.coded(column).codes for role in ("stratum", "transect") if (column := rows.find(role))]
    alone = np.where(pd.isna(objects), np.arange(len(rows)), -1)
    return pd.MultiIndex.from_arrays([*places, walks_in(rows), pd.factorize(objects)[0], alone]).factorize()[0]


def _disagree(rows: Table, column: str, number: np.ndarray) -> np.ndarray:
    values, wrong = rows.parsed(column) if column in rows.roles.values() else (None, np.ones(1))
    cells = rows.cells(column).str.casefold() if wrong.any() else pd.Series(values)
    return (cells.groupby(number).transform("nunique") > 1).to_numpy()


def one_row_for_each_object(rows: Table, design: str) -> Paired:
    """An observer who missed an object may leave its distance and covariates blank."""
    label = rows.need("object", also=[key(name) for name in _like(rows, OBJECT)])
    objects, detected = rows.names(label), meanings.detected_rows(rows)
    is_object, measured = pd.notna(objects), [column for role in MEASURED if (column := rows.find(role))]
    has_distance = np.any([rows.coded(column).codes >= 0 for column in measured if column != rows.roles.get("size")], 0)
    rows.refuse(has_distance & ~is_object, f"{label} is missing. It says which rows are of one group.")
    (names, observer), number = _observers(rows, is_object, design), _object_numbers(rows, objects)
    # Under removal, nothing need be said of the second where the first saw the group.
    is_needed = is_object & ~(np.isin(number, number[detected & (observer == 0)]) & (design == "removal"))
    if column := rows.roles.pop("detected", None):
        rows.take([column], "who saw each object")
        rows.refuse(
            is_needed & (rows.coded(column).codes < 0), f"{column} is missing for object {{}}. Write 1 or 0.", objects
        )
    twice = pd.MultiIndex.from_arrays([number, observer]).duplicated()
    rows.refuse(twice, "object {} has two rows for one observer. Keep one.", objects)
    alone = is_object & (np.bincount(number)[number] == 1) & (design != "removal")
    if not detected[is_object].all():
        rows.refuse(alone, "object {} has a row for only one observer. Add the other's, with detected 1 or 0.", objects)
    elif alone.any():
        rows.warn(alone, "object {} has no row for the other observer, who is taken to have missed it.", objects)
    for column in measured:
        fix = "Give both rows one value, such as their mean; or if they are two groups, two names."
        rows.refuse(
            _disagree(rows, column, number), f"the observers disagree on the {column} of object {{}}. {fix}", objects
        )
    problems = {
        column: f"{rows.where(int(differs.argmax()))}: the two observers have different values of {column}, so it is "
        "theirs and not the group's. Only the formula of p0 can name it."
        for column in rows.spare
        if not rows.holds_row_numbers(column) and (differs := _disagree(rows, column, number)).any()
    }
    rows.take([column for column in rows.spare if column in problems or rows.holds_row_numbers(column)], "unused")

    saw = np.zeros((number.max() + 1, 2), dtype=bool)
    saw[number, observer] = detected & is_object
    _, first = np.unique(number, return_index=True)
    rows.warn(
        is_object & ~saw.any(axis=1)[number] & (observer == 0), "neither saw object {}, so it is set aside.", objects
    )
    saw[:, 1] &= ~saw[:, 0] | (design != "removal")
    if design != "removal" and not saw.all(axis=1).any():
        raise DataError(
            f"{rows.name} has no object that both observers saw. Give such a group one {label} in both rows."
        )
    alone = saw[saw.sum(axis=1) == 1].sum(axis=0)
    if design == "independent" and not alone.min() and alone.max() >= FEWEST_ALONE <= saw.all(axis=1).sum():
        raise DataError(
            f"{rows.name}: observer {names[alone.argmax()]} has a 1 for every group that observer "
            f"{names[alone.argmin()]} saw, as in a removal design, where one is told what the other saw. Two "
            "independent observers would not give that. If that was the design, pass observers='removal'."
        )
    known = pd.DataFrame({column: rows.coded(column).codes >= 0 for column in rows.frame}, index=rows.frame.index)
    merged = rows.frame.where(known).groupby(number).first().set_axis(rows.frame.index[first])
    for column, place in itertools.product(problems, (0, 1)):
        own = rows.frame[column].where(known[column] & (observer == place))
        merged[f"{column}_{place + 1}"] = own.groupby(number).first().to_numpy()
    return Paired(replace(rows, frame=merged), names, saw, problems)
