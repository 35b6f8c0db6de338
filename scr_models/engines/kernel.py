"""The likelihood of linked surveys over a habitat, on the compiled kernel. This lowers them to its inputs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Protocol, runtime_checkable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply

from scr_models.engines.dense import Dense
from scr_models.engines.summed import SharedAnimals, Summing
from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Backend, Tensor, as_data
from scr_models.likelihood.encounters import Animal, Encounters
from scr_models.likelihood.op import KernelDraws, Likelihood, kernel_likelihood
from scr_models.likelihood.problem import Inputs, Problem
from scr_models.likelihood.runner import Evaluation, Runner
from scr_models.model.protocols import Exposure, Mark, Observable, Sampled, SumsOut, Terms, unmarked
from scr_models.model.states import States
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.array import TrapArray
from scr_models.surveys.traps.survey import TrapSurvey

NO_CAPTURES = np.zeros(0, dtype=int)


@runtime_checkable
class OnKernel(Protocol):
    """An engine whose likelihood is one call of the kernel."""

    @property
    def runner(self) -> Runner: ...

    @property
    def plain_array(self) -> TrapArray | None:
        """Its one array of traps, if each predictor of that goes straight to one input and to nothing else."""

    def inputs(self, values: Values, xp: Backend = np) -> Inputs: ...


def is_plain(array: TrapArray) -> bool:
    return not (array.layouts[0].searched or array.dispersion or array.data.telemetry or "use" in array.predictors)


def kernel_terms(runner: Runner, inputs: Inputs, xp: Backend, mark: Mark) -> Terms:
    if xp is np:
        out = runner.forward(inputs).out
        return Terms({"y": out[: runner.n], "covariates": out[runner.n : -1]}, out[-1])
    histories, covariates, log_p_star = kernel_likelihood(runner.plan, inputs)
    log_p = {"y": mark("histories", histories), "covariates": mark("covariates", covariates)}
    return Terms(log_p, mark("log_p_star", log_p_star))


def kernel_call(marked: Mapping[str, Tensor]) -> Apply | None:
    """The call that gave the marked histories, unless the dense form has taken its place."""
    call = marked["histories"].owner.inputs[0].owner
    return call if call and isinstance(call.op, Likelihood) else None


def kernel_trace(call: Apply) -> dict[str, Tensor]:
    """What a sampler keeps of a call, by the names that `kernel_draw` gives."""
    histories, _, log_p_star, tape = call.outputs
    kind, cell, detectable = KernelDraws()(tape)
    log_kinds = Inputs(*call.inputs[1:]).kind_weights
    return {
        "histories": histories,
        "log_p_star": log_p_star,
        "log_kinds": log_kinds,
        "kind": kind,
        "cell": cell,
        "detectable": detectable,
    }


def kernel_draw(runner: Runner, inputs: Inputs, uniforms: np.ndarray) -> dict[str, np.ndarray]:
    result, chosen = runner.centres(inputs, uniforms)
    return {
        "histories": result.out[: runner.n],
        "log_p_star": result.out[-1],
        "log_kinds": inputs.kind_weights,
        "kind": chosen[:, 0],
        "cell": chosen[:, 1:],
        "detectable": runner.read(result, "detectable").copy(),
    }


def exposure_in(runner: Runner, result: Evaluation) -> Exposure:
    return Exposure(runner.detectable(result), partial(runner.hazard, result))


def problem_of(states: States, animals: list[Animal], at_traps: Sequence[Encounters], typical_sigma: float) -> Problem:
    cells = [space.xy for space in states.spaces]
    classes = states.classes
    return Problem(cells, classes.kinds.in_population, classes.layer_of_kind, animals, tuple(at_traps), typical_sigma)


class Kernel(Summing):
    """Surveys at traps go to the kernel as they are. It takes any other survey, and fixes, as values computed here."""

    def __init__(self, linked: SharedAnimals, typical_sigma: float, alone: Sequence[SumsOut] = ()) -> None:
        super().__init__(linked, alone)
        self._typical_sigma = typical_sigma
        pairs = list(zip(linked.surveys, linked.rows, strict=True))
        self._at_traps = [(survey, rows) for survey, rows in pairs if isinstance(survey, TrapSurvey)]
        self._elsewhere = [(survey, rows) for survey, rows in pairs if not isinstance(survey, TrapSurvey)]

    @property
    def plain_array(self) -> TrapArray | None:
        survey, *others = self.linked.surveys
        return survey.array if not others and isinstance(survey, TrapSurvey) and is_plain(survey.array) else None

    @cached_property
    def _tracked(self) -> dict[int, np.ndarray]:
        """For each animal with records that are not at traps, the cells that all of them allow."""
        allowed = defaultdict(list)
        for _, rows in self._elsewhere:
            for row in rows.tolist():
                allowed[row].append(np.arange(len(self.states.spaces[self.linked.sessions[row]])))
        for tracks in self.linked.collars.values():
            for track in tracks.linked:
                allowed[int(track.caught)].append(track.cells)
        tracked = {row: reduce(np.intersect1d, allowed[row]) for row in sorted(allowed)}
        for row, cells in tracked.items():
            if not len(cells):
                name = self.linked.animals["individual"].iloc[row]
                raise DataError(f"The fixes of animal {name!r} in two surveys lie far apart. Correct the ID.")
        return tracked

    @cached_property
    def runner(self) -> Runner:
        kinds = self.states.classes.kinds.of_animal
        animals = [
            Animal(
                session, NO_CAPTURES, NO_CAPTURES, np.zeros(0), 0, kinds[row], np.zeros((0, 2)), self._tracked.get(row)
            )
            for row, session in enumerate(self.linked.sessions.tolist())
        ]
        at_traps = []
        for survey, rows in self._at_traps:
            # An animal that only other surveys detected has an empty history here.
            own = survey.encounters
            seen = dict(zip(rows.tolist(), own.animals, strict=True))
            histories = [
                seen.get(row) or replace(animal, present=own.sessions[animal.session].effort.shape[1])
                for row, animal in enumerate(animals)
            ]
            at_traps.append(replace(own, animals=histories))
        problem = problem_of(self.states, animals, at_traps, self._typical_sigma)
        return Runner(replace(problem, n_elsewhere=len(self._elsewhere)))

    def _theta(self, values: Values, xp: Backend) -> Array:
        n_kinds = len(self.states.classes.kinds.table)
        each = [survey.array.theta(values, xp) for survey, _ in self._at_traps]
        if len(each) < 2:
            return each[0] if each else np.zeros((3, n_kinds))
        return xp.concatenate([theta.reshape((3, n_kinds, -1)) for theta in each], axis=2).reshape((3, -1))

    def _distances(self, values: Values, xp: Backend) -> Array:
        """Where the surveys measure distance in different ways, all are given as the kernel orders its cells."""
        problem = self.runner.problem
        each = []
        for survey, _ in self._at_traps if problem.distances != "straight" else ():
            array = survey.array
            if array.measure == problem.distances:
                each.append(array.cell_distances(values, xp))
                continue
            most = max(len(layout.traps) for layout in array.layouts)
            given = array.cell_distances(values)
            own = [array.encounters.cell_distances(k, given, order) for k, order in enumerate(problem.cell_orders)]
            each.append(as_data(np.hstack([np.pad(one, [(0, most - len(one)), (0, 0)]) for one in own]), xp))
        return xp.concatenate(each) if len(each) > 1 else each[0] if each else np.zeros(0)

    def _others(self, values: Values, xp: Backend) -> tuple[Array, Array]:
        """The `hazards` and the `records` of the surveys that are not at traps, and of the collars."""
        kinds = self.states.classes.kinds
        hazards = []
        by_animal = defaultdict(list)
        for session, space in enumerate(self.states.spaces) if self._elsewhere else ():
            everywhere = np.zeros((len(kinds.table), len(space)))
            missed = [survey.log_missed(values, session, xp) + everywhere for survey, _ in self._elsewhere]
            hazards.append(-reduce(add, missed).ravel())
            for (survey, rows), log_missed in zip(self._elsewhere, missed, strict=True):
                own = np.flatnonzero(self.linked.sessions[rows] == session)
                if not len(own):
                    continue
                options = [kinds.of_animal[row] for row in rows[own]]
                of_case = np.repeat(own, list(map(len, options)))
                kind = np.concatenate(options)
                ratios = survey.log_likelihood(values, session, of_case, kind, xp).log_p - log_missed[as_data(kind, xp)]
                for number, row in zip(own, rows[own].tolist(), strict=True):
                    cases = np.flatnonzero(of_case == number)
                    by_animal[row].append(ratios[cases[0] : cases[-1] + 1][:, as_data(self._tracked[row], xp)])
        for tracks in self.linked.collars.values():
            for track in tracks.linked:
                places = np.searchsorted(track.cells, self._tracked[track.caught])
                by_animal[track.caught].append(tracks.log_fixes(track, values, xp)[:, as_data(places, xp)])
        records = [reduce(add, by_animal[row]).ravel() for row in self._tracked]
        return tuple(xp.concatenate(parts) if parts else np.zeros(0) for parts in (hazards, records))  # type: ignore[return-value]

    def inputs(self, values: Values, xp: Backend = np) -> Inputs:
        return Inputs(
            self._theta(values, xp),
            self.states.place_weights(values, xp),
            self.states.classes.kind_weights(values, xp),
            self._distances(values, xp),
            *self._others(values, xp),
        )

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        log_p, log_p_star = kernel_terms(self.runner, self.inputs(values, xp), xp, mark)
        return Terms(log_p if self.states.classes.recorded_traits else {"y": log_p["y"]}, log_p_star)

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor] | None:
        if (call := kernel_call(marked)) is None:
            return None
        return kernel_trace(call) | {"shares": self.states.kind_sessions(Inputs(*call.inputs[1:]).cell_weights, pt)}

    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        inputs = self.inputs(values)
        return kernel_draw(self.runner, inputs, uniforms) | {
            "shares": self.states.kind_sessions(inputs.cell_weights, np)
        }

    def exposure(self, values: Values) -> Exposure:
        return exposure_in(self.runner, self.runner.fields(self.inputs(values)))

    def surface(self, values: Values, kinds: np.ndarray) -> tuple[Exposure, np.ndarray]:
        result, counts = self.runner.surface(self.inputs(values), kinds)
        return exposure_in(self.runner, result), counts

    def dense(self) -> Observable:
        return Dense(self.linked)
