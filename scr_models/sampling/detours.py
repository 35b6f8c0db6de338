"""Operations that the compiled loop lacks, such as a Cholesky factor, run by PyTensor itself."""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import pytensor
from numpy.typing import ArrayLike
from pytensor.graph import Apply, graph_replace
from pytensor.tensor.basic import ARange, Nonzero
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.extra_ops import Unique

from scr_models.parameters.algebra import UNCOMPILED
from scr_models.sampling.machine import Machine
from scr_models.sampling.program import Operand, Program, Slots

_BUILDING = threading.Lock()  # PyTensor's graphs belong to the whole process

SIZED_BY_VALUES = (ARange, Nonzero, Unique)


class Untranslatable(Exception):
    """A graph that no program can stand for, and that PyMC must run itself."""


class _Leg:
    """One node, with its varying inputs and its outputs as slots."""

    def __init__(self, node: Apply, inputs: list[Operand], constants: np.ndarray) -> None:
        self.variables = [variable.type() for variable in node.inputs]
        self.results = node.op.make_node(*self.variables).outputs
        self.inputs = inputs
        self.constants = constants
        self.outputs: list[Slots] = []

    def arguments(self, values: np.ndarray) -> list[object]:
        arguments: list[object] = []
        for variable, operand in zip(self.variables, self.inputs, strict=True):
            if isinstance(operand, Slots):
                index = operand.index
                entries = np.where(index < 0, self.constants[-1 - np.minimum(index, -1)], values[np.maximum(index, 0)])
                arguments.append(entries.astype(variable.dtype))
            else:
                arguments.append(operand)
        return arguments


class _Worker:
    def __init__(self, step: _Leg) -> None:
        self.step = step
        with _BUILDING:
            self._forward = pytensor.function(step.variables, step.results, mode=UNCOMPILED)

    @cached_property
    def _varying(self) -> list[int]:
        pairs = enumerate(zip(self.step.variables, self.step.inputs, strict=True))
        return [
            k for k, (variable, operand) in pairs if isinstance(operand, Slots) and variable.dtype.startswith("float")
        ]

    @cached_property
    def _backward(self) -> Callable[..., list[np.ndarray]]:
        """From the inputs, the results and their slopes to the varying inputs' slopes."""
        step = self.step
        with _BUILDING:
            results, bars = ([result.type() for result in step.results] for _ in range(2))
            known = {
                result: bar for result, bar in zip(step.results, bars, strict=True) if result.dtype.startswith("float")
            }
            slopes = pytensor.grad(
                None, [step.variables[k] for k in self._varying], known_grads=known, disconnected_inputs="ignore"
            )
            slopes = graph_replace(slopes, dict(zip(step.results, results, strict=True)), strict=False)
            return pytensor.function(
                [*step.variables, *results, *bars], slopes, mode=UNCOMPILED, on_unused_input="ignore"
            )

    def evaluate(self, values: np.ndarray) -> list[np.ndarray]:
        self._arguments = self.step.arguments(values)
        with np.errstate(all="ignore"):
            return self._forward(*self._arguments)

    def _runs(self, memory: np.ndarray) -> list[np.ndarray]:
        indices = [output.index for output in self.step.outputs]
        return [memory[index.flat[0] if index.size else 0 :][: index.size].reshape(index.shape) for index in indices]

    def forward(self, values: np.ndarray) -> None:
        try:
            results: Sequence[ArrayLike] = self.evaluate(values)
        except (np.linalg.LinAlgError, ValueError):  # the sampler steps back from a point that is not a number
            results = [np.nan] * len(self.step.outputs)
        for run, result in zip(self._runs(values), results, strict=True):
            if np.ndim(result) and np.shape(result) != run.shape:
                raise Untranslatable("an array's size depends on the parameters")
            run[...] = result

    def backward(self, values: np.ndarray, bars: np.ndarray) -> None:
        incoming = self._runs(bars)
        if not self._varying or not any(bar.any() for bar in incoming):
            return
        dtypes = [result.dtype for result in self.step.results] * 2
        given = [
            run.astype(dtype, copy=False) for run, dtype in zip([*self._runs(values), *incoming], dtypes, strict=True)
        ]
        with np.errstate(all="ignore"):
            try:
                slopes = self._backward(*self._arguments, *given)
            except (np.linalg.LinAlgError, ValueError):
                bars.fill(np.nan)
                return
        for k, slope in zip(self._varying, slopes, strict=True):
            index = self.step.inputs[k].index  # type: ignore[union-attr]
            np.add.at(bars, index[index >= 0], np.asarray(slope)[index >= 0])


def add_detour(program: Program, node: Apply, inputs: list[Operand], start: np.ndarray) -> list[Slots]:
    """The slots of the node's results, whose shapes are learnt by running the program so far at `start`."""
    by_position = any(
        isinstance(operand, Slots) and not variable.dtype.startswith("float")
        for variable, operand in list(zip(node.inputs, inputs, strict=True))[1:]
    )
    if isinstance(node.op, SIZED_BY_VALUES) or (by_position and not isinstance(node.op, Elemwise)):
        raise Untranslatable(f"the size of the result of {node.op} may depend on the parameters")
    machine = Machine(program)
    step = _Leg(node, inputs, machine.constants)
    step.outputs = [program.fresh(np.shape(result)) for result in _Worker(step).evaluate(machine.values(start))]
    program.detour(partial(_Worker, step))
    return step.outputs
