"""Density surfaces and activity centres."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft
from scipy.stats import norm

from scr_models.errors import DataError, listing, positive
from scr_models.limits import within_limit
from scr_models.maps.abundance import MapCounts
from scr_models.maps.interpolation import interpolate
from scr_models.maps.projection import Spaces, counts_of
from scr_models.model.facts import detected_in, habitat_of, wording
from scr_models.progress import counted, shows_progress
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Estimated, Fitted, variance_of_mean_size
from scr_models.results.populations import Result, takes_population
from scr_models.results.summary import interval
from scr_models.results.units import unit_of
from scr_models.space.statespace import StateSpace
from scr_models.storage.archive import require_fit
from scr_models.threads import in_threads, one_blas_thread

FEWEST_INTERPOLATED = 100_000_000  # draws x pixels
DRAWS_OF_CENTRES = 1000  # for the sd and the interval of a realised map
MOST_KEPT = 60_000_000  # single-precision values held for the intervals


def share_cells(spaces: Sequence[StateSpace]) -> bool:
    return all(np.array_equal(other.xy, spaces[0].xy) for other in spaces)


class Canvas:
    """The north-up raster of a state-space. Each pixel may stand for all that is `within` a distance of it."""

    def __init__(self, spaces: list[StateSpace], sessions: Sequence[str], within: float | None = None) -> None:
        self.space = space = spaces[0]
        if not share_cells(spaces):
            raise DataError(
                f"The sessions have different state-spaces. Choose one of {listing(sessions)} with session=."
            )
        self.y = space.drawing.y
        self.x = space.drawing.x
        self.pixels, self.place = np.unique(space.drawing.pixel, return_inverse=True)
        self.areas = np.bincount(self.place, space.cell_areas)  # of the cells in each pixel
        self.within = None if within is None else positive("within", within)
        self.areas_nearby = self.nearby(self.areas)

    def numbers(self, by_cell: np.ndarray) -> np.ndarray:
        """In each pixel of habitat."""
        return np.bincount(self.place, by_cell)

    @cached_property
    def _disc(self) -> tuple[list[int], np.ndarray, tuple[np.ndarray, ...]]:
        """The size of a padded image, the transform of the disc, and where each pixel's sum is found."""
        drawing = self.space.drawing
        radius = self.within or 0
        steps = [(drawing.height, len(self.y)), (drawing.width, len(self.x))]
        reach = [int(min(radius // step, size)) for step, size in steps]
        offsets = (step * np.arange(-most, most + 1) for (step, _), most in zip(steps, reach, strict=True))
        disc = 1.0 * (np.hypot.outer(*offsets) <= radius)
        shape = [fft.next_fast_len(size + 2 * most, real=True) for (_, size), most in zip(steps, reach, strict=True)]
        rows, columns = np.divmod(self.pixels, len(self.x))
        return shape, fft.rfft2(disc, shape), (rows + reach[0], columns + reach[1])

    def nearby(self, numbers: np.ndarray) -> np.ndarray:
        """From those in each pixel to those that it stands for."""
        if self.within is None:
            return numbers
        shape, disc, places = self._disc
        image = np.zeros((len(self.y), len(self.x)))
        image.flat[self.pixels] = numbers
        sums = fft.irfft2(fft.rfft2(image, shape) * disc, shape)[places]
        return np.where(sums > 1e-12 * sums.max(), sums, 0)

    def density(self, counts: list[np.ndarray]) -> np.ndarray:
        """Per km², as (session, pixel of habitat)."""
        return np.array([self.nearby(self.numbers(by_cell)) for by_cell in counts]) / self.areas_nearby

    def paint(self, values: np.ndarray) -> np.ndarray:
        return self.space.drawing.paint(values[..., self.place])

    def located(self, raster: Any) -> Any:
        """With coordinates, in the CRS's own units, and all that a GeoTIFF needs."""
        import rioxarray  # noqa: F401
        from rasterio.transform import from_bounds

        plane = self.space.plane
        factor = plane.to_crs_units
        west, east, south, north = self.space.extent()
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


def _attributes(counts: MapCounts, canvas: Canvas, individuals: bool) -> dict[str, object]:
    unit = unit_of("D_individuals" if individuals else "D", counts.fitted.specification)
    drawing = canvas.space.drawing
    pixel_area = canvas.space.cell_area * drawing.width * drawing.height / canvas.space.lattice.cell_area
    within = {"within": canvas.within} if canvas.within else {}
    return {"units": unit, "kind": counts.kind, "cell_area_km2": pixel_area} | within


def _prepare(
    idata: Result,
    kind: str,
    session: object,
    animal_class: object,
    space: Spaces,
    individuals: bool,
    within: float | None,
) -> tuple[MapCounts, Canvas, dict[str, Any], dict[str, object]]:
    counts = counts_of(idata, kind, session, animal_class, space, individuals)
    names = counts.fitted.states.sessions
    canvas = Canvas(counts.spaces, names, within)
    return (
        counts,
        canvas,
        {"session": list(names)} if len(counts.sessions) > 1 else {},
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
    places = {draw: place for place, draw in enumerate(kept)}
    values = np.zeros((len(kept), n_pixels), dtype=np.float32)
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


def _of_smooth(
    counts: MapCounts, canvases: list[Canvas], prob: float, individuals: bool, most_draws: int | None = None
) -> _Layers:
    """The pixels of each session's canvas, one session after another. Of a realised map, only the mean is right."""

    def density(draw: int) -> np.ndarray:
        pairs = zip(canvases, counts.smooth(draw), strict=True)
        return np.concatenate([canvas.density([by_cell])[0] for canvas, by_cell in pairs])

    if isinstance(counts.fitted, Estimated):
        return _by_delta_method(
            counts.fitted, density, prob, variance_of_mean_size(counts.fitted) if individuals else 0
        )
    size = counts.fitted.size
    n_pixels = sum(len(canvas.pixels) for canvas in canvases)
    n_kept = 2 if counts.kind == "realised" else max(MOST_KEPT // n_pixels, 40)
    if most_draws and size > most_draws:
        some = counts.fitted.thinned(most_draws)
        kept = np.arange(len(some))[:: len(some) // n_kept + 1]
        return _draw_by_draw(lambda place: density(some[place]), len(some), kept, n_pixels, prob)
    kept = counts.fitted.thinned(n_kept)
    causes = counts.causes() if size * n_pixels > FEWEST_INTERPOLATED else None
    with one_blas_thread():
        if causes is None or (smooth := interpolate(density, *causes, n_pixels)) is None:
            return _draw_by_draw(density, size, kept, n_pixels, prob)
        design, coefficients = smooth
        spread = np.linalg.qr((design - design.mean(axis=0)) / np.sqrt(size - 1), mode="r")
        ends = _intervals(lambda part: (coefficients[:, part].T @ design[kept].T).T, len(kept), n_pixels, prob)
        sd = np.sqrt(sum((row @ coefficients) ** 2 for row in spread))
        return _Layers(*np.maximum([design.mean(axis=0) @ coefficients, sd, *ends], 0))


def _of_centres(counts: MapCounts, canvases: list[Canvas], mean: np.ndarray, prob: float, most_draws: int) -> _Layers:
    """A realised map, from draws of every centre. `mean` is the smooth density in each single pixel."""
    parts = np.split(mean, np.cumsum([len(canvas.pixels) for canvas in canvases]))
    smooth = np.concatenate([one.nearby(part * one.areas) for one, part in zip(canvases, parts, strict=False)])
    areas = np.concatenate([canvas.areas_nearby for canvas in canvases])

    def numbers(draw: int) -> np.ndarray:
        pairs = zip(canvases, counts.sampled(draw), strict=True)
        return np.concatenate([canvas.nearby(canvas.numbers(by_cell)).round() for canvas, by_cell in pairs])

    some = counts.fitted.thinned(int(np.clip(MOST_KEPT // len(areas), 40, most_draws)))
    drawn = _draw_by_draw(lambda place: numbers(some[place]), len(some), np.arange(len(some)), len(areas), prob)
    # Few draws put an animal in a small pixel, so they give only the ratio of its variance to its mean.
    sd = np.sqrt(smooth * (drawn.sd**2 * len(some) + 1) / (drawn.mean * len(some) + 1))
    return _Layers(*np.array([smooth, sd, np.floor(drawn.lower), np.ceil(drawn.upper)]) / areas)


def _layers(counts: MapCounts, canvases: list[Canvas], prob: float, individuals: bool) -> _Layers:
    if counts.kind == "expected":
        return _of_smooth(counts, canvases, prob, individuals)
    mean = _of_smooth(counts, [Canvas([one.space], []) for one in canvases], prob, individuals).mean
    return _of_centres(counts, canvases, mean, prob, DRAWS_OF_CENTRES)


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
@takes_population
def density_surface(
    idata: Result,
    kind: str = "realised",
    *,
    session: object = None,
    animal_class: object = None,
    prob: float = 0.95,
    space: Spaces = None,
    individuals: bool = False,
    within: float | None = None,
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
        within: A distance in the survey's units. Each pixel then has the density of the habitat so near to it.

    Returns:
        `mean`, `sd`, `lower`, `upper` and the coefficient of variation `cv` on `(y, x)`, with NaN outside the habitat.
        A realised density counts whole animals, so in a small pixel it is very uncertain: `within` looks wider.
        Where cells differ in area, the coordinate `area` has the km² that each pixel stands for.

    Examples:
        >>> surface = scr.density_surface(idata)
        >>> surface["mean"].rio.to_raster(scratch / "density.tif")
        >>> bool(abs(surface["mean"].sum() * space.cell_area - idata.posterior["N"].mean()) < 1e-6)
        True
    """
    counts, canvas, sessions, attrs = _prepare(idata, kind, session, animal_class, space, individuals, within)
    interval(np.zeros(2), prob)
    layers = _layers(counts, [canvas] * len(counts.sessions), prob, individuals)
    return canvas.located(_surface(layers, canvas, sessions, attrs, prob))


def surfaces_by_session(fit: Result, kind: str, most_draws: int, within: float | None = None) -> list[xr.Dataset]:
    """Each session's `density_surface` without its coordinates, from a subset of the draws.

    A realised one has the mean of each pixel, and the uncertainty of the density `within` a distance of it.
    """
    counts = counts_of(fit, kind, None, None, None, False)
    canvases = [Canvas([space], []) for space in counts.spaces]
    layers = _of_smooth(counts, canvases, 0.95, False, most_draws)
    if kind == "realised":
        wider = [Canvas([space], [], within) for space in counts.spaces]
        layers = _of_centres(counts, wider, layers.mean, 0.95, most_draws // 2)._replace(mean=layers.mean)
    parts = np.split(np.array(layers), np.cumsum([len(canvas.pixels) for canvas in canvases]), axis=1)
    return [
        _surface(_Layers(*part), canvas, {}, _attributes(counts, canvas, False), 0.95)
        for canvas, part in zip(canvases, parts, strict=False)
    ]


@shows_progress
@takes_population
def density_draws(
    idata: xr.DataTree,
    kind: str = "realised",
    *,
    session: object = None,
    animal_class: object = None,
    space: Spaces = None,
    individuals: bool = False,
    within: float | None = None,
) -> xr.DataArray:
    """Density per km² in every draw. A realised one counts the animals whose centres that draw puts in each pixel.

    Args:
        idata: A spatial fit, or an average of fits.
        kind: `"realised"` is where this survey's animals had their centres, and `"expected"` is the model of habitat.
        session: One session; by default all, along `session`.
        animal_class: One class, such as `"female"`; by default all together.
        space: For the expected map, another landscape.
        individuals: In distance sampling, whether to map individuals in place of groups.
        within: A distance in the survey's units. Each pixel then has the density of the habitat so near to it.

    Returns:
        An array of `(chain, draw, y, x)`.

    Examples:
        >>> scr.density_draws(idata.isel(draw=slice(10)), "expected").dims
        ('chain', 'draw', 'y', 'x')
    """
    require_fit(idata)
    counts, canvas, sessions, attrs = _prepare(idata, kind, session, animal_class, space, individuals, within)
    shape = (counts.fitted.size, len(counts.sessions), len(canvas.y), len(canvas.x))
    within_limit(
        "map values",
        np.prod(shape, dtype=float),
        "Thin the fit, as in idata.isel(draw=slice(None, None, 20)), or use density_surface.",
    )
    draws = np.empty(shape)
    densities = in_threads(lambda draw: canvas.density(counts.sampled(draw)), range(shape[0]))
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
    fitted = Fitted(with_draws(idata))
    spec = fitted.specification
    habitat = habitat_of(spec)
    if undetected:
        spec.require("undetected centres")
    cells = spec.engines.lead.centres(fitted, undetected=undetected)
    sessions = {"session": list(spec.states.sessions)} if spec.population.timeline else {}
    names = list(np.ravel(spec.engines.lead.coords.get("individual", [])).tolist())
    names += [f"{wording(spec).anonymous} {k + 1}" for k in range(cells.shape[1] - len(names))]
    xy = np.full((*cells.shape, 2), np.nan)
    rng = fitted.rng(0)
    for space, start in zip(habitat.spaces, habitat.starts, strict=False):
        here = (cells >= start) & (cells < start + len(space))
        xy[here] = space.scatter(cells[here] - start, rng) if habitat.continuous else space.xy[cells[here] - start]
    centres = fitted.labelled(xy, "individual", *sessions, "axis", individual=names, axis=["x", "y"], **sessions)
    plane = habitat.spaces[0].plane
    return centres.rename("centre").assign_attrs({"units": plane.unit} | ({"crs": plane.crs} if plane.crs else {}))


def centres_in(fitted: Fitted, session: int) -> np.ndarray:
    """The activity centres of the animals detected in a session, as (draw, animal, axis)."""
    centres = activity_centres(fitted.idata)
    centres = centres.isel(session=session) if "session" in centres.dims else centres
    return fitted.flat(centres)[:, detected_in(fitted.specification, session)]
