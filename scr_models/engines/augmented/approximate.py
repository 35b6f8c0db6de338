"""The likelihood of mark-resight that `mle` maximises, with centres at the cells' own.

The marked animals' records are summed over their centres, exactly. The counts of anonymous animals are taken to be
independent about their expected values. They are not, since one animal visits many detectors, so the unmarked counts'
log-likelihood is divided by c-hat: the variance of their total, over what independence would give it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import gammaln, softmax

from scr_models.engines.augmented.graph import added_by_records
from scr_models.engines.augmented.nearness import REACH
from scr_models.likelihood import bursts
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import log_one_minus_exp
from scr_models.likelihood.runs import distinct_rows
from scr_models.likelihood.sampling import pick_each
from scr_models.limits import within_limit
from scr_models.model.notes import Note
from scr_models.model.protocols import Mark, Terms, unmarked
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.surveys.counts.survey import CountSurvey, Stage
from scr_models.surveys.counts.visits import UNIDENTIFIED, UNMARKED, Cameras
from scr_models.surveys.traps.blurring import identified_by_setting

FEW_PAIRS = 100_000  # of a place and a camera; with fewer, none is left out
ROOM = 1.15  # for sigma to grow in, before the search must begin again with a longer reach


class _Detectors(NamedTuple):
    """One stage's in one session. A *pair* is a trap under one setting."""

    rows: np.ndarray  # among the traps of all sessions
    xy: np.ndarray  # of each pair
    setting: np.ndarray
    pair: np.ndarray  # (trap, occasion)
    effort: np.ndarray  # (trap, occasion)

    @classmethod
    def of(cls, at: Cameras, settings: np.ndarray, session: int) -> "_Detectors":
        rows = np.flatnonzero(at.session == session)
        trap = np.indices(at.effort[rows].shape)[0].ravel()
        setting = np.broadcast_to(settings, at.effort.shape)[rows].ravel()
        first, pair = distinct_rows(trap, setting)
        return cls(rows, at.xy[rows][trap[first]], setting[first], pair.reshape(len(rows), -1), at.effort[rows])

    @property
    def by_occasion(self) -> np.ndarray:
        """The effort, as (pair, occasion)."""
        effort = np.zeros((len(self.xy), self.effort.shape[1]))
        np.add.at(effort, (self.pair, np.indices(self.pair.shape)[1]), self.effort)
        return effort


class _Nearest(NamedTuple):
    """For each of some points, as many of the nearest others as any has within reach."""

    distance: np.ndarray
    which: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, others: np.ndarray, reach: np.ndarray | float) -> "_Nearest":
        finder = KDTree(others)
        most = finder.query_ball_point(points, np.minimum(reach, 1e100), return_length=True).max(initial=1)
        return cls(*finder.query(points, k=list(range(1, most + 1))))


class _Placed(NamedTuple):
    """Some marked animals, with the places where each may be."""

    who: np.ndarray
    places: np.ndarray  # (animal, option)
    log_p: Array  # of each such place and the animal's records


class _Session(NamedTuple):
    """Its arrays are over *places*, each a kind of animal in a cell."""

    number: int
    cameras: _Detectors
    placed: list[_Placed]
    expected: Array  # the number of all animals
    marked: Array  # the expected number with marks
    unmarked: Array
    sighted: Array  # the identified sightings that one with marks would expect
    known: Array  # the expected number of animals with a record; 0 where the number marked is known


class _Exposed(NamedTuple):
    """The hazards of one stage in one session, as (place, near pair)."""

    stage: Stage
    at: _Detectors
    hazard_at: Callable[[np.ndarray, np.ndarray], Array]  # distances and settings; it adds the kinds as a first axis
    shape: Array  # of the bursts
    near: np.ndarray  # the pairs
    hazard: Array

    def summed(self, effort: np.ndarray) -> Array:
        """Over the pairs, each with this effort."""
        return (self.hazard * effort[self.near]).sum(axis=2).reshape((-1,))


