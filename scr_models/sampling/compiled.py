"""A model's log posterior and gradient as one compiled function of a flat vector."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import graph_replace, rewrite_graph
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import ancestors

from scr_models.likelihood.op import Likelihood, idle
from scr_models.modelling.algebra import UNCOMPILED, held
from scr_models.modelling.family import Family
from scr_models.sampling.reuse import compile_density
from scr_models.sampling.series import Series, fit_series, tangent


def _starts(model: pm.Model, family: Family) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each free variable's start on the sampler's scale: the pilot fit's where its prior allows, and PyMC's own."""
    known = {**family.description.start, family.size.name: np.asarray(family.size.start)}
    expressions = []
    for chosen in ({variable: known.get(variable.name) for variable in model.free_RVs}, {}):
        expressions += make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values
            | {rv: value for rv, value in chosen.items() if value is not None},
            return_transformed=True,
        )
    with np.errstate(all="ignore"):
        values = pm.pytensorf.compile([], expressions, mode=UNCOMPILED, random_seed=0)()
    ours, own = values[: len(values) // 2], values[len(values) // 2 :]
    return [np.where(np.isfinite(a), a, b) for a, b in zip(ours, own, strict=True)], own


def _kernel_call(outputs: list[Any]) -> Any:
    return next(own.owner for own in ancestors(outputs[:1]) if own.owner and isinstance(own.owner.op, Likelihood))


class Posterior:
    """Called with a point, it returns the log density, its gradient, and the value of each of `names`."""

    def __init__(self, model: pm.Model, family: Family) -> None:
        description, bases = family.description, {parameter.name: parameter.basis for parameter in family.parameters}
        starts, fallback = _starts(model, family)
        self.start, self.fallback = (
            np.concatenate([np.ravel(value) for value in values]) for values in (starts, fallback)
        )
        x, edges = pt.dvector("point"), np.cumsum([0, *(np.size(value) for value in starts)]).tolist()
        pieces = {}
        for variable, value, low, high in zip(model.value_vars, starts, edges, edges[1:], strict=False):
            piece = x[low:high].reshape(value.shape) if value.ndim > 1 else x[low:high] if value.ndim else x[low]
            if (basis := bases.get(variable.name)) is not None:
                piece = (held(basis, pt) * piece).sum(axis=1)
                for start in (self.start, self.fallback):
                    start[low:high] = np.linalg.solve(basis, start[low:high])
            pieces[variable] = pt.specify_shape(piece, variable.type.shape) if any(variable.type.shape) else piece
        traced = [*model.free_RVs, *model.deterministics]
        self.names, self.n = [variable.name for variable in traced], description.data.n
        outputs = rewrite_graph(
            [model.logp(), *model.replace_rvs_by_values(traced)], include=("canonicalize", "stabilize")
        )

        # Only a spatial likelihood costs enough to be worth a series.
        reaching = set(ancestors(_kernel_call(outputs).inputs))
        spans = zip(model.value_vars, edges, edges[1:], strict=False)
        self.moving = [at for variable, low, high in spans if variable in reaching for at in range(low, high)]
        self.suits_series = (
            len(self.moving) == 2
            and "sigma" in description.predictors
            and bool(description.spaces)
            and not description.traits
        )

        size = model.named_vars.get(description.size_name)
        last = {value: pieces.pop(value) for value in list(pieces) if model.values_to_rvs[value] is size}
        outputs = graph_replace(outputs, pieces, strict=False)
        plan, (histories, _, log_p_star, _) = (call := _kernel_call(outputs)).inputs[0], call.outputs
        planes = pt.dmatrix("planes")
        if self.suits_series:
            # With an idle plan the kernel gives 0, and a series' tangent planes give the sum of `y` and log p*.
            given = (planes[:, :-1] * x).sum(axis=1) + planes[:, -1]
            outputs = graph_replace(outputs, {log_p_star: log_p_star + given[1]})
            outputs = [outputs[0] + given[0], *outputs[1:], histories.sum(), log_p_star]
            log_p_star = log_p_star + given[1]
        if last:
            # The data pin down size x p* far better than either, so the sampler moves in that product.
            outputs = graph_replace(outputs, {value: piece - log_p_star for value, piece in last.items()})
            self.start[edges[model.free_RVs.index(size)]] += np.log(description.start["p_star"])
        # Unmerged, each use of the kernel's results would call it and its gradient again.
        outputs = rewrite_graph(outputs, include=(), custom_rewrite=MergeOptimizer())
        function, self._data = compile_density([x, planes], outputs)
        self.graph, self._function = function.maker.fgraph, function.vm.jit_fn
        self._idle_data = [idle(data) if data is plan.container.storage[0] else data for data in self._data]
        self._series: Series | None = None
        self.shapes = [np.shape(value) for value in self(self.start)[2:]][: len(self.names)]

    def use_series(self, centre: np.ndarray, root: np.ndarray, cores: int) -> bool:
        """Stand a series in for the kernel around the mode, if one is accurate there."""
        # Summed over animals, the error of log p* counts about n times.
        scale = np.array([1.0, self.n])
        series = fit_series(lambda x: scale * self(x)[-2:], centre, root, self.moving, cores)
        self._series = series and series._replace(coefficients=series.coefficients / scale[:, None, None])
        return series is not None

    def __call__(self, x: np.ndarray) -> tuple[Any, ...]:
        planes = np.zeros((2, len(x) + 1))
        inside = self._series is not None and tangent(x, *self._series, planes)
        return self._function(x, planes, *(self._idle_data if inside else self._data))

    def density(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = self(x)[:2]
        return float(logp), gradient
