"""From the layouts that the public studies were published in to our containers."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.captures import Captures
from scr_models.datasets.files import example_folder
from scr_models.formats.capthist import capthist_tables
from scr_models.formats.mark import read_mark
from scr_models.formats.secr import read_secr
from scr_models.formats.spacecap import read_spacecap
from scr_models.readers.captures import read_captures
from scr_models.readers.counts import read_counts
from scr_models.readers.distances import read_distances
from scr_models.readers.histories import read_histories
from scr_models.readers.searches import read_searches
from scr_models.space.statespace import StateSpace
from scr_models.tables.rfiles import RValue, read_r


class Contents(NamedTuple):
    data: object
    space: StateSpace | None = None
    extras: Mapping[str, object] = {}


def _r(file: Path, variable: str | None = None) -> RValue:
    return read_r(file)[variable or file.stem]


def _traps(xy: np.ndarray, **columns: object) -> pd.DataFrame:
    return pd.DataFrame({"trap": np.arange(1, len(xy) + 1), "x": xy[:, 0], "y": xy[:, 1], **columns})


def _rows(counts: np.ndarray, *axes: str) -> pd.DataFrame:
    return pd.DataFrame(np.argwhere(counts) + 1, columns=axes).assign(count=counts[counts != 0])


def _totals(counts: np.ndarray, xy: np.ndarray, effort: float, detector: str = "proximity") -> Captures:
    return read_captures(_rows(counts, "individual", "trap"), _traps(xy, effort=effort), detector=detector, units="m")


def _grid(xy: np.ndarray, **covariates: np.ndarray) -> StateSpace:
    return StateSpace.from_points({"x": xy[:, 0], "y": xy[:, 1], **covariates}, units="m")


def _mask(habitat: np.ndarray, west: float, north: float, width: float) -> StateSpace:
    coords = {
        "y": north - width * (np.arange(habitat.shape[0]) + 0.5),
        "x": west + width * (np.arange(habitat.shape[1]) + 0.5),
    }
    return StateSpace.from_raster(xr.DataArray(np.where(habitat, 1.0, np.nan), coords, name="habitat"), units="m")


def example(*, crs: str) -> Contents:
    folder = example_folder()
    data = read_captures(folder / "captures.csv", folder / "traps.csv", effort=folder / "effort.csv", crs=crs)
    return Contents(data, StateSpace.from_raster({"forest": folder / "forest.tif"}))


def flat_file(file: Path, **options: Any) -> Contents:
    return Contents(read_distances(file, **options))


def mark(file: Path, *, groups: list[str] | None = None, name: str = "group") -> Contents:
    data = read_mark(file, groups=groups)
    return Contents(replace(data, animals=data.animals.rename(columns={"group": name})))


def rmark(file: Path, *, occasions: list[int] | None = None, ages: str | None = None, **options: Any) -> Contents:
    """RMark's table of histories. `occasions` counts each session's, and `ages` names a column of Young and Adult."""
    table, sessions = _r(file).frame(), np.repeat(np.arange(len(occasions or ())), occasions or 0) + 1
    if ages:
        table["age_at_marking"] = 1 * (table.pop(ages) == "Adult")
    by_occasion = {"occasion": np.arange(len(sessions)) + 1, "session": sessions} if occasions else None
    return Contents(read_histories(table, occasions=by_occasion, **options))


def culled(female: Path, male: Path, *, first_year: int, cell: float) -> Contents:
    """The source counts its coordinates in cells, and puts each death in the year after the session before it."""
    captures, deaths = [], []
    for sex, file in {"female": female, "male": male}.items():
        source = _r(file, "nimData")
        counts, detectors = source.part("y.alive").array(), source.part("yDets").array()
        animal, _, year = where = np.nonzero(counts > 0)
        rows = {"session": first_year + year, "trap": detectors[where].astype(int), "count": counts[where], "sex": sex}
        captures.append(pd.DataFrame({"individual": [f"{sex[0]}{k + 1}" for k in animal], **rows}))
        animal, year = np.nonzero(source.part("y.dead").array() > 0)
        rows = {"session": first_year + year - 1, "sex": sex}
        deaths.append(pd.DataFrame({"individual": [f"{sex[0]}{k + 1}" for k in animal], **rows}))
    county = np.array(list("ABC"))[source.part("detCounties").array().astype(int) - 1]
    traps = _traps(cell * source.part("detector.xy").array(), effort=source.part("trials").array(), county=county)
    by_year = [
        traps.assign(session=first_year + k, tracks=tracks, roads=roads, snow=snow)
        for k, (tracks, roads, snow) in enumerate(source.part("detCovs").array().transpose(1, 2, 0))
    ]
    data = read_captures(pd.concat(captures), pd.concat(by_year), units="m")
    space = _grid(cell * (source.part("lowerHabCoords").array() + 0.5), dens=source.part("denCounts").array()[:, 0])
    return Contents(data.with_recoveries(pd.concat(deaths), unmarked=True), space)


def secr(captures: Path, traps: Path, *, detector: str) -> Contents:
    return Contents(read_secr(captures, traps, detector=detector))


def spacecap(captures: Path, traps: Path, habitat: Path) -> Contents:
    return Contents(*read_spacecap(captures, traps, habitat))  # type: ignore[misc]


def totals(
    file: Path,
    *,
    counts: str,
    traps: str,
    cells: str,
    covariate: str,
    trials: str | None = None,
    detector: str = "proximity",
) -> Contents:
    """An R list, whose parts these name. The covariate is a part too, or else the cells' third column."""
    source = _r(file)
    data = _totals(
        source.part(counts).array(), source.part(traps).array(), source.part(trials).value[0] if trials else 1, detector
    )
    grid = source.part(cells).array()
    return Contents(
        data, _grid(grid, **{covariate: grid[:, 2] if grid.shape[1] > 2 else source.part(covariate).array()})
    )


