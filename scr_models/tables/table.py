"""A table's cells, and which column fills which role."""

import re
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scr_models.errors import DataError, listing, warn
from scr_models.tables import labels, numbers
from scr_models.tables.labels import MISSING, as_label
from scr_models.tables.roles import ROLES, Claim, key, naming, unit_in

FLAGS = dict.fromkeys(["1", "true", "t", "yes", "y"], True) | dict.fromkeys(["0", "false", "f", "no", "n"], False)
UNNAMED = "unnamed_"
TEXT = pd.StringDtype(na_value=np.nan)  # what pandas 3 calls "str"
_OCCASION_TITLE = re.compile(
    r"(|[xvyto]|detectionhistoryo|occ|occasion|so|day|night|week|month|year|yr|visit|time|usage)([0-9]{1,9})"
)
_DATE_TITLE = re.compile(
    r"[xX]?(?:\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._ ](?:\d\d?|[A-Za-z]{3,9})[-/._ ]\d\d(?:\d\d)?)(?: 00:00:00)?"
)
_RENAMED_TWIN = re.compile(r"(.*\d)(?:\.|\.\.\.)\d+")  # what pandas and R make of a header that comes twice
YEARS = range(1800, 2200)
_SPREADSHEET_ERROR = re.compile(r"#[^#]+[!?]|##+")

type Columns = Mapping[str, str | None] | None


def _numbered(title: str) -> re.Match[str] | None:
    """The word and the number of an occasion's header. A date is none."""
    title = title.removesuffix(".0")
    return None if re.search(r"\d\D+\d", title) else _OCCASION_TITLE.fullmatch(key(title))


class Coded(NamedTuple):
    """A column as its distinct texts, which is how a million rows are read quickly."""

    codes: np.ndarray  # -1 where the cell is missing
    texts: list[str]

    def each(self, convert: Callable[[str], object], missing: object, dtype: type = object) -> np.ndarray:
        return np.array([*map(convert, self.texts), missing], dtype=dtype)[self.codes]


class Array(NamedTuple):
    """A matrix or an array from R or NumPy, whose axes a reader gives their meanings."""

    values: np.ndarray
    names: tuple[np.ndarray | None, ...]  # along each axis


