"""Rasters as habitat and as covariates. Values are never blended, so categories and no-data survive."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scr_models.data.plane import Plane, agreed_crs, stated_plane
from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit
from scr_models.tables.numbers import no_data_codes
from scr_models.tables.text import existing

if TYPE_CHECKING:
    import xarray as xr
    from affine import Affine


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


class _Pixels(NamedTuple):
    values: np.ndarray
    transform: "Affine"
    crs: object


def check_codes(name: str, values: np.ndarray, fix: str) -> None:
    """Refuse a code for no data, such as -9999, and point out a value that may be one."""
    codes = no_data_codes(values)
    if codes.certain.any():
        raise DataError(f"{name} holds {values[codes.certain][0]:g}, which looks like no-data. {fix}")
    if codes.likely.any():
        warn(
            f"{name} holds {values[codes.likely][0]:g}, which may mean no-data, but is read as it is. If it does: {fix}"
        )


def _grid_header(source: object) -> object:
    """An ArcInfo grid is a folder, which is opened by its header."""
    if not (isinstance(source, str | Path) and Path(source).is_dir()):
        return source
    if not (header := Path(source) / "hdr.adf").is_file():
        raise DataError(f"{source} is a folder, and no ArcInfo grid. Pass one raster in it, such as a GeoTIFF.")
    return header


def _from_file(path: Path) -> _Pixels:
    import rasterio

    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(path) as file,
        ):
            if not file.count:
                layers = listing(layer.rsplit(":")[-1].strip("/") for layer in file.subdatasets)
                raise DataError(
                    f"{path.name} holds several layers: {layers}. Open it with xarray, and pass one by name."
                )
            within_limit("raster pixels", file.count * file.width * file.height, f"Crop or coarsen {path.name} first.")
            values = file.read(masked=True).astype(np.result_type(file.dtypes[0], np.float32)).filled(np.nan)
            if file.transform.is_identity:
                raise DataError(f"{path.name} has no coordinates. Save it as a GeoTIFF with its position.")
            return _Pixels(values * file.scales[0] + file.offsets[0], file.transform, file.crs)
    except DataError:
        raise
    except Exception as error:  # GDAL and PROJ each raise their own
        raise DataError(f"{path.name} is not a readable raster ({error}). Save it as a GeoTIFF.") from None


def _transform(array: "xr.DataArray", name: str) -> "Affine":
    """From the pixels' own coordinates, since a slice or a reversal leaves the stored transform as it was."""
    from affine import Affine

    rio = array.rio
    stored = rio.transform(recalc=False)
    if "xc" in array.coords and "yc" in array.coords:
        xy = np.stack([array[axis].transpose(rio.y_dim, rio.x_dim).to_numpy() for axis in ("xc", "yc")], axis=-1)
        across = np.diff(xy[0], axis=0) if xy.shape[1] > 1 else np.array([[stored.a, stored.d]])
        down = np.diff(xy[:, 0], axis=0) if xy.shape[0] > 1 else np.array([[stored.b, stored.e]])
        first = xy[0, 0]
    elif not stored.is_rectilinear or stored.b:
        raise DataError(f"{name} is rotated, but has lost its coordinates xc and yc. Pass its file instead.")
    elif min(rio.shape) > 1:
        x, y = (array[dim].to_numpy().astype(float) for dim in (rio.x_dim, rio.y_dim))
        across, down, first = np.outer(np.diff(x), [1, 0]), np.outer(np.diff(y), [0, 1]), np.array([x[0], y[0]])
    else:
        return rio.transform(recalc=True)
    steps = [each.mean(axis=0) for each in (across, down)]
    if any(
        np.abs(each - step).max() > 0.01 * np.abs(step).max() for each, step in zip((across, down), steps, strict=True)
    ):
        raise DataError(f"{name} has uneven coordinates. Resample it to a regular grid.")
    (a, d), (b, e) = steps
    return Affine(a, b, first[0] - (a + b) / 2, d, e, first[1] - (d + e) / 2)


def _from_array(array: "xr.DataArray", name: str) -> _Pixels:
    import rioxarray

    try:
        x_dim, y_dim = str(array.rio.x_dim), str(array.rio.y_dim)
        array = array.transpose(..., y_dim, x_dim)
        array.rio.set_spatial_dims(x_dim, y_dim, inplace=True)
        transform = _transform(array, name)
        within_limit("raster pixels", array.size, f"Crop or coarsen {name} first.")
    except (AttributeError, rioxarray.exceptions.RioXarrayError):
        raise DataError(f"{name} must be a raster file, or a DataArray with x and y coordinates.") from None
    values = array.to_numpy().astype(float)
    if array.rio.nodata is not None:
        values[array.to_numpy() == array.rio.nodata] = np.nan
    # Once xarray has unpacked the values, it moves these two out of the attributes.
    values = values * array.attrs.get("scale_factor", 1) + array.attrs.get("add_offset", 0)
    return _Pixels(values, transform, array.rio.crs)


def read_raster(source: object, name: str, crs: object = None, units: str | None = None) -> Raster:
    if isinstance(source, str | Path):
        name = Path(source).name
        values, transform, stored_crs = _from_file(existing(_grid_header(source)))
    else:
        values, transform, stored_crs = _from_array(source, name)  # type: ignore[arg-type]
    if values.size != values.shape[-1] * values.shape[-2]:
        raise DataError(f"{name} has several bands. Pass each as a raster of its own, by name.")
    values = np.where(np.isinf(values), np.nan, values).reshape(values.shape[-2:])
    check_codes(name, values, "Declare it as the raster's nodata value.")
    basis = np.array([[transform.a, transform.d], [transform.b, transform.e]])
    origin = np.array([transform.c, transform.f]) + basis.sum(axis=0) / 2
    if not (np.isfinite([*basis, origin]).all() and np.linalg.det(basis)):
        raise DataError(f"{name} has pixels of no size or no position. Save it as a GeoTIFF with its position.")
    return Raster(name, values, origin, basis, stated_plane(agreed_crs(stored_crs or None, crs, name), units))
