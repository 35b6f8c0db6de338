"""New groups on transects. It uses no quadrature."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.distances import Distances
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError
from scr_models.likelihood.sampling import pick
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.observers import TwoObservers
from scr_models.surveys.transects.strip import Strip

TRIAL_SHARE = 0.6  # of the groups on the transect


def _who_saw(
    two: TwoObservers,
    values: Values,
    away: np.ndarray,
    profiles: np.ndarray,
    chance: np.ndarray,
    seen: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """As (group, observer). `seen` is whether each group was counted, which it was with this `chance`."""
    if not two.observers.are_trials:
        outcome = rng.multinomial(1, np.column_stack(two.outcomes(values, away, profiles, np)) / (1 + 1e-12))
        return seen[:, None] & (outcome[:, :2] + outcome[:, 2:] > 0)
    # The first must see the share p0 of the trials, and the share `chance` of all groups.
    hit, miss = two.chances(values, two.design(away, profiles)[0], np)
    given_first = np.array([hit / np.maximum(chance, 1e-300), miss / np.maximum(1 - chance, 1e-300)])
    is_set = TRIAL_SHARE * np.where(seen, *given_first) / given_first.max(axis=0)
    return np.column_stack([seen, rng.random(len(seen)) < is_set])


class Searching(NamedTuple):
    """What became of some groups."""

    distance: np.ndarray
    seen: np.ndarray  # whether each was counted
    saw: np.ndarray | None  # whether each of two observers saw it


def draw_distances(data: Distances, size: int, rng: np.random.Generator) -> np.ndarray:
    """Those of places that are uniform over the covered area."""
    power = 1 if data.transect == "line" else 2
    return rng.uniform(data.left**power, data.width**power, size) ** (1 / power)


def search(
    strip: Strip, values: Values, on: np.ndarray, kinds: np.ndarray, away: np.ndarray, rng: np.random.Generator
) -> Searching:
    """Look for groups of these kinds, on these transects and at these distances."""
    profiles = kinds * strip.n_settings + strip.settings[on, 0]
    chance = np.exp(strip.curve.log_seen(values, away, np, profiles))
    seen = rng.random(len(on)) < chance
    saw = _who_saw(strip.observers, values, away, profiles, chance, seen, rng) if strip.observers else None
    return Searching(away, seen, saw)


def simulate_in_habitat(survey: TransectCounts, total: float, values: Values, rng: np.random.Generator) -> Distances:
    """A new survey whose groups are drawn from the density, apart from any marked animals."""
    strip = survey.strip
    data = survey.data
    if strip.sizes:
        raise DataError("A formula on size is simulated by simulate_distances. Leave it out here.")
    on = np.repeat(np.arange(len(data.transects)), survey.draw_counts(survey.present(total, values, np), values, rng))
    kinds = pick(strip.classes.layer_shares(values), rng, len(on))
    group, visit = strip.revisits.met(values, on, rng) if strip.revisits else (np.arange(len(on)), None)
    on = on[group]
    kinds = kinds[group]
    away, seen, saw = search(strip, values, on, kinds, draw_distances(data, len(on), rng), rng)
    kept = np.flatnonzero(seen)[np.argsort(away[seen])]
    place = np.searchsorted(data.bins, away[kept])
    low, high = (data.bins[place - 1], data.bins[place]) if len(data.bins) else (away[kept], away[kept])
    covariates = pd.DataFrame(index=range(len(on))).assign(**data.animals.filter(["size"]).mean())
    for trait, codes in zip(strip.classes.traits, strip.classes.kinds.table[kinds].T, strict=True):
        covariates[trait.name.removesuffix(f"_{strip.name}")] = trait.values[codes]
    groups = pd.DataFrame({"session": ONE_SESSION, "individual": np.arange(1, len(kept) + 1).astype(str)})
    groups = groups.join(covariates.iloc[kept].reset_index(drop=True))
    observers = data.observers
    if observers and saw is not None:
        trials = pd.DataFrame({"distance": away, "transect": on, "seen": seen}).join(covariates)
        trials = trials[saw[:, 1] & observers.are_trials].reset_index(drop=True)
        observers = replace(observers, saw=saw[kept], trials=trials)
    detections = pd.DataFrame({"low": low, "high": high, "transect": on[kept]})
    detections = detections if visit is None else detections.assign(visit=visit[kept])
    return replace(data, detections=detections, animals=groups, observers=observers)
