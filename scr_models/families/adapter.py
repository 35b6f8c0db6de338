"""An open family as a specification: one population, one survey and one engine, which all ask the family."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, cast

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from scr_models.engines.kernel import is_plain, kernel_call, kernel_draw, kernel_trace
from scr_models.engines.numbers import pointwise, states_of_draws
from scr_models.engines.pilot import piloted
from scr_models.engines.settling import as_model, with_automatic_M, with_priors
from scr_models.engines.summed import chance_of_detection
from scr_models.engines.tallies import covariate_totals
from scr_models.errors import DataError
from scr_models.families.description import Description
from scr_models.families.lives.family import CJS, JollySeber
from scr_models.families.open.cells import OpenCellSupport
from scr_models.families.open.family import Open
from scr_models.families.open.reference import dense_terms
from scr_models.families.open.spatial import OpenSCR
from scr_models.families.support import HistoryTerms
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, Tensor
from scr_models.likelihood.problem import Inputs
from scr_models.model.draws import Draw, Draws
from scr_models.model.graph import add_to_model, observed_covariates
from scr_models.model.impossible import refuse_impossible
from scr_models.model.notes import Estimate, FitTest, Note, Quantity
from scr_models.model.observations import Observations
from scr_models.model.protocols import (
    Completion,
    Drawn,
    Exposure,
    Extent,
    Landmarks,
    Margin,
    Mark,
    Observable,
    Observed,
    Sampled,
    Terms,
    unmarked,
)
from scr_models.model.quantities import realised_counts
from scr_models.model.replicates import new_covariates
from scr_models.model.specification import Engines, SameAnimals, Specification
from scr_models.model.unused import point_out_unused
from scr_models.parameters.algebra import Values
from scr_models.parameters.dependence import with_dependence
from scr_models.parameters.priors import Priors
from scr_models.surveys.traps.collars import unlinked_fixes

FAMILIES: dict[str, type[Open]] = {"cjs": CJS, "jolly_seber": JollySeber, "scr_open": OpenSCR}


@dataclass(frozen=True, eq=False)
class OpenPart:
    """It stands for the population and for the survey."""

    description: Description
    name: ClassVar[str] = ""
    groups: ClassVar[None] = None

    @cached_property
    def family(self) -> Open:
        return FAMILIES[self.description.model](self.description)

    data = property(lambda self: self.description.data)
    states = property(lambda self: self.description.states)
    predictors = property(lambda self: self.description.predictors)
    defaults = property(lambda self: self.family.defaults())
    parameters = property(lambda self: self.family.further_parameters())
    coords = property(lambda self: self.family.coords())
    timeline = property(lambda self: OpenTimeline(self.family))

    @property
    def extent(self) -> Extent:
        return Extent(self.family.support.areas, self.family.support.areas, self.family.whole_population)

    def derived(self, total: Array, values: Values, xp: Backend) -> dict[str, Quantity]:
        return self.family.derived(values, xp)

    def log_density(self, total: Array, values: Values, matrix: np.ndarray) -> np.ndarray:
        return self.states.habitat.log_density(total, values, np, matrix)

    def realised(self, draws: Draws, drawn: Drawn, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        return realised_counts(draws, drawn.N, self.extent.areas)

    def landmarks(self, session: int) -> Landmarks:
        support = self.family.support
        return (
            support.array.landmarks(session)
            if isinstance(support, OpenCellSupport)
            else Landmarks("trap", np.zeros((0, 2)))
        )

    def observations(self) -> Observations:
        return self.family.support.observations()

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return self.family.support.margins(y)

    def notes(self) -> Iterator[Note]:
        """Its engine has them."""
        return iter(())


class OpenTimeline:
    def __init__(self, family: Open) -> None:
        self.family = family
        self.times = family.data.times
        self.vital_rates = family.vital_rates
        self.presence = family.support.presence
        self.intervals = family.support.interval_table
        self.mean_rate = family.mean_rate
        self.chances_alive = family.chances_alive

    def in_cells(self, total: float, values: Values, kinds: np.ndarray) -> np.ndarray | None:
        return cast(OpenCellSupport, self.family.support).expected_in_cells(total, values, kinds)

    def usual_interval(self) -> float:
        return self.family.interval

    def with_size(self, spec: Specification) -> Specification:
        family = cast(OpenEngine, spec.engines.lead).family
        return _around(family.but(size=spec.size), spec)


class OpenEngine:
    sampler = None

    def __init__(self, family: Open) -> None:
        self.family = family
        self.support: Any = family.support
        self.classes = family.description.classes

    records = property(lambda self: self.support.record_of_animal)
    draw_size = property(lambda self: self.support.draw_size)
    units = property(lambda self: {"y": list(self.family.data.animals["individual"])})

    @property
    def observed(self) -> dict[str, Observed]:
        n = {"n": Observed((), np.array(self.family.data.n))} if self.family.whole_population else {}
        y = Observed(("individual", "session"), self.support.observed().astype(np.int32))
        return n | {"y": y} | observed_covariates(self.classes)

    @property
    def coords(self) -> dict[str, ArrayLike]:
        traits = [trait.name for trait in self.classes.recorded_traits]
        return self.support.coords() | ({"covariate": traits} if traits else {})

    def _history_terms(self, values: Values, xp: Backend) -> HistoryTerms:
        return self.support.history_terms(values, xp)

    def terms(self, total: Array, values: Values, xp: Backend, mark: Mark = unmarked) -> Terms:
        histories, covariates, log_p_star = self._history_terms(values, xp)
        log_p = {"y": mark("histories", histories)} | (
            {"covariates": mark("covariates", covariates)} if self.classes.recorded_traits else {}
        )
        log_p = {name: self.support.for_each_animal(part, xp) for name, part in log_p.items()}
        return Terms(log_p, mark("log_p_star", log_p_star) if self.family.whole_population else None)

    def exposure(self, values: Values) -> Exposure:
        return Exposure(self.support.detectable(values), NotImplemented)

    def redraw(self, name: str, total: Array, values: Values, rng: np.random.Generator) -> np.ndarray:
        if name == "covariates":
            return new_covariates(self.classes, values, self.exposure(values), rng)
        return self.support.replicate_at(values, rng)

    def replicate(self, draw: Draw, rng: np.random.Generator) -> np.ndarray:
        return self.support.replicate_at(draw.values, rng)

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor] | None:
        return {"histories": marked["histories"]}

    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        return {"histories": self.support.history_terms(values, np).histories}

    def _latent(self, draws: Draws, sampled: Sampled) -> dict[str, xr.DataArray]:
        return {}

    def complete(
        self, draws: Draws, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
    ) -> Completion:
        sampled = sampled or states_of_draws(self, draws, self.family.data.n, rng, cores)
        totals, undetected, left = self.family.population(draws, sampled, rng)
        latent = {"undetected": draws.labelled(undetected, "session_number", "kind_number")} | self._latent(
            draws, sampled
        )
        if left is not None:
            latent["left"] = draws.labelled(left.astype(np.int32), "every_kind", "place")
        scores = pointwise(draws, sampled["histories"], self.records, self.units["y"])
        return Completion(draws.posterior.assign(totals), xr.Dataset(latent), scores)

    def in_cells(self, draws: Draws, draw: int, kinds: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        return self.support.in_cells(draws, draw, kinds, rng)

    def centres(self, draws: Draws, *, undetected: bool) -> np.ndarray:
        return draws.latent("cell")

    def dense(self) -> Observable:
        return self

    def notes(self) -> Iterator[Note]:
        yield from self.family.notes()
        yield from [Estimate(partial(chance_of_detection, self))] if self.family.whole_population else []
        if self.classes.recorded_traits:
            yield FitTest(partial(covariate_totals, np.zeros(self.family.data.n, dtype=int)))


class _DenseInSpace(OpenEngine):
    def _history_terms(self, values: Values, xp: Backend) -> HistoryTerms:
        return dense_terms(self.support, values)


class OpenKernel(OpenEngine):
    runner = property(lambda self: self.support.runner)
    plain_array = property(lambda self: self.support.array if is_plain(self.support.array) else None)

    def inputs(self, values: Values, xp: Backend = np) -> Inputs:
        return self.support.inputs(values, xp)

    def traced(self, marked: Mapping[str, Tensor]) -> dict[str, Tensor] | None:
        return kernel_trace(call) if (call := kernel_call(marked)) else None

    def drawn_states(self, values: Values, uniforms: np.ndarray) -> Sampled:
        return kernel_draw(self.runner, self.inputs(values), uniforms)

    def _latent(self, draws: Draws, sampled: Sampled) -> dict[str, xr.DataArray]:
        names = self.units["y"]
        return {
            "kind": draws.labelled(sampled["kind"].astype(np.int32), "individual", individual=names),
            "cell": draws.labelled(
                sampled["cell"].astype(np.int32),
                "individual",
                "session",
                individual=names,
                session=self.support.sessions,
            ),
        }

    def dense(self) -> Observable:
        return _DenseInSpace(self.family)


def _engines_of(family: Open) -> Engines:
    if not isinstance(family, OpenSCR):
        return Engines(OpenEngine(family), [], {}, [], open_engines)
    return Engines(
        OpenKernel(family), [("", one) for one in unlinked_fixes(family.support.tracks)], {}, [], open_engines
    )


def open_engines(spec: Specification) -> Engines:
    description = cast(OpenPart, spec.population).description
    sigma = float(spec.start["table_sigma"]) if "table_sigma" in spec.start else None
    return _engines_of(FAMILIES[description.model](replace(description, table_sigma=sigma)))


def _around(family: Open, spec: Specification) -> Specification:
    part = OpenPart(family.description)
    vars(part)["family"] = family
    return replace(spec, population=part, surveys=(part,), engines=_engines_of(family))


def as_specification(family: Open) -> Specification:
    description = family.description
    same = SameAnimals(("",), family.data.animals, description.states)
    size = replace(description.size, n=description.n)
    spec = Specification(
        description.model, family.data, OpenPart(description), (), (same,), size, description.typical_sigma
    )
    return _around(family, spec)


def with_anchors[Kind: Open](family: Kind, anchored: Callable[[Predictor], Predictor]) -> Kind:
    predictors = {name: anchored(predictor) for name, predictor in family.description.predictors.items()}
    return type(family)(replace(family.description, predictors=predictors))


def open_model(data: object, family: Open, M: float | None, priors: Priors) -> pm.Model:
    point_out_unused(data, ("recoveries", "states"))
    description = family.description
    if not description.n:
        raise DataError("The survey has no captures. An estimate needs at least one animal.")
    traits = with_dependence(description.traits, apart=description.predictors)
    family = with_anchors(type(family)(replace(description, traits=traits)), Predictor.anchored)
    spec, free = with_priors(as_specification(family), M, priors)
    refuse_impossible(spec)
    spec = with_automatic_M(piloted(spec)) if family.whole_population else spec

    def add() -> Mapping[str, Tensor]:
        pm.modelcontext(None).add_coords(family.coords())
        add_to_model(spec, free)
        return free

    return as_model(add)
