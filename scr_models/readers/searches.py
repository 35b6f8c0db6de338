"""Read where animals or their scats were found, in plots or along trails."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from scr_models.data.coordinates import coordinate_roles, placed_in
from scr_models.data.layout import Layout
from scr_models.data.plane import Plane, stated_plane
from scr_models.data.searched import SHAPES, Searched
from scr_models.data.searches import SEARCH_DETECTORS, Searches
from scr_models.errors import DataError, choose, figure, positive, warn
from scr_models.readers.captures import Located, captures_from
from scr_models.readers.sessions import Occasions, occasion_numbers, session_rows
from scr_models.readers.shapes import Shapes, in_true_plane, point_out_overlaps, stated_shapes, with_usage
from scr_models.readers.traps import trap_places
from scr_models.tables.labels import same
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader
from scr_models.tables.table import Columns, Table

GPS_ERROR, ROUNDING = 15.0, 0.05  # metres


def with_outlines(layout: Layout, shapes: Shapes, shape: str) -> Layout:
    import shapely

    geometry = shapes.geometry[session_rows(shapes.table, [layout.session])[0]]
    if shape == "polygon":
        point_out_overlaps(layout.traps["trap"].to_numpy(), geometry, layout.effort)
    return replace(layout, searched=Searched(shape, tuple(shapely.to_wkt(geometry, rounding_precision=-1))))


def _gaps(
    table: Table, layout: Layout, points: np.ndarray, occasion: np.ndarray, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """From each point to each shape that it could belong to, and to those of them that were searched that day."""
    import shapely

    assert layout.searched is not None
    gaps, names = shapely.distance(points[:, None], layout.searched.geometry), layout.traps["trap"]
    allowed = layout.effort[:, np.minimum(occasion, layout.effort.shape[1] - 1)].T > 0
    if column := table.find("trap"):
        of_shape, distinct = pd.factorize(names.str.replace(r" on \d+$", "", regex=True))
        named = trap_places(table, table.labels(column, same), list(distinct), source)[:, None] == of_shape
        gaps = np.where(named, gaps, np.inf)
    return gaps, np.where(allowed, gaps, np.inf)


def _located(
    shapes: Shapes, shape: str, assumed: Plane, snap: float | None, table: Table, layout: Layout, occasion: np.ndarray
) -> Located:
    import shapely

    layout, plane = with_outlines(layout, shapes, shape), shapes.plane
    if not len(table):
        return Located(layout, np.zeros(0, dtype=int), np.zeros((0, 2)))
    assert layout.searched is not None
    xy, geometry = placed_in(table, plane, assumed), layout.searched.geometry
    gaps, to_running = _gaps(table, layout, points := shapely.points(xy), occasion, shapes.table.name)
    most = (
        snap
        if snap is not None
        else min(GPS_ERROR / plane.metres, np.hypot(*np.ptp(layout.as_points().xy, axis=0)) / 20)
    )
    most = max(most, ROUNDING / plane.metres)
    nearest_searched = to_running.min(axis=1)
    table.refuse(
        (gaps.min(axis=1) <= most) & (nearest_searched > most) & np.isfinite(nearest_searched),
        f"this detection is {{}} {plane.unit} from what was searched on its occasion, and nearer to a {shape} that "
        "was off then. Correct its occasion or the effort; for larger GPS errors, pass snap=.",
        np.round(nearest_searched, 2),
    )
    # Where nothing was searched that day, the idle shape is kept, to be refused as such.
    trap = np.where(nearest_searched <= most, to_running.argmin(axis=1), gaps.argmin(axis=1))
    gap, animals = shapely.distance(points, geometry[trap]), table.cells(table.roles["individual"])
    places = [
        f"animal {animal!r} at ({x:.7g}, {y:.7g}) is {figure(away)} {plane.unit} from {name!r}"
        for animal, (x, y), away, name in zip(animals, xy, gap, layout.traps["trap"].to_numpy()[trap], strict=True)
    ]
    for row in np.flatnonzero(gap > most)[:1]:
        fix = "Correct it, or check the CRS; for larger GPS errors, pass snap=."
        table.refuse(gap > most, f"{places[row]}, outside what was searched. {fix}")
    if len(moved := np.flatnonzero(gap > ROUNDING / plane.metres)):
        worst = moved[np.argmax(gap[moved])]
        warn(
            f"{table.name}: {len(moved)} detections were snapped to what was searched. The furthest is in row "
            f"{table.frame.index[worst]}: {places[worst]}."
        )
    return Located(layout, trap, shapely.get_coordinates(shapely.shortest_line(points, geometry[trap]))[1::2])


def _point_out_repeats(survey: Searches, name: str) -> None:
    """A few may be a latrine. Many are a sheet that was pasted twice."""
    repeats = survey.detections.duplicated(["animal", "occasion", "x", "y"]).sum()
    if repeats >= max(3, 0.05 * len(survey.detections)):
        warn(
            f"{name}: {repeats} rows repeat another's animal, occasion and place. Each counts as a detection of "
            "its own, which lowers sigma and density. If they are one, drop the repeats."
        )


def _point_out_trails(survey: Searches, name: str) -> None:
    """A table of a trail's vertices also makes a plot, whose detections then all lie on its edge."""
    import shapely

    edges = shapely.boundary(plots := survey.searched.geometry.to_numpy())
    near = GPS_ERROR / survey.plane.metres
    if len(survey.detections) >= 10 and near * shapely.length(edges).sum() < 0.2 * shapely.area(plots).sum():
        gaps = shapely.STRtree(edges).query_nearest(
            shapely.points(survey.detection_xy), return_distance=True, all_matches=False
        )[1]
        if np.mean(gaps < near) > 0.8:
            warn(f"{name} is read as plots, but nearly every detection is on an edge. For trails, pass shape='line'.")


