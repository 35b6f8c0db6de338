"""Camtrap DP packages."""

import json
import tempfile
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.plane import typical_spacing
from scr_models.errors import DataError, warn
from scr_models.formats.camtrap_events import independent_rows
from scr_models.limits import within_limit
from scr_models.readers.records import Dating, from_dated
from scr_models.tables.read import read_table
from scr_models.tables.reading import reader
from scr_models.tables.roles import key
from scr_models.tables.table import TEXT, Table
from scr_models.tables.text import existing, read_text

DESCRIPTOR, TABLES = "datapackage.json", ("deployments", "observations")
METRES_PER_DEGREE = 111_000
# What versions before 1.0 called these columns.
EARLIER_NAMES = {"deploymentStart": "start", "deploymentEnd": "end", "eventStart": "timestamp", "eventID": "sequenceID"}
DEPLOYMENT_ROLES = {
    "latitude": "latitude",
    "longitude": "longitude",
    "start": "deploymentStart",
    "end": "deploymentEnd",
}
RECORD_ROLES = {"time": "eventStart", "species": "scientificName", "individual": "individualID", "count": "count"}


class _Descriptor(NamedTuple):
    paths: list[str]
    precision: float  # of the coordinates, in degrees; 0 if not stated


def _descriptor(text: str) -> _Descriptor:
    try:
        package = json.loads(text)
        paths = {resource.get("name"): resource.get("path") for resource in package["resources"]}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise DataError(
            f"{DESCRIPTOR} is not a Camtrap DP descriptor with a list of resources. Export the package again."
        ) from None
    for name in TABLES:
        path = paths.get(name)
        parts = path.replace("\\", "/").split("/") if isinstance(path, str) else [""]
        if not parts[0] or ".." in parts or ":" in str(path):
            raise DataError(
                f"{DESCRIPTOR} must give {name} as one file inside the package, not {path!r}. "
                "Download it beside the descriptor."
            )
    precision = package.get("coordinatePrecision")
    return _Descriptor([paths[name] for name in TABLES], precision if isinstance(precision, int | float) else 0)


def _from_zip(path: Path) -> tuple[_Descriptor, list[Table]]:
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
            descriptors = [name for name in map(PurePosixPath, archive.namelist()) if name.name == DESCRIPTOR]
            top, fix = min(descriptors, key=lambda name: len(name.parts)), "Export one species or one season."
            within_limit("bytes in a table", archive.getinfo(str(top)).file_size, fix)
            descriptor = _descriptor(archive.read(str(top)).decode("utf-8-sig"))
            members = [archive.getinfo(str(top.parent / name)) for name in descriptor.paths]
            within_limit("bytes in a table", max(member.file_size for member in members), fix)
            return descriptor, [read_table(archive.extract(member, folder)) for member in members]
    except DataError:
        raise
    except (KeyError, ValueError, EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise DataError(
            f"{path.name} is damaged, or lacks {DESCRIPTOR} or a table that it lists. Export the package again."
        ) from None


def _open(source: object) -> tuple[_Descriptor, list[Table]]:
    path = existing(Path(source) / DESCRIPTOR if isinstance(source, str | Path) and Path(source).is_dir() else source)
    if zipfile.is_zipfile(path):
        return _from_zip(path)
    descriptor = _descriptor(read_text(path))
    return descriptor, [read_table(path.parent / name) for name in descriptor.paths]


def _columns(table: Table, *names: str) -> pd.DataFrame:
    """Columns of the standard's, all missing where the table leaves one out."""
    titles, columns = {key(title): title for title in table.frame.columns}, {}
    for name in names:
        title = titles.get(key(name)) or titles.get(key(EARLIER_NAMES.get(name, name)))
        columns[name] = table.cells(title) if title else pd.Series(index=range(len(table)), dtype=TEXT)
    return pd.DataFrame(columns)


def _as_table(table: Table, frame: pd.DataFrame, roles: dict[str, str]) -> Table:
    return replace(table, frame=frame.set_axis(table.frame.index), roles=roles, by_position=True)


def _cameras(table: Table) -> tuple[Table, dict[str, str]]:
    """The deployments, and the trap of each: its location, unless that has several positions."""
    frame = _columns(
        table, "deploymentID", "locationID", *DEPLOYMENT_ROLES.values(), "baitUse", "featureType", "cameraModel"
    )
    names = frame.pop("deploymentID")
    table.refuse(
        names.isna() | names.duplicated(), "deploymentID is missing or repeated. Give each deployment its own."
    )
    moved = (frame["latitude"] + " " + frame["longitude"]).groupby(frame["locationID"]).transform("nunique") != 1
    frame["locationID"] = frame["locationID"].where(~moved, names)
    return _as_table(table, frame, {"trap": "locationID"} | DEPLOYMENT_ROLES), dict(
        zip(names, frame["locationID"], strict=True)
    )


def _point_out_rounding(survey: Captures | Counts, precision: float) -> None:
    metres, spacing = precision * METRES_PER_DEGREE, typical_spacing(survey.layouts[0].xy) * survey.plane.metres
    if metres > max(0.1 * spacing, 20):
        warn(
            f"The package's coordinatePrecision says that positions were rounded to about {metres:,.0f} m, and its "
            f"cameras stand about {spacing:,.0f} m apart. That distorts sigma and density: ask for the true positions."
        )


@reader
def read_camtrap_dp(
    path: object,
    *,
    species: str | None = None,
    occasion_length: float = 1,
    start: object = None,
    marked: bool | None = None,
    detector: str = "proximity",
    crs: object = None,
) -> Captures | Counts:
    """Read a Camtrap DP package: its folder, its `datapackage.json` or a zip.

    A trap is a location, projected to metres (to `crs`, if given). A record is an event, never each of its
    pictures. A package that names no individuals gives `Counts`.

    Args:
        path: The package's folder, its descriptor or a zip file.
        species: The one to keep, if there is a `species` column.
        occasion_length: In days.
        start: When the first occasion begins; by default, midnight before the first deployment.
        marked: `True` for `Captures`, `False` for `Counts`; by default, captures if any record names its animal.
        detector: `"proximity"` counts an animal once for each trap and occasion; `"count"` counts every record.
        crs: The coordinates' CRS. Longitude and latitude are projected to metres.

    Returns:
        `Captures` where the records name animals, and otherwise `Counts`.

    Examples:
        >>> scr.read_camtrap_dp("package.zip", species="Vulpes vulpes", occasion_length=7)  # doctest: +SKIP
    """
    descriptor, (deployments, observations) = _open(path)
    cameras, trap_of = _cameras(deployments)
    grouping = ["deploymentID", "eventID", "eventEnd", "mediaID", "observationLevel", "observationType"]
    rows = _columns(observations, *grouping, *RECORD_ROLES.values(), "sex", "lifeStage")
    rows["locationID"] = rows["deploymentID"].map(trap_of)
    message = f"deployment {{}} is not in {deployments.name}. Add it there."
    observations.refuse(rows["locationID"].isna(), message, rows["deploymentID"])
    keep = np.zeros(len(rows), dtype=bool)
    keep[independent_rows(rows, observations.name, named_by_pictures=marked is not False)] = True
    records = _as_table(observations, rows.drop(columns=grouping), {"trap": "locationID"} | RECORD_ROLES)
    options = Dating(occasion_length, start, None, species, marked, detector, crs, None)
    survey = from_dated(records.subset(keep), cameras, options)
    _point_out_rounding(survey, descriptor.precision)
    return survey