@dataclass
class Table:
    """Cells as their source has them, indexed by row number, with a record of what each column was taken for.

    A subset of the rows shares that record.
    """

    frame: pd.DataFrame
    name: str
    delimiter: str = ""
    crs: object = None
    roles: dict[str, str] = field(default_factory=dict)
    by_position: bool = False  # its format has placed every role, so the other columns' names mean nothing
    uses: dict[str, str] = field(default_factory=dict)  # of the columns with no role, such as "covariates"
    doubts: dict[str, str] = field(default_factory=dict)  # of covariates, to be told if a formula names them
    declined: frozenset[str] = frozenset()  # the roles that the user said no column has
    array: Array | None = None  # where the source was one

    def __len__(self) -> int:
        return len(self.frame)

    def copy(self) -> "Table":
        return replace(self, roles=copy(self.roles), uses=copy(self.uses), doubts=copy(self.doubts))

    def subset(self, keep: ArrayLike) -> "Table":
        return replace(self, frame=self.frame[np.asarray(keep)])

    def rows(self, positions: ArrayLike) -> "Table":
        return replace(self, frame=self.frame.iloc[np.asarray(positions)])

    def where(self, position: int) -> str:
        return f"{self.name}, row {self.frame.index[position]}"

    def _about(self, marked: ArrayLike, message: str, values: ArrayLike | None) -> str:
        """The message for the first row marked, with its entry of `values` in place of {}; "" if none is."""
        rows = np.flatnonzero(marked)
        if not len(rows):
            return ""
        if values is not None:
            value = np.asarray(values, dtype=object)[rows[0]]
            message = message.replace("{}", repr(value) if isinstance(value, str) else as_label(value))
        others = f" ({len(rows) - 1} more like it.)" if len(rows) > 1 else ""
        return f"{self.where(rows[0])}: {message}{others}"

    def refuse(self, marked: ArrayLike, message: str, values: ArrayLike | None = None) -> None:
        if text := self._about(marked, message, values):
            raise DataError(text)

    def warn(self, marked: ArrayLike, message: str, values: ArrayLike | None = None) -> None:
        if text := self._about(marked, message, values):
            warn(text)

    def doubt(self, column: str, marked: ArrayLike, message: str, values: ArrayLike | None = None) -> None:
        if text := self._about(marked, message, values):
            self.doubts[column] = text

    # Roles

    @property
    def spare(self) -> list[str]:
        """The columns that nothing has been taken for."""
        taken = {*self.roles.values(), *self.uses}
        return [column for column in self.frame.columns if column not in taken]

    @property
    def others(self) -> str:
        """For a message about something that is lacking, which a column with no role may hold."""
        columns = [column for column in (*self.taken("covariates"), *self.spare) if key(column) not in ROLES]
        return f" If one of the columns {listing(columns, 30)} holds that, name it with columns=." if columns else ""

    def candidates(self, role: str) -> list[str]:
        """The spare columns whose headers plainly name a role, or else those that name it vaguely."""
        spare = [] if self.by_position or role in self.declined else self.spare
        claims = {column: named.claim for column in spare if (named := naming(column, role))}
        strongest = min(claims.values(), default=Claim.VAGUE)
        weakest = Claim.USUAL if strongest == Claim.OWN else strongest
        return sorted((column for column in claims if claims[column] <= weakest), key=claims.__getitem__)

    def choose(self, role: str, candidates: list[str]) -> str:
        """Give a role to its only candidate, or to the only one that has its very name."""
        chosen, *rivals = candidates
        if rivals and [key(column) == role for column in candidates[:2]] != [True, False]:
            raise DataError(
                f"{self.name}: the columns {listing(candidates)} could each be the {role}. "
                f"Say which with columns={{{role!r}: {chosen!r}}}."
            )
        if rivals := [column for column in rivals if not self._say_the_same(role, chosen, column)]:
            warn(
                f"{self.name}: {chosen} was taken for the {role}, but {listing(rivals)} could be too. "
                f"Say which with columns={{{role!r}: {chosen!r}}}."
            )
        self.roles[role] = chosen
        return chosen

    def _say_the_same(self, role: str, first: str, second: str) -> bool:
        if role in ("individual", "trap", "session", "stratum", "transect", "species"):
            return np.array_equal(*(pd.factorize(self.coded(column).codes)[0] for column in (first, second)))
        if role in ("x", "y"):
            shift = np.subtract(*(self.coded(column).each(numbers.parse, np.nan, float) for column in (first, second)))
            return unit_in(first, role) == unit_in(second, role) and bool(np.allclose(shift, shift[:1]))
        return self.cells(first).equals(self.cells(second))

    def find(self, role: str, also: Iterable[str] = ()) -> str | None:
        """The column that fills a role, if any does. The names in `also` count as a last resort."""
        if role in self.roles:
            return self.roles[role]
        is_open = not (self.by_position or role in self.declined)
        last_resort = [column for column in self.spare if is_open and key(column) in also]
        candidates = self.candidates(role) or last_resort
        return self.choose(role, candidates) if candidates else None

    def need(self, role: str, also: Iterable[str] = ()) -> str:
        column = self.find(role, also)
        if column is None:
            raise DataError(
                f"{self.name} has no {role!r} column; it has {listing(self.frame.columns)}. "
                f"Add a header row that names one, or pass columns={{{role!r}: 'your column'}}."
            )
        return column

    def unit(self, role: str) -> str | None:
        """The unit that the header of a role's column states."""
        return unit_in(self.roles[role], role) if role in self.roles else None

    def take(self, columns: Iterable[str], use: str) -> None:
        self.uses.update(dict.fromkeys(columns, use))

    def taken(self, use: str) -> list[str]:
        return [column for column, purpose in self.uses.items() if purpose == use]

    def occasion_columns(self) -> list[str]:
        """The columns that are one for each occasion, such as 1, 2, 3 or t1, t2, t3, in order. Years may have gaps."""
        if self.by_position or self.taken("occasions"):
            return self.taken("occasions")
        runs: dict[str, dict[int, str]] = {}
        for column in self.spare:
            if numbered := _numbered(column):
                runs.setdefault(numbered[1], {})[int(numbered[2])] = column
        prefix, run = max(runs.items(), key=lambda item: len(item[1]), default=("", {}))
        if prefix and len(run) < 2:
            return []
        others = [column for column in self.spare if column not in run.values()]
        if twins := [one for one in others if (twin := _RENAMED_TWIN.fullmatch(one)) and twin[1] in run.values()]:
            raise DataError(
                f"{self.name}: the columns {listing(twins, 4)} look like occasions whose numbers start again. "
                "Number all the occasions in one run, and give their sessions in a table of occasion and session; "
                "or give a row for each session."
            )
        if run and max(run) - min(run) + 1 != len(run) and not all(number in YEARS for number in run):
            raise DataError(
                f"{self.name}: the occasion columns {listing(run.values())} skip a number. Add the rest. For an "
                "occasion that was not surveyed, write NA throughout, or 0 in a table of effort."
            )
        self.take([run[number] for number in sorted(run)], "occasions")
        return self.taken("occasions")

    @property
    def date_columns(self) -> list[str]:
        """The spare columns whose headers are dates, if there are several."""
        columns = [] if self.by_position else [column for column in self.spare if _DATE_TITLE.fullmatch(column)]
        return columns if len(columns) > 1 else []

    def take_dates_for_occasions(self) -> None:
        """For a table that needs a column for each occasion, and has none that are numbered."""
        if not self.occasion_columns() and (dates := self.date_columns):
            self.take(dates, "occasions")
            warn(
                f"{self.name}: the columns {dates[0]} to {dates[-1]} are read as the occasions 1 to {len(dates)}, in "
                "the order that they stand in."
            )

    def occasion_years(self) -> np.ndarray | None:
        """The years that head the `occasion_columns`, if years do."""
        years = [int(numbered[2]) if (numbered := _numbered(column)) else 0 for column in self.occasion_columns()]
        return np.array(years) if years and all(year in YEARS for year in years) else None

    def holds_row_numbers(self, column: str) -> bool:
        """Whether a column is what R or pandas leaves of its row numbers."""
        if not re.fullmatch(rf"X(\.\d+)?|\.\.\.1|{UNNAMED}\d+", column):
            return False
        values = self.coded(column).each(numbers.parse, np.nan, float)
        return bool(len(values) and values[0] in (0, 1) and (np.diff(values) == 1).all())

    # Values

    def coded(self, column: str) -> Coded:
        codes, distinct = pd.factorize(self.frame[column].to_numpy())
        # Two values, such as 7 and "7", may have one text.
        texts = np.array([*map(as_label, distinct), ""], dtype=object)
        # With the states N and A, a history may well be NAN.
        missing = {""} if column == self.roles.get("history") else MISSING
        texts[[len(text) < 5 and text.casefold() in missing for text in texts]] = None
        places, distinct = pd.factorize(texts)
        return Coded(places[codes], list(distinct))

    def cells(self, column: str) -> pd.Series:
        """A column as text, with NaN where a value is missing."""
        return pd.Series(self.coded(column).each(str, None), dtype=TEXT)

    def names(self, column: str, rule: Callable[[str], str] = labels.alike) -> np.ndarray:
        """A column of labels, with None where one is missing. Spellings that the `rule` equates become one."""
        coded = self.coded(column)
        texts = coded.each(str, None)
        fix = "Copy the column from its source again, into cells formatted as text."
        broken = coded.each(_SPREADSHEET_ERROR.fullmatch, False, bool)
        self.refuse(broken, f"{column} is {{}}, which a spreadsheet left in place of a name. {fix}", texts)
        cut = coded.each(labels.lost_digits, False, bool)
        self.refuse(cut, f"{column} is {{}}, a long number whose last digits a spreadsheet dropped. {fix}", texts)
        rounded = coded.each(labels.looks_rounded, False, bool)
        if pd.api.types.is_float_dtype(self.frame[column]):
            rounded |= (self.frame[column].abs() > 2**53).to_numpy(dtype=bool, na_value=False)
        # One long tag in ten ends in 0 by chance.
        if rounded.any() and rounded[coded.each(len, 0, int) >= len(texts[np.argmax(rounded)])].all():
            self.warn(rounded, f"{column} is {{}}, a long number that may have been rounded. If so: {fix}", texts)
        unified, joined = labels.unify(texts, rule)
        if joined:
            warn(
                f"{self.name}: {column} has spellings that look alike; each set is read as one: {labels.spelt(joined)}."
            )
        return unified

    def labels(self, column: str, rule: Callable[[str], str] = labels.alike) -> np.ndarray:
        """As `names`, for a column in which every row needs one."""
        names = self.names(column, rule)
        self.refuse(pd.isna(names), f"{column} is missing. Fill it in, or delete the row.")
        return names

    def _decimal_mark(self, column: str, coded: Coded) -> str:
        marks = numbers.decimal_marks(coded.texts)
        if len(marks) > 1:
            commas = coded.each(lambda text: "," in text, False, bool)
            self.refuse(commas, f"{column} is {{}}, but other rows use a decimal point. Use one.", self.frame[column])
        unclear = [] if marks else [text for text in coded.texts if numbers.is_unclear(text)]
        if not unclear:
            return next(iter(marks), ".")
        mark = "," if any("," in text for text in unclear) else "."
        proven = set().union(*(numbers.decimal_marks(self.coded(other).texts) for other in self.frame.columns))
        if mark not in (proven or {"," if self.delimiter == ";" else "."}):
            self.refuse(
                coded.each(numbers.is_unclear, False, bool),
                f"{column} is {{}}, which could be a decimal or thousands. Write it without a thousands separator, "
                "and with a point for decimals.",
                self.frame[column],
            )
        return mark

    def parsed(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """A column's numbers, and where it holds something that is not one."""
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            values = self.frame[column].to_numpy(dtype=float, na_value=np.nan, copy=True)
            return values, np.isinf(values)
        coded = self.coded(column)
        mark = self._decimal_mark(column, coded)
        values = coded.each(lambda text: numbers.parse(text, mark), np.nan, float)
        return values, ~np.isfinite(values) & (coded.codes >= 0)

    def numbers(self, column: str, *, gaps: bool = False, least: float | None = None) -> np.ndarray:
        """With `least`, the column is an amount, in which a value such as 9999 is pointed out."""
        values, wrong = self.parsed(column)
        self.refuse(wrong, f"{column} is {{}}, which is not a number. Correct it.", self.frame[column])
        self.refuse(np.isnan(values) & (not gaps), f"{column} is missing. Fill it in.")
        self.refuse(np.abs(values) > 1e30, f"{column} is {{}}, which no survey can mean.", self.frame[column])
        if least is not None:
            below = "is negative" if least == 0 else f"is below {least}"
            self.refuse(values < least, f"{column} {below} ({{}}). It must be {least} or more.", values)
            coded = numbers.no_data_codes(values).likely
            self.warn(coded, f"{column} is {{}}, which looks like a code for no data, but is read as it is.", values)
        return values

    def integers(self, column: str, *, least: int | None = 0, gaps_as: int | None = None) -> np.ndarray:
        values = self.numbers(column, gaps=gaps_as is not None, least=least)
        values[np.isnan(values)] = gaps_as or 0
        wrong = (values != values.round()) | (np.abs(values) > 1e12)
        self.refuse(wrong, f"{column} is {{}}, but it must be a whole number. Correct it.", values)
        return values.astype(np.int64)

    def _as_flags(self, column: str) -> np.ndarray:
        """True, False, or None where a cell is neither. A missing one is False."""
        return self.coded(column).each(lambda text: FLAGS.get(re.sub(r"[.,]0+$", "", text.casefold())), False)

    def holds_flags(self, column: str) -> bool:
        return bool(self.coded(column).texts) and not pd.isna(self._as_flags(column)).any()

    def flags(self, column: str) -> np.ndarray:
        flags = self._as_flags(column)
        self.refuse(pd.isna(flags), f"{column} is {{}}. Write 1 or 0, or TRUE or FALSE.", self.frame[column])
        return flags.astype(bool)
