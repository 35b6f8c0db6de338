"""A model's log posterior and its gradient, as a function of one flat vector."""

import math
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from scr_models.internals import initial_values
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.op import Likelihood, labelled_in
from scr_models.modelling.changes import is_as_built
from scr_models.modelling.draws import KernelDraw
from scr_models.modelling.family import Family
from scr_models.parameters.algebra import UNCOMPILED, untraced
from scr_models.sampling.agreement import require_agreement
from scr_models.sampling.instructions import SUBTRACT
from scr_models.sampling.machine import Machine
from scr_models.sampling.pooling import Pooled, Unfunnel
from scr_models.sampling.program import Slots
from scr_models.sampling.translate import Translator

SCORE = "log p of "  # begins the name under which an observed variable's pointwise log-likelihood is kept


def starting_values(model: pm.Model, family: Family) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each free variable's start on the sampler's scale: the pilot fit's where its prior allows, and PyMC's own."""
    piloted = {**family.description.start, family.size.name: np.asarray(family.size.start)}
    chosen = {variable: piloted[variable.name] for variable in model.free_RVs if variable.name in piloted}
    expressions = [*initial_values(model, chosen), *initial_values(model, {})]
    with np.errstate(all="ignore"):
        values = pm.pytensorf.compile([], expressions, mode=UNCOMPILED, random_seed=0)()
    ours, usual = values[: len(model.free_RVs)], values[len(model.free_RVs) :]
    return [np.where(np.isfinite(a), a, b) for a, b in zip(ours, usual, strict=True)], usual


def _kernel_call(log_density: Tensor) -> Tensor:
    nodes = (variable.owner for variable in ancestors([log_density]) if variable.owner)
    return next((node for node in nodes if isinstance(node.op, Likelihood)), None)


def _kernel_slots(translate: Translator, call: Tensor, family: Family) -> KernelDraw:
    _, _, cells, kinds, _ = call.inputs
    weights, kernel = (
        (translate(part).index for part in (family.support.kind_sessions(cells, pt), kinds)),
        translate.program.kernel_slots,
    )
    assert kernel is not None
    return KernelDraw._make(
        [kernel.histories, kernel.log_p_star, kernel.draws[:, 2], kernel.draws[:, 3:], *weights, kernel.detectable]
    )


def _natural(model: pm.Model, variable: Tensor, size: int, place: int, transformed: Tensor) -> Tensor:
    """One entry of a variable, from its value on the sampler's scale."""
    transform, value = model.rvs_to_transforms[variable], transformed * np.ones(size if variable.ndim else ())
    natural = value if transform is None else transform.backward(value, *variable.owner.inputs)
    return natural[place] if variable.ndim else natural


