"""What can mislead in an open population."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from scr_models.data.seasons import Seasons
from scr_models.errors import listing
from scr_models.model.notes import Check, Confounded, Finding, Meaning, Note, Wording
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.sampling.coordinates import Coordinates
from scr_models.surveys.traps.shifts import excess_shift, sigma_within_sessions

type Following = Any  # an engine over lives


def _check_emigration(data: Seasons, movement: str | None, sigma: float) -> Iterator[Finding]:
    if not data.has_places and data.recoveries:
        if data.caught.sum(axis=1).max() > 1:
            problem = "The model takes no animal to leave for good. One that does is found dead, and never recaptured."
            yield Finding("emigration", problem, "If many leave, fit the recoveries alone.", serious=False)
    elif not data.has_places and not (data.fates and data.fates.stand_alone):
        problem = "phi is apparent survival: without places, emigration cannot be told from death."
        yield Finding("emigration", problem, "Report it so, or fit scr_open with movement.", serious=False)
    elif movement == "static" and (ratio := excess_shift(data, sigma, 1.5, 0.001)):
        problem = (
            f"Animals shift {ratio:.1f} times as far between sessions as static centres allow. So survival is "
            "confounded with emigration and too low, and sigma is too high."
        )
        yield Finding("emigration", problem, "Model the movement, as with movement='normal' on a regular grid.")


class Confounding(NamedTuple):
    names: tuple[str, ...] = ()  # the parameters that the design cannot separate
    lost: int = 0  # how many fewer can be estimated than there are


def _confounding(engine: Following, spec: Specification) -> Confounding:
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
        values = coordinates.values(x)[0]
        each = [sum(engine.by_record(values, np).log_p.values())]
        for _, other in spec.engines.others:
            each += other.terms(spec.total(values), values, np).log_p.values()
        return np.concatenate(each)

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


def _check_design(
    engine: Following, confounded: Callable[[Specification], Confounding], spec: Specification, values: Values
) -> Iterator[Finding]:
    data = engine.data
    movement = engine.population.movement
    if names := confounded(spec).names:
        problem = f"This design cannot separate {listing(names)}: only the priors tell them apart."
        yield Finding("confounding", problem, "Hold one of these rates constant over sessions, or use (1 | session).")
    yield from _check_emigration(data, movement, sigma_within_sessions(data, spec.typical_sigma) if movement else 0)
    if movement and spec.states.cohorts and spec.states.cohorts.is_conditional:
        problem = (
            "The model ignores that an animal which was missed in earlier sessions tends to live further from the "
            "traps. That can look like a few transients."
        )
        yield Finding("first capture", problem, "Compare survival with a fit without given=.", serious=False)


def _meaning(engine: Following, name: str, of_predictor: bool) -> object:
    population = engine.population
    effects = population.design.cohorts.individual_effects
    varies = [rate for rate in effects if f"{name}_".startswith(f"{rate}_")]
    follows = [rate for rate in population.following_density if f"{name}_".startswith(f"{rate}_")]
    own = None if name.endswith(("_share", "_mu")) else varies + follows or population.movement
    return own, engine.detections if of_predictor or own else None


def life_notes(engine: Following) -> Iterator[Note]:
    population = engine.population
    is_conditional = population.design.cohorts.is_conditional
    known: dict[tuple[str, ...], Confounding] = {}

    def confounded(spec: Specification) -> Confounding:
        if (fixed := tuple(spec.fixed)) not in known:
            known[fixed] = _confounding(engine, spec)
        return known[fixed]

    title = "Cormack-Jolly-Seber" if is_conditional else "Jolly-Seber"
    if population.movement:
        title = f"spatial {title}" if is_conditional else "open-population spatial capture-recapture"
    assumption = "The model assumes that marks last, and that animals enter and leave only between sessions."
    yield Wording(title, "LifeHistories", assumption)
    questions = {"confounding": "Can the design separate every parameter?"}
    if population.movement != "independent":
        questions["emigration"] = "Is survival free of emigration?"
    yield Check(questions, partial(_check_design, engine, confounded))
    yield Confounded(lambda spec: confounded(spec).lost)
    yield Meaning(partial(_meaning, engine))
