"""From a PyTensor graph to a program, so that a new model needs no compiling.

What does not depend on the parameters is computed now. What only rearranges an array is done now too, to its slots.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pytensor.scalar as ps
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from scr_models.errors import DataError
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.likelihood.leastcost import LeastCost
from scr_models.likelihood.op import KernelDraws, Labelled, Likelihood
from scr_models.sampling import instructions as do
from scr_models.sampling.detours import add_detour
from scr_models.sampling.program import KernelSlots, Operand, Program, Slots

ZERO, ONE = np.array(0.0), np.array(1.0)
# Their first input is moved as it is, and the others say where to.
REARRANGING = (basic.Alloc, basic.Split, Reshape, SpecifyShape, subtensor.AdvancedSubtensor, subtensor.Subtensor)
# Slots hold doubles. Other arithmetic, in which small integers wrap round and True + True is True, is PyTensor's.
AS_DOUBLES = ("float64", "int64")
CHOOSING = (ps.Maximum, ps.Minimum, ps.Switch, ps.Clip, ps.Second, ps.Identity, ps.Cast)
EXACT_IN_ANY_TYPE = (*CHOOSING, ps.LogicalComparison, ps.FixedLogicalComparison, ps.AND, ps.OR)
SIMPLE = {
    ps.Add: do.ADD,
    ps.Sub: do.SUBTRACT,
    ps.Mul: do.MULTIPLY,
    ps.TrueDiv: do.DIVIDE,
    ps.Pow: do.POWER,
    ps.Maximum: do.MAXIMUM,
    ps.Minimum: do.MINIMUM,
    ps.LT: do.LESS,
    ps.LE: do.AT_MOST,
    ps.EQ: do.EQUAL,
    ps.Exp: do.EXP,
    ps.Expm1: do.EXPM1,
    ps.Log: do.LOG,
    ps.Log1p: do.LOG1P,
    ps.Sigmoid: do.SIGMOID,
    ps.Softplus: do.SOFTPLUS,
    ps.Abs: do.ABS,
    ps.GammaLn: do.LOG_GAMMA,
}
LOGICAL = {ps.AND: do.MINIMUM, ps.OR: do.MAXIMUM}
COMPOSED: dict[type, Callable[..., Slots]] = {
    ps.Neg: lambda each, a: each(do.SUBTRACT, ZERO, a),
    ps.Sqr: lambda each, a: each(do.MULTIPLY, a, a),
    ps.Sqrt: lambda each, a: each(do.CHOOSE, np.array(math.nan), each(do.POWER, a, ONE / 2), each(do.LESS, a, ZERO)),
    ps.Reciprocal: lambda each, a: each(do.DIVIDE, ONE, a),
    ps.GT: lambda each, a, b: each(do.LESS, b, a),
    ps.GE: lambda each, a, b: each(do.AT_MOST, b, a),
    ps.NEQ: lambda each, a, b: each(do.SUBTRACT, ONE, each(do.EQUAL, a, b)),
    ps.IsNan: lambda each, a: each(do.SUBTRACT, ONE, each(do.EQUAL, a, a)),
    ps.IsInf: lambda each, a: each(do.EQUAL, each(do.ABS, a), np.array(math.inf)),
    ps.Clip: lambda each, a, low, high: each(
        do.CHOOSE, low, each(do.CHOOSE, high, a, each(do.LESS, high, a)), each(do.LESS, a, low)
    ),
    ps.Switch: lambda each, condition, a, b: each(do.CHOOSE, a, b, condition),
}


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A product that is not yet written, since a sum of it, as of a design times its slopes, needs no product."""

    slots: Slots
    weights: np.ndarray


type Known = Operand | _Scaled


def _shape(operand: Operand) -> tuple[int, ...]:
    return np.shape(operand.index if isinstance(operand, Slots) else operand)


def _perform(node: Apply, inputs: Sequence[object]) -> list[np.ndarray]:
    outputs: list[list[Array]] = [[None] for _ in node.outputs]
    thunk = node.op.make_py_thunk(
        node,
        dict(zip([*node.inputs, *node.outputs], [*([value] for value in inputs), *outputs], strict=True)),
        None,
        [],
    )
    with np.errstate(all="ignore"):
        thunk()
    return [output[0] for output in outputs]


