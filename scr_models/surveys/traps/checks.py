"""Whether a state-space and its traps can show how far animals range."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scr_models.data.layout import Layout
from scr_models.data.plane import strays
from scr_models.errors import figure, listing
from scr_models.model.notes import Finding, HomeRange, Recaptures
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.space.edges import past_drawn_edge
from scr_models.space.statespace import StateSpace
from scr_models.surveys.traps.array import TrapArray, trap_landmarks
from scr_models.surveys.traps.reach import FINE, ROUGH, catchable, needed_buffer

MOST_LOST = 0.01  # the share of catchable animals that a buffer may cut off
FEWEST_RECAPTURES = 10
NEAR = 3.0  # sigmas from a trap, within which the survey learns of density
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


def _ranging(array: TrapArray, values: Values, session: int) -> _Ranging:
    layout = array.layouts[session]
    settings = np.unique(array.settings[session][layout.effort > 0])
    theta = np.median(array.naive_theta(values)[:, :, settings], axis=2)
    # Every class counts, however rare, but not the far tails of a measurement.
    shares = array.states.kind_shares(values)
    classes = array.states.classes
    of_kind = classes.members.argmax(axis=1) if classes.labels else np.zeros(len(shares), dtype=int)
    kinds = np.flatnonzero(shares > 0.1 * pd.Series(shares).groupby(of_kind).transform("max").to_numpy())
    widest = kinds[np.argmax(theta[1, kinds])]
    who = f" of the class {classes.labels[of_kind[widest]]}" if classes.labels and np.ptp(theta[1, kinds]) else ""
    who += f" in session {layout.session}" if len(array.layouts) > 1 else ""
    return _Ranging(theta[:, widest], who, float(np.exp(theta[1, kinds].min())))


def _buffer(array: TrapArray, layout: Layout, space: StateSpace, ranging: _Ranging) -> Iterator[Finding]:
    for side in (ROUGH, FINE):
        needed = needed_buffer(layout, array.rule, ranging.widest, 1e-3, side)
        xy, caught = catchable(layout, array.rule, ranging.widest, needed, side)
        lost = caught[past_drawn_edge(space, layout.xy, xy)].sum() / max(caught.sum(), 1e-300)
        if lost < MOST_LOST / 3:
            return
    if lost > MOST_LOST:
        problem = (
            f"The buffer cuts off about {lost:.0%} of the animals{ranging.who} who could be caught, "
            "which biases density upward."
        )
        width = f"{figure(needed, 2)} {array.data.units}"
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


def check_state_space(array: TrapArray, spec: Specification, values: Values) -> Iterator[Finding]:
    """Each session against its own sigma. A fault that several share is named once."""
    unit = array.data.units
    findings = []
    # Another survey may show what this array is too small to.
    shares_sigma = sum(note.sigma.name == array.predictors["sigma"].name for note in spec.notes(HomeRange)) > 1
    of_buffer: dict[tuple[object, ...], list[Finding]] = {}  # sessions often repeat their traps
    for session, (layout, space) in enumerate(zip(array.layouts, array.habitat.spaces, strict=True)):
        ranging = _ranging(array, values, session)
        if not (np.isfinite(ranging.widest).all() and abs(ranging.widest[1]) < 100):
            continue
        if array.measure == "straight":
            layout = layout.as_points(np.exp(ranging.widest[1]))
            key = tuple(part.tobytes() for part in (layout.xy, layout.effort.sum(axis=1), space.xy, ranging.widest))
            if key not in of_buffer:
                of_buffer[key] = list(_buffer(array, layout, space, ranging))
            findings += of_buffer[key]
            findings += [] if shares_sigma else _array(layout, ranging.least_sigma, unit)
        if not array.habitat.continuous:
            findings += _cells(space, ranging.least_sigma, unit, bool(array.data.telemetry))
    for topic in dict.fromkeys(finding.topic for finding in findings):
        first, *others = (finding for finding in findings if finding.topic == topic)
        yield replace(first, problem=f"{first.problem} So it is in {len(others)} more sessions.") if others else first


def cells_in_reach(array: TrapArray, values: Values) -> pd.DataFrame:
    """The covariates of the cells whose animals could be caught."""
    near = []
    for session, space in enumerate(array.habitat.spaces):
        log_sigma = _ranging(array, values, session).widest[1]
        sigma = np.exp(log_sigma) if array.measure == "straight" and abs(log_sigma) < 100 else array.typical_sigma
        gaps = KDTree(trap_landmarks(array, session).xy).query(space.xy)[0]
        near.append(gaps <= max(NEAR * sigma, gaps.min() + space.spacing))
    return array.habitat.cell_table[np.concatenate(near)]


def check_recaptures(sigma: str, spec: Specification, values: Values) -> Iterator[Finding]:
    """Whether all the surveys that share this sigma have enough moves between them."""
    moves = sum(note.number for note in spec.notes(Recaptures) if note.sigma == sigma)
    if sigma not in spec.fixed and moves < FEWEST_RECAPTURES:
        problem = (
            f"There are only {moves} recaptures at different traps, too few to learn {sigma}, on which density depends."
        )
        remedy = "Add fixes with with_telemetry, give sigma a prior from a similar study, or pool sessions."
        yield Finding("recaptures", problem, remedy)
