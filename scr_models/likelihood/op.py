"""The kernel as a differentiable PyTensor Op."""

from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.ops import TypeCastingOp
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.graph.traversal import ancestors

from scr_models.compiled.routines import require, source_key
from scr_models.internals import numba_njit, register_numba
from scr_models.likelihood.arrays import Array, Tensor, as_data
from scr_models.likelihood.kernel.entry import backward, forward
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.likelihood.problem import Inputs
from scr_models.likelihood.runner import (
    N_ANIMALS,
    N_DISTANCES,
    N_DYNAMICS,
    N_HAZARDS,
    N_KINDS,
    N_PROFILES,
    N_RECORDS,
    N_SLOPES,
    N_WEIGHTS,
    PURPOSES,
    TAPE_SIZE,
    WRONG_SIZE,
    require_for,
    run_backward,
    run_forward,
)

N_INPUTS = len(Inputs._fields)
# Read now, so that an upgrade during a session cannot file this code under the new release's key.
SOURCE_KEY = source_key(Path(__file__))


class Labelled(TypeCastingOp):
    """Its input, under a label by which a sampler finds it in any copy of the graph. PyMC would remove a ViewOp."""

    __props__ = ("label",)

    def __init__(self, label: str) -> None:
        self.label = label

    def make_node(self, value: Tensor) -> Apply:
        return Apply(self, [value := pt.as_tensor(value)], [value.type()])

    def infer_shape(self, node: Apply, shapes: list[Tensor]) -> list[Tensor]:
        return shapes

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], gradients: list[Tensor]) -> list[Tensor]:
        return gradients

    def do_constant_folding(self, graph: object, node: Apply) -> bool:
        return False


def labelled_in(graphs: list[Tensor]) -> dict[str, Tensor]:
    """The variables in these graphs that have labels, by those."""
    owned = (variable for variable in ancestors(graphs) if variable.owner)
    return {variable.owner.op.label: variable for variable in owned if isinstance(variable.owner.op, Labelled)}