class Posterior:
    """Its coordinates are the model's value variables, but for changes that make it rounder.

    Slopes are those of the orthogonalised design. The population's size is taken times p*, a product that the
    data pin down far better than either. `unfunnel` comes before both. `leave_out` is the number of one entry of `y`.
    """

    @untraced()
    def __init__(
        self, model: pm.Model, family: Family, unfunnel: Unfunnel | None = None, leave_out: int | None = None
    ) -> None:
        self.model, self.family, self.leave_out = model, family, leave_out
        traced = {variable.name: variable for variable in (*model.free_RVs, *model.deterministics)}
        log_density = model.logp()
        call, (starts, usual) = _kernel_call(log_density), starting_values(model, family)
        by_record, log_p_star = (labelled_in(log_density, label) for label in ("histories", "log_p_star"))
        if by_record is None:
            assert family.support.record_of_animal is None, "the graph has lost the label of its histories"
            by_record = model.logp([model["y"]], sum=False)[0]
        if leave_out is not None:
            log_density -= family.support.for_each_animal(by_record, pt)[leave_out]
        self.start, self.fallback = (
            np.concatenate([np.ravel(value) for value in values]) for values in (starts, usual)
        )
        translate, edges = Translator(self.start), np.cumsum([0, *(value.size for value in starts)])
        self.plain = translate.argument.index  # the slots of the coordinates before `unfunnel`
        if unfunnel is not None:
            translate.bind(argument := pt.dvector(), translate.argument)
            plain, log_jacobian = unfunnel.applied(argument)
            self.plain, log_density = translate(plain).index, log_density + log_jacobian
        bases, self.places, pieces = {parameter.name: parameter.basis for parameter in family.parameters}, {}, {}
        raw_slopes = {parameter.name: parameter for parameter in family.parameters if parameter.link == "identity"}
        self.units = np.ones(len(self.start))  # the size of a telling change in each coordinate
        for variable, start, low, high in zip(model.value_vars, starts, edges, edges[1:], strict=False):
            self.places[variable] = np.arange(low, high)
            pieces[variable] = Slots(self.plain[low:high].reshape(start.shape))
            if (basis := bases.get(variable.name)) is not None:
                pieces[variable] = translate.program.dot(pieces[variable].index, basis)
                for point in (self.start, self.fallback):
                    point[low:high] = np.linalg.solve(basis, point[low:high])
            elif (slopes := raw_slopes.get(model.values_to_rvs[variable].name)) is not None:
                self.units[low:high] = np.ravel(slopes.spread) / 1.5
            translate.bind(variable, pieces[variable])
        size = model.rvs_to_values.get(model.named_vars.get(family.size.name))
        if log_p_star is not None and size in pieces and size not in set(ancestors([log_p_star])):
            pieces[size] = translate.program.each(SUBTRACT, pieces[size], translate(log_p_star))
            translate.bind(size, pieces[size])
            self.start[self.places[size]] += np.log(family.description.start["p_star"])
        result, end = int(translate(log_density).index), len(translate.program.instructions)
        self.start = self.start if unfunnel is None else unfunnel.start

        traced |= {SCORE + name: model[name].owner.inputs[2] for name in family.support.further_animals()}
        values = model.replace_rvs_by_values(list(traced.values()))
        self._variables = {name: translate(value).index for name, value in zip(traced, values, strict=True)}
        self._results = (
            _kernel_slots(translate, call, family) if call else KernelDraw.of_scores(translate(by_record).index)
        )
        self._point = translate.argument.index[: None if family.description.may_have_peaks else 0]
        kept = np.concatenate([np.ravel(slots) for slots in (*self._variables.values(), *self._results, self._point)])
        self.machine = Machine(translate.program, result, end, kept)
        self.density = self.machine.density
        if unfunnel is None and not is_as_built(model):
            outputs = {log_density: np.array(result), **dict(zip(values, self._variables.values(), strict=True))}
            inputs = {variable: slots.index for variable, slots in pieces.items()}
            require_agreement(self.machine, self.start, inputs, outputs)

    def pooled(self) -> list[Pooled]:
        """The smooths and random effects whose sds are free."""
        model, blocks = self.model, []
        for pool in (pool for predictor in self.family.description.predictors.values() for pool in predictor.pools):
            if all(model.named_vars.get(name) in model.free_RVs for name in (pool.sd, pool.z)):
                sds, z = (self.places[model.rvs_to_values[model[name]]] for name in (pool.sd, pool.z))
                for number, place in enumerate(sds):
                    natural = partial(_natural, model, model[pool.sd], len(sds), number)
                    blocks.append(Pooled(place, z[pool.block_of_column == number], natural))
        return blocks

    def unfunnelled(self, x: np.ndarray, plain: "Posterior", cores: int = 1) -> "Posterior":
        """The same posterior, in coordinates that are learnt near `x`. `plain` is that in the usual ones."""
        blocks, x = self.pooled(), self.machine.values(x)[self.plain]
        sds = pt.stack([block.natural(pt.constant(x[block.sd])) for block in blocks]).eval(mode=UNCOMPILED)
        return Posterior(self.model, self.family, Unfunnel(blocks, plain.density, x, sds, cores), self.leave_out)

    def points(self, rows: np.ndarray) -> np.ndarray:
        """The coordinates of each draw, which are kept where the posterior may have several peaks."""
        return rows[:, rows.shape[1] - len(self._point) :]

    def unpack(self, rows: np.ndarray) -> tuple[dict[str, np.ndarray], KernelDraw]:
        """The model's variables and the kernel's results, from the kept slots of each draw."""
        shapes = [np.shape(slots) for slots in (*self._variables.values(), *self._results)]
        columns = np.split(rows, np.cumsum([math.prod(shape) for shape in shapes]), axis=1)[:-1]
        types = [float] * len(self._variables) + [
            np.int32 if one in ("kind", "cell") else float for one in KernelDraw._fields
        ]
        parts = [
            part.astype(kind).reshape(len(rows), *shape)
            for part, shape, kind in zip(columns, shapes, types, strict=True)
        ]
        return dict(zip(self._variables, parts, strict=False)), KernelDraw(*parts[len(self._variables) :])
