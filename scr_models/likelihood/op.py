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
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.encounters import Inputs
from scr_models.likelihood.engine import (
    N_ANIMALS,
    N_GIVEN,
    N_KINDS,
    N_PROFILES,
    N_WEIGHTS,
    PURPOSES,
    TAPE_SIZE,
    WRONG_SIZE,
    require_for,
    run_backward,
    run_forward,
)
from scr_models.likelihood.kernel.entry import backward, forward
from scr_models.likelihood.kernel.passes import GRADIENT, VALUES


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


def labelled_in(graph: Tensor, label: str) -> Tensor | None:
    owned = (variable for variable in ancestors([graph]) if variable.owner)
    return next((variable for variable in owned if variable.owner.op == Labelled(label)), None)


class Likelihood(Op):
    """(plan, *inputs) to the three parts of the likelihood, and the tape that their gradient reuses."""

    __props__ = ()

    def make_node(self, plan: Tensor, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, [plan, *tensors], [pt.dvector(), pt.dvector(), pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        plan, theta, cells, kinds, distances = inputs
        out, outputs[3][0] = run_forward(plan, theta, cells, kinds, distances, GRADIENT)
        outputs[0][0], outputs[1][0] = np.split(out[:-1], 2)
        outputs[2][0] = np.asarray(out[-1])

    def infer_shape(self, node: Apply, shapes: list[Tensor]) -> list[Tensor]:
        plan = node.inputs[0]
        return [(plan[N_ANIMALS],), (plan[N_ANIMALS],), (), (plan[TAPE_SIZE],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * 4, *[[True] * 4] * 4]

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
        return Apply(self, list(inputs), [value.type() for value in inputs[1:5]])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        plan, arrays, tape = inputs[0], inputs[1:5], inputs[5]
        flat = run_backward(plan, arrays[3], tape, np.hstack(inputs[6:]))
        pieces = np.split(flat, np.cumsum([array.size for array in arrays[:3]]))
        for output, piece, array in zip(outputs, pieces, arrays, strict=True):
            output[0] = piece.reshape(array.shape) if piece.size else np.zeros(array.shape)

    def infer_shape(self, node: Apply, shapes: list[Tensor]) -> list[Tensor]:
        return shapes[1:5]


def kernel_likelihood(plan: np.ndarray, inputs: Inputs) -> list[Tensor]:
    """What `reference_likelihood` returns, from the compiled kernel."""
    return Likelihood()(pytensor.shared(plan, borrow=True), *inputs)[:3]


class LikelihoodApart(Op):
    """The three parts end to end, for a further survey. A program keeps one tape, so this keeps none."""

    __props__ = ()

    def make_node(self, plan: Tensor, *inputs: Tensor) -> Apply:
        return Apply(self, [plan, *(pt.as_tensor(value).astype("float64") for value in inputs)], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        plan, theta, cells, kinds, distances = inputs
        outputs[0][0] = run_forward(plan, theta, cells, kinds, distances, VALUES)[0]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], *[[True]] * 4]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        n, (bar,) = inputs[0][N_ANIMALS], cotangents
        return [
            DisconnectedType()(),
            *LikelihoodGradient()(*inputs, Likelihood()(*inputs)[3], bar[:n], bar[n:-1], bar[-1]),
        ]


def likelihood_apart(plan: np.ndarray, inputs: Inputs) -> Tensor:
    return LikelihoodApart()(pytensor.shared(plan, borrow=True), *inputs)


def _require_routines(node: Apply) -> None:
    plan = node.inputs[0]
    require_for(plan.get_value(borrow=True)) if hasattr(plan, "get_value") else require(*PURPOSES)


@register_numba(Likelihood)
def _compile_likelihood(op: Op, node: Apply, **kwargs: object) -> tuple[object, str]:
    _require_routines(node)

    @numba_njit
    def likelihood(plan: Array, theta: Array, cells: Array, kinds: Array, distances: Array) -> tuple[Array, ...]:
        sizes = (theta.size, cells.size, kinds.size, distances.size)
        if sizes != (3 * plan[N_PROFILES], plan[N_WEIGHTS], plan[N_KINDS], plan[N_GIVEN]):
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
            tape.ctypes,
            out.ctypes,
            out.ctypes,
            GRADIENT,
        )
        return out[:n], out[n:-1], out[-1:].reshape(()), tape

    return likelihood, f"scr_likelihood_{source_key(Path(__file__))}"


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
        tape: Array,
        by_history: Array,
        by_covariates: Array,
        by_p_star: Array,
    ) -> tuple[Array, ...]:
        first, second = theta.size, theta.size + cells.size
        third, n = second + kinds.size, plan[N_ANIMALS]
        flat, cotangent = np.zeros(third + distances.size), np.empty(2 * n + 1)
        for i in range(n):
            cotangent[i], cotangent[n + i] = by_history[i], by_covariates[i]
        cotangent[2 * n] = by_p_star.item()
        given, spare = np.ascontiguousarray(distances).ctypes, np.empty(tape.size).ctypes
        backward(plan.ctypes, given, tape.ctypes, cotangent.ctypes, spare, flat.ctypes)
        by_distance = flat[third:].reshape(distances.shape)
        return flat[:first].reshape(theta.shape), flat[first:second], flat[second:third], by_distance

    return gradient, f"scr_gradient_{source_key(Path(__file__))}"
