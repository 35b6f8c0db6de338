"""Camtrap DP packages."""

import json
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.names import key
from scr_models.data.records import from_dated
from scr_models.data.table import Table, read_table
from scr_models.data.text import existing, read_text
from scr_models.errors import DataError

DESCRIPTOR, TABLES = "datapackage.json", ("deployments", "observations")
MOST_UNZIPPED = 4e9


def _resource_paths(text: str) -> list[str]:
    try:
        paths = {resource.get("name"): resource.get("path") for resource in json.loads(text)["resources"]}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DataError(
            f"{DESCRIPTOR} is not a Camtrap DP descriptor with a list of resources. Export the package again."
        ) from None
    for name in TABLES:
        path = paths.get(name)
        if (
            not isinstance(path, str)
            or ":" in path
            or path.startswith(("/", "\\"))
            or ".." in path.replace("\\", "/").split("/")
        ):
            raise DataError(
                f"{DESCRIPTOR} must give {name} as one file inside the package, not {path!r}. "
                "Download it beside the descriptor."
            )
    return [paths[name] for name in TABLES]


def _tables(source: Any) -> list[Table]:
    path = existing(Path(source) / DESCRIPTOR if Path(source).is_dir() else source)
    if not zipfile.is_zipfile(path):
        return [read_table(path.parent / own) for own in _resource_paths(read_text(path))]
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
        try:
            top = min(
                (PurePosixPath(name) for name in archive.namelist() if PurePosixPath(name).name == DESCRIPTOR),
                key=lambda own: len(own.parts),
            )
            members = [
                archive.getinfo(str(top.parent / own))
                for own in _resource_paths(archive.read(str(top)).decode("utf-8-sig"))
            ]
            if sum(member.file_size for member in members) > MOST_UNZIPPED:
                raise DataError(f"The tables in {path.name} are over 4 GB. Export one species or one season.")
            return [read_table(archive.extract(member, folder)) for member in members]
        except DataError:
            raise
        except (KeyError, ValueError, zipfile.BadZipFile):
            raise DataError(
                f"{path.name} lacks {DESCRIPTOR} or a table that it lists. Export the package again."
            ) from None


def _column(table: Table, name: str) -> pd.Series:
    """A column of the standard's, all missing if the table leaves it out."""
    titles = {key(title): title for title in table.frame.columns}
    return table.cells(titles[key(name)]) if key(name) in titles else pd.Series(index=range(len(table)), dtype="str")


def _only(table: Table, columns: dict[str, pd.Series]) -> Table:
    frame = pd.DataFrame(
        {name: values.to_numpy(dtype=object) for name, values in columns.items()}, index=table.frame.index
    )
    return replace(table, frame=frame, roles={}, used=set())


def read_camtrap_dp(
    path: Any,
    *,
    species: str | None = None,
    occasion_length: float = 1,
    start: Any = None,
    marked: bool | None = None,
    detector: str = "proximity",
    crs: Any = None,
) -> Captures | Counts:
    """Read a Camtrap DP package: its folder, its `datapackage.json` or a zip. Arguments are as for `read_records`.

    A trap is a location, projected to metres (to `crs`, if given). A record is an event, never each of its
    pictures. A package that names no individuals gives `Counts`.

    Examples:
        >>> scr.read_camtrap_dp("package.zip", species="Vulpes vulpes", occasion_length=7)  # doctest: +SKIP
    """
    deployments, observations = _tables(path)
    names = _column(deployments, "deploymentID")
    deployments.refuse(
        names.isna() | names.duplicated(), "deploymentID is missing or repeated. Give each deployment its own."
    )
    own = {
        name: _column(deployments, name)
        for name in (
            "latitude",
            "longitude",
            "deploymentStart",
            "deploymentEnd",
            "baitUse",
            "featureType",
            "cameraModel",
        )
    }
    place = _column(deployments, "locationID")
    moved = (own["latitude"] + " " + own["longitude"]).groupby(place).transform("nunique") != 1
    place = place.where(~moved, names)

    kind, level = (_column(observations, name).str.casefold() for name in ("observationType", "observationLevel"))
    wanted = {
        "trap": "deploymentID",
        "datetime": "eventStart",
        "species": "scientificName",
        "individual": "individualID",
    }
    records = {
        name: _column(observations, title)
        for name, title in (wanted | {name: name for name in ("count", "sex", "lifeStage")}).items()
    }
    observations.refuse(
        ~records["trap"].isin(names), f"deployment {{}} is not in {deployments.name}. Add it there.", records["trap"]
    )
    event = records["trap"] + " " + _column(observations, "eventID").fillna(records["datetime"])
    by_event = level != "media"
    # Observations of single pictures stand in only for events that have none of their own, and count once.
    repeated = pd.DataFrame({"event": event, **records}).assign(count=pd.to_numeric(records["count"], errors="coerce"))
    repeated = (
        repeated.sort_values("count", ascending=False, kind="stable")
        .duplicated(["event", "species", "individual"])
        .sort_index()
    )
    keep = (kind.fillna("animal") == "animal") & (by_event | (~event.isin(event[by_event]) & ~repeated))
    records["trap"] = records["trap"].map(dict(zip(names, place, strict=True)))
    return from_dated(
        _only(observations, records).subset(keep),
        _only(deployments, {"trap": place, **own}),
        occasion_length=occasion_length,
        start=start,
        dayfirst=None,
        species=species,
        marked=marked,
        detector=detector,
        crs=crs,
    )
