"""The likelihood of any linked surveys of a closed population, in plain array arithmetic.

It serves the surveys that have few places to sum over. For the others it is slow, and is the standard that the kernel
must meet. A *case* is an animal as one of the kinds that it may be.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from scr_models.engines.summed import Summing
from scr_models.likelihood.arrays import Array, Backend, Tensor, as_data
from scr_models.likelihood.kernel.passes import LEAST_DETECTABLE
from scr_models.likelihood.sampling import pick_each
from scr_models.model.draws import Draws
from scr_models.model.protocols import Exposure, Mark, Observable, RecordTerms, Sampled, Terms, unmarked
from scr_models.model.records import for_each_animal
from scr_models.model.replicates import by_length
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.surveys.census import CensusSurvey
from scr_models.surveys.traps.collars import Tracks

MOST_KEPT = 4000  # cases of animals of unknown kind, whose likelihoods a sampler keeps with each draw


class _Cases(NamedTuple):
    """Those of one session, animal by animal."""

    record: np.ndarray
    animal: np.ndarray
    kind: np.ndarray


class _Joint(NamedTuple):
    """The log of P(kind, place, records) for the cases of one session."""

    log_p: Array  # (case, place)
    places: np.ndarray  # among those of all sessions, in a shape that broadcasts to that


class Dense(Summing):
    @cached_property
    def _cases(self) -> list[_Cases]:
        options = [self.states.classes.kinds.of_animal[animal] for animal in self.firsts]
        record = np.repeat(np.arange(len(options)), [len(kinds) for kinds in options])
        every = _Cases(record, self.firsts[record], np.concatenate([np.zeros(0, dtype=int), *options]))
        sessions = self.linked.sessions[every.animal]
        return [_Cases(*(part[sessions == k] for part in every)) for k in range(len(self.states.sessions))]

    @cached_property
    def _kinds(self) -> np.ndarray:
        """Of the cases of all sessions."""
        return np.concatenate([cases.kind for cases in self._cases])

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The records with each number of cases, and those cases."""
        record = np.concatenate([cases.record for cases in self._cases])
        return by_length(np.split(np.argsort(record, kind="stable"), np.cumsum(np.bincount(record))[:-1]))

    def _by_record(self, by_case: Array, xp: Backend) -> Array:
        """The log of the sum over each record's cases."""
        sums = []
        for _, cases in self._blocks:
            own = by_case[as_data(cases, xp)]
            sums.append(logsumexp(own, xp, axis=1) if cases.shape[1] > 1 else own[:, 0])
        order = np.argsort(np.concatenate([records for records, _ in self._blocks]))
        return xp.concatenate(sums)[as_data(order, xp)]

    def _log_missed(self, values: Values, session: int, xp: Backend) -> Array:
        return reduce(add, [survey.log_missed(values, session, xp) for survey in self.linked.surveys])

    def _log_places(self, weights: Array, session: int, xp: Backend) -> Array:
        """Of a session's places, as (layer, place)."""
        starts = self.states.starts
        return weights.reshape((-1, starts[-1]))[:, starts[session] : starts[session + 1]]

    def _detectable(self, values: Values, weights: Array, xp: Backend) -> Array:
        layers = as_data(self.states.classes.layer_of_kind, xp)
        by_session = []
        for session in range(len(self.states.sessions)):
            shares = xp.exp(self._log_places(weights, session, xp))[layers]
            by_session.append((shares * -xp.expm1(self._log_missed(values, session, xp))).sum(axis=1))
        return xp.maximum(xp.stack(by_session), LEAST_DETECTABLE)

    def _of_survey(self, number: int, values: Values, session: int, xp: Backend) -> RecordTerms:
        """One survey's terms for each case, which are those of no record where it missed the animal."""
        survey = self.linked.surveys[number]
        cases = self._cases[session]
        row_of_animal = np.full(len(self.linked.animals), -1)
        row_of_animal[self.linked.rows[number]] = np.arange(len(self.linked.rows[number]))
        rows = row_of_animal[cases.animal]
        is_seen = rows >= 0
        if is_seen.all():
            return survey.log_likelihood(values, session, rows, cases.kind, xp)
        everywhere = np.zeros((len(self.states.classes.kinds.table), np.diff(self.states.starts)[session]))
        parts = [(survey.log_missed(values, session, xp) + everywhere)[as_data(cases.kind[~is_seen], xp)]]
        if is_seen.any():
            parts.append(
                survey.log_likelihood(values, session, rows[is_seen], cases.kind[is_seen], xp).log_p + everywhere[0]
            )
        return RecordTerms(xp.concatenate(parts)[as_data(np.argsort(np.argsort(is_seen, kind="stable")), xp)])

    def _of_collars(self, tracks: Tracks, values: Values, session: int, xp: Backend) -> Array:
        """The log-likelihood of the linked fixes, which rule out the cells far from them."""
        cases = self._cases[session]
        index = np.zeros((len(cases.kind), np.diff(self.states.starts)[session]), dtype=int)
        parts = [as_data(np.array([0, -1e30]), xp)]
        for track in tracks.linked:
            if len(own := np.flatnonzero(cases.animal == track.caught)):
                index[own] = 1
                index[own[:, None], track.cells] = (
                    index.max() + 1 + np.arange(len(own) * len(track.cells)).reshape(len(own), -1)
                )
                parts.append(tracks.log_fixes(track, values, xp).ravel())
        return xp.concatenate(parts)[as_data(index, xp)]

    def _joint(self, values: Values, log_kinds: Array, weights: Array, xp: Backend) -> Iterator[_Joint]:
        starts = self.states.starts
        for session, cases in enumerate(self._cases):
            if not len(cases.kind):
                continue
            each = [self._of_survey(number, values, session, xp) for number in range(len(self.linked.surveys))]
            log_p = reduce(add, [terms.log_p for terms in each])
            for tracks in self.linked.collars.values():
                log_p = log_p + self._of_collars(tracks, values, session, xp)
            allowed = each[0].places  # a survey that allows only some places is never linked
            places = starts[session] + (np.arange(np.diff(starts)[session])[None] if allowed is None else allowed)
            of_layers = self.states.classes.layer_of_kind[cases.kind, None] * starts[-1] + places
            yield _Joint(log_p + log_kinds[as_data(cases.kind, xp)][:, None] + weights[as_data(of_layers, xp)], places)

    def _by_case(self, joints: Iterable[_Joint], xp: Backend) -> Array:
        sums = [logsumexp(log_p, xp, axis=1) if places.shape[1] > 1 else log_p[:, 0] for log_p, places in joints]
        return xp.concatenate(sums)

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        classes = self.states.classes
        log_kinds = mark("log_kinds", classes.kind_weights(values, xp))
        weights = mark("weights", self.states.place_weights(values, xp))
        detectable = mark("detectable", self._detectable(values, weights, xp))
        detected_as = log_kinds + xp.log(detectable.sum(axis=0))
        log_p_star = logsumexp(detected_as[: int(classes.kinds.in_population.sum())], xp)
        log_p_star = mark("log_p_star", xp.minimum(log_p_star, 0.0))
        if not len(self.firsts):
            return Terms({"y": as_data(np.zeros(0), xp)}, log_p_star)
        by_case = mark("cases", self._by_case(self._joint(values, log_kinds, weights, xp), xp))
        recorded = self._by_record(detected_as[as_data(self._kinds, xp)], xp)
        log_p = {"y": mark("histories", self._by_record(by_case, xp) - recorded)}
        if classes.recorded_traits:
            log_p["covariates"] = mark("covariates", recorded - log_p_star)
        return Terms({name: for_each_animal(part, self.records, xp) for name, part in log_p.items()}, log_p_star)

    def exposure(self, values: Values) -> Exposure:
        shape = len(self.states.classes.kinds.table), 1

        @cache
        def hazards(session: int) -> np.ndarray:
            return (
                -self._log_missed(values, session, np) * np.ones(shape) * np.ones(np.diff(self.states.starts)[session])
            )

        detectable = self._detectable(values, self.states.place_weights(values, np), np)
        return Exposure(detectable, lambda session, kind: np.minimum(hazards(session)[kind], 1e3))

    @cached_property
    def _unknown(self) -> np.ndarray:
        """The cases of the records that may be of several kinds, block by block."""
        return np.concatenate(
            [np.zeros(0, dtype=int), *(cases.ravel() for _, cases in self._blocks if cases.shape[1] > 1)]
        )

    def _drawn_cases(self, of_unknown: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """One case of each record, from the likelihoods of the `_unknown`. Both have a row for each draw."""
        drawn = np.zeros(uniforms.shape, dtype=int)
        for records, cases in self._blocks:
            option: Any = 0
            if cases.shape[1] > 1:
                log_p, of_unknown = np.split(of_unknown, [cases.size], axis=1)
                log_p = log_p.reshape(-1, *cases.shape)
                option = pick_each(np.exp(log_p - log_p.max(axis=2, keepdims=True)), uniforms[:, records])
            drawn[:, records] = cases[np.arange(len(records)), option]
        return drawn

    def _kept(self, marked: Mapping[str, Array], xp: Backend) -> dict[str, Array]:
        kept = {name: marked[name] for name in ("histories", "log_p_star", "log_kinds", "detectable")}
        return kept | {"shares": self.states.kind_sessions(marked["weights"], xp)}

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor] | None:
        if "cases" not in marked or len(self._unknown) > MOST_KEPT or self._known_cells is None:
            return None
        return self._kept(marked, pt) | {"unknown": marked["cases"][self._unknown]}

    @cached_property
    def _known_cells(self) -> np.ndarray | None:
        """Each case's, unless a record allows several."""
        if not self.states.habitat:
            return self.linked.sessions[np.concatenate([cases.animal for cases in self._cases])]
        (survey, *_) = self.linked.surveys
        return survey.cells if isinstance(survey, CensusSurvey) else None

    def states_in(self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None) -> Sampled:
        if sampled is None or self._known_cells is None:
            return super().states_in(draws, None, rng, cores)
        cases = self._drawn_cases(sampled["unknown"], rng.random((draws.size, len(self.firsts))))
        return {**sampled, "kind": self._kinds[cases], "cell": self._known_cells[cases, None]}

    def _marked(self, values: Values) -> dict[str, np.ndarray]:
        marked: dict[str, np.ndarray] = {}
        self.terms(None, values, np, marked.setdefault)
        return marked

    def _place_shares(
        self, values: Values, marked: Mapping[str, np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each case in turn: its places, and its chance of being in each."""
        for log_p, places in self._joint(values, marked["log_kinds"], marked["weights"], np):
            yield from zip(np.broadcast_to(places, log_p.shape), softmax(log_p, axis=1), strict=True)

    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        marked = self._marked(values)
        (cases,) = self._drawn_cases(marked["cases"][None, self._unknown], uniforms[None, : len(self.firsts), 0])
        if self._known_cells is None:
            each = list(self._place_shares(values, marked))
            cells = [each[case][0][pick_each(each[case][1], u)] for case, u in zip(cases, uniforms[:, 1], strict=False)]
        else:
            cells = list(self._known_cells[cases])
        return self._kept(marked, np) | {"kind": self._kinds[cases], "cell": np.array(cells)[:, None]}

    def surface(self, values: Values, kinds: np.ndarray) -> tuple[Exposure, np.ndarray]:
        marked = self._marked(values)
        record = np.concatenate([cases.record for cases in self._cases])
        shares = np.exp(marked["cases"] - self._by_record(marked["cases"], np)[record]) * kinds[self._kinds]
        counts = np.zeros(self.states.starts[-1])
        for log_p, places in self._joint(values, marked["log_kinds"], marked["weights"], np):
            own, shares = np.split(shares, [len(log_p)])
            np.add.at(counts, np.broadcast_to(places, log_p.shape), own[:, None] * softmax(log_p, axis=1))
        return self.exposure(values), counts

    def dense(self) -> Observable:
        return self
