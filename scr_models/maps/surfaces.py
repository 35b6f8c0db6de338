"""Density surfaces and activity centres."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from scr_models.errors import DataError, listing
from scr_models.limits import within_limit
from scr_models.maps.abundance import CellCounts, Counts
from scr_models.maps.interpolation import interpolate
from scr_models.maps.projection import Spaces, counts_of
from scr_models.progress import counted, shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Estimated, Fitted, Result, variance_of_mean_size
from scr_models.results.summary import interval
from scr_models.results.units import unit_of
from scr_models.space.statespace import StateSpace
from scr_models.storage.archive import require_fit
from scr_models.threads import in_threads

FEWEST_INTERPOLATED = 100_000_000  # draws x pixels
MOST_KEPT = 60_000_000  # single-precision values held for the intervals


class Canvas:
    """The north-up raster of a state-space."""

    def __init__(self, spaces: list[StateSpace], sessions: list[str]) -> None:
        self.space = space = spaces[0]
        if not all(np.array_equal(other.xy, space.xy) for other in spaces):
            raise DataError(
                f"The sessions have different state-spaces. Choose one of {listing(sessions)} with session=."
            )
        self.y, self.x = space.drawing.y, space.drawing.x
        self.pixels, self.place = np.unique(space.drawing.pixel, return_inverse=True)
        self.areas = np.bincount(self.place, space.cell_areas)  # of the cells in each pixel

    def density(self, counts: list[np.ndarray]) -> np.ndarray:
        """Per km², as (session, pixel of habitat)."""
        return np.array([np.bincount(self.place, by_cell) for by_cell in counts]) / self.areas

    def paint(self, values: np.ndarray) -> np.ndarray:
        return self.space.drawing.paint(values[..., self.place])

    def located(self, raster: Any) -> Any:
        """With coordinates, in the CRS's own units, and all that a GeoTIFF needs."""
        import rioxarray  # noqa: F401
        from rasterio.transform import from_bounds

        plane = self.space.plane
        factor, (west, east, south, north) = plane.to_crs_units, self.space.extent()
        attrs = {"units": plane.unit} if factor == 1 else {}
        raster = raster.assign_coords(y=("y", self.y * factor, attrs), x=("x", self.x * factor, attrs))
        if self.space.relative_areas is not None:
            drawing = self.space.drawing
            areas = drawing.paint(self.areas[self.place] / np.bincount(drawing.cell))
            raster = raster.assign_coords(area=(("y", "x"), areas, {"units": "km²"}))
        raster = raster.rio.write_transform(
            from_bounds(*factor * np.array([west, south, east, north]), len(self.x), len(self.y))
        )
        return raster.rio.write_crs(plane.crs) if plane.crs else raster


def _attributes(counts: Counts, canvas: Canvas, individuals: bool) -> dict[str, object]:
    unit, drawing = unit_of("D_individuals" if individuals else "D", counts.fitted.family), canvas.space.drawing
    pixel_area = canvas.space.cell_area * drawing.width * drawing.height / canvas.space.lattice.cell_area
    return {"units": unit, "kind": counts.kind, "cell_area_km2": pixel_area}


def _prepare(
    idata: Result, kind: str, session: object, animal_class: object, space: Spaces, individuals: bool = False
) -> tuple[Counts, Canvas, dict[str, Any], dict[str, object]]:
    counts = counts_of(idata, kind, session, animal_class, space, individuals)
    names = counts.fitted.support.sessions
    canvas = Canvas(counts.spaces, names)
    return (
        counts,
        canvas,
        {"session": names} if len(counts.sessions) > 1 else {},
        _attributes(counts, canvas, individuals),
    )


