"""Abundance within polygons."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from scr_models.errors import DataError, FitWarning, choose, listing, warn
from scr_models.maps.abundance import MapCounts
from scr_models.maps.projection import Spaces, counts_of
from scr_models.model.facts import landmarks
from scr_models.progress import shows_progress
from scr_models.results.fitted import Estimated, has_groups, size_errors
from scr_models.results.populations import Result, takes_population
from scr_models.results.units import unit_of
from scr_models.space.edges import past_drawn_edge
from scr_models.space.polygons import read_polygons
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import as_label
from scr_models.tables.roles import key
from scr_models.threads import in_threads

CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def cell_shares(space: StateSpace, shapes: np.ndarray) -> sparse.csr_array:
    """The share of each cell in each shape, as (shape, cell). A cell stands only for its part of an outline."""
    import shapely

    cells = shapely.polygons(space.xy[:, None] + CORNERS @ space.lattice.basis)
    if space.outline:
        outline = shapely.from_wkt(space.outline)
        shapely.prepare(outline)
        cut = np.flatnonzero(~shapely.contains(outline, cells))
        clipped = shapely.intersection(cells[cut], outline)
        cells[cut] = np.where(shapely.area(clipped) > 0, clipped, cells[cut])
    shapely.prepare(shapes)
    shape, cell = shapely.STRtree(cells).query(shapes, predicate="intersects")
    shares = np.ones(len(cell))
    cut = ~shapely.contains(shapes[shape], cells[cell])
    shares[cut] = shapely.area(shapely.intersection(shapes[shape[cut]], cells[cell[cut]])) / shapely.area(
        cells[cell[cut]]
    )
    return sparse.csr_array((shares, (shape, cell)), shape=(len(shapes), len(space)))


def _names(attributes: pd.DataFrame, column: str | None) -> list[str]:
    usual = [name for wanted in ("region", "name", "label", "id") for name in attributes if key(name) == wanted]
    chosen = choose("column of the regions", column, attributes) if column else next(iter(usual), None)
    names = pd.Index([as_label(name) for name in (attributes.index if chosen is None else attributes[chosen])])
    if names.has_duplicates:
        raise DataError(
            f"Two regions are named {names[names.duplicated()][0]!r}. "
            "Dissolve them into one, or choose another column with name=."
        )
    return list(names)


def _check_cover(counts: MapCounts, names: list[str], areas: np.ndarray, whole: np.ndarray, shapes: np.ndarray) -> None:
    """`areas` holds each session's habitat in each region, and `whole` the regions' own areas."""
    import shapely

    labels = np.array([repr(name) for name in names])
    if (outside := areas.max(axis=0) <= 1e-9 * np.minimum(whole, counts.spaces[0].cell_area)).any():
        raise DataError(
            f"The region {listing(labels[outside])} lies outside the state-space. "
            "Check its CRS, or give a state-space that covers it."
        )
    rims, of_shape = shapely.get_coordinates(
        shapely.segmentize(shapes, np.maximum(shapely.length(shapes), 1e-9) / 50), return_index=True
    )
    cut = []
    for session, space, covered in zip(counts.sessions, counts.spaces, areas, strict=True):
        past = past_drawn_edge(space, landmarks(counts.fitted.specification, session).xy, rims)
        by_buffer = (covered < 0.95 * whole) & (np.bincount(of_shape, past, len(shapes)) > 0)
        if (short := by_buffer | (covered < 0.95 * areas.max(axis=0))).any():
            where = (
                f" in session {counts.fitted.states.sessions[session]}"
                if len(counts.fitted.states.sessions) > 1
                else ""
            )
            cut.append(listing(labels[short]) + where)
    if cut:
        warn(
            f"The region {'; '.join(cut[:6])} reaches past the state-space or its buffer, and only animals inside "
            "are counted. See `area`."
        )


def _regions(
    counts: MapCounts, regions: object, name: str | None, crs: object
) -> tuple[list[str], list[sparse.csr_array], np.ndarray]:
    """Their names; and for each session, the share of each cell in each, and the habitat in each."""
    import shapely

    if regions is None:
        if name is not None or crs is not None:
            raise DataError("name= and crs= are of the regions, and none is given. Pass the regions too.")
        whole = [sparse.csr_array(np.ones((1, len(cells)))) for cells in counts.spaces]
        return ["all"], whole, np.array([[cells.area] for cells in counts.spaces])
    polygons = read_polygons(regions, "the regions", crs)
    plane = counts.spaces[0].plane
    names = _names(polygons.attributes, name)
    shapes = polygons.within(plane)
    shares = [cell_shares(cells, shapes) for cells in counts.spaces]
    areas = np.array([share @ cells.cell_areas for share, cells in zip(shares, counts.spaces, strict=True)])
    _check_cover(counts, names, areas, shapely.area(shapes) * (plane.metres / 1000) ** 2, shapes)
    return names, shares, areas


def _within(shares: list[sparse.csr_array], counts: MapCounts, draw: int) -> list[np.ndarray]:
    return [share @ numbers for share, numbers in zip(shares, counts.sampled(draw), strict=True)]


@shows_progress
@takes_population
def region_abundance(
    idata: Result,
    regions: object = None,
    kind: str = "realised",
    *,
    name: str | None = None,
    session: object = None,
    animal_class: object = None,
    crs: object = None,
    space: Spaces = None,
) -> xr.Dataset:
    """Draws of `N`, and of `D` per km² of habitat, along `region`. A cell cut by a boundary counts in part.

    Realised counts are of drawn centres, so their intervals include the uncertainty about who lives where.

    Args:
        idata: A spatial fit or an average. One from `mle` has expected totals, whose median is the estimate.
        regions: A GIS file, a GeoDataFrame, a polygon, or a list or dict of polygons, in any CRS. By default there is
            one region, `all`, which is the whole state-space.
        kind: `"realised"` counts this survey's animals, seen and unseen, and `"expected"` is the model of habitat.
        name: The column that names the regions; by default `region`, `name`, `label`, `id` or the index.
        session: One session; by default all, along `session`.
        animal_class: One class; by default all together.
        crs: The regions' CRS, if they have none and it is not the survey's.
        space: For expected totals, another landscape or the same one changed.

    Returns:
        `N` and `D`, with the coordinate `area`: each region's habitat within the state-space, in km². In distance
        sampling those count groups, and where groups have sizes, `N_individuals` and `D_individuals` count animals.

    Examples:
        >>> import shapely
        >>> west, south = data.traps[["x", "y"]].min()
        >>> core = {"core": shapely.box(west, south, west + 3000, south + 3000)}
        >>> scr.region_abundance(idata, core)["N"].dims
        ('chain', 'draw', 'region')
    """
    counts = counts_of(idata, kind, session, animal_class, space)
    fitted = counts.fitted
    names, shares, areas = _regions(counts, regions, name, crs)
    sessions = {"session": list(fitted.states.sessions)} if len(counts.sessions) > 1 else {}
    which = slice(None) if sessions else 0
    variables = {}
    counted = {"": counts}
    if has_groups(fitted):
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # it has said where it extrapolates
            counted["_individuals"] = counts_of(idata, kind, session, animal_class, space, individuals=True)
    for ending, source in counted.items():
        N = np.array(list(in_threads(partial(_within, shares, source), range(fitted.size), run=100)))
        for label, values in {f"N{ending}": N, f"D{ending}": N / np.where(areas > 0, areas, np.nan)}.items():
            draws = fitted.uncertain(values[:, which], "log", *sessions, "region", region=names, **sessions)
            if ending and isinstance(fitted, Estimated):
                draws = draws * xr.DataArray(size_errors(fitted, draws.sizes["draw"]), dims="draw")
            variables[label] = draws.assign_attrs(units=unit_of(label, fitted.specification))
    return xr.Dataset(
        variables, {"area": ((*sessions, "region"), areas[which], {"units": "km²"})}, {"kind": counts.kind}
    )
