"""The likelihood of mark-resight that `mle` maximises, with centres at the cells' own.

The marked animals' records are summed over their centres, exactly. The counts of anonymous animals are taken to be
independent about their expected values. They are not, since one animal visits many detectors, so the unmarked counts'
log-likelihood is divided by c-hat: the variance of their total, over what independence would give it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln, softmax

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


class _Session(NamedTuple):
    """Its arrays are over *places*, each a kind of animal in a cell."""

    who: np.ndarray  # the marked animals
    expected: Array  # the number of all animals
    log_share: Array  # the weight of each as a marked animal's own
    marked: Array  # the expected number with marks
    unmarked: Array
    log_seen: Array  # that the marked animals' records add, as (animal, place)
    known: Array  # the expected number of animals with a record; 0 where the number marked is known
    visits: Array  # to the cameras for each unit of effort, as (place, pair)
    cameras: _Detectors


class Approximate:
    sampler = None

    def __init__(self, survey: CountSurvey, c_hat: float) -> None:
        self._survey = survey
        self._c_hat = c_hat
        self._kinds = survey.states.classes.kinds
        size = len(self._kinds.table) * len(survey.visiting.cell_session) * len(survey.visiting.cameras.xy)
        within_limit("cell-trap distances", size / len(survey.states.sessions), "Use larger cells, or scr.fit.")

    def notes(self) -> Iterator[Note]:
        return iter(())

    def _hazard(self, values: Values, session: int, at: _Detectors, xp: Backend, *, of_marking: bool) -> Array:
        """For each unit of effort, as (place, pair)."""
        rule = self._survey.array.rule
        distance = as_data(cdist(self._survey.states.spaces[session].xy, at.xy), xp)
        theta = self._survey.visiting.curves(values, xp)[:, :, None, as_data(at.setting, xp)]
        if of_marking:
            hazard = values["lam0_marking"] * xp.exp(rule.predictor(distance, theta, xp) - theta[0])
        else:
            hazard = rule.hazard(distance, theta, xp)
        return hazard.reshape((-1, len(at.xy))) + 1e-200

    def _log_histories(
        self, stage: Stage, at: _Detectors, who: np.ndarray, hazard: Array, shape: Array, xp: Backend
    ) -> tuple[Array, Array]:
        """The expected detections in each place; and what each animal's records add to the log of none."""
        total = (hazard * at.by_occasion.sum(axis=1)).sum(axis=1)
        rows = stage.marked.rows.to_numpy(dtype=int)
        animal, trap, occasion, count = rows[np.isin(rows[:, 0], who)].T
        if not len(animal):
            return total, np.zeros((len(who), 1))
        trap = trap - at.rows[0]
        visits = xp.transpose(hazard)[as_data(at.pair[trap, occasion], xp)] * at.effort[trap, occasion, None]
        if stage.marked.detector == "proximity":
            added = log_one_minus_exp(visits, xp) + visits
        elif stage.marked.detector == "multi":
            at_any = xp.dot(at.by_occasion.T, xp.transpose(hazard))[as_data(occasion, xp)]
            added = xp.log(visits / at_any) + log_one_minus_exp(at_any, xp) + at_any
        else:
            added = _log_counts(count[:, None], visits, shape, xp) + visits
        return total, xp.dot(1.0 * (who[:, None] == animal), added)

    def _log_fixes(self, values: Values, who: np.ndarray, xp: Backend) -> Array:
        """As (animal, place)."""
        tracks = self._survey.tracks
        log_p = 0.0
        for track in (track for track in (tracks.linked if tracks else ()) if track.caught in who):
            away = cdist(self._survey.states.spaces[track.session].xy, track.fixes)
            rule = self._survey.array.rule
            log_sigma = self._survey.visiting.curves(values, xp)[1][
                :, self._survey.visiting.usual_settings[track.session]
            ]
            each = rule.predictor(as_data(away, xp), (0, log_sigma[:, None, None]), xp).sum(axis=2)
            own = each - len(track.fixes) * rule.log_volume(log_sigma, 2)[:, None]
            log_p = log_p + (1.0 * (who == track.caught))[:, None] * own.reshape((1, -1))
        return log_p

    def _session(self, session: int, total: Array, values: Values, xp: Backend) -> _Session:
        survey = self._survey
        visiting = survey.visiting
        n_cells = len(survey.states.spaces[session])
        who = np.flatnonzero(survey.marked_session == session)
        log_weights = visiting.log_weights(values, xp)[:, survey.array.habitat.cells_of(session)].ravel()
        weights = xp.exp(log_weights) * self._kinds.in_population.repeat(n_cells)
        expected = total * weights
        cameras = _Detectors.of(visiting.cameras, visiting.settings, session)
        visits = self._hazard(values, session, cameras, xp, of_marking=False)
        identified = identified_by_setting(survey.array, values, xp)[as_data(cameras.setting, xp)]
        sighting, *markings = survey.stages
        shape = visiting.burst_shape(values, xp)
        sighted, log_seen = self._log_histories(sighting, cameras, who, visits * identified, shape, xp)
        allowed = np.array([np.isin(range(len(self._kinds.table)), self._kinds.of_animal[one]) for one in who])
        log_seen = log_seen - sighted + self._log_fixes(values, who, xp)
        log_seen = log_seen - 1e30 * ~allowed.reshape(len(who), len(self._kinds.table)).repeat(n_cells, axis=1)
        if markings:
            cages = _Detectors.of(markings[0].at, visiting.usual_settings[session], session)
            hazard = self._hazard(values, session, cages, xp, of_marking=True)
            caught, log_caught = self._log_histories(markings[0], cages, who, hazard, None, xp)
            marked = expected * -xp.expm1(-caught)
            log_share = xp.log(total) + log_weights
            return _Session(
                who,
                expected,
                log_share,
                marked,
                expected - marked,
                log_seen + log_caught - caught,
                marked.sum(),
                visits,
                cameras,
            )
        if survey.natural:
            marked = expected * values["marked_share"]
            log_share = xp.log(total * values["marked_share"]) + log_weights
            known = (marked * -xp.expm1(-sighted)).sum()
            return _Session(who, expected, log_share, marked, expected - marked, log_seen, known, visits, cameras)
        shares = weights / weights.sum()
        unmarked = xp.maximum(expected.sum() - len(who), 1e-6) * shares
        log_share = log_weights - xp.log(weights.sum())
        return _Session(who, expected, log_share, len(who) * shares, unmarked, log_seen, 0.0, visits, cameras)

    def sessions(self, total: Array, values: Values, xp: Backend) -> list[_Session]:
        return [self._session(number, total, values, xp) for number in range(len(self._survey.states.sessions))]

    def _log_pool(self, pool: int, here: _Session, values: Values, xp: Backend) -> Array:
        survey = self._survey
        at = here.cameras
        counts = survey.pools[pool]
        y = counts.matrix[at.rows][at.effort > 0]
        animals = here.unmarked if pool == UNMARKED else here.marked
        visits = here.visits
        if pool == UNIDENTIFIED:
            visits = visits * (1 - identified_by_setting(survey.array, values, xp)[as_data(at.setting, xp)])
        if counts.detector == "count":
            mean = (animals[:, None] * visits).sum(axis=0)[as_data(at.pair[at.effort > 0], xp)] * at.effort[
                at.effort > 0
            ]
            return _log_counts(y, mean + 1e-200, survey.visiting.burst_shape(values, xp), xp).sum()
        chances, place = _chances_of_a_visit(at, visits, xp)
        visitors = (animals[:, None] * chances).sum(axis=0)[as_data(place, xp)] + 1e-200
        return (y * log_one_minus_exp(visitors, xp) - (1 - y) * visitors).sum()

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        survey = self._survey
        of_marked = [survey.tracks.log_apart(values, xp).sum()] if survey.tracks and survey.tracks.apart else []
        of_counts = []
        for here in self.sessions(total, values, xp):
            each = logsumexp(here.log_share + here.log_seen, xp, axis=1).sum() if len(here.who) else 0.0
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
            if survey.counts.detector == "count":
                each = here.visits @ at.by_occasion.sum(axis=1) * (1 if shape is None else bursts.mean_burst(shape))
                within += here.unmarked @ each * (1 if shape is None else np.exp(1 / shape))
                between += here.unmarked @ each**2
            else:
                chances, place = _chances_of_a_visit(at, here.visits, np)
                absent = np.exp(-here.unmarked @ chances)
                weights = np.bincount(place) * absent
                shared = np.expm1((chances.T * here.unmarked) @ chances)
                each = chances @ weights
                within += weights @ (1 - absent)
                between += weights @ shared @ weights - weights @ (absent * np.diag(shared))
            if survey.n_certain:  # the number of the unmarked then varies as much as that of all
                between += len(here.who) * np.average(each, weights=here.expected) ** 2
        return float(1 + between / max(within, 1e-300))

    def draw_animals(self, total: float, values: Values, rng: np.random.Generator) -> np.ndarray:
        """Rows of kind, cell and whether it has marks, the known first. The counts do not place the others."""
        survey = self._survey
        known = np.zeros((survey.data.n, 3), dtype=int)
        others = []
        for session, here in enumerate(self.sessions(total, values, np)):
            n_cells = len(survey.states.spaces[session])
            first = np.array([0, survey.states.starts[session], 0])
            places = pick_each(softmax(here.log_share + here.log_seen, axis=1), rng.random(len(here.who)))
            known[here.who] = np.column_stack([*np.divmod(places, n_cells), np.ones_like(places)]) + first
            numbers = [here.unmarked]
            if survey.natural:
                identified = identified_by_setting(survey.array, values, np)[here.cameras.setting]
                numbers.append(here.marked * np.exp(-here.visits @ (identified * here.cameras.by_occasion.sum(axis=1))))
            for has_marks, expected in enumerate(numbers):
                places = np.repeat(np.arange(len(expected)), rng.poisson(np.clip(expected, 0, 1e4)))
                others.append(np.column_stack([*np.divmod(places, n_cells), 0 * places + has_marks]) + first)
        return np.vstack([known, *others])


def _log_counts(y: np.ndarray, visits: Array, shape: Array, xp: Backend) -> Array:
    if shape is None:
        return y * xp.log(visits) - visits - gammaln(y + 1)
    return bursts.log_probability(y, visits, shape, xp)


def _chances_of_a_visit(at: _Detectors, visits: Array, xp: Backend) -> tuple[Array, np.ndarray]:
    """As (place, distinct trap-occasion); and the place among those of each trap-occasion that ran."""
    pair = at.pair[at.effort > 0]
    effort = at.effort[at.effort > 0]
    first, place = distinct_rows(pair, np.unique(effort, return_inverse=True)[1])
    return -xp.expm1(-visits[:, as_data(pair[first], xp)] * effort[first]), place