def capthist(file: Path, *, variable: str) -> Contents:
    """secr's own object at multi-catch traps."""
    source = _r(file, variable)
    captures, traps, effort = capthist_tables(source)
    captures, occasions = (
        captures[["session", "individual", "trap", "occasion", "removed"]],
        effort.groupby("session")["occasion"].max(),
    )
    data, intervals = (
        read_captures(captures, traps, occasions=occasions.to_dict(), detector="multi"),
        source.attributes.get("intervals"),
    )
    return Contents(data, None, {"times": np.cumsum([0, *intervals.value])} if intervals else {})


def plot_search(file: Path, *, variable: str) -> Contents:
    """secr's own object, of one plot."""
    source = _r(file, variable)
    counts, (x, y) = source.array()[:, :, 0], source.attributes["detectedXY"].array().T
    occasion, animal = np.nonzero(counts.T)
    found, plot = (
        {"individual": animal + 1, "occasion": occasion + 1, "x": x, "y": y},
        _traps(source.attributes["traps"].array()),
    )
    return Contents(read_searches(found, plot.assign(trap=1), detector="multi", occasions=counts.shape[1]))


def nybears(file: Path) -> Contents:
    contents = totals(file, counts="y2d", traps="traplocs", trials="K", cells="ss", covariate="elevation")
    fixes = _r(file).part("teldata").frame()[::10]  # thinned, since they are far from independent
    return contents._replace(
        extras={"fixes": pd.DataFrame({"individual": fixes["animalid"], "x": fixes["X_UTM"], "y": fixes["Y_UTM"]})}
    )


def wolverine(file: Path) -> Contents:
    source = _r(file)
    captures = pd.DataFrame(source.part("wcaps").array()[:, 1:], columns=["individual", "occasion", "trap"])
    traps = source.part("wtraps").array()
    data = read_captures(captures, _traps(traps[:, 1:3], **{str(k + 1): day for k, day in enumerate(traps[:, 3:].T)}))
    grids = {f"habitat_{size}km": _grid(source.part(f"grid{size}").array()) for size in (2, 4, 8)}
    return Contents(data, grids["habitat_2km"], grids)


def bears(file: Path) -> Contents:
    source = _r(file)
    counts, xy = source.part("bearArray").array(), 1000 * source.part("trapmat").array()
    visits, rows = counts.sum(axis=2), _rows(counts, "individual", "trap", "occasion")
    away = np.linalg.norm(visits @ xy / visits.sum(axis=1, keepdims=True) - xy.mean(axis=0), axis=1) / 1000
    sex, animal = np.where(source.part("sex").array() == 1, "female", "male"), rows["individual"] - 1
    return Contents(read_captures(rows.assign(sex=sex[animal], distance_km=away[animal]), _traps(xy)))


