"""What distance sampling says of its detection function, for a check and a report."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from scr_models import papers
from scr_models.data.plane import METRES
from scr_models.data.plotting import Axes, plot_band
from scr_models.errors import figure, listing
from scr_models.model.draws import Draws
from scr_models.model.notes import (
    Curve,
    DetectionPlot,
    FitTest,
    Illustration,
    Meaning,
    Method,
    Note,
    Peaks,
    Prediction,
    Unfitted,
    Units,
    Used,
)
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.adjustments import SERIES
from scr_models.surveys.transects.checks import distance_histogram
from scr_models.surveys.transects.observer_checks import observers_plot, who_saw
from scr_models.surveys.transects.observers import columns_of_each
from scr_models.surveys.transects.strip import Strip

AT_RANDOM = "The model assumes that transects were placed at random, and that no animal moved before it was seen."


def add_curves(ax: Axes, strip: Strip, draws: Draws, distance: np.ndarray, curves: list[np.ndarray]) -> Axes:
    plot_band(ax, distance, np.array(curves), "fitted: median and 95% interval" if draws.is_posterior else "fitted")
    adjusted = f" with a {strip.adjusting.title} series" if strip.adjusting else ""
    key = strip.detection.replace("_", "-") if strip.fits_distances else "two-observer"
    ax.set_title(f"Distances against the fitted {key} curve{adjusted}")
    ax.legend()
    return ax


def plot_against_distances(strip: Strip, draws: Draws, ax: Axes | None) -> Axes:
    edges = np.linspace(strip.data.left, strip.data.width, 101)
    each = map(draws.values, draws.thinned(300))
    curves = [
        strip.groups.numbers_seen(values) @ strip.curve.seen_shares(values, edges) / np.diff(edges) for values in each
    ]
    return add_curves(strip.data.plot(ax), strip, draws, (edges[1:] + edges[:-1]) / 2, curves)


def _mean_curve(strip: Strip, draws: Sequence[Values]) -> tuple[np.ndarray, np.ndarray]:
    distance = np.linspace(strip.data.left, strip.data.width, 120)
    curves = []
    for values in draws:
        numbers = strip.groups.numbers_present(values)
        curves.append(numbers @ np.exp(strip.curve.log_seen(values, distance)) / numbers.sum())
    return distance * METRES[strip.data.units], np.array(curves)


def _meaning(strip: Strip, name: str, of_predictor: bool) -> object:
    if strip.name and f"_{strip.name}_" not in f"{name}_":
        return None
    orders = strip.adjustments if name.startswith(("sigma", "shape", *SERIES)) else ()
    return strip.detection if of_predictor or orders else None, orders and (strip.series, orders)


def _methods(strip: Strip) -> Iterator[str]:
    data = strip.data
    key = strip.detection.replace("_", " ")
    if strip.name:
        yield (
            f"The survey {strip.name} had the distances to {data.n} groups from {len(data.transects)} {data.transect} "
            f"transects; its detection function was {key}."
        )
    elif "sigma" in strip.predictors:
        yield f"The detection function was {key}."
    elif strip.fits_distances:
        yield "The key was uniform."
    if observers := data.observers:
        design = {
            "trial": "One observer set trials for the other",
            "removal": "A second observer added what the first had missed",
            "independent": "Two observers searched independently",
        }[observers.design]
        where = (
            "on the transect (point independence)" if strip.fits_distances else "at every distance (full independence)"
        )
        yield f"{design}, and their detections were taken to be independent {where}."
    elif not strip.name:
        yield "Detection was taken to be certain on the transect."
    if strip.revisits:
        yield (
            f"The transects had {len(strip.revisits.site):,} visits in all. Their groups stayed throughout, and "
            "could be seen on each visit with a chance that was estimated."
        )
    if strip.sizes:
        yield "A group's size less one was negative binomial."
    if strip.adjusting:
        yield f"The key had {strip.adjusting.title} adjustments of order {listing(strip.adjustments)}."
    if strip.multipliers:
        means = (f"{name} ({figure(mean)})" for name, (mean, _) in strip.multipliers.items())
        yield f"Totals were divided by {listing(means)}."


def strip_notes(strip: Strip) -> Iterator[Note]:
    yield papers.DISTANCE_BOOK
    yield from map(Method, _methods(strip))
    yield Meaning(partial(_meaning, strip))
    yield DetectionPlot(partial(plot_against_distances, strip))
    yield Curve(strip.name, partial(_mean_curve, strip))
    yield from [FitTest(partial(distance_histogram, strip))] if strip.data.n else []
    if strip.adjustments or "shape" in strip.predictors:
        yield Peaks()
    if strip.observers:
        yield papers.TWO_OBSERVERS
        yield Used(
            [one for name in strip.predictors["p0"].effects for one in columns_of_each(name, dict(strip.data.animals))]
        )
        yield FitTest(partial(who_saw, strip))
        yield Illustration("Each observer's detection, given the other's", partial(observers_plot, strip))
    if not strip.fits_distances:
        yield Unfitted(lambda values: float(strip.groups.group_terms(values, np).distance.sum()))
    if sizes := strip.sizes:
        name = sizes.predictor.name
        yield Prediction(name, lambda values, matrix: np.log(sizes.mean(values, matrix) * strip.size_bias(values)))
        yield Units({name: "individuals per group", f"{name}_coef": "log (size - 1) per unit of the term"})
