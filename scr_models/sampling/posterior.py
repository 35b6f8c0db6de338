"""A model's log posterior and its gradient, as a function of one flat vector."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from scr_models.internals import initial_values
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.op import labelled_in
from scr_models.model.changes import is_as_built
from scr_models.model.facts import ways_to_peak
from scr_models.model.graph import further_units, marked_in
from scr_models.model.protocols import Sampled
from scr_models.model.records import for_each_animal
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import AS_WRITTEN, UNCOMPILED, untraced
from scr_models.sampling.agreement import require_agreement
from scr_models.sampling.instructions import SUBTRACT
from scr_models.sampling.machine import Machine
from scr_models.sampling.pooling import Pooled, Unfunnel
from scr_models.sampling.program import Slots
from scr_models.sampling.translate import Translator

SCORE = "log p of "  # begins the name under which an observed variable's pointwise log-likelihood is kept


def starting_values(model: pm.Model, specs: Sequence[Specification]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each free variable's start on the sampler's scale: the pilot fit's where its prior allows, and PyMC's own."""
    piloted: dict[str, Any] = {}
    for spec in specs:
        own = spec.start | {spec.size.name: np.asarray(spec.size.parameter(spec.start).start)}
        piloted |= {spec.in_model(name): value for name, value in own.items()}
    chosen = {variable: piloted[variable.name] for variable in model.free_RVs if variable.name in piloted}
    expressions = [*initial_values(model, chosen), *initial_values(model, {})]
    with np.errstate(all="ignore"):
        values = pm.pytensorf.compile([], expressions, mode=AS_WRITTEN, random_seed=0)()
    ours = values[: len(model.free_RVs)]
    usual = values[len(model.free_RVs) :]
    return [np.where(np.isfinite(a), a, b) for a, b in zip(ours, usual, strict=True)], usual


def _natural(model: pm.Model, variable: Tensor, size: int, place: int, transformed: Tensor) -> Tensor:
    """One entry of a variable, from its value on the sampler's scale."""
    transform = model.rvs_to_transforms[variable]
    value = transformed * np.ones(size if variable.ndim else ())
    natural = value if transform is None else transform.backward(value, *variable.owner.inputs)
    return natural[place] if variable.ndim else natural


