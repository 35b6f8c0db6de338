"""Rasters as habitat and as covariates. Values are never blended, so categories and no-data survive."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scr_models.data.coordinates import Plane, agreed_crs, stated_plane
from scr_models.data.text import existing
from scr_models.errors import DataError
from scr_models.limits import within_limit


@dataclass(frozen=True, eq=False)
class Raster:
    name: str
    values: np.ndarray  # (row, column), NaN for no-data
    origin: np.ndarray  # the centre of the first pixel
    basis: np.ndarray  # the steps to the next column and the next row
    plane: Plane

    def corners(self) -> np.ndarray:
        """Points along the outer edge."""
        steps = np.linspace(0, 1, 9)
        unit = np.array([(u, v) for u in steps for v in steps if {u, v} & {0, 1}])
        return self.origin + (unit * self.values.shape[::-1] - 0.5) @ self.basis

    def sample(self, xy: np.ndarray, plane: Plane) -> np.ndarray:
        """The pixel under each point; NaN outside."""
        if self.plane.crs or self.plane.units:
            xy = replace(plane, units=plane.unit).convert(xy, self.plane) if plane.crs or plane.units else xy
        place = np.floor((xy - self.origin) @ np.linalg.inv(self.basis) + 0.5)
        inside = ((place >= 0) & (place < self.values.shape[::-1])).all(axis=1)
        values = np.full(len(xy), np.nan)
        values[inside] = self.values[place[inside, 1].astype(int), place[inside, 0].astype(int)]
        return values


def _from_file(path: Path) -> tuple[Any, Any, Any]:
    import rasterio

    try:
        with rasterio.open(path) as file:
            within_limit("raster pixels", file.count * file.width * file.height, f"Crop or coarsen {path.name} first.")
            values = file.read(masked=True).astype(np.result_type(file.dtypes[0], np.float32)).filled(np.nan)
            if file.transform.is_identity:
                raise DataError(f"{path.name} has no coordinates. Save it as a GeoTIFF with its position.")
            return values * file.scales[0] + file.offsets[0], file.transform, file.crs
    except rasterio.errors.RasterioError as error:
        raise DataError(f"{path.name} is not a readable raster ({error}). Save it as a GeoTIFF.") from None


def _from_array(array: Any, name: str) -> tuple[Any, Any, Any]:
    import rioxarray

    try:
        rio = array.rio
        array, transform = array.transpose(..., rio.y_dim, rio.x_dim), rio.transform(recalc=True)
        if transform.is_rectilinear and min(rio.shape) > 1:
            x, y = (array[dim].to_numpy().astype(float) for dim in (rio.x_dim, rio.y_dim))
            if not all(np.allclose(np.diff(axis), np.diff(axis).mean(), rtol=0.01) for axis in (x, y)):
                raise DataError(f"{name} has uneven coordinates. Resample it to a regular grid.")
            dx, dy = np.diff(x).mean(), np.diff(y).mean()
            transform = type(transform)(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
    except (AttributeError, rioxarray.exceptions.RioXarrayError):
        raise DataError(f"{name} must be a raster file, or a DataArray with x and y coordinates.") from None
    within_limit("raster pixels", array.size, f"Crop or coarsen {name} first.")
    values = array.to_numpy().astype(float)
    if rio.nodata is not None:
        values[array.to_numpy() == rio.nodata] = np.nan
    return values, transform, rio.crs


def read_raster(source: Any, name: str, crs: Any = None, units: str | None = None) -> Raster:
    if isinstance(source, str | Path):
        name, (values, transform, own) = Path(source).name, _from_file(existing(source))
    else:
        values, transform, own = _from_array(source, name)
    if values.size != values.shape[-1] * values.shape[-2]:
        raise DataError(f"{name} has several bands. Pass each as a raster of its own, by name.")
    values = np.where(np.isinf(values), np.nan, values).reshape(values.shape[-2:])
    if len(flags := values[np.isin(values, (-9999, -32768)) | (np.abs(values) > 1e30)]):
        raise DataError(
            f"{name} holds {flags[0]:g}, which looks like no-data. Declare it as the raster's nodata value."
        )
    basis = np.array([[transform.a, transform.d], [transform.b, transform.e]])
    origin = np.array([transform.c, transform.f]) + basis.sum(axis=0) / 2
    return Raster(name, values, origin, basis, stated_plane(agreed_crs(own or None, crs, name), units))
