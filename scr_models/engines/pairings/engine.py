"""Flanks on the kernel. Its animals are the IDs, and then each *pair* of a left and a right ID that may be one."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import xarray as xr

from scr_models.data.flanks import SIDES
from scr_models.engines.lowering import problem_of
from scr_models.engines.numbers import counted_in, in_drawn_cells
from scr_models.engines.pairings.chains import counted
from scr_models.engines.pairings.matches import matches_plot
from scr_models.engines.pairings.sampler import PairingSampler
from scr_models.engines.sampled import NO_REFERENCE, Sampling
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.encounters import Animal
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.runner import Runner
from scr_models.likelihood.sampling import pick
from scr_models.limits import within_limit
from scr_models.model.draws import Draw, Draws
from scr_models.model.graph import animal_coords
from scr_models.model.notes import Illustration, Note, Refusal, Units
from scr_models.model.protocols import Completion, CountsAnimals, Observed, Sampled
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.collars import linked_fixes, with_tracks
from scr_models.surveys.traps.flanks import Streams, distinct_cells
from scr_models.surveys.traps.survey import TrapSurvey
from scr_models.threads import in_threads

UNKNOWN_ANIMALS = "it is not known which flanks are one animal"


def _joined(left: Animal, right: Animal) -> Animal:
    return replace(
        left,
        trap=np.append(left.trap, right.trap),
        occasion=np.append(left.occasion, right.occasion),
        count=np.append(left.count, right.count),
        kinds=np.intersect1d(left.kinds, right.kinds),
    )


class Pairings(Sampling):
    def __init__(self, survey: TrapSurvey, typical_sigma: float) -> None:
        assert survey.pairs is not None
        self.survey = survey
        self.pairs = survey.pairs
        self.states = survey.states
        self.streams = Streams(survey.array)
        self.sampler = PairingSampler(self, survey.pairs)
        self.observed = {"y": Observed(("trap", "flank"), self.streams.y)}
        self.coords = (
            animal_coords(self.states, survey.animals) | survey.coords | {"flank": list(SIDES[: self.streams.n])}
        )
        self.draw_size = float(survey.data.n)
        self._typical_sigma = typical_sigma

    @cached_property
    def runner(self) -> Runner:
        ids = with_tracks(self.streams.encounters.animals, self.survey.tracks)
        animals = [*ids, *(_joined(ids[left], ids[right]) for left, right in self.pairs)]
        at_traps = [replace(self.streams.encounters, animals=animals)]
        return Runner(problem_of(self.states, animals, at_traps, self._typical_sigma))

    def inputs(self, values: Values, xp: Backend = np, distances: Array = None) -> Inputs:
        return Inputs(
            self.streams.theta(values, xp),
            self.states.place_weights(values, xp),
            self.states.classes.kind_weights(values, xp),
            self.streams.cell_distances(values, xp) if distances is None else distances,
            records=linked_fixes(self.survey.tracks, values, xp),
        )

    def _shares(self, values: Values) -> np.ndarray:
        """Of the population, as (kind, cell)."""
        classes = self.states.classes
        by_layer = np.exp(self.states.place_weights(values, np)).reshape(-1, self.states.starts[-1])
        return classes.layer_shares(values)[:, None] * by_layer[classes.layer_of_kind]

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        shares = self._shares(values)
        kinds, cells = np.divmod(pick(shares.ravel(), rng, rng.poisson(min(float(total), 1e6))), shares.shape[1])
        return self.streams.totals_of(self.streams.new_records(values, kinds, cells, rng))

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return self.redraw("y", draw.total, draw.values, rng)

    def _animals(self, draws: Draws, match: np.ndarray, seed: int, numbers: np.ndarray) -> list[np.ndarray]:
        """For each of these draws, the kind and the cell of each ID and then of each animal never detected."""
        rng = np.random.default_rng([seed, numbers[0]])
        runner = self.runner.with_copies(self.runner.copies)
        n = self.survey.data.n
        M = draws.specification.size.M
        animals = []
        for number in numbers:
            values = draws.values(number)
            paired = match[number][match[number] >= 0]
            chosen = np.full(n, -1)
            chosen[self.pairs[paired]] = paired[:, None]
            runner.set_copies(counted(self.pairs, chosen))
            result, drawn = runner.centres(self.inputs(values), rng.random((runner.n, 2)))
            sessions = range(len(self.states.sessions))
            hazards = [
                np.concatenate([runner.hazard(result, k, kind) for k in sessions]) for kind in range(runner.n_kinds)
            ]
            missed = self._shares(values) * np.exp(-np.array(hazards)) + 1e-300
            if math.isinf(M):
                size = rng.poisson(min(draws.expected_total[number] * missed.sum(), 1e9))
            else:
                real = values["psi"] * missed.sum()
                size = rng.binomial(int(M) - n + len(paired), min(real / (1 - values["psi"] + real), 1))
            within_limit("animal-draws", size * draws.size, "Ask for fewer draws, or give a smaller M.")
            unseen = np.column_stack(np.divmod(pick(missed.ravel(), rng, size), missed.shape[1]))
            animals.append(np.vstack([drawn[np.where(chosen < 0, np.arange(n), n + chosen)], unseen]))
        return animals

    def complete(
        self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion:
        match = (draws.draws("match") if "match" in draws.posterior else draws.latent("match")).astype(np.int32)
        work = partial(self._animals, draws, match, int(rng.integers(2**62)))
        runs = np.array_split(np.arange(draws.size), draws.size // 250 + 1)
        each = [one for part in in_threads(work, runs, cores, run=1) for one in part]
        kinds, cells = np.full((2, draws.size, max(map(len, each))), -1, dtype=np.int32)
        for number, animals in enumerate(each):
            kinds[number, : len(animals)], cells[number, : len(animals)] = animals.T
        drawn = counted_in(self.states, distinct_cells(self.pairs, cells, match), kinds)
        totals = cast(CountsAnimals, draws.specification.population).realised(draws, drawn, rng)
        totals["n_detected"] = draws.labelled(self.survey.data.n - (match >= 0).sum(axis=1))
        latent = {"cell": draws.labelled(cells, "animal"), "kind": draws.labelled(kinds, "animal")}
        latent["match"] = draws.labelled(match, "left_number")
        return Completion(draws.posterior.drop_vars("match", errors="ignore").assign(totals), xr.Dataset(latent), None)

    def in_cells(self, draws: Draws, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        (cells,) = distinct_cells(self.pairs, draws.latent("cell")[[draw]], draws.latent("match")[[draw]])
        return in_drawn_cells(draws, draw, cells, kinds)

    def notes(self) -> Iterator[Note]:
        yield Refusal("reference_model", NO_REFERENCE)
        yield Refusal(
            "mle",
            f"mle has no likelihood to maximise here, since {UNKNOWN_ANIMALS}, and only a sampler can sum over the "
            "pairings. Use scr.fit.",
        )
        yield Refusal(
            "loo",
            f"LOO and WAIC leave out one animal at a time, and {UNKNOWN_ANIMALS}. Compare the models on the "
            "photographs of one flank, or fit the larger model and read its coefficients' intervals.",
        )
        yield Units({"n_detected": "animals"})
        yield Illustration("The likely pairs of flanks", matches_plot)
