"""A density map that pans and zooms."""

import html
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from scr_models.data.plane import LONLAT, transform
from scr_models.data.searched import Searched
from scr_models.errors import choose, three_digits
from scr_models.maps.colours import Scale, density_scale
from scr_models.maps.map_plots import STATISTICS, one_session, scale_label
from scr_models.maps.projection import Spaces
from scr_models.maps.surfaces import centres_in, density_surface
from scr_models.model.facts import detected_in, landmarks
from scr_models.model.notes import Refusal
from scr_models.progress import shows_progress
from scr_models.results.fitted import Estimated, Fitted, any_result
from scr_models.results.populations import Result, takes_population

if TYPE_CHECKING:
    import folium

type Placing = Callable[[np.ndarray], np.ndarray]  # from x and y to Leaflet's two coordinates

MOST_MARKERS = 3000  # more are thinned, since each slows the page
PIXELS = 900  # across the picture of a small map, so that its cells stay square when it is reprojected


def _overlay(layer: xr.DataArray, scale: Scale, name: str) -> "folium.raster_layers.ImageOverlay":
    import folium
    from matplotlib import colormaps

    if layer.rio.crs:
        layer = layer.rio.reproject("EPSG:3857", shape=(max(PIXELS, *layer.shape),) * 2, nodata=np.nan)
    corners = np.reshape(layer.rio.bounds(), (2, 2))
    corners = transform(corners, layer.rio.crs, LONLAT) if layer.rio.crs else corners
    image = colormaps["viridis"](scale.norm(np.ma.masked_invalid(layer.to_numpy())), bytes=True)
    return folium.raster_layers.ImageOverlay(image, corners[:, ::-1].tolist(), name=name, opacity=0.8)


def _legend(scale: Scale, label: str) -> str:
    from matplotlib import colormaps, colors

    shades = ", ".join(colors.to_hex(colormaps["viridis"](share)) for share in np.linspace(0, 1, 9))
    ticks = "".join(f"<span>{three_digits(float(scale.norm.inverse(share)))}</span>" for share in (0, 0.5, 1))
    return (
        '<div style="position: fixed; right: 10px; bottom: 28px; z-index: 1000; width: 250px; padding: 6px 10px; '
        f'background: white; border-radius: 4px; font: 12px sans-serif">{_as_text(label + scale.note)}'
        f'<div style="height: 12px; margin-top: 3px; background: linear-gradient(to right, {shades})"></div>'
        f'<div style="display: flex; justify-content: space-between">{ticks}</div></div>'
    )


def _as_text(label: object) -> str:
    """Safe inside HTML, a JavaScript template string and folium's own templates."""
    return "".join(f"&#{ord(letter)};" if letter in "`$\\{}" else letter for letter in html.escape(str(label)))


