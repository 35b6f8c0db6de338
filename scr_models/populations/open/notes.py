"""What an open population says of itself."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import stats

from scr_models import papers
from scr_models.errors import figure, listing
from scr_models.formulas.life_terms import columns_used
from scr_models.model.notes import Check, Finding, LongTail, Method, Note, Units, Used
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.populations.open.rates import RateDesign
from scr_models.space.edges import past_drawn_edge

MOST_BLOCKED = 0.05  # the share of the moves from the traps that an artificial edge may turn back


def _check_dispersal(design: RateDesign, movement: str, spec: Specification, values: Values) -> Iterator[Finding]:
    data = design.cohorts.data
    shares = design.cohorts.classes.layer_shares(values)[design.cohorts.listed.kind]
    log_dispersal = design.predictors["dispersal"].linked(values, np)[design.rows["dispersal"]][:, :-1]
    dispersal = np.exp(np.median(log_dispersal[shares >= 0.1 * shares.max()], axis=1).max())
    if not 0 < dispersal < np.inf:
        return
    length = stats.rayleigh if movement == "normal" else stats.gamma(2)
    traps = data.ground(spec.typical_sigma)
    numbers = np.arange(2000)
    turns = np.exp(2.399963j * numbers)  # by the golden angle, which spreads them evenly
    moves = dispersal * length.ppf((numbers + 0.5) / len(numbers)) * turns
    starts = traps[np.random.default_rng(0).integers(len(traps), size=len(numbers))]
    ends = starts + np.column_stack([moves.real, moves.imag])
    if (blocked := past_drawn_edge(spec.states.spaces[0], traps, ends).mean()) > MOST_BLOCKED:
        problem = (
            f"The state-space is too small for a dispersal of {figure(dispersal)} {data.units}: its edge turns back "
            f"{blocked:.0%} of the moves from the traps, which biases survival and dispersal."
        )
        width = figure(dispersal * length.ppf(0.97), 2)
        remedy = f"Use a buffer of {width} {data.units} or more, unless the habitat truly ends there."
        yield Finding("dispersal", problem, remedy)


def _sentences(design: RateDesign, movement: str | None, following_density: Sequence[str]) -> Iterator[str]:
    rates = design.predictors
    cohorts = design.cohorts
    data = cohorts.data
    if data.states:
        yield f"Animals survived by their state ({listing(data.states)}), and then moved between states."
    if "p_classified" in rates:
        yield "The state was not recorded at every capture, and the chance that it was recorded was estimated."
    if movement:
        yield f"Movement between sessions was {movement}."
    elif not data.states:
        yield "It made no use of where the animals were caught."
    if movement and cohorts.is_conditional:
        yield "Each animal was followed from its first capture, so abundance was not estimated."
    if "leave" in rates:
        counted = "" if cohorts.is_conditional else ", and animals that were away count in N"
        yield f"Temporary emigration was {'Markovian' if 'stay_away' in rates else 'random'}{counted}."
    if "transient" in rates:
        yield "Some newly marked animals were transients, which left for good; phi is the survival of the others."
    if "entry" in rates:
        yield "Recruitment was in POPAN's form: each interval had its odds of entry against the first session."
    if following_density:
        yield f"The expected density in the session that opened each interval acted on {listing(following_density)}."
    if effects := cohorts.individual_effects:
        yield f"Each animal had a normal random effect on the logit of {listing(effects)}, integrated out."
    if recoveries := data.recoveries:
        whose = "marked or not" if recoveries.unmarked else "all of them marked"
        yield f"It used {len(recoveries.animals):,} animals that were found dead, {whose}."
    if fates := data.fates:
        n_animals = fates.rows["individual"].nunique()
        yield f"It used the known fates of {n_animals:,} collared animals, over {len(fates.rows):,} intervals."


def population_notes(design: RateDesign, movement: str | None, following_density: Sequence[str]) -> Iterator[Note]:
    cohorts = design.cohorts
    rates = design.predictors
    yield from map(Method, _sentences(design, movement, following_density))
    yield LongTail(math.inf if cohorts.is_conditional else 2.5)
    yield Units({"growth": "ratio over the interval"})
    yield Used(columns_used(cohorts.data, cohorts.life_terms))
    yield papers.OPEN_SCR if movement else papers.LEBRETON
    yield from [papers.LINK_BARKER] if "f" in rates else []
    yield from [papers.EMIGRATION] if "leave" in rates else []
    yield from [papers.TRANSIENTS] if "transient" in rates else []
    if movement and "dispersal" in rates:
        yield Check(
            {"dispersal": "Has the state-space room for the moves?"}, partial(_check_dispersal, design, movement)
        )
