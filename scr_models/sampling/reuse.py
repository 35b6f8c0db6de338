"""Compile a graph so that every survey with the same kind of model reuses the code."""

from collections import deque
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, graph_replace
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import Elemwise

STRUCTURAL = (0, 0.5, 1, 2, np.inf)
# Even with its code on disk, preparing a graph takes as long as a small fit. These hold no data.
_recent: deque[tuple[list[Any], list[Any], Any]] = deque(maxlen=8)


def _lift_constants(outputs: list[Any]) -> list[Any]:
    """Turn the numbers of this survey and these priors into arguments, so that others reuse the compiled code."""
    rebuilt: dict[Any, Any] = {}
    for node in pytensor.graph.traversal.toposort(outputs):
        inputs = [rebuilt.get(value, value) for value in node.inputs]
        for index, value in enumerate(inputs if isinstance(node.op, Elemwise) else ()):
            if isinstance(value, Constant) and not np.isin(np.abs(value.data * 1.0), STRUCTURAL).all():
                wide = np.array(value.data, dtype=float if value.data.dtype.kind == "f" else np.int64)
                inputs[index] = pytensor.shared(wide, shape=value.type.shape)
        if inputs != node.inputs:
            rebuilt.update(zip(node.outputs, node.clone_with_new_inputs(inputs, strict=False).outputs, strict=True))
    return [rebuilt.get(value, value) for value in outputs]


def compile_density(arguments: list[Any], outputs: list[Any]) -> tuple[Any, list[np.ndarray]]:
    """A function that adds the first output's gradient in the first argument, and the data that it takes last."""
    outputs = _lift_constants(outputs)
    held = {own: own.type() for own in ancestors(outputs) if isinstance(own, SharedVariable)}
    inputs, outputs = [*arguments, *held.values()], graph_replace(outputs, held)
    data, types = [own.container.storage[0] for own in held], [own.type for own in inputs]
    for other_inputs, other_outputs, function in list(_recent):
        alike = types == [own.type for own in other_inputs] and len(outputs) == len(other_outputs)
        if alike and equal_computations(outputs, other_outputs, inputs, other_inputs):
            return function, data
    with_gradient = [outputs[0], pt.grad(outputs[0], inputs[0]), *outputs[1:]]
    function = pm.pytensorf.compile(inputs, with_gradient, mode="NUMBA", on_unused_input="ignore")
    function.vm.jit_fn.targetoptions["nogil"] = True  # chains are threads
    _recent.append((inputs, outputs, function))
    return function, data
