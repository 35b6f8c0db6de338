"""Abundance within polygons."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from scr_models.errors import DataError, choose, listing, warn
from scr_models.inference.fitted import in_threads
from scr_models.inference.units import unit_of
from scr_models.maps.abundance import CellCounts
from scr_models.space.polygons import read_polygons
from scr_models.space.statespace import StateSpace
from scr_models.tables.labels import as_label
from scr_models.tables.roles import key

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


def region_abundance(
    idata: xr.DataTree,
    regions: Any,
    kind: str = "realised",
    *,
    name: str | None = None,
    session: Any = None,
    animal_class: Any = None,
    crs: Any = None,
) -> xr.Dataset:
    """Draws of `N`, and of `D` per km² of habitat, along `region`. A cell cut by a boundary counts in part.

    Realised counts are of drawn centres, so their intervals include the doubt over who lives where.
    The coordinate `area` is each region's habitat within the state-space, in km².

    Args:
        idata: A spatial fit.
        regions: A GIS file, a GeoDataFrame, a polygon, or a list or dict of polygons, in any CRS.
        kind: `"realised"` or `"expected"`, as for `density_surface`.
        name: The column that names the regions; by default `region`, `name`, `label`, `id` or the index.
        session: One session; by default all, along `session`.
        animal_class: One class; by default all together.
        crs: The regions' CRS, if they have none and it is not the survey's.

    Examples:
        >>> import shapely
        >>> west, south = data.traps[["x", "y"]].min()
        >>> core = {"core": shapely.box(west, south, west + 3000, south + 3000)}
        >>> scr.region_abundance(idata, core)["N"].dims
        ('chain', 'draw', 'region')
    """
    import shapely

    counts, polygons = CellCounts(idata, kind, session, animal_class), read_polygons(regions, "the regions", crs)
    plane, fitted, names = counts.spaces[0].plane, counts.fitted, _names(polygons.attributes, name)
    shapes = polygons.within(plane)
    shares = [cell_shares(space, shapes) for space in counts.spaces]
    areas = np.array([own.sum(axis=1) * space.cell_area for own, space in zip(shares, counts.spaces, strict=True)])
    whole = shapely.area(shapes) * (plane.metres / 1000) ** 2
    if outside := [
        repr(label)
        for label, area, own in zip(names, areas.max(axis=0), whole, strict=True)
        if area <= 1e-9 * min(own, counts.spaces[0].cell_area)
    ]:
        raise DataError(
            f"The region {listing(outside)} lies outside the state-space. "
            "Check its CRS, or fit a state-space that covers it."
        )
    buffered = any(space.buffer for space in counts.spaces)
    if buffered and (
        cut := [
            repr(label) for label, area, own in zip(names, areas.max(axis=0), whole, strict=True) if area < 0.95 * own
        ]
    ):
        warn(
            f"The region {listing(cut)} reaches past the buffer, and only animals inside the state-space are counted. "
            "See `area`."
        )

    def one(draw: int) -> list[np.ndarray]:
        return [own @ numbers for own, numbers in zip(shares, counts.sampled(draw), strict=True)]

    N = np.array(list(in_threads(one, range(fitted.size), run=100)))
    sessions = {"session": counts.description.sessions} if len(counts.sessions) > 1 else {}
    which, variables = slice(None) if sessions else 0, {}
    for label, values in {"N": N, "D": N / np.where(areas > 0, areas, np.nan)}.items():
        labelled = fitted.labelled(values[:, which], *sessions, "region", region=names, **sessions)
        variables[label] = labelled.assign_attrs(units=unit_of(label, counts.description))
    return xr.Dataset(
        variables, {"area": ((*sessions, "region"), areas[which], {"units": "km²"})}, {"kind": counts.kind}
    )
