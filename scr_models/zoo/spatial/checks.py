"""Whether a state-space and its traps can show how far animals range."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.spatial import KDTree

from scr_models.data.captures import Captures
from scr_models.data.layout import Layout
from scr_models.data.plane import strays
from scr_models.errors import figure, listing
from scr_models.modelling.description import Description
from scr_models.modelling.findings import Finding
from scr_models.modelling.habitat import unlike_sampled
from scr_models.modelling.support import Support
from scr_models.parameters.algebra import Values, from_link, to_link
from scr_models.space.edges import past_drawn_edge
from scr_models.space.statespace import StateSpace
from scr_models.zoo.spatial.movement import capture_spread, spatial_recaptures
from scr_models.zoo.spatial.reach import FINE, ROUGH, catchable, needed_buffer

MOST_LOST = 0.01  # the share of catchable animals that a buffer may cut off
FEWEST_RECAPTURES = 10
NEAR = 3.0  # sigmas from a trap, within which the survey learns of density
MOST_UNLIKE = 0.2  # the share of the habitat, or of N, that may be unlike any so near
CLEAR_GAIN = 5.4  # in log-likelihood, which one more parameter gives by chance once in 1,000
OF_STATE_SPACE = {
    "buffer": "Does the state-space reach every animal that could be caught?",
    "array": "Is the array wider than sigma?",
}
OF_CELLS = {"cells": "Are the cells narrow enough for sigma?"}


class _Ranging(NamedTuple):
    """Detection in one session."""

    widest: np.ndarray  # the theta of the kind that ranges furthest
    who: str  # words for that kind and the session
    least_sigma: float


def _ranging(support: Support, values: Values, session: int) -> _Ranging:
    description, layout = support.description, support.layouts[session]
    settings = np.unique(description.settings[session][layout.effort > 0])
    theta = np.median(support.naive_theta(values)[:, :, settings], axis=2)
    # Every class counts, however rare, but not the far tails of a measurement.
    shares, classes = description.kind_shares(values), description.classes
    of_kind = classes.members.argmax(axis=1) if classes.labels else np.zeros(len(shares), dtype=int)
    kinds = np.flatnonzero(shares > 0.1 * pd.Series(shares).groupby(of_kind).transform("max").to_numpy())
    widest = kinds[np.argmax(theta[1, kinds])]
    who = f" of the class {classes.labels[of_kind[widest]]}" if classes.labels and np.ptp(theta[1, kinds]) else ""
    who += f" in session {layout.session}" if len(support.layouts) > 1 else ""
    return _Ranging(theta[:, widest], who, float(np.exp(theta[1, kinds].min())))


def _buffer(description: Description, layout: Layout, space: StateSpace, ranging: _Ranging) -> Iterator[Finding]:
    for side in (ROUGH, FINE):
        needed = needed_buffer(layout, description.rule, ranging.widest, 1e-3, side)
        xy, caught = catchable(layout, description.rule, ranging.widest, needed, side)
        lost = caught[past_drawn_edge(space, layout.xy, xy)].sum() / max(caught.sum(), 1e-300)
        if lost < MOST_LOST / 3:
            return
    if lost > MOST_LOST:
        problem = (
            f"The buffer cuts off about {lost:.0%} of the animals{ranging.who} who could be caught, "
            "which biases density upward."
        )
        width = f"{figure(needed, 2)} {description.data.units}"
        yield Finding("buffer", problem, f"Use a buffer of {width} or more, unless the habitat truly ends there.")


def _cells(space: StateSpace, sigma: float, unit: str, has_fixes: bool) -> Iterator[Finding]:
    """Fixes place a centre so well that its distance from the nearest cell adds to sigma."""
    if space.spacing > sigma * (0.7 if has_fixes else 1):
        problem = (
            f"The cells are too coarse: {figure(space.spacing)} {unit} wide, where sigma is {figure(sigma)} {unit}. "
            "That distorts sigma and density."
        )
        yield Finding("cells", problem, f"Use a spacing of {figure(sigma / 2, 1)} {unit} or less.")


def _array(layout: Layout, sigma: float, unit: str) -> Iterator[Finding]:
    stray = strays(layout.xy)
    extent = np.hypot(*np.ptp(layout.xy[~stray], axis=0))
    if extent and sigma > extent:
        problem = f"Sigma is {figure(sigma)} {unit}, more than the {figure(extent)} {unit} that the array spans."
        remedy = "Check the IDs and the traps' coordinates; so small an array cannot show how far these animals range."
        if stray.any():
            remedy = f"Check the coordinates of trap {listing(layout.traps['trap'][stray])}, far from all the others."
        yield Finding("array", problem, remedy)


def check_state_space(support: Support, values: Values, *, cells_matter: bool) -> Iterator[Finding]:
    """Each session against its own sigma. A fault that several share is named once."""
    description, unit, findings = support.description, support.data.units, []
    of_buffer: dict[tuple[object, ...], list[Finding]] = {}  # sessions often repeat their traps
    for session, (layout, space) in enumerate(zip(support.layouts, description.spaces, strict=True)):
        ranging = _ranging(support, values, session)
        if not (np.isfinite(ranging.widest).all() and abs(ranging.widest[1]) < 100):
            continue
        if description.straight:
            layout = layout.as_points(np.exp(ranging.widest[1]))
            key = tuple(part.tobytes() for part in (layout.xy, layout.effort.sum(axis=1), space.xy, ranging.widest))
            if key not in of_buffer:
                of_buffer[key] = list(_buffer(description, layout, space, ranging))
            findings += [*of_buffer[key], *_array(layout, ranging.least_sigma, unit)]
        if cells_matter:
            findings += _cells(space, ranging.least_sigma, unit, support.has_fixes)
    for topic in dict.fromkeys(finding.topic for finding in findings):
        first, *others = (finding for finding in findings if finding.topic == topic)
        yield replace(first, problem=f"{first.problem} So it is in {len(others)} more sessions.") if others else first
    yield from check_extrapolation(description, values, partial(cells_in_reach, support, values))


def _habitat_covariates(description: Description) -> list[str]:
    """The cells' covariates that density has slopes on. A smooth's interval widens by itself where unsampled."""
    density, names = description.predictors["D"], {"x", "y", *description.spaces[0].covariates}
    return [name for name in density.effects if name in names] if density.terms else []


def _cell_table(description: Description) -> pd.DataFrame:
    tables = [pd.DataFrame(space.xy, columns=["x", "y"]).assign(**space.covariates) for space in description.spaces]
    return pd.concat(tables, ignore_index=True)


def cells_in_reach(support: Support, values: Values) -> pd.DataFrame:
    """The covariates of the cells whose animals could be caught."""
    description, near = support.description, []
    for session, space in enumerate(description.spaces):
        log_sigma = _ranging(support, values, session).widest[1]
        sigma = np.exp(log_sigma) if description.straight and abs(log_sigma) < 100 else description.typical_sigma
        gaps = KDTree(support.landmarks(session).xy).query(space.xy)[0]
        near.append(gaps <= max(NEAR * sigma, gaps.min() + space.spacing))
    return _cell_table(description)[np.concatenate(near)]


def check_extrapolation(
    description: Description, values: Values, surveyed: Callable[[], pd.DataFrame]
) -> Iterator[Finding]:
    """Whether N counts land of a kind where no animal could have been detected."""
    if not (names := _habitat_covariates(description)):
        return
    cells, near = _cell_table(description), surveyed()
    animals = np.exp(description.habitat.cell_weights(values, np)).reshape(-1, len(cells)).sum(axis=0)
    for name in names:
        unlike, sampled = unlike_sampled(cells[name], near[name])
        if max(unlike.mean(), animals[unlike].sum()) > MOST_UNLIKE:
            problem = (
                f"N and D are an extrapolation: where animals could be caught, {name} is {sampled}, and "
                f"{unlike.mean():.0%} of the habitat, with {animals[unlike].sum():.0%} of N, is well outside that. "
                "The intervals take the formula to hold there."
            )
            remedy = "Report the surveyed land, with region_abundance or a smaller state-space."
            yield Finding("extrapolation", problem, remedy)


def of_habitat(description: Description) -> dict[str, str]:
    asked = OF_STATE_SPACE if description.straight else {}
    if _habitat_covariates(description):
        return asked | {"extrapolation": "Is the habitat like that near the detectors?"}
    return asked


def check_recaptures(description: Description, moves: int | None = None, sigma: str = "sigma") -> Iterator[Finding]:
    """`moves` is the number of spatial recaptures that inform that sigma; by default, the survey's own."""
    moves = spatial_recaptures(description.data) if moves is None else moves
    if sigma not in description.fixed and moves < FEWEST_RECAPTURES:
        problem = (
            f"There are only {moves} recaptures at different traps, too few to learn {sigma}, on which density depends."
        )
        yield Finding(
            "recaptures",
            problem,
            "Add fixes with with_telemetry, give sigma a prior from a similar study, or pool sessions.",
        )