def muntjac(file: Path, *, width: float, effort: float) -> Contents:
    table = _r(file, "data").array()
    return Contents(read_distances({"distance": table[:, 2], "size": table[:, 1]}, width=width, effort=effort))


def scrubjay(points: Path, island: Path) -> Contents:
    """The island's elevation is in feet, and the points' in metres."""
    table, cells = _r(points).frame(), _r(island).frame()
    counts, sites = table.iloc[:, :3].to_numpy(dtype=int), table.iloc[:, 3:].assign(transect=table.index + 1, effort=1)
    site, band = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).T
    rows = pd.concat(
        [sites.iloc[site].assign(distbegin=100 * band, distend=100 * band + 100), sites[~counts.any(axis=1)]]
    )
    space = StateSpace.from_points(cells.assign(elevation=0.3048 * cells["elevation"]), units="m")
    return Contents(read_distances(rows, width=300, transect="point"), space)


def parula(file: Path, *, buffer: float) -> Contents:
    source = _r(file)
    counts = source.part("n").array()
    trap, occasion = np.indices(counts.shape).reshape(2, -1) + 1
    data = read_counts({"trap": trap, "occasion": occasion, "count": counts.ravel()}, _traps(source.part("X").array()))
    return Contents(data, StateSpace.from_buffer(data, buffer))


def tigs(file: Path, *, trials: int) -> Contents:
    source = _r(file)
    raster = source.part("patchR").attributes
    west, east, north = (raster["extent"].attributes[edge].value[0] for edge in ("xmin", "xmax", "ymax"))
    habitat = np.isfinite(raster["data"].attributes["values"].value).reshape(-1, int(raster["ncols"].value[0]))
    data = _totals(source.part("Y").array(), source.part("traps").array(), trials)
    space = _mask(habitat, west, north, (east - west) / habitat.shape[1])
    return Contents(data, space, {"outline": source.part("patchDF").frame()})


def norway(file: Path) -> Contents:
    source = _r(file, "my.jags.input")
    habitat = source.part("habitat.mx").array() > 0
    # The source counts y southward, in rows of its habitat matrix.
    x, y = source.part("detector.xy").array().T
    data = _totals(source.part("y").array(), 1000 * np.column_stack([x, len(habitat) - y]), 1)
    return Contents(data, _mask(habitat, 0, 1000 * len(habitat), 1000))


def golftees(file: Path, **options: Any) -> Contents:
    """mrds keeps the sightings, their transects, the transects and the strata in four tables."""
    source = _r(file, "book.tee.data")
    rows, places, lines, strata = (
        source.part(f"book.tee.{name}").frame() for name in ("dataframe", "obs", "samples", "region")
    )
    table, options = rows.merge(places), options | {"transects": lines.merge(strata)}
    trials = read_distances(table, observers="trial", **options)
    return Contents(read_distances(table, observers="independent", **options), None, {"as_trials": trials})


def dolphins(file: Path, *, width: float) -> Contents:
    rows = (
        _r(file, "obsdata").frame().drop(columns="Effort").merge(_r(file, "distdata").frame()[["object", "beaufort"]])
    )
    segments, cells = (
        _r(file, name).frame().drop(columns=["longitude", "latitude"]) for name in ("segdata", "preddata")
    )
    data = read_distances(rows, transects=segments, width=width, effort_units="m", units="m")
    return Contents(data, StateSpace.from_points(cells, units="m", area_units="m2"))


def bobcats(file: Path, *, known: int) -> Contents:
    """The source has 1 for a left flank and 2 for a right, in km. Its first animals are `known` by both flanks."""
    source = _r(file)
    cameras, cells = source.part("trapCoords").array(), source.part("studyArea").array()
    sides = source.part("Enc.Mat").array().reshape(-1, len(cameras), cameras.shape[1] - 2)
    rows = _rows(sides, "individual", "trap", "occasion")
    rows = rows.assign(
        flank=rows.pop("count").map({1: "left", 2: "right"}), both_flanks_known=rows["individual"] <= known
    )
    traps = _traps(1000 * cameras[:, :2], **{str(k + 1): day for k, day in enumerate(cameras[:, 2:].T)})
    return Contents(read_captures(rows, traps, units="m"), _grid(1000 * cells[cells[:, 2] > 0]))
