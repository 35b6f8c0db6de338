"""The lead of a model in which no survey identifies animals: the first survey's counts on transects."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np
import xarray as xr

from scr_models.engines.numbers import undetected_numbers
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Tensor
from scr_models.model.draws import Draw, Draws
from scr_models.model.notes import Note, Refusal
from scr_models.model.protocols import Completion, CountsAnimals, Drawn, Observable, Sampled
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.threads import in_threads

NO_CENTRES = "No survey of this fit identifies animals, so it has no activity centres."


class Unplaced:
    sampler = None
    records = None

    def __init__(self, survey: TransectCounts) -> None:
        self.survey = survey
        self.observed = survey.observed
        self.coords = survey.coords
        self.terms = survey.terms
        self.redraw = survey.redraw
        self.draw_size = float(survey.data.n)
        names = survey.units["y"]
        self.units = {"y": [f"{survey.name}/{name}" for name in names] if survey.name else names}

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor]:
        return {"histories": marked["histories"]}

    def complete(
        self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion:
        def scores(draw: int) -> np.ndarray:
            return self.terms(draws.expected_total[draw], draws.values(draw), np).log_p["y"]

        if draws.states.habitat:
            shares = np.array([draws.states.session_shares(draws.values(draw), np) for draw in range(draws.size)])
            drawn = Drawn(undetected_numbers(draws, shares, rng))
        else:
            drawn = self.survey.draw_present(draws, rng, cores)
        totals = cast(CountsAnimals, draws.specification.population).realised(draws, drawn, rng)
        of_y = sampled["histories"] if sampled else list(in_threads(scores, range(draws.size), cores, run=250))
        return Completion(
            draws.posterior.assign(totals), xr.Dataset(), draws.labelled(of_y, "transect", transect=self.units["y"])
        )

    def in_cells(self, draws: Draws, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """The animals that were there are spread as the model expects."""
        starts = draws.states.starts
        weights = np.split(np.exp(draws.states.place_weights(draws.values(draw), np)), starts[1:-1])
        pairs = zip(np.ravel(draws.draws("N")[draw]), (one / one.sum() for one in weights), strict=True)
        return np.concatenate(
            [1.0 * (n * shares if rng is None else rng.multinomial(n, shares)) for n, shares in pairs]
        )

    def centres(self, draws: Draws, *, undetected: bool) -> np.ndarray:
        raise DataError(NO_CENTRES)

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return self.redraw("y", draw.total, draw.values, rng)

    def dense(self) -> Observable:
        return self.survey

    def notes(self) -> Iterator[Note]:
        yield Refusal("centres", NO_CENTRES)
