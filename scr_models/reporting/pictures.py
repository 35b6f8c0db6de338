"""The report's figures, as images that the page carries inside itself."""

import base64
import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.plotting import Axes
from scr_models.errors import DataError, FitWarning, figure
from scr_models.maps.base import rescale
from scr_models.maps.change import plot_population
from scr_models.maps.curve_plots import plot_compare, plot_detection, plot_effect
from scr_models.maps.map_plots import plot_density
from scr_models.maps.surfaces import density_surface, surfaces_by_session
from scr_models.model.facts import habitat_of
from scr_models.model.habitat import Habitat
from scr_models.model.notes import HomeRange, Illustration
from scr_models.progress import counted
from scr_models.results.approximate import with_draws
from scr_models.results.fitted import Fitted, has_groups, is_mle, single_result
from scr_models.results.populations import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAP, CURVE = (6.8, 6.2), (6.8, 4.2)  # inches
MAP_DRAWS = 400  # more would not change a picture
DPI, MARGIN = 110, 2.5  # inches around the axes, for their labels, bars and legends
WHITE = 0xFFFFFFFF  # a pixel's four bytes
CAPTIONS = {
    "realised": {"mean": "Where the animals were", "sd": "How uncertain the density is, within {} of each place"},
    "expected": {"mean": "The density that the model expects of the habitat", "sd": "How uncertain that is"},
}


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64


def _picture(caption: str, canvas: "Figure") -> Picture:
    """The blank margin is cut from the pixels, since `bbox_inches="tight"` would lay the figure out twice."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image, ImageOps

    canvas.set(dpi=DPI, facecolor="white")
    surface = canvas.canvas if type(canvas.canvas) is FigureCanvasAgg else FigureCanvasAgg(canvas)
    with rc_context({"text.hinting": "none"}):  # fitting each letter to the pixels is a fifth of the work
        surface.draw()
    pixels = np.asarray(surface.buffer_rgba())
    contents = io.BytesIO()
    inked = pixels.view(np.uint32)[..., 0] != WHITE
    columns, rows = (np.flatnonzero(inked.any(axis=axis)) for axis in range(2))
    image = Image.fromarray(pixels).crop((columns[0], rows[0], columns[-1] + 1, rows[-1] + 1)).convert("RGB")
    image = ImageOps.expand(image, border=DPI // 10, fill="white")
    image.save(contents, format="png", compress_level=3)
    return Picture(caption, base64.b64encode(contents.getvalue()).decode())


def _sheet(size: tuple[float, float]) -> "Figure":
    from matplotlib.figure import Figure

    width, height = (0.78 * side + 2 * MARGIN for side in size)
    canvas = Figure(figsize=(width, height), dpi=DPI)
    canvas.subplots_adjust(MARGIN / width, MARGIN / height, 1 - MARGIN / width, 1 - MARGIN / height)
    return canvas


def _drawn(caption: str, plot: Callable[..., Axes], sheet: "Figure") -> Picture:
    """Pictures that share a sheet share the measuring of their text."""
    for ax in sheet.axes:
        ax.remove()
    plot(ax=sheet.add_subplot())
    return _picture(caption, sheet)


def of_survey(fitted: Fitted) -> list[Picture]:
    data = fitted.specification.data
    return [_drawn("The survey", data.plot, _sheet(MAP if fitted.states.spaces else CURVE))]


def of_population(result: Result) -> list[Picture]:
    with suppress(DataError):  # where there is one session
        return [_drawn("The population through time", partial(plot_population, result), _sheet(CURVE))]
    return []


def _home_range_radius(fitted: Fitted) -> float:
    """Of the circle that holds 95% of a typical animal's use, or of two cells if that is more."""
    spec = fitted.specification
    values = fitted.typical()
    is_straight = all(home.distances == "straight" for home in spec.notes(HomeRange))
    sigma = float(np.mean(values.get("sigma", spec.typical_sigma))) if is_straight else 0.0
    return float(f"{max(2.45 * sigma, 2 * spec.states.spaces[0].spacing):.2g}")


def _varies_in_space(habitat: Habitat) -> bool:
    """Where density differs only between sessions or classes, its expected map is of one colour."""
    layers = range(habitat.n_layers)
    sessions = range(len(habitat.spaces))
    runs = (habitat.cells_of(session, layer) for session in sessions for layer in layers)
    return not habitat.uniform and any(np.ptp(habitat.density.matrix[cells], axis=0).any() for cells in runs)


def maps(result: Result) -> Iterator[Picture]:
    fitted = single_result(result)
    sheet = _sheet(MAP)
    if fitted.specification.population.extent.landscape:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the estimate says the same
            surface = density_surface(result, individuals=has_groups(fitted))
        for statistic, caption in {"mean": CAPTIONS["expected"]["mean"], "cv": CAPTIONS["expected"]["sd"]}.items():
            yield _drawn(caption, partial(plot_density, result, statistic=statistic, surface=surface), sheet)
    if not fitted.states.spaces:
        return
    sessions = fitted.states.sessions
    surfaces = dict[str, list[xr.Dataset]]()
    captions = {kind: dict(words) for kind, words in CAPTIONS.items()}
    if not is_mle(result):
        radius = _home_range_radius(fitted)
        surfaces["realised"] = surfaces_by_session(result, "realised", MAP_DRAWS, radius)
        distance = f"{figure(radius)} {fitted.states.spaces[0].plane.unit}"
        captions["realised"]["sd"] = captions["realised"]["sd"].format(distance)
    if _varies_in_space(habitat_of(fitted.specification)):
        surfaces["expected"] = surfaces_by_session(result, "expected", MAP_DRAWS)

    def plot(kind: str, statistic: str, number: int, ax: Axes) -> Axes:
        plot_density(result, kind, statistic=statistic, session=sessions[number], surface=surfaces[kind][number], ax=ax)
        return rescale(ax, [surface[statistic] for surface in surfaces[kind]]) if sessions[1:] else ax

    for (number, session), kind in counted(list(itertools.product(enumerate(sessions), surfaces)), "map"):
        for statistic, caption in captions[kind].items():
            caption += f", session {session}" if sessions[1:] else ""
            yield _drawn(caption, partial(plot, kind, statistic, number), sheet)


def curves(result: Result) -> Iterator[Picture]:
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the checks say the same
        idata = with_draws(result)
        sheet = _sheet(CURVE)
    with suppress(DataError):  # where detection does not fall with distance
        yield _drawn("Detection", partial(plot_detection, idata), sheet)
    for caption, plot in Fitted(idata).specification.notes(Illustration):
        yield _drawn(caption, partial(plot, Fitted(idata)), sheet)
    for name, predictor in Fitted(idata).specification.predictors.items():
        surfaces = [block for block in predictor.smooths.blocks if len(block.variables) == 2]
        covered = {variable for block in surfaces for variable in block.variables}
        for term in [
            *(block.label for block in surfaces),
            *(term for term in predictor.effects if term not in covered),
        ]:
            with suppress(DataError):  # where the parameter has no curve of its own; the table has its values
                yield _drawn(f"{name} against {term}", partial(plot_effect, idata, term, parameter=name), sheet)


def of_comparison(table: pd.DataFrame) -> Picture:
    sheet = _sheet((CURVE[0], 0.8 + 0.5 * len(table)))
    return _drawn("Each model's score less the best one's", partial(plot_compare, table), sheet)