class Translator:
    """`start` is an argument at which the graph can be evaluated, for the shapes of a detour's results."""

    def __init__(self, start: np.ndarray) -> None:
        self.program = Program(len(start))
        self.start = start
        self.argument = Slots(np.arange(len(start)))
        self._calls: dict[Apply, KernelSlots] = {}  # of the kernel
        self._known: dict[Tensor, Known] = {}
        self._detours: dict[object, list[Slots]] = {}

    def bind(self, variable: Tensor, operand: Operand) -> None:
        self._known[variable] = operand

    def __call__(self, variable: Tensor) -> Slots:
        """Write what the variable needs, and return its slots."""
        (operand,) = self._through([variable], self._known)
        return (
            operand
            if isinstance(operand, Slots) and (operand.index >= 0).all()
            else self.program.each(do.COPY, operand)
        )

    def _written(self, known: Known) -> Operand:
        return self.program.each(do.MULTIPLY, known.slots, known.weights) if isinstance(known, _Scaled) else known

    def _through(self, outputs: Sequence[Tensor], known: dict[Tensor, Known]) -> list[Operand]:
        def value(variable: Tensor) -> Known:
            if variable in known:
                return known[variable]
            if isinstance(variable, SharedVariable):
                return variable.get_value(borrow=True)
            if isinstance(variable, Constant):
                return variable.data
            raise DataError(f"The model depends on {variable}, which has no value. Register it in the model.")

        for node in list(toposort(outputs, blockers=list(known))):
            known.update(
                zip(node.outputs, self._apply(node, [value(variable) for variable in node.inputs]), strict=False)
            )
        return [self._written(value(variable)) for variable in outputs]

    def _apply(self, node: Apply, known: list[Known]) -> Sequence[Known]:
        op = node.op
        reduces = isinstance(op, CAReduce) and isinstance(known[0], Slots | _Scaled)
        if reduces and (reduced := self._reduced(node, known[0])):
            return [reduced]
        inputs = [self._written(value) for value in known]
        if isinstance(op, Likelihood):
            out = self._calls[node] = self.program.kernel(np.asarray(inputs[0]), inputs[1:])
            return [Slots(out.histories), Slots(out.covariates), Slots(out.log_p_star), np.zeros(0)]
        if isinstance(op, KernelDraws):
            out = self._calls[node.inputs[0].owner]
            return [Slots(out.draws[:, 2]), Slots(out.draws[:, 3:]), Slots(out.detectable)]
        if isinstance(op, OpFromGraph):
            return self._through(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
        if isinstance(op, CheckParameterValue):
            return [self._checked(inputs[0], inputs[1:])]
        if isinstance(op, CAReduce) and not _shape(inputs[0]) and not isinstance(inputs[0], Slots):
            return [np.asarray(inputs[0], node.outputs[0].dtype)]  # PyTensor's Python code cannot, and its C code can
        if not any(isinstance(operand, Slots) for operand in inputs):
            return _perform(node, inputs)
        if isinstance(op, LeastCost):
            return [self.program.least_cost(inputs[0], np.asarray(inputs[1]))]
        if isinstance(op, Shape | Shape_i):
            return _perform(node, [np.broadcast_to(ZERO, _shape(inputs[0]))])
        if isinstance(op, basic.ScalarFromTensor | basic.TensorFromScalar):
            return inputs
        if isinstance(op, CheckAndRaise) and not any(isinstance(condition, Slots) for condition in inputs[1:]):
            _perform(node, [ZERO, *inputs[1:]])
            return inputs[:1]
        if isinstance(op, Elemwise) and (result := self._elementwise(node, inputs)) is not None:
            return [result]
        if isinstance(op, Dot) and node.out.dtype == "float64":
            left, right = map(_shape, inputs)
            if len(left) == len(right) == 2 and left[1] == right[0] and 0 not in (*left, *right):
                return [self.program.matrix_product(*inputs, (*left, right[1]))]  # type: ignore[call-arg, arg-type]
        return self._rearranged(node, inputs) or self._detour(node, inputs)

    def _checked(self, value: Operand, conditions: list[Operand]) -> Operand:
        """A distribution's log density is minus infinity where its parameters are not valid."""
        for condition in conditions:
            if isinstance(condition, Slots) or not np.all(condition):
                value = self.program.each(do.CHOOSE, value, np.array(-math.inf), condition)
        return value

    def _reduced(self, node: Apply, known: Known) -> Slots | None:
        op = node.op
        each = self.program.each
        given = node.inputs[0].dtype
        result = node.outputs[0].dtype
        kind = type(op.scalar_op)
        if not (
            kind is ps.Maximum or (kind is ps.Add and result in AS_DOUBLES) or (kind in LOGICAL and given == "bool")
        ):
            return None
        if isinstance(known, _Scaled) and kind is ps.Add:
            index = known.slots.index
            weights = known.weights
        else:
            index = self.program.index(self._written(known))
            weights = ONE
        shape = np.broadcast_shapes(index.shape, np.shape(weights))
        index = np.broadcast_to(index, shape)
        weights = np.broadcast_to(weights, shape)
        # PyTensor lets a single number be summed along an axis that it does not have.
        axes = range(index.ndim) if op.axis is None or not index.ndim else [axis % index.ndim for axis in op.axis]
        kept = [size for axis, size in enumerate(index.shape) if axis not in axes]
        length = math.prod(index.shape[axis] for axis in axes)
        index, weights = (
            np.moveaxis(array, axes, range(-len(axes), 0)).reshape(*kept, length) for array in (index, weights)
        )
        if kind is ps.Maximum:
            return self.program.largest(index)
        total = Slots(index[..., 0]) if length == 1 and (weights == 1).all() else self.program.dot(index, weights)
        if kind is ps.Add or length == 1:
            return total
        return each(do.EQUAL, total, length * ONE) if kind is ps.AND else each(do.LESS, ZERO, total)

    def _elementwise(self, node: Apply, inputs: list[Operand]) -> Known | None:
        kind = type(node.op.scalar_op)
        each = self.program.each
        result_type = node.outputs[0].dtype
        kind = ps.AND if kind is ps.Mul and result_type == "bool" else kind  # as in PyMC's Poisson
        if result_type not in AS_DOUBLES and not issubclass(kind, EXACT_IN_ANY_TYPE):
            return None
        if kind is ps.Identity or (kind is ps.Cast and (result_type == "float64" or node.inputs[0].dtype == "bool")):
            return inputs[0]
        if kind in (ps.Add, ps.Mul) and len(inputs) == 1:
            return inputs[0]
        if kind is ps.Second:
            filled = np.broadcast_to(self.program.index(inputs[1]), np.broadcast_shapes(*map(_shape, inputs)))
            return Slots(filled) if isinstance(inputs[1], Slots) else np.broadcast_to(inputs[1], filled.shape)
        if kind is ps.Switch and not isinstance(inputs[0], Slots):
            return Slots(np.where(inputs[0], *map(self.program.index, inputs[1:])))
        if kind is ps.Mul and (weights := [operand for operand in inputs if not isinstance(operand, Slots)]):
            # PyMC flattens design x (sd x z) into one product, whose parameters are best multiplied first.
            slots = [operand for operand in inputs if isinstance(operand, Slots)]
            return _Scaled(reduce(partial(each, do.MULTIPLY), slots), reduce(np.multiply, weights, ONE))
        if kind in COMPOSED:
            return COMPOSED[kind](each, *inputs)
        operation = LOGICAL.get(kind) if result_type == "bool" and kind in LOGICAL else SIMPLE.get(kind)
        if operation is None:
            return None
        return each(operation, *inputs) if len(inputs) == 1 else reduce(partial(each, operation), inputs)

    def _rearranged(self, node: Apply, inputs: list[Operand]) -> list[Slots] | None:
        if isinstance(node.op, DimShuffle):
            kept = self.program.index(inputs[0]).transpose([*node.op.shuffle, *node.op.drop])
            return [Slots(np.expand_dims(kept.reshape(kept.shape[: len(node.op.shuffle)]), node.op.augment))]
        if isinstance(node.op, basic.MakeVector):
            return [Slots(np.array([self.program.index(operand) for operand in inputs]))]
        if isinstance(node.op, ViewOp | Labelled):
            return [Slots(self.program.index(inputs[0]))]
        if isinstance(node.op, basic.Join):
            return [Slots(np.concatenate([self.program.index(operand) for operand in inputs], node.op.axis))]
        if not isinstance(node.op, REARRANGING) or any(isinstance(operand, Slots) for operand in inputs[1:]):
            return None
        # The slots' numbers stand in for the entries, as doubles, since a narrower type could not hold them.
        first, *others = node.inputs
        node = node if first.dtype == "float64" else node.op.make_node(first.type.clone(dtype="float64")(), *others)
        moved = _perform(node, [np.asarray(self.program.index(inputs[0]), float), *inputs[1:]])
        return [Slots(np.asarray(output, dtype=np.int64)) for output in moved]

    def _detour(self, node: Apply, inputs: list[Operand]) -> list[Slots]:
        key = (
            node.op,
            *(
                (_shape(operand), np.asarray(getattr(operand, "index", operand)).tobytes(), type(operand))
                for operand in inputs
            ),
        )
        if key not in self._detours:
            self._detours[key] = add_detour(self.program, node, inputs, self.start)
        return self._detours[key]
