"""What a column's values show of its meaning, whatever its header."""

import re

import numpy as np
import pandas as pd

from scr_models.tables import numbers
from scr_models.tables.dates import is_date
from scr_models.tables.labels import is_unidentified
from scr_models.tables.roles import key
from scr_models.tables.table import FLAGS, YEARS, Table

LEFT, RIGHT, BOTH, NO_SIDE, OTHER = 0, 1, 2, -1, -2
SIDES = dict.fromkeys(["l", "left", "lh", "lhs", "lt"], LEFT) | dict.fromkeys(["r", "right", "rh", "rhs", "rt"], RIGHT)
SIDES |= dict.fromkeys(["b", "both", "lr", "rl", "leftright", "leftandright"], BOTH)
DEAD = r"(?:found|trap|capture)?(?:dead|died|death|killed|removed|removal|mortality|euthani[sz]ed)(?:(?:in|on|at)\w+)?"
ALIVE = r"(?:still|seen|released)?(?:alive|live|living)|released|survived|recaptured|resighted|ok"
MOST = 0.6  # the share of a column's cells that show what it holds
MOST_HISTORIES = 20_000  # that a table of distinct ones would list
ENOUGH = 20  # rows, with fewer of which chance alone gives any pattern


def _numbers(table: Table, column: str) -> np.ndarray:
    return table.coded(column).each(numbers.parse, np.nan, float)


def _codes(table: Table, *roles: str) -> np.ndarray:
    """A number for each combination of those of these roles that the table has."""
    codes = np.zeros(len(table), dtype=np.int64)
    for column in (table.roles[role] for role in roles if role in table.roles):
        codes = pd.factorize(codes * (len(table) + 1) + table.coded(column).codes)[0]
    return codes


def _animals(table: Table) -> np.ndarray:
    return _codes(table, "session", "individual") if "individual" in table.roles else np.arange(len(table))


def _changes_within(table: Table, column: str, groups: np.ndarray) -> bool:
    return bool((pd.Series(table.coded(column).codes).groupby(groups).nunique() > 1).any())


def says(table: Table, column: str, words: str) -> np.ndarray:
    return table.coded(column).each(lambda text: bool(re.fullmatch(words, key(text))), False, bool)


def varies(table: Table, column: str) -> bool:
    return len(table.coded(column).texts) > 1


def repeats_transects(table: Table, column: str) -> bool:
    return _changes_within(table, column, _codes(table, "stratum", "transect"))


def has_values(table: Table, column: str) -> bool:
    return bool(table.coded(column).texts) and not table.holds_row_numbers(column)


def dates(table: Table, column: str) -> bool:
    texts = table.rows(np.arange(min(len(table), 2000))).coded(column).texts
    return bool(texts) and all(not text.isdecimal() and is_date(text) for text in texts)


# Amounts


def amounts(table: Table, column: str) -> bool:
    return varies(table, column) and bool((_numbers(table, column) >= 0).all())


def whole(table: Table, column: str) -> bool:
    """Whole numbers, not all 1, that do not merely number the rows. A few slips are left for the reader to name."""
    values = _numbers(table, column)[table.coded(column).codes >= 0]
    if np.sum(np.isfinite(values) & (values >= 0) & (values == values.round())) <= MOST * len(values):
        return False
    if (values == 1).all():
        return False
    follows = (values[1:] == values[:-1] + 1)[values[1:] > 1]
    return not (len(follows) > 3 and follows.mean() > 0.8)


def like_counts(table: Table, column: str) -> bool:
    """Many ones, and ever fewer of each larger number."""
    values = pd.Series(_numbers(table, column)).dropna()
    is_skewed = len(values) >= ENOUGH and values.min() == 1 and values.nunique() > 2 and values.skew() > 0.5
    return bool(is_skewed and (values == values.max()).mean() < 0.1 and whole(table, column))


def like_effort(table: Table, column: str) -> bool:
    """Most traps ran for the whole survey, and a few for less. A percentage may look the same."""
    values = pd.Series(_numbers(table, column))
    is_capped = values.max() > 4 and values.max() != 100 and (values == values.max()).mean() > 0.4
    return bool(is_capped and values.nunique() > 2 and amounts(table, column))


def detections(table: Table, column: str) -> bool:
    """Numbers for a table with one row for each animal, trap and occasion, that are no tally of the animal's rows."""
    if not whole(table, column) or pd.Index(_codes(table, "session", "individual", "trap", "occasion")).has_duplicates:
        return False
    values, of_animal = _numbers(table, column), pd.Series(0, range(len(table))).groupby(_animals(table))
    tallies = of_animal.transform("size"), pd.Series(_when(table)).groupby(_animals(table)).rank(method="first")
    return not any(np.array_equal(values, tally) for tally in tallies)


def changing_detections(table: Table, column: str) -> bool:
    animals = _animals(table)
    return detections(table, column) and (_changes_within(table, column, animals) or animals.max() + 1 == len(table))


def like_detections(table: Table, column: str) -> bool:
    if not (like_counts(table, column) and changing_detections(table, column)):
        return False
    return all(_changes_within(table, column, _codes(table, role)) for role in ("trap", "occasion"))


