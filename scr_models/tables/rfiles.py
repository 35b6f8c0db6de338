"""R's data files, as plain values. Functions and environments in them are skipped, never run."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, choose, listing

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

    def column(self) -> Any:
        if self.is_a("Date") or self.is_a("POSIXct"):
            times = pd.to_datetime(self.value, unit="D" if self.is_a("Date") else "s", utc=True)
            zone = self.attributes["tzone"].value[0] if "tzone" in self.attributes else None
            return times.tz_convert(zone or "UTC").tz_localize(None)
        return self.array().ravel()

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            dict(zip(self.attributes["names"].value, (part.column() for part in self.value), strict=True))
        )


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
    import rdata

    try:
        with warnings.catch_warnings(action="ignore"):
            top = rdata.parser.parse_file(path, extension=path.suffix.lower().replace(".rdata", ".rda")).object
        return _pairs(top) or {path.stem: _plain(top)}
    except Exception as error:  # the parser has no error type of its own
        raise DataError(
            f"{path.name} is not a readable R data file ({error!r}). Export its tables with write.csv."
        ) from None


def is_r_file(source: object) -> bool:
    return isinstance(source, str | Path) and Path(source).suffix.lower() in R_FILES


def objects_within(value: RValue, name: str, kind: str) -> dict[str, RValue]:
    """Those of an R class, by the names that R would use, such as fit$mask. A list of that class is one."""
    if value.is_a(kind):
        return {name: value}
    parts = (
        zip(value.attributes["names"].value, value.value, strict=False)
        if isinstance(value.value, list) and "names" in value.attributes
        else ()
    )
    return {full: one for part, inner in parts for full, one in objects_within(inner, f"{name}${part}", kind).items()}


def read_r_object(path: Path, kind: str, name: str | None) -> tuple[str, RValue]:
    """The object of this R class that has the name; or the only one, where those inside others count last."""
    found = {full: one for top, value in read_r(path).items() for full, one in objects_within(value, top, kind).items()}
    plain = [full for full in found if "$" not in full] or list(found)
    if not found:
        raise DataError(f"{path.name} holds no object of the class {kind}. Save one in R with saveRDS.")
    if name is None and len(plain) > 1:
        raise DataError(f"{path.name} holds the {kind} objects {listing(plain)}. Choose one with name=.")
    chosen = plain[0] if name is None else choose(f"{kind} object in {path.name}", name, found)
    return chosen, found[chosen]


def read_r_table(path: Path, name: str | None) -> pd.DataFrame:
    frames = {key: value for key, value in read_r(path).items() if value.is_a("data.frame")}
    # Distance's data sets come with a table of their units.
    main = [key for key in frames if not key.endswith("_units")] if name is None else [name] * (name in frames)
    if len(main) != 1:
        fix = (
            "Choose one: scr.read_table(path, sheet=...)"
            if frames
            else "For secr's objects use read_secr, and for oSCR's read_oscr"
        )
        raise DataError(f"{path.name} holds these data frames: {listing(frames)}. {fix}.")
    try:
        return frames[main[0]].frame()
    except (ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise DataError(f"{path.name} holds no plain table ({error!r}). Export it with write.csv.") from None
