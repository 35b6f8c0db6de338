"""The check that a program is the graph that it was made from, for graphs that no test of ours has seen."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import CAReduce

from scr_models.likelihood.arrays import Tensor
from scr_models.parameters.algebra import UNCOMPILED
from scr_models.sampling.detours import Untranslatable
from scr_models.sampling.machine import Machine

REACHES = (0.0, 0.1, 1.0, 1.0)  # of the points at which they are compared, from the start


def _without_sums_of_one_number(graphs: list[Tensor]) -> list[Tensor]:
    """CAR's logp sums a scalar along an axis, which PyTensor can do only when compiled."""
    nodes = (variable.owner for variable in ancestors(graphs) if variable.owner)
    sums = [node for node in nodes if isinstance(node.op, CAReduce) and node.op.axis and not node.inputs[0].ndim]
    return graph_replace(graphs, {node.out: node.inputs[0].astype(node.out.dtype) for node in sums}) if sums else graphs


def require_agreement(
    machine: Machine, start: np.ndarray, inputs: Mapping[Tensor, np.ndarray], outputs: Mapping[Tensor, np.ndarray]
) -> None:
    """`inputs` and `outputs` give the slots of each variable. PyTensor's own values are those that PyMC would use."""
    graphs = _without_sums_of_one_number(list(outputs))
    by_pytensor = pm.pytensorf.compile(list(inputs), graphs, mode=UNCOMPILED, on_unused_input="ignore")
    rng = np.random.default_rng(0)
    compared = False
    for reach in REACHES:
        memory = machine.values(start + reach * rng.standard_normal(len(start)))
        try:
            with np.errstate(all="ignore"):
                wanted = by_pytensor(*(memory[slots] for slots in inputs.values()))
        except (np.linalg.LinAlgError, ValueError):  # no sampler would stay at this point
            continue
        compared = True
        for slots, value in zip(outputs.values(), wanted, strict=True):
            # To a sampler, minus infinity and no number at all are alike.
            ours, theirs = (np.nan_to_num(1.0 * part, nan=-np.inf, neginf=-np.inf) for part in (memory[slots], value))
            if np.shape(ours) != np.shape(theirs) or not np.allclose(ours, theirs, rtol=1e-8, atol=1e-6):
                raise Untranslatable("its values are not PyTensor's own")
    if not compared:
        raise Untranslatable("its values could not be compared with PyTensor's own")
