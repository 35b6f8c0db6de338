"""The engine of an open population in space."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from scr_models.engines.kernel import kernel_call, kernel_draw, kernel_terms, kernel_trace
from scr_models.engines.lives.engine import OverLives
from scr_models.engines.lives.lowering import LifeLowering
from scr_models.engines.lives.reference import DenseLives
from scr_models.engines.lives.replicas import Replicas
from scr_models.engines.numbers import pointwise, states_of_draws, undetected_numbers
from scr_models.likelihood.arrays import Array, Backend, Tensor
from scr_models.likelihood.kernel.passes import SURFACE
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.runner import Runner
from scr_models.model.draws import Draws
from scr_models.model.facts import NO_ABUNDANCE
from scr_models.model.life_records import LifeRecords
from scr_models.model.notes import Note, Refusal
from scr_models.model.protocols import Completion, IndividualSurvey, Mark, Observable, Sampled, Terms, unmarked
from scr_models.model.size import Size
from scr_models.model.specification import SameAnimals
from scr_models.parameters.algebra import Values
from scr_models.populations.open.population import DynamicPopulation
from scr_models.populations.open.process import Process
from scr_models.populations.open.totals import class_members, realised_totals
from scr_models.surveys.traps.survey import TrapSurvey


class KernelLives(OverLives):
    def __init__(
        self,
        population: DynamicPopulation,
        same: SameAnimals,
        size: Size,
        surveys: Sequence[IndividualSurvey],
        typical_sigma: float,
    ) -> None:
        super().__init__(population, same, size)
        self.lowering = LifeLowering(population, same, surveys)
        self.linked = self.lowering.linked
        self.detections = tuple(survey.array.detection for survey in surveys if isinstance(survey, TrapSurvey))
        self._typical_sigma = typical_sigma
        self._width = len(self.lowering.condition)
        self._n_cells = len(population.states.spaces[0])
        # A draw holds each animal's cell in every session, and each cohort's chance of every span of life.
        n_sessions = len(self.data.times)
        self.draw_size = self.data.n * (1 + n_sessions / 8) + len(self.lowering.guises) * n_sessions**2 / 5

    @cached_property
    def runner(self) -> Runner:
        return Runner(self.lowering.problem(self._typical_sigma))

    def process(self, values: Values, xp: Backend = np) -> Process:
        return self.population.process(self._given(values, xp), xp)

    def inputs(self, values: Values, xp: Backend = np, distances: Array = None) -> Inputs:
        process = self.process(values, xp)
        lowering = self.lowering
        return Inputs(
            lowering.closed.theta(values, xp),
            self.population.states.place_weights(values, xp),
            lowering.kind_weights(process),
            np.zeros(0),
            *lowering.closed.others(values, xp),
            lowering.turnover(process).packed(xp),
        )

    def by_record(self, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        def marking(name: str, array: Array) -> Array:
            return array if name == "log_p_star" and self._cohorts.is_conditional else mark(name, array)

        return kernel_terms(self.runner, self.inputs(values, xp), xp, marking)

    def _detectable(self, values: Values) -> np.ndarray:
        return self.runner.detectable(self.runner.fields(self.inputs(values)))[0, :: self._width]

    def new_records(self, values: Values, rng: np.random.Generator) -> LifeRecords:
        process = self.process(values)
        inputs = self.inputs(values)
        replicas = Replicas(process, self.lowering, self.runner, inputs)
        if self._cohorts.is_conditional:
            cohort, paths, caught = replicas.from_first_captures(self.data, self._first_conditions(process, rng), rng)
        else:
            cohort, paths, caught = replicas.until_detected(self.data, rng)
        return self._as_recorded(process, cohort, paths, replicas.with_responses(cohort, paths, caught, rng), rng)

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor] | None:
        return kernel_trace(call) if (call := kernel_call(marked)) else None

    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        return kernel_draw(self.runner, self.inputs(values), uniforms)

    def _never_caught(self, draws: Draws, sampled: Sampled, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The animals never caught: those alive, as (draw, session, kind), and the entrants, as (draw, session)."""
        n_sessions = len(self.data.times)
        in_population = self._classes.kinds.in_population
        # By kind, the session of entry and the last one alive.
        missed = sampled["detectable"][:, n_sessions * len(in_population) * self._width :]
        missed = missed.reshape(draws.size, -1, n_sessions, n_sessions)[:, in_population]
        missed *= np.exp(sampled["log_kinds"][:, :: self._width])[:, in_population, None, None]
        numbers = undetected_numbers(draws, np.maximum(missed, 1e-300, out=missed).reshape(draws.size, -1), rng)
        entrants = numbers.reshape(missed.shape).sum(axis=3)
        leaving = numbers.reshape(missed.shape).sum(axis=2)
        alive = entrants.cumsum(axis=2) - leaving.cumsum(axis=2) + leaving
        return alive.transpose(0, 2, 1), entrants.sum(axis=1)

    def complete(
        self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion:
        sampled = sampled or states_of_draws(self, draws, self.data.n, rng, cores)
        kinds = self._cohorts.listed.kind[sampled["kind"].astype(int) // self._width].astype(np.int32)
        cells = sampled["cell"].astype(np.int32)
        alive = cells >= 0
        labels = {"individual": self.units["y"], "session": self.data.sessions}
        latent = {"kind": draws.labelled(kinds, "individual", individual=labels["individual"])}
        if self._width > 1:
            condition, cell = np.divmod(cells, len(self.data.times) * self._n_cells)
            conditions = np.where(alive, self.lowering.condition[condition * alive], -1).astype(np.int16)
            latent["condition"] = draws.labelled(conditions, *labels, **labels)
            cells = np.where(alive, cell, cells)
        latent["cell"] = draws.labelled(cells, *labels, **labels)
        totals = {}
        if not self._cohorts.is_conditional:
            members = class_members(self._classes)
            undetected, entrants = self._never_caught(draws, sampled, rng)
            by_class = np.stack([(alive & one[kinds][..., None]).sum(axis=1) for one in members.T > 0], axis=2)
            by_class += undetected @ members[self._classes.kinds.in_population]
            entrants[:, 0] += alive[..., 0].sum(axis=1)
            entrants[:, 1:] += (alive[..., 1:] & ~alive[..., :-1]).sum(axis=1)
            totals = realised_totals(draws, by_class, entrants)
            latent["undetected"] = draws.labelled(undetected, "session_number", "kind_number")
        scores = pointwise(draws, sampled["histories"], None, self.units["y"])
        return Completion(draws.posterior.assign(totals), xr.Dataset(latent), scores)

    def _unseen(self, draws: Draws, draw: int) -> Iterator[tuple[int, int, int, np.ndarray]]:
        """For each session and kind: those two, the number alive that were never recorded, and the chances of one.

        The chances are (condition, cell).
        """
        runner = self.runner
        result = runner.forward(self.inputs(draws.values(draw)), SURFACE)
        numbers = draws.latent("undetected")[draw]
        weights = np.prod([runner.read(result, name) for name in ("before", "miss", "after")], axis=0)
        place = runner.contents["cell_place"][runner.place[: self._n_cells]]
        weights = weights.reshape(-1, len(self.data.times), self._width, runner.contents["n_places"])
        for session, kind in np.argwhere(numbers).tolist():
            shares = weights[kind, session][:, place] + 1e-300
            yield session, kind, numbers[session, kind], shares / shares.sum()

    def in_cells(self, draws: Draws, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """The animals that were ever caught or found stand at their drawn cells."""
        drawn = draws.latent("cell")[draw][kinds[draws.latent("kind")[draw]] > 0]
        counts = np.bincount(drawn[drawn >= 0], minlength=len(self.data.times) * self._n_cells).astype(float)
        by_session = counts.reshape(-1, self._n_cells)
        for session, kind, number, shares in self._unseen(draws, draw):
            if kinds[kind]:
                by_cell = shares.sum(axis=0)
                by_session[session] += number * by_cell if rng is None else rng.multinomial(number, by_cell)
        return counts

    def centres(self, draws: Draws, *, undetected: bool) -> np.ndarray:
        return draws.latent("cell")

    def chances_alive(self, draws: Draws, numbers: np.ndarray) -> np.ndarray:
        return np.mean(draws.latent("cell")[numbers] >= 0, axis=0)

    def left_alive(self, draws: Draws, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        last = len(self.data.times) - 1
        n_cells = self.population.design.n_cells("phi")
        alive = np.zeros((len(numbers), len(self._classes.kinds.table), self._width, n_cells), dtype=int)
        cells = draws.latent("cell")[numbers, :, last]
        conditions = draws.latent("condition")[numbers, :, last] if self._width > 1 else 0 * cells
        where = np.nonzero((cells >= 0) & ~self.data.removed[:, last])
        np.add.at(alive, (where[0], draws.latent("kind")[numbers][where], conditions[where], cells[where] % n_cells), 1)
        if self._width * n_cells == 1:
            unseen = draws.latent("undetected")[numbers, last]
            alive[:, : unseen.shape[1], 0, 0] += unseen
            return alive
        for row, draw in enumerate(numbers):
            for session, kind, number, shares in self._unseen(draws, draw):
                if session == last:
                    shares = shares if n_cells > 1 else shares.sum(axis=1, keepdims=True)
                    alive[row, kind] += rng.multinomial(number, shares.ravel()).reshape(shares.shape)
        return alive

    def dense(self) -> Observable:
        return DenseLives(self)

    def notes(self) -> Iterator[Note]:
        yield from super().notes()
        reason = "An open model draws only the numbers of the animals never caught. Use density_surface."
        yield Refusal("undetected centres", NO_ABUNDANCE if self._cohorts.is_conditional else reason)
