"""What can mislead in an open population."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, FitWarning, figure, warn
from scr_models.families.support import Support
from scr_models.model.notes import Finding
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.sampling.coordinates import Coordinates
from scr_models.space.edges import past_drawn_edge
from scr_models.surveys.traps.collars import Tracks

DOUBTFUL_JUMP, IMPOSSIBLE_JUMP = 10.0, 40.0  # in the usual distance along an axis
MOST_BLOCKED = 0.05  # the share of the moves from the traps that an artificial edge may turn back


class Shifts(NamedTuple):
    """Between each animal's mean places in one session with captures and in its next."""

    animal: np.ndarray
    session: np.ndarray  # the later
    distance: np.ndarray
    noise: np.ndarray  # its variance along an axis if centres stay, in sigma²


def shifts_of(data: Seasons) -> Shifts:
    captures = data.captures
    counts = captures.detections["count"].to_numpy()
    record = captures.detections["animal"].to_numpy()
    xy = captures.detection_xy
    seen = np.bincount(record, counts)
    means = np.column_stack([np.bincount(record, counts * axis) / seen for axis in xy.T])
    animal, session = np.nonzero(data.caught)
    again = np.flatnonzero(np.diff(animal) == 0)
    records = data.records[animal, session]
    a = records[again]
    b = records[again + 1]
    return Shifts(
        animal[again], session[again + 1], np.linalg.norm(means[a] - means[b], axis=1), 1 / seen[a] + 1 / seen[b]
    )


def check_jumps(data: Seasons, movement: str, sigma: float) -> None:
    """`sigma` is the spread of captures within sessions."""
    shifts = shifts_of(data)
    if movement == "independent" or not len(shifts.animal):
        return
    far = np.argmax(shifts.distance)
    others = np.delete(shifts.distance, far)
    usual = sigma if movement == "static" or not len(others) else max(sigma, np.sqrt(np.mean(others**2) / 2))
    usual *= 2 if movement == "exponential" else 1
    jump = shifts.distance[far] / usual
    if jump > DOUBTFUL_JUMP and (movement == "static" or len(others)):
        wider = {"static": "normal", "normal": "exponential"}.get(movement, "independent")
        message = (
            f"Animal {data.animals['individual'][shifts.animal[far]]!r} jumped {figure(shifts.distance[far])} "
            f"{data.units} "
            f"before session {data.sessions[shifts.session[far]]}, which {movement!r} movement cannot explain: animals "
            f"range about {figure(usual)} {data.units}. Check its ID and the traps' coordinates, or use "
            f"movement={wider!r}."
        )
        if jump > IMPOSSIBLE_JUMP:
            raise DataError(message)
        warn(message, FitWarning)


def excess_shift(data: Seasons, sigma: float, least: float, level: float) -> float:
    """How many times as far animals shift between sessions as static centres allow, or 0.

    It is 0 unless the ratio of the variances passes `least`, with a p-value below `level`.
    """
    shifts = shifts_of(data)
    freedom = 2 * (data.captures.detections["count"].sum() - data.captures.n)
    if not (len(shifts.noise) and freedom):
        return 0.0
    ratio = np.mean(shifts.distance**2 / (2 * shifts.noise)) / sigma**2
    return float(np.sqrt(ratio)) if ratio > least and stats.f.sf(ratio, 2 * len(shifts.noise), freedom) < level else 0.0


def check_emigration(data: Seasons, movement: str | None, sigma: float) -> Iterator[Finding]:
    if not data.has_places and data.recoveries:
        if data.caught.sum(axis=1).max() > 1:
            problem = "The model takes no animal to leave for good. One that does is found dead, and never recaptured."
            yield Finding("emigration", problem, "If many leave, fit the recoveries alone.", serious=False)
    elif not data.has_places:
        problem = "phi is apparent survival: without places, emigration cannot be told from death."
        yield Finding("emigration", problem, "Report it so, or fit scr_open with movement.", serious=False)
    elif movement == "static" and (ratio := excess_shift(data, sigma, 1.5, 0.001)):
        problem = (
            f"Animals shift {ratio:.1f} times as far between sessions as static centres allow. So survival is "
            "confounded with emigration and too low, and sigma is too high."
        )
        yield Finding("emigration", problem, "Model the movement, as with movement='normal' on a regular grid.")


