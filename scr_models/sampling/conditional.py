"""A model's continuous variables, given the latent ones that a sampler of its own moves."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from scr_models.errors import DataError, listing
from scr_models.internals import initial_values
from scr_models.likelihood.arrays import Tensor
from scr_models.model.changes import is_as_built
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import AS_WRITTEN
from scr_models.sampling.agreement import require_agreement
from scr_models.sampling.detours import Untranslatable
from scr_models.sampling.machine import Machine
from scr_models.sampling.program import Slots
from scr_models.sampling.translate import Translator

type Arrays = dict[str, np.ndarray]
type Likelihood = Callable[[Arrays], tuple[float, Arrays]]  # from the quantities, to its log and its gradient in each


def other_terms(model: pm.Model, own: Collection[str]) -> list[Tensor]:
    """The priors, and whatever a user added: all of the log density but the terms with these names."""
    return [term for term in (*model.basic_RVs, *model.potentials) if term.name not in own]


def parents_of(model: pm.Model, graphs: Sequence[Tensor]) -> set[str]:
    """The free variables that these graphs of random variables take directly."""
    return {one.name for one in set(ancestors(graphs, model.basic_RVs)) & set(model.free_RVs)}


def rests_on(model: pm.Model, graphs: list[Tensor]) -> set[str]:
    """The free variables that these graphs, which are of value variables, depend on."""
    return {model.values_to_rvs[one].name for one in set(ancestors(graphs)) & set(model.value_vars)}


def _starts(model: pm.Model, spec: Specification) -> dict[Tensor, np.ndarray]:
    """On the sampler's scale: the specification's guess where the prior allows it, and otherwise PyMC's own."""
    guess = spec.guess()
    chosen = {variable: guess[variable.name] for variable in model.free_RVs if variable.name in guess}
    with np.errstate(all="ignore"):
        graphs = [*initial_values(model, chosen), *initial_values(model, {})]
        values = pm.pytensorf.compile([], graphs, mode=AS_WRITTEN, random_seed=0)()
    pairs = zip(model.value_vars, values, values[len(model.free_RVs) :], strict=False)
    return {variable: np.where(np.isfinite(ours), ours, usual) for variable, ours, usual in pairs}


class Conditional:
    """The log density of every free variable but those of the sampler's `own` terms.

    The sampler's part of the likelihood meets these variables only through the `quantities`, so its gradient in those
    is all that is needed. The `recorded` variables are kept with each draw, beside the free ones.
    """

    def __init__(
        self,
        model: pm.Model,
        spec: Specification,
        own: Collection[str],
        quantities: Mapping[str, Tensor],
        recorded: Collection[Tensor] = (),
    ) -> None:
        terms = other_terms(model, own)
        free = [one for one in model.free_RVs if one.name not in own]
        prior = model.logp(terms) if terms else pt.zeros(())
        kept = [*free, *recorded]
        graphs = model.replace_rvs_by_values([*map(pt.as_tensor, quantities.values()), *kept])
        tied = rests_on(model, [prior, *graphs]) & set(own)
        if tied := tied | {one.name for one in free if not one.dtype.startswith("float")}:
            raise DataError(
                f"This model's sampler takes continuous variables of your own that depend only on the parameters, and "
                f"so cannot take what you have made of {listing(sorted(tied))}. For a known N, pass it as M with "
                "priors={'psi': 1}."
            )
        self.variables = [model.rvs_to_values[one] for one in free]
        starts = _starts(model, spec) if free else {}
        self.shapes = [starts[variable].shape for variable in self.variables]
        self.start = np.concatenate([[], *(starts[variable].ravel() for variable in self.variables)])
        self.depends = {name: bool(rests_on(model, [one])) for name, one in zip(quantities, graphs, strict=False)}
        try:
            self._translate(model, prior, dict(zip(quantities, graphs, strict=False)), kept, graphs[len(quantities) :])
        except Untranslatable as reason:
            raise DataError(f"This model's sampler cannot take what you added to it, since {reason}.") from None

    def _bound(self, size: int) -> tuple[Translator, dict[Tensor, np.ndarray]]:
        """A new program whose inputs are the variables, and then so many more numbers."""
        translate = Translator(np.pad(self.start, (0, size)))
        slots = {}
        first = 0
        for variable, shape in zip(self.variables, self.shapes, strict=True):
            slots[variable] = translate.argument.index[first : (first := first + int(np.prod(shape)))].reshape(shape)
            translate.bind(variable, Slots(slots[variable]))
        return translate, slots

    def _translate(
        self, model: pm.Model, prior: Tensor, quantities: dict[str, Tensor], kept: list[Tensor], values: list[Tensor]
    ) -> None:
        translate, _ = self._bound(0)
        self._quantities = {name: translate(graph).index for name, graph in quantities.items()}
        self._kept = {one.name: translate(value).index for one, value in zip(kept, values, strict=True)}
        self._forward = Machine(translate.program)

        sizes = [np.size(slots) for slots in self._quantities.values()]
        translate, inputs = self._bound(sum(sizes))
        ends = len(self.start) + np.cumsum([0, *sizes])
        total = prior
        self._weights = {name: slice(low, high) for name, low, high in zip(quantities, ends, ends[1:], strict=False)}
        for name, graph in quantities.items():
            if self.depends[name]:
                translate.bind(weights := pt.dvector(), Slots(translate.argument.index[self._weights[name]]))
                total += (weights * graph.ravel()).sum()
        of_prior = translate(prior).index
        result = int(translate(total).index)
        self._machine, self._size = Machine(translate.program, result), ends[-1]
        if len(self.start) and not is_as_built(model):
            checked = {prior: of_prior} | {graph: translate(graph).index for graph in quantities.values()}
            require_agreement(Machine(translate.program), np.pad(self.start, (0, sum(sizes))), inputs, checked)

    def quantities(self, x: np.ndarray) -> Arrays:
        memory = self._forward.values(x)
        return {name: memory[slots] for name, slots in self._quantities.items()}

    def recorded(self, x: np.ndarray) -> Arrays:
        """The variables on their natural scales."""
        memory = self._forward.values(x)
        return {name: memory[slots] for name, slots in self._kept.items()}

    def linear_density(self, weights: Mapping[str, np.ndarray]) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Where the sampler's log-likelihood is the sum of these weights times the quantities."""
        inputs = np.zeros(self._size)
        for name, weight in weights.items():
            inputs[self._weights[name]] = np.ravel(weight)

        def density(x: np.ndarray) -> tuple[float, np.ndarray]:
            inputs[: len(x)] = x
            value, gradient = self._machine.density(inputs)
            return value, gradient[: len(x)]

        return density

    def density(self, likelihood: Likelihood, x: np.ndarray) -> tuple[float, np.ndarray]:
        quantities = self.quantities(x)
        log_likelihood, weights = likelihood(quantities)
        value, gradient = self.linear_density(weights)(x)
        linear = sum(np.vdot(weight, quantities[name]) for name, weight in weights.items() if self.depends[name])
        return value - linear + log_likelihood, gradient