class Approximate:
    """In a large survey, it leaves out the cells and traps that are out of reach at the values `near`."""

    sampler = None

    def __init__(self, survey: CountSurvey, c_hat: float, near: Values | None = None) -> None:
        self._survey = survey
        self._c_hat = c_hat
        self._kinds = survey.states.classes.kinds
        size = len(self._kinds.table) * len(survey.visiting.cell_session) * len(survey.visiting.cameras.xy)
        size //= len(survey.states.sessions)
        within_limit("cell-trap distances", size, "Use larger cells, or scr.fit.")
        self._reach = np.inf if near is None or size < FEW_PAIRS else ROOM * self._reach_at(near)

    def notes(self) -> Iterator[Note]:
        return iter(())

    def _reach_at(self, values: Values) -> float:
        log_sigma = self._survey.visiting.curves(values, np)[1].max()
        return float(REACH[self._survey.array.rule.falloff] * np.exp(min(log_sigma, 100)))

    def holds_at(self, values: Values) -> bool:
        return self._reach_at(values) <= self._reach

    def _at_cameras(self, values: Values, xp: Backend, distance: np.ndarray, setting: np.ndarray) -> Array:
        """The visits for each unit of effort."""
        theta = self._survey.visiting.curves(values, xp)[:, :, as_data(setting, xp)]
        return self._survey.array.rule.hazard(as_data(distance, xp), theta, xp) + 1e-200

    def _at_cages(self, values: Values, xp: Backend, distance: np.ndarray, setting: np.ndarray) -> Array:
        theta = self._survey.visiting.curves(values, xp)[:, :, as_data(setting, xp)]
        falling = self._survey.array.rule.predictor(as_data(distance, xp), theta, xp) - theta[0]
        return values["lam0_marking"] * xp.exp(falling) + 1e-200

    def _identified(self, values: Values, xp: Backend, distance: np.ndarray, setting: np.ndarray) -> Array:
        shares = identified_by_setting(self._survey.array, values, xp)
        return self._at_cameras(values, xp, distance, setting) * shares[as_data(setting, xp)]

    def _exposures(self, session: int, values: Values, xp: Backend) -> Iterator[_Exposed]:
        """That of the sighting, and that of any marking."""
        visiting = self._survey.visiting
        for stage, settings, hazard, shape in zip(
            self._survey.stages,
            (visiting.settings, visiting.usual_settings[session]),
            (self._identified, self._at_cages),
            (visiting.burst_shape(values, xp), None),
            strict=False,
        ):
            at = _Detectors.of(stage.at, settings, session)
            distance, near = _Nearest.of(self._survey.states.spaces[session].xy, at.xy, self._reach)
            hazard_at = partial(hazard, values, xp)
            yield _Exposed(stage, at, hazard_at, shape, near, hazard_at(distance, at.setting[near]))

    def _log_histories(
        self, exposed: _Exposed, who: np.ndarray, xy: np.ndarray, places: np.ndarray, xp: Backend
    ) -> Array:
        """What these animals' records add to the log of none. `places` is (kind, animal, option), at `xy`."""
        stage, at, hazard_at, shape, *_ = exposed
        animal, trap, occasion, count = _records_of(stage, who).T
        if not len(animal):
            return 0.0
        animal = np.searchsorted(who, animal)
        own = trap - at.rows[0], occasion
        distance = np.linalg.norm(xy[animal] - at.xy[at.pair[own], None], axis=2)
        visits = hazard_at(distance, at.setting[at.pair[own], None]) * at.effort[own][:, None]
        at_any = None
        if stage.marked.detector == "multi":
            by_occasion = xp.stack([exposed.summed(effort) for effort in at.by_occasion.T])
            at_any = by_occasion[as_data(occasion[None, :, None], xp), as_data(places[:, animal], xp)]
        added = added_by_records(stage.marked.detector, count[:, None], visits, at_any, shape, xp)
        if stage.marked.detector == "count" and shape is None:
            added = added - gammaln(count[:, None] + 1)
        is_own = np.arange(len(who))[:, None] == animal
        records = np.argsort(~is_own, axis=1, kind="stable")[:, : is_own.sum(axis=1).max()]
        return (added[:, as_data(records, xp)] * np.take_along_axis(1.0 * is_own, records, 1)[..., None]).sum(axis=2)

    def _log_fixes(self, values: Values, who: np.ndarray, xy: np.ndarray, xp: Backend) -> Array:
        """As (kind, animal, option)."""
        survey = self._survey
        rule = survey.array.rule
        log_p = 0.0
        for track in (track for track in (survey.tracks.linked if survey.tracks else ()) if track.caught in who):
            away = cdist(xy[np.searchsorted(who, track.caught)], track.fixes)
            log_sigma = survey.visiting.curves(values, xp)[1][:, survey.visiting.usual_settings[track.session]]
            each = rule.predictor(as_data(away, xp), (0, log_sigma[:, None, None]), xp).sum(axis=2)
            own = each - len(track.fixes) * rule.log_volume(log_sigma, 2)[:, None]
            log_p = log_p + (1.0 * (who == track.caught))[:, None] * own[:, None]
        return log_p

    def _options(self, session: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The marked animals, with the cells where each may be: near its records, or anywhere if it has none."""
        survey = self._survey
        cells = survey.states.spaces[session].xy
        who = np.flatnonzero(survey.marked_session == session)
        seen: dict[int, list[np.ndarray]] = {animal: [] for animal in who.tolist()}
        for stage in survey.stages:
            for animal, trap in _records_of(stage, who)[:, :2].tolist():
                seen[animal].append(stage.at.xy[trap])
        for track in survey.tracks.linked if survey.tracks else ():
            seen.get(track.caught, []).extend(track.fixes)
        has_records = np.array([bool(points) for points in seen.values()], dtype=bool)
        if has_records.any():
            boxes = np.array([[np.min(points, axis=0), np.max(points, axis=0)] for points in seen.values() if points])
            reach = self._reach + np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1) / 2
            yield who[has_records], _Nearest.of(boxes.mean(axis=1), cells, reach).which
        if not has_records.all():
            yield who[~has_records], np.tile(np.arange(len(cells)), (np.sum(~has_records), 1))

    def _placed(
        self, session: int, log_unseen: Array, exposures: list[_Exposed], values: Values, xp: Backend
    ) -> Iterator[_Placed]:
        """`log_unseen` is each place's weight as a marked animal's own, with the chance of no record."""
        space = self._survey.states.spaces[session]
        kinds = np.arange(len(self._kinds.table))
        for who, cells in self._options(session):
            places = kinds[:, None, None] * len(space) + cells
            is_allowed = np.array([np.isin(kinds, self._kinds.of_animal[one]) for one in who]).T
            log_p = log_unseen[as_data(places, xp)] - 1e30 * ~is_allowed[..., None]
            log_p = log_p + self._log_fixes(values, who, space.xy[cells], xp)
            for exposed in exposures:
                log_p = log_p + self._log_histories(exposed, who, space.xy[cells], places, xp)
            yield _Placed(who, *(one.swapaxes(0, 1).reshape((len(who), -1)) for one in (places, log_p)))

    def _session(self, session: int, total: Array, values: Values, xp: Backend) -> _Session:
        survey = self._survey
        n_marked = np.sum(survey.marked_session == session)
        log_weights = survey.visiting.log_weights(values, xp)[:, survey.array.habitat.cells_of(session)].ravel()
        weights = xp.exp(log_weights) * self._kinds.in_population.repeat(len(survey.states.spaces[session]))
        expected = total * weights
        exposures = list(self._exposures(session, values, xp))
        sighted, *markings = (one.summed(one.at.by_occasion.sum(axis=1)) for one in exposures)
        if markings:
            marked = expected * -xp.expm1(-markings[0])
            unmarked = expected - marked
            log_share = xp.log(total) + log_weights - markings[0]
            known = marked.sum()
        elif survey.natural:
            marked = expected * values["marked_share"]
            unmarked = expected - marked
            log_share = xp.log(total * values["marked_share"]) + log_weights
            known = (marked * -xp.expm1(-sighted)).sum()
        else:
            marked = n_marked * weights / weights.sum()
            unmarked = xp.maximum(expected.sum() - n_marked, 1e-6) * weights / weights.sum()
            log_share = log_weights - xp.log(weights.sum())
            known = 0.0
        placed = list(self._placed(session, log_share - sighted, exposures, values, xp))
        return _Session(session, exposures[0].at, placed, expected, marked, unmarked, sighted, known)

    def sessions(self, total: Array, values: Values, xp: Backend) -> list[_Session]:
        return [self._session(number, total, values, xp) for number in range(len(self._survey.states.sessions))]

    def _log_pool(self, pool: int, here: _Session, values: Values, xp: Backend) -> Array:
        survey = self._survey
        at = here.cameras
        counts = survey.pools[pool]
        y = counts.matrix[at.rows][at.effort > 0]
        space = survey.states.spaces[here.number]
        distance, cells = _Nearest.of(at.xy, space.xy, self._reach)
        animals = (here.unmarked if pool == UNMARKED else here.marked).reshape((-1, len(space)))
        visits = self._at_cameras(values, xp, distance, at.setting[:, None])
        if pool == UNIDENTIFIED:
            visits = visits * (1 - identified_by_setting(survey.array, values, xp)[as_data(at.setting[:, None], xp)])
        if counts.detector == "count":
            by_pair = (animals[:, as_data(cells, xp)] * visits).sum(axis=(0, 2))
            mean = by_pair[as_data(at.pair[at.effort > 0], xp)] * at.effort[at.effort > 0]
            return _log_counts(y, mean + 1e-200, survey.visiting.burst_shape(values, xp), xp).sum()
        pair, effort, place = _distinct_occasions(at)
        chances = -xp.expm1(-visits[:, as_data(pair, xp)] * effort[:, None])
        visitors = (animals[:, as_data(cells[pair], xp)] * chances).sum(axis=(0, 2))[as_data(place, xp)] + 1e-200
        return (y * log_one_minus_exp(visitors, xp) - (1 - y) * visitors).sum()

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        survey = self._survey
        of_marked = [survey.tracks.log_apart(values, xp).sum()] if survey.tracks and survey.tracks.apart else []
        of_counts = []
        for here in self.sessions(total, values, xp):
            each = sum(logsumexp(some.log_p, xp, axis=1).sum() for some in here.placed)
            lost = self._log_pool(UNIDENTIFIED, here, values, xp) if UNIDENTIFIED in survey.pools else 0.0
            of_marked.append(each - here.known + lost)
            of_counts.append(self._log_pool(UNMARKED, here, values, xp) / self._c_hat)
        return Terms({"marked": xp.stack(of_marked), "counts": xp.stack(of_counts)})

    def c_hat(self, total: float, values: Values) -> float:
        """As surveys with a Poisson N would show it, in which any known number of marks is fixed."""
        survey = self._survey
        shape = survey.visiting.burst_shape(values, np)
        within = 0.0
        between = 0.0
        for here in self.sessions(total, values, np):
            at = here.cameras
            distance = cdist(survey.states.spaces[here.number].xy, at.xy)
            visits = self._at_cameras(values, np, distance, at.setting[None]).reshape(-1, len(at.xy))
            if survey.counts.detector == "count":
                each = visits @ at.by_occasion.sum(axis=1) * (1 if shape is None else bursts.mean_burst(shape))
                within += here.unmarked @ each * (1 if shape is None else np.exp(1 / shape))
                between += here.unmarked @ each**2
            else:
                pair, effort, place = _distinct_occasions(at)
                chances = -np.expm1(-visits[:, pair] * effort)
                absent = np.exp(-here.unmarked @ chances)
                weights = np.bincount(place) * absent
                shared = np.expm1((chances.T * here.unmarked) @ chances)
                each = chances @ weights
                within += weights @ (1 - absent)
                between += weights @ shared @ weights - weights @ (absent * np.diag(shared))
            if survey.n_certain:  # the number of the unmarked then varies as much as that of all
                between += np.sum(survey.marked_session == here.number) * np.average(each, weights=here.expected) ** 2
        return float(1 + between / max(within, 1e-300))

    def draw_animals(self, total: float, values: Values, rng: np.random.Generator) -> np.ndarray:
        """Rows of kind, cell and whether it has marks, the known first. The counts do not place the others."""
        survey = self._survey
        known = np.zeros((survey.data.n, 3), dtype=int)
        others = []
        for session, here in enumerate(self.sessions(total, values, np)):
            n_cells = len(survey.states.spaces[session])
            first = np.array([0, survey.states.starts[session], 0])
            for who, options, log_p in here.placed:
                places = options[np.arange(len(who)), pick_each(softmax(log_p, axis=1), rng.random(len(who)))]
                known[who] = np.column_stack([*np.divmod(places, n_cells), np.ones_like(places)]) + first
            numbers = [here.unmarked, here.marked * np.exp(-here.sighted)][: 1 + bool(survey.natural)]
            for has_marks, expected in enumerate(numbers):
                places = np.repeat(np.arange(len(expected)), rng.poisson(np.clip(expected, 0, 1e4)))
                others.append(np.column_stack([*np.divmod(places, n_cells), 0 * places + has_marks]) + first)
        return np.vstack([known, *others])


def _log_counts(y: np.ndarray, visits: Array, shape: Array, xp: Backend) -> Array:
    if shape is None:
        return y * xp.log(visits) - visits - gammaln(y + 1)
    return bursts.log_probability(y, visits, shape, xp)


def _records_of(stage: Stage, who: np.ndarray) -> np.ndarray:
    """Rows of animal, trap, occasion and count."""
    rows = stage.marked.rows.to_numpy(dtype=int)
    return rows[np.isin(rows[:, 0], who)]


def _distinct_occasions(at: _Detectors) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pair and the effort of each distinct trap-occasion that ran; and the place of every one among those."""
    pair = at.pair[at.effort > 0]
    effort = at.effort[at.effort > 0]
    first, place = distinct_rows(pair, np.unique(effort, return_inverse=True)[1])
    return pair[first], effort[first], place