class Posterior:
    """Its coordinates are the model's value variables, but for changes that make it rounder.

    Slopes are those of the orthogonalised design. The population's size is taken times p*, a product that the
    data pin down far better than either. `unfunnel` comes before both. `leave_out` is the number of one entry of `y`.
    """

    @untraced()
    def __init__(
        self,
        model: pm.Model,
        specs: Sequence[Specification],
        unfunnel: Unfunnel | None = None,
        leave_out: int | None = None,
    ) -> None:
        self.model = model
        self.specs = specs
        self.leave_out = leave_out
        self.ways_to_peak = max(map(ways_to_peak, specs))
        log_density = model.logp()
        labelled = labelled_in([log_density])
        marked = [marked_in(labelled, spec) for spec in specs]
        if leave_out is not None:
            log_density -= for_each_animal(marked[0]["histories"], specs[0].engines.lead.records, pt)[leave_out]
        starts, usual = starting_values(model, specs)
        self.start, self.fallback = (np.concatenate([np.ravel(value) for value in one]) for one in (starts, usual))
        translate = Translator(self.start)
        self.plain = translate.argument.index  # the slots of the coordinates before `unfunnel`
        if unfunnel is not None:
            translate.bind(argument := pt.dvector(), translate.argument)
            plain, log_jacobian = unfunnel.applied(argument)
            self.plain = translate(plain).index
            log_density += log_jacobian
        pieces = self._bind_variables(translate, starts)
        self._bind_sizes(translate, pieces, [own.get("log_p_star") for own in marked])
        result = int(translate(log_density).index)
        end = len(translate.program.instructions)
        self.start = self.start if unfunnel is None else unfunnel.start

        traced = {variable.name: variable for variable in (*model.free_RVs, *model.deterministics)}
        for name in (spec.in_model(name) for spec in specs for name in further_units(spec)):
            traced[SCORE + name] = model[name].owner.inputs[2]
        values = model.replace_rvs_by_values(list(traced.values()))
        self._variables = {name: translate(value).index for name, value in zip(traced, values, strict=True)}
        self._sampled = [
            {name: translate(one).index for name, one in (spec.engines.lead.traced(own) or {}).items()}
            for spec, own in zip(specs, marked, strict=True)
        ]
        self._point = translate.argument.index[: None if self.ways_to_peak else 0]
        kept = [slots for part in (self._variables, *self._sampled) for slots in part.values()]
        self.machine = Machine(
            translate.program, result, end, np.concatenate([np.ravel(one) for one in (*kept, self._point)])
        )
        self.density = self.machine.density
        if unfunnel is None and not is_as_built(model):
            outputs = {log_density: np.array(result), **dict(zip(values, self._variables.values(), strict=True))}
            inputs = {variable: slots.index for variable, slots in pieces.items()}
            require_agreement(self.machine, self.start, inputs, outputs)

    def _bind_variables(self, translate: Translator, starts: list[np.ndarray]) -> dict[Tensor, Slots]:
        """Give each value variable its slots, with slopes on their orthogonalised design."""
        parameters = {spec.in_model(one.name): one for spec in self.specs for one in spec.parameters}
        self.places: dict[Tensor, np.ndarray] = {}
        self.units = np.ones(len(self.start))  # the size of a telling change in each coordinate
        edges = np.cumsum([0, *(value.size for value in starts)])
        pieces = {}
        for variable, start, low, high in zip(self.model.value_vars, starts, edges, edges[1:], strict=False):
            self.places[variable] = np.arange(low, high)
            pieces[variable] = Slots(self.plain[low:high].reshape(start.shape))
            parameter = parameters.get(self.model.values_to_rvs[variable].name)
            if parameter and parameter.basis is not None and parameter is parameters.get(variable.name):
                pieces[variable] = translate.program.dot(pieces[variable].index, parameter.basis)
                for point in (self.start, self.fallback):
                    point[low:high] = np.linalg.solve(parameter.basis, point[low:high])
            elif parameter and parameter.link == "identity":
                self.units[low:high] = np.ravel(parameter.spread) / 1.5
            translate.bind(variable, pieces[variable])
        return pieces

    def _bind_sizes(self, translate: Translator, pieces: dict[Tensor, Slots], log_p_stars: list[Tensor]) -> None:
        """Take each population's size times its p*, unless a chance of detection depends on that size."""
        needed = set(ancestors([one for one in log_p_stars if one is not None]))
        for spec, log_p_star in zip(self.specs, log_p_stars, strict=True):
            size = self.model.rvs_to_values.get(self.model.named_vars.get(spec.in_model(spec.size.name)))
            if log_p_star is not None and size in pieces and size not in needed:
                pieces[size] = translate.program.each(SUBTRACT, pieces[size], translate(log_p_star))
                translate.bind(size, pieces[size])
                self.start[self.places[size]] += np.log(spec.start["p_star"])

    def pooled(self) -> list[Pooled]:
        """The smooths and random effects whose sds are free."""
        model = self.model
        blocks = []
        for spec in self.specs:
            for pool in (pool for predictor in spec.predictors.values() for pool in predictor.pools):
                sd, z = (model.named_vars.get(spec.in_model(name)) for name in (pool.sd, pool.z))
                if sd not in model.free_RVs or z not in model.free_RVs:
                    continue
                of_sds, of_z = (self.places[model.rvs_to_values[variable]] for variable in (sd, z))
                for number, place in enumerate(of_sds):
                    natural = partial(_natural, model, sd, len(of_sds), number)
                    blocks.append(Pooled(place, of_z[pool.block_of_column == number], natural))
        return blocks

    def unfunnelled(self, x: np.ndarray, plain: "Posterior", cores: int = 1) -> "Posterior":
        """The same posterior, in coordinates that are learnt near `x`. `plain` is that in the usual ones."""
        blocks = self.pooled()
        x = self.machine.values(x)[self.plain]
        sds = pt.stack([block.natural(pt.constant(x[block.sd])) for block in blocks]).eval(mode=UNCOMPILED)
        return Posterior(self.model, self.specs, Unfunnel(blocks, plain.density, x, sds, cores), self.leave_out)

    def points(self, rows: np.ndarray) -> np.ndarray:
        """The coordinates of each draw, which are kept where the posterior may have several peaks."""
        return rows[:, rows.shape[1] - len(self._point) :]

    def unpack(self, rows: np.ndarray) -> tuple[dict[str, np.ndarray], list[Sampled | None]]:
        """The model's variables, and what each population's engine asked for, from the kept slots of each draw."""
        parts = []
        first = 0
        for kept in (self._variables, *self._sampled):
            arrays = {}
            for name, slots in kept.items():
                kind = np.int32 if kept is not self._variables and name in ("kind", "cell") else float
                arrays[name] = (
                    rows[:, first : (first := first + np.size(slots))].astype(kind).reshape(len(rows), *np.shape(slots))
                )
            parts.append(arrays)
        return parts[0], [one or None for one in parts[1:]]
