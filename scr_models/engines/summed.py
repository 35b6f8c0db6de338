"""What the engines share that sum over each animal's kind and place in a closed population.

Surveys of the same animals add their log-likelihoods before that sum. The animals that were never detected are summed
out too, so the likelihood is that of their number `n`, and of each one's records given that it was detected.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.engines.numbers import pointwise, states_of_draws, undetected_numbers
from scr_models.engines.tallies import Clustering, covariate_totals, session_totals
from scr_models.likelihood.arrays import Array, Backend
from scr_models.limits import within_limit
from scr_models.model.draws import Draw, Draws
from scr_models.model.graph import animal_coords, observed_covariates
from scr_models.model.joining import rows_among
from scr_models.model.notes import Alike, Estimate, FitTest, Note, Quantity, Realised, Tally, Total, notes_of
from scr_models.model.protocols import (
    Completion,
    CountsAnimals,
    Drawn,
    Exposed,
    Exposure,
    IndividualSurvey,
    Mark,
    Observed,
    Sampled,
    Sampler,
    SumsOut,
    Terms,
    unmarked,
)
from scr_models.model.replicates import new_animals, new_covariates
from scr_models.model.specification import SameAnimals, Specification
from scr_models.model.states import Animals
from scr_models.parameters.algebra import Values
from scr_models.surveys.transects.sightings import Sightings
from scr_models.surveys.traps.collars import Tracks
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.threads import in_threads


class SharedAnimals:
    """Surveys in which an ID is one animal."""

    def __init__(self, same: SameAnimals, surveys: Sequence[IndividualSurvey]) -> None:
        self.animals = same.animals
        self.states = same.states
        self.surveys = surveys
        self.sessions = same.states.sessions_of(same.animals)

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """For each survey, its animals' rows among all."""
        if len(self.surveys) == 1 and self.surveys[0].animals is self.animals:
            return [np.arange(len(self.animals))]
        return [rows_among(survey.animals, self.animals) for survey in self.surveys]

    @cached_property
    def collars(self) -> dict[str, Tracks]:
        """By survey. A collar is linked to its animal's records in any of the surveys."""
        kinds = self.states.classes.kinds.of_animal
        with_fixes = (one for one in self.surveys if isinstance(one, TrapSurvey) and one.tracks)
        return {one.name: Tracks(one.array, self.animals, kinds) for one in with_fixes}

    def side_by_side(self, rows: Sequence[np.ndarray], each: Sequence[np.ndarray]) -> np.ndarray:
        """One `y` of all the surveys, from that of each for the animals of these rows."""
        blocks = [np.zeros((len(self.animals), *own.shape[1:]), dtype=own.dtype) for own in each]
        for block, places, own in zip(blocks, rows, each, strict=True):
            block[places] = own
        return np.concatenate(blocks, axis=-1)

    @cached_property
    def y(self) -> Observed:
        return Observed(self.surveys[0].y.dims, self.side_by_side(self.rows, [one.y.value for one in self.surveys]))

    @cached_property
    def coords(self) -> dict[str, ArrayLike]:
        columns: dict[str, ArrayLike] = dict(self.surveys[0].coords)
        for dim in columns if self.surveys[0].name else ():
            columns[dim] = [f"{one.name}/{label}" for one in self.surveys for label in np.ravel(one.coords[dim])]
        return animal_coords(self.states, self.animals) | columns