def _captures_own_sigma(support: Support, values: Values) -> tuple[float, float]:
    """The factor by which the captures would change sigma if the fixes did not hold it, and their gain from that."""
    description, inputs = support.description, support.inputs(values)
    predictors = [one for one in (description.predictors["sigma"], description.baseline) if one and one.anchor]

    def cost(shifts: np.ndarray) -> float:
        shifted = {
            one.anchor: from_link(one.link, to_link(one.link, values[one.anchor]) + shift)
            for one, shift in zip(predictors, shifts, strict=True)
        }
        out = support.engine.forward(inputs._replace(theta=support.theta({**values, **shifted}))).out
        return float(np.nan_to_num(-out[: support.engine.n] @ support.engine.copies, nan=1e300, posinf=1e300))

    start = np.zeros(len(predictors))
    best = minimize(
        cost, start, method="L-BFGS-B", bounds=[(-1.5, 1.5)] * len(start), options={"eps": 1e-5, "ftol": 1e-6}
    )
    return float(np.exp(best.x[0])), cost(start) - best.fun


def check_collars(support: Support, values: Values, data: Captures) -> Iterator[Finding]:
    spread, freedom = capture_spread(data)
    if not (fixes := data.telemetry) or min(freedom, fixes.freedom) < FEWEST_RECAPTURES:
        return
    remedy = "Check the fixes' units, and keep to those of the survey's season and of animals like those caught."
    if not 0.4 < spread / max(fixes.spread, 1e-300) < 1.8:
        problem = (
            f"The fixes spread {figure(fixes.spread)} {data.units} about their means and the captures {figure(spread)} "
            f"{data.units}, but both are given one sigma, and density follows it."
        )
        yield Finding("telemetry", problem, remedy)
        return
    factor, gain = _captures_own_sigma(support, values)
    if gain > CLEAR_GAIN and abs(np.log(factor)) > 0.1:
        problem = (
            f"The captures would put sigma at {factor:.0%} of what the fixes make it, which is more than chance. Both "
            "are given one sigma, and density follows it."
        )
        yield Finding("telemetry", problem, remedy)


def of_captures(data: Captures) -> dict[str, str]:
    asked = {"recaptures": "Were enough animals caught again at other traps?"}
    return asked | ({"telemetry": "Do the fixes and the captures agree on sigma?"} if data.telemetry else {})
