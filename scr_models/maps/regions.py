"""Abundance within polygons."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from scr_models.errors import DataError, choose, listing, warn
from scr_models.maps.abundance import Counts
from scr_models.maps.projection import Spaces, counts_of
from scr_models.results.fitted import Result, group_sizes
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
    shares, cut = np.ones(len(cell)), ~shapely.contains(shapes[shape], cells[cell])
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


def _check_cover(counts: Counts, names: list[str], areas: np.ndarray, whole: np.ndarray, shapes: np.ndarray) -> None:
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
        past = past_drawn_edge(space, counts.fitted.support.landmarks(session).xy, rims)
        by_buffer = (covered < 0.95 * whole) & (np.bincount(of_shape, past, len(shapes)) > 0)
        if (short := by_buffer | (covered < 0.95 * areas.max(axis=0))).any():
            where = (
                f" in session {counts.fitted.support.sessions[session]}"
                if len(counts.fitted.support.sessions) > 1
                else ""
            )
            cut.append(listing(labels[short]) + where)
    if cut:
        warn(
            f"The region {'; '.join(cut[:6])} reaches past the state-space or its buffer, and only animals inside "
            "are counted. See `area`."
        )


def region_abundance(
    idata: Result,
    regions: object,
    kind: str = "realised",
    *,
    name: str | None = None,
    session: object = None,
    animal_class: object = None,
    crs: object = None,
    space: Spaces = None,
) -> xr.Dataset:
    """Draws of `N`, and of `D` per km² of habitat, along `region`. A cell cut by a boundary counts in part.

    Realised counts are of drawn centres, so their intervals include the doubt over who lives where.
    The coordinate `area` is each region's habitat within the state-space, in km². Where groups have sizes,
    `N_individuals` and `D_individuals` take the survey's mean size to hold in every region.

    Args:
        idata: A spatial fit or an average. One from `mle` has expected totals, whose median is the estimate.
        regions: A GIS file, a GeoDataFrame, a polygon, or a list or dict of polygons, in any CRS.
        kind: `"realised"` or `"expected"`, as for `density_surface`.
        name: The column that names the regions; by default `region`, `name`, `label`, `id` or the index.
        session: One session; by default all, along `session`.
        animal_class: One class; by default all together.
        crs: The regions' CRS, if they have none and it is not the survey's.
        space: As for `density_surface`.

    Examples:
        >>> import shapely
        >>> west, south = data.traps[["x", "y"]].min()
        >>> core = {"core": shapely.box(west, south, west + 3000, south + 3000)}
        >>> scr.region_abundance(idata, core)["N"].dims
        ('chain', 'draw', 'region')
    """
    import shapely

    counts, polygons = counts_of(idata, kind, session, animal_class, space), read_polygons(regions, "the regions", crs)
    plane, fitted, names = counts.spaces[0].plane, counts.fitted, _names(polygons.attributes, name)
    shapes = polygons.within(plane)
    shares = [cell_shares(cells, shapes) for cells in counts.spaces]
    areas = np.array([share.sum(axis=1) * cells.cell_area for share, cells in zip(shares, counts.spaces, strict=True)])
    _check_cover(counts, names, areas, shapely.area(shapes) * (plane.metres / 1000) ** 2, shapes)

    def one(draw: int) -> list[np.ndarray]:
        return [share @ numbers for share, numbers in zip(shares, counts.sampled(draw), strict=True)]

    N = np.array(list(in_threads(one, range(fitted.size), run=100)))
    sessions = {"session": counts.fitted.support.sessions} if len(counts.sessions) > 1 else {}
    which, variables = slice(None) if sessions else 0, {}
    for label, values in {"N": N, "D": N / np.where(areas > 0, areas, np.nan)}.items():
        labelled = fitted.uncertain(values[:, which], "log", *sessions, "region", region=names, **sessions)
        variables[label] = labelled.assign_attrs(units=unit_of(label, counts.fitted.family))
    if (sizes := group_sizes(fitted)) is not None:
        for label, groups in list(variables.items()):
            individuals = f"{label}_individuals"
            variables[individuals] = (groups * sizes).assign_attrs(units=unit_of(individuals, fitted.family))
    return xr.Dataset(
        variables, {"area": ((*sessions, "region"), areas[which], {"units": "km²"})}, {"kind": counts.kind}
    )
