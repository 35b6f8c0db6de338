"""Coordinate systems and units. Distances are always taken in a plane that keeps them true."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from scr_models.errors import DataError, unknown, warn, whole_if_so
from scr_models.tables.roles import LENGTH_UNITS

if TYPE_CHECKING:
    import pyproj

METRES = {
    "m": 1.0,
    "km": 1e3,
    "cm": 0.01,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
    "yd": 0.9144,
    "mi": 1609.344,
    "nmi": 1852.0,
}
LONLAT = "EPSG:4326"
MOST_DISTORTION = 0.01


def length_unit(name: object) -> str:
    text = str(name).strip().lower()
    text = LENGTH_UNITS.get(text.replace(" ", ""), text)
    if text not in METRES:
        raise unknown("unit of length", name, METRES)
    return text


def parse_crs(crs: object) -> "pyproj.CRS":
    import pyproj

    try:
        return pyproj.CRS.from_user_input(whole_if_so(crs))
    except pyproj.exceptions.CRSError:
        raise DataError(f"{crs!r} is not a known CRS. Give a code such as 'EPSG:32608'.") from None


def crs_text(crs: object) -> str | None:
    if crs is None:
        return None
    parsed = parse_crs(crs)
    code = parsed.to_authority(min_confidence=100)
    return ":".join(code) if code else parsed.to_wkt()


def defined(crs: object) -> object:
    """The CRS, or None if it is the placeholder that GDAL writes for a file that has none."""
    if crs is None:
        return None
    parsed = parse_crs(crs)
    measured = parsed.axis_info and parsed.axis_info[0].unit_conversion_factor > 0
    return crs if measured and not parsed.name.lower().startswith("undefined") else None


def same_crs(a: object, b: object) -> bool:
    return a == b or parse_crs(a).equals(parse_crs(b), ignore_axis_order=True)


def transform(xy: np.ndarray, source: object, target: object) -> np.ndarray:
    import pyproj

    try:
        return np.column_stack(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*xy.T))
    except pyproj.exceptions.ProjError:
        names = (parse_crs(crs).name for crs in (source, target))
        raise DataError("Coordinates in {} cannot be converted to {}. Check each CRS.".format(*names)) from None


@dataclass(frozen=True)
class Plane:
    """What coordinates mean. With neither a CRS nor units they are metres, or a survey's own."""

    crs: str | None = None
    units: str | None = None

    @property
    def unit(self) -> str:
        return self.units or "m"

    @property
    def metres(self) -> float:
        return METRES[self.unit]

    @property
    def to_crs_units(self) -> float:
        """The factor from these coordinates to the CRS's own, as for UTM written in km."""
        if self.crs is None or self.units is None:
            return 1.0
        factor = self.metres / parse_crs(self.crs).axis_info[0].unit_conversion_factor
        return 1.0 if abs(factor - 1) < 1e-9 else factor

    def convert(self, xy: np.ndarray, target: "Plane") -> np.ndarray:
        if self.crs and target.crs and not same_crs(self.crs, target.crs):
            return transform(xy * self.to_crs_units, self.crs, target.crs) / target.to_crs_units
        return xy * (self.metres / target.metres) if self.units else xy

    def __str__(self) -> str:
        return f"{self.unit}, {parse_crs(self.crs).name if self.crs else 'no CRS'}"


def stated_plane(crs: object, units: str | None) -> Plane:
    """The plane as it was stated, which may yet be in degrees."""
    crs, units = defined(crs), None if units is None else length_unit(units)
    if crs is not None and parse_crs(crs).is_geographic:
        if units:
            raise DataError(f"The CRS is in degrees, but the units are given as {units}. Leave one of them out.")
    elif crs is not None and units is None:
        axis = parse_crs(crs).axis_info[0]
        units = next(
            (name for name, size in METRES.items() if abs(size / axis.unit_conversion_factor - 1) < 1e-7), None
        )
        if units is None:
            raise DataError(f"The CRS is in {axis.unit_name}, an unsupported unit. Reproject to one in metres.")
    return Plane(crs_text(crs), units)


def _sample(xy: np.ndarray) -> np.ndarray:
    return xy[[*xy.argmin(axis=0), *xy.argmax(axis=0)]]


def distortion(xy: np.ndarray, crs: object) -> float:
    """The largest relative error of a short distance, at the edges of these points."""
    import pyproj

    step, start = 100 / parse_crs(crs).axis_info[0].unit_conversion_factor, _sample(xy)
    ends = [transform(start + shift, crs, LONLAT).T for shift in ([0, 0], [step, 0], [0, step])]
    lengths = [pyproj.Geod(ellps="WGS84").inv(*ends[0], *end)[2] for end in ends[1:]]
    return float(np.abs(100 / np.array(lengths) - 1).max())