class _Layers(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def _intervals(values: Callable[[slice], np.ndarray], n_draws: int, n_pixels: int, prob: float) -> np.ndarray:
    """Both ends at each pixel, from the draws of a few pixels at a time."""
    step = max(2_000_000 // n_draws, 1)
    parts = [slice(start, start + step) for start in range(0, n_pixels, step)]
    return np.concatenate(list(in_threads(lambda part: interval(values(part), prob), parts, run=1))).astype(float).T


def _draw_by_draw(
    density: Callable[[int], np.ndarray], size: int, kept: np.ndarray, n_pixels: int, prob: float
) -> _Layers:
    places, values = {draw: place for place, draw in enumerate(kept)}, np.zeros((len(kept), n_pixels), dtype=np.float32)
    mean, squares = np.zeros((2, n_pixels))
    rows = in_threads(density, range(size), run=int(np.clip(2_000_000 // n_pixels, 1, 100)))
    for draw, row in enumerate(counted(rows, "draw", size)):
        if draw in places:
            values[places[draw]] = row
        step = row - mean
        mean += step / (draw + 1)
        squares += step * (row - mean)
    return _Layers(
        mean, np.sqrt(squares / max(size - 1, 1)), *_intervals(lambda part: values[:, part], len(kept), n_pixels, prob)
    )


def _by_delta_method(fitted: Estimated, density: Callable[[int], np.ndarray], prob: float, variance: float) -> _Layers:
    """`variance` is that of the log which the parameters leave out."""
    estimate, slopes = fitted.linearised(np.array([density(draw) for draw in range(fitted.size)]), "log")
    error = np.sqrt(np.sum(slopes**2, axis=0) + variance)
    factor = np.exp(np.minimum(norm.ppf((1 + prob) / 2) * error, 80))  # past that, it would overflow a raster's float32
    return _Layers(estimate, estimate * error, estimate / factor, estimate * factor)


def _layers(
    counts: Counts, canvases: list[Canvas], prob: float, individuals: bool, most_draws: int | None = None
) -> _Layers:
    """The pixels of each session's canvas, one session after another."""

    def density(draw: int) -> np.ndarray:
        pairs = zip(canvases, counts.smooth(draw), strict=True)
        return np.concatenate([canvas.density([by_cell])[0] for canvas, by_cell in pairs])

    if isinstance(counts.fitted, Estimated):
        return _by_delta_method(
            counts.fitted, density, prob, variance_of_mean_size(counts.fitted) if individuals else 0
        )
    size, n_pixels = counts.fitted.size, sum(len(canvas.pixels) for canvas in canvases)
    n_kept = max(MOST_KEPT // n_pixels, 40)
    if most_draws and size > most_draws:
        some = counts.fitted.thinned(most_draws)
        kept = np.arange(len(some))[:: len(some) // n_kept + 1]
        return _draw_by_draw(lambda place: density(some[place]), len(some), kept, n_pixels, prob)
    kept = counts.fitted.thinned(n_kept)
    causes = counts.causes() if size * n_pixels > FEWEST_INTERPOLATED else None
    # BLAS's own threads would spin beside ours.
    with threadpool_limits(1):
        if causes is None or (smooth := interpolate(density, *causes, n_pixels)) is None:
            return _draw_by_draw(density, size, kept, n_pixels, prob)
        design, coefficients = smooth
        spread = np.linalg.qr((design - design.mean(axis=0)) / np.sqrt(size - 1), mode="r")
        ends = _intervals(lambda part: (coefficients[:, part].T @ design[kept].T).T, len(kept), n_pixels, prob)
        sd = np.sqrt(sum((row @ coefficients) ** 2 for row in spread))
        return _Layers(*np.maximum([design.mean(axis=0) @ coefficients, sd, *ends], 0))


def _surface(
    layers: _Layers, canvas: Canvas, sessions: dict[str, Any], attrs: dict[str, object], prob: float
) -> xr.Dataset:
    named = layers._asdict() | {"cv": layers.sd / np.maximum(layers.mean, 1e-300)}
    shape = (*map(len, sessions.values()), len(canvas.pixels))
    variables = {
        name: ((*sessions, "y", "x"), canvas.paint(layer.reshape(shape)), attrs) for name, layer in named.items()
    }
    surface = xr.Dataset(variables, sessions, attrs | {"prob": prob})
    for variable in surface.values():
        variable.encoding["_FillValue"] = np.nan
    return surface


@shows_progress
def density_surface(
    idata: Result,
    kind: str = "realised",
    *,
    session: object = None,
    animal_class: object = None,
    prob: float = 0.95,
    space: Spaces = None,
    individuals: bool = False,
) -> xr.Dataset:
    """A map of density per km², with its uncertainty.

    Args:
        idata: A spatial fit or an average. One from `mle` has an expected map, whose `mean` is the estimate.
        kind: `"realised"` is where this survey's animals, seen and unseen, had their centres; it sums to `N`.
            `"expected"` is the model of habitat; it sums to `E_N`.
        session: One session; by default all, along `session`, if they share a state-space.
        animal_class: One class, such as `"female"`; by default all together.
        prob: The probability between `lower` and `upper`. On very large maps these use a subset of the draws,
            and most draws' maps are interpolated between exact ones, to 0.01% of the highest density.
        space: For the expected map, another landscape or the same one changed. It warns where the covariates pass
            those sampled.
        individuals: In distance sampling, whether to map individuals in place of groups.

    Returns:
        `mean`, `sd`, `lower`, `upper` and the coefficient of variation `cv` on `(y, x)`, with NaN outside the habitat.
        Where cells differ in area, the coordinate `area` has the km² that each pixel stands for.

    Examples:
        >>> surface = scr.density_surface(idata)
        >>> surface["mean"].rio.to_raster(scratch / "density.tif")
        >>> bool(abs(surface["mean"].sum() * space.cell_area - idata.posterior["N"].mean()) < 1e-6)
        True
    """
    counts, canvas, sessions, attrs = _prepare(idata, kind, session, animal_class, space, individuals)
    interval(np.zeros(2), prob)
    layers = _layers(counts, [canvas] * len(counts.sessions), prob, individuals)
    return canvas.located(_surface(layers, canvas, sessions, attrs, prob))


def surfaces_by_session(fit: Result, kind: str, most_draws: int) -> list[xr.Dataset]:
    """Each session's `density_surface` without its coordinates, from one pass over a subset of the draws."""
    counts = counts_of(fit, kind, None, None, None, False)
    canvases = [Canvas([space], []) for space in counts.spaces]
    layers = np.array(_layers(counts, canvases, 0.95, False, most_draws))
    parts = np.split(layers, np.cumsum([len(canvas.pixels) for canvas in canvases]), axis=1)
    return [
        _surface(_Layers(*part), canvas, {}, _attributes(counts, canvas, False), 0.95)
        for canvas, part in zip(canvases, parts, strict=False)
    ]


def _density_nearby(canvas: Canvas, numbers: np.ndarray, radius: float) -> np.ndarray:
    """Within a radius of each pixel, from numbers as (draw, pixel)."""
    steps = canvas.space.drawing.height, canvas.space.drawing.width
    offsets = np.meshgrid(*(step * np.arange(-(radius // step), radius // step + 1) for step in steps), indexing="ij")
    images = np.zeros((1 + len(numbers), len(canvas.y), len(canvas.x)), dtype=np.float32)
    rows, columns = np.divmod(canvas.pixels, len(canvas.x))
    images[:, rows, columns] = np.vstack([canvas.areas, numbers])
    disc = (np.hypot(*offsets) <= radius).astype(np.float32)
    shape = [fft.next_fast_len(size + more, real=True) for size, more in zip(images.shape[1:], disc.shape, strict=True)]
    sums = fft.irfft2(fft.rfft2(images, shape) * fft.rfft2(disc, shape), shape)
    sums = sums[:, rows + len(disc) // 2, columns + disc.shape[1] // 2]
    return sums[1:] / sums[0]


def local_sds(fit: Result, radius: float) -> list[np.ndarray]:
    """For each session, the sd of the realised density within a radius of each pixel, from draws of every centre.

    The `sd` of `density_surface` is of an average over those centres, so it leaves out most of the doubt about a place.
    """
    counts = counts_of(fit, "realised", None, None, None, False)
    canvases, draws = [Canvas([space], []) for space in counts.spaces], counts.fitted.thinned(200)

    def sums(some: np.ndarray) -> list[np.ndarray]:
        densities = (
            _density_nearby(canvas, np.array([np.bincount(canvas.place, one) for one in by_cell]), radius)
            for canvas, *by_cell in zip(canvases, *map(counts.sampled, some), strict=True)
        )
        return [np.array([density, density**2]).sum(axis=1, dtype=float) for density in densities]

    moments = [np.zeros((2, len(canvas.pixels))) for canvas in canvases]
    for parts in in_threads(sums, np.array_split(draws, len(draws) // 10 + 1), run=1):
        moments = [total + part / len(draws) for total, part in zip(moments, parts, strict=True)]
    pairs = zip(canvases, moments, strict=True)
    return [canvas.paint(np.sqrt(np.maximum(square - mean**2, 0))) for canvas, (mean, square) in pairs]


@shows_progress
def density_draws(
    idata: xr.DataTree,
    kind: str = "realised",
    *,
    session: object = None,
    animal_class: object = None,
    space: Spaces = None,
    individuals: bool = False,
) -> xr.DataArray:
    """Density per km² in every draw.

    Args:
        idata: A spatial fit, or an average of fits.
        kind: `"realised"` is where this survey's animals had their centres, and `"expected"` is the model of habitat.
        session: One session; by default all, along `session`.
        animal_class: One class, such as `"female"`; by default all together.
        space: For the expected map, another landscape.
        individuals: In distance sampling, whether to map individuals in place of groups.

    Returns:
        An array of `(chain, draw, y, x)`.

    Examples:
        >>> scr.density_draws(idata.isel(draw=slice(10)), "expected").dims
        ('chain', 'draw', 'y', 'x')
    """
    require_fit(idata)
    counts, canvas, sessions, attrs = _prepare(idata, kind, session, animal_class, space, individuals)
    shape = (counts.fitted.size, len(counts.sessions), len(canvas.y), len(canvas.x))
    within_limit(
        "map values",
        np.prod(shape, dtype=float),
        "Thin the fit, as in idata.isel(draw=slice(None, None, 20)), or use density_surface.",
    )
    draws = np.empty(shape)
    densities = in_threads(lambda draw: canvas.density(counts.smooth(draw)), range(shape[0]))
    for draw, density in enumerate(counted(densities, "draw", shape[0])):
        draws[draw] = canvas.paint(density)
    labelled = counts.fitted.labelled(draws if sessions else draws[:, 0], *sessions, "y", "x", **sessions)
    return canvas.located(labelled.rename("density").assign_attrs(attrs))


@shows_progress
def activity_centres(idata: Result, *, undetected: bool = False) -> xr.DataArray:
    """Exact draws of the detected animals' centres, as `(chain, draw, individual, axis)`, in the data's units.

    A centre is a cell's own centre, except in `scr0` and `spatial_counts`, where it is anywhere in the cell.
    In an open population it has a `session` too, and is NaN where the animal was not alive.

    Args:
        idata: A spatial fit.
        undetected: Whether to add the animals never detected. Their number varies, so NaN pads each draw.

    Returns:
        An xarray `DataArray` of the centres.

    Examples:
        >>> scr.activity_centres(idata).mean(("chain", "draw")).shape == (data.n, 2)
        True
    """
    idata = with_draws(idata)
    Fitted(idata).family.require("any centres")
    counts = CellCounts(Fitted(idata), "realised" if undetected else "expected")
    fitted, spaces = counts.fitted, counts.spaces
    cells, sessions = (
        fitted.latent("cell"),
        {"session": fitted.support.sessions} if fitted.support.spans_sessions else {},
    )
    if undetected:
        fitted.family.require("undetected centres")
    names = list(np.ravel(fitted.support.coords().get("individual", [])).tolist())
    if undetected and not counts.all_drawn:
        most = counts.undetected.sum(axis=(1, 2)).max()
        within_limit("map values", 2.0 * fitted.size * most, "Thin the fit, or use density_surface.")
        cells = np.pad(cells, [(0, 0), (0, most)], constant_values=-1)
        for draw, strata in enumerate(in_threads(counts.undetected_cells, range(fitted.size))):
            unseen = [np.repeat(np.arange(where.start, where.stop), numbers) for where, _, numbers in strata]
            cells[draw, len(names) : len(names) + sum(map(len, unseen))] = np.concatenate([[], *unseen])
    names += [f"{fitted.family.anonymous} {k + 1}" for k in range(cells.shape[1] - len(names))]
    xy, rng = np.full((*cells.shape, 2), np.nan), fitted.rng(0)
    for space, start in zip(spaces, counts.habitat.starts, strict=False):
        here = (cells >= start) & (cells < start + len(space))
        continuous = fitted.family.continuous
        xy[here] = space.scatter(cells[here] - start, rng) if continuous else space.xy[cells[here] - start]
    centres = fitted.labelled(xy, "individual", *sessions, "axis", individual=names, axis=["x", "y"], **sessions)
    plane = spaces[0].plane
    return centres.rename("centre").assign_attrs({"units": plane.unit} | ({"crs": plane.crs} if plane.crs else {}))


def centres_in(fitted: Fitted, session: int) -> np.ndarray:
    """The activity centres of the animals detected in a session, as (draw, animal, axis)."""
    centres = activity_centres(fitted.idata)
    centres = centres.isel(session=session) if "session" in centres.dims else centres
    return fitted.flat(centres)[:, fitted.support.detected_in(session)]
