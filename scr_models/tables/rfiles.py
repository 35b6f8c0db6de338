"""R's data files, as plain values. Functions and environments in them are skipped, never run."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing

R_FILES = (".rda", ".rdata", ".rds")


class RValue(NamedTuple):
    value: Any
    attributes: dict[str, "RValue"]

    def part(self, name: str) -> "RValue":
        """An element of a named list."""
        return self.value[list(self.attributes["names"].value).index(name)]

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


def read_r_table(path: Path, name: str | None) -> pd.DataFrame:
    frames = {key: value for key, value in read_r(path).items() if value.is_a("data.frame")}
    # Distance's data sets come with a table of their units.
    main = [key for key in frames if not key.endswith("_units")] if name is None else [name] * (name in frames)
    if len(main) != 1:
        fix = (
            "Choose one: scr.read_table(path, sheet=...)"
            if frames
            else "Export its tables with write.csv, or secr's write.capthist"
        )
        raise DataError(f"{path.name} holds these data frames: {listing(frames)}. {fix}.")
    try:
        return frames[main[0]].frame()
    except (ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise DataError(f"{path.name} holds no plain table ({error!r}). Export it with write.csv.") from None
