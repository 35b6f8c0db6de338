"""The likelihood of linked surveys over a habitat, on the compiled kernel."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply

from scr_models.engines.dense import Dense
from scr_models.engines.lowering import Lowering
from scr_models.engines.summed import SharedAnimals, Summing
from scr_models.likelihood.arrays import Array, Backend, Tensor
from scr_models.likelihood.op import KernelDraws, Likelihood, kernel_likelihood
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.runner import Evaluation, Runner
from scr_models.model.protocols import Exposure, Mark, Observable, Sampled, SumsOut, Terms, unmarked
from scr_models.parameters.algebra import Values


@runtime_checkable
class OnKernel(Protocol):
    """An engine whose likelihood is one call of the kernel."""

    @property
    def runner(self) -> Runner: ...

    def inputs(self, values: Values, xp: Backend = np, distances: Array = None) -> Inputs:
        """`distances` saves finding those anew."""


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


class Kernel(Summing):
    def __init__(self, linked: SharedAnimals, typical_sigma: float, alone: Sequence[SumsOut] = ()) -> None:
        super().__init__(linked, alone)
        self._typical_sigma = typical_sigma
        self._lowering = Lowering(linked)

    @cached_property
    def runner(self) -> Runner:
        return Runner(self._lowering.problem(self._typical_sigma))

    def inputs(self, values: Values, xp: Backend = np, distances: Array = None) -> Inputs:
        return Inputs(
            self._lowering.theta(values, xp),
            self.states.place_weights(values, xp),
            self.states.classes.kind_weights(values, xp),
            self._lowering.distances(self.runner.problem, values, xp) if distances is None else distances,
            *self._lowering.others(values, xp),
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
