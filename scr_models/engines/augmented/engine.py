"""What a fit makes of the animals that the sampler drew."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.data.resightings import Resightings
from scr_models.engines.augmented.approximate import Approximate
from scr_models.engines.augmented.graph import LATENT, RECORDS
from scr_models.engines.augmented.sampler import CountsSampler
from scr_models.engines.numbers import counted_in, in_drawn_cells
from scr_models.engines.sampled import NO_REFERENCE, Sampling
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array
from scr_models.model.draws import Draw, Draws
from scr_models.model.graph import animal_coords
from scr_models.model.notes import Approximation, Note, Refusal
from scr_models.model.protocols import Completion, CountsAnimals, Observed, Sampled, ended
from scr_models.parameters.algebra import Values
from scr_models.sampling.chains import stacked_draws
from scr_models.surveys.counts.checks import draw_detections, mean_visits
from scr_models.surveys.counts.survey import CountSurvey
from scr_models.surveys.counts.visits import UNMARKED
from scr_models.surveys.traps.array import trap_names


class Augmented(Sampling):
    sampler = CountsSampler()

    def __init__(self, surveys: Sequence[CountSurvey]) -> None:
        self.survey = survey = surveys[0]
        self._has_mle = isinstance(survey.data, Resightings) and len(surveys) == 1
        self.observed = {}
        self.coords: dict[str, ArrayLike] = {}
        for one in surveys:
            y, trap, occasion = (ended(name, "" if one is survey else one.name) for name in ("y", "trap", "occasion"))
            self.observed[y] = Observed((trap, occasion), one.counts.matrix)
            self.coords |= {trap: trap_names(one.data), occasion: np.arange(1, one.counts.matrix.shape[1] + 1)}
        if survey.data.n:
            self.coords["individual"] = animal_coords(survey.states, survey.data.animals)["individual"]
        self.draw_size = float(survey.data.n)

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        raise DataError("These counts depend on where the animals are. Use scr.posterior_predictive.")

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        survey = self.survey
        visits = mean_visits(survey, next(iter(survey.pools)), draw, rng)
        return draw_detections(survey.counts.detector, visits, rng, survey.visiting.burst_shape(draw.values, np))

    def _at_estimates(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        approximate = Approximate(self.survey, 1.0, draws.typical())
        each = [approximate.draw_animals(draws.expected_total[k], draws.values(k), rng) for k in range(draws.size)]
        animals = stacked_draws(each).astype(np.int32)
        return dict(zip(("kind", "cell", "has_marks"), np.moveaxis(animals, 2, 0), strict=True))

    def _real_animals(self, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The latent variables of the animals that are real, the known first."""
        if "cell" not in draws.posterior and "latent" not in draws.idata.children:
            return self._at_estimates(draws, rng)
        if "cell" not in draws.posterior:
            return {str(name): draws.latent(str(name)) for name in draws.idata["latent"].data_vars}
        known = self.survey.data.n
        N = (draws.draws("N") if "N" in draws.posterior else draws.draws("N_unmarked") + known).astype(int)
        is_real = np.arange(N.max()) < N[:, None]
        latent = {}
        for name in ("cell", "kind", "has_marks"):
            if name in draws.posterior:
                first = (
                    draws.draws(own) if (own := f"marked_{name}") in draws.posterior else np.ones((draws.size, known))
                )
                latent[name] = np.where(is_real, np.hstack([first, draws.draws(name)])[:, : N.max()], -1).astype(
                    np.int32
                )
        return latent

    def complete(
        self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion:
        known = self.survey.data.n
        population = cast(CountsAnimals, draws.specification.population)
        latent = self._real_animals(draws, rng)
        totals = population.realised(draws, counted_in(draws.states, latent["cell"], latent.get("kind")), rng)
        if known and UNMARKED in self.survey.pools:
            unmarked = np.where(latent.get("has_marks", 0) == 0, latent["cell"], -1)[:, known:]
            totals["N_unmarked"] = population.realised(draws, counted_in(draws.states, unmarked, None), rng)["N"]
        animals = xr.Dataset({name: draws.labelled(values, "animal") for name, values in latent.items()})
        return Completion(draws.posterior.drop_vars(LATENT, errors="ignore").assign(totals), animals, None)

    def in_cells(self, draws: Draws, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        return in_drawn_cells(draws, draw, draws.latent("cell")[draw], kinds)

    def _c_hat(self, total: float, values: Values) -> float:
        return Approximate(self.survey, 1.0, values).c_hat(total, values)

    def notes(self) -> Iterator[Note]:
        yield Refusal("reference_model", NO_REFERENCE)
        if self._has_mle:
            yield Approximation(partial(Approximate, self.survey), self._c_hat, (*LATENT, *RECORDS, "fixes"))
        else:
            yield Refusal(
                "mle",
                "mle has no meaning for this model: its activity centres cannot be summed out, so it has no likelihood "
                "to maximise. Use scr.fit.",
            )
        yield Refusal(
            "loo",
            "LOO and WAIC leave out one animal at a time, so they have no meaning for unmarked counts or unidentified "
            "ones, which are of all the animals together. Fit the larger model, and read its coefficients' intervals "
            "and goodness_of_fit. To average such models, pass weights=.",
        )