class Likelihood(Op):
    """(plan, *inputs) to the three parts of the likelihood, and the tape that their gradient reuses."""

    __props__ = ()

    def make_node(self, plan: Tensor, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, [plan, *tensors], [pt.dvector(), pt.dvector(), pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        out, outputs[3][0] = run_forward(inputs[0], Inputs(*inputs[1:]), GRADIENT)
        outputs[0][0], outputs[1][0] = np.split(out[:-1], 2)
        outputs[2][0] = np.asarray(out[-1])

    def infer_shape(self, node: Apply, shapes: list[Tensor]) -> list[Tensor]:
        plan = node.inputs[0]
        return [(plan[N_ANIMALS],), (plan[N_ANIMALS],), (), (plan[TAPE_SIZE],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * 4, *[[True] * 4] * N_INPUTS]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        plan, *tensors = inputs
        if not isinstance(cotangents[3].type, DisconnectedType):
            return [grad_not_implemented(self, index, value) for index, value in enumerate(inputs)]
        pairs = zip(outputs[:3], cotangents, strict=False)
        bars = [pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar for output, bar in pairs]
        return [DisconnectedType()(), *LikelihoodGradient()(plan, *tensors, outputs[3], *bars)]


class LikelihoodGradient(Op):
    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [value.type() for value in inputs[1 : 1 + N_INPUTS]])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        plan, *arrays, tape = inputs[:-3]
        pieces = run_backward(plan, Inputs(*arrays), tape, np.hstack(inputs[-3:]))
        for output, piece, array in zip(outputs, pieces, arrays, strict=True):
            output[0] = piece.reshape(array.shape) if piece.size else np.zeros(array.shape)

    def infer_shape(self, node: Apply, shapes: list[Tensor]) -> list[Tensor]:
        return shapes[1 : 1 + N_INPUTS]


class KernelDraws(Op):
    """From a call's tape to each animal's drawn kind and cells, and the detectable shares. Only a program runs it."""

    __props__ = ()

    def make_node(self, tape: Tensor) -> Apply:
        return Apply(self, [tape], [pt.lvector(), pt.lmatrix(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        raise NotImplementedError("A sampler supplies the random numbers of these draws.")


def kernel_likelihood(plan: np.ndarray, inputs: Inputs) -> list[Tensor]:
    """Each animal's log P(history | covariates, detected) and log P(covariates | detected), and log p*."""
    tensors = [as_data(one, pt) if isinstance(one, np.ndarray) else one for one in inputs]
    return Likelihood()(pytensor.shared(plan, borrow=True), *tensors)[:3]


def _require_routines(node: Apply) -> None:
    plan = node.inputs[0]
    require_for(plan.get_value(borrow=True)) if hasattr(plan, "get_value") else require(*PURPOSES)


@register_numba(Likelihood)
def _compile_likelihood(op: Op, node: Apply, **kwargs: object) -> tuple[object, str]:
    _require_routines(node)

    @numba_njit
    def likelihood(
        plan: Array,
        theta: Array,
        cells: Array,
        kinds: Array,
        distances: Array,
        hazards: Array,
        records: Array,
        dynamics: Array,
    ) -> tuple[Array, ...]:
        sizes = (theta.size, cells.size, kinds.size, distances.size)
        if sizes != (3 * plan[N_PROFILES], plan[N_WEIGHTS], plan[N_KINDS], plan[N_DISTANCES]):
            raise ValueError(WRONG_SIZE)
        if (hazards.size, records.size, dynamics.size) != (plan[N_HAZARDS], plan[N_RECORDS], plan[N_DYNAMICS]):
            raise ValueError(WRONG_SIZE)
        n = plan[N_ANIMALS]
        out, tape = np.zeros(2 * n + 1), np.empty(plan[TAPE_SIZE])
        # `.ctypes` holds a reference, so each contiguous copy outlives the call.
        forward(
            plan.ctypes,
            np.ascontiguousarray(theta).ctypes,
            np.ascontiguousarray(cells).ctypes,
            np.ascontiguousarray(kinds).ctypes,
            np.ascontiguousarray(distances).ctypes,
            np.ascontiguousarray(hazards).ctypes,
            np.ascontiguousarray(records).ctypes,
            np.ascontiguousarray(dynamics).ctypes,
            tape.ctypes,
            out.ctypes,
            out.ctypes,
            GRADIENT,
        )
        return out[:n], out[n:-1], out[-1:].reshape(()), tape

    return likelihood, f"scr_likelihood_{SOURCE_KEY}"


@register_numba(LikelihoodGradient)
def _compile_gradient(op: Op, node: Apply, **kwargs: object) -> tuple[object, str]:
    _require_routines(node)

    @numba_njit
    def gradient(
        plan: Array,
        theta: Array,
        cells: Array,
        kinds: Array,
        distances: Array,
        hazards: Array,
        records: Array,
        dynamics: Array,
        tape: Array,
        by_history: Array,
        by_covariates: Array,
        by_p_star: Array,
    ) -> tuple[Array, ...]:
        n = plan[N_ANIMALS]
        cotangent = np.empty(2 * n + 1)
        for i in range(n):
            cotangent[i] = by_history[i]
            cotangent[n + i] = by_covariates[i]
        cotangent[2 * n] = by_p_star.item()
        sizes = [theta.size, cells.size, kinds.size, plan[N_SLOPES], hazards.size, records.size, dynamics.size]
        ends = np.cumsum(np.array(sizes))
        flat = np.zeros(ends[-1])
        backward(
            plan.ctypes,
            np.ascontiguousarray(distances).ctypes,
            np.ascontiguousarray(dynamics).ctypes,
            tape.ctypes,
            cotangent.ctypes,
            np.empty(tape.size).ctypes,
            flat.ctypes,
        )
        by_distance = flat[ends[2] : ends[3]] if plan[N_SLOPES] else np.zeros(distances.size)
        return (
            flat[: ends[0]].reshape(theta.shape),
            flat[ends[0] : ends[1]],
            flat[ends[1] : ends[2]],
            by_distance.reshape(distances.shape),
            flat[ends[3] : ends[4]],
            flat[ends[4] : ends[5]],
            flat[ends[5] :],
        )

    return gradient, f"scr_gradient_{SOURCE_KEY}"