def like_sizes(table: Table, column: str) -> bool:
    transects = [table.coded(one).codes for one in table.candidates("transect")[:1]] or [_codes(table, "transect")]
    is_rich = len(table.coded(column).texts) > 3
    return is_rich and like_counts(table, column) and _changes_within(table, column, transects[0])


def _marks(table: Table, column: str) -> list[pd.Series]:
    """The rest of each row, with a history taken apart."""
    others = [table.cells(one) for one in table.frame if one != column and not table.holds_row_numbers(one)]
    parts = [
        [cells.str[place] for place in range(cells.str.len().max())] if cells.str.fullmatch("[01.]+").all() else [cells]
        for cells in (cells.fillna("") for cells in others)
    ]
    return [part for some in parts for part in some]


def frequencies(table: Table, column: str) -> bool:
    """Each history is listed once, and the numbers are not those of its captures."""
    if "individual" in table.roles or not whole(table, column) or not (marks := _marks(table, column)):
        return False
    captures = sum(1 * (mark == "1") for mark in marks)
    return not (pd.concat(marks, axis=1).duplicated().any() or np.array_equal(captures, _numbers(table, column)))


def like_frequencies(table: Table, column: str) -> bool:
    """Were each row one animal, several would have the same history."""
    if len(table) > MOST_HISTORIES or table.holds_flags(column) or not frequencies(table, column):
        return False
    pairs, counts = max(len(table) * (len(table) - 1) / 2, 1), [mark.value_counts() for mark in _marks(table, column)]
    return bool(pairs * np.prod([np.sum(alike * (alike - 1) / 2) / pairs for alike in counts]) > 2.5)


# Time


def _when(table: Table) -> np.ndarray:
    return _numbers(table, table.roles["occasion"]) if "occasion" in table.roles else np.zeros(len(table))


def occasions(table: Table, column: str) -> bool:
    values = _numbers(table, column)
    is_numbered = bool(((values >= 1) & (values % 1 == 0)).all()) and 1 < values.max() < 2 * len(set(values))
    return is_numbered and _changes_within(table, column, _animals(table))


def like_occasions(table: Table, column: str) -> bool:
    """Evenly used numbers, which tell apart the rows of one animal at one trap."""
    places = pd.DataFrame({"place": _codes(table, "session", "individual", "trap")})
    if len(table) < ENOUGH or not places.duplicated().any() or not occasions(table, column):
        return False
    values = _numbers(table, column)
    is_search = "trap" not in table.roles  # which may find an animal many times on one occasion
    return len(set(values)) < len(table) / 2 and (is_search or not places.assign(when=values).duplicated().any())


def _starts_again(table: Table, column: str, role: str) -> bool:
    """Whether some occasion, or some trap, comes under several of its values."""
    return role not in table.roles or _changes_within(table, column, _codes(table, role))


def sessions(table: Table, column: str) -> bool:
    """Labels on every row, under which the occasions start again."""
    return (
        bool((table.coded(column).codes >= 0).all())
        and varies(table, column)
        and _starts_again(table, column, "occasion")
    )


def like_sessions(table: Table, column: str) -> bool:
    """A few years; or a few labels, each on one run of rows, that are not the animal's or the trap's."""
    codes, texts = table.coded(column)
    if len(table) < max(ENOUGH, 5 * len(texts)) or not (
        sessions(table, column) and _starts_again(table, column, "trap")
    ):
        return False
    are_years = all(text.isdecimal() and int(text) in YEARS for text in texts)
    are_runs = np.count_nonzero(np.diff(codes)) == len(texts) - 1 and "occasion" in table.roles
    if not (are_years or are_runs):
        return False
    shared = pd.Series(codes).groupby(_animals(table)).nunique()
    repeated = pd.Series(codes).groupby(_when(table)).nunique()
    return bool((are_years or np.sum(shared > 1) >= len(texts)) and (repeated > 1).mean() > 0.5)


def ages_at_marking(name: str, ages: np.ndarray, animal: np.ndarray, time: np.ndarray) -> np.ndarray | None:
    """Each animal's first value, if the values are its age at each capture: they rise as time passes."""
    if ages.dtype.kind != "f":
        return None
    rows = pd.DataFrame({"age": ages, "time": time, "animal": animal}).sort_values("time")
    steps = rows.groupby("animal").diff().dropna()
    keeps_time = np.allclose(steps["age"], steps["time"]) and np.ptp(ages - time) > 0
    is_named = key(name).startswith("age") and (np.sign(steps["age"]) == np.sign(steps["time"])).all()
    first = rows.drop_duplicates("animal").sort_values("animal")["age"].to_numpy()
    return first if len(steps) and (is_named or (keeps_time and len(steps) >= ENOUGH)) else None


# Flags and fates


def mostly_flags(table: Table, column: str) -> bool:
    are_flags = table.coded(column).each(lambda text: text.casefold() in FLAGS, False, bool)
    return table.holds_flags(column) or bool(are_flags.sum() > 0.9 * len(table))


