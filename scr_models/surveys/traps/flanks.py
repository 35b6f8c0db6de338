"""Photographs from single cameras, where a left and a right flank may be one animal.

Each side is a stream of detections with its share of the hazard, so each camera is listed once for each stream.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.errors import DataError, listing
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import GAUSSIAN, LINEAR, LOG_HAZARD
from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.sampling import cohort, draw_histories
from scr_models.model.defaults import Default, beta
from scr_models.model.draws import Draw
from scr_models.model.notes import Check, Finding, FitTest, Method, Note, Tally
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.records import trapped_animals
from scr_models.surveys.traps.replicates import in_runs
from scr_models.tables.signs import BOTH, LEFT, RIGHT

ALL_PAIRS = 2000  # up to so many, none is ruled out by its distance
# The farthest apart that two flanks are tried, in standard errors of the gap between their mean places.
REACH = {GAUSSIAN: 4.7, LINEAR: 11.0}
LEAST_SIGMA_SHARE = 0.85  # of the fitted sigma, that the one which ruled out pairs must reach


def gaps_between(data: Captures, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Between the mean places of these IDs, in sigmas over the root of their numbers of records; as (left, right)."""
    places = pd.DataFrame(data.detection_xy).groupby(data.detections["animal"].to_numpy())
    means = places.mean().to_numpy()
    sizes = places.size().to_numpy()
    return cdist(means[left], means[right]) / np.sqrt(1 / sizes[left, None] + 1 / sizes[right])


def possible_pairs(array: TrapArray, values: Values, widening: float) -> np.ndarray:
    """The pairs that may be one animal, were sigma so many times the widest under these values."""
    flanks = array.data.flanks
    kinds = array.states.classes.kinds
    left, right = (np.flatnonzero(flanks.side == side) for side in (LEFT, RIGHT))
    may_be = np.array([np.isin(range(len(kinds.table)), own) for own in kinds.of_animal], dtype=float)
    possible = flanks.may_be_one(array.data.animals) & (may_be[left] @ may_be[right].T > 0)
    if possible.sum() > ALL_PAIRS and (reach := REACH.get(array.rule.falloff)):
        possible &= gaps_between(array.data, left, right) < reach * widening * np.exp(array.theta(values)[1].max())
    return np.column_stack([ids[places] for ids, places in zip((left, right), np.nonzero(possible), strict=True)])


def refuse_what_needs_whole_animals(array: TrapArray) -> None:
    data = array.data
    is_whole = array.data.flanks.side == BOTH
    collared = data.telemetry.among(data.animals) if data.telemetry else np.zeros(0, dtype=int)
    in_hand = np.append(collared[collared >= 0], data.detections["animal"][data.detections["removed"]]).astype(int)
    if names := list(data.animals["individual"].iloc[in_hand[~is_whole[in_hand]]]):
        raise DataError(
            f"Animal {listing(map(repr, names))} was collared or removed, but is known by one flank. Give it a 1 in "
            "both_flanks_known."
        )
    measured = [trait.name for trait in array.states.classes.traits if trait.distribution != "categorical"]
    reasons = {
        "the response bk, since each side is a stream of its own": "bk" in array.behaviours,
        "traps that hold their animal": data.fitted_as == "multi",
        "totals at proximity detectors": data.totals and data.detector == "proximity",
        f"the measurement {listing(measured)}, in which two flanks of one animal would differ": measured,
        "costs or distances of your own in several sessions": array.measure != "straight" and len(data.sessions) > 1,
    }
    if found := [reason for reason, holds in reasons.items() if holds]:
        raise DataError(f"Flanks cannot be combined with {found[0]}. Leave that out, or keep the animals of one flank.")
    if (data.flanks.rows["side"] == BOTH).any() and array.rule.scale != LOG_HAZARD:
        raise DataError(
            f"Photographs of both flanks take a share of the hazard, which {array.detection!r} does not give. "
            "Use 'halfnormal_hazard' or 'exponential_hazard'."
        )


def flank_defaults(data: Captures) -> dict[str, Default]:
    assert data.flanks is not None
    are_both = data.flanks.rows["side"] == BOTH
    return {"both_share": beta(1, 1, start=(are_both.sum() + 1) / (len(are_both) + 2))} if are_both.any() else {}


def distinct_cells(pairs: np.ndarray, cells: np.ndarray, match: np.ndarray) -> np.ndarray:
    """The drawn cells, with -1 for each right ID that is paired, and so is there already as its left."""
    cells = cells.copy()
    draw, left = np.nonzero(match >= 0)
    cells[draw, pairs[match[draw, left], 1]] = -1
    return cells


