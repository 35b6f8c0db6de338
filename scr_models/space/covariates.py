"""Covariates of cells, from rasters, polygons, functions and arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.plane import Plane
from scr_models.errors import DataError, choose, listing, warn
from scr_models.space.polygons import is_polygons, read_polygons
from scr_models.space.rasters import check_codes, read_raster
from scr_models.tables import labels
from scr_models.tables.labels import as_label
from scr_models.tables.roles import key


def as_factor(covariates: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    names = [choose("covariate", name, covariates) for name in ([names] if isinstance(names, str) else names)]
    return covariates.assign(**{name: covariates[name].map(as_label) for name in names})


def _from_polygons(name: str, source: object, xy: np.ndarray, plane: Plane) -> np.ndarray:
    import shapely

    polygons = read_polygons(source, name)
    cell, shape = shapely.STRtree(polygons.within(plane)).query(shapely.points(xy), predicate="intersects")
    if not len(cell):
        raise DataError(f"The polygons of {name} hold no cell of the state-space. Check their CRS.")
    columns = [column for column in polygons.attributes if key(column) == key(name)] or list(polygons.attributes)
    if len(columns) > 1:
        raise DataError(
            f"The polygons of {name} have the columns {listing(columns)}. Keep one, or name the covariate after it."
        )
    if not columns:
        return np.isin(np.arange(len(xy)), cell).astype(float)
    values = pd.Series(polygons.attributes[columns[0]].to_numpy()[shape]).groupby(cell).first()
    return values.reindex(range(len(xy))).to_numpy()


def covariate_at(name: str, source: Any, xy: np.ndarray, plane: Plane) -> np.ndarray:
    if is_polygons(source):
        values = _from_polygons(name, source, xy, plane)
    elif isinstance(source, str | Path) or (hasattr(source, "dims") and source.ndim > 1):
        raster = read_raster(source, f"The raster {name}")
        if raster.plane.crs and not raster.plane.units and not plane.crs:
            raise DataError(f"{raster.name} is in degrees, but the state-space has no CRS to convert to. Give it crs=.")
        values = raster.sample(xy, plane)
    else:
        values = np.asarray(source(*xy.T.copy()) if callable(source) else source)
    if values.shape != (len(xy),):
        raise DataError(
            f"The covariate {name} has the shape {values.shape}, but it needs one value for each of {len(xy)} cells."
        )
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("floating", "integer", "mixed-integer-float"):
        values = pd.to_numeric(values).astype(float)
    numeric = values.dtype.kind in "biuf"
    if len(gaps := np.flatnonzero(~np.isfinite(values) if numeric else pd.isna(values))):
        raise DataError(
            f"The covariate {name} is missing (no-data) at {len(gaps)} of {len(xy)} cells, such as "
            f"{tuple(xy[gaps[0]].round(2).tolist())}. "
            "Extend or fill it, check its CRS, or leave those cells out of the habitat."
        )
    if numeric:
        check_codes(f"The covariate {name}", values.astype(float), "Give those cells a value, or leave them out.")
        return values.astype(float)
    levels, joined = labels.unify(values.astype(str).astype(object), labels.alike)
    if joined:
        warn(f"The covariate {name} has spellings that look alike, and each set is one level: {labels.spelt(joined)}.")
    return levels
