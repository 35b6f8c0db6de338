"""The report's figures, as images that the page carries inside itself."""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from scr_models.data.plotting import Axes
from scr_models.errors import DataError
from scr_models.maps.change import plot_population
from scr_models.maps.curve_plots import plot_compare, plot_detection, plot_effect
from scr_models.maps.map_plots import plot_density
from scr_models.maps.surfaces import density_surface
from scr_models.results.fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAP, CURVE = (6.8, 6.2), (6.8, 4.2)  # inches
CAPTIONS = {
    ("realised", "mean"): "Where the animals were",
    ("realised", "sd"): "How uncertain that is",
    ("expected", "mean"): "The density that the model expects of the habitat",
    ("expected", "sd"): "How uncertain that is",
}


class Picture(NamedTuple):
    caption: str
    png: str  # in base 64


def _picture(caption: str, figure: "Figure") -> Picture:
    contents = io.BytesIO()
    figure.savefig(contents, format="png", dpi=110, bbox_inches="tight")
    return Picture(caption, base64.b64encode(contents.getvalue()).decode())


def _drawn(caption: str, plot: Callable[..., Axes], size: tuple[float, float]) -> Picture:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    plot(ax=figure.add_subplot())
    return _picture(caption, figure)


def of_survey(fitted: Fitted) -> list[Picture]:
    data = fitted.description.data
    return [_drawn("The survey", data.plot, MAP if fitted.description.spaces else CURVE)]


def of_population(fitted: Fitted) -> list[Picture]:
    with suppress(DataError):  # where there is one session
        return [_drawn("The population through time", partial(plot_population, fitted.idata), CURVE)]
    return []


def maps(fitted: Fitted) -> Iterator[Picture]:
    sessions = fitted.support.sessions if fitted.description.spaces else []
    uneven = sessions and not all(member.support.habitat.uniform for member in fitted.members)
    for session in sessions:
        for kind in ("realised", "expected") if uneven else ("realised",):
            surface = density_surface(fitted.idata, kind, session=session)
            for statistic in ("mean", "sd"):
                plot = partial(plot_density, fitted.idata, kind, statistic=statistic, session=session, surface=surface)
                yield _drawn(CAPTIONS[kind, statistic] + (f", session {session}" if sessions[1:] else ""), plot, MAP)


def curves(fitted: Fitted) -> Iterator[Picture]:
    with suppress(DataError):  # where detection does not fall with distance
        yield _drawn("Detection", partial(plot_detection, fitted.idata), CURVE)
    for name, predictor in fitted.description.predictors.items():
        surfaces = [block for block in predictor.smooths.blocks if len(block.variables) == 2]
        covered = {variable for block in surfaces for variable in block.variables}
        for term in [
            *(block.label for block in surfaces),
            *(term for term in predictor.effects if term not in covered),
        ]:
            yield _drawn(f"{name} against {term}", partial(plot_effect, fitted.idata, term, parameter=name), CURVE)


def of_comparison(table: pd.DataFrame) -> Picture:
    import matplotlib.pyplot as plt

    figure = plot_compare(table).figure
    figure.set_size_inches(CURVE[0], 1.8 + 0.4 * len(table))
    plt.close(figure)
    return _picture("Each model's score less the best one's, with its standard error", figure)