def _markers(name: str, labels: list[str], places: np.ndarray, colour: str) -> "folium.FeatureGroup":
    import folium

    step = max(-(-len(places) // MOST_MARKERS), 1)
    group = folium.FeatureGroup(name if step == 1 else f"{name} (1 in {step})", show=step == 1)
    style = {"radius": 4, "color": "black", "weight": 1, "fill": True, "fill_color": colour, "fill_opacity": 1}
    for label, place in zip(labels[::step], places[::step], strict=True):
        folium.CircleMarker(place.tolist(), tooltip=_as_text(label), **style).add_to(group)
    return group


def _outlines(searched: Searched, place: Placing) -> "folium.FeatureGroup":
    import folium

    group = folium.FeatureGroup("searched")
    pieces = np.stack([place(searched.edges.at(end)) for end in (0, 1)], axis=1)
    folium.PolyLine(pieces.tolist(), color="white", weight=2).add_to(group)
    return group


def _survey_layers(fitted: Fitted, session: int, place: Placing) -> list["folium.FeatureGroup"]:
    what, xy, searched, names = landmarks(fitted.specification, session)
    names = names or range(1, len(xy) + 1)
    layers = [
        _outlines(searched, place)
        if searched
        else _markers(f"{what}s", [f"{what} {name}" for name in names], place(xy), "white")
    ]
    if (
        what != "point"
        and all(refusal.call != "centres" for refusal in fitted.specification.notes(Refusal))
        and fitted.specification.size.n
        and not isinstance(fitted, Estimated)
    ):
        centres = fitted.gathered(lambda member, draws: centres_in(member, session)[draws]).mean(axis=0)
        labels = [
            f"animal {name}"
            for name in fitted.specification.data.animals["individual"].iloc[detected_in(fitted.specification, session)]
        ]
        layers += [_markers("activity centres", labels, place(centres), "crimson")] if labels else []
    return layers


@shows_progress
@takes_population
def explore(
    idata: Result,
    kind: str = "realised",
    *,
    statistic: str = "mean",
    session: object = None,
    animal_class: object = None,
    space: Spaces = None,
    tiles: str | None = None,
    individuals: bool = False,
) -> "folium.Map":
    """The surface, the traps and the centres on a map that pans and zooms. It needs the extra `explore`.

    A notebook shows the result, and `.save("map.html")` keeps it. The page loads Leaflet from the web.

    Args:
        idata: A spatial fit or an average, from `fit` or `mle`.
        kind: `"realised"` is where this survey's animals had their centres, and `"expected"` is the model of habitat.
        statistic: `"mean"`, or the uncertainty: `"sd"`, `"cv"`, `"lower"` or `"upper"`.
        session: The session, where there are several.
        animal_class: One class; by default all together.
        space: For the expected map, another landscape or the same one changed.
        tiles: A background, such as `"OpenStreetMap"`. Its server learns where you look, so by default it is only
            offered among the layers. A survey with no CRS has none.
        individuals: In distance sampling, whether to map individuals in place of groups.

    Returns:
        A folium map.

    Examples:
        >>> scr.explore(idata, "expected").save(scratch / "map.html")
    """
    try:
        import folium
    except ImportError:
        raise ImportError("explore needs folium. Install it with: python -m pip install folium") from None

    fitted = any_result(idata)
    statistic = choose("statistic", statistic, STATISTICS)
    index, _ = one_session(fitted, session)
    choice = {
        "session": fitted.states.sessions[index],
        "animal_class": animal_class,
        "space": space,
        "individuals": individuals,
    }
    surface = density_surface(idata, kind, **choice)  # type: ignore[arg-type]
    plane = fitted.specification.data.plane

    def place(xy: np.ndarray) -> np.ndarray:
        return (transform(xy * plane.to_crs_units, plane.crs, LONLAT) if plane and plane.crs else xy)[:, ::-1]

    located = bool(surface.rio.crs)
    scale = density_scale(surface[statistic].to_numpy())
    options = {"crs": "EPSG3857", "control_scale": True} if located else {"crs": "Simple", "minZoom": -20}
    page = folium.Map(tiles=None, prefer_canvas=True, zoomSnap=0.25, **options)
    # folium would also load jQuery, Bootstrap and their fonts.
    page.default_js = [link for link in page.default_js if link[0] == "leaflet"]
    page.default_css = [link for link in page.default_css if link[0] == "leaflet_css"]
    if located:
        folium.TileLayer(tiles or "OpenStreetMap", overlay=True, show=tiles is not None).add_to(page)
    overlay = _overlay(surface[statistic], scale, f"{surface.attrs['kind']} density").add_to(page)
    if fitted.states.spaces:
        for layer in _survey_layers(fitted, index, place):
            layer.add_to(page)
    folium.LayerControl(collapsed=False).add_to(page)
    root = page.get_root()
    root.header.add_child(folium.Element('<link rel="icon" href="data:,">'))
    root.html.add_child(folium.Element(_legend(scale, scale_label(fitted, statistic, surface.attrs["units"]))))
    page.fit_bounds(overlay.bounds)
    return page
