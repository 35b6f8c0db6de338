"""The kernel as a differentiable PyTensor Op."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import (
    N_ANIMALS,
    N_CELLS,
    N_DISTANCES,
    N_KINDS,
    N_PROFILES,
    N_SLOPES,
    TAPE_SIZE,
    WRONG_SIZE,
    run_backward,
    run_forward,
)
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.likelihood.native import BACKWARD, kernel


class Likelihood(Op):
    """(plan, *inputs) to the likelihood vector and the tape that its gradient reuses."""

    __props__ = ()

    def make_node(self, plan: Any, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, [plan, *tensors], [pt.dvector(), pt.dvector()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        plan, theta, cells, kinds, distances = inputs
        outputs[0][0], outputs[1][0] = run_forward(plan, theta, cells, kinds, distances, GRADIENT)

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        plan = node.inputs[0]
        return [(2 * plan[N_ANIMALS] + 1,), (plan[TAPE_SIZE],)]

    def connection_pattern(self, node: Apply) -> Any:
        return [[False, False], *[[True, True]] * 4]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        plan, *tensors = inputs
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, index, value) for index, value in enumerate(inputs)]
        return [DisconnectedType()(), *LikelihoodGradient()(plan, *tensors, outputs[1], cotangents[0])]


class LikelihoodGradient(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [value.type() for value in inputs[1:5]])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        plan, *arrays, tape, cotangent = inputs
        flat = run_backward(plan, arrays[3], tape, cotangent)
        pieces = np.split(flat, np.cumsum([array.size for array in arrays[:3]]))
        for output, piece, array in zip(outputs, pieces, arrays, strict=True):
            output[0] = piece.reshape(array.shape) if piece.size else np.zeros(array.shape)

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return shapes[1:5]


def kernel_likelihood(plan: Any, inputs: Inputs) -> Any:
    """The vector that `reference_likelihood` returns, from the compiled kernel."""
    return Likelihood()(plan, *inputs)[0]


@register_funcify_and_cache_key(Likelihood)
def _compile_likelihood(op: Op, **kwargs: Any) -> Any:
    symbol = kernel().symbol

    @numba_njit
    def likelihood(plan: Any, theta: Any, cells: Any, kinds: Any, distances: Any) -> Any:
        sizes = (theta.size, cells.size, kinds.size, distances.size)
        if sizes != (3 * plan[N_PROFILES], plan[N_CELLS], plan[N_KINDS], plan[N_DISTANCES]):
            raise ValueError(WRONG_SIZE)
        out, tape = np.empty(2 * plan[N_ANIMALS] + 1), np.empty(plan[TAPE_SIZE])
        # `.ctypes` holds a reference, so each contiguous copy outlives the call.
        symbol(
            plan.ctypes,
            np.ascontiguousarray(theta).ctypes,
            np.ascontiguousarray(cells).ctypes,
            np.ascontiguousarray(kinds).ctypes,
            np.ascontiguousarray(distances).ctypes,
            tape.ctypes,
            out.ctypes,
            out.ctypes,
            GRADIENT,
        )
        return out, tape

    return likelihood, f"scr_likelihood_{kernel().key}"


@register_funcify_and_cache_key(LikelihoodGradient)
def _compile_gradient(op: Op, **kwargs: Any) -> Any:
    symbol = kernel().symbol

    @numba_njit
    def gradient(plan: Any, theta: Any, cells: Any, kinds: Any, distances: Any, tape: Any, cotangent: Any) -> Any:
        first, second = theta.size, theta.size + cells.size
        third = second + kinds.size
        flat, bar = np.empty(third + distances.size), np.ascontiguousarray(cotangent).ctypes
        flat[third + plan[N_SLOPES] :] = 0.0
        given, spare = np.ascontiguousarray(distances).ctypes, np.empty(tape.size).ctypes
        symbol(plan.ctypes, bar, bar, bar, given, tape.ctypes, flat.ctypes, spare, BACKWARD)
        by_distance = flat[third:].reshape(distances.shape)
        return flat[:first].reshape(theta.shape), flat[first:second], flat[second:third], by_distance

    return gradient, f"scr_gradient_{kernel().key}"