class Summing(ABC):
    """An engine says how it computes the likelihood, and draws each animal's state. The rest follows here."""

    sampler: Sampler | None = None

    def __init__(self, linked: SharedAnimals, alone: Sequence[SumsOut] = ()) -> None:
        """Where several surveys are linked, `alone` has an engine of each."""
        self.linked = linked
        self.states = linked.states
        self._alone = alone

    @abstractmethod
    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms: ...

    @abstractmethod
    def exposure(self, values: Values) -> Exposure: ...

    @abstractmethod
    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        """Each record's `histories`, `kind` and `cell`; and `log_p_star`, `log_kinds`, `shares` and `detectable`."""

    @abstractmethod
    def surface(self, values: Values, kinds: np.ndarray) -> tuple[Exposure, np.ndarray]:
        """With the exposure, the expected number of detected animals in each cell, of the kinds marked 1."""

    @cached_property
    def records(self) -> np.ndarray | None:
        survey, *others = self.linked.surveys
        return None if others else next((note.records for note in notes_of(survey, Alike)), None)

    @cached_property
    def firsts(self) -> np.ndarray:
        """One animal of each record."""
        return (
            np.arange(len(self.linked.animals))
            if self.records is None
            else np.unique(self.records, return_index=True)[1]
        )

    @property
    def draw_size(self) -> float:
        return len(self.linked.animals)

    @property
    def observed(self) -> dict[str, Observed]:
        n = Observed((), np.array(len(self.linked.animals)))
        return {"n": n, "y": self.linked.y} | observed_covariates(self.states.classes)

    @property
    def coords(self) -> dict[str, ArrayLike]:
        return self.linked.coords

    @property
    def units(self) -> dict[str, list[str]]:
        return {"y": cast(list[str], self.coords["individual"])}

    def _detected_by(self, values: Values, animals: Animals, rng: np.random.Generator) -> np.ndarray:
        """A draw of which surveys detect each of these animals, as (survey, animal), given that some survey does."""
        if not self._alone:
            return np.ones((1, len(animals.kind)), dtype=bool)
        hazards = np.zeros((len(self._alone), len(animals.kind)))
        for own, engine in zip(hazards, self._alone, strict=True):
            exposure = engine.exposure(values)
            for session, kind in np.unique(np.column_stack([animals.session, animals.kind]), axis=0):
                alike = (animals.session == session) & (animals.kind == kind)
                own[alike] = exposure.hazard(session, kind)[animals.place[alike]] + 1e-300
        from_here = -np.expm1(-np.cumsum(hazards[::-1], axis=0)[::-1])
        detected = np.zeros(hazards.shape, dtype=bool)
        for place, hazard in enumerate(hazards):
            given = np.where(detected.any(axis=0), 1, from_here[place])
            detected[place] = rng.random(len(hazard)) * given < -np.expm1(-hazard)
        return detected

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        exposure = self.exposure(values)
        if name == "covariates":
            return new_covariates(self.states.classes, values, exposure, rng)
        animals = new_animals(self.states, values, exposure, rng)
        rows = [np.flatnonzero(who) for who in self._detected_by(values, animals, rng)]
        pairs = zip(self.linked.surveys, rows, strict=True)
        return self.linked.side_by_side(
            rows, [survey.replicate(values, animals.some(who), rng) for survey, who in pairs]
        )

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return self.redraw("y", draw.total, draw.values, rng)

    def states_in(self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None) -> Sampled:
        """The `drawn_states` of every draw, unless the sampler kept them."""
        return sampled or states_of_draws(self, draws, len(self.firsts), rng, cores)

    def complete(
        self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion:
        drawn = self.states_in(draws, sampled, rng, cores)
        classes = self.states.classes
        in_population = classes.kinds.in_population
        kinds = drawn["kind"].astype(np.int32)
        detectable = drawn["detectable"].reshape(draws.size, len(self.states.sessions), -1)
        # The share of the population that is in each session, of each kind, and never detected.
        missed = ((drawn["shares"] - detectable) * np.exp(drawn["log_kinds"][:, None]))[..., in_population]
        undetected = undetected_numbers(draws, np.maximum(missed, 1e-300).reshape(draws.size, -1), rng)
        undetected = undetected.reshape(missed.shape)
        N = np.bincount(self.linked.sessions, minlength=len(self.states.sessions)) + undetected.sum(axis=2)
        by_class = None
        if classes.labels:
            by_class = (undetected @ classes.members[in_population]).astype(int)
            places = (
                np.arange(draws.size)[:, None],
                self.linked.sessions[self.firsts],
                classes.members.argmax(axis=1)[kinds],
            )
            np.add.at(by_class, places, 1 if self.records is None else np.bincount(self.records))
        numbers = Drawn(N, by_class, np.take_along_axis(detectable[:, 0], kinds, axis=1), np.exp(drawn["log_p_star"]))
        totals = cast(CountsAnimals, draws.specification.population).realised(draws, numbers, rng)

        names = self.coords["individual"]
        dim, labels = ("individual", {"individual": names}) if self.records is None else ("record", {})
        latent = {"undetected": draws.labelled(undetected, "session_number", "kind_number")}
        latent["kind"] = draws.labelled(kinds, dim, **labels)
        if self.states.habitat:
            latent["cell"] = draws.labelled(drawn["cell"][..., 0].astype(np.int32), dim, **labels)
        scores = pointwise(draws, drawn["histories"], self.records, names)
        return Completion(draws.posterior.assign(totals), xr.Dataset(latent), scores)

    def _unseen(self, draws: Draws, draw: int, exposure: Exposure) -> Iterator[tuple[np.ndarray, int, int, np.ndarray]]:
        """For each session and kind with undetected animals: its cells, the kind, their number and where one is."""
        starts = self.states.starts
        weights = self.states.place_weights(draws.values(draw), np).reshape(-1, starts[-1])
        undetected = draws.latent("undetected")[draw]
        for session, kind in np.argwhere(undetected):
            cells = np.arange(starts[session], starts[session + 1])
            logs = weights[self.states.classes.layer_of_kind[kind], cells] - exposure.hazard(session, kind)
            shares = np.exp(logs - logs.max())
            yield cells, kind, undetected[session, kind], shares / shares.sum()

    def in_cells(self, draws: Draws, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        if rng is None:
            exposure, counts = self.surface(draws.values(draw), kinds)
        else:
            exposure = self.exposure(draws.values(draw))
            counts = np.bincount(draws.latent("cell")[draw], kinds[draws.latent("kind")[draw]], self.states.starts[-1])
        for cells, kind, number, shares in self._unseen(draws, draw, exposure):
            counts[cells] += kinds[kind] * (number * shares if rng is None else rng.multinomial(number, shares))
        return counts

    def centres(self, draws: Draws, *, undetected: bool) -> np.ndarray:
        cells = draws.latent("cell")
        if not undetected:
            return cells
        most = draws.latent("undetected").sum(axis=(1, 2)).max()
        within_limit("map values", 2.0 * draws.size * most, "Thin the fit, or use density_surface.")

        def of_draw(draw: int) -> np.ndarray:
            rng = draws.rng(draw)
            strata = self._unseen(draws, draw, self.exposure(draws.values(draw)))
            unseen = [np.repeat(where, rng.multinomial(number, shares)) for where, _, number, shares in strata]
            return np.concatenate([*unseen, np.full(most - sum(map(len, unseen)), -1)])

        return np.hstack([cells, np.array(list(in_threads(of_draw, range(draws.size))), dtype=cells.dtype)])

    def _surveys_in_common(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        """How many animals each set of the surveys detected, given their centres."""
        sessions = self.linked.sessions
        animals = draw.animals(sessions) if self.states.habitat else Animals(sessions, draw.kinds, 0 * sessions)
        observed = np.array([np.isin(np.arange(len(sessions)), rows) for rows in self.linked.rows])
        codes = 2 ** np.arange(len(observed))
        sets = observed, self._detected_by(draw.values, animals, rng)
        yield Tally("surveys_in_common", *(np.bincount(codes @ one, minlength=2 * codes[-1]) for one in sets))

    def _missed(self, spec: Specification, values: Values) -> dict[str, Total]:
        """The animals that were there: those caught, and a log-normal number that were missed."""
        size = spec.size
        detected = self.exposure(values).detectable @ self.states.classes.layer_shares(values)
        known = np.bincount(self.linked.sessions, minlength=len(detected))
        totals = {}
        for number, share in enumerate(np.maximum(self.states.session_shares(values, np) - detected, 1e-12)):
            missed = size.expected(values) * share
            variance = 1 / missed
            if math.isfinite(size.M):
                real = missed / size.M / max(1 - values["psi"] * detected.sum(), 1e-12)
                missed = max(size.M - size.n, 1e-12) * real
                variance = max(1 - real, 0) / missed
            name = f"N[{self.states.sessions[number]}]" if len(detected) > 1 else "N"
            # That of a log-normal with this coefficient of variation, which stays finite where hardly any were missed.
            totals[name] = Total(missed, np.log1p(variance), known=known[number])
        return totals

    def notes(self) -> Iterator[Note]:
        sessions = self.linked.sessions
        if not isinstance(self.linked.surveys[0], Sightings):  # whose study area has estimates of its own
            yield Estimate(partial(chance_of_detection, self))
            yield from [] if self.states.habitat else [Realised(self._missed)]
        yield from [FitTest(self._surveys_in_common)] if self._alone else []
        yield from [FitTest(Clustering(sessions))] if self.states.habitat else []
        yield from [FitTest(partial(session_totals, sessions))] if len(self.states.sessions) > 1 else []
        yield from [FitTest(partial(covariate_totals, sessions))] if self.states.classes.recorded_traits else []


def chance_of_detection(engine: Exposed, spec: Specification, values: Values) -> dict[str, Quantity]:
    """The mean chance that an animal is detected at all, and the area that this amounts to."""
    chance = np.minimum(np.sum(engine.exposure(values).detectable @ spec.states.classes.layer_shares(values)), 1.0)
    habitat = spec.states.habitat
    area = {"effective_area": Quantity(chance * habitat.areas.mean())} if habitat else {}
    return {"p_detected": Quantity(chance, link="logit")} | area
