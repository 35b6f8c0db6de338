"""The habitat where activity centres may lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.coordinates import read_coordinates
from scr_models.data.plane import Plane, strays, true_plane
from scr_models.data.plotting import Axes, checked_cmap, colour_key, map_axes, plain
from scr_models.data.traps import AtTraps
from scr_models.errors import DataError, choose, expect, figure, listing, positive, warn
from scr_models.limits import within_limit
from scr_models.space.areas import ALIKE, areas_of_degrees, stated_areas
from scr_models.space.covariates import as_factor, covariate_at
from scr_models.space.drawing import Drawing, by_nearest_cell, pixel_for_each_cell
from scr_models.space.lattice import MOST_STRAY, Lattice, find_lattice, fitted, square_lattice
from scr_models.space.polygons import read_polygons
from scr_models.space.rasters import read_raster
from scr_models.tables.covariates import read_covariates
from scr_models.tables.labels import find_label
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import Described, Reading, reader, reading_of
from scr_models.tables.roles import key
from scr_models.tables.table import Columns

COARSER = "Use a larger spacing, and check that it is in the coordinates' units."


def _grid(low: np.ndarray, high: np.ndarray, steps: np.ndarray | float, *, cover: bool) -> tuple[np.ndarray, Lattice]:
    """Cells centred on a box: enough to cover it, or the number that best matches its area."""
    steps = np.broadcast_to(steps, 2).astype(float)
    shape = np.maximum((np.ceil if cover else np.round)((high - low) / steps - 1e-9), 1)
    within_limit("cells", shape.prod(), COARSER)
    index = np.indices(shape.astype(int)[::-1]).reshape(2, -1)[::-1].T
    lattice = Lattice((low + high - (shape - 1) * steps) / 2, np.diag(steps), index)
    return lattice.origin + index * steps, lattice


def _raster_name(raster: object) -> str:
    return Path(raster).stem if isinstance(raster, str | Path) else getattr(raster, "name", None) or "value"


def _warn_of_zeros(name: str, values: np.ndarray) -> None:
    if set(values.tolist()) == {0, 1}:
        warn(
            f"{name} holds 0 and 1, and its cells of 0 count as habitat too. "
            "If they are not, remove them or make them no-data."
        )


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace(Described):
    """Cells of habitat, with covariates. Make one with a `from_` method.

    Lengths are in the coordinates' units. A space with neither a CRS nor units adopts the survey's.

    Attributes:
        xy: The cells' centres, as (cell, 2).
        covariates: A row for each cell.

    Examples:
        >>> grid = scr.StateSpace.from_points({"x": [0, 1000, 0], "y": [0, 0, 1000]})
        >>> round(grid.area, 6)
        3.0
    """

    xy: np.ndarray
    lattice: Lattice
    cell_size: float  # in squared units
    plane: Plane
    covariates: pd.DataFrame
    problems: dict[str, str] = field(default_factory=dict)
    buffer: float | None = None  # set where the edge is a buffer's, not the habitat's
    outline: str | None = None  # WKT of the polygon that the cells stand for
    reading: Reading = field(default_factory=Reading, kw_only=True)
    relative_areas: np.ndarray | None = field(default=None, kw_only=True)  # in `cell_size`; None for a plain grid

    def __post_init__(self) -> None:
        if not len(self.xy):
            raise DataError(
                "The state-space has no cells. Use a smaller spacing, and check the no-data value and units."
            )
        within_limit("cells", len(self.xy), COARSER)
        if not (self.xy.shape == self.lattice.index.shape == (len(self.covariates), 2) and np.isfinite(self.xy).all()):
            raise DataError("Every cell needs coordinates, a place on the grid and a row of covariates.")
        positive("The cells' area", self.cell_size)
        self.xy.setflags(write=False)

    @classmethod
    def on_lattice(
        cls, xy: np.ndarray, lattice: Lattice, plane: Plane, keep: np.ndarray | slice = slice(None), **more: Any
    ) -> "StateSpace":
        """The cells to `keep`, with no covariates."""
        xy, lattice = xy[keep], replace(lattice, index=lattice.index[keep])
        return cls(xy, lattice, lattice.cell_area, plane, pd.DataFrame(index=range(len(xy))), **more)

    @classmethod
    @reader
    def from_buffer(
        cls,
        data: object,
        buffer: float,
        *,
        spacing: float | None = None,
        shape: str = "box",
        crs: object = None,
        units: str | None = None,
    ) -> "StateSpace":
        """Cells around the traps of `data`, a survey or a table of traps.

        Args:
            data: The survey. For one session's traps, pass `data.session(name)`.
            buffer: How far the space reaches beyond the traps; about 4 sigma is enough.
            spacing: The cells' width, which should be under sigma; by default about a twelfth of the buffer.
            shape: `"box"` for the traps' bounding box, or `"rounded"` for all within `buffer` of a trap.
            crs: The CRS of a table of traps.
            units: The units of a table of traps.

        Returns:
            The state-space.

        Examples:
            >>> scr.StateSpace.from_buffer(data, 3000, spacing=500, shape="rounded").spacing
            500.0
        """
        buffer, shape = positive("buffer", buffer), choose("shape", shape, ("box", "rounded"))
        if isinstance(data, AtTraps):
            traps, plane = data.ground(buffer / 15), data.plane
            stated = read_coordinates(read_table(data.traps[["x", "y"]]), crs, units).plane if crs or units else plane
            if stated.unit != plane.unit or (plane.crs and stated.crs not in (None, plane.crs)):
                raise DataError(f"The survey is in {plane}, so its buffer is too. Leave crs= and units= out.")
            plane = plane if plane.crs else stated
        else:
            traps, plane = read_coordinates(read_table(data, name="traps"), crs, units)
        low, high = traps.min(axis=0) - buffer, traps.max(axis=0) + buffer
        about = max(buffer / 12, np.sqrt(np.prod(high - low) / 1e6))
        if spacing is None and shape == "box":
            return cls.box(traps, buffer, about, plane)
        xy, lattice = _grid(
            low, high, about if spacing is None else positive("spacing", spacing), cover=shape == "rounded"
        )
        keep = KDTree(traps).query(xy)[0] <= buffer if shape == "rounded" else slice(None)
        return cls.on_lattice(xy, lattice, plane, keep, buffer=buffer)

    @classmethod
    def box(cls, xy: np.ndarray, buffer: float, spacing: float, plane: Plane) -> "StateSpace":
        """Cells at most `spacing` wide that tile the points' bounding box and its buffer exactly."""
        low, high = xy.min(axis=0) - buffer, xy.max(axis=0) + buffer
        return cls.on_lattice(
            *_grid(low, high, (high - low) / np.ceil((high - low) / spacing - 1e-9), cover=False), plane, buffer=buffer
        )

    @classmethod
    @reader
    def from_points(
        cls,
        table: object,
        *,
        spacing: float | None = None,
        crs: object = None,
        units: str | None = None,
        area_units: str | None = None,
        columns: Columns = None,
    ) -> "StateSpace":
        """Cells from a table of their centres, `x` and `y`; further columns are covariates.

        The grid may be rotated, or of longitude and latitude. Cells may differ in area, which a column `area` gives.

        Args:
            table: A row for each cell.
            spacing: For points with no `area` that are not on a grid, the side of the square that each stands for.
            crs: The coordinates' CRS.
            units: The coordinates' unit of length.
            area_units: The unit of `area`, such as `"km2"`. By default it is the one that fits the points' spacing,
                and if none does, the column is only a covariate.
            columns: Your names for the columns, as in `{"x": "east"}`.

        Returns:
            The state-space.

        Examples:
            >>> list(scr.StateSpace.from_points(folder / "habitat.csv").covariates)
            ['forest']
        """
        source = pd.DataFrame(table, columns=["x", "y"]) if isinstance(table, np.ndarray) else table
        table = read_table(source, columns=columns, name="habitat")
        check_columns(columns, table)
        xy, plane = read_coordinates(table, crs, units)
        table.refuse(
            pd.DataFrame(xy).duplicated(), "it repeats an earlier cell's coordinates. Keep one row for each cell."
        )
        message = "this cell is far from all the others. Check its coordinates."
        table.warn(strays(xy) & (np.linalg.norm(xy - np.median(xy, axis=0), axis=1) * plane.metres > 100_000), message)
        spacing = None if spacing is None else positive("spacing", spacing)
        lattice = find_lattice(xy, spacing)
        areas = stated_areas(table, xy, plane, lattice, area_units)
        if areas is None and spacing is None and (of_degrees := areas_of_degrees(xy, plane)) is not None:
            areas = of_degrees if lattice is None or np.ptp(of_degrees) > ALIKE * of_degrees.mean() else None
        sizes = None if areas is None else areas / (plane.metres / 1000) ** 2
        if spacing is None and lattice is None:
            if sizes is None:
                raise DataError(
                    f"The points of {table.name} are not on a regular grid. Pass spacing=, the side of each one's "
                    "cell; or give a column named area, with area_units=."
                )
            spacing = float(np.sqrt(sizes.mean()))
        if spacing and lattice and abs(np.sqrt(lattice.cell_area) / spacing - 1) > 0.02:
            if len(xy) > 3 and np.linalg.matrix_rank(lattice.index - lattice.index[0]) == 2:
                raise DataError(
                    f"spacing= is {spacing:g}, but the points of {table.name} are {np.sqrt(lattice.cell_area):.6g} "
                    "apart, so the area would be wrong. Leave spacing= out."
                )
            lattice = None
        lattice = lattice or square_lattice(xy, spacing or 1)
        if spacing:
            scaled = lattice.basis * spacing / np.sqrt(lattice.cell_area)
            lattice = Lattice(
                lattice.origin + lattice.index.mean(axis=0) @ (lattice.basis - scaled), scaled, lattice.index
            )
        covariates, problems = read_covariates(table)
        for name in [name for name in covariates if key(name) in ("habitat", "mask")]:
            _warn_of_zeros(f"The column {name} of {table.name}", covariates[name])
        frame = pd.DataFrame(covariates, index=range(len(xy)))
        is_even = sizes is None or (np.allclose(sizes, lattice.cell_area) and lattice.stray(xy) < MOST_STRAY)
        relative = None if sizes is None or is_even else sizes / lattice.cell_area
        return cls(
            xy, lattice, lattice.cell_area, plane, frame, problems, reading=reading_of(table), relative_areas=relative
        )

    @classmethod
    @reader
    def from_raster(
        cls,
        raster: object,
        *,
        spacing: float | None = None,
        categorical: Sequence[str] = (),
        crs: object = None,
        units: str | None = None,
    ) -> "StateSpace":
        """Cells from the pixels of a raster, or of `{name: raster}`, whose values become covariates.

        No-data is not habitat. The first raster sets the grid, unless `spacing` asks for another; a cell
        takes the pixel under its centre. The rasters named in `categorical` become factors.

        Args:
            raster: A file, an xarray `DataArray`, or a dict of them by name. Pixels with no data are not habitat.
            spacing: The width of a cell; by default a pixel's.
            categorical: The names of the rasters whose values are classes.
            crs: The coordinates' CRS.
            units: The coordinates' unit; metres unless this or the CRS says otherwise.

        Returns:
            The state-space.

        Examples:
            >>> list(scr.StateSpace.from_raster({"forest": folder / "forest.tif"}).covariates)
            ['forest']
        """
        named = isinstance(raster, Mapping)
        sources = raster if isinstance(raster, Mapping) else {_raster_name(raster): raster}
        layers = {str(name): read_raster(source, f"The raster {name}", crs, units) for name, source in sources.items()}
        if not layers:
            raise DataError("from_raster needs at least one raster.")
        first = next(iter(layers.values()))
        middle = (
            first.origin + (np.array(first.values.shape[::-1]) // 2 + np.array([[0, 0], [1, 0], [0, 1]])) @ first.basis
        )
        plane = true_plane(first.corners() if first.plane.crs else middle, first.plane, first.name)
        if plane == first.plane and spacing is None:
            within_limit("cells", np.isfinite(first.values).sum(), f"Pass spacing= to coarsen {first.name}.")
            index = np.argwhere(np.isfinite(first.values))[:, ::-1]
            xy = first.origin + index @ first.basis
            lattice = fitted(xy, index, first.basis) if len(xy) else Lattice(first.origin, first.basis, index)
        else:
            edge, steps = first.plane.convert(first.corners(), plane), first.plane.convert(middle, plane)
            step = (
                np.sqrt(abs(np.linalg.det(steps[1:] - steps[0]))) if spacing is None else positive("spacing", spacing)
            )
            xy, lattice = _grid(edge.min(axis=0), edge.max(axis=0), step, cover=True)
        values = pd.DataFrame({name: layer.sample(xy, plane) for name, layer in layers.items()})
        keep = values.notna().all(axis=1).to_numpy()
        if lost := values.iloc[:, 0].notna().sum() - keep.sum():
            warn(f"{lost} cells of {first.name} are no-data in another raster, so they are not habitat.")
        if not named:
            _warn_of_zeros(first.name, values.to_numpy()[keep, 0])
        covariates = as_factor(values[keep].reset_index(drop=True), categorical)
        return replace(cls.on_lattice(xy, lattice, plane, keep), covariates=covariates)

    @classmethod
    @reader
    def from_polygon(
        cls, shape: object, *, spacing: float, crs: object = None, units: str | None = None
    ) -> "StateSpace":
        """Cells `spacing` wide whose centres lie in a GIS file, a GeoDataFrame, a polygon or a table of vertices.

        Args:
            shape: The outline of the habitat.
            spacing: The width of a cell.
            crs: The coordinates' CRS.
            units: The coordinates' unit; metres unless this or the CRS says otherwise.

        Returns:
            The state-space.

        Examples:
            >>> square = [(0, 0), (4000, 0), (4000, 4000), (0, 4000)]
            >>> round(scr.StateSpace.from_polygon(square, spacing=500).area, 6)
            16.0
        """
        import shapely

        spacing, polygons = positive("spacing", spacing), read_polygons(shape, "the outline", crs, units)
        corners = shapely.get_coordinates(polygons.shapes)
        # A plain outline's corners say nothing of its units, but a cell's width does.
        unstated = not (polygons.plane.crs or polygons.plane.units) and np.ptp(corners, axis=0).max() > 5
        plane = polygons.plane if unstated else true_plane(corners, polygons.plane, polygons.name)
        outline = shapely.union_all(polygons.shapes if plane == polygons.plane else polygons.within(plane))
        xy, lattice = _grid(np.array(outline.bounds[:2]), np.array(outline.bounds[2:]), spacing, cover=True)
        shapely.prepare(outline)
        return cls.on_lattice(xy, lattice, plane, shapely.intersects_xy(outline, *xy.T), outline=outline.wkt)

    @reader
    def with_covariates(self, *, categorical: Sequence[str] = (), **sources: object) -> "StateSpace":
        """A copy with more covariates, each taken at the cells' centres.

        A source is a raster, a function of x and y, a value for each cell, or polygons. Polygons give
        their column of the covariate's name, or their only column; with none, 1 inside and 0 outside.
        The covariates named in `categorical` become factors.

        Args:
            categorical: The names of the covariates whose values are classes.
            **sources: By name: a raster, a GIS layer, a function of x and y, or a value for each cell.

        Returns:
            The new state-space.

        Examples:
            >>> list(space.with_covariates(east=lambda x, y: (x - x.mean()) / 1000).covariates)
            ['forest', 'east']
        """
        added = {name: covariate_at(name, source, self.xy, self.plane) for name, source in sources.items()}
        problems = {name: message for name, message in self.problems.items() if name not in added}
        doubts = {name: message for name, message in self.reading.doubts.items() if name not in added}
        covariates = as_factor(self.covariates.assign(**added), categorical)
        return replace(self, covariates=covariates, problems=problems, reading=replace(self.reading, doubts=doubts))

    def in_plane(self, plane: Plane) -> "StateSpace":
        """These cells in a survey's coordinates."""
        plane = Plane(plane.crs or self.plane.crs, plane.unit)
        if plane == self.plane or not (self.plane.crs or self.plane.units):
            return replace(self, plane=plane)
        xy = self.plane.convert(self.xy, plane)
        steps = self.plane.convert(self.xy.mean(axis=0) + np.vstack([[0, 0], self.lattice.basis]), plane)
        lattice = fitted(xy, self.lattice.index, steps[1:] - steps[0])
        if lattice.stray(xy) > 1:
            lattice = square_lattice(xy, np.sqrt(lattice.cell_area))
        outline = self.outline
        if outline:
            import shapely

            shape = read_polygons(shapely.from_wkt(outline), "the outline", self.plane.crs, self.plane.units)
            outline = shape.within(plane)[0].wkt
        buffer = self.buffer and self.buffer * self.plane.metres / plane.metres
        moved = replace(
            self, xy=xy, lattice=lattice, cell_size=lattice.cell_area, plane=plane, buffer=buffer, outline=outline
        )
        return (
            moved if self.relative_areas is None else replace(moved, relative_areas=self.cell_areas / moved.cell_area)
        )

    def nearest(self, xy: np.ndarray) -> np.ndarray:
        """The cell nearest each point, or -1 for one that is more than a cell's width outside them."""
        gaps, cells = KDTree(self.xy).query(xy)
        return np.where(gaps <= 1.5 * self.spacing, cells, -1)

    def require_equal_cells(self, feature: str) -> None:
        if self.relative_areas is not None and np.ptp(np.append(self.relative_areas, 1)) > 5 * ALIKE:
            raise DataError(
                f"{feature} needs cells of one area, and these differ. Make the state-space with "
                "StateSpace.from_polygon or from_raster, or leave its column of areas out."
            )

    def locate(self, xy: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or -1. Inside an outline, a point past the last cell gets the nearest."""
        gaps, cells = KDTree(self.lattice.place(self.xy)).query(self.lattice.place(xy), p=np.inf)
        inside = gaps <= 0.5 + 1e-6
        if self.outline:
            import shapely

            inside |= shapely.intersects_xy(shapely.from_wkt(self.outline), *xy.T)
        return np.where(inside, cells, -1)

    def scatter(self, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A uniform random point in each of these cells."""
        return self.xy[cells] + rng.uniform(-0.5, 0.5, (*np.shape(cells), 2)) @ self.lattice.basis

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def cell_area(self) -> float:
        """One cell's area in km²; that of a typical one, where they differ."""
        return self.cell_size * (self.plane.metres / 1000) ** 2

    @property
    def cell_areas(self) -> np.ndarray:
        """Each cell's area in km²."""
        return self.cell_area * (np.ones(len(self)) if self.relative_areas is None else self.relative_areas)

    @property
    def area(self) -> float:
        """The habitat's area in km²."""
        return self.cell_area * (len(self) if self.relative_areas is None else float(self.relative_areas.sum()))

    @property
    def spacing(self) -> float:
        """The side of a square as large as a cell."""
        return float(f"{np.sqrt(self.cell_size):.12g}")

    @property
    def crs(self) -> str | None:
        return self.plane.crs

    def plot(
        self, covariate: str | None = None, ax: Axes | None = None, *, vmax: float | None = None, cmap: object = None
    ) -> Axes:
        """Draw the habitat, or one covariate over it.

        Args:
            covariate: The name of the covariate to colour the cells by.
            ax: The axes to draw on; by default new ones.
            vmax: The top of the colour scale.
            cmap: A matplotlib colour map, or its name.

        Returns:
            The axes.
        """
        values = (
            np.ones(len(self))
            if covariate is None
            else self.covariates[choose("covariate", covariate, self.covariates)]
        )
        levels = None if pd.api.types.is_numeric_dtype(values) else sorted(set(values))
        image = self.drawing.paint(np.asarray(values if levels is None else pd.Index(levels).get_indexer(values)))
        ax = map_axes(ax, self.plane.unit)
        colours = {"cmap": "Greens", "vmin": 0, "vmax": 2} if covariate is None else {}
        colours |= {"cmap": checked_cmap(cmap)} if cmap else {}
        colours |= {} if vmax is None else {"vmax": vmax}
        drawn = ax.imshow(image, extent=self.extent(), interpolation="nearest", **colours)
        if covariate is not None:
            ticks = {"ticks": range(len(levels)), "format": lambda at, _: plain(levels[round(at)])} if levels else {}
            colour_key(ax, drawn, plain(covariate), is_shared=bool(levels), **ticks)
        what = "State-space" if covariate is None else f"{plain(covariate)} over the state-space"
        ax.set_title(f"{what}: {len(self):,} cells, {round(self.area, 3):,.9g} km²")
        return ax

    @cached_property
    def drawing(self) -> Drawing:
        if self.relative_areas is None or self.lattice.stray(self.xy) < MOST_STRAY:
            return pixel_for_each_cell(self.lattice)
        return by_nearest_cell(self.xy, self.cell_size * self.relative_areas)

    def extent(self) -> tuple[float, float, float, float]:
        """The west, east, south and north edges of the map's raster."""
        return self.drawing.extent

    def __repr__(self) -> str:
        width, height = np.ptp(self.xy, axis=0) + self.spacing
        return self.reading.beneath(
            f"StateSpace: {len(self):,} cells {self.spacing:.5g} wide, {round(self.area, 3):,.9g} km²; {self.plane}; "
            f"covariates: {listing(self.covariates)}",
            f"it spans {figure(width)} by {figure(height)} {self.plane.unit}",
            *(
                []
                if self.relative_areas is None
                else [f"its cells' areas run from {figure(min(self.cell_areas))} to {figure(max(self.cell_areas))} km²"]
            ),
        )


def plane_of(space: object) -> Plane:
    """That of a state-space, or of the first in a dict of them."""
    first = next(iter(space.values()), None) if isinstance(space, Mapping) else space
    return first.plane if isinstance(first, StateSpace) else Plane()


def session_spaces(
    space: StateSpace | Mapping[Any, StateSpace], sessions: list[str], plane: Plane
) -> tuple[StateSpace, ...]:
    """Each session's space in the survey's coordinates, from one for all or a dict of them."""
    spaces = (
        {find_label(name, sessions): one for name, one in space.items()}
        if isinstance(space, Mapping)
        else dict.fromkeys(sessions, space)
    )
    if set(spaces) != set(sessions):
        raise DataError(f"The state-spaces are for {listing(spaces)}, but the sessions are {listing(sessions)}.")
    converted: dict[int, StateSpace] = {}
    for one in spaces.values():
        expect("The state-space", one, StateSpace, "StateSpace.from_buffer, from_points, from_raster or from_polygon")
        converted[id(one)] = converted.get(id(one)) or one.in_plane(plane)
    total = sum(len(spaces[name]) for name in sessions)
    within_limit("cells", total, f"That is the total over {len(sessions)} sessions. {COARSER}")
    return tuple(converted[id(spaces[name])] for name in sessions)