def check_dispersal(support: Support, spec: Specification, values: Values) -> Iterator[Finding]:
    description = support.description
    space = support.description.spaces[0]
    unit = support.data.units
    common = description.kind_shares(values) > 0.1 * description.kind_shares(values).max()
    log_dispersal = description.predictors["dispersal"].linked(values, np).reshape(len(common), -1)
    dispersal = np.exp(np.median(log_dispersal[common], axis=1).max())
    if not 0 < dispersal < np.inf:
        return
    length = stats.rayleigh if description.options.movement == "normal" else stats.gamma(2)
    traps = support.data.ground(description.typical_sigma)
    numbers = np.arange(2000)
    turns = np.exp(2.399963j * numbers)  # by the golden angle, which spreads them evenly
    moves = dispersal * length.ppf((numbers + 0.5) / len(numbers)) * turns
    ends = traps[np.random.default_rng(0).integers(len(traps), size=len(numbers))] + np.column_stack(
        [moves.real, moves.imag]
    )
    if (blocked := past_drawn_edge(space, traps, ends).mean()) > MOST_BLOCKED:
        problem = (
            f"The state-space is too small for a dispersal of {figure(dispersal)} {unit}: its edge turns back "
            f"{blocked:.0%} "
            "of the moves from the traps, which biases survival and dispersal."
        )
        width = figure(dispersal * length.ppf(0.97), 2)
        yield Finding(
            "dispersal", problem, f"Use a buffer of {width} {unit} or more, unless the habitat truly ends there."
        )


class Confounding(NamedTuple):
    names: tuple[str, ...] = ()  # the parameters that the design cannot separate
    lost: int = 0  # how many fewer can be estimated than there are


def confounding(support: Support, spec: Specification) -> Confounding:
    """Parameters are confounded where some change of them moves no animal's likelihood."""
    # At the priors' own middle, since the estimate may sit on a boundary where nothing moves.
    spec = replace(spec, start={name: value for name, value in spec.start.items() if "sigma" in name})
    held = [
        one
        for one in spec.all_parameters
        if one.standardised or one.may_vanish or one.link == "arctanh" or one.name == spec.size.name
    ]
    fixed = {one.name: np.asarray(one.start, dtype=float) for one in held} | spec.fixed
    if all(parameter.name in fixed for parameter in spec.parameters):
        return Confounding()
    coordinates = Coordinates([replace(spec, fixed=fixed)])

    def by_animal(x: np.ndarray) -> np.ndarray:
        terms = support.history_terms(coordinates.values(x)[0], np)
        return terms.histories + terms.covariates

    x = coordinates.start + 0.2 * np.cos(np.arange(len(coordinates.start))) * coordinates.units
    slopes = np.column_stack([by_animal(x + step) - by_animal(x - step) for step in np.diag(1e-4 * coordinates.units)])
    sizes = np.linalg.norm(slopes, axis=0)
    if not np.isfinite(sizes).all():
        return Confounding()
    slopes /= np.where(sizes > 0, sizes, 1)
    strengths, directions = np.linalg.eigh(slopes.T @ slopes)
    tangled = (directions[:, strengths < 1e-11] ** 2).sum(axis=1) > 1e-4
    rows = {one.name: one.entries for one in coordinates.free}
    names = [
        rows[name][place] if len(rows[name]) == span.stop - span.start else name
        for name, span in coordinates.spans.items()
        for place in np.flatnonzero(tangled[span]).tolist()
    ]
    return Confounding(tuple(dict.fromkeys(names)), int(np.sum(strengths < 1e-11)))


def check_fixes(data: Seasons, tracks: Tracks, movement: str) -> None:
    """Refuse fixes that a static centre cannot explain, and say which fixes show nothing of survival."""
    allowed: dict[int, np.ndarray] = {}
    for track in tracks.linked if movement == "static" else ():
        animal = data.animal_of_record[track.caught]
        allowed[animal] = np.intersect1d(allowed.get(animal, track.cells), track.cells)
        if not len(allowed[animal]):
            raise DataError(
                f"The fixes of animal {data.animals['individual'][animal]!r} show that it moved between sessions, "
                "which movement='static' rules out. Use 'normal' or 'exponential'."
            )
    collars = tracks.telemetry.animals[[track.caught < 0 for track in tracks.all]]
    if tracks.telemetry.linked and (uncaught := collars["individual"].isin(data.animals["individual"]).sum()):
        warn(
            f"In {uncaught} cases, a marked animal has fixes in a session in which it was not caught. Those fixes "
            "inform sigma, and not survival: a collar that stops may be a death or a fault, and to count only the "
            "living would bias survival upward."
        )