def searches_from(
    table: Table,
    stated: Shapes,
    *,
    shape: str,
    detector: str,
    occasions: Occasions,
    given: Plane,
    effort: Table | None = None,
    by_session: Table | None = None,
    snap: float | None = None,
) -> Searches:
    """`given` is the plane that the user named, which is that of whatever states none."""
    choose("detector of a search", detector, SEARCH_DETECTORS)
    assumed = given if given.crs or given.units else stated.plane
    if len(table) and table.need("individual") and coordinate_roles(table, assumed.crs) is None:
        raise DataError(
            f"{table.name} needs x and y, the place of each detection. For captures at traps, use read_captures."
            f"{table.others}"
        )
    last = occasion_numbers(table, column).max(initial=1) if (column := table.find("occasion")) else 1
    shapes = with_usage(
        in_true_plane(stated, given), last if occasions is None or isinstance(occasions, Mapping) else occasions
    )
    locate = partial(_located, shapes, shape, assumed, None if snap is None else positive("snap", snap, zero=True))
    options = {"detector": detector, "occasions": occasions, "by_session": by_session, "locate": locate}
    survey = captures_from(table, shapes.table, shapes.placed, effort, **options)  # type: ignore[arg-type]
    assert isinstance(survey, Searches)
    _point_out_repeats(survey, table.name)
    if shape == "polygon":
        _point_out_trails(survey, shapes.table.name)
    return survey


@reader
def read_searches(
    detections: object,
    searched: object,
    *,
    shape: str = "polygon",
    detector: str = "count",
    occasions: Occasions = None,
    effort: object = None,
    crs: object = None,
    units: str | None = None,
    snap: float | None = None,
    sessions: object = None,
    columns: Columns = None,
) -> Searches:
    """Read where marked animals or their scats were found, for the three SCR factories or `scr_open`.

    Args:
        detections: `individual`, `occasion`, `x` and `y`, then optionally `session`, `trap` and the animal's
            covariates.
        searched: A GIS, GPX or KMZ file or a list of them, a GeoDataFrame, shapely shapes, or a table of vertices:
            `trap`, `x` and `y`, and optionally `ring` for holes and parts. Further columns are a shape's `session`, its
            effort, the one `occasion` that it was searched on, and its covariates.
        shape: `"polygon"` for plots, or `"line"` for trails.
        detector: `"count"`, or `"multi"` where an animal is found at most once an occasion.
        occasions: Their number, or one for each session. By default, the last with effort or a capture.
        effort: A table of `trap`, `occasion` and `effort`, with a plot or a line for a trap. It multiplies the shape's
            size.
        crs: The CRS of whatever states none. By default the detections have that of `searched`.
        units: The same for units.
        snap: How far outside what was searched a detection may be, in the data's units, and be moved onto it. By
            default 15 m.
        sessions: A table of `session` and its covariates, for formulas such as `"D ~ rainfall"`.
        columns: Your names for the columns.

    Returns:
        The `Searches`. Print them to see what was understood.

    Examples:
        >>> trail = {"trap": "A", "x": [0, 500, 900], "y": [0, 0, 300]}
        >>> scats = {"individual": ["a", "a", "b"], "occasion": [1, 2, 2], "x": [20, 90, 400], "y": [0, 0, 0]}
        >>> scr.read_searches(scats, trail, shape="line").n
        2
    """
    table = read_table(detections, columns=columns, name="detections")
    shapes = stated_shapes(searched, choose("shape", shape, SHAPES), crs, units, columns)
    usage = None if effort is None else read_table(effort, columns=columns, name="effort")
    by_session = None if sessions is None else read_table(sessions, columns=columns, name="sessions")
    check_columns(columns, table, shapes.table, usage, by_session)
    given = stated_plane(crs, units)
    return searches_from(
        table,
        shapes,
        shape=shape,
        detector=detector,
        occasions=occasions,
        given=given,
        effort=usage,
        by_session=by_session,
        snap=snap,
    )
