"""What any survey at traps says of itself."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.data.plotting import Axes, axes, plain, plot_band
from scr_models.data.telemetry import Telemetry
from scr_models.likelihood.bursts import mean_burst
from scr_models.likelihood.detection import GAUSSIAN, LOG_HAZARD
from scr_models.model.draws import Draws
from scr_models.model.notes import (
    Check,
    Curve,
    DetectionPlot,
    Finding,
    HomeRange,
    Meaning,
    Method,
    Note,
    Peaks,
    Prediction,
    Recaptures,
    Surveyed,
)
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.checks import (
    OF_CELLS,
    OF_STATE_SPACE,
    cells_in_reach,
    check_recaptures,
    check_state_space,
)
from scr_models.surveys.traps.movement import spatial_recaptures
from scr_models.surveys.traps.priors import trap_defaults
from scr_models.surveys.traps.stretching import at_zero


def _meaning(array: TrapArray, name: str, of_predictor: bool) -> object:
    owned = (f"{name}_".startswith(f"{one.name}_") for one in array.predictors.values())
    return (
        (array.name, array.detection, array.measure == "straight")
        if of_predictor and (not array.name or any(owned))
        else None
    )


def _plot_curves(array: TrapArray, draws: Draws, ax: Axes | None) -> Axes:
    rule = array.rule
    values = [draws.values(draw) for draw in draws.thinned(400)]
    theta = np.stack([array.naive_theta(draw).mean(axis=2) for draw in values], axis=1)  # (3, draw, kind)
    shares = np.array([array.states.kind_shares(draw) for draw in values])
    common = shares.mean(axis=0) > 0.1 * shares.mean(axis=0).max()
    reach = np.exp(np.median(theta[1], axis=0)[common].max()) * (4 if rule.falloff == GAUSSIAN else 6)
    distance = np.linspace(0, reach, 120)
    hazard = rule.hazard(distance, theta[..., None])
    hazard = hazard * mean_burst(np.exp(theta[2, ..., None])) if array.dispersion else hazard
    curves = hazard if rule.scale == LOG_HAZARD else -np.expm1(-hazard)
    ax = axes(ax)
    classes = dict(zip(array.states.classes.labels, array.states.classes.members.T, strict=True))
    for label, members in (classes or {"all animals": np.ones(shares.shape[1])}).items():
        weights = (shares * members)[..., None]
        plot_band(ax, distance, (curves * weights).sum(axis=1) / weights.sum(axis=1), plain(label))
    searched = array.layouts[0].searched
    per_size = f" and {array.data.units}{'²' * searched.are_plots}" if searched else ""
    ax.set(
        xlabel=f"distance from the activity centre ({trap_defaults(array)[array.predictors['sigma'].name].unit})",
        ylabel=f"{trap_defaults(array)[array.baseline.name].unit}{per_size}",
    )
    ax.set(title=f"Detection ({array.detection}): median and 95% interval", xlim=(0, reach), ylim=(0, None))
    ax.legend()
    return ax


def _mean_curve(array: TrapArray, draws: Sequence[Values]) -> tuple[np.ndarray, np.ndarray]:
    """For one unit of effort and an animal never yet caught; for a search, relative to the centre."""
    theta = np.stack([array.naive_theta(values).mean(axis=2) for values in draws], axis=1)
    shares = np.array([array.states.kind_shares(values) for values in draws])[..., None]
    sigma = np.exp(np.median((theta[1] * shares[..., 0]).sum(axis=1)))
    distance = np.linspace(0, sigma * (4 if array.rule.falloff == GAUSSIAN else 6), 120)
    hazard = array.rule.hazard(distance, theta[..., None])
    chances = hazard / hazard[..., :1] if array.layouts[0].searched else -np.expm1(-hazard)
    return distance * array.data.plane.metres, (chances * shares).sum(axis=1)


def _doubts_of_grid(spec: Specification, values: Values) -> Iterator[Finding]:
    return (Finding("quadrature", doubt, "Use a smaller buffer.") for doubt in spec.doubts)


def array_notes(array: TrapArray) -> Iterator[Note]:
    """Of the state-space about the traps, and of the detection function."""
    questions = OF_STATE_SPACE if array.measure == "straight" else {}
    yield Check(questions | ({} if array.habitat.continuous else OF_CELLS), partial(check_state_space, array))
    if array.habitat.continuous and isinstance(array.data, Captures) and not array.data.unidentified:
        yield Check({"quadrature": "Is the grid fine enough to stand for continuous space?"}, _doubts_of_grid)
    yield Surveyed(partial(cells_in_reach, array))
    yield HomeRange(array.rule, array.predictors["sigma"], array.measure, array.theta)
    yield Meaning(partial(_meaning, array))
    yield DetectionPlot(partial(_plot_curves, array))
    yield Curve(array.name, partial(_mean_curve, array))
    for role, predictor in array.predictors.items():
        yield Prediction(predictor.name, partial(at_zero, array, role))
    if "shape" in array.predictors:
        yield Peaks()
    if cost := array.predictors.get("cost"):
        yield Peaks(cost.width)  # each coefficient may have a peak of either sign
        yield papers.LEAST_COST
    if not array.name:
        yield Method(f"The detection function was {array.detection.replace('_', ' ')}.")
    if array.dispersion and not array.name:
        yield Method("Counts were negative binomial, with the variance mean + mean / dispersion, as bursts make them.")


def capture_notes(data: Captures, sigma: str) -> Iterator[Note]:
    """Of identified captures, which inform the parameter named `sigma`."""
    yield Recaptures(sigma, spatial_recaptures(data))
    question = {"recaptures": "Were enough animals caught again at other traps?"}
    yield Check(question, partial(check_recaptures, sigma), is_shared=True)
    yield from (papers.BORCHERS_EFFORD, papers.SCR_BOOK)
    if data.layouts[0].searched:
        yield papers.SEARCHES
    if any(len(np.unique(layout.effort)) > 1 for layout in data.layouts):
        yield papers.EFFORT
    if data.telemetry:
        yield papers.TELEMETRY


def fixes_used(fixes: Telemetry, *, is_open: bool = False) -> Method:
    if is_open:
        return Method(
            f"It used {len(fixes.xy):,} telemetry fixes, for sigma and the activity centres but not for survival."
        )
    return Method(f"It used {len(fixes.xy):,} telemetry fixes of {len(fixes.animals)} animals.")
