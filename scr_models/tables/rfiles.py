"""R's data files, as plain values. Functions and environments in them are skipped, never run."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, choose, listing
from scr_models.tables.r_parser import parse_r
from scr_models.tables.table import Array

R_FILES = (".rda", ".rdata", ".rds")


class RValue(NamedTuple):
    value: Any
    attributes: dict[str, "RValue"]

    def part(self, name: str) -> "RValue":
        """An element of a named list."""
        return self.value[list(self.attributes["names"].value).index(name)]

    def get(self, name: str) -> "RValue | None":
        """An element of a named list, unless that is absent or NULL."""
        names = list(self.attributes["names"].value) if "names" in self.attributes else []
        return self.part(name) if name in names and self.part(name).value is not None else None

    def row_names(self) -> np.ndarray:
        """Those of a data frame. R stores 1 to n as NA and then n."""
        names = self.attributes["row.names"].value
        return np.arange(1, abs(int(names[1])) + 1) if len(names) == 2 and pd.isna(names[0]) else names

    def array(self) -> np.ndarray:
        if isinstance(self.value, list):
            return self.frame().to_numpy()
        if "levels" in self.attributes:
            return np.array([*self.attributes["levels"].value, None])[np.nan_to_num(self.value).astype(int) - 1]
        shape = self.attributes["dim"].value.astype(int) if "dim" in self.attributes else -1
        return np.reshape(self.value, shape, order="F")

    def is_a(self, name: str) -> bool:
        return "class" in self.attributes and name in self.attributes["class"].value

    def parts(self) -> dict[str, "RValue"]:
        """The elements of a list, by their names, or else by their numbers."""
        names = self.attributes["names"].value if "names" in self.attributes else [None] * len(self.value)
        return {
            name or str(number): part for number, (name, part) in enumerate(zip(names, self.value, strict=False), 1)
        }

    def labelled(self) -> Array:
        """A matrix or an array, with the names along each of its axes."""
        values, names = self.array(), self.attributes.get("dimnames")
        return Array(values, tuple(one.value for one in names.value) if names else (None,) * values.ndim)

    def column(self) -> Any:
        if self.is_a("POSIXlt"):
            fields = {"year": "year", "month": "mon", "day": "mday", "hour": "hour", "minute": "min", "second": "sec"}
            clock = pd.DataFrame({ours: self.part(theirs).value for ours, theirs in fields.items()})
            return pd.to_datetime(clock.assign(year=clock["year"] + 1900, month=clock["month"] + 1), errors="coerce")
        if isinstance(self.value, list) or self.array().size > len(self.array()):
            return None
        if self.is_a("Date") or self.is_a("POSIXct"):
            times = pd.to_datetime(self.value, unit="D" if self.is_a("Date") else "s", utc=True)
            zone = self.attributes["tzone"].value[0] if "tzone" in self.attributes else None
            return times.tz_convert(zone or "UTC").tz_localize(None)
        return self.array().ravel()

    def frame(self) -> pd.DataFrame:
        """A column that is a list or a matrix, such as sf's geometry, is left blank."""
        return pd.DataFrame({name: part.column() for name, part in self.parts().items()})


def _pairs(node: Any) -> dict[str, RValue]:
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        pairs[_text((node.tag.referenced_object or node.tag).value)] = _plain(node.value[0])
        node = node.value[1]
    return pairs


def _text(node: Any) -> Any:
    latin = node.info.gp & 4
    return None if node.value is None else node.value.decode("latin-1" if latin else "utf-8", "replace")


def _plain(node: Any) -> RValue:
    kind = node.info.type.name
    value: Any = None
    if kind == "VEC":
        value = [_plain(item) for item in node.value]
    elif kind == "STR":
        value = np.array([_text(item) for item in node.value], dtype=object)
    elif kind in ("INT", "REAL", "LGL"):
        value = np.ma.filled(node.value.astype(float), np.nan)
    return RValue(value, _pairs(node.attributes))


def read_r(path: Path) -> dict[str, RValue]:
    try:
        with warnings.catch_warnings(action="ignore"):
            top = parse_r(path)
        return _pairs(top) or {path.stem: _plain(top)}
    except Exception as error:  # the parser has no error type of its own
        raise DataError(
            f"{path.name} is not a readable R data file ({error!r}). Export its tables with write.csv."
        ) from None


def is_r_file(source: object) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix.lower() in R_FILES


def objects_within(value: RValue, name: str, is_wanted: Callable[[RValue], bool]) -> dict[str, RValue]:
    """By the names that R would use, such as fit$mask."""
    if is_wanted(value):
        return {name: value}
    parts = value.parts() if isinstance(value.value, list) else {}
    return {
        full: one
        for part, inner in parts.items()
        for full, one in objects_within(inner, f"{name}${part}", is_wanted).items()
    }


def _found(objects: dict[str, RValue], is_wanted: Callable[[RValue], bool]) -> dict[str, RValue]:
    return {full: one for top, value in objects.items() for full, one in objects_within(value, top, is_wanted).items()}


def _lists(value: RValue, kind: str) -> bool:
    return isinstance(value.value, list) and bool(value.value) and all(part.is_a(kind) for part in value.value)


def _is_table(value: RValue) -> bool:
    is_array = isinstance(value.value, np.ndarray) and "dim" in value.attributes and not value.is_a("capthist")
    return value.is_a("data.frame") or is_array


def read_r_object(path: Path, kind: str, name: str | None) -> tuple[str, RValue]:
    """The object of this R class that has the name; or the only one, where those inside others count last."""
    objects = read_r(path)
    found = _found(objects, lambda value: value.is_a(kind))
    if kind == "mask":  # secr takes a plain list of them, with one for each session
        found |= _found(objects, lambda value: value.is_a(kind) or _lists(value, kind))
    plain = [full for full in found if "$" not in full] or list(found)
    if not found:
        raise DataError(f"{path.name} holds no object of the class {kind}. Save one in R with saveRDS.")
    if name is None and len(plain) > 1:
        raise DataError(f"{path.name} holds the {kind} objects {listing(plain)}. Choose one with name=.")
    chosen = plain[0] if name is None else choose(f"{kind} object in {path.name}", name, found)
    return chosen, found[chosen]


def read_r_table(path: Path, name: str | None) -> pd.DataFrame | Array:
    """The one of that name, such as bears$traps; or else the only data frame, or the only array."""
    tables = _found(read_r(path), _is_table)
    # Distance's data sets come with a table of their units.
    frames = [key for key in tables if tables[key].is_a("data.frame") and not ("$" in key or key.endswith("_units"))]
    main = frames or [key for key in tables if "$" not in key] if name is None else [name] * (name in tables)
    if len(main) != 1:
        fix = "Choose one: scr.read_table(path, sheet=...). " * bool(tables)
        raise DataError(
            f"{path.name} holds these data frames and arrays: {listing(tables, 30)}. {fix}For secr's objects use "
            "read_secr, and for oSCR's read_oscr."
        )
    try:
        return tables[main[0]].frame() if tables[main[0]].is_a("data.frame") else tables[main[0]].labelled()
    except (ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise DataError(f"{path.name} holds no plain table ({error!r}). Export it with write.csv.") from None