class Streams:
    """Half of the hazard goes to each side. Any share of both sides at once is a setting of its own."""

    def __init__(self, array: TrapArray) -> None:
        self.array = array
        rows = array.data.flanks.rows
        self.n = 3 if (rows["side"] == BOTH).any() else 2
        self._first_traps = np.cumsum([0, *(len(layout.traps) for layout in array.layouts)])
        self._sessions = array.data.animal_sessions[rows["animal"]]
        # Each detection's `animal`, `trap` among those of all sessions, `side` and `count`.
        self.records = rows.assign(trap=rows["trap"] + self._first_traps[self._sessions])

    @cached_property
    def encounters(self) -> Encounters:
        """With a history for each ID."""
        plain = self.array.encounters
        ids = trapped_animals(self.array.data, self.array.states.classes.kinds.of_animal)
        rows = self.array.data.flanks.rows
        n_traps = np.diff(self._first_traps)[self._sessions]
        records = np.column_stack([rows["side"] * n_traps + rows["trap"], rows["occasion"], rows["count"]])
        for number, own in rows.groupby("animal").indices.items():
            trap, occasion, count = records[own].T
            ids[number] = replace(ids[number], trap=trap, occasion=occasion, count=count.astype(float))
        sessions = [
            replace(
                one,
                traps=np.tile(one.traps, (self.n, 1)),
                effort=np.vstack([one.effort / 2, one.effort / 2, one.effort][: self.n]),
                setting=np.vstack([one.setting, one.setting, one.setting + plain.n_settings][: self.n]),
            )
            for one in plain.sessions
        ]
        return replace(plain, sessions=sessions, animals=ids, n_settings=plain.n_settings * (self.n - 1))

    def theta(self, values: Values, xp: Backend = np) -> Array:
        theta = self.array.theta(values, xp)
        if self.n == 2:
            return theta
        theta = theta.reshape((3, -1, self.array.n_settings))
        share = values["both_share"]
        of_intercept = as_data(np.array([1.0, 0, 0])[:, None, None], xp)
        by_stream = [theta + of_intercept * log_share for log_share in (xp.log1p(-share), xp.log(share))]
        return xp.concatenate(by_stream, axis=2).reshape((3, -1))

    def cell_distances(self, values: Values, xp: Backend = np) -> Array:
        return xp.concatenate([self.array.cell_distances(values, xp)] * self.n)

    @property
    def y(self) -> np.ndarray:
        return self.totals_of(self.records)

    def totals_of(self, records: pd.DataFrame) -> np.ndarray:
        """The photographs at each trap, by side."""
        totals = np.zeros((self._first_traps[-1], self.n), dtype=np.int32)
        np.add.at(totals, (records["trap"], records["side"]), records["count"])
        return totals

    def new_records(
        self, values: Values, kinds: np.ndarray, cells: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Those of a new survey of these animals, in the form of `records`."""
        survey = self.encounters
        theta = self.theta(values)
        distances = self.cell_distances(values)
        sessions = np.searchsorted(survey.cell_starts, cells, side="right") - 1
        parts = []
        for session, layout in enumerate(self.array.layouts):
            for who in in_runs(np.flatnonzero(sessions == session), survey.sessions[session].effort, survey.detector):
                animals = cohort(survey, distances, session, kinds[who], cells[who] - survey.cell_starts[session])
                animal, trap, _, count = draw_histories(survey, theta, animals, rng).T
                side, trap = np.divmod(trap, len(layout.traps))
                parts.append(np.column_stack([who[animal], trap + self._first_traps[session], side, count]))
        return pd.DataFrame(np.concatenate(parts), columns=["animal", "trap", "side", "count"])


def _frequencies(records: pd.DataFrame) -> np.ndarray:
    """How many flanks were photographed once, twice, and so on."""
    totals = records.groupby(["animal", "side"])["count"].sum()
    return np.bincount(np.digitize(totals, [2, 3, 4, 6, 10]), minlength=6)


def _traps_visited(records: pd.DataFrame) -> np.ndarray:
    return np.bincount(np.minimum(records.groupby(["animal", "side"])["trap"].nunique(), 5) - 1, minlength=5)


def _flank_totals(streams: Streams, pairs: np.ndarray, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    """A new survey of all the draw's animals, against the real one. No tally needs to know the pairing."""
    cells = distinct_cells(pairs, draw.cells[None], draw.draws.latent("match")[[draw.number]])[0]
    surveys = streams.records, streams.new_records(draw.values, draw.kinds[cells >= 0], cells[cells >= 0], rng)
    observed, replicated = map(streams.totals_of, surveys)
    yield Tally("trap_totals", observed.sum(axis=1), replicated.sum(axis=1))
    yield Tally("flank_totals", observed.sum(axis=0), replicated.sum(axis=0))
    yield Tally("flank_frequencies", *map(_frequencies, surveys))
    yield Tally("traps_visited", *map(_traps_visited, surveys))


def _check_pairs(array: TrapArray, pairs: np.ndarray, spec: Specification, values: Values) -> Iterator[Finding]:
    if len(possible_pairs(array, values, LEAST_SIGMA_SHARE)) > len(pairs):
        problem = "Sigma came out far above its first guess, by which pairs of distant flanks were ruled out."
        yield Finding("pairs", problem, "Fix sigma near its estimate with priors=, and see whether N moves.")


def flank_notes(array: TrapArray, pairs: np.ndarray) -> Iterator[Note]:
    left, right, _ = np.bincount(array.data.flanks.side, minlength=3)
    yield Method(
        f"Of those IDs, {left} were known only by the left flank and {right} only by the right, and we summed over "
        "the ways in which they may pair."
    )
    yield papers.FLANKS
    yield Check({"pairs": "Was every plausible pair of flanks tried?"}, partial(_check_pairs, array, pairs))
    yield FitTest(partial(_flank_totals, Streams(array), pairs))
