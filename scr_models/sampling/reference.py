"""A model on the dense, readable likelihood."""

import pymc as pm
import pytensor.tensor as pt
from pymc.model.fgraph import fgraph_from_model, model_from_fgraph

from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.op import labelled_in
from scr_models.model.changes import specifications_of
from scr_models.model.graph import marked_in, observables, parameter_tensors


def _in_order_of(model: pm.Model, copy: pm.Model) -> pm.Model:
    """PyMC's copy lists the variables in another order, and so would its gradient."""
    names = list(model.named_vars)
    for variables in (copy.free_RVs, copy.observed_RVs, copy.deterministics, copy.potentials):
        variables.sort(key=lambda variable: names.index(variable.name))
    for name in names:
        copy.named_vars[name] = copy.named_vars.pop(name)
    return copy


def reference_model(model: pm.Model) -> pm.Model:
    """The same model on the dense, readable PyTensor likelihood in place of the kernel. It is slow.

    Your own priors, variables and observations are kept.

    Args:
        model: The model, from a factory.

    Returns:
        A new `pm.Model`.

    Examples:
        >>> list(scr.reference_model(model).named_vars) == list(model.named_vars)
        True
    """
    specs = specifications_of(model)
    graph, copies = fgraph_from_model(model)
    labelled = labelled_in(graph.outputs)
    replacements = []
    for spec in specs:
        spec.require("reference_model")
        values = {name: copies.get(tensor, tensor) for name, tensor in parameter_tensors(model, spec).items()}
        for ending, engine in observables(spec):
            if hasattr(engine, "dense") and (dense := engine.dense()) is not engine:
                readable: dict[str, Tensor] = {}
                dense.terms(spec.total(values, pt), values, pt, readable.setdefault)
                for name, marked in marked_in(labelled, spec, ending).items():
                    replacements.append((marked, marked.owner.op(readable[name])))
    graph.replace_all(replacements, import_missing=True)
    return _in_order_of(model, model_from_fgraph(graph, mutate_fgraph=True))