def some_false(table: Table, column: str) -> bool:
    return table.holds_flags(column) and not table.flags(column).all()


def misses(table: Table, column: str) -> bool:
    """Flags that change within an animal, and do not just tell its first capture from the later ones."""
    if not some_false(table, column):
        return mostly_flags(table, column) and not table.holds_flags(column)
    flags = pd.Series(table.flags(column)).iloc[np.argsort(_when(table), kind="stable")]
    is_first = ~pd.Series(_animals(table))[flags.index].duplicated()
    return "individual" not in table.roles or not ((flags == is_first).all() or (flags != is_first).all())


def like_misses(table: Table, column: str) -> bool:
    """Flags in a table that has a row for every animal on every occasion."""
    if not some_false(table, column):
        return False
    animals, when = _animals(table), _codes(table, "occasion")
    cells = _codes(table, "session", "individual", "occasion").max() + 1
    is_full = cells == (animals.max() + 1) * (when.max() + 1) >= ENOUGH
    return is_full and misses(table, column) and all(_changes_within(table, column, one) for one in (animals, when))


def deaths(table: Table, column: str) -> np.ndarray:
    """The rows that a column of flags, or of words such as dead and alive, marks as deaths."""
    are_words = (says(table, column, f"{DEAD}|{ALIVE}") | (table.coded(column).codes < 0)).all()
    is_fate = are_words or (says(table, column, DEAD).any() and key(column) != "removed")
    return says(table, column, DEAD) if is_fate else table.flags(column)


def some_dead(table: Table, column: str) -> bool:
    return bool(says(table, column, DEAD).any())


def some_flagged(table: Table, column: str) -> bool:
    return table.holds_flags(column) and bool(table.flags(column).any())


def _chance_of_being_last(table: Table, marked: np.ndarray) -> float:
    """Were rows marked at random, that each is its animal's last capture; 1 if some are not."""
    when = pd.Series(_when(table)).groupby(_animals(table))
    is_last = (when.transform("max") == _when(table)).to_numpy()
    chances = pd.Series(is_last).groupby(_animals(table)).transform("mean")[marked]
    return float(chances.prod()) if is_last[marked].all() else 1.0


def deaths_at_capture(table: Table, column: str) -> bool:
    """In a table of captures, only an animal's last row says that it is dead."""
    if "occasion" not in table.roles or not (some_dead(table, column) or some_flagged(table, column)):
        return False
    when = pd.Series(_when(table)).groupby(_animals(table))
    return bool((when.transform("max") == _when(table))[deaths(table, column)].all())


def like_deaths(table: Table, column: str) -> bool:
    if not some_flagged(table, column) or table.flags(column).sum() > _animals(table).max():
        return False
    return _chance_of_being_last(table, table.flags(column)) < 0.02


def some_alive(table: Table, column: str) -> bool:
    return bool(says(table, column, ALIVE).any())


# Identity


def side(text: str) -> int:
    word = re.sub("(flank|side|view|profile)s?$", "", key(text))
    return SIDES.get(word, NO_SIDE if is_unidentified(text) or not word else OTHER)


def sides(table: Table, column: str) -> bool:
    known = set(map(side, table.coded(column).texts))
    return known >= {LEFT, RIGHT} and OTHER not in known


def one_flank_each(table: Table, column: str) -> bool:
    """Whether some animals are known only by the left, and others only by the right."""
    of_row, animals = table.coded(column).each(side, NO_SIDE, int), _animals(table)
    by_left, by_right = (set(animals[np.isin(of_row, (one, BOTH))]) for one in (LEFT, RIGHT))
    return bool(by_left - by_right and by_right - by_left) and np.mean(of_row == OTHER) < 0.3


def like_flanks(table: Table, column: str) -> bool:
    """Sides of a road or of a pair of cameras would be mixed within most animals, and never both."""
    if not one_flank_each(table, column):
        return False
    of_row = pd.Series(table.coded(column).each(side, NO_SIDE, int))
    kinds = of_row.groupby(_animals(table)).agg(["nunique", "size"]).query("size > 1")["nunique"]
    return bool((of_row == BOTH).any() or np.sum(kinds == 1) >= 0.6 * len(kinds))


def like_ids(table: Table, column: str) -> bool:
    """Many short names, some of which come again at another trap."""
    texts, traps = table.coded(column).texts, [table.roles.get("trap"), *table.candidates("trap")]
    are_names = 5 <= len(texts) < 0.8 * len(table) and all(re.fullmatch(r"[^\W\d_][\w-]*\d\w*", text) for text in texts)
    trap = next((one for one in traps if one), None)
    return bool(are_names and trap and _changes_within(table, trap, table.coded(column).codes))


def names_areas(table: Table, column: str) -> bool:
    """One label for each value of the area."""
    areas = [table.roles["area"]] if "area" in table.roles else table.candidates("area")
    if not areas or column in areas or not varies(table, column) or amounts(table, column) > whole(table, column):
        return False
    return np.array_equal(table.coded(column).codes, table.coded(areas[0]).codes)