def _within_use(xy: np.ndarray, crs: object) -> bool:
    lon, lat = transform(_sample(xy), crs, LONLAT).T
    if not np.isfinite([lon, lat]).all() or np.abs(lat).max() > 90 or np.abs(lon).max() > 360:
        return False
    area = parse_crs(crs).area_of_use
    if area is None or area.east - area.west > 300:
        return True
    # National grids, and UTM zones that stand in for them, are used well past their nominal edges.
    across = ((lon - area.west + 20) % 360 <= (area.east - area.west) % 360 + 40).all()
    return bool(across and area.south - 3 <= lat.min() and lat.max() <= area.north + 3)


def local_crs(xy: np.ndarray, crs: object) -> str:
    """The UTM zone of these points, or an equal-area plane about them if they span several."""
    lonlat = transform(_sample(xy), crs, LONLAT)
    lon, lat = np.degrees(np.angle(np.exp(1j * np.radians(lonlat[:, 0])).mean())), lonlat[:, 1].mean()
    utm = f"EPSG:{(32600 if lat >= 0 else 32700) + int((lon + 180) // 6) % 60 + 1}"
    if abs(lat) < 80 and distortion(transform(lonlat, LONLAT, utm), utm) < 0.002:
        return utm
    return str(crs_text(f"+proj=laea +lat_0={lat:.3f} +lon_0={lon:.3f} +datum=WGS84 +units=m"))


def true_plane(xy: np.ndarray, plane: Plane, name: str) -> Plane:
    """`plane` if it keeps distances true at these points, and otherwise a local one that does."""
    if plane.crs is None:
        if plane.units is None and _looks_like_degrees(xy):
            raise DataError(
                f"{name}: the coordinates look like degrees of longitude and latitude. If they are, pass "
                "crs='EPSG:4326'. If they are lengths, state them, as in units='km'."
            )
        if plane.units is None and _looks_like_utm_in_km(xy):
            warn(
                f"{name}: the coordinates look like UTM in kilometres, but are read as metres. "
                "State units='km' or units='m'."
            )
        return plane
    crs, native = parse_crs(plane.crs), xy * plane.to_crs_units
    if crs.is_engineering:
        return plane
    if not _within_use(native, crs):
        swapped = _within_use(native[:, ::-1], crs)
        cause = "x and y look swapped: x must be the easting or longitude" if swapped else "check crs= and units="
        raise DataError(f"{name}: coordinates such as {tuple(xy[0].tolist())} lie outside {crs.name}; {cause}.")
    if not crs.is_geographic and plane.units and _looks_like_degrees(native):
        raise DataError(f"{name}: the coordinates look like degrees, but {crs.name} is not. Pass crs='EPSG:4326'.")
    error = 1.0 if crs.is_geographic else distortion(native, crs)
    if error <= MOST_DISTORTION:
        return plane
    local = Plane(local_crs(native, crs), "m")
    cause = "longitude and latitude" if crs.is_geographic else f"{crs.name}, which distorts distance by {error:.0%},"
    code = local.crs if len(str(local.crs)) < 20 else "local equal-area"
    warn(
        f"{name}: coordinates in {cause} were projected to {parse_crs(local.crs).name} ({code}). Lengths are in metres."
    )
    return local


def _looks_like_degrees(xy: np.ndarray) -> bool:
    size = np.sort(np.abs(xy).max(axis=0))
    return bool(size[0] <= 90 and size[1] <= 360 and 0 < typical_spacing(xy) < 0.5)


def _looks_like_utm_in_km(xy: np.ndarray) -> bool:
    x, y = np.median(xy, axis=0)
    return bool(160 < x < 840 and 1000 < y < 10_000 and 0 < typical_spacing(xy) < 8 and (xy % 1).any())


def typical_spacing(xy: np.ndarray) -> float:
    """The median distance to the nearest other point; 0 if all points are one."""
    xy = np.unique(xy, axis=0)
    return float(np.median(KDTree(xy).query(xy[:: len(xy) // 5000 + 1], k=2)[0][:, 1])) if len(xy) > 1 else 0.0


def strays(xy: np.ndarray) -> np.ndarray:
    """The few points that lie so far from all the others that their coordinates are likely a slip."""
    away = np.linalg.norm(xy - np.median(xy, axis=0), axis=1)
    if len(xy) < 3:
        return np.zeros(len(xy), dtype=bool)
    core = away <= np.sort(away)[-max(len(xy) // 5, 1) - 1]
    reach = np.hypot(*np.ptp(xy[core], axis=0))
    if not reach:
        return np.zeros(len(xy), dtype=bool)
    far = away > (5 if core.sum() >= 8 else 50) * reach
    # Several distant traps with places of their own are a second array, unless it is past all reason.
    return far if len(np.unique(xy[far], axis=0)) <= 3 else away > 500 * reach


def agreed_crs(stored: object, given: object, name: str) -> object:
    """A file's own CRS, which crs= may repeat but not contradict, or else that one."""
    stored = defined(stored)
    if stored is not None and given is not None and not same_crs(stored, given):
        raise DataError(
            f"{name} is in {parse_crs(stored).name}, but crs= says {parse_crs(given).name}. "
            "Leave crs= out: it states a CRS, and does not convert to one."
        )
    return given if stored is None else stored
